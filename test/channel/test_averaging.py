from dataclasses import replace

import numpy as np
import pytest
from synthetic_cirs import BANDWIDTH, cir_of, random_channel, strong_delays, taps_of

from delay_ranging.channel import Extractor, extractor


def frames(rng, delays, amplitudes, count, noise=0.02):
    """CIRs whose window, gain and phase change from frame to frame, with the window's shifts."""
    shifts = rng.uniform(-2, 2, count)
    gains = rng.uniform(0.5, 2, count) * np.exp(2j * np.pi * rng.uniform(size=count))
    taps = [taps_of(rng, delays + shift, amplitudes, noise) for shift in shifts]
    return [cir_of(row * gain) for row, gain in zip(taps, gains, strict=True)], shifts


def test_a_static_link_is_averaged_and_stays_aligned_with_each_frame():
    rng = np.random.default_rng(0)
    delays, amplitudes = random_channel(rng)
    cirs, shifts = frames(rng, delays, amplitudes, 40)
    found = Extractor().extract(cirs)
    assert [paths.frames_averaged for paths in found] == list(range(1, 41))
    for paths, shift in zip(found[4:], shifts[4:], strict=True):
        assert strong_delays(paths) == pytest.approx(delays + shift, abs=0.05)


@pytest.mark.parametrize("driven", [20, 21, 22])
@pytest.mark.parametrize(("step", "least"), [(1, 10), (3, 8)])
def test_averaging_resumes_soon_after_a_drive_however_frames_are_counted(driven, step, least):
    rng = np.random.default_rng(0)
    cirs = [frames(rng, *random_channel(rng), 1)[0][0] for _ in range(driven)]
    cirs += frames(rng, *random_channel(rng), 12)[0]
    cirs = [
        replace(
            cir, reception=replace(cir.reception, sequence=1 + step * number, stamp=0.1 * number)
        )
        for number, cir in enumerate(cirs)
    ]
    counts = [paths.frames_averaged for paths in Extractor().extract(cirs)]
    assert counts[:driven] == [1] * driven
    assert least <= counts[-1] <= 12


def test_averaging_finds_a_path_that_one_frame_hides():
    rng = np.random.default_rng(1)
    delays = np.array([12.0, 20.0, 45.0])
    cirs, shifts = frames(rng, delays, [1, 0.6j, 0.032], 32)

    def sees(paths, shift):
        return np.abs(paths.delay * BANDWIDTH - shift - 45).min() < 0.4

    alone = [sees(Extractor().extract([c])[0], s) for c, s in zip(cirs, shifts, strict=True)]
    assert np.mean(alone) < 0.4
    assert all(map(sees, Extractor().extract(cirs)[15:], shifts[15:]))


def test_a_moved_beacon_is_followed_at_once_though_one_path_dominates():
    rng = np.random.default_rng(2)
    amplitudes = np.array([1, 0.2, 0.2j, -0.2])
    before, after = np.array([12.0, 18, 25, 33]), np.array([12.3, 17.5, 25.9, 32.4])
    cirs, _ = frames(rng, before, amplitudes, 20, noise=0.005)
    moved = cir_of(taps_of(rng, after, amplitudes * [1, 1j, -1, 1j]))
    paths = Extractor().extract([*cirs, moved])[-1]
    assert paths.frames_averaged == 1
    assert strong_delays(paths) == pytest.approx(after, abs=0.05)


def test_a_slowly_changing_room_is_followed():
    rng = np.random.default_rng(3)
    delays = np.array([12.0, 18, 25, 33])
    cirs = [cir_of(taps_of(rng, delays, [1, 0.7, 0.6j, max(0.5 - k / 150, 0)])) for k in range(130)]
    found = Extractor().extract(cirs)
    assert found[-1].frames_averaged == 130
    assert (len(strong_delays(found[0])), len(strong_delays(found[-1]))) == (4, 3)


def test_the_links_silent_for_longest_are_forgotten(monkeypatch):
    monkeypatch.setattr(extractor, "REMEMBERED_BINS", 1000)
    rng = np.random.default_rng(4)
    channel = random_channel(rng)
    names = ["old", "kept", "x", "kept", "y", "kept", "z", "kept", "old"]
    found = Extractor().extract([cir_of(taps_of(rng, *channel), name) for name in names])
    assert [paths.frames_averaged for paths in found[-2:]] == [4, 1]
