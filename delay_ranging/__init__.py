"""Distance between radios from the multipath that passive observers hear."""

from pkgutil import extend_path

# The generated `msg` package lives in the colcon install, which may be another folder.
__path__ = extend_path(__path__, __name__)

from delay_ranging.errors import InputError

__all__ = ["InputError"]
