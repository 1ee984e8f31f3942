"""Recordings, bags, site files, tables and radio logs."""
