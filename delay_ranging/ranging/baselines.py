"""Simple methods to compare the default with."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.channel.types import Paths
from delay_ranging.ranging.posterior import DISTANCES, Reading, summarise
from delay_ranging.ranging.types import Estimate, Link, Pair, Status

ONSET_LEVEL = 0.2  # of the strongest path's amplitude; anything earlier and weaker may be noise
STRONG_PATHS = 10
AMPLITUDE_COST = 1.0  # metres of shift that weigh as much as a factor e in amplitude
GATE = 4.0  # metres
SHADOWING = 0.2  # standard deviation of the log of a link's amplitude
TYPICAL_OBSERVER_DISTANCE = 5.0  # metres
READING = Reading(distance_tilt=2)  # keeps the relative error small, as the default method does


def best_assignment(pair: Pair) -> list[tuple[Integers, Integers]]:
    """For each link, indices into the paths of a and of b: the one cheapest matching."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and rarely needed

    heard = [link for link in pair.links if _heard(link)]
    timed = [_onset_gap(link) for link in heard if math.isfinite(link.timing_std)]
    shared = 0.0 if pair.synchronous or not timed else float(np.median(timed))
    matches: list[tuple[Integers, Integers]] = []
    for link in pair.links:
        a, b = (np.argsort(-paths.amplitude)[:STRONG_PATHS] for paths in (link.a, link.b))
        if not _heard(link):
            matches.append((a[:0], b[:0]))
            continue
        offset = shared if math.isfinite(link.timing_std) else _onset_gap(link)
        shift = link.b.delay[b] - link.a.delay[a, None] + (link.origin_gap - offset)
        ratio = link.b.amplitude[b] / link.a.amplitude[a, None]
        cost = np.abs(shift) * link.a.reception.propagation_speed
        cost += AMPLITUDE_COST * np.abs(np.log(ratio / ratio[0, 0]))
        rows, columns = linear_sum_assignment(np.minimum(cost, GATE))
        kept = cost[rows, columns] < GATE
        matches.append((a[rows[kept]], b[columns[kept]]))
    return matches


def first_arrival(pairs: Sequence[Pair]) -> list[Estimate]:
    """Use only how far the first path moves at each observer whose clock is known."""
    return [_first_arrival(pair) for pair in pairs]


def signal_strength(pairs: Sequence[Pair]) -> list[Estimate]:
    """Use only how the received energy differs between the nodes, from observer to observer."""
    return [_signal_strength(pair) for pair in pairs]


def _first_arrival(pair: Pair) -> Estimate:
    links = [link for link in pair.links if _heard(link) and math.isfinite(link.timing_std)]
    if len(links) < (1 if pair.synchronous else 2):
        return Estimate(Status.TOO_FEW_PATHS)
    speed = links[0].a.reception.propagation_speed
    error = np.hypot(0.1 / links[0].a.reception.bandwidth, max(link.timing_std for link in links))
    shifts = np.array([_onset_gap(link) for link in links]) * speed
    log_likelihood = _projections(shifts, float(error * speed), not pair.synchronous)
    return summarise(
        log_likelihood, paths_used=len(links), observers_used=len(links), reading=READING
    )


def _signal_strength(pair: Pair) -> Estimate:
    links = [link for link in pair.links if _heard(link)]
    if len(links) < 2:
        return Estimate(Status.TOO_FEW_PATHS)
    # Amplitude falls as one over distance; the unknown transmit power takes the offset's place.
    ratios = [np.linalg.norm(link.b.amplitude) / np.linalg.norm(link.a.amplitude) for link in links]
    shifts = np.log(ratios) * TYPICAL_OBSERVER_DISTANCE
    log_likelihood = _projections(shifts, SHADOWING * TYPICAL_OBSERVER_DISTANCE, True)
    return summarise(log_likelihood, paths_used=0, observers_used=len(links))


def _projections(shifts: Floats, error: float, unknown_offset: bool) -> Floats:
    """Log likelihood over `DISTANCES` of one level displacement's projections, as Gaussians."""
    variance = DISTANCES**2 / 2 + error**2
    squares = np.sum((shifts - shifts.mean() * unknown_offset) ** 2)
    return np.asarray(
        -0.5 * (squares / variance + (len(shifts) - unknown_offset) * np.log(variance))
    )


def _heard(link: Link) -> bool:
    return bool(len(link.a.delay) and len(link.b.delay))


def _onset_gap(link: Link) -> float:
    return _onset(link.b) - _onset(link.a) + link.origin_gap


def _onset(paths: Paths) -> float:
    return float(paths.delay[paths.amplitude >= ONSET_LEVEL * paths.amplitude.max()].min())
