"""The import path under which `RadioMap` was released."""

from delay_ranging.radio_map.model import RadioMap

__all__ = ["RadioMap"]
