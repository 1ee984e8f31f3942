"""From rays to extracted paths, through all the kinds of receiver that the model must serve.

Lengths are metres. Sound is treated as a radio with a short pulse and a low carrier.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from clutter import complex_noise
from scipy.signal import butter, freqs

from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.equaliser import measured_equaliser
from delay_ranging.channel.fitting import MOST_PATHS, Fit, fit_paths
from delay_ranging.channel.pulse import ROLL_OFF, Pulse, raised_cosine
from delay_ranging.channel.types import SPEED_OF_LIGHT, CirKind
from delay_ranging.simulation.radio import Antenna, Radio
from delay_ranging.simulation.tracing import DIFFUSE, Rays

PULSES_PER_TAP = 0.5
FLAT_BAND = 1.6  # bandwidths; an ideal pulse this wide leaves the shape to the board's filter


@dataclass(frozen=True, eq=False)
class Board:
    """A radio chip's analogue filter, gain control and compression."""

    response: np.ndarray
    """By bin of a transform of twice the taps, for a peak of 1 at tap 0."""
    learned: np.ndarray | None
    """What the extractor takes that to be; None while it still expects the ideal pulse."""
    best_snr: float
    """Of amplitude, to which gain control holds the strongest path."""
    ceiling: float
    """Times the noise at which taps level off, as far as the extractor does not undo it."""


@dataclass(frozen=True, eq=False)
class Receiver:
    """All between the rays and the paths."""

    radio: Radio
    kind: CirKind = CirKind.COMPLEX
    board: Board | None = None
    filtered_noise: bool = False
    """Whether the noise has passed the receiver's filter, and so lies in the band."""

    @property
    def pulse(self) -> float:
        """The length of the pulse."""
        return SPEED_OF_LIGHT / self.radio.bandwidth

    def extract(
        self, rng: np.random.Generator, rays: Rays, yaw: np.ndarray, frames: np.ndarray
    ) -> tuple[np.ndarray, list[Fit]]:
        """By position: the length at tap 0, and the paths after averaging that many `frames`."""
        radio, board = self.radio, self.board
        if board:
            wide = FLAT_BAND * radio.bandwidth
            radio = replace(radio, bandwidth=wide, roll_off=0.2, lead=FLAT_BAND * radio.lead)
        start, taps = radio.render(rays, len(yaw), yaw)
        noise = np.full((len(taps), 1), radio.noise_std)
        if board:
            taps = np.fft.ifft(np.fft.fft(taps, 2 * radio.taps) * board.response)[:, : radio.taps]
            noise = np.maximum(noise, np.abs(taps).max(axis=1, keepdims=True) / board.best_snr)
            taps /= np.sqrt(1 + np.abs(taps / (board.ceiling * noise)) ** 2)

        # Part of a real receiver's noise is the same in every frame.
        averaged = frames if rng.uniform() < 0.7 else np.minimum(frames, 2)
        taps = taps + noise * self._unit_noise(rng, len(taps)) / np.sqrt(averaged)[:, None]
        spectra, power = self._band.spectra(
            np.abs(taps) if self.kind is CirKind.MAGNITUDE else taps
        )
        trusted = np.minimum(frames, 4)
        fits = fit_paths(self._band, spectra, power * averaged / trusted, self._equaliser)
        return start * SPEED_OF_LIGHT, [
            replace(fit, noise_amplitude=fit.noise_amplitude * np.sqrt(count))
            for fit, count in zip(fits, trusted, strict=True)
        ]

    def _unit_noise(self, rng: np.random.Generator, rows: int) -> np.ndarray:
        white = complex_noise(rng, rows, self.radio.taps)
        if not self.filtered_noise:
            return white
        shape = raised_cosine(np.fft.fftfreq(self.radio.taps, PULSES_PER_TAP)) + 0.01
        return np.fft.ifft(np.fft.fft(white) * np.sqrt(shape / shape.mean()))

    @cached_property
    def _band(self) -> Baseband:
        return _band(self.radio.taps, self.kind)

    @cached_property
    def _equaliser(self) -> np.ndarray:
        if not self.board or self.board.learned is None or self.kind is CirKind.MAGNITUDE:
            return np.ones(len(self._band.bins))
        period = self.radio.sample_period
        pulse = Pulse(np.fft.fftshift(np.fft.ifft(self.board.learned)), period)
        return measured_equaliser(self._band, pulse, period)


@cache
def _band(taps: int, kind: CirKind) -> Baseband:
    """One object for each format, since the extractor's tables are kept by object."""
    return Baseband(taps, PULSES_PER_TAP, kind)


def random_radio(rng: np.random.Generator, tidy: bool) -> Receiver:
    """A sounder with a nearly ideal pulse, or a chip like the DW1000."""
    other = np.exp(rng.uniform(np.log(0.15), np.log(0.9)))
    shares = [0.36, 0.24, 0.34, 0.06] if tidy else [0.27, 0.08, 0.54, 0.11]
    choice = rng.choice(4, p=shares)
    pulse, chip = (0.3, 0.6, 0.6, other)[choice], choice == 2
    short = rng.uniform() < (0.65 if chip else 0.06)
    window = rng.triangular(14, 19, 26) if short else rng.uniform(32, 46 if tidy else 60)
    bandwidth = SPEED_OF_LIGHT / pulse
    radio = Radio(
        bandwidth=bandwidth,
        sample_period=PULSES_PER_TAP / bandwidth,
        taps=8 * round(window / pulse / PULSES_PER_TAP / 8),
        carrier=max(rng.uniform(3.5e9, 8e9), 2 * bandwidth),
        snr_db=rng.triangular(43, 55, 70),
        roll_off=ROLL_OFF if rng.uniform() < 0.7 else rng.uniform(0.3, 0.9),
        ringing=random_ringing(rng, 3, 4, 0.4) if not chip and rng.uniform() < 0.15 else (),
        antenna=Antenna(rng.uniform(1.5, 2.5) if rng.uniform() < 0.8 else rng.uniform(0, 1.5)),
        lead=rng.uniform(3, 6) if chip and short else rng.uniform(5, 13 if tidy else 25),
    )
    if window / pulse < radio.lead + 16:
        radio = replace(radio, lead=4.0)
    kind = CirKind.MAGNITUDE if rng.uniform() < 0.045 else CirKind.COMPLEX
    board = _random_board(rng, radio.taps, tidy) if chip else None
    return Receiver(radio, kind, board, filtered_noise=rng.uniform() < (0.15 if tidy else 0.7))


def random_microphone(rng: np.random.Generator) -> Receiver:
    """A loudspeaker and a microphone, whose band reaches down to nothing."""
    pulse = np.exp(rng.triangular(np.log(0.04), np.log(0.07), np.log(0.2)))
    bandwidth = SPEED_OF_LIGHT / pulse
    radio = Radio(
        bandwidth=bandwidth,
        sample_period=PULSES_PER_TAP / bandwidth,
        taps=64 * round(rng.uniform(12, 24) / pulse / PULSES_PER_TAP / 64),
        carrier=bandwidth * (1 + ROLL_OFF) / 2,
        antenna=Antenna(rng.uniform(0, 1), back_loss_db=rng.uniform(0, 20) * rng.integers(2)),
        lead=rng.uniform(0.3, 1.5) / pulse,
    )
    return Receiver(radio)


def random_ringing(
    rng: np.random.Generator, echoes: int, span: float, gain: float
) -> list[tuple[float, complex]]:
    """Echoes of the pulse within `span` pulse widths, the first of about `gain`."""
    lags = np.sort(rng.uniform(0.5, span, echoes))
    gains = gain * rng.uniform(0.3, 1, echoes) * np.exp(-(lags - lags[0]) / (0.6 * span))
    return list(zip(lags, gains * np.exp(2j * np.pi * rng.uniform(size=echoes)), strict=True))


def _random_board(rng: np.random.Generator, taps: int, tidy: bool) -> Board:
    frequency = np.fft.fftfreq(2 * taps, PULSES_PER_TAP)

    def with_echoes(response: np.ndarray, echoes: list[tuple[float, complex]]) -> np.ndarray:
        return response * (1 + sum(g * np.exp(-2j * np.pi * frequency * t) for t, g in echoes))

    low_pass = butter(rng.integers(5, 12), rng.uniform(0.43, 0.6), analog=True)
    response = with_echoes(freqs(*low_pass, frequency)[1], random_ringing(rng, 2, 2.5, 0.45))
    shape = np.abs(np.fft.ifft(response))
    response *= np.exp(2j * np.pi * frequency * shape.argmax() * PULSES_PER_TAP) / shape.max()
    mistake = rng.choice([0.02, 0.08, 0.3], p=[0.5, 0.45, 0.05] if tidy else [0.2, 0.4, 0.4])
    learned = with_echoes(response, random_ringing(rng, 4, 5, mistake))
    best_snr = np.exp(rng.uniform(np.log(50), np.log(200)))
    return Board(
        response * FLAT_BAND * PULSES_PER_TAP,
        learned if rng.uniform() < (0.96 if tidy else 0.85) else None,
        best_snr,
        best_snr * (rng.uniform(0.5, 2) if rng.uniform() < (0.08 if tidy else 0.4) else 6),
    )


def exact_paths(
    rng: np.random.Generator,
    rays: Rays,
    strength: np.ndarray,
    pulse: float,
    threshold: float,
    error: float,
) -> Fit:
    """One position's specular rays with small errors, as a super-resolution method gives them."""
    specular = rays.identity != DIFFUSE
    threshold = min(threshold, 0.3 * strength[specular].max(initial=0))
    found = np.flatnonzero(specular & (strength > threshold))
    found = found[np.argsort(-strength[found])[:MOST_PATHS]]
    std = error * (0.25 * threshold / strength[found] + 0.04)
    delay = rng.normal(rays.length[found] / pulse, std)
    order = np.argsort(delay)
    return Fit(delay[order], std[order], strength[found[order]], 0.0)
