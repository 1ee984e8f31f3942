"""The paper's explanatory pictures: two CIRs, and the likelihood of distance and offset."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from delay_ranging.arrays import Floats
from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.evaluation.paper.figures import BLUE, ORANGE
from delay_ranging.ranging import estimators
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.tracing import Rays

# Points of the plan are complex numbers, in metres. Walls run along x = 0 and y = 0.
OBSERVER = 1.0 + 3.9j
NODES = {"A": (4.3 + 2.4j, BLUE, "-"), "B": (4.6 + 1.9j, ORANGE, "--")}
IMAGES = np.array([OBSERVER, -OBSERVER.conjugate(), OBSERVER.conjugate(), -OBSERVER])
BOUNCES = np.array([0, 1, 1, 2])

DISTANCE = 1.0  # metres
OFFSET = 5e-9  # seconds
PATHS = 15
NOISE = 0.2  # c sigma / d


def concept() -> Figure:
    """Four paths from two nodes to an observer, and the two CIRs that they give."""
    figure = Figure(figsize=(9, 3.3), constrained_layout=True)
    plan, taps = figure.subplots(1, 2, gridspec_kw={"width_ratios": [1, 1.8]})
    plan.plot([0, 0, 5.6], [4.6, 0, 0], color="0.4", linewidth=4)
    plan.plot(OBSERVER.real, OBSERVER.imag, "k^", markersize=9, zorder=3)
    plan.text(OBSERVER.real, OBSERVER.imag + 0.25, "observer", ha="center")
    for name, (node, colour, line) in NODES.items():
        for image in IMAGES:
            # A reflected path is the straight line to a mirror image, folded back at the walls.
            straight = node + np.linspace(0, 1, 400) * (image - node)
            plan.plot(abs(straight.real), abs(straight.imag), line, color=colour, linewidth=0.9)
        plan.plot(node.real, node.imag, "o", color=colour)
        plan.text(node.real + 0.2, node.imag, name, color=colour, fontweight="bold")
        taps.plot(*_envelope(np.abs(IMAGES - node)), line, color=colour, label=f"from {name}")
    a, b = (node for node, _, _ in NODES.values())
    plan.set(xlabel="x [m]", ylabel="y [m]", aspect="equal", title=f"d = {abs(b - a):.2f} m")
    for index, (image, bounces) in enumerate(zip(IMAGES, BOUNCES, strict=True), 1):
        lengths = np.abs(image - np.array([a, b]))
        delays = 1e9 * lengths / SPEED_OF_LIGHT
        height = _amplitude(lengths, bounces).max() + 0.015
        taps.plot(delays, [height, height], "k|-", linewidth=1)
        label = f"$c\\Delta_{index}$\n{lengths[1] - lengths[0]:+.2f} m"
        taps.text(delays.mean(), height + 0.01, label, ha="center", fontsize=9)
    taps.set(xlabel="delay [ns]", ylabel="amplitude [1 for a free path of 1 m]")
    taps.set(xlim=(10, 31), ylim=(0, 0.36), title="No path shifts by more than d")
    taps.legend()
    return figure


def likelihood_surfaces(seed: int) -> Figure:
    """Eq. (22) for one draw of delay differences, without and with errors."""
    rng = np.random.default_rng(seed)
    clean = OFFSET + rng.uniform(-1, 1, PATHS) * DISTANCE / SPEED_OF_LIGHT
    std = NOISE * DISTANCE / SPEED_OF_LIGHT
    figure = Figure(figsize=(8.5, 3.9), constrained_layout=True)
    left, right = figure.subplots(1, 2, sharey=True)
    _surface(left, clean, 0.0, "Error-free delays")
    _surface(right, rng.normal(clean, std), std, f"Gaussian errors, $c\\sigma/d$ = {NOISE}")
    left.set_ylabel("clock offset [ns]")
    figure.colorbar(right.collections[0], ax=[left, right], label="likelihood / its maximum")
    figure.suptitle(f"Likelihood of distance and clock offset, K = {PATHS}")
    return figure


def _amplitude(lengths: Floats, bounces: Floats | int) -> Floats:
    return np.asarray(0.5 ** (bounces / 2) / lengths)


def _envelope(lengths: Floats) -> tuple[Floats, Floats]:
    """Nanoseconds, and the magnitude of the CIR of level paths with these lengths."""
    radio, count = Radio(sample_period=0.05e-9, taps=800), len(lengths)
    rays = Rays(
        np.zeros(count, int),
        lengths,
        _amplitude(lengths, BOUNCES).astype(complex),
        np.arange(count),
        np.tile([1.0, 0.0, 0.0], (count, 1)),
    )
    start, taps = radio.render(rays, 1)
    return 1e9 * (start[0] + np.arange(radio.taps) * radio.sample_period), np.abs(taps[0])


def _surface(plot: Axes, differences: Floats, std: float, title: str) -> None:
    distance = DISTANCE * np.linspace(0.5, 1.6, 200)
    offset = OFFSET + np.linspace(-0.6, 0.6, 200) * DISTANCE / SPEED_OF_LIGHT
    log_value = estimators.noisy_log_likelihood(
        differences, std, distance=distance, offset=offset[:, None]
    )
    relative = np.exp(log_value - log_value.max())
    plot.pcolormesh(distance, 1e9 * offset, relative, shading="nearest", cmap="Blues")
    marks: list[tuple[str, str, tuple[Floats | float, Floats | float]]] = [
        ("truth", "*", (DISTANCE, OFFSET)),
        ("MLE", "s", estimators.noisy_asynchronous_mle(differences, std)),
        ("error-free UMVUE", "^", estimators.asynchronous_umvue(differences)),
    ]
    if std:
        marks += [("bias-corrected", "o", estimators.noisy_asynchronous_unbiased(differences, std))]
    for label, marker, (metres, seconds) in marks:
        size, face = (13, ORANGE) if label == "truth" else (7, "white")
        plot.plot(metres, 1e9 * seconds, marker, label=label, ms=size, mfc=face, mec="black")
    plot.set(title=title, xlabel="distance d [m]")
    plot.legend(loc="upper left", fontsize=9)
