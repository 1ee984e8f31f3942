"""Recordings, bags, site files, tables and radio logs."""

from delay_ranging.formats.site import read_site
from delay_ranging.formats.sources import open_source, write_events

__all__ = ["open_source", "read_site", "write_events"]
