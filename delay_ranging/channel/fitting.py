"""Least-squares fit of overlapping pulses to a batch of CIRs. Time is in pulse widths."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from delay_ranging.arrays import Complexes, Flags, Floats
from delay_ranging.channel.baseband import Baseband, moving_average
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
    shaped = spectra * (equaliser * kernel.filter)
    signal, slope = band.signal(np.array([shaped, shaped * 2j * np.pi * band.frequency]))
    noise = (noise * np.sum(np.abs(equaliser * kernel.filter) ** 2))[:, None]
    power = np.abs(signal) ** 2
    per_pulse = round(1 / band.step)
    # A geometric mean ignores the few strong paths, and so follows the diffuse power.
    background = np.exp(moving_average(np.log(power + noise), 5 * per_pulse))
    threshold = DETECTION_SNR * noise + 4 * MISMATCH * moving_average(power, 2 * per_pulse)
    threshold[:, int(band.window / band.step) + 1 :] = np.inf
    merit = background**-0.6  # prefers paths that stand out, late and weak ones included

    model = _Model(band, kernel, signal, slope)
    residual = power
    # Magnitudes of overlapping paths do not add, so nothing can be found under them.
    for count in PEAKS_PER_ROUND[: 1 if band.kind is CirKind.MAGNITUDE else None]:
        model.add_peaks(np.where(residual > threshold, residual, 0), merit, count)
        model.refine(noise)
        model.drop_redundant(threshold)
        residual = np.abs(model.residual()) ** 2
    variance = model.refine(noise)
    model.drop_redundant(threshold)
    model.drop_premature(noise)

    # The fit absorbs most of the diffuse power, while the background counts the paths as well.
    left = 4 * moving_average(residual, 3 * per_pulse)
    disturbance = np.maximum(model.at(np.sqrt(left * background)), noise)
    std = np.minimum(np.sqrt(variance * disturbance), 0.5)
    amplitude = np.abs(model.amplitude)
    score = amplitude**2 * model.at(merit) * model.alive
    fits = []
    for row, ranking in enumerate(np.argsort(-score, axis=1)):
        best = ranking[: min(MOST_PATHS, np.count_nonzero(score[row]))]
        best = best[np.argsort(model.delay[row, best])]
        columns = (model.delay[row, best], std[row, best], amplitude[row, best] / kernel.gain)
        fits.append(Fit(*columns, float(np.sqrt(noise[row, 0])) / kernel.gain))
    return fits


@dataclass(frozen=True, eq=False)
class _Kernel:
    """The receive filter, and the pulse behind it as spectrum and as table with two derivatives."""

    filter: Floats
    spectrum: Floats
    table: Floats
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
    return _Kernel(np.sqrt(ideal), spectrum, table, float(np.sum(ideal**1.5) / ideal.sum()))


class _Model:
    """A sum of pulses for each row. Rows have equally many slots, not all of them alive."""

    def __init__(
        self, band: Baseband, kernel: _Kernel, signal: Complexes, slope: Complexes
    ) -> None:
        self._band, self._kernel, self._signal, self._slope = band, kernel, signal, slope
        self._rows = np.arange(len(signal))[:, None]
        self.delay: Floats = np.zeros((len(signal), 0))
        self.amplitude: Complexes = np.zeros((len(signal), 0), complex)
        self.alive: Flags = np.zeros((len(signal), 0), bool)

    def at(self, values: np.ndarray) -> np.ndarray:
        """Rows on the fine grid, interpolated at the delays."""
        cell, share = self._cells()
        before = values[self._rows, cell]
        return np.asarray(before + share * (values[self._rows, cell + 1] - before))

    def add_peaks(self, power: Floats, merit: Floats, count: int) -> None:
        """Start paths at the `count` best local maxima of `power`."""
        middle = power[:, 1:-1]
        score = middle * merit[:, 1:-1] * ((middle > power[:, :-2]) & (middle >= power[:, 2:]))
        best = np.argpartition(-score, count, axis=1)[:, :count]
        delay = (best + 1) * self._band.step
        taken = (np.abs(delay[:, :, None] - self.delay[:, None]) < CLOSEST) & self.alive[:, None]
        self.alive = np.hstack([self.alive, (score[self._rows, best] > 0) & ~taken.any(axis=2)])
        self.delay = np.hstack([self.delay, delay])

    def refine(self, noise: Floats) -> Floats:
        """One Gauss-Newton step on all delays at once, with the amplitudes projected out.

        Returns the Cramér-Rao variance of each delay for a disturbance of unit power.
        """
        self._drop_spare_slots()
        slots = np.arange(self.delay.shape[1])
        value, slope, curvature = self._kernel.table.take(self._lags(), axis=1, mode="clip")
        value[:, slots, slots] = 1 + RIDGE
        inverse = np.linalg.inv(value)
        amplitude = _times(inverse, self.at(self._signal) * self.alive)
        gradient = (amplitude.conj() * (self.at(self._slope) - _times(slope, amplitude))).real
        overlap = (amplitude.conj()[:, :, None] * amplitude[:, None]).real
        hessian = overlap * (curvature - slope @ inverse @ slope.transpose(0, 2, 1))
        hessian[:, slots, slots] += 0.1 * np.abs(amplitude) ** 2 + 2 * noise
        covariance = np.linalg.inv(hessian)
        step = np.clip((covariance @ gradient[:, :, None])[:, :, 0], -0.25, 0.25)
        self.delay = np.clip(self.delay + step, 0, self._band.window)
        value = self._kernel.table[0].take(self._lags(), mode="clip")
        value[:, slots, slots] = 1 + RIDGE
        heard = self.at(self._signal) * self.alive
        self.amplitude = _joined(np.linalg.solve(value, _parts(heard)))
        return np.asarray(np.abs(covariance[:, slots, slots]) / 2)

    def drop_redundant(self, threshold: Floats) -> None:
        """End paths that have faded away or run into a stronger one."""
        power = np.abs(self.amplitude) ** 2 * self.alive
        close = np.abs(self.delay[:, :, None] - self.delay[:, None]) < CLOSEST
        self.alive &= ~(close & (power[:, None] > power[:, :, None])).any(axis=2)
        self.alive &= power > 0.8 * threshold[self._rows, self._cells()[0]]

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
        impulses = np.zeros_like(self._signal)
        cell, share = self._cells()
        amplitude = self.amplitude * self.alive
        np.add.at(impulses, (self._rows, cell), amplitude * (1 - share))
        np.add.at(impulses, (self._rows, cell + 1), amplitude * share)
        spectra = np.fft.fft(impulses)[:, self._band.bins] * self._kernel.spectrum
        return self._signal - self._band.signal(spectra)

    def _drop_spare_slots(self) -> None:
        """The cost of `refine` grows with the cube of their number."""
        needed = max(self.alive.sum(axis=1).max(), 1)
        kept = self._rows, np.argsort(~self.alive, axis=1, kind="stable")[:, :needed]
        self.delay, self.alive = self.delay[kept], self.alive[kept]

    def _cells(self) -> tuple[np.ndarray, Floats]:
        cell, share = np.divmod(self.delay / self._band.step, 1)
        return cell.astype(int), share

    def _lags(self) -> np.ndarray:
        """Unclipped table indices for all pairs of paths; dead slots are moved out of reach."""
        away = -2 * TABLE_REACH * (1.0 + np.arange(self.delay.shape[1]))
        entry = np.rint(np.where(self.alive, self.delay, away) * TABLE_STEPS).astype(int)
        reach = TABLE_REACH * TABLE_STEPS
        return np.asarray(entry[:, :, None] - (entry - reach)[:, None])


def _times(matrices: Floats, vectors: Complexes) -> Complexes:
    return _joined(matrices @ _parts(vectors))


def _parts(values: Complexes) -> Floats:
    """Real and imaginary parts along a new last axis, so that real matrices stay real."""
    return np.ascontiguousarray(values)[..., None].view(float)


def _joined(parts: Floats) -> Complexes:
    return np.ascontiguousarray(parts).view(complex)[..., 0]
