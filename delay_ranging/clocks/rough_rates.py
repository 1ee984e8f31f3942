"""Clock rates from a moving transmitter, for where no static one is heard.

Motion shifts the arrivals just as a rate of speed over propagation speed would: 3 parts per
billion at 1 m/s, against 40 000 between crystals. That serves across a few hundredths of a second.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from delay_ranging.clocks.types import LocalTime

SPEED = 1.0  # metres per second at which two observers' paths may grow apart
RAMP = 1.5e-8  # change of rate per second
FIRST_PATH_STD = 0.1  # metres
MIN_FRAMES = 4


def rough_rate(
    arrivals: Sequence[Mapping[str, LocalTime]], pivot: str, other: str, propagation_speed: float
) -> tuple[float, float] | None:
    """The rate at which `other` gains on `pivot`, and its variance; None if frames are too few.

    `arrivals` holds the times of the first path for each recent frame, the newest last.
    """
    both = [(each[pivot], each[other]) for each in arrivals if pivot in each and other in each]
    if not both:
        return None
    base, own = both[-1]
    elapsed = np.array(
        [(p.since(base), o.since(own)) for p, o in both if (p.run, o.run) == (base.run, own.run)]
    )
    time, lead = elapsed[:, 0], elapsed[:, 1] - elapsed[:, 0]
    centred = time - time.mean()
    spread = centred @ centred
    if len(time) < MIN_FRAMES or spread == 0:
        return None
    rate = centred @ lead / spread
    # A first path that changes, or a wrong timestamp, shows here and widens the result.
    residual = lead - lead.mean() - rate * centred
    scatter = residual @ residual / (len(time) - 2) + (FIRST_PATH_STD / propagation_speed) ** 2
    variance = scatter / spread + (SPEED / propagation_speed) ** 2 + (RAMP * time.mean()) ** 2
    return float(rate), float(variance)
