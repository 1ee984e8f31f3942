"""The ranging methods by name."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from delay_ranging.ranging import baselines, identified
from delay_ranging.ranging.association.method import soft_association
from delay_ranging.ranging.types import Estimate, Pair

Method = Callable[[Sequence[Pair]], list[Estimate]]

DEFAULT_METHOD = "soft"
METHODS: dict[str, Method] = {
    DEFAULT_METHOD: soft_association,
    "first_arrival": baselines.first_arrival,
    "signal_strength": baselines.signal_strength,
    **identified.METHODS,
}
