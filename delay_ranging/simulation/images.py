"""An observer's mirror images in the vertical faces. Points in the plan are complex metres."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from delay_ranging.arrays import Complexes, Flags, Floats, Integers
from delay_ranging.simulation.room import Panels

SMALL_FACE = 0.7  # metres; narrower faces rarely take part in a long chain of reflections
ROUNDING = 1e-6  # square metres by which a point may miss a beam and still be tried
REMEMBERED_OBSERVERS = 128
PAIRS_PER_BATCH = 500_000  # of a chain and a face or point, to bound the memory


@dataclass(frozen=True, eq=False)
class Chains:
    """The sequences of equally many reflections that a ray from the observer might take."""

    faces: Integers
    """A row for each chain: the faces hit, from the observer on."""
    images: Complexes
    """The observer, and its image after each of them."""
    beams: Floats
    """By side and chain, the (a, b, c) of three half-planes a x + b y + c >= 0: where the last
    image shines through the last face."""

    def lit(self, *ends: Complexes) -> tuple[Integers, Integers]:
        """Indices of the chains, and of the points or segments that their beams may reach."""
        points = [np.array([end.real, end.imag, np.ones(len(end))]) for end in ends]
        size = max(PAIRS_PER_BATCH // len(ends[0]), 1)
        found = []
        for first in range(0, len(self.faces) + 1, size):
            beams = self.beams[:, first : first + size]
            within = np.logical_or.reduce([beams @ each >= -ROUNDING for each in points])
            found.append(np.argwhere(within.all(axis=0)) + np.array([first, 0]))
        chain, target = np.concatenate(found).T
        return chain, target

    def unfold(self, panels: Panels, places: Complexes) -> tuple[Integers, Integers, Complexes]:
        """The places and chains whose reflections fall on their faces, and the paths' corners."""
        chain, place = self.lit(places)
        order = np.argsort(place, kind="stable")
        chain, place = chain[order], place[order]
        corners = places[place, None]
        for bounce in reversed(range(self.faces.shape[1])):
            face = self.faces[chain, bounce]
            here = (corners[:, -1] - panels.start[face]) / panels.edge[face]
            there = (self.images[chain, bounce + 1] - panels.start[face]) / panels.edge[face]
            with np.errstate(divide="ignore", invalid="ignore"):
                along = here.real + (there.real - here.real) * here.imag / (here.imag - there.imag)
            valid = (here.imag * there.imag < 0) & (along >= 0) & (along <= 1)
            place, chain, face = place[valid], chain[valid], face[valid]
            corners = np.c_[corners[valid], panels.start[face] + along[valid] * panels.edge[face]]
        return place, chain, np.c_[corners, self.images[chain, 0]]


@lru_cache(REMEMBERED_OBSERVERS)
def image_chains(panels: Panels, observer: complex, bounces: int) -> list[Chains]:
    """The chains of no reflection, of one, and so on up to `bounces`."""
    small = (np.abs(panels.edge) < SMALL_FACE) & (panels.owner >= 0)
    found = [Chains(np.zeros((1, 0), int), np.array([[observer]]), np.zeros((3, 1, 3)))]
    for order in range(1, bounces + 1):
        last = found[-1]
        if order > 2:
            last = _among(last, _is_allowed(panels, small, last.faces, order))
        parent, face = last.lit(panels.start, panels.start + panels.edge)
        faces = np.c_[last.faces[parent], face]
        if order > 1:
            keep = (faces[:, -1] != faces[:, -2]) & _is_allowed(panels, small, faces, order)
            faces, parent, face = faces[keep], parent[keep], face[keep]
        start, edge = panels.start[face], panels.edge[face]
        image = start + ((last.images[parent, -1] - start) / edge).conj() * edge
        found.append(Chains(faces, np.c_[last.images[parent], image], _beams(image, start, edge)))
    return found


def _is_allowed(panels: Panels, small: Flags, faces: Integers, order: int) -> Flags:
    """The longer a chain, the fewer obstacles it may meet, and one less if any face is small."""
    obstacles = (panels.owner[faces] >= 0).sum(axis=1)
    return np.asarray(obstacles <= np.where(small[faces].any(axis=1), 1, 2) - (order - 2))


def _among(chains: Chains, which: Flags) -> Chains:
    return Chains(chains.faces[which], chains.images[which], chains.beams[:, which])


def _beams(image: Complexes, start: Complexes, edge: Complexes) -> Floats:
    end = start + edge
    handedness = np.sign((edge.conj() * (start - image)).imag)
    along = np.array([edge, image - start, end - image]) * handedness
    through = np.array([start, start, end])
    return np.stack([-along.imag, along.real, -(along.conj() * through).imag], axis=2)
