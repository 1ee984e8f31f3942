"""Refusal of CIRs that parse well but cannot be what the radio received."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Samples
from delay_ranging.channel.validation import MIN_TAPS
from delay_ranging.limits import MAX_TAPS
from delay_ranging.radio.records import Drop, DroppedError

_REGISTER_BITS = (16, 18, 24, 32)
_REMEMBERED = 64
_GAP_TAPS = 8
_NOISE_FLOOR = 8.0  # accumulator counts; a receiver's noise is some tens at least


class Screen:
    """Checks the CIRs of one observer, in the order received."""

    def __init__(self) -> None:
        self._recent: dict[complex, tuple[int, Samples]] = {}

    def check(self, taps: Samples, step: int = 1) -> None:
        """Raise `DroppedError` for an empty, unsigned, misaligned, padded or repeated CIR.

        The taps were rounded to multiples of `step`.
        """
        if len(taps) < MIN_TAPS:
            raise DroppedError(Drop.TOO_SHORT)
        if len(taps) > MAX_TAPS:
            raise DroppedError(Drop.TOO_LONG)
        if not taps.any():
            raise DroppedError(Drop.ALL_ZERO)
        if _looks_unsigned(taps):
            raise DroppedError(Drop.UNSIGNED)
        if _looks_misaligned(taps):
            raise DroppedError(Drop.MISALIGNED)
        if _has_gap(taps, step):
            raise DroppedError(Drop.TRUNCATED)
        if self._repeats(taps):
            raise DroppedError(Drop.FROZEN)

    def _repeats(self, taps: Samples) -> bool:
        """Compare at the strongest tap, since the window moves over a stale accumulator too."""
        peak = int(np.abs(taps).argmax())
        key = complex(taps[peak])
        earlier_peak, earlier = self._recent.pop(key, (0, taps[:0]))
        self._recent[key] = (peak, taps)
        if len(self._recent) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        ours, theirs = taps[max(peak - earlier_peak, 0) :], earlier[max(earlier_peak - peak, 0) :]
        shared = min(len(ours), len(theirs))
        return 2 * shared > len(taps) and np.array_equal(ours[:shared], theirs[:shared])


def _looks_unsigned(taps: Samples) -> bool:
    """Noise is negative half the time; read as unsigned, it lands just below a power of two."""
    if taps.dtype.kind != "c":
        return bool(np.mean(taps > 0.75 * 2**16) > 0.5)
    return any(
        part.min() >= 0 and 0.75 * 2**bits < part.max() <= 2**bits
        for part in (taps.real, taps.imag)
        for bits in _REGISTER_BITS
    )


def _looks_misaligned(taps: Samples) -> bool:
    """Read one byte off, large parts end in the high byte of a small one: near 0x00 or 0xFF."""
    if taps.dtype.kind != "c":
        return False
    parts = np.concatenate([taps.real, taps.imag])
    low_bytes = parts[np.abs(parts) >= 256] % 256
    negative = np.count_nonzero(low_bytes >= 252)
    near_zero = negative + np.count_nonzero(low_bytes < 4)
    # By chance 3 % end so. Taps that were only scaled by 256 all end in 0.
    return bool(2 * near_zero > len(parts) and 10 * negative > len(parts))


def _has_gap(taps: Samples, step: int) -> bool:
    """Whether noise stops dead for a run of taps, as where a short read was padded."""
    missing = taps == 0
    if np.count_nonzero(missing) < _GAP_TAPS:
        return False
    pattern = bytes(_GAP_TAPS) + bytes([1]) * _GAP_TAPS
    start = missing.tobytes().find(pattern)
    end = start + _GAP_TAPS
    return start >= 0 and bool(np.abs(taps[end - 3 : end]).mean() > _NOISE_FLOOR * step)
