"""The pulse that best explains several different channels. Time is in pulse widths.

Each channel is a dense grid of paths with unrelated phases and unknown powers, most of them near
zero, as in sparse Bayesian learning. Pulse and powers climb the marginal likelihood together, which
draws on the common spectrum, on isolated paths and on the silence before the first one alike.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from delay_ranging.arrays import Complexes, Floats
from delay_ranging.channel.pulse import raised_cosine

EXCERPT_TIME = np.arange(38) / 2
"""Where a channel is sampled."""
PULSE_TIME = np.arange(-16, 49) / 4
"""Where a pulse is sampled; its main lobe is near 0."""
PATH_TIME = np.arange(-2, 2 * len(EXCERPT_TIME) + 2) / 4

FREEDOM = 0.25  # expected departure from the starting guess, as a share of its peak
RISE, DECAY = 1.0, 3.5  # over which that falls by e, ahead of the main lobe and behind it
STEP, MOMENTUM = 0.7, 0.7
LONGEST_STEP = 0.12  # as a share of the pulse


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The start of one channel at `EXCERPT_TIME`, with a peak of 1."""

    samples: Complexes
    noise: Floats
    """Power in each sample."""


class Deconvolution:
    """An estimate of the pulse, at `PULSE_TIME`, that each `step` improves."""

    def __init__(self, excerpts: list[Excerpt], guess: Complexes, start: Complexes) -> None:
        """The prior is centred on `guess`; `start` is the guess, or an earlier estimate from it."""
        self.guess = guess
        self._samples = np.array([each.samples for each in excerpts], np.complex64)
        self._noise = np.array([each.noise for each in excerpts], np.float32)
        self._departure = np.linalg.lstsq(_shapes(), start - guess, rcond=None)[0]
        self._velocity = np.zeros_like(self._departure)
        matched = self._samples @ self._responses().conj() / np.sum(np.abs(start) ** 2)
        self._least_power = 1e-3 * self._noise.min(axis=1, keepdims=True)
        self._power = (2 * np.abs(matched) ** 2 + 100 * self._least_power).astype(np.float32)
        self.cost = np.inf
        """Negative log posterior before the last step, up to a constant."""

    @property
    def pulse(self) -> Complexes:
        """The present estimate."""
        return np.asarray(self.guess + _shapes() @ self._departure)

    def step(self, change_pulse: bool, smoothing: float) -> None:
        """Improve the paths' powers and, if asked, the pulse.

        Each power passes the share `smoothing` to either neighbour. That keeps the powers from
        settling on the ringing, but makes the pulse come out too narrow.
        """
        responses = self._responses()
        covariance = _product(responses * self._power[:, None], responses.conj().T)
        diagonal = np.arange(len(EXCERPT_TIME))
        covariance[:, diagonal, diagonal] += self._noise
        precision = np.linalg.inv(covariance)  # SciPy's is faster, but not by what its import costs
        log_determinant = np.linalg.slogdet(covariance)[1].sum(dtype=float)
        weighted = (precision @ self._samples[:, :, None])[:, :, 0]
        misfit = np.vdot(self._samples, weighted).real
        self.cost = float(log_determinant + misfit + np.sum(np.abs(self._departure) ** 2))

        whitened = _product(precision, responses)
        match = weighted @ responses.conj()
        if change_pulse:
            amplitude = self._power * match
            expected = np.einsum("ntp,np->tp", whitened, self._power)
            self._move_pulse(weighted.T @ amplitude.conj() - expected, amplitude, precision)
        # MacKay's update: a power grows where the data match better than the model expects.
        expected = np.einsum("ntp,tp->np", whitened, responses.conj()).real
        power = self._power * np.abs(match) ** 2 / np.maximum(expected, 1e-9)
        power[:, 1:-1] += smoothing * np.diff(power, 2)
        self._power = np.clip(power, self._least_power, 4)

    def _move_pulse(
        self, by_response: Complexes, amplitude: Complexes, precision: Complexes
    ) -> None:
        """A damped Gauss-Newton step, given the gradient by each entry of `_responses`."""
        shapes, path = _shapes(), _indices(PULSE_TIME, PATH_TIME)
        gradient = np.take_along_axis(_padded(by_response), path, axis=1).sum(axis=0)
        effects = _product(_padded(amplitude)[:, path], shapes)
        columns = shapes.shape[1]
        curvature = effects.reshape(-1, columns).conj().T @ (precision @ effects).reshape(
            -1, columns
        )
        step = np.linalg.solve(curvature + np.eye(columns), shapes.T @ gradient - self._departure)
        self._velocity = MOMENTUM * self._velocity + STEP * step
        length = np.linalg.norm(shapes @ self._velocity) / np.linalg.norm(self.pulse)
        self._velocity /= max(float(length) / LONGEST_STEP, 1)
        self._departure = self._departure + self._velocity

    def _responses(self) -> Complexes:
        """By sample and path: what a path of amplitude 1 adds."""
        pulse = _padded(self.pulse.astype(np.complex64))
        return np.asarray(pulse[_indices(PATH_TIME, PULSE_TIME)])


def _indices(times: Floats, grid: Floats) -> np.ndarray:
    """Where on `grid` each excerpt time less each of `times` lies; -1 if nowhere."""
    index = np.rint(4 * (EXCERPT_TIME[:, None] - times - grid[0])).astype(int)
    return np.where((index >= 0) & (index < len(grid)), index, -1)


def _padded(values: Complexes) -> Complexes:
    """With a last column of zeros, for the index -1."""
    return np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)


def _product(stack: Complexes, matrix: Complexes) -> Complexes:
    """`stack @ matrix` as one large product, which is faster."""
    return np.asarray(stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:2], -1)


@lru_cache(maxsize=1)
def _shapes() -> Complexes:
    """Columns that, with independent weights of variance 1, give the prior's departures."""
    frequency = np.linspace(-1, 1, 65)
    waves = np.exp(2j * np.pi * np.outer(PULSE_TIME, frequency)) * raised_cosine(frequency / 1.1)
    envelope = FREEDOM * np.exp(np.minimum(PULSE_TIME / RISE, -PULSE_TIME / DECAY))
    waves *= (envelope / np.linalg.norm(waves, axis=1))[:, None]
    variance, shapes = np.linalg.eigh((waves @ waves.conj().T).real)
    kept = variance > 1e-4 * variance[-1]
    return np.asarray(shapes[:, kept] * np.sqrt(variance[kept]), np.complex64)
