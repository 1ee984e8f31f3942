"""Distance between radios from the multipath that passive observers hear."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING

# The generated `msg` package lives in the colcon install, which may be another folder.
__path__ = extend_path(__path__, __name__)

from delay_ranging.errors import InputError
from delay_ranging.site import Mobile, Site

__version__ = "0.2.0"
__all__ = ["InputError", "Localiser", "Mobile", "Odometry", "Pose", "Site", "TrackerSettings"]

if TYPE_CHECKING:
    from delay_ranging.localiser import Localiser
    from delay_ranging.tracking.settings import TrackerSettings
    from delay_ranging.tracking.types import Odometry, Pose
else:

    def __getattr__(name: str) -> object:
        """Import NumPy only on demand: the commands must first set its number of threads."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("delay_ranging.localiser"), name)
