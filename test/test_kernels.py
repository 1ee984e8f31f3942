"""The compiled kernels give what NumPy gives."""

import os
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from floor_runs import visit

from delay_ranging import Localiser, compiled
from delay_ranging.channel.baseband import Baseband
from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.types import Cir, CirKind
from delay_ranging.formats.map_file import read_map
from delay_ranging.radio_map.arrivals import Arrivals, MapFrame
from delay_ranging.radio_map.beacon_matching import matches
from delay_ranging.radio_map.frame_paths import FramePaths
from delay_ranging.radio_map.index import MapIndex
from delay_ranging.radio_map.likelihood import likelihood_at, sightings_at
from delay_ranging.simulation import simulate
from delay_ranging.tracking.correction import correct
from delay_ranging.tracking.hypothesis import SIZE, Hypothesis

pytestmark = pytest.mark.skipif(
    not (compiled.kernels or os.environ.get("DELAY_RANGING_REQUIRE_ROS")), reason="not built"
)
MAP = read_map(Path(__file__).parent / "formats/data/map_v1.map")


@pytest.fixture
def both(monkeypatch):
    def run(work):
        assert compiled.kernels
        with monkeypatch.context() as patch:
            patch.setattr(compiled, "kernels", None)
            plain = work()
        return work(), plain

    return run


def random_arrivals(rng, lengths, timing_std=0.0):
    length = np.sort(np.r_[lengths, rng.uniform(3, 20, rng.integers(1, 6))])[:16]
    length += rng.normal(0, 0.05, len(length))
    return Arrivals(
        np.sort(length), rng.uniform(0, 0.15, len(length)), -3 * rng.random(len(length)), timing_std
    )


@pytest.mark.parametrize("kind", list(CirKind))
def test_paths(kind, both):
    rng = np.random.default_rng(0)
    cirs = [each for each in simulate(replace(visit(1), output="cir")) if isinstance(each, Cir)]
    cirs.append(replace(cirs[0], taps=rng.normal(size=(1000, 2)) @ [1, 1j]))
    if kind is not CirKind.COMPLEX:
        part = np.abs if kind is CirKind.MAGNITUDE else np.real
        cirs = [replace(each, taps=part(each.taps), kind=kind) for each in cirs]
    fast, plain = both(lambda: Extractor(MAP.pulse).extract(cirs))
    assert sum(len(each.delay) for each in plain) > 3 * len(cirs)
    for one, other in zip(fast, plain, strict=True):
        for column in ("delay", "delay_std", "amplitude"):
            np.testing.assert_allclose(getattr(one, column), getattr(other, column), rtol=1e-6)


def test_beacon_matches(both):
    rng = np.random.default_rng(0)
    lengths = [rng.uniform(3, 20, rng.integers(0, 16)) for _ in range(200)]
    pairs = [(random_arrivals(rng, each), random_arrivals(rng, each + 1)) for each in lengths]
    fast, plain = both(lambda: [each for pair in pairs for each in matches(*pair)])
    assert len(plain) > 100
    np.testing.assert_allclose(fast, plain, rtol=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_likelihood_and_sightings(seed, both):
    rng, index = np.random.default_rng(seed), MapIndex(MAP)
    place = rng.choice(MAP.stops.position)[:2] + rng.normal(0, 0.5, 2)
    near = index.at(place)
    lengths = np.linalg.norm(near.echoes.position - (*place, 0), axis=1)
    heard = rng.random(len(lengths)) < near.echoes.weight
    arrivals = {
        name: random_arrivals(
            rng, lengths[heard & (near.echoes.observer == column)], rng.choice([0.05, 0.2, np.inf])
        )
        for column, name in enumerate(MAP.observers[: 1 + seed % 4])
    }
    paths, offsets = FramePaths(index, MapFrame("", 0.0, arrivals)), rng.normal(0, 0.3, (20, 2))
    fast, plain = both(lambda: likelihood_at(paths, place, offsets, seed % 2 * 0.1))
    assert np.ptp(plain) > 0.01
    np.testing.assert_allclose(fast, plain, atol=1e-8)
    for one, other in zip(*both(lambda: sightings_at(paths, near, place)), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-8)


@pytest.mark.parametrize("seed", range(24))
def test_correction(seed, both):
    """With likelihoods from far sharper than the grid to far wider, in the plane and in space."""
    rng, dimensions = np.random.default_rng(seed), 2 + seed % 2
    root, peak = rng.normal(0, 0.05, (SIZE, SIZE)), rng.normal(0, 0.1, 3)
    prior = Hypothesis(rng.normal(0, 0.1, SIZE), root @ root.T)
    width, scale = 0.02 * 2 ** (seed % 6), rng.normal(0, 0.05, (3, 6))
    sensor = SimpleNamespace(
        most_cells=4,
        log_likelihood=lambda points, spacing: (
            -((points - peak) ** 2).sum(axis=1) / (width**2 + spacing**2 / 16) / 2
        ),
    )
    (fast, fit), (plain, plain_fit) = both(lambda: correct(prior, sensor, 0.7, scale, dimensions))
    assert plain.covariance.trace() < prior.covariance.trace()
    assert fit == pytest.approx(plain_fit, abs=1e-8)
    np.testing.assert_allclose(fast.mean, plain.mean, atol=1e-9)
    np.testing.assert_allclose(fast.covariance, plain.covariance, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_noise(seed, both):
    """Of windows that are padded, filtered, or end before their echoes do."""
    rng, count = np.random.default_rng(seed), (8, 33, 64, 256)[seed % 4]
    taps = rng.normal(size=(4, count, 2)) @ [1, 1j]
    taps[0, count // 2 :], taps[1] = 0, taps[1] + np.roll(taps[1], 1)
    taps[2, 5:] *= 30
    band = Baseband(count, (0.25, 0.5, 1.0)[seed % 3], CirKind.COMPLEX)
    np.testing.assert_allclose(*both(lambda: band.spectra(taps)[1]), rtol=1e-9)


def test_poses(both):
    scenario = replace(visit(6), output="cir")
    events = list(simulate(scenario))

    def positions():
        localiser = Localiser(scenario.site, radio_map=MAP)
        return [pose.position for event in events for pose in localiser.push(event)]

    fast, plain = both(positions)
    assert len(plain) > 40
    np.testing.assert_allclose(fast, plain, atol=1e-5)


def test_arrays_of_the_wrong_size_or_type_are_refused():
    constants, paths = np.zeros(7), np.ones((3, 2))
    with pytest.raises(ValueError, match="sizes"):
        compiled.kernels.beacon_shifts(constants, paths, paths, np.zeros(3))
    with pytest.raises(TypeError, match="argument 1"):
        compiled.kernels.beacon_shifts(constants, paths.astype(int), paths, np.zeros(99))
