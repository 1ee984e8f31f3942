"""firmware/uwb_record.c, compiled for this computer."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

SOURCE = Path(__file__).parents[1] / "firmware" / "uwb_record.c"
STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-ffreestanding")
DW1000, DW3000 = 2, 3
UNTOUCHED = b"\xa5"


class _Record(ctypes.Structure):
    _fields_ = (
        ("uptime_ms", ctypes.c_uint32),
        ("sender", ctypes.c_uint64),
        ("sequence", ctypes.c_uint8),
        ("timestamp", ctypes.c_uint64),
        ("first_path", ctypes.c_uint16),
        ("start", ctypes.c_uint16),
        ("count", ctypes.c_uint16),
        ("chip", ctypes.c_int),
        ("taps", ctypes.c_char_p),
    )


@cache
def _function():
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "uwb_record.so")
        subprocess.run(
            ["cc", *STRICT, "-O2", "-shared", "-fPIC", SOURCE, "-o", library], check=True
        )
        function = ctypes.CDLL(str(library)).uwb_record_write
    function.argtypes = (ctypes.c_char_p, ctypes.c_size_t, ctypes.POINTER(_Record))
    function.restype = ctypes.c_size_t
    return function


def written(heard, chip=DW1000, room=5000):
    """What the writer makes of a `radio_logs.Heard`, given `room` bytes."""
    parts = np.array(heard.parts, "<i4").T.copy().view(np.uint8).reshape(-1, 4)
    record = _Record(
        round(heard.uptime * 1e3),
        heard.sender,
        heard.sequence,
        heard.timestamp,
        round(64 * heard.first_path),
        heard.start,
        len(heard.taps),
        chip,
        parts[:, :chip].tobytes(),
    )
    out = ctypes.create_string_buffer(UNTOUCHED * (room + 8))
    size = _function()(out, room, record)
    assert out.value[size:] == UNTOUCHED * (room + 8 - size)
    return out.value[:size]
