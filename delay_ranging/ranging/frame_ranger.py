"""From whole frames to ranges."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.types import Cir, Observation, Paths
from delay_ranging.clocks.observer_clocks import ObserverClocks
from delay_ranging.ranging.alignment import MAX_MOVING_AGE, Aligned, align
from delay_ranging.ranging.methods import METHODS
from delay_ranging.ranging.roster import Roster
from delay_ranging.ranging.settings import RangerSettings
from delay_ranging.ranging.types import Estimate, Range, Status
from delay_ranging.stream.frames import Frame
from delay_ranging.stream.observers import Observers
from delay_ranging.stream.statistics import Statistics
from delay_ranging.stream.transmitter import Role, TimedFrame, Transmitter
from delay_ranging.stream.views import View

PARTNER_WAIT = 0.125  # seconds for which a frame of `b` waits for one of `a`
AGE_PER_OBSERVER = 0.05  # seconds of age that one more observer is worth in a moving node's frame
NOTHING = View(0.0, {}, frozenset())


@dataclass(frozen=True, slots=True, eq=False)
class Request:
    """A frame of `b` that is to be ranged."""

    b: Transmitter
    view: View
    partners: Sequence[str]
    awaited: Sequence[str]
    """Partners whose next frame is worth waiting for."""

    @property
    def deadline(self) -> float:
        """Seconds on the host's clock."""
        return self.view.stamp + PARTNER_WAIT


class FrameRanger:
    """Keeps what the frames have shown of transmitters and clocks, and ranges from it."""

    def __init__(self, settings: RangerSettings, statistics: Statistics) -> None:
        self.clocks = ObserverClocks()
        self.observers = Observers(statistics, self.clocks)
        self._statistics = statistics
        self._roster = Roster(settings, statistics)
        self._extractor = Extractor(settings.pulse)
        self._method = settings.method if callable(settings.method) else METHODS[settings.method]
        self._navigates = settings.skip_distant and bool(settings.site and settings.site.beacons)

    def take(self, frame: Frame) -> Request | None:
        """Learn from a frame. Returns a request if ranges are due at it."""
        node = self._roster.enrol(frame.transmitter, frame.stamp)
        if node and frame.stamp < node.stamp <= frame.opened + PARTNER_WAIT:
            self._statistics.late += len(frame.observations)
            return None
        observations = self.observers.without_repeats(frame)
        if node:
            node.hear(frame.stamp, frame.observations)
        static = [o for o, each in observations.items() if not each.reception.observer_moves]
        if not (node and (self._roster.keeps_frame(node) or len(static) < len(observations))):
            self._statistics.skipped_frames += 1
            return None

        times = {o: self.clocks.read(x.reception, frame.stamp) for o, x in observations.items()}
        node.keep(TimedFrame(frame.stamp, observations, times))
        teaches, served = self._roster.teaches(node, static), self._roster.serves(node)
        if teaches or served or not self._roster.may_postpone(node):
            self._extract(node, teaches=teaches)
        if not served:
            return None
        view = node.views[-1]
        partners = self._roster.partners(node, view.observers)
        awaited = [name for name in partners if self._is_worth_awaiting(name, view)]
        return Request(node, view, partners, awaited + self._roster.unheard_partners(node))

    def is_ready(self, request: Request) -> bool:
        """Whether all that was worth waiting for has come."""
        nodes = map(self._roster.get, request.awaited)
        return all(node and not self._is_worth_awaiting(node.name, request.view) for node in nodes)

    def answer(self, request: Request) -> list[Range]:
        """The method, for one gathered frame: extract, align the clocks, associate and estimate."""
        partners = self._final_partners(request)
        references = [self._extracted_view(name, request.view) for name in partners]
        aligned = align(references, request.view, self.clocks, self.observers)
        estimates = self._estimate(aligned)
        ranges = [
            _range(request, *each, len(partners))
            for each in zip(partners, references, aligned, estimates, strict=True)
        ]
        self._roster.learn(request.b.name, ranges)
        return ranges

    def _final_partners(self, request: Request) -> list[str]:
        arrived = (name for name in request.awaited if self._roster.get(name))
        return list(dict.fromkeys([*request.partners, *arrived]))

    def _estimate(self, aligned: Sequence[Aligned]) -> list[Estimate | None]:
        pairs = [each.pair for each in aligned if each.pair.links]
        estimates = iter(self._method(pairs) if pairs else ())
        return [next(estimates) if each.pair.links else None for each in aligned]

    def _extract(self, node: Transmitter, *, teaches: bool = False) -> None:
        while node.unread:
            frame = node.unread.popleft()
            paths = self._paths(frame.observations)
            node.absorb(frame, paths, self.clocks, self.observers, teaches=teaches)

    def _paths(self, observations: Mapping[str, Observation]) -> dict[str, Paths]:
        cirs = [each for each in observations.values() if isinstance(each, Cir)]
        extracted = iter(self._extractor.extract(cirs))
        return {o: next(extracted) if isinstance(x, Cir) else x for o, x in observations.items()}

    def _extracted_view(self, name: str, view: View) -> View:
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
        return NOTHING if a.moves and abs(view.stamp - best.stamp) > MAX_MOVING_AGE else best

    def _is_worth_awaiting(self, name: str, view: View) -> bool:
        a = self._roster.get(name)
        if a is None or a.heard_by.keys().isdisjoint(view.observers):
            return True
        if not (view.has_moving_observer or (a.moves and not self._navigates)):
            return False  # poses should not be held up for a slightly fresher neighbour
        if self._navigates and a.role is Role.BEACON:
            return False
        age = view.stamp - a.stamp
        until_next = a.period - age
        return age > MAX_MOVING_AGE or (until_next < age and until_next < PARTNER_WAIT)


def _range(
    request: Request,
    a: str,
    reference: View,
    aligned: Aligned,
    estimate: Estimate | None,
    count: int,
) -> Range:
    view = request.view
    age = view.stamp - reference.stamp if estimate else 0.0
    if estimate is None:
        heard = reference.observers & view.observers
        pathless = heard - (reference.sightings.keys() & view.sightings.keys())
        estimate = Estimate(Status.TOO_FEW_PATHS if pathless else Status.NO_COMMON_OBSERVER)
    elif aligned.unsynchronised and estimate.status in (Status.OK, Status.AMBIGUOUS):
        estimate = replace(estimate, status=Status.UNSYNCHRONISED)
    return Range(a, request.b.name, view.stamp, aligned.clock, estimate, age, count)
