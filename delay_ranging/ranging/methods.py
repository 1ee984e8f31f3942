"""The ranging methods by name."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from delay_ranging.ranging import baselines
from delay_ranging.ranging.types import Estimate, Pair

Method = Callable[[Sequence[Pair]], list[Estimate]]

DEFAULT_METHOD = "soft"
METHODS: dict[str, Method] = {
    "soft": baselines.first_arrival,
    "first_arrival": baselines.first_arrival,
    "signal_strength": baselines.signal_strength,
}
