import numpy as np
import pytest
from synthetic_cirs import BANDWIDTH, cir_of, random_channel, strong_delays, taps_of

from delay_ranging.channel import Extractor
from delay_ranging.channel.types import CirKind
from delay_ranging.channel.validation import validate
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.random_rooms import KINDS, random_cluster, random_room
from delay_ranging.simulation.tracing import DIFFUSE, trace


def extract(cir):
    return Extractor().extract([cir])[0]


@pytest.mark.parametrize("per_pulse", [1.7, 2.0, 3.3, 16.0])
@pytest.mark.parametrize("seed", range(3))
def test_delays_are_finer_than_a_tap_at_any_sample_period(seed, per_pulse):
    rng = np.random.default_rng(seed)
    delays, amplitudes = random_channel(rng)
    paths = extract(
        cir_of(taps_of(rng, delays, amplitudes, per_pulse=per_pulse), per_pulse=per_pulse)
    )
    assert strong_delays(paths) == pytest.approx(delays, abs=0.02)
    assert paths.amplitude[paths.amplitude > 0.15] == pytest.approx(np.abs(amplitudes), rel=0.04)


def test_paths_under_one_peak_are_resolved():
    taps = taps_of(np.random.default_rng(0), [20.0, 20.9], [1.0, 0.5j])
    assert np.count_nonzero(np.diff(np.sign(np.diff(np.abs(taps[38:45]))))) == 1
    assert strong_delays(extract(cir_of(taps))) == pytest.approx([20.0, 20.9], abs=0.1)


def test_delay_errors_are_not_understated_in_noise():
    rng = np.random.default_rng(1)
    scores = []
    for _ in range(30):
        delays, amplitudes = random_channel(rng)
        paths = extract(cir_of(taps_of(rng, delays, amplitudes, noise=0.03)))
        errors = paths.delay[:, None] - delays / BANDWIDTH
        nearest = np.abs(errors).argmin(axis=0)
        scores += list(errors[nearest, range(5)] / paths.delay_std[nearest])
    assert 0.3 < np.std(scores) < 1


def test_nine_in_ten_delays_lie_within_their_errors_in_rooms():
    rng, radio, scores = np.random.default_rng(1), Radio(), []
    for kind in KINDS:
        room, observers = random_room(rng, kind)
        rays = trace(room, observers[0], random_cluster(rng, room, 8))
        for position, (start, taps) in enumerate(zip(*radio.render(rays, 8), strict=True)):
            paths = extract(cir_of(radio.with_noise(taps, rng), bandwidth=radio.bandwidth))
            true = rays.select((rays.position == position) & (rays.identity != DIFFUSE))
            errors = paths.delay[:, None] + start - true.length / radio.propagation_speed
            share = np.abs(radio.received(true)) * np.exp(-2 * (errors * radio.bandwidth) ** 2)
            error = errors[range(len(errors)), share.argmax(axis=1)]
            scores += list((error / paths.delay_std)[share.max(axis=1) > 0.4 * paths.amplitude])
    assert len(scores) > 200
    assert 0.82 <= np.mean(np.abs(scores) < 1.645) <= 0.97


def test_noise_is_estimated_and_seldom_taken_for_paths():
    rng = np.random.default_rng(2)
    found = [extract(cir_of(taps_of(rng, [20.0], [1.0], noise=0.02))) for _ in range(40)]
    assert np.mean([paths.noise_amplitude for paths in found]) == pytest.approx(0.02, rel=0.25)
    assert np.mean([len(paths.delay) - 1 for paths in found]) < 1


def test_magnitudes_alone_give_the_delays():
    rng = np.random.default_rng(3)
    delays, amplitudes = random_channel(rng)
    cir = cir_of(np.abs(taps_of(rng, delays, amplitudes)), kind=CirKind.MAGNITUDE)
    assert strong_delays(extract(cir)) == pytest.approx(delays, abs=0.06)


def test_real_samples_of_sound_give_the_delays():
    rng = np.random.default_rng(4)
    delays, amplitudes = random_channel(rng, spacing=12)

    def click(time):
        return np.sinc(0.9 * time) * np.exp(
            1j * np.pi * time - (time / 5) ** 2
        )  # spans 0 to one bandwidth

    taps = taps_of(rng, delays, amplitudes, per_pulse=2.2, pulses=100, shape=click).real
    paths = extract(cir_of(taps, "a", CirKind.REAL, 2.2, 7500.0, propagation_speed=343.0))
    strongest = np.sort(np.argsort(-paths.amplitude)[:5])
    assert paths.delay[strongest] * 7500 == pytest.approx(delays, abs=0.2)


def test_a_clipped_peak_keeps_its_delay_and_height():
    taps = taps_of(np.random.default_rng(5), [20.2, 30.0], [np.exp(0.7j), 0.3])
    clipped = np.clip(taps.real, -0.4, 0.4) + 1j * np.clip(taps.imag, -0.4, 0.4)
    paths = extract(cir_of(clipped))
    assert strong_delays(paths) == pytest.approx([20.2, 30.0], abs=0.03)
    assert paths.amplitude.max() == pytest.approx(1.0, rel=0.1)


@pytest.mark.parametrize("gain", [1e-200, 1j, 1e200])
def test_gain_and_phase_change_nothing(gain):
    rng = np.random.default_rng(6)
    taps = taps_of(rng, *random_channel(rng))
    plain, scaled = extract(cir_of(taps)), extract(cir_of(taps * gain))
    assert scaled.delay == pytest.approx(plain.delay, abs=1e-15)
    assert scaled.amplitude / abs(gain) == pytest.approx(plain.amplitude)


def test_batches_give_the_same_paths_as_single_cirs():
    rng = np.random.default_rng(7)
    cirs = [
        cir_of(taps_of(rng, *random_channel(rng), pulses=64 + k // 3), str(k)) for k in range(7)
    ]
    for together, cir in zip(Extractor().extract(cirs), cirs, strict=True):
        assert together.reception is cir.reception
        assert together.delay == pytest.approx(extract(cir).delay, abs=1e-15)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", CirKind)
def test_any_valid_cir_gives_valid_paths(kind):
    rng = np.random.default_rng(8)
    extractor = Extractor()
    for _ in range(60):
        size, per_pulse = rng.choice([8, 9, 16, 100, 1016]), rng.choice([0.5, 1, 2, 7.3, 255])
        shapes = (np.ones(size), np.eye(size)[rng.integers(size)], rng.normal(size=size) ** 5)
        taps = shapes[rng.integers(3)] * (1 + 1j if kind is CirKind.COMPLEX else 1)
        cir = cir_of(np.abs(taps) if kind is CirKind.MAGNITUDE else taps, "a", kind, per_pulse)
        validate(cir)
        for paths in extractor.extract([cir, cir]):
            validate(paths)
            assert np.all(np.diff(paths.delay) >= 0)


def test_echoes_that_outlast_a_short_window_are_not_taken_for_noise():
    rng = np.random.default_rng(9)
    delays = np.linspace(4.5, 33, 60)
    found = []
    for _ in range(20):
        amplitudes = rng.normal(size=(60, 2)) @ [0.1, 0.1j] * np.exp(-delays / 20)
        found.append(extract(cir_of(taps_of(rng, delays, amplitudes, noise=0.01, pulses=32))))
    assert 0.007 < np.median([paths.noise_amplitude for paths in found]) < 0.014


def test_noise_that_lies_all_in_the_band_is_seldom_taken_for_paths():
    rng = np.random.default_rng(10)
    delays = np.r_[40.0, np.arange(-4, 68, 0.25)]
    extra = []
    for _ in range(30):
        amplitudes = np.r_[1, rng.normal(size=(len(delays) - 1, 2)) @ [0.01, 0.01j]]
        extra.append(len(extract(cir_of(taps_of(rng, delays, amplitudes, noise=0))).delay) - 1)
    assert np.mean(extra) < 1.2


def test_a_long_lead_in_of_noise_gives_no_first_arrival():
    rng = np.random.default_rng(11)
    cirs = [cir_of(taps_of(rng, [200.0], [1.0], noise=0.1, pulses=256)) for _ in range(30)]
    assert sum(extract(cir).delay[0] * BANDWIDTH < 197 for cir in cirs) <= 1
