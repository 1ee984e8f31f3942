"""Events that use every field, for the tests of recordings and bags."""

from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest

from delay_ranging.channel.types import Cir, CirKind, ClockMode, Paths, Reception
from delay_ranging.tracking.types import Odometry, TruePose


def heard(index=0, observer="north", transmitter="robot", **changes):
    reception = Reception(
        observer, transmitter, index, index / 10, 17.1 + index * 1e-11, ClockMode.FREE_RUNNING, 5e8
    )
    return replace(reception, **changes)


def cir(index=0, length=32, **changes):
    taps = (np.arange(length) % 7 - index - 0.5) + 0.25j * (np.arange(length) % 5)
    return Cir(heard(index, **changes), taps.astype(np.complex64), 1e-9)


def paths(index=0, count=3, **changes):
    steps = np.arange(1.0, count + 1)
    return Paths(heard(index, **changes), steps * 1e-9, steps * 2.0**-34, 4 - steps / 2)


def everything():
    """The stored files in formats/data hold these events: never change them."""
    sound = heard(
        3, "ear", "007", clock=ClockMode.SYNCHRONOUS, bandwidth=7500, propagation_speed=343
    )
    return [
        TruePose("tag-1", 0.0, 1.0, 2.0, 1.2, 0.5),
        Odometry("tag-1", 0.0, 0.25, -0.5, -3.0),
        cir(0, transmitter="tag-1", clock_wrap=17.2, sequence_wrap=256, clock_epoch=7),
        cir(2, length=48, observer="Küche", observer_moves=True, sequence=2**40),
        replace(cir(1, observer="late"), taps=np.arange(16, dtype="f4"), kind=CirKind.MAGNITUDE),
        Cir(sound, np.arange(24, dtype="f4") - 9, 6.25e-5, CirKind.REAL),
        paths(4, observer="remote", clock=ClockMode.SHARED_OFFSET),
        paths(5, count=0, observer="remote", clock=ClockMode.PER_OBSERVER),
        replace(
            paths(6, observer="remote"),
            identity=np.array([4, -1, 0]),
            noise_amplitude=0.125,
            window=6e-8,
            frames_averaged=9,
        ),
        Odometry("tag_1", 0.7, 1.0, 1.0, 3.0),
        Odometry("", 0.7, 2.0, 1.0, 0.0),
        TruePose("007", 0.7, 5.0, 6.0, 0.0, -1.0),
    ]


def assert_same(found, expected):
    """Exactly, but for a yaw, which a bag holds as a quaternion."""
    if isinstance(expected, list):
        found = list(found)
        assert len(found) == len(expected)
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other)
    elif is_dataclass(expected):
        assert type(found) is type(expected)
        for field in fields(expected):
            one, other = getattr(found, field.name), getattr(expected, field.name)
            assert_same(one, pytest.approx(other, abs=1e-15) if field.name == "yaw" else other)
    elif isinstance(expected, np.ndarray):
        assert found.dtype.kind == expected.dtype.kind
        np.testing.assert_array_equal(found, expected)
    else:
        assert found == expected
