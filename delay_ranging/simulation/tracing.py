"""Image-source ray tracing between one observer and many transmitter positions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from delay_ranging.arrays import Complexes, Floats, Integers
from delay_ranging.simulation.images import Chains, image_chains
from delay_ranging.simulation.people import CHEST_HEIGHT, HEIGHT, SCATTERING, shadows
from delay_ranging.simulation.room import Panels, Room

MAX_WALL_BOUNCES = 3
MAX_FLOOR_BOUNCES = 2
POSITIONS_PER_BATCH = 64
DIFFUSE = -1

Response = Callable[[Floats], tuple[Floats, Floats]]
"""An antenna's gain and added length in metres, for azimuths in radians."""


@dataclass(frozen=True, eq=False)
class Rays:
    """Propagation paths, one array entry each, in no particular order."""

    position: Integers
    """Index of the transmitter position."""
    length: Floats
    """Metres."""
    amplitude: Complexes
    """1 for a free path of 1 m between isotropic antennas; without the carrier's phase."""
    identity: Integers
    """Names the sequence of reflections, at any position; `DIFFUSE` for scattered paths."""
    direction: Floats
    """Rows of unit vectors in which the paths leave the transmitter."""

    def select(self, which: np.ndarray) -> Rays:
        """The rays picked by a mask or by indices."""
        return Rays(*(getattr(self, field.name)[which] for field in fields(self)))

    def through(self, gain: Floats, added_length: Floats) -> Rays:
        """The rays after an antenna with this amplitude gain and these metres for each."""
        return replace(self, amplitude=self.amplitude * gain, length=self.length + added_length)


def trace(
    room: Room,
    observer: Floats,
    positions: Floats,
    people: Complexes | None = None,
    observer_antenna: Response | None = None,
) -> Rays:
    """Find all paths from `positions` (rows of x, y, z) to `observer` (x, y, z), in metres.

    `people` has a row for each position: where, as x + iy, each walking person is at that moment.
    """
    observer, positions = np.asarray(observer, float), np.asarray(positions, float)
    people = np.zeros((len(positions), 0), complex) if people is None else people
    chains = image_chains(room.panels, complex(*observer[:2]), min(room.bounces, MAX_WALL_BOUNCES))
    parts = []
    for first in range(0, len(positions), POSITIONS_PER_BATCH):
        rows = slice(first, first + POSITIONS_PER_BATCH)
        scene = (room, observer, positions[rows], people[rows])
        found = [*(_specular(*scene, chain) for chain in chains), _scattered(*scene)]
        for rays, arrival in [*found, _scattered_by_people(*scene)] if people.size else found:
            heard = rays.through(*observer_antenna(arrival)) if observer_antenna else rays
            parts.append(replace(heard, position=first + heard.position))
    return Rays(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Rays)))


def _specular(
    room: Room, observer: Floats, positions: Floats, people: Complexes, chains: Chains
) -> tuple[Rays, Floats]:
    """The rays, and the azimuths from which they reach the observer."""
    panels, faces, order = room.panels, chains.faces, chains.faces.shape[1]
    position, chain, corners = chains.unfold(panels, _plan(positions))
    legs = np.diff(corners, axis=1)
    reach = np.cumsum(np.abs(legs), axis=1)
    ground = np.maximum(reach[:, -1:], 1e-9)

    # Each path in the plan exists once for every mirror image in floor and ceiling.
    most = min(room.bounces - order, MAX_FLOOR_BOUNCES)
    level = np.arange(-most, most + 1)
    image_z = level * room.height + np.where(level % 2, room.height - observer[2], observer[2])
    rise = image_z - positions[position, 2:]
    length = np.maximum(np.hypot(ground, rise), 0.05)

    def height_at(path: Integers, travelled: Floats) -> Floats:
        z = positions[position[path], 2:] + rise[path] * travelled[:, None] / ground[path]
        return np.asarray(room.height - np.abs(z % (2 * room.height) - room.height))

    amplitude = (1 / length).astype(complex)
    for bounce in range(order):
        face = faces[chain, order - 1 - bounce]
        cosine = np.abs(np.sin(np.angle(legs[:, bounce] / panels.edge[face])))[:, None]
        amplitude *= _reflection(room, panels.permittivity[face, None], cosine * ground / length)
        amplitude *= height_at(np.arange(len(face)), reach[:, bounce]) <= panels.height[face, None]
    steepness = np.abs(rise) / length
    for material, count in (
        (room.floor_permittivity, (np.abs(level) + (level < 0)) // 2),
        (room.ceiling_permittivity, (np.abs(level) + (level > 0)) // 2),
    ):
        amplitude *= _reflection(room, np.asarray(material), steepness, parallel=True) ** count

    hit, face, share = _crossings(panels, corners[:, :-1].ravel(), legs.ravel())
    travelled = reach.ravel()[hit] - (1 - share) * np.abs(legs.ravel()[hit])
    path = hit // (order + 1)
    below = height_at(path, travelled) <= panels.height[face, None]
    np.multiply.at(amplitude, path, np.where(below, panels.transmission[face, None], 1.0))

    crowd = np.repeat(people[position], order + 1, axis=0)
    hit, share, left = shadows(crowd, corners[:, :-1].ravel(), legs.ravel())
    path = hit // (order + 1)
    below = height_at(path, reach.ravel()[hit] - (1 - share) * np.abs(legs.ravel()[hit])) <= HEIGHT
    np.multiply.at(amplitude, path, np.where(below, left[:, None], 1.0))

    code = (faces[chain] + 1) @ (len(panels.edge) + 1) ** np.arange(order)
    path, column = np.nonzero(np.abs(amplitude) > 1e-6)
    heading = np.exp(1j * np.angle(legs[path, 0])) * ground[path, 0]
    rays = Rays(
        position[path],
        length[path, column],
        amplitude[path, column],
        (code[path] * (2 * MAX_FLOOR_BOUNCES + 1) + level[column] + MAX_FLOOR_BOUNCES) % 2**31,
        np.c_[heading.real, heading.imag, rise[path, column]] / length[path, column, None],
    )
    return rays, np.angle(-legs[path, -1])


def _scattered(
    room: Room, observer: Floats, positions: Floats, people: Complexes
) -> tuple[Rays, Floats]:
    points, strength = room.scattering_points
    return _by_way_of(room, observer, positions, people, points[None], strength)


def _scattered_by_people(
    room: Room, observer: Floats, positions: Floats, people: Complexes
) -> tuple[Rays, Floats]:
    chests = np.stack([people.real, people.imag, np.full(people.shape, CHEST_HEIGHT)], axis=2)
    return _by_way_of(room, observer, positions, people, chests, np.array(SCATTERING + 0j))


def _by_way_of(
    room: Room,
    observer: Floats,
    positions: Floats,
    people: Complexes,
    points: Floats,
    strength: Complexes,
) -> tuple[Rays, Floats]:
    """Rays scattered once, at `points`: one set for all positions, or a set for each."""
    inward, inward_span, inward_gain = _legs(room.panels, observer[None, None], points, people)
    outward, span, gain = _legs(room.panels, positions[:, None], points, people)
    amplitude = strength * inward_gain * gain
    heard = np.abs(amplitude) > 1e-6
    rays = Rays(
        np.nonzero(heard)[0],
        (inward_span + span)[heard],
        amplitude[heard],
        np.full(heard.sum(), DIFFUSE),
        outward[heard] / span[heard, None],
    )
    return rays, np.broadcast_to(np.arctan2(inward[..., 1], inward[..., 0]), heard.shape)[heard]


def _legs(
    panels: Panels, ends: Floats, points: Floats, people: Complexes
) -> tuple[Floats, Floats, Floats]:
    """By position and point: the vector from an antenna, its length, and the amplitude left."""
    leg = points - ends
    span = np.maximum(np.linalg.norm(leg, axis=2), 1e-3)
    start, flat = _rows(ends, leg.shape), _rows(leg, leg.shape)
    hit, face, share = _crossings(panels, _plan(start), _plan(flat))
    below = start[hit, 2] + share * flat[hit, 2] <= panels.height[face]
    passing = np.ones(len(flat))
    np.multiply.at(passing, hit[below], panels.transmission[face[below]])
    gain = passing.reshape(span.shape) / np.maximum(span, 1.0)
    if people.size:
        shape = (len(people), *leg.shape[1:])
        start, flat = _rows(ends, shape), _rows(leg, shape)
        crowd = np.repeat(people, shape[1], axis=0)
        hit, share, left = shadows(crowd, _plan(start), _plan(flat))
        below = start[hit, 2] + share * flat[hit, 2] <= HEIGHT
        passing = np.ones(len(flat))
        np.multiply.at(passing, hit[below], left[below])
        gain = gain * passing.reshape(shape[:2])
    return leg, span, gain


def _rows(vectors: Floats, shape: tuple[int, ...]) -> Floats:
    return np.broadcast_to(vectors, shape).reshape(-1, 3)


def _plan(vectors: Floats) -> Complexes:
    return np.asarray(vectors[:, :2] @ [1, 1j], complex)


def _crossings(
    panels: Panels, start: Complexes, leg: Complexes
) -> tuple[Integers, Integers, Floats]:
    """Which legs cross which faces in the plan, and after what share of their length."""
    ends = np.r_[panels.start, panels.start + panels.edge]
    line = np.c_[-leg.imag, leg.real, -(leg.conj() * start).imag]
    side = line @ np.array([ends.real, ends.imag, np.ones(len(ends))]) > 0
    hit, face = np.nonzero(side[:, : len(panels.edge)] != side[:, len(panels.edge) :])
    across = panels.edge[face].conj()
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (across * (panels.start[face] - start[hit])).imag / (across * leg[hit]).imag
    inside = (share > 1e-6) & (share < 1 - 1e-6)
    return hit[inside], face[inside], share[inside]


def _reflection(
    room: Room, permittivity: Complexes, cosine: Floats, parallel: bool = False
) -> Complexes:
    """Fresnel's coefficient; `parallel` if the electric field lies in the plane of incidence."""
    if room.bounce_loss_db is not None:
        return np.full(cosine.shape, -(10 ** (-room.bounce_loss_db / 20)), complex)
    inside = np.sqrt(permittivity - 1 + cosine**2 + 0j)
    outside = cosine * permittivity if parallel else cosine
    return np.asarray((outside - inside) / (outside + inside))
