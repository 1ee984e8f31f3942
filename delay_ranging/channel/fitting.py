"""Least-squares fit of overlapping pulses to a batch of CIRs. Time is in pulse widths."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from delay_ranging import compiled
from delay_ranging.arrays import Complexes, Flags, Floats
from delay_ranging.channel.baseband import Baseband, moving_average
from delay_ranging.channel.leading_edge import with_leading_path
from delay_ranging.channel.pulse import raised_cosine
from delay_ranging.channel.types import CirKind

MOST_PATHS = 24
PEAKS_PER_ROUND = (20, 10)  # the second round looks under the paths of the first
DETECTION_SNR = 6.0  # noise alone passes in about one of 300 pulse widths
SURE_SNR = 12.0  # noise alone passes in about one of 100 000 pulse widths
MISMATCH = 0.004  # share of nearby power that an imperfect pulse leaves behind
CLOSEST = 0.45  # pulse widths; nearer paths cannot be told apart
RIDGE = 0.01
TABLE_STEPS = 256  # entries per pulse width
TABLE_REACH = 8

_CONSTANTS = np.array([DETECTION_SNR, SURE_SNR, MISMATCH, CLOSEST, RIDGE])
_OUT_OF_REACH = -2.0 * TABLE_REACH * (1 + np.arange(sum(PEAKS_PER_ROUND)))


@dataclass(frozen=True, eq=False)
class Fit:
    """The paths of one CIR in order of delay, in pulse widths after tap 0."""

    delay: Floats
    delay_std: Floats
    amplitude: Floats
    noise_amplitude: float


def fit_paths(band: Baseband, spectra: Complexes, noise: Floats, equaliser: Complexes) -> list[Fit]:
    """Find the paths in rows of spectra, given the noise power in a bin of each.

    `equaliser` turns the radio's pulse into the ideal one.
    """
    kernel = _kernel(band)
    response = equaliser * kernel.filter
    signals = band.signal(spectra * (response * kernel.with_slope))
    noise = noise * np.vdot(response, response).real
    # Magnitudes of overlapping paths do not add, so nothing can be found under them.
    rounds = 1 if band.kind is CirKind.MAGNITUDE else len(PEAKS_PER_ROUND)
    if compiled.kernels:
        fits: Floats = np.zeros((3, len(noise), MOST_PATHS))
        shapes = kernel.pulse, kernel.table, rounds, band.step, band.window
        compiled.kernels.fit_paths(_CONSTANTS, signals, noise, *shapes, fits)
    else:
        fits = _fitted(band, kernel, signals, noise[:, None], rounds)
    fits[2] /= kernel.gain
    floors, counts = np.sqrt(noise) / kernel.gain, (fits[2] > 0).sum(axis=1)
    rows = [fits[:, row, :count] for row, count in enumerate(counts.tolist())]
    if band.kind is CirKind.MAGNITUDE:
        envelopes = np.abs(band.signal(spectra))[:, : int(band.window / band.step) + 1]
        given = zip(rows, envelopes, floors, strict=True)
        rows = [with_leading_path(*each, band.step) for each in given]
    return [
        Fit(row[0], row[1], row[2], floor) for row, floor in zip(rows, floors.tolist(), strict=True)
    ]


def _fitted(
    band: Baseband, kernel: _Kernel, signals: Complexes, noise: Floats, rounds: int
) -> Floats:
    """Delay, its error and amplitude, each by row and path. Spare slots have no amplitude."""
    power = np.abs(signals[0]) ** 2
    per_pulse = round(1 / band.step)
    # A geometric mean ignores the few strong paths, and so follows the diffuse power.
    log_background = moving_average(np.log(power + noise), 5 * per_pulse)
    threshold = DETECTION_SNR * noise + 4 * MISMATCH * moving_average(power, 2 * per_pulse)
    threshold[:, int(band.window / band.step) + 1 :] = np.inf
    merit = np.exp(-0.6 * log_background)  # prefers paths that stand out, even late and weak ones

    model = _Model(band, kernel, signals)
    residual = power
    for count in PEAKS_PER_ROUND[:rounds]:
        model.add_peaks(np.where(residual > threshold, residual, 0), merit, count)
        model.refine(noise)
        model.drop_redundant(threshold)
        residual = np.abs(model.residual()) ** 2
    hessian = model.refine(noise)
    model.drop_redundant(threshold)
    model.drop_premature(noise)

    # The fit absorbs most of the diffuse power, while the background counts the paths as well.
    left = 4 * moving_average(residual, 3 * per_pulse)
    disturbance = np.maximum(model.at(np.sqrt(left * np.exp(log_background))), noise)
    variance = np.abs(_diagonals(np.linalg.inv(hessian))) / 2  # Cramér-Rao, for unit power
    std = np.minimum(np.sqrt(variance * disturbance), 0.5)
    amplitude = np.abs(model.amplitude)
    score = amplitude**2 * model.at(merit) * model.alive
    rows = np.arange(len(score))[:, None]
    best = (-score).argsort(axis=1)[:, :MOST_PATHS]
    found = score[rows, best] != 0
    best = best[rows, np.where(found, model.delay[rows, best], np.inf).argsort(axis=1)]
    return np.array([model.delay, std, amplitude * model.alive])[:, rows, best]


@dataclass(frozen=True, eq=False)
class _Kernel:
    """The receive filter, and the pulse behind it as spectrum and as table with two derivatives."""

    filter: Floats
    with_slope: Complexes
    """(2, 1, bins): the factors that give a spectrum's signal and its derivative."""
    spectrum: Floats
    table: Floats
    pulse: Complexes
    """On the fine grid, over two periods."""
    gain: float


@lru_cache(maxsize=64)
def _kernel(band: Baseband) -> _Kernel:
    # Half-way between the matched filter, best in noise, and none, best in diffuse multipath.
    ideal = raised_cosine(band.frequency)
    spectrum = ideal**1.5 / np.sum(ideal**1.5)
    frequency = np.linspace(-1, 1, 129)[:, None]
    weight = raised_cosine(frequency) ** 1.5 * (np.abs(frequency) <= np.abs(band.frequency).max())
    lag = np.arange(-TABLE_REACH * TABLE_STEPS, TABLE_REACH * TABLE_STEPS + 1) / TABLE_STEPS
    omega = 2 * np.pi * frequency
    wave = np.exp(1j * omega * lag) * weight / weight.sum()
    table = np.array([(wave * factor).sum(axis=0).real for factor in (1, 1j * omega, omega**2)])
    table[:, [0, -1]] = 0
    with_slope = (2j * np.pi * band.frequency) ** np.arange(2)[:, None, None]
    gain = float(np.sum(ideal**1.5) / ideal.sum())
    pulse = np.tile(band.signal(spectrum), 2)
    return _Kernel(np.sqrt(ideal), with_slope, spectrum, table, pulse, gain)


class _Model:
    """A sum of pulses for each row. Rows have equally many slots, not all of them alive."""

    def __init__(self, band: Baseband, kernel: _Kernel, signals: Complexes) -> None:
        """`signals` holds the rows on the fine grid, and then their derivatives."""
        self._band, self._kernel, self._signals = band, kernel, signals
        self._rows = np.arange(signals.shape[1])[:, None]
        self._starts = self._rows * band.samples
        self.delay: Floats = np.zeros((len(self._rows), 0))
        self.amplitude: Complexes = np.zeros(self.delay.shape, complex)
        self.alive: Flags = np.zeros(self.delay.shape, bool)

    def at(self, values: np.ndarray) -> np.ndarray:
        """Rows on the fine grid, or stacks of them, interpolated at the refined delays."""
        flat = values.reshape(*values.shape[:-2], -1)
        before = flat.take(self._cell, axis=-1)
        return np.asarray(before + self._share * (flat.take(self._cell + 1, axis=-1) - before))

    def add_peaks(self, power: Floats, merit: Floats, count: int) -> None:
        """Start paths at the `count` best local maxima of `power`."""
        middle = power[:, 1:-1]
        score = middle * merit[:, 1:-1] * ((middle > power[:, :-2]) & (middle >= power[:, 2:]))
        best = (-score).argpartition(count, axis=1)[:, :count]
        delay = (best + 1) * self._band.step
        new = score[self._rows, best] > 0
        if self.delay.size:
            close = np.abs(delay[:, :, None] - self.delay[:, None]) < CLOSEST
            new &= ~(close & self.alive[:, None]).any(axis=2)
        self.alive = np.concatenate([self.alive, new], axis=1)
        self.delay = np.concatenate([self.delay, delay], axis=1)

    def refine(self, noise: Floats) -> Floats:
        """One Gauss-Newton step on all delays at once, with the amplitudes projected out.

        Returns the step's Hessian.
        """
        self._drop_spare_slots()
        value, slope, curvature = self._kernel.table.take(self._lags(), axis=1, mode="clip")
        _diagonals(value)[:] = 1 + RIDGE
        inverse = np.linalg.inv(value)
        heard, heard_slope = self.at(self._signals)
        amplitude = inverse @ _parts(heard * self.alive)
        gradient = (amplitude * (_parts(heard_slope) - slope @ amplitude)).sum(2, keepdims=True)
        overlap = amplitude @ amplitude.transpose(0, 2, 1).copy()
        hessian = overlap * (curvature - slope @ inverse @ slope.transpose(0, 2, 1))
        _diagonals(hessian)[:] += 0.1 * _diagonals(overlap) + 2 * noise
        step = np.linalg.solve(hessian, gradient)[:, :, 0]
        self._move_to(_within(self.delay + _within(step, -0.25, 0.25), 0, self._band.window))
        value = self._kernel.table[0].take(self._lags(), mode="clip")
        _diagonals(value)[:] = 1 + RIDGE
        heard = self.at(self._signals[0]) * self.alive
        self.amplitude = np.linalg.solve(value, _parts(heard)).view(complex)[..., 0]
        return np.asarray(hessian)

    def drop_redundant(self, threshold: Floats) -> None:
        """End paths that have faded away or run into a stronger one."""
        power = np.abs(self.amplitude) ** 2 * self.alive
        close = np.abs(self.delay[:, :, None] - self.delay[:, None]) < CLOSEST
        self.alive &= ~(close & (power[:, None] > power[:, :, None])).any(axis=2)
        self.alive &= power > 0.8 * threshold.take(self._cell)

    def drop_premature(self, noise: Floats) -> None:
        """Ask more of a path the further it precedes the first sure one.

        A long lead-in gives noise many chances, and a false first arrival does great harm.
        """
        snr = np.abs(self.amplitude) ** 2 * self.alive / noise
        onset = np.where(snr > SURE_SNR, self.delay, np.inf).min(axis=1, keepdims=True)
        ahead = np.where(np.isinf(onset), 0, onset - self.delay)
        self.alive &= (ahead < 3) | (snr > DETECTION_SNR + 1.5 * np.log(np.maximum(ahead / 3, 1)))

    def residual(self) -> Complexes:
        """The signal less the paths, on the fine grid."""
        signal, amplitude = self._signals[0], self.amplitude * self.alive
        impulses = np.zeros(signal.size, complex)
        later = amplitude * self._share
        np.add.at(impulses, self._cell.ravel(), (amplitude - later).ravel())
        np.add.at(impulses, self._cell.ravel() + 1, later.ravel())
        spectra = np.fft.fft(impulses.reshape(signal.shape)).take(self._band.bins, axis=1)
        return np.asarray(signal - self._band.signal(spectra * self._kernel.spectrum))

    def _drop_spare_slots(self) -> None:
        """The cost of `refine` grows with the cube of their number."""
        needed = max(self.alive.sum(axis=1).max(), 1)
        kept = self._rows, (~self.alive).argsort(axis=1, kind="stable")[:, :needed]
        self.alive = self.alive[kept]
        self._move_to(self.delay[kept])

    def _move_to(self, delay: Floats) -> None:
        place = delay / self._band.step
        cell = place.astype(int)
        self.delay, self._cell, self._share = delay, cell + self._starts, place - cell

    def _lags(self) -> np.ndarray:
        """Unclipped table indices for all pairs of paths; dead slots are moved out of reach."""
        places = np.where(self.alive, self.delay, _OUT_OF_REACH[: self.delay.shape[1]])
        entry = np.rint(places * TABLE_STEPS).astype(int)
        return np.asarray(entry[:, :, None] - (entry - TABLE_REACH * TABLE_STEPS)[:, None])


def _diagonals(matrices: Floats) -> Floats:
    """A view that can be written to, of a contiguous stack."""
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]


def _within(values: Floats, low: float, high: float) -> Floats:
    """For arrays this small, several times as fast as `np.clip`."""
    return np.asarray(np.minimum(np.maximum(values, low), high))


def _parts(values: Complexes) -> Floats:
    """Real and imaginary parts along a new last axis, so that real matrices stay real."""
    return np.ascontiguousarray(values)[..., None].view(float)
