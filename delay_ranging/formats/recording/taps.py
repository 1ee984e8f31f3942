"""Rows of a recording's `cir` array, in any order, from a stream that only goes forward."""

from __future__ import annotations

import numpy as np

from delay_ranging.arrays import Samples
from delay_ranging.formats.recording.archive import Array, ArrayStream

BLOCK_TAPS = 1 << 16
LARGEST_SOUND_TAP = 1e30


class TapBlocks:
    """Holds each row from when its block is read until it is asked for, once."""

    def __init__(self, stream: ArrayStream) -> None:
        self._stream = stream
        self._rows, self._width = stream.shape
        self._next = 0
        self._waiting: dict[int, tuple[Samples, bool]] = {}
        self._ended = False

    @property
    def corrupt(self) -> bool:
        """Whether every row was there, but the checksum shows that some are wrong."""
        return self._next == self._rows and not self._stream.intact

    def row(self, index: int) -> tuple[Samples | None, bool]:
        """The taps, None if cut off, and whether they are surely finite and not all zero."""
        while index >= self._next and not self._ended:
            block = self._read_block()
            with np.errstate(all="ignore"):
                peak = np.abs(block.view(block.real.dtype)).max(axis=1, initial=0)
                sound = ((peak > 0) & (peak < LARGEST_SOUND_TAP)).tolist()
            self._waiting.update(enumerate(zip(block, sound, strict=True), self._next))
            self._next += len(block)
            self._ended = not len(block)
        return self._waiting.pop(index, (None, False))

    def _read_block(self) -> Array:
        if self._stream.by_column:  # as MATLAB and transposed arrays are saved
            values = self._stream.take(self._rows * self._width)
            whole = len(values) == self._rows * self._width
            block = values.reshape(self._width, -1).T if whole else np.empty((0, self._width))
        else:
            values = self._stream.take(max(1, BLOCK_TAPS // self._width) * self._width)
            block = values[: len(values) - len(values) % self._width].reshape(-1, self._width)
        single = np.can_cast(block.dtype, np.complex64)
        if block.dtype.kind == "c":
            return np.ascontiguousarray(block, np.complex64 if single else np.complex128)
        return np.ascontiguousarray(block, np.float32 if single else np.float64)
