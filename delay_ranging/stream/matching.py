"""The common shift between two lists of paths of the same link."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import Paths

STRONGEST = 12  # paths compared
LEADERS = 4  # of these, the ones whose pairings propose a shift
CAPTURE = 0.15  # pulse widths by which a path may stray beyond its stated error
PRECISION = 0.015  # pulse widths: no stated error is believed to be smaller
MIN_SHARE = 0.5  # of the amplitude, that must be found again
FIRST_PATH_SUPPORT, FIRST_PATH_REACH = 0.12, 0.4  # as a share of the amplitude, and pulse widths
SUPPORT_SCALE = 0.04  # share of the amplitude that makes one shift e times as likely as another
MAX_AMBIGUITY = 3.0  # pulse widths
CHANGE_STD = 0.5  # pulse widths of error if nothing of the channel is as it was
MAX_MISFIT = 9.0  # per path, so that one disturbed path does not outvote the rest


@dataclass(frozen=True, slots=True)
class Shift:
    """How much later the same paths lie in the second list."""

    seconds: float
    variance: float
    misfit: float
    """Sum over paths of the squared residual in units of its stated error."""
    freedom: int
    """Paths compared, less one: what `misfit` comes to if nothing has moved."""


def common_shift(earlier: Paths, later: Paths) -> Shift | None:
    """The shift that lays one list on the other; None if they are not the same channel."""
    width = 1 / later.reception.bandwidth
    if len(earlier.delay) == len(later.delay) and max(len(later.delay), later.frames_averaged) > 1:
        # An averaged channel keeps its paths and their order.
        shifts = later.delay - earlier.delay
        if shifts.max() - shifts.min() < 1e-4 * width:
            return Shift(float(shifts[0]), 0.0, 0.0, min(len(shifts), STRONGEST) - 1)

    old_delay, old_variance, old_share = _strongest(earlier, width)
    new_delay, new_variance, new_share = _strongest(later, width)
    difference = new_delay[:, None] - old_delay
    stated = new_variance[:, None] + old_variance
    reach = stated + CAPTURE**2
    share = np.minimum(new_share[:, None], old_share)

    # People shadow paths at random, so the strongest mislead; the first seldom moves.
    first = (later.delay.min() - earlier.delay.min()) / width
    proposals = np.append(difference[:LEADERS, :LEADERS], first)
    overlap = share * np.exp(-0.5 * (difference - proposals[:, None, None]) ** 2 / reach)
    agreement = overlap.max(axis=2).sum(axis=1)
    support = agreement + FIRST_PATH_SUPPORT / (1 + ((proposals - first) / FIRST_PATH_REACH) ** 2)
    best = support.argmax()
    shift = float(proposals[best])
    distance = (difference - shift) ** 2 / reach
    nearest = (np.arange(len(new_delay)), distance.argmin(axis=1))
    found = distance[nearest] < 9
    # One path fits any other, such as the peak that an extractor finds in pure noise.
    if found.sum() < 2 or share[nearest][found].sum() < MIN_SHARE:
        return None

    shifts, variance = difference[nearest][found], stated[nearest][found]
    weight = 1 / variance
    for _ in range(3):
        weight = 1 / (variance + 0.25 * (shifts - shift) ** 2)
        shift = float(weight @ shifts / weight.sum())
    residual = shifts - shift
    # The scatter shows the real error: stated errors include diffuse power, which repeats.
    scatter = (weight**2 @ residual**2) / weight.sum() ** 2
    freedom = len(shifts) - 1
    error = scatter * len(shifts) / freedom if freedom > 1 else variance.min()
    # The paths that agree cannot show that another shift would do, or that the rest has changed.
    odds = np.exp((support - support[best]) / SUPPORT_SCALE)
    gaps = np.minimum(abs(proposals - shift), MAX_AMBIGUITY)
    error += odds @ (gaps * (gaps > 3 * CAPTURE)) ** 2 / odds.sum()
    error += (CHANGE_STD * (1 - agreement[best]) ** 2) ** 2
    return Shift(
        seconds=shift * width,
        variance=float(error) * width**2,
        misfit=float(np.minimum(residual**2 / variance, MAX_MISFIT).sum()),
        freedom=freedom,
    )


def _strongest(paths: Paths, width: float) -> tuple[Floats, Floats, Floats]:
    """Delay and its variance in pulse widths, and share of the amplitude, strongest first."""
    order = np.argsort(-paths.amplitude, kind="stable")[:STRONGEST]
    amplitude = paths.amplitude[order] / paths.amplitude[order[0]]
    variance = (paths.delay_std[order] / width) ** 2 + PRECISION**2
    return paths.delay[order] / width, variance, amplitude / amplitude.sum()
