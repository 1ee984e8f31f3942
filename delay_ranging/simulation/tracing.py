"""Image-source ray tracing between one observer and many transmitter positions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from delay_ranging.arrays import Complexes, Floats, Integers
from delay_ranging.simulation.room import Panels, Room

MAX_WALL_BOUNCES = 3
MAX_FLOOR_BOUNCES = 2
SMALL_FACE = 0.7  # metres; narrower faces rarely take part in a long chain of reflections
POSITIONS_PER_BATCH = 64
DIFFUSE = -1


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


def trace(room: Room, observer: Floats, positions: Floats) -> Rays:
    """Find all paths from `positions` (rows of x, y, z) to `observer` (x, y, z), in metres."""
    observer, positions = np.asarray(observer, float), np.asarray(positions, float)
    chains = list(_image_chains(room, complex(*observer[:2])))
    parts = []
    for first in range(0, len(positions), POSITIONS_PER_BATCH):
        batch = positions[first : first + POSITIONS_PER_BATCH]
        parts += [_specular(room, observer, batch, first, *chain) for chain in chains]
        parts.append(_scattered(room, observer, batch, first))
    return Rays(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Rays)))


def _image_chains(room: Room, observer: complex) -> Iterator[tuple[Integers, Complexes]]:
    """For each number of bounces: the faces hit, from the observer on, and its mirror images."""
    panels = room.panels
    small = (np.abs(panels.edge) < SMALL_FACE) & (panels.owner >= 0)
    faces = np.zeros((1, 0), int)
    images = np.array([[observer]])
    yield faces, images
    for order in range(1, min(room.bounces, MAX_WALL_BOUNCES) + 1):
        parent, face = np.indices((len(faces), len(panels.edge))).reshape(2, -1)
        faces = np.c_[faces[parent], face]
        keep = np.ones(len(faces), bool)
        if order > 1:
            obstacles = (panels.owner[faces] >= 0).sum(axis=1)
            most = np.where(small[faces].any(axis=1), 1, 2) - (order - 2)
            keep = (faces[:, -1] != faces[:, -2]) & (obstacles <= most)
        faces, parent, face = faces[keep], parent[keep], face[keep]
        start, edge = panels.start[face], panels.edge[face]
        images = np.c_[images[parent], start + ((images[parent, -1] - start) / edge).conj() * edge]
        yield faces, images


def _specular(
    room: Room, observer: Floats, positions: Floats, first: int, faces: Integers, images: Complexes
) -> Rays:
    panels, order = room.panels, faces.shape[1]
    position, chain, corners = _unfold(panels, positions, faces, images)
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

    code = (faces[chain] + 1) @ (len(panels.edge) + 1) ** np.arange(order)
    path, column = np.nonzero(np.abs(amplitude) > 1e-6)
    heading = np.exp(1j * np.angle(legs[path, 0])) * ground[path, 0]
    return Rays(
        first + position[path],
        length[path, column],
        amplitude[path, column],
        (code[path] * (2 * MAX_FLOOR_BOUNCES + 1) + level[column] + MAX_FLOOR_BOUNCES) % 2**31,
        np.c_[heading.real, heading.imag, rise[path, column]] / length[path, column, None],
    )


def _unfold(
    panels: Panels, positions: Floats, faces: Integers, images: Complexes
) -> tuple[Integers, Integers, Complexes]:
    """Keep the position and chain pairs whose reflections fall on their faces, with the corners."""
    position, chain = np.indices((len(positions), len(faces))).reshape(2, -1)
    corners = (positions[:, 0] + 1j * positions[:, 1])[position, None]
    for bounce in reversed(range(faces.shape[1])):
        face = faces[chain, bounce]
        here = (corners[:, -1] - panels.start[face]) / panels.edge[face]
        there = (
            (images[:, bounce + 1] - panels.start[faces[:, bounce]]) / panels.edge[faces[:, bounce]]
        )[chain]
        with np.errstate(divide="ignore", invalid="ignore"):
            along = here.real + (there.real - here.real) * here.imag / (here.imag - there.imag)
        valid = (here.imag * there.imag < 0) & (along >= 0) & (along <= 1)
        position, chain, face = position[valid], chain[valid], face[valid]
        corners = np.c_[corners[valid], panels.start[face] + along[valid] * panels.edge[face]]
    return position, chain, np.c_[corners, images[chain, 0]]


def _scattered(room: Room, observer: Floats, positions: Floats, first: int) -> Rays:
    points, strength = room.scattering_points
    ends = np.r_[observer[None], positions]
    leg = points - ends[:, None]
    start = np.repeat(ends, len(points), axis=0)
    flat = leg.reshape(-1, 3)
    panels = room.panels
    hit, face, share = _crossings(panels, start[:, :2] @ [1, 1j], flat[:, :2] @ [1, 1j])
    below = start[hit, 2] + share * flat[hit, 2] <= panels.height[face]
    passing = np.ones(len(flat))
    np.multiply.at(passing, hit[below], panels.transmission[face[below]])
    span = np.maximum(np.linalg.norm(leg, axis=2), 1e-3)
    gain = passing.reshape(span.shape) / np.maximum(span, 1.0)
    amplitude = strength * gain[0] * gain[1:]
    position, point = np.nonzero(np.abs(amplitude) > 1e-6)
    return Rays(
        first + position,
        span[0, point] + span[position + 1, point],
        amplitude[position, point],
        np.full(len(point), DIFFUSE),
        leg[position + 1, point] / span[position + 1, point, None],
    )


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
