from dataclasses import replace

import numpy as np
import pytest
from synthetic_cirs import cir_of

from delay_ranging.channel.types import CirKind, Paths
from delay_ranging.channel.validation import validate
from delay_ranging.errors import InputError

CIR = cir_of(np.arange(16) + 0j)
PATHS = Paths(CIR.reception, np.array([1e-8]), np.array([1e-10]), np.array([2.0]))


def heard(**changes):
    return replace(CIR, reception=replace(CIR.reception, **changes))


@pytest.mark.parametrize(
    ("observation", "cause"),
    [
        (heard(observer=""), "observer's name"),
        (heard(transmitter="x" * 129), "transmitter's name"),
        (heard(stamp=np.nan), "finite"),
        (heard(clock_wrap=-1.0), "clock_wrap"),
        (heard(bandwidth=0.0), "positive"),
        (heard(bandwidth=500.0), "m/s and Hz"),
        (replace(CIR, sample_period=1.0), "in seconds"),
        (replace(CIR, taps=CIR.taps[:3]), "taps"),
        (replace(CIR, taps=CIR.taps * 0), "all zeros"),
        (replace(CIR, taps=CIR.taps * np.nan), "NaN"),
        (replace(CIR, kind=CirKind.REAL), "real CIR"),
        (replace(PATHS, identity=np.arange(2)), "equally long"),
        (replace(PATHS, delay=np.array([np.inf])), "infinite"),
        (replace(PATHS, delay=np.array([12.0])), "in seconds"),
        (replace(PATHS, delay_std=np.array([-1e-9])), "negative"),
        (replace(PATHS, noise_amplitude=np.nan), "noise_amplitude"),
    ],
)
def test_the_cause_is_named(observation, cause):
    with pytest.raises(InputError, match=cause):
        validate(observation)
