"""The released import path of `delay_ranging.site`."""

from delay_ranging.site import Mobile, SerialObserver, Site

__all__ = ["Mobile", "SerialObserver", "Site"]
