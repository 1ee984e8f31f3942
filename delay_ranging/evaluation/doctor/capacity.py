"""How full each observer's serial link is, and how many robots it would carry."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from dataclasses import dataclass

from delay_ranging.channel.types import ClockMode
from delay_ranging.evaluation.doctor.checkup import Checkup
from delay_ranging.radio.link_budget import RECORD_BYTES, ROBOT_RATE, LinkBudget
from delay_ranging.site import SerialObserver, Site


@dataclass(frozen=True)
class Capacity:
    """One observer's link, in one format."""

    observer: str
    budget: LinkBudget
    load: float
    """Share of the link that the recording's CIRs fill."""
    robots: int
    """That fit beside all else that it hears, if they send as the recording's do."""


def capacities(checkup: Checkup, site: Site) -> Iterator[Capacity]:
    """For each observer with a radio's clock and taps; in both formats if its taps show neither."""
    rates = {name: each.rate for name, each in checkup.transmitters.items() if each.rate > 0}
    robot_rate = statistics.median([rates[n] for n in site.mobiles if n in rates] or [ROBOT_RATE])
    for name, observer in checkup.observers.items():
        figures = observer.figures
        is_board = name in site.observers or observer.clock is ClockMode.FREE_RUNNING
        if not (is_board and figures.taps and figures.rate > 0):
            continue
        heard = (sender for receiver, sender in checkup.links if receiver == name)
        others = sum(rates.get(sender, 0.0) for sender in heard if sender not in site.mobiles)
        baud = site.observers.get(name, SerialObserver("")).baud
        for form in [observer.format] if observer.format else RECORD_BYTES:
            budget = LinkBudget(baud, figures.taps, form)
            robots = budget.robots(1, robot_rate, beacon_rate=others)
            yield Capacity(name, budget, figures.rate * budget.record_time, robots)
