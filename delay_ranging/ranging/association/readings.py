"""How the distance and its interval are read off the model's likelihood, by what was heard.

The distance keeps the relative error small, so it lies below the posterior's median. But weak
evidence must not read as near, so up to 1.5 m it has a floor:

    what was heard                                interval        the distance is at least
    three or more fixed, timed observers; tidy    holds 90 %      half the upper end
    the same in clutter                           errs wide       the posterior's median
    fewer observers                               errs wide       a third of the upper end

Tidy echoes are those of plain walls; the network says which they are. With three or more such
observers the likelihood peaks about 3 % too far, so the curve in the message is shrunk by 2.5 %.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.ranging.posterior import DISTANCES, PRIOR, Reading

ENOUGH_OBSERVERS = 3
LEAST_TIDINESS = math.log(1 / 2)  # a room counts as cluttered once that is twice as likely
DOMINANT_ONSET = 0.5  # share of the energy
ODDS_PER_SHARE = 6.0  # the clearer the first paths, the tidier echoes must look to overrule them
PHYSICS_SHARE = 2 / 3  # enough to set the distance, while the model still sets the upper end
OVERREACH = 1.025  # chosen by the tracks in ray-traced rooms, where peaks lie 3 % or more too far

# The lower end allows for nodes that are nearer than the prior expects, and the distance keeps the
# relative error small. So where the prior matters, the interval is generous.
CAUTIOUS = Reading(lower_tilt=1, distance_tilt=2, least_share_of_upper=1 / 3)
IN_CLUTTER = Reading(lower_tilt=1, distance_tilt=2, at_least_median=True, overreach=OVERREACH)
"""For first paths that drown in echoes, and so are no sure sign of nearness when they agree."""


class Signs(NamedTuple):
    """What a group of observers shows of the kind of channel."""

    tidiness: float
    """The model's log odds of plain walls against clutter."""
    onset_share: float
    """The first paths' mean share of the energy."""
    first_arrivals: Floats
    """The log likelihood over `DISTANCES` of their shifts alone."""

    @property
    def is_tidy(self) -> bool:
        """Whether narrower intervals hold, given observers all around."""
        return self.tidiness > LEAST_TIDINESS


@cache
def surrounded(sharpening: float = 1.16, tilt: float = 1.5) -> Reading:
    """For `ENOUGH_OBSERVERS` fixed around a tidy room, from scripts/fitting/fit_reading.py."""
    return Reading(
        sharpening,
        tilt + 1,
        tilt + 2,
        tilt,
        least_share_of_upper=0.5,
        binned=True,
        overreach=OVERREACH,
        open_ended=True,
    )


def prepare(log_likelihood: Floats, fixed_observers: int, signs: Signs) -> tuple[Floats, Reading]:
    """The log likelihood to report and how to read it; `fixed_observers` share one clock."""
    if fixed_observers < ENOUGH_OBSERVERS:
        return log_likelihood, CAUTIOUS
    reading = surrounded() if signs.is_tidy else IN_CLUTTER
    dominance = signs.onset_share - DOMINANT_ONSET
    if dominance < 0 or signs.tidiness > ODDS_PER_SHARE * dominance:
        return log_likelihood, reading

    # Fall back on physics where clear first paths put the nodes nearer than the model does. Echoes
    # can fail to match for reasons that it has never seen, but first paths seldom agree by chance.
    # They do disagree when one is blocked, so they never push the distance up.
    model, physics = _normalised(log_likelihood), _normalised(signs.first_arrivals)
    if (physics - model) @ (PRIOR * DISTANCES) >= 0:
        return log_likelihood, reading
    mixture = np.log(PHYSICS_SHARE * physics + (1 - PHYSICS_SHARE) * model)
    return mixture, replace(reading, least_share_of_upper=0.0, at_least_median=False)


def _normalised(log_likelihood: Floats) -> Floats:
    """The likelihood, scaled so that its product with the prior sums to 1."""
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    return np.asarray(likelihood / (likelihood @ PRIOR))
