import itertools
from dataclasses import replace

import numpy as np
import pytest

from delay_ranging.simulation import images
from delay_ranging.simulation.radio import Antenna, Radio
from delay_ranging.simulation.random_rooms import KINDS, random_cluster, random_room
from delay_ranging.simulation.room import METAL, Obstacle, Room
from delay_ranging.simulation.tracing import DIFFUSE, trace

BOX = [(0, 0), (8, 0), (8, 5), (0, 5)]
OBSERVER, NODE = np.array([1.1, 1.3, 1.9]), np.array([6.2, 3.4, 1.2])


def direct(room, observer=OBSERVER, node=NODE):
    """Amplitude of the straight path, relative to free space."""
    rays = trace(room, observer, [node])
    straight = np.isclose(rays.length, np.linalg.norm(node - observer))
    return np.abs(rays.amplitude * rays.length)[straight].sum()


def test_a_box_has_the_images_of_the_closed_form():
    rays = trace(Room(BOX, 3.0, bounces=2, bounce_loss_db=3, scatterers=0), OBSERVER, [NODE])
    size, expected = np.array([8, 5, 3]), []
    for cell in map(np.array, itertools.product(range(-2, 3), repeat=3)):
        if (bounces := np.abs(cell).sum()) <= 2:
            image = cell * size + np.where(cell % 2, size - OBSERVER, OBSERVER)
            length = np.linalg.norm(image - NODE)
            expected.append((length, 10 ** (-3 * bounces / 20) / length))
    found = sorted(zip(rays.length, np.abs(rays.amplitude), strict=True))
    assert np.array(found) == pytest.approx(np.array(sorted(expected)))


def test_obstacles_block_only_below_their_top():
    def screen(height):
        return Room(BOX, obstacles=[Obstacle([(4, 1), (4, 4)], height, METAL, 20)], scatterers=0)

    assert direct(screen(1.0)) == pytest.approx(1)
    assert direct(screen(2.0)) == pytest.approx(0.1)
    person = Obstacle.person(tuple((OBSERVER + NODE)[:2] / 2))
    assert direct(Room(BOX, obstacles=[person], scatterers=0)) < 0.05


def test_no_ray_cuts_the_corner_of_an_l_shaped_room():
    room = Room([(0, 0), (8, 0), (8, 2), (3, 2), (3, 6), (0, 6)], scatterers=0)
    ends = np.array([7.0, 1, 1.2]), np.array([1.0, 5, 1.2])
    assert direct(room, *ends) == 0
    assert len(trace(room, ends[0], [ends[1]]).length) > 0
    assert room.is_free(np.array([[1.0, 1], [6, 4], [0.1, 3]]), 0.2).tolist() == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_a_path_shifts_by_at_most_the_distance_and_is_reciprocal(kind):
    rng = np.random.default_rng(KINDS.index(kind))
    room, observers = random_room(rng, kind)
    a, b = random_cluster(rng, room, 2)
    rays = trace(room, observers[0], [a, b])
    of_a, of_b = (rays.select((rays.position == k) & (rays.identity != DIFFUSE)) for k in (0, 1))
    _, in_a, in_b = np.intersect1d(of_a.identity, of_b.identity, return_indices=True)
    assert len(in_a) >= 3
    assert np.abs(of_b.length[in_b] - of_a.length[in_a]).max() <= np.linalg.norm(b - a) + 1e-9
    back = trace(room, a, [observers[0]])
    assert np.sort(back.length[back.identity != DIFFUSE]) == pytest.approx(np.sort(of_a.length))


def test_the_taps_show_a_path_at_its_delay_with_its_amplitude():
    rays = trace(Room(BOX, bounces=0, scatterers=0), OBSERVER, [NODE])
    radio = Radio(sample_period=1e-10, taps=400, antenna=Antenna(dipole_exponent=0))
    (start,), (taps,) = radio.render(rays, 1)
    length = np.linalg.norm(NODE - OBSERVER)
    peak = start + np.abs(taps).argmax() * radio.sample_period
    assert peak * radio.propagation_speed == pytest.approx(length, abs=0.016)
    assert np.abs(taps).max() == pytest.approx(1 / length, rel=0.01)
    noise = radio.with_noise(np.zeros(4000, complex), np.random.default_rng(0))
    assert noise.std() == pytest.approx(10 ** (-55 / 20), rel=0.05)


def test_beams_rule_out_no_path(monkeypatch):
    rng = np.random.default_rng(0)
    room, observers = random_room(rng, "furnished")
    places = random_cluster(rng, room, 4)
    pruned = trace(room, observers[0], places)
    monkeypatch.setattr(images, "ROUNDING", np.inf)
    assert np.array_equal(trace(replace(room), observers[0], places).length, pruned.length)
