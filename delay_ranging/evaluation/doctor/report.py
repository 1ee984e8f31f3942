"""The doctor's figures and advice, as text."""

from __future__ import annotations

import math
import statistics
import textwrap
from collections.abc import Iterator, Sequence

from delay_ranging.evaluation.doctor.advice import advise, window_verdict
from delay_ranging.evaluation.doctor.capacity import capacities
from delay_ranging.evaluation.doctor.checkup import Checkup, Figures
from delay_ranging.evaluation.doctor.site_fit import NEAR
from delay_ranging.evaluation.doctor.tape import TapeResult, tape_advice
from delay_ranging.evaluation.pulse_summary import describe_pulse
from delay_ranging.site import Site

_COLUMNS = ("CIRs", "rate Hz", "loss %", "SNR dB", "paths", "window m", "window")
_WIDTH = 100


def report(checkup: Checkup, site: Site | None, tape: Sequence[TapeResult], *, links: bool) -> str:
    """Tables, the pulse and what to change; with `links`, also a row for each pair of radios."""
    lines = [*_radios(checkup, links=links), *_installation(checkup, site), *_tape(tape)]
    if checkup.pulse:
        lines += ["", textwrap.fill(describe_pulse(checkup.pulse), _WIDTH)]
    advice = [*advise(checkup, site), *tape_advice(tape, checkup.transmitters)]
    lines += ["", "What to change:" if advice else "Nothing to change."]
    item = textwrap.TextWrapper(_WIDTH, "- ", "  ", break_on_hyphens=False)
    return "\n".join([*lines, *(item.fill(_printable(sentence)) for sentence in advice)])


def _radios(checkup: Checkup, *, links: bool) -> Iterator[str]:
    yield from _table(
        ("observer", *_COLUMNS),
        [(name, *_cells(each.figures)) for name, each in checkup.observers.items()],
    )
    yield from _table(
        ("clock of", "mode", "drift ppm", "timing cm", "unsynchronised %"), _clock_rows(checkup)
    )
    yield from _table(
        ("transmitter", *_COLUMNS, "observers"),
        [(name, *_cells(each), str(each.links)) for name, each in checkup.transmitters.items()],
    )
    if links:
        rows = [(f"{t} at {o}", *_cells(each)) for (o, t), each in checkup.links.items()]
        yield from _table(("link", *_COLUMNS), rows)
        rows = [
            (f"{a} and {b}", str(tie.beacons), f"{tie.rate:.1f}")
            for (a, b), tie in checkup.ties.items()
        ]
        yield from _table(("clocks of", "common beacons", "common frames Hz"), rows)


def _installation(checkup: Checkup, site: Site | None) -> Iterator[str]:
    rows = [
        (c.observer, c.budget.format, str(c.budget.baud), f"{100 * c.load:.0f}", str(c.robots))
        for c in (capacities(checkup, site) if site else ())
    ]
    yield from _table(("serial link of", "records", "baud", "load %", "robots carried"), rows)
    if (fit := checkup.site_fit) and fit.pairs:
        figures = (
            _number(fit.rmse, ".2f"),
            _number(fit.bias, "+.2f"),
            _number(100 * fit.coverage, ".0f"),
        )
        yield from _table(
            ("ranges between beacons", "pairs", "RMSE m", "bias m", "coverage %"),
            [(f"up to {NEAR:g} m apart in the site", str(fit.near_pairs), *figures)],
        )


def _tape(results: Sequence[TapeResult]) -> Iterator[str]:
    rows = [
        (
            f"{each.taped.a} to {each.taped.b}",
            str(each.ranges),
            *(_number(x, ".2f") for x in (each.taped.distance, each.median, each.rmse, each.width)),
            _number(100 * each.coverage, ".0f"),
        )
        for each in results
    ]
    header = ("taped", "ranges", "tape m", "median m", "RMSE m", "interval m", "coverage %")
    return _table(header, rows)


def _clock_rows(checkup: Checkup) -> Sequence[tuple[str, ...]]:
    rows = []
    for name, each in checkup.observers.items():
        is_reference = name == checkup.reference and not math.isnan(each.timing.drift)
        drift = "reference" if is_reference else _number(each.timing.drift, "+.2f")
        timing = _number(100 * statistics.median(each.ranging.stds or [math.nan]), ".1f")
        share = _number(100 * each.ranging.unsynchronised, ".1f")
        rows.append((name, each.clock.value if each.clock else "-", drift, timing, share))
    return rows


def _cells(figures: Figures) -> tuple[str, ...]:
    quality = figures.quality
    return (
        str(figures.received),
        _number(figures.rate, ".1f"),
        _number(100 * figures.loss, ".1f"),
        _number(quality.snr, ".0f"),
        _number(quality.paths, ".0f"),
        _number(quality.reach, ".1f"),
        window_verdict(quality) or "-",
    )


def _number(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "-"


def _printable(text: str) -> str:
    """Names come from the file, and must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    if not rows:
        return
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    yield ""
    for name, *cells in (header, *rows):
        numbers = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        yield "  ".join([_printable(name).ljust(widths[0]), *numbers])
