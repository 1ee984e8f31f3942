"""From the paths of two transmitters to their distance."""

from delay_ranging.ranging.pipeline import Ranger
from delay_ranging.ranging.settings import RangerSettings
from delay_ranging.ranging.types import Estimate, Likelihood, Link, Pair, Range, Status

__all__ = ["Estimate", "Likelihood", "Link", "Pair", "Range", "Ranger", "RangerSettings", "Status"]
