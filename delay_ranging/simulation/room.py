"""The geometry and materials of a room. Lengths are metres."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from delay_ranging.arrays import Complexes, Flags, Floats, Integers

Corner = tuple[float, float]

# Relative permittivities near 6.5 GHz, after ITU-R P.2040.
CONCRETE = 5.24 - 0.55j
PLASTERBOARD = 2.73 - 0.14j
WOOD = 1.99 - 0.10j
METAL = 1 - 1e7j
BODY = 35 - 12j
SCATTERER_GAP = 0.05  # metres from its face


@dataclass(frozen=True)
class Obstacle:
    """Something that stands on the floor: a screen if it has two corners, else a prism."""

    corners: Sequence[Corner]
    height: float
    permittivity: complex = WOOD
    loss_db: float = 6.0
    """Loss at each face that a ray crosses."""

    @classmethod
    def box(
        cls,
        centre: Corner,
        size: Corner,
        height: float,
        yaw: float = 0.0,
        permittivity: complex = WOOD,
        loss_db: float = 6.0,
    ) -> Obstacle:
        """A cabinet or pillar, turned by `yaw` radians."""
        half = np.array([-1, 1, 1, -1]) * size[0] / 2 + 1j * np.array([-1, -1, 1, 1]) * size[1] / 2
        corners = complex(*centre) + half * np.exp(1j * yaw)
        return cls([(c.real, c.imag) for c in corners], height, permittivity, loss_db)

    @classmethod
    def person(cls, centre: Corner, yaw: float = 0.0, height: float = 1.75) -> Obstacle:
        """A standing person."""
        return cls.box(centre, (0.3, 0.5), height, yaw, BODY, loss_db=15.0)

    def covers(self, points: Floats, margin: float = 0.0) -> Flags:
        """Whether points (rows of x, y, ...) are over it, or nearer to that than `margin`."""
        start, edge = np.array(_edges(self.corners)).T
        near, turns = _seen_from(points, start, edge, margin)
        return np.asarray(near | (np.abs(turns.sum(axis=1)) >= 0.75))


@dataclass(frozen=True, eq=False)
class Panels:
    """All vertical faces, the outer walls first. Points in the plane are complex numbers."""

    start: Complexes
    edge: Complexes
    height: Floats
    permittivity: Complexes
    transmission: Floats
    """Amplitude that passes through."""
    owner: Integers
    """Index of the obstacle, or -1 for a wall."""


@dataclass(frozen=True)
class Room:
    """A polygonal floor plan with floor, ceiling and obstacles."""

    outline: Sequence[Corner]
    height: float = 3.0
    obstacles: Sequence[Obstacle] = ()
    bounces: int = 3
    """Most reflections in a path, floor and ceiling included."""
    bounce_loss_db: float | None = None
    """A fixed loss per reflection; None for Fresnel reflection of vertically polarised waves."""
    wall_permittivity: complex | Sequence[complex] = CONCRETE
    """One value, or one for each edge of the outline."""
    floor_permittivity: complex = CONCRETE
    ceiling_permittivity: complex = PLASTERBOARD
    scatterers: int = 150
    """Fixed points on the surfaces that scatter in all directions: the diffuse multipath."""
    scattering: float = 0.3
    """Their joint strength: root of the summed cross-sections over 4 pi, in metres."""
    seed: int = 0
    """Places the scatterers."""
    original: Room | None = None
    """The room before obstacles were moved, whose scatterers stay wherever nothing changed."""

    @cached_property
    def panels(self) -> Panels:
        """The walls and the faces of the obstacles."""
        walls = _edges(self.outline)
        materials = np.broadcast_to(self.wall_permittivity, len(walls))
        rows = [(*edge, self.height, m, 0.0, -1) for edge, m in zip(walls, materials, strict=True)]
        for index, thing in enumerate(self.obstacles):
            passing = 10 ** (-thing.loss_db / 20)
            rows += [
                (*edge, thing.height, complex(thing.permittivity), passing, index)
                for edge in _edges(thing.corners)
            ]
        return Panels(*(np.array(column) for column in zip(*rows, strict=True)))

    def is_free(self, points: Floats, clearance: float = 0.0) -> Flags:
        """Whether points (rows of x, y, ...) are in the room and clear of all faces."""
        panels = self.panels
        near, turns = _seen_from(points, panels.start, panels.edge, clearance)
        winding = np.abs(turns @ (panels.owner[:, None] == np.arange(-1, len(self.obstacles))))
        return np.asarray(~near & (winding[:, 0] > 0.75) & (winding[:, 1:] < 0.75).all(axis=1))

    def places_by_faces(self, gap: float, step: float) -> tuple[Complexes, Integers]:
        """Free places `gap` metres off the faces and about `step` apart, and their faces."""
        panels = self.panels
        counts = np.ceil(np.abs(panels.edge) / step).astype(int)
        face = np.repeat(np.arange(len(counts)), counts)
        share = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
        on_face = panels.start[face] + share * panels.edge[face]
        aside = 1j * gap * panels.edge[face] / np.abs(panels.edge[face])
        places = np.r_[on_face + aside, on_face - aside]
        # In batches, since `is_free` takes memory for each point times each face.
        batches = np.array_split(np.c_[places.real, places.imag], 1 + len(places) // 1_000)
        free = np.concatenate([self.is_free(batch, 0.9 * gap) for batch in batches])
        return places[free], np.r_[face, face][free]

    @cached_property
    def scattering_points(self) -> tuple[Floats, Complexes]:
        """Positions (rows of x, y, z) and complex strengths of the scatterers."""
        points, strength = self._drawn_scatterers()
        if self.original is None:
            return points, strength
        before, now = self.original.obstacles, self.obstacles
        changed = [thing for thing in (*before, *now) if (thing in before) != (thing in now)]
        old_points, old_strength = self.original.scattering_points
        old, new = np.ones(len(old_points), bool), np.zeros(len(points), bool)
        for thing in changed:
            old &= ~thing.covers(old_points, 2 * SCATTERER_GAP)
            new |= thing.covers(points, 2 * SCATTERER_GAP)
        return np.r_[old_points[old], points[new]], np.r_[old_strength[old], strength[new]]

    def _drawn_scatterers(self) -> tuple[Floats, Complexes]:
        rng = np.random.default_rng(self.seed)
        panels, count = self.panels, self.scatterers
        area = np.abs(panels.edge) * panels.height
        face = rng.choice(len(area), count, p=area / area.sum())
        side = 1j * SCATTERER_GAP * rng.choice([-1, 1], count)
        off_face = side * panels.edge[face] / abs(panels.edge[face])
        plan = panels.start[face] + rng.uniform(size=count) * panels.edge[face] + off_face
        points = np.c_[plan.real, plan.imag, rng.uniform(size=count) * panels.height[face]]
        level = rng.uniform(size=count) < 0.25
        low, high = np.min(self.outline, axis=0), np.max(self.outline, axis=0)
        points[level, :2] = rng.uniform(low, high, (level.sum(), 2))
        points[level, 2] = rng.choice([0.02, self.height - 0.02], level.sum())
        strength = rng.normal(size=count) + 1j * rng.normal(size=count)
        free = self.is_free(points)
        return points[free], strength[free] * self.scattering / np.sqrt(2 * max(free.sum(), 1))


def scattering_for(area: float) -> float:
    """`Room.scattering` for so many square metres of floor, as rough as the default office."""
    return 0.035 * math.sqrt(area)


def _seen_from(
    points: Floats, start: Complexes, edge: Complexes, margin: float
) -> tuple[Flags, Floats]:
    """Whether any face is nearer to a point than `margin`, and the turns that each face spans."""
    to_start = start - (points[:, :1] + 1j * points[:, 1:2])
    along = np.clip((-to_start / edge).real, 0, 1)
    near = (np.abs(to_start + along * edge) < margin).any(axis=1)
    return np.asarray(near), np.angle((to_start + edge) * to_start.conj()) / (2 * np.pi)


def _edges(corners: Sequence[Corner]) -> list[tuple[complex, complex]]:
    points = [complex(*corner) for corner in corners]
    ends = points[1:] if len(points) == 2 else [*points[1:], points[0]]
    return [(start, end - start) for start, end in zip(points, ends, strict=False)]
