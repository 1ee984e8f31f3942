"""How often two observers hear the same frame of a beacon, which is what ties their clocks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from delay_ranging.evaluation.doctor.links import LinkHistory
from delay_ranging.evaluation.doctor.timing import shared_frames
from delay_ranging.site import Site
from delay_ranging.stream.roster import BEACON_PERIOD

_SHORTEST = 3.0  # seconds together, below which a count says little
_NEIGHBOURS = 0.1  # share of the mobiles' frames at one observer that the other must hear too


class Tie(NamedTuple):
    """Between two observers' clocks."""

    beacons: int
    """That both hear."""
    rate: float
    """Hertz: their common frames, as far as tracking uses them."""


def ties(heard: Mapping[str, Mapping[str, LinkHistory]], site: Site) -> dict[tuple[str, str], Tie]:
    """From the links of each observer that needs them, by transmitter.

    Observers that hear no mobile together, as in different wings, need no tie and are left out.
    """
    spans = {}
    for name, links in heard.items():
        stamps = np.concatenate([link.columns()[0] for link in links.values()])
        spans[name] = (float(stamps.min()), float(stamps.max()))
    most = 1 / BEACON_PERIOD if site.mobiles else math.inf
    has_mobiles = any(links.keys() & site.mobiles.keys() for links in heard.values())
    found = {}
    for a, b in itertools.combinations(heard, 2):
        seconds = min(spans[a][1], spans[b][1]) - max(spans[a][0], spans[b][0])
        both = heard[a].keys() & heard[b].keys()
        counts = {name: shared_frames(heard[a][name], heard[b][name]) for name in both}
        alone = min(
            sum(link.received for name, link in heard[each].items() if name in site.mobiles)
            for each in (a, b)
        )
        together = sum(count for name, count in counts.items() if name in site.mobiles)
        is_needed = together > _NEIGHBOURS * alone if has_mobiles else any(counts.values())
        if is_needed and seconds >= _SHORTEST:
            rates = [counts[name] / seconds for name in site.beacons if counts.get(name)]
            found[a, b] = Tie(len(rates), sum(min(rate, most) for rate in rates))
    return found
