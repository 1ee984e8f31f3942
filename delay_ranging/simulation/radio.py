"""From rays to the taps that a receiver reports."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Complexes, Floats
from delay_ranging.channel.pulse import ROLL_OFF, dw1000_spectrum, raised_cosine
from delay_ranging.channel.types import SPEED_OF_LIGHT
from delay_ranging.simulation.tracing import Rays, Response

PULSES = ("raised_cosine", "dw1000")
ANTENNA_HARMONICS = np.arange(1, 5)
OVERSAMPLING = 16
MARGIN_TAPS = 32  # keeps paths just outside the window from wrapping into it


@dataclass(frozen=True)
class Antenna:
    """The amplitude pattern of a link's two antennas together."""

    dipole_exponent: float = 2.0
    """Power of the cosine of the elevation: 0 if isotropic, 2 for two vertical dipoles."""
    back_loss_db: float = 0.0
    """How much weaker the transmitter is behind than ahead."""
    ripple_db: float = 0.0
    """Depth of three further lobes around the transmitter, as a mast or a body causes."""
    irregularity_db: float = 0.0
    """Root mean square of a gain that depends on direction, in another way for each radio."""
    irregularity_length: float = 0.0
    """Metres: the same for the length that an antenna adds to a path."""

    @property
    def is_irregular(self) -> bool:
        """Whether each radio has a pattern of its own."""
        return bool(self.irregularity_db or self.irregularity_length)

    def own_response(self, name: str, seed: int, yaw: float = 0.0) -> Response:
        """That of the radio with this name, turned by `yaw` radians."""
        rng = np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace"))])
        weights = rng.normal(size=(2, len(ANTENNA_HARMONICS), 2)) @ [1, 1j] / ANTENNA_HARMONICS
        weights *= np.sqrt(2) / np.linalg.norm(weights, axis=1, keepdims=True)

        def response(azimuth: Floats) -> tuple[Floats, Floats]:
            level, length = (weights @ np.exp(1j * np.outer(ANTENNA_HARMONICS, azimuth - yaw))).real
            return 10 ** (self.irregularity_db * level / 20), self.irregularity_length * length

        return response

    def gain(self, direction: Floats, yaw: Floats) -> Floats:
        """Amplitude for rows of unit vectors, with the transmitter turned by `yaw` radians."""
        azimuth = np.arctan2(direction[:, 1], direction[:, 0]) - yaw
        loss = self.back_loss_db * (1 - np.cos(azimuth)) + self.ripple_db * np.sin(3 * azimuth)
        level = np.hypot(direction[:, 0], direction[:, 1])
        return np.asarray(level**self.dipole_exponent * 10 ** (-loss / 40))


@dataclass(frozen=True)
class Radio:
    """The signal, the antennas and the receiver."""

    bandwidth: float = 1e9
    """Hertz: the inverse pulse width."""
    sample_period: float = 0.5e-9
    """Seconds between taps."""
    taps: int = 256
    carrier: float = 6.4896e9
    """Hertz."""
    propagation_speed: float = SPEED_OF_LIGHT
    snr_db: float = 55.0
    """Peak of a free path of 1 m over the noise in one tap."""
    roll_off: float = ROLL_OFF
    ringing: Sequence[tuple[float, complex]] = ()
    """Echoes of the pulse itself: delay in pulse widths, and complex gain."""
    antenna: Antenna = Antenna()
    lead: float = 12.0
    """Pulse widths that the window starts before the first path that stands out of the noise."""
    pulse: str = "raised_cosine"
    """One of `PULSES`."""
    gain_control_db: float | None = None
    """The most that the strongest tap exceeds the noise by; stronger signals are turned down."""
    ceiling_db: float | None = None
    """The level above the noise at which taps level off."""
    false_edges: float = 0.0
    """Share of the receptions whose window opens on noise, far too early."""

    @property
    def noise_std(self) -> float:
        """Root mean square of the complex noise in one tap."""
        return float(10 ** (-self.snr_db / 20))

    def received(self, rays: Rays, yaw: Floats | None = None) -> Complexes:
        """The rays' amplitudes with antennas and carrier phase; `yaw` is radians by position."""
        turned = np.zeros(1) if yaw is None else yaw[rays.position]
        phase = -2 * np.pi * self.carrier * rays.length / self.propagation_speed
        gain = self.antenna.gain(rays.direction, turned)
        return np.asarray(rays.amplitude * gain * np.exp(1j * phase))

    def render(
        self, rays: Rays, positions: int, yaw: Floats | None = None
    ) -> tuple[Floats, Complexes]:
        """Noise-free CIRs by position: seconds from emission to tap 0, and rows of taps."""
        amplitude, delay = self.received(rays, yaw), rays.length / self.propagation_speed
        first = np.full(positions, np.inf)
        audible = np.abs(amplitude) > 2 * self.noise_std
        np.minimum.at(first, rays.position[audible], delay[audible])
        first[np.isinf(first)] = 0.0
        period = self.sample_period
        start = np.floor((first - self.lead / self.bandwidth) / period) * period

        size = self.taps + 2 * MARGIN_TAPS
        fine = ((delay - start[rays.position]) / period + MARGIN_TAPS) * OVERSAMPLING
        inside = (fine >= 0) & (fine < size * OVERSAMPLING - 1)
        cell, share = np.divmod(fine[inside], 1)
        impulses = np.zeros((positions, size * OVERSAMPLING), complex)
        for step, weight in enumerate((1 - share, share)):
            where = (rays.position[inside], cell.astype(int) + step)
            np.add.at(impulses, where, weight * amplitude[inside])
        spectrum = np.fft.fft(impulses) * self._pulse_spectrum(size * OVERSAMPLING)
        taps = np.fft.ifft(spectrum.reshape(positions, OVERSAMPLING, size).sum(axis=1))
        return start, taps[:, MARGIN_TAPS:-MARGIN_TAPS]

    def with_noise(self, taps: Complexes, rng: np.random.Generator) -> Complexes:
        """What one reception of noise-free taps gives, for one CIR or rows of them."""
        if self.gain_control_db is not None:
            most = self.noise_std * 10 ** (self.gain_control_db / 20)
            taps = taps / np.maximum(np.abs(taps).max(axis=-1, keepdims=True) / most, 1)
        if self.ceiling_db is not None:
            ceiling = self.noise_std * 10 ** (self.ceiling_db / 20)
            taps = taps / np.cbrt(1 + (np.abs(taps) / ceiling) ** 3)
        noise = rng.normal(size=(*taps.shape, 2)) @ [1, 1j] * self.noise_std / np.sqrt(2)
        phase = np.exp(2j * np.pi * rng.uniform(size=(*taps.shape[:-1], 1)))
        return np.asarray(phase * (taps + noise), np.complex64)

    def _pulse_spectrum(self, size: int) -> Complexes:
        pulses_per_tap = self.sample_period * self.bandwidth
        frequency = np.fft.fftfreq(size, pulses_per_tap / OVERSAMPLING)
        echoes = sum(gain * np.exp(-2j * np.pi * frequency * lag) for lag, gain in self.ringing)
        ideal = self.pulse == "raised_cosine"
        shape = raised_cosine(frequency, self.roll_off) if ideal else dw1000_spectrum(frequency)
        return np.asarray(shape * (1 + echoes) / pulses_per_tap)
