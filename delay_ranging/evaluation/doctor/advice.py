"""What to change at a site, given its figures."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from delay_ranging.channel.types import ClockMode
from delay_ranging.evaluation.doctor.capacity import capacities
from delay_ranging.evaluation.doctor.checkup import Checkup, Figures
from delay_ranging.evaluation.doctor.links import Quality
from delay_ranging.formats.text import listed
from delay_ranging.radio.link_budget import BEACON_RATE, MAX_LOAD
from delay_ranging.site import Site

MIN_OBSERVERS = 3
MIN_SNR = 20.0  # decibels
MIN_PATHS = 4
MAX_LOSS = 0.15
MIN_LEAD = 2.0  # pulse widths
MIN_REACH = 10.0  # metres
MAX_TAIL = -14.0  # decibels
MAX_DRIFT = 45.0  # parts per million between two crystals of 20 each, with a margin
MAX_UNSYNCHRONISED = 0.05  # share of the pairs
MAX_STAMP_LAG = 0.03  # seconds
MAX_SILENCE = 3.0  # seconds
MIN_BEACON_RATE, MIN_MOBILE_RATE = 0.5, 5.0  # hertz
MAX_BEACON_SPACING = 2.5  # metres
MAP_BEACONS = 4
MIN_COMMON_RATE = 3.0  # hertz; docs/clocks.md has the errors on either side of it
_LOSS_MARGIN = 0.7  # two standard deviations of a measured loss, times the root of the count
_NAMES_SHOWN = 6


def window_verdict(quality: Quality) -> str:
    """`ok`, `short`, `late` if it begins too near the first path, or '' if unknown."""
    if math.isnan(quality.reach):
        return ""
    if quality.lead < MIN_LEAD:
        return "late"
    return "short" if quality.reach < MIN_REACH or quality.tail > MAX_TAIL else "ok"


def advise(checkup: Checkup, site: Site | None = None) -> list[str]:
    """One sentence for each thing to change, the most basic first."""
    return [
        *_faults(checkup),
        *_coverage(checkup),
        *_clocks(checkup),
        *_ties(checkup),
        *_synchronisation(checkup),
        *_signals(checkup),
        *_site_faults(checkup, site),
        *(_against_site(checkup, site) if site else ()),
        *(_full_links(checkup, site) if site else ()),
    ]


def _say(names: Iterable[str], text: str) -> Iterator[str]:
    if names := list(names):
        yield f"{listed(names, _NAMES_SHOWN)}: {text}"


def _faults(checkup: Checkup) -> Iterator[str]:
    for name, observer in checkup.observers.items():
        total = observer.figures.received + observer.refused.total()
        for cause, count in observer.refused.most_common():
            yield f"{name}: {count} of {total} CIRs are unusable: {cause}."
    yield from _say(
        (
            f"{name} ({observer.silence:.0f} s)"
            for name, observer in checkup.observers.items()
            if observer.figures.received
            if observer.silence > max(MAX_SILENCE, 20 / observer.figures.rate)
        ),
        "silent for that long. Unless it was started late or stopped early, check cable and power.",
    )
    yield from _say(
        checkup.shared_addresses,
        "the frame counter keeps falling back, as when two boards have one address. Give each "
        "its own; if there is only one, it keeps restarting: check its power.",
    )
    yield from _say(
        (f"{a} and {b} ({seconds:.0f} s)" for (a, b), seconds in checkup.collisions.items()),
        "their frames collide, as they send at the same instants. Add jitter to the firmware's "
        "timer, as docs/hardware.md shows; restarting one of them helps for now. These frames "
        "also count as lost.",
    )


def _coverage(checkup: Checkup) -> Iterator[str]:
    working = sum(observer.figures.received > 0 for observer in checkup.observers.values())
    if working < MIN_OBSERVERS:
        yield (
            f"Only {working} observer(s) work. With fewer than {MIN_OBSERVERS}, ranges tell little "
            "more than near from far: add observers on other sides of the room."
        )
    else:
        yield from _say(
            (name for name, each in checkup.transmitters.items() if each.links < MIN_OBSERVERS),
            f"heard by fewer than {MIN_OBSERVERS} observers. Add an observer nearby, or move one.",
        )
    if len(checkup.transmitters) == 1:
        yield "Only one transmitter is heard, and a range needs two: switch on a beacon."


def _clocks(checkup: Checkup) -> Iterator[str]:
    observers = checkup.observers.items()
    yield from _say(
        (name for name, each in observers if each.clock is ClockMode.PER_OBSERVER),
        "no radio time stamps, so intervals stay wide. Use firmware that prints them.",
    )
    free = {name: each for name, each in observers if each.clock is ClockMode.FREE_RUNNING}
    yield from _say(
        (name for name, each in free.items() if len(free) > 1 and not each.ranging.is_learned),
        "ranging did not learn this clock. It needs a transmitter that stands still and is heard "
        "by this observer and another, at the same time.",
    )
    yield from _say(
        (name for name, each in free.items() if abs(each.timing.drift) > MAX_DRIFT),
        f"the clock is over {MAX_DRIFT:.0f} ppm off that of {checkup.reference}, more than "
        "crystals are. Check the firmware's time stamps and crystal trim.",
    )
    yield from _say(
        (
            f"{name} ({1e3 * each.timing.stamp_lag:+.0f} ms)"
            for name, each in observers
            if each.clock is not ClockMode.PER_OBSERVER
            and abs(each.timing.stamp_lag) > MAX_STAMP_LAG
        ),
        f"host stamps differ from those of {checkup.reference}, so frames fall apart. "
        "Synchronise the computers with chrony or PTP.",
    )


def _synchronisation(checkup: Checkup) -> Iterator[str]:
    unsure = []
    for name, each in checkup.observers.items():
        record = each.ranging
        never_learned = each.clock is ClockMode.FREE_RUNNING and not record.is_learned
        if not record.unsynchronised > MAX_UNSYNCHRONISED:
            continue
        if record.problems.total() > 1:
            yield (
                f"{name}: {record.unsynchronised:.0%} of its ranges are unsynchronised, as it "
                f"{record.problems.most_common(1)[0][0]}."
            )
        elif not never_learned:
            unsure.append(f"{name} ({record.unsynchronised:.0%})")
    yield from _say(
        unsure,
        "so many ranges are unsynchronised, as too few steady paths time this clock. Have the "
        f"beacons send at {BEACON_RATE:g} Hz, from where it hears them well; in a crowd, mount "
        "them and the observer above people's heads.",
    )


def _signals(checkup: Checkup) -> Iterator[str]:
    observers = {name: each.figures for name, each in checkup.observers.items()}
    rules: Sequence[tuple[Callable[[Figures], bool], str]] = (
        (
            lambda each: (each.loss - MAX_LOSS) * math.sqrt(each.received) > _LOSS_MARGIN,
            f"over {MAX_LOSS:.0%} of frames are lost. For an observer, raise the baud rate or "
            "send fewer taps or frames; otherwise shorten the link or clear it of metal. In a "
            "fleet, tags also cost each other frames for seconds at a time.",
        ),
        (
            lambda each: each.quality.snr < MIN_SNR,
            f"the SNR is under {MIN_SNR:.0f} dB, which hides reflections. Move the radios closer, "
            "away from metal, or lengthen the preamble.",
        ),
        (
            lambda each: each.quality.paths < MIN_PATHS and not each.quality.snr < MIN_SNR,
            f"fewer than {MIN_PATHS} paths are found. The method lives on reflections: lengthen "
            "the window, and keep observers 2 m or more from the transmitters.",
        ),
    )
    for applies, text in rules:
        yield from _say(_culprits(checkup, observers, applies), text)
    windows = {name: window_verdict(each.quality) for name, each in observers.items()}
    yield from _say(
        (name for name, verdict in windows.items() if verdict == "late"),
        "the window starts too late to show the first path and the noise before it. "
        "Start it earlier (config uwb/cir_offs 8).",
    )
    yield from _say(
        (f"{name} ({observers[name].taps} taps)" for name, v in windows.items() if v == "short"),
        "the window is too short to hold the room's reflections. Double it (config uwb/cir_size "
        "and lstnr/acc_samples), if the serial link has room.",
    )


def _culprits(
    checkup: Checkup, observers: Mapping[str, Figures], applies: Callable[[Figures], bool]
) -> list[str]:
    """Blame an observer where that explains its links, then a transmitter, then single links."""
    receivers = [name for name, each in observers.items() if applies(each)]
    rest = {key: each for key, each in checkup.links.items() if key[0] not in receivers}
    healthy = {transmitter for (_, transmitter), each in rest.items() if not applies(each)}
    bad = [key for key, each in rest.items() if applies(each)]
    senders = dict.fromkeys(transmitter for _, transmitter in bad if transmitter not in healthy)
    return [*receivers, *senders, *(f"{t} at {o}" for o, t in bad if t not in senders)]


def _site_faults(checkup: Checkup, site: Site | None) -> Iterator[str]:
    faults = list(checkup.site_fit.faults) if checkup.site_fit else []
    levels = np.array([z for _, _, z in site.beacons.values()] if site else [])
    for name, mobile in site.mobiles.items() if site and len(levels) and not faults else ():
        gap = 0.0 if mobile.height is None else float(np.median(abs(levels - mobile.height)))
        if gap > MAX_BEACON_SPACING:
            faults.append(
                f"the site has {name} {gap:.1f} m above or below most beacons, beyond their useful "
                "range; check that its height is in metres, and that z is up"
            )
    # A drive only repeats what is wrong with the beacons, and may blame the odometry for it.
    for text in faults or checkup.tracking_problems.values():
        yield f"{text[0].upper()}{text[1:]}."


def _against_site(checkup: Checkup, site: Site) -> Iterator[str]:
    heard = checkup.transmitters
    expected = [*site.beacons, *site.mobiles]
    yield from _say(
        (name for name in site.observers if name not in checkup.observers),
        "in the site file, but reported nothing. Check its port, or the name of its log.",
    )
    yield from _say(
        (name for name in expected if name not in heard),
        "in the site file, but never heard. Check its battery, channel and address.",
    )
    yield from _say(
        (name for name in heard if name not in expected),
        "heard, but neither a beacon nor a mobile. If it is yours, name it under addresses.",
    )
    for names, least in ((site.beacons, MIN_BEACON_RATE), (site.mobiles, MIN_MOBILE_RATE)):
        slow = (name for name in names if name in heard and heard[name].rate < 0.95 * least)
        yield from _say(slow, f"sends too rarely. Raise its rate to {2 * least:g} Hz.")
    is_to_scale = not (checkup.site_fit and checkup.site_fit.faults)
    yield from _say(
        _isolated_beacons(site) if is_to_scale else (),
        f"no other beacon within {MAX_BEACON_SPACING:g} m. Ranges are precise up to about 2 m, "
        f"so add beacons where mobiles go, or track on a radio map, which needs {MAP_BEACONS}.",
    )


def _ties(checkup: Checkup) -> Iterator[str]:
    weak = {pair: tie for pair, tie in checkup.ties.items() if tie.rate < MIN_COMMON_RATE}
    for is_rate_enough, remedy in (
        (True, f"Have the beacons send at {BEACON_RATE:g} Hz, and see to any losses."),
        (False, f"Have both hear {MAP_BEACONS} beacons that send at {BEACON_RATE:g} Hz."),
    ):
        yield from _say(
            (
                f"{a} and {b} ({tie.rate:.1f} from {tie.beacons} beacon(s))"
                for (a, b), tie in weak.items()
                if (tie.beacons >= MAP_BEACONS) == is_rate_enough
            ),
            f"too few common frames a second; under {MIN_COMMON_RATE:g}, their clocks are "
            f"decimetres apart. {remedy}",
        )


def _full_links(checkup: Checkup, site: Site) -> Iterator[str]:
    fullest = {
        each.observer: each
        for each in sorted(capacities(checkup, site), key=lambda each: each.load)
        if each.observer in site.observers and each.load > MAX_LOAD
    }
    for name, each in sorted(fullest.items()):
        is_text = each.budget.format == "listener"
        yield (
            f"{name}: as {'listener lines' if is_text else 'compact records'}, its CIRs fill "
            f"{each.load:.0%} of {each.budget.baud} baud, which carries {each.robots} robot(s). "
            f"{'Print compact records, raise' if is_text else 'Raise'} the baud rate, or send "
            "fewer taps or frames."
        )


def _isolated_beacons(site: Site) -> list[str]:
    """Gaps in a grid. Beacons that are mostly far apart are laid out for a radio map."""
    places = np.array(list(site.beacons.values()))
    alone = [
        name
        for name, place in site.beacons.items()
        if np.sum(np.linalg.norm(places - place, axis=1) <= MAX_BEACON_SPACING) == 1
    ]
    is_for_map = len(places) >= MAP_BEACONS and 2 * len(alone) >= len(places)
    return [] if is_for_map or len(places) == 1 else alone
