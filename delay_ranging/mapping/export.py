"""From a fitted survey to the map that is stored."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.mapping.learning import SurveyFit
from delay_ranging.mapping.survey import BLOCK
from delay_ranging.radio_map.arrivals import MOST_PATHS
from delay_ranging.radio_map.model import (
    BeaconPaths,
    Landmarks,
    MapStops,
    MapVisibility,
    RadioMap,
    joined,
    rows_of,
)

LEAST_HITS = 0.1


def radio_map_of(fit: SurveyFit, beacon_paths: BeaconPaths, position_std: Floats) -> RadioMap:
    """In the fit's own frame, with no places for the beacons. `position_std` is by block."""
    landmarks, entries, start = [], [], 0
    for column, (sources, shares) in enumerate(
        zip(fit.sources, fit.responsibilities(), strict=True)
    ):
        count, hits = len(sources.spread), shares.share.sum(axis=1)
        landmarks.append(Landmarks(np.full(count, column), sources.position, sources.spread))
        level = (shares.share * fit.paths[column].level[shares.path]).sum(axis=1) / (hits + 1e-9)
        precision = shares.precision()
        excess = (precision * shares.residual).sum(axis=1) / (precision.sum(axis=1) + 1e-9)
        seen = MapVisibility(shares.block, start + shares.image, hits, level, excess)
        entries.append(rows_of(seen, hits > LEAST_HITS))
        start += count
    visibility = joined(*entries)
    first = np.sort([p.length[::MOST_PATHS].reshape(-1, BLOCK) for p in fit.paths], axis=2)
    cirs = np.array([paths.exposure for paths in fit.paths])
    median = np.take_along_axis(first, cirs.astype(int)[..., None] // 2, axis=2)[..., 0]
    # Less the constants that the fit found in the observers' clocks.
    bias = dict(zip(fit.survey.observers, fit.solution.bias, strict=True))
    paths = {
        beacon: {
            o: replace(each, length=each.length - bias[o]) for o, each in heard.items() if o in bias
        }
        for beacon, heard in beacon_paths.items()
    }
    return RadioMap(
        observers=fit.survey.observers,
        observer_positions=fit.observers,
        height=fit.height,
        landmarks=joined(*landmarks),
        stops=MapStops(
            fit.blocks.centres.astype(float),
            position_std,
            fit.motion.drive[::BLOCK],
            cirs.T,
            np.where(cirs > 0, median, 0.0).T,
        ),
        visibility=rows_of(visibility, np.argsort(visibility.stop, kind="stable")),
        all_paths=fit.all_paths,
        unexplained_paths=fit.clutter,
        beacon_paths={beacon: heard for beacon, heard in paths.items() if heard},
    )
