"""The paper's numbers beside ours."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.evaluation.paper.monte_carlo import CLOCKS, NOISE_AT_PATH_COUNTS, Sweep
from delay_ranging.evaluation.paper.room_study import RADII, Circles, Maps, on_circle
from delay_ranging.ranging.estimators import distance_error
from delay_ranging.simulation.paper_room import NODE_A, OBSERVERS, detect

Row = tuple[str, ...]

WEAKER_DB = (2, 5)


def comparison(one: Maps, three: Maps, circles: Circles) -> str:
    """A Markdown table of every number that the paper's evaluation states."""
    synchronous = distance_error(20, synchronous=True).std
    printed = distance_error(20, synchronous=False, exact=False).std
    exact = distance_error(20, synchronous=False).std
    paths, bias, at_3_m = on_circle(3.0)
    low, high = 100 * np.quantile(circles.delay_errors, [0.05, 0.95])
    worst = 100 * circles.noisy[np.array(RADII) <= 2.0].max(axis=0)
    direct = 100 * SPEED_OF_LIGHT * detect(OBSERVERS[0], NODE_A[None])[3].min()
    return _markdown(
        ("Quantity", "Paper", "Ours"),
        ("Standard deviation at K = 20, synchronous, eq. (13)", "4.77 %", _percent(synchronous)),
        ("The same, asynchronous, eq. (14)", "7.10 %", _percent(printed)),
        ("The same, asynchronous, exact", "not given", _percent(exact)),
        ("K with one observer: median (quartiles)", "6 or 7", _quartiles(one)),
        ("K with three observers", "about 20", _quartiles(three)),
        ("Mean K at 3 m", "20 assumed", f"{paths:.1f}"),
        ("RMSE at 3 m, error-free delays, synchronous", "4.39 %", _percent(at_3_m[0])),
        ("The same, asynchronous", "8.51 %", _percent(at_3_m[1])),
        ("Bias at 3 m, synchronous and asynchronous", "not given", _both(bias)),
        ("Delay errors: 5th to 95th percentile", "5 to 10 cm", f"{low:.1f} to {high:.1f} cm"),
        ("Delay error of the direct path from A", "2.7 cm", f"{direct:.1f} cm"),
        ("Worst RMSE up to 2 m, noisy delays, synchronous", "under 20 cm", f"{worst[0]:.1f} cm"),
        ("The same, asynchronous", "under 20 cm", f"{worst[1]:.1f} cm"),
        *(row for decibels in WEAKER_DB for row in _weaker(decibels)),
    )


def bias_correction(over_paths: Sweep) -> str:
    """A Markdown table of the bias-corrected estimators beside the MLEs."""
    header = (
        f"K, at c sigma / d = {NOISE_AT_PATH_COUNTS}",
        *("Clocks", "MLE bias", "Corrected bias", "MLE RMSE", "Corrected RMSE"),
    )
    rows = [
        (
            f"{paths:g}",
            clock,
            *(f"{100 * bias:+.1f} %" for bias in over_paths.bias[case, column, 1:]),
            *(f"{100 * rmse:.1f} %" for rmse in over_paths.rmse[case, column, 1:]),
        )
        for case, paths in enumerate(over_paths.values)
        for column, clock in enumerate(CLOCKS)
        if paths in (10, 20, 45)
    ]
    return _markdown(header, *rows)


def _weaker(decibels: float) -> list[Row]:
    """How much hangs on the noise level, which the paper does not give."""
    paths, _, rmse = on_circle(3.0, threshold=10 ** (decibels / 10))
    return [
        (f"Mean K at 3 m, every SINR {decibels} dB lower", "20 assumed", f"{paths:.1f}"),
        ("RMSE there, synchronous and asynchronous", "4.39 %, 8.51 %", _both(rmse)),
    ]


def _percent(share: float) -> str:
    return f"{100 * share:.2f} %"


def _both(shares: Floats) -> str:
    return ", ".join(map(_percent, shares))


def _quartiles(maps: Maps) -> str:
    low, median, high = np.nanquantile(maps.paths, [0.25, 0.5, 0.75])
    return f"{median:.0f} ({low:.0f} to {high:.0f})"


def _markdown(header: Row, *rows: Row) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, tuple("-" * width for width in widths), *rows]
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)
