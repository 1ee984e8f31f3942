"""Lays out an evaluation as one page that needs no script, server or other file."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Sequence
from html import escape

from delay_ranging.evaluation.metrics import Figures
from delay_ranging.evaluation.report import charts
from delay_ranging.evaluation.summary import Evaluation, Table, cell, tables

MAX_PROFILES = 32
WEAK_SHARE = 0.8
"""An observer that hears less than this share of what the best one hears is marked."""

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 1120px; margin: 0 auto; padding: 16px 20px 48px; overflow-wrap: anywhere }
h1 { font-size: 1.6em; margin-bottom: .2em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ddd }
h3, dl, figure { margin: 0 }
img { width: 100%; height: auto }
.note, figcaption, dt { color: #555 }
figcaption b { color: #1c1c1c }
.verdict { font-weight: 600; padding: 8px 14px; border-radius: 6px; background: #e3f3ea }
.failed { background: #fbe5dc }
.scroll { overflow-x: auto; margin: 12px 0 20px }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 4px 12px; text-align: right; white-space: pre; border-bottom: 1px solid #eee }
th { white-space: normal; overflow-wrap: normal; vertical-align: bottom }
th:first-child, td:first-child { text-align: left }
.grid { display: grid; gap: 24px;
  grid-template-columns: repeat(auto-fill, minmax(min(420px, 100%), 1fr)) }
.cards { gap: 14px; grid-template-columns: repeat(auto-fill, minmax(min(250px, 100%), 1fr)) }
.card { border: 1px solid #ddd; border-radius: 8px; padding: 12px; break-inside: avoid }
.card dl { display: grid; grid-template-columns: 1fr auto; margin: 8px 0 }
.card dd { margin: 0; text-align: right }
.card p { padding: 4px 8px; border-radius: 4px; margin: 6px 0 }
"""


def render(
    evaluation: Evaluation, warnings: Sequence[str] = (), baseline: Figures | None = None
) -> str:
    """The page's HTML."""
    figures = evaluation.figures
    shown = tables(figures, baseline)
    inputs = "; ".join(f"{role}: {', '.join(names)}" for role, names in figures["inputs"].items())
    origin = f"{inputs}; scored by delay-ranging {figures['release']}"
    body = ["<h1>Evaluation</h1>", f'<p class="note">{escape(origin)}</p>']
    if "Limits" in shown:
        failed = sum(not verdict["passed"] for verdict in figures["limits"])
        verdict = (
            f"{failed} of {len(figures['limits'])} limits failed" if failed else "All limits hold"
        )
        body += [
            f'<p class="verdict{" failed" * bool(failed)}">{verdict}</p>',
            _table(shown["Limits"]),
        ]
    body += [f'<p class="note">Warning: {escape(line)}</p>' for line in warnings]
    for title, pictures in (("Positions", _position_charts), ("Ranges", _range_charts)):
        if title in shown:
            body += [f"<h2>{title}</h2>", _table(shown[title])]
            body += ['<div class="grid">', *pictures(evaluation), "</div>"]
    body += ["<h2>Observers</h2>", *_cards(evaluation)]
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
            f"<title>Evaluation of {escape(', '.join(figures['inputs']['run']))}</title>",
            f'<link rel="icon" href="data:,">\n<style>{STYLE}</style>\n</head>\n<body>',
            *body,
            "</body>\n</html>\n",
        ]
    )


def _position_charts(evaluation: Evaluation) -> Iterator[str]:
    crowded = len(evaluation.poses) > charts.MAX_MOBILES
    yield _figure(
        "Path over truth",
        "A circle marks the first pose."
        + (f" Charts show the first {charts.MAX_MOBILES} mobiles." if crowded else ""),
        charts.path_over_truth(evaluation),
    )
    yield _figure(
        "Error over time", "Horizontal distance from the truth.", charts.error_over_time(evaluation)
    )
    yield _figure("Error distribution", "", charts.position_distribution(evaluation))
    if any(values["in_95_ellipse"] is not None for values in evaluation.figures["poses"].values()):
        yield _figure(
            "Calibration",
            "Below the diagonal, the covariance promises more than the poses keep.",
            charts.position_calibration(evaluation),
        )


def _range_charts(evaluation: Evaluation) -> Iterator[str]:
    if (errors := evaluation.ranges) is None or not len(errors.true):
        return
    near = evaluation.scoring.near
    thinned = len(errors.true) > charts.MAX_POINTS
    yield _figure(
        "Error over distance",
        "Estimate minus truth." + (f" A random {charts.MAX_POINTS} are drawn." if thinned else ""),
        charts.range_over_distance(errors),
    )
    yield _figure(
        "Error over time",
        f"Pairs up to {near:g} m apart.",
        charts.near_errors_over_time(errors, evaluation.start, near),
    )
    yield _figure(
        "Error distribution",
        f"Pairs up to {near:g} m apart; the outermost bars include all beyond them.",
        charts.range_distribution(errors, near),
    )
    if evaluation.figures["ranges"]["all"]["coverage"] is not None:
        yield _figure(
            "Calibration",
            "Bars under the line mean intervals that are too narrow.",
            charts.range_calibration(evaluation),
        )


def _cards(evaluation: Evaluation) -> Iterator[str]:
    observers = evaluation.figures["observers"]
    if not observers:
        yield '<p class="note">Give the run\'s input as --recording for a card per observer.</p>'
        return
    best = max(values["frames_heard"] for values in observers.values())
    yield '<div class="grid cards">'
    for index, (name, values) in enumerate(observers.items()):
        facts = {
            "Frames heard": f"{100 * values['frames_heard']:.1f} %",
            "Frames a second": cell(values["rate"], 1),
            "Transmitters": cell(values["transmitters"]),
            "Longest silence [s]": cell(values["longest_silence"], 2),
            "Peak over floor [dB]": cell(values["peak_over_floor_db"], 1),
            "Refused": f"{values['refused']} of {values['received'] + values['refused']}",
        }
        yield f'<section class="card"><h3>{escape(name)}</h3><dl>'
        yield from (f"<dt>{label}</dt><dd>{text}</dd>" for label, text in facts.items())
        yield "</dl>"
        if values["frames_heard"] < WEAK_SHARE * best:
            yield '<p class="failed">Hears far fewer frames than the best observer.</p>'
        if values["problem"]:
            yield f'<p class="failed">Last refusal: {escape(values["problem"])}</p>'
        if index < MAX_PROFILES and (profile := evaluation.survey.profile(name)):
            yield _image(f"Mean CIR of {name}", charts.delay_profile(*profile))
        yield "</section>"
    yield "</div>"


def _table(table: Table) -> str:
    heading = "".join(f'<th scope="col">{escape(text)}</th>' for text in table[0])
    rows = (
        ('<tr class="failed">' if row[-1] == "FAIL" else "<tr>")
        + "".join(f"<td>{escape(text)}</td>" for text in row)
        + "</tr>"
        for row in table[1:]
    )
    return f'<div class="scroll"><table><tr>{heading}</tr>{"".join(rows)}</table></div>'


def _figure(title: str, caption: str, svg: str) -> str:
    return (
        f"<figure><figcaption><b>{title}.</b> {caption}</figcaption>{_image(title, svg)}</figure>"
    )


def _image(description: str, svg: str) -> str:
    data = base64.b64encode(svg.encode()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'
