"""Where each landmark may be, given the places that it was seen from.

A straight lane leaves a landmark anywhere on a ring around it: left, right, above or below. Moved
by d, its squared distance from any place changes linearly in the four numbers (d, |d|^2), its
"shift". So the drives give a Gaussian likelihood of the shift, in which the ring is a straight
line. Walls keep an observer's height and the floor mirrors it, which picks parts of the ring.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.radio_map.geometry import directions, distances, lanes, sums
from delay_ranging.radio_map.model import RadioMap

PATH_STD = 0.1  # m, of one path
LASTING_STD = 0.1  # m; what a stop is worth at best, as paths that overlap err alike for several
LAYER_STD = 0.35  # m by which the height of an image in walls differs from the observer's
WALL_SHARE, FLOOR_SHARE = 0.45, 0.12  # of all landmarks
OTHER_HEIGHTS = np.array([-8.0, -4.5, 0.0, 2.0, 4.0, 6.5, 10.0])  # m; ceilings, edges and the rest
OTHER_SHARES = np.array([0.03, 0.04, 0.06, 0.08, 0.1, 0.08, 0.04])
OTHER_STDS = np.array([2.0, 1.5, 1.0, 1.0, 1.0, 1.5, 2.0])  # m
REACH = 3.0  # m from its place on the ring, where the drives say nothing
STEPS = 5
MISFIT_DEGREES = 6.0
"""Of Student's t: one landmark may stand for two images, which makes any place fit badly."""
LEAST_SHARE = 0.08
MOST_IMAGES = 4  # of a landmark: left or right, and above or below
LANE_WIDTHS = (2.0, 1.0, 0.5, 0.3, 0.3)  # m, in the steps of finding the main one
CHANCE_SHARE, LEAST_PROOF = 0.35, 12.0  # of the CIRs, and paths beyond that
STEADY_SHARE = 0.5  # of the CIRs, which chance seldom reaches
SAME_HEIGHT = 0.1  # m
IN_SIGHT = 0.25  # m by which a first path may trail the straight line, and be taken for it
OBSERVER_STD = 0.5  # m, of an observer's place and clock where no line of sight bears them out


@dataclass(frozen=True, eq=False)
class Images:
    """The places that landmarks may have, one row each and in order of landmark."""

    landmark: Integers
    probability: Floats
    shift: Floats
    """The mean of the four numbers."""
    covariance: Floats


def sensitivity(places: Floats, landmarks: Floats, distance: Floats) -> Floats:
    """By how much a distance changes with each number of the landmark's shift."""
    return np.asarray(np.c_[landmarks - places, np.full(len(distance), 0.5)] / distance[:, None])


def worth(radio_map: RadioMap, entries: Integers | slice = slice(None)) -> Floats:
    """The precision of these entries' lengths, per square metre. Rare hits may well be chance."""
    seen = radio_map.visibility
    hits, observer = seen.hits[entries], radio_map.landmarks.observer[seen.landmark[entries]]
    share = np.minimum(hits / (radio_map.stops.cirs[seen.stop[entries], observer] + 1), 1.0)
    return np.asarray(share / (PATH_STD**2 / hits + LASTING_STD**2))


def lines_of_sight(radio_map: RadioMap) -> tuple[Floats, Floats]:
    """CIRs with one, by stop and observer; and each observer's covariance of x, y, z and clock."""
    stops, observers = radio_map.stops, radio_map.observer_positions
    stop, observer = np.nonzero(stops.cirs)
    distance = distances(stops.position[stop], observers[observer])
    towards = directions(stops.position[stop], observers[observer], distance)
    view = np.c_[towards, np.ones(len(stop))]
    is_direct = np.abs(stops.first_path[stop, observer] - distance) < IN_SIGHT
    cirs = np.zeros(stops.cirs.shape)
    cirs[stop, observer] = stops.cirs[stop, observer] * is_direct
    weighted = view * is_direct[:, None] / (PATH_STD**2 + LASTING_STD**2)
    information = sums(observer, weighted[:, :, None] * view[:, None], len(observers))
    return cirs, np.linalg.inv(information + np.eye(4) / OBSERVER_STD**2)


def witnesses(radio_map: RadioMap) -> Floats:
    """By landmark, the products of x, y and 1 at its paths, summed over those beyond chance."""
    seen, stops, observer = radio_map.visibility, radio_map.stops, radio_map.landmarks.observer
    hits = seen.hits - STEADY_SHARE * stops.cirs[seen.stop, observer[seen.landmark]]
    place = np.c_[stops.position[seen.stop, :2], np.ones(len(hits))][hits > 0]
    products = hits[hits > 0, None, None] * place[:, None] * place[..., None]
    return sums(seen.landmark[hits > 0], products, len(observer))


def images_of(radio_map: RadioMap, observer: int, height: float) -> Images:
    """One observer's, for an antenna `height` metres above the map's.

    At the map's own height above and below look alike, so only left and right are kept apart.
    """
    seen, own = radio_map.visibility, radio_map.landmarks.observer == observer
    entries, count = np.flatnonzero(own[seen.landmark]), int(own.sum())
    position, row = radio_map.landmarks.position[own], (own.cumsum() - 1)[seen.landmark[entries]]
    places, weight = radio_map.stops.position[seen.stop[entries]], worth(radio_map, entries)
    cirs = radio_map.stops.cirs[seen.stop[entries], observer]
    weight = weight * _credible(
        row, places, weight, seen.hits[entries] - CHANCE_SHARE * cirs, count
    )
    view = sensitivity(places, position[row], distances(places, position[row]))
    weighted = view * weight[:, None]
    information = sums(row, weighted[:, :, None] * view[:, None], count)
    pull = sums(row, weighted * seen.excess[entries, None], count)
    centre, across = lanes(row, places, weight, count)

    level = radio_map.observer_positions[observer, 2]
    layers = np.tile(np.r_[level, -level - 2 * radio_map.height, OTHER_HEIGHTS], 2)
    stds = np.tile(np.r_[LAYER_STD, LAYER_STD, OTHER_STDS], 2)
    shares = np.tile(np.r_[WALL_SHARE, FLOOR_SHARE, OTHER_SHARES], 2)
    aside = ((position - centre) * across).sum(axis=1, keepdims=True)
    radius = np.hypot(aside, position[:, 2:] - centre[:, 2:])
    up = (layers - centre[:, 2:]).clip(-0.95 * radius, 0.95 * radius)
    sides = np.sqrt(radius**2 - up**2) * np.repeat([1, -1], len(layers) // 2)
    start = (sides - aside)[..., None] * across[:, None]
    start[..., 2] = centre[:, 2:] + up - position[:, 2:]
    shift, covariance, evidence = _fitted(information, pull, start, layers - position[:, 2:], stds)

    probability = shares * np.exp(evidence - evidence.max(axis=1, keepdims=True))
    group = (aside + (shift[..., :3] * across[:, None]).sum(axis=2) > 0).astype(int)
    if abs(height) > SAME_HEIGHT:
        group += 2 * (position[:, 2:] + shift[..., 2] > 0)
    return _merged(np.flatnonzero(own), group, probability, shift, covariance)


def _credible(row: Integers, places: Floats, weight: Floats, hits: Floats, count: int) -> Floats:
    """By entry, given its hits beyond chance: whether it may have a say in a landmark's side.

    Paths are dense, so a landmark picks some up by chance wherever the drive went. Those always
    bear out the side that it happens to be on. Entries off its main lane count only if together
    they are more than that.
    """
    own = weight * weight
    for width in LANE_WIDTHS:
        centre, across = lanes(row, places, own, count)
        aside = ((places - centre[row]) * across[row]).sum(axis=1)
        own = weight * weight / (1 + (aside / width) ** 2) ** 2
    is_aside = np.abs(aside) > LANE_WIDTHS[-1]
    proof = np.bincount(row, is_aside * hits.clip(0), count)
    return np.asarray(~is_aside | (proof[row] > LEAST_PROOF))


def _fitted(
    information: Floats, pull: Floats, start: Floats, rise: Floats, stds: Floats
) -> tuple[Floats, Floats, Floats]:
    """By landmark and layer: the likeliest shift, its covariance, and Laplace's log evidence."""
    expected, step = np.concatenate([start[..., :2], rise[..., None]], axis=2), start.copy()
    held = np.c_[np.full((len(stds), 2), REACH), stds] ** -2.0
    tangent = np.tile(np.eye(4, 3), (*start.shape[:2], 1, 1))
    for _ in range(STEPS):
        tangent[:, :, 3] = 2 * step
        normal = tangent.swapaxes(2, 3) @ information[:, None] @ tangent
        normal += held[..., None] * np.eye(3)
        slope = pull[:, None] - _shift(step) @ information
        slope = slope[..., :3] + 2 * step * slope[..., 3:] + held * (expected - step)
        step += np.linalg.solve(normal, slope[..., None])[..., 0]
    shift = _shift(step)
    misfit = (shift * (shift @ information - 2 * pull[:, None])).sum(axis=2)
    misfit += (held * (step - expected) ** 2).sum(axis=2)
    misfit -= misfit.min(axis=1, keepdims=True)
    evidence = -(MISFIT_DEGREES + 1) / 2 * np.log1p(misfit / MISFIT_DEGREES)
    evidence -= np.linalg.slogdet(normal)[1] / 2 + np.log(stds)
    return shift, tangent @ np.linalg.inv(normal) @ tangent.swapaxes(2, 3), evidence


def _shift(step: Floats) -> Floats:
    return np.concatenate([step, (step**2).sum(axis=-1, keepdims=True)], axis=-1)


def _merged(
    landmarks: Integers, group: Integers, probability: Floats, shift: Floats, covariance: Floats
) -> Images:
    """Each landmark's groups of places by their moments, less the unlikely ones."""
    probability = probability / probability.sum(axis=1, keepdims=True)
    member = probability[:, None] * (group[:, None] == np.arange(MOST_IMAGES)[:, None])
    share = member.sum(axis=2)
    share *= share > LEAST_SHARE
    row, kept = np.nonzero(share)
    weight = member[row, kept] / share[row, kept, None]
    mean = np.einsum("nk,nki->ni", weight, shift[row])
    gap = shift[row] - mean[:, None]
    moments = covariance[row] + gap[..., None] * gap[:, :, None]
    merged = np.einsum("nk,nkij->nij", weight, moments)
    return Images(landmarks[row], share[row, kept] / share.sum(axis=1)[row], mean, merged)
