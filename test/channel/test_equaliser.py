import numpy as np
import pytest
from synthetic_cirs import BANDWIDTH, cir_of, pulse, random_channel, strong_delays, taps_of

from delay_ranging.channel import Extractor, Pulse
from delay_ranging.errors import InputError


def ringing(time):
    return pulse(time) - 0.5 * pulse(time - 1.8) + 0.25j * pulse(time - 3.1)


def channels(count, shape):
    rng = np.random.default_rng(0)
    drawn = [random_channel(rng, count=4, spacing=10) for _ in range(count)]
    cirs = [cir_of(taps_of(rng, *each, shape=shape), str(k)) for k, each in enumerate(drawn)]
    return cirs, drawn[-1][0]


def test_ringing_passes_for_paths_until_the_pulse_is_learned():
    cirs, delays = channels(50, ringing)
    assert len(strong_delays(Extractor().extract(cirs[-1:])[0])) >= 8
    assert strong_delays(Extractor().extract(cirs)[-1]) == pytest.approx(delays, abs=0.1)


def test_a_measured_pulse_works_from_the_first_cir():
    cirs, delays = channels(1, ringing)
    measured = Pulse(37 * ringing(np.arange(-24, 40) / 4), 1 / (4 * BANDWIDTH))
    assert strong_delays(Extractor(measured).extract(cirs)[0]) == pytest.approx(delays, abs=0.03)


def test_nothing_is_learned_from_an_ideal_pulse():
    cirs, _ = channels(100, pulse)
    late, alone = Extractor().extract(cirs)[-1], Extractor().extract(cirs[-1:])[0]
    assert late.delay == pytest.approx(alone.delay, abs=1e-15)


def test_one_static_link_does_not_pass_for_a_pulse():
    rng = np.random.default_rng(1)
    cirs = [cir_of(taps_of(rng, [12, 14], [1, 0.6])) for _ in range(60)]
    assert strong_delays(Extractor().extract(cirs)[-1]) == pytest.approx([12, 14], abs=0.03)


@pytest.mark.parametrize(("taps", "period"), [([0, 0, 0], 1e-9), ([1, np.nan], 1e-9), ([1, 2], 0)])
def test_an_unusable_pulse_is_refused(taps, period):
    with pytest.raises(InputError, match="pulse"):
        Pulse(np.array(taps, float), period)
