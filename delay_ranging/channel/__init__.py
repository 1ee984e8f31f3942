"""Channel impulse responses, and the paths in them."""

from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.pulse import Pulse, PulseInUse
from delay_ranging.channel.types import Cir, CirKind, ClockMode, Paths, Reception

__all__ = ["Cir", "CirKind", "ClockMode", "Extractor", "Paths", "Pulse", "PulseInUse", "Reception"]
