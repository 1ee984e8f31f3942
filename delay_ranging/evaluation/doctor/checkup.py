"""A recording's figures by observer, transmitter and link."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from delay_ranging.channel.pulse import Pulse, PulseInUse
from delay_ranging.channel.types import Cir, ClockMode, Paths
from delay_ranging.evaluation.doctor.beacon_ranges import BeaconRanging
from delay_ranging.evaluation.doctor.collisions import find_collisions
from delay_ranging.evaluation.doctor.common_frames import Tie, ties
from delay_ranging.evaluation.doctor.links import LinkHistory, LinkSurvey, Quality
from delay_ranging.evaluation.doctor.site_fit import SiteFit, fit_site
from delay_ranging.evaluation.doctor.timing import Timing, compare
from delay_ranging.evaluation.doctor.trial import ClockRecord, RangingTrial
from delay_ranging.formats.events import Event
from delay_ranging.site import Site
from delay_ranging.tracking.types import Odometry


@dataclass(frozen=True)
class Figures:
    """Of one link, or of all links of an observer or a transmitter. NaN where not known."""

    links: int
    received: int
    rate: float
    """Hertz: CIRs received by an observer, or frames sent by a transmitter."""
    loss: float
    """Share of the frames sent while a link was heard that did not arrive."""
    quality: Quality
    taps: int


@dataclass(frozen=True)
class ObserverFigures:
    """What only an observer has."""

    figures: Figures
    clock: ClockMode | None
    timing: Timing
    ranging: ClockRecord
    silence: float
    """Seconds of the longest time in the recording without a usable CIR from it."""
    refused: Counter[str]
    format: str | None = None
    """Of the records on its serial link, if the taps show it."""


@dataclass(frozen=True)
class Checkup:
    """All that the doctor measured."""

    duration: float
    """Seconds."""
    reference: str
    """The observer that clocks are compared with."""
    observers: Mapping[str, ObserverFigures]
    transmitters: Mapping[str, Figures]
    links: Mapping[tuple[str, str], Figures]
    """By observer and transmitter."""
    pulse: PulseInUse | None = None
    """None if the recording holds no CIRs."""
    collisions: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """Seconds' worth of frames that each pair of transmitters lost by sending at once."""
    shared_addresses: Sequence[str] = ()
    """Transmitters whose frames come from several counters."""
    site_fit: SiteFit | None = None
    """None without a site."""
    tracking_problems: Mapping[str, str] = field(default_factory=dict)
    ties: Mapping[tuple[str, str], Tie] = field(default_factory=dict)
    """Of the pairs of observers whose clocks must be compared; none without a site's beacons."""


def examine(
    events: Iterable[Event], expected: int, site: Site | None = None, pulse: Pulse | None = None
) -> Checkup:
    """Measure about `expected` events, which need not be valid."""
    survey = LinkSurvey(expected, pulse)
    trial = RangingTrial(site, pulse)
    beacons = BeaconRanging(site, pulse) if site and len(site.beacons) > 1 else None
    for event in events:
        if isinstance(event, Cir | Paths) and survey.add(event):
            trial.add(event)
            if beacons:
                beacons.add(event)
        elif isinstance(event, Odometry):
            trial.add_odometry(event)
    survey.finish()
    return replace(
        _checkup(survey, trial.finish()),
        site_fit=fit_site(site, beacons.finish() if beacons else []) if site else None,
        tracking_problems=trial.tracking.problems if trial.tracking else {},
        ties=ties(_fixed_clocks(survey), site) if site and site.beacons else {},
    )


def _fixed_clocks(survey: LinkSurvey) -> dict[str, dict[str, LinkHistory]]:
    """The links of the observers that learn their clocks from beacons."""
    heard: defaultdict[str, dict[str, LinkHistory]] = defaultdict(dict)
    for (observer, transmitter), link in sorted(survey.links.items()):
        if link.first.clock is ClockMode.FREE_RUNNING and not link.first.observer_moves:
            heard[observer][transmitter] = link
    return heard


def _checkup(survey: LinkSurvey, clocks: Mapping[str, ClockRecord]) -> Checkup:
    tallies = survey.observers.tallies
    heard: dict[str, dict[str, LinkHistory]] = {observer: {} for observer in sorted(tallies)}
    hearing: defaultdict[str, list[LinkHistory]] = defaultdict(list)
    for (observer, transmitter), link in survey.links.items():
        heard[observer][transmitter] = link
        hearing[transmitter].append(link)
    for own in hearing.values():
        periods = [period for link in own if (period := link.period()) > 0]
        for link in own:
            link.sender_period = min(periods, default=math.nan)
    shared = [name for name, own in sorted(hearing.items()) if any(x.has_two_senders for x in own)]
    reference = max(heard, key=lambda observer: tallies[observer].received, default="")
    observers = {}
    for observer, links in heard.items():
        tally, common = tallies[observer], links.keys() & heard[reference].keys()
        span = tally.last - tally.first
        observers[observer] = ObserverFigures(
            _figures(list(links.values()), (tally.received - 1) / span if span > 0 else math.nan),
            next((link.first.clock for link in links.values()), None),
            compare((links[name], heard[reference][name]) for name in sorted(common - {*shared})),
            clocks[observer],
            survey.observers.silence(tally),
            tally.refused,
            survey.formats.get(observer),
        )
    return Checkup(
        max(survey.observers.end - survey.observers.start, 0.0),
        reference,
        observers,
        {name: _figures(links) for name, links in sorted(hearing.items())},
        {key: _figures([link]) for key, link in sorted(survey.links.items())},
        survey.extractor.pulse_in_use(),
        find_collisions({key: link for key, link in survey.links.items() if key[1] not in shared}),
        shared,
    )


def _figures(links: Sequence[LinkHistory], rate: float | None = None) -> Figures:
    received, sent = sum(link.received for link in links), [link.sent() for link in links]
    qualities = [quality for link in links for quality in link.qualities]
    columns = np.reshape(qualities, (-1, len(Quality._fields))).T
    return Figures(
        len(links),
        received,
        _median(hertz for _, hertz in sent) if rate is None else rate,
        1 - received / sum(count for count, _ in sent) if received > len(links) else math.nan,
        Quality(*map(_median, columns)),
        max((link.taps for link in links), default=0),
    )


def _median(values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return float(np.median(known)) if known else math.nan
