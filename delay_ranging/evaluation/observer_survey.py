"""What each observer contributed to a run: for a report's cards, and for the doctor."""

from __future__ import annotations

import math
import statistics
from collections import Counter, OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import Cir, Observation
from delay_ranging.channel.validation import validate
from delay_ranging.errors import InputError
from delay_ranging.evaluation.metrics import Figures
from delay_ranging.limits import MAX_NAME_LENGTH, MAX_OBSERVERS, MAX_TRANSMITTERS
from delay_ranging.stream.frames import is_same_frame

RECENT_FRAMES = 4096
MAX_CAUSES = 8
SAMPLED_CIRS = 500


@dataclass
class Tally:
    received: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    problem: str = ""
    frames: int = 0
    first: float = math.inf
    last: float = -math.inf
    silence: float = 0.0
    transmitters: set[str] = field(default_factory=set)
    sampled: list[Cir] = field(default_factory=list)
    stride: int = 1


class ObserverSurvey:
    """Counts observations as they stream by, in bounded memory."""

    def __init__(self, check: Callable[[Observation], object] = validate) -> None:
        self._check = check
        self.start, self.end = math.inf, -math.inf
        """Seconds: the stamps of the first and last usable observation."""
        self.tallies: dict[str, Tally] = {}
        self._frames = 0
        self._recent: OrderedDict[tuple[str, int], tuple[float, set[str]]] = OrderedDict()

    def add(self, observation: Observation) -> bool:
        """Count an observation, and return whether it passed the check without `InputError`."""
        heard = observation.reception
        name = heard.observer[:MAX_NAME_LENGTH]
        if name not in self.tallies and len(self.tallies) >= MAX_OBSERVERS:
            return False
        tally = self.tallies.setdefault(name, Tally())
        try:
            with np.errstate(all="ignore"):
                self._check(observation)
        except InputError as error:
            tally.problem = cause = str(error)
            has_room = cause in tally.refused or len(tally.refused) < MAX_CAUSES
            tally.refused[cause if has_room else "other"] += 1
            return False
        self.start, self.end = min(self.start, heard.stamp), max(self.end, heard.stamp)
        if tally.received:
            tally.silence = max(tally.silence, heard.stamp - tally.last)
        tally.first, tally.last = min(tally.first, heard.stamp), max(tally.last, heard.stamp)
        if len(tally.transmitters) < MAX_TRANSMITTERS:
            tally.transmitters.add(heard.transmitter)
        hearers = self._hearers((heard.transmitter, heard.sequence), heard.stamp)
        tally.frames += name not in hearers
        hearers.add(name)
        if isinstance(observation, Cir) and tally.received % tally.stride == 0:
            # A copy, or the row would keep its whole block of the file in memory.
            taps = np.abs(observation.taps).astype(float)
            tally.sampled.append(Cir(heard, taps / taps.max(), observation.sample_period))
            if len(tally.sampled) * max(1, len(taps) // 256) >= SAMPLED_CIRS:
                tally.sampled, tally.stride = tally.sampled[::2], 2 * tally.stride + 1
        tally.received += 1
        return True

    def silence(self, tally: Tally) -> float:
        """Seconds of the longest time without a usable observation from one that gave some."""
        return max(tally.silence, tally.first - self.start, self.end - tally.last)

    def figures(self) -> dict[str, Figures]:
        """By observer, in order of name."""
        return {name: self._figures(self.tallies[name]) for name in sorted(self.tallies)}

    def profile(self, name: str) -> tuple[Floats, Floats] | None:
        """An observer's mean power in dB below each CIR's peak, over metres after tap 0."""
        if not (sampled := self.tallies[name].sampled):
            return None
        last = sampled[-1]
        alike = [cir.taps**2 for cir in sampled if len(cir.taps) == len(last.taps)]
        metres = np.arange(len(last.taps)) * last.sample_period * last.reception.propagation_speed
        return metres, 10 * np.log10(np.maximum(np.mean(alike, axis=0), 1e-8))

    def _hearers(self, frame: tuple[str, int], stamp: float) -> set[str]:
        if frame not in self._recent or not is_same_frame(abs(stamp - self._recent[frame][0])):
            self._frames += 1
            self._recent[frame] = (stamp, set())
            self._recent.move_to_end(frame)
            if len(self._recent) > RECENT_FRAMES:
                self._recent.popitem(last=False)
        return self._recent[frame][1]

    def _figures(self, tally: Tally) -> Figures:
        seconds = self.end - self.start
        floors = [max(float(np.quantile(cir.taps, 0.25)), 1e-6) for cir in tally.sampled]
        measurable = tally.received and 0 < seconds < math.inf
        return {
            "received": tally.received,
            "refused": tally.refused.total(),
            "problem": tally.problem or None,
            "transmitters": len(tally.transmitters),
            "rate": round(tally.frames / max(seconds, 1e-6), 3) if measurable else None,
            "frames_heard": round(tally.frames / max(self._frames, 1), 4),
            "longest_silence": round(self.silence(tally), 3) if measurable else None,
            "peak_over_floor_db": (
                round(-20 * math.log10(statistics.median(floors)), 1) if floors else None
            ),
        }
