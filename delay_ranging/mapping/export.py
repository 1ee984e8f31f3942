"""From a fitted survey to the map that is stored."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats, Integers
from delay_ranging.mapping.arrivals import MOST_PATHS
from delay_ranging.mapping.image_search import (
    NEIGHBOURHOODS,
    Trial,
    home_blocks,
    lane_of,
    nearby,
    refine,
)
from delay_ranging.mapping.learning import SurveyFit
from delay_ranging.mapping.mixture import Blocks, Images, ObserverPaths, Responsibilities
from delay_ranging.mapping.radio_map import MapImages, MapStops, MapVisibility, RadioMap
from delay_ranging.mapping.survey import BLOCK, directions, distances, mirrored

LEAST_HITS = 0.05
ROUTE_STD = 0.02  # m
RING_POINTS = 36
RING_DOUBT = 10.0  # log likelihood that counts as 1 there, as the image was fitted to these paths
USUAL_HEIGHT_STD = 0.6  # m
HEIGHT_SHARES, OTHER_HEIGHTS = np.array([1.0, 0.5]), 0.6
OTHER_HEIGHT_SCALE = 8.0  # m
MOST_ARCS = 3
COMPACT = 0.7  # m
LEAST_SHARE = 0.08
BLOCK_ERROR = 0.07  # m by which all paths of an image in one block may be off together
POSITION_STD, HEIGHT_STD = 3.0, 2.2  # m; all that is known of an image beforehand


class _Alternative(NamedTuple):
    observer: int
    position: Floats
    covariance: Floats
    spread: float
    hits: Floats
    level_sum: Floats


class _Ring(NamedTuple):
    """The places that an image may have, with the direction across the lane that saw it."""

    image: int
    points: Floats
    across: Floats
    probability: Floats


def radio_map_of(fit: SurveyFit, height: float, origin: Floats) -> RadioMap:
    """For an antenna `height` metres up; `origin` is x, y and 0 of the fit's in the map frame."""
    images: list[_Alternative] = []
    for column, shares in enumerate(fit.responsibilities()):
        # Walls keep an observer's height, and the floor puts it as far below.
        heights = fit.observers[column, 2] + np.array([0, 2 * height])
        images += _alternatives(fit.paths[column], fit.blocks, fit.images[column], shares, heights)
    observer, position, covariance, spread, hits, level_sum = map(
        np.array, zip(*images, strict=True)
    )
    stop, image = np.nonzero(hits.T > LEAST_HITS)
    level_sum = level_sum[image, stop]
    first = np.sort([p.length[::MOST_PATHS].reshape(-1, BLOCK) for p in fit.paths], axis=2)
    cirs = np.array([paths.exposure for paths in fit.paths])
    median = np.take_along_axis(first, cirs.astype(int)[..., None] // 2, axis=2)[..., 0]
    return RadioMap(
        observers=fit.survey.observers,
        observer_positions=fit.observers + origin,
        height=height,
        images=MapImages(observer, position + origin, covariance, spread),
        stops=MapStops(
            fit.blocks.centres + origin[:2],
            np.full(len(fit.blocks.centres), ROUTE_STD),
            fit.survey.motion.drive[::BLOCK],
            cirs.T,
            np.where(cirs > 0, median, 0.0).T,
        ),
        visibility=MapVisibility(stop, image, hits[image, stop], level_sum / hits[image, stop]),
        all_paths=fit.all_paths,
        unexplained_paths=fit.clutter,
    )


def _alternatives(
    paths: ObserverPaths, blocks: Blocks, images: Images, shares: Responsibilities, heights: Floats
) -> list[_Alternative]:
    """A straight stretch leaves an image anywhere on a ring around it: left, above or right.

    Each part of that ring that fits the survey is kept, with its probability.
    """
    near = nearby(blocks, home_blocks(blocks, images), NEIGHBOURHOODS[-1])
    rings = []
    for image in np.flatnonzero(images.hits.sum(axis=1) > 1).tolist():
        own = shares.image == image
        others = shares.intensity.copy()
        others[shares.path[own]] *= 1 - shares.share[own]
        centre, across = lane_of(blocks, images.hits[image])
        position = images.position[image]
        twin = refine(
            paths, blocks, mirrored(position, centre, across)[None], near[[image]], others
        )
        points = np.concatenate([_ring(each, centre, across) for each in (position, twin[0][0])])
        trial = Trial(paths, blocks, points.astype(np.float32), near[[image] * len(points)])
        gain = trial.gains(others).sum(axis=1)
        usual = np.exp(-0.5 * ((points[:, 2:] - heights) / USUAL_HEIGHT_STD) ** 2) @ HEIGHT_SHARES
        prior = usual + OTHER_HEIGHTS * np.exp(-points[:, 2] / OTHER_HEIGHT_SCALE)
        probability = prior * np.exp((gain - gain.max()) / RING_DOUBT)
        rings.append(_Ring(image, points, across, probability / probability.sum()))
    return [each for ring in rings for each in _arcs_of(ring, paths.observer, blocks, images)]


def _arcs_of(ring: _Ring, observer: int, blocks: Blocks, images: Images) -> Iterator[_Alternative]:
    hits, spread = images.hits[ring.image], images.spread[ring.image]
    for arc in _arcs(ring.points[:, :2] @ ring.across, ring.probability):
        points, probability = ring.points[arc], ring.probability[arc]
        share = probability.sum()
        if share > LEAST_SHARE:
            place = points[np.linalg.norm(points - probability @ points / share, axis=1).argmin()]
            covariance = _covariance(blocks, place, hits)
            covariance += ((points - place).T * probability) @ (points - place) / share
            level_sum = share * images.level_sum[ring.image]
            yield _Alternative(observer, place, covariance, spread, share * hits, level_sum)


def _ring(position: Floats, centre: Floats, across: Floats) -> Floats:
    """The image turned about a line, from level with the antenna to above it, on its own side."""
    own = complex((position[:2] - centre) @ across, position[2])
    step = np.pi / RING_POINTS
    turned = abs(own) * np.exp(1j * (np.angle(own) % step + step * np.arange(RING_POINTS)))
    turned = turned[turned.real * own.real >= 0]
    return np.column_stack([position[:2] + np.outer(turned.real - own.real, across), turned.imag])


def _arcs(aside: Floats, probability: Floats) -> list[Integers]:
    """Halve the ring until each part is compact."""
    arcs: list[Integers] = [np.arange(len(aside))]
    while len(arcs) < MOST_ARCS:
        means = [np.average(aside[arc], weights=probability[arc] + 1e-12) for arc in arcs]
        scatter = [
            probability[arc] @ (aside[arc] - mean) ** 2
            for arc, mean in zip(arcs, means, strict=True)
        ]
        widest = int(np.argmax(scatter))
        if scatter[widest] < COMPACT**2:
            break
        arc = arcs.pop(widest)
        arcs += [arc[aside[arc] < means[widest]], arc[aside[arc] >= means[widest]]]
    return arcs


def _covariance(blocks: Blocks, position: Floats, hits: Floats) -> Floats:
    seen = np.flatnonzero(hits)
    centres = blocks.centres[seen]
    towards = directions(centres, np.tile(position, (len(seen), 1)), distances(centres, position))
    information = (towards.T * (hits[seen] / BLOCK) ** 2) @ towards / BLOCK_ERROR**2
    prior = np.diag(np.array([POSITION_STD, POSITION_STD, HEIGHT_STD]) ** -2)
    return np.asarray(np.linalg.inv(information + prior))
