"""Finds transmitters that lose their frames just when another one sends."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.channel.types import ClockMode
from delay_ranging.evaluation.doctor.links import LinkHistory

OVERLAP = 2.5e-4  # seconds: a blink with 128 preamble symbols lasts 0.17 ms
MIN_RECEIVED = 5
MIN_LOST = 8
MIN_OVERLAP_LOSS, MAX_OTHER_LOSS = 0.6, 0.3  # shares of the frames that overlap, and of the rest
MAX_FRAMES = 1 << 22


class _Timetable(NamedTuple):
    """When a transmitter sent, in seconds on one observer's clock, and which frames are missing."""

    times: Floats
    lost: Flags


def find_collisions(links: Mapping[tuple[str, str], LinkHistory]) -> dict[tuple[str, str], float]:
    """For each pair that collides, the seconds' worth of frames that a link lost to it.

    Host stamps are too coarse to show an overlap, so this needs the radios' own time stamps.
    """
    found: dict[tuple[str, str], float] = {}
    for observer in sorted({observer for observer, _ in links}):
        heard = {
            name: link
            for (receiver, name), link in links.items()
            if receiver == observer and link.first.clock is ClockMode.FREE_RUNNING
        }
        for victim, rival, seconds in _collisions(_timetables(heard)):
            pair = (min(victim, rival), max(victim, rival))
            found[pair] = max(found.get(pair, 0.0), seconds)
    return found


def _timetables(heard: Mapping[str, LinkHistory]) -> dict[str, _Timetable]:
    times = {}
    for name, link in heard.items():
        origin = next(iter(heard.values())).first
        stamp, _, radio = link.columns()
        radio, stamp = radio - origin.first_tap_time, stamp - origin.stamp
        if wrap := link.first.clock_wrap:
            radio = radio + wrap * np.round((stamp - radio) / wrap)
        times[name] = np.unique(radio)
    start = min((own[0] for own in times.values()), default=0.0)
    end = max((own[-1] for own in times.values()), default=0.0)
    rates = {name: heard[name].sent()[1] for name, own in times.items() if len(own) >= MIN_RECEIVED}
    return {
        name: _timetable(times[name], 1 / rate, start, end)
        for name, rate in rates.items()
        if 0 < rate * (end - start) < MAX_FRAMES
    }


def _timetable(received: Floats, period: float, start: float, end: float) -> _Timetable:
    """Fill in the frames between those received, and on to the recording's `start` and `end`."""
    gaps = np.diff(received)
    # The period from host stamps is too rough to count the frames of a long gap.
    period = float(np.median(gaps / np.maximum(np.round(gaps / period), 1)))
    counts = np.r_[0, np.cumsum(np.maximum(np.round(gaps / period), 1))]
    period = max((received[-1] - received[0]) / counts[-1], (end - start) / MAX_FRAMES)
    before, after = (received[0] - start) // period, (end - received[-1]) // period
    every = np.arange(-before, counts[-1] + after + 1)
    times = period * every + np.interp(every, counts, received - period * counts)
    return _Timetable(times, ~np.isin(every, counts))


def _collisions(timetables: Mapping[str, _Timetable]) -> Iterator[tuple[str, str, float]]:
    for victim, (times, lost) in timetables.items():
        for rival, (others, _) in timetables.items() if lost.sum() >= MIN_LOST else ():
            overlaps = others.searchsorted(times + OVERLAP) > others.searchsorted(times - OVERLAP)
            destroyed = overlaps & lost
            if (
                rival != victim
                and destroyed.sum() >= max(MIN_LOST, MIN_OVERLAP_LOSS * overlaps.sum())
                and (lost & ~overlaps).sum() <= MAX_OTHER_LOSS * (~overlaps).sum()
            ):
                yield victim, rival, float(destroyed.mean() * np.ptp(times))
