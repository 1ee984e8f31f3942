"""From a gathered frame to its paths, on one time base with those of its partners."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.types import Cir
from delay_ranging.clocks.observer_clocks import ObserverClocks
from delay_ranging.stream.alignment import MAX_MOVING_AGE, Aligned, align
from delay_ranging.stream.frames import RawFrame
from delay_ranging.stream.observers import Observers
from delay_ranging.stream.roster import PARTNER_WAIT, Roster
from delay_ranging.stream.transmitter import TimedFrame, Transmitter
from delay_ranging.stream.views import Sighting, View

AGE_PER_OBSERVER = 0.05  # seconds of age that one more observer is worth in a moving node's frame
CLOCKS_REST = 2.0  # seconds since paths were last paired; a radio map has clocks of its own
NOTHING = View(0.0, {}, frozenset())


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """One transmission with its paths: what the front end hands out."""

    transmitter: str
    stamp: float
    """Seconds on the host's clock."""
    sightings: Mapping[str, Sighting]
    """By observer, for the sound ones that found paths in this very frame."""
    view: View
    pairs: Mapping[str, Aligned]
    """By the name of each partner that the roster chose, which is the pair's `a`."""
    mapped: Sequence[str] = ()
    """Further partners, whose distances are left to a radio map."""


@dataclass(frozen=True, slots=True, eq=False)
class WaitingFrame:
    """A frame whose partners may be about to send."""

    sender: Transmitter
    view: View
    partners: Sequence[str]
    awaited: Sequence[str]
    """Partners whose next frame is worth waiting for."""

    @property
    def deadline(self) -> float:
        """Seconds on the host's clock."""
        return self.view.stamp + PARTNER_WAIT


class FrameProcessor:
    """Keeps what the frames have shown of the pulse, the observers and their clocks."""

    def __init__(self, roster: Roster, extractor: Extractor) -> None:
        self.extractor = extractor
        self.clocks = ObserverClocks()
        self.observers = Observers(roster.statistics, self.clocks)
        self._roster = roster
        self._paired = -math.inf

    def process(self, raw: RawFrame) -> Frame | WaitingFrame | None:
        """Read a frame's clocks, extract its paths and learn from them; None if it can wait."""
        roster, statistics = self._roster, self._roster.statistics
        statistics.frames += 1
        statistics.incomplete_frames += raw.missing > 0
        node = roster.enrol(raw.transmitter, raw.stamp)
        if node and raw.stamp < node.stamp <= raw.opened + PARTNER_WAIT:
            statistics.late += len(raw.observations)
            return None
        observations = self.observers.without_repeats(raw)
        if node:
            node.hear(raw.stamp, raw.observations)
        static = [o for o, each in observations.items() if not each.reception.observer_moves]
        if not (node and (roster.keeps_frame(node) or len(static) < len(observations))):
            statistics.skipped_frames += 1
            return None

        times = {o: self.clocks.read(x.reception, raw.stamp) for o, x in observations.items()}
        node.keep(TimedFrame(raw.stamp, observations, times))
        is_reference, served = roster.is_clock_reference(node, static), roster.serves(node)
        if not (is_reference or served) and roster.may_postpone(node):
            return None
        self._extract(node, is_reference=is_reference)
        view = node.views[-1]
        if not served:
            return self._frame(node, view, {})
        partners = roster.partners(node, view.observers)
        awaited = [name for name in partners if roster.is_worth_awaiting(name, view)]
        return WaitingFrame(node, view, partners, awaited + roster.unheard_partners(node))

    def is_ready(self, waiting: WaitingFrame) -> bool:
        """Whether all that was worth waiting for has come."""
        return not any(self._roster.is_worth_awaiting(a, waiting.view) for a in waiting.awaited)

    def with_partners(self, waiting: WaitingFrame) -> Frame:
        """The frame, aligned with the best frame that each partner has sent by now."""
        arrived = (name for name in waiting.awaited if self._roster.get(name))
        partners = dict.fromkeys([*waiting.partners, *arrived])
        b, view, is_mapped = waiting.sender, waiting.view, self._roster.is_mapped
        mapped = [a for a in partners if is_mapped and is_mapped(a, b.name, view.stamp)]
        paired = [a for a in partners if a not in mapped]
        if not paired:
            return self._frame(b, view, {}, mapped)
        self._paired = view.stamp
        aligned = self.align([self._best_view(a, view) for a in paired], view)
        return self._frame(b, view, dict(zip(paired, aligned, strict=True)), mapped)

    def align(self, references: Sequence[View], view: View) -> list[Aligned]:
        """Put a view on one time base with each reference, by the clocks as they are known now."""
        return align(references, view, self.clocks, self.observers)

    def _frame(
        self,
        node: Transmitter,
        view: View,
        pairs: Mapping[str, Aligned],
        mapped: Sequence[str] = (),
    ) -> Frame:
        sound = {o: each for o, each in view.heard.items() if not self.observers.sends_noise(o)}
        return Frame(node.name, view.stamp, sound, view, pairs, mapped)

    def _extract(self, node: Transmitter, *, is_reference: bool = False) -> None:
        while node.unread:
            frame = node.unread.popleft()
            heard = frame.observations
            found = iter(self.extractor.extract([x for x in heard.values() if isinstance(x, Cir)]))
            paths = {o: next(found) if isinstance(x, Cir) else x for o, x in heard.items()}
            rest = self._roster.lets_clocks_rest and abs(frame.stamp - self._paired) > CLOCKS_REST
            node.absorb(
                frame,
                paths,
                self.clocks,
                self.observers,
                is_reference=is_reference,
                clocks_rest=rest,
            )

    def _best_view(self, name: str, view: View) -> View:
        """The view of `a` that goes best with one of `b`."""
        a = self._roster.get(name)
        if a is None:
            return NOTHING
        self._extract(a)
        if not (a.moves or view.has_moving_observer):
            return a.views[-1]
        best = min(
            reversed(a.views),
            key=lambda each: (
                abs(view.stamp - each.stamp)
                - AGE_PER_OBSERVER * len(each.sightings.keys() & view.sightings.keys())
            ),
        )
        oldest = 2 * a.period if a.may_be_fixed else MAX_MOVING_AGE
        return NOTHING if a.moves and abs(view.stamp - best.stamp) > oldest else best
