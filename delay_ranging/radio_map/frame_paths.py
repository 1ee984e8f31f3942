"""A frame's paths at the observers that a map knows, in flat arrays."""

from __future__ import annotations

import math

import numpy as np

from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.clutter import clutter_classes
from delay_ranging.radio_map.index import MapIndex

ANTENNA_STD = 0.035  # m; antennas delay a path by about this much, depending on direction
UNTIMED = 0.45  # m of timing error from which an observer gets an emission time of its own


class FramePaths:
    """A link is one observer's CIR. Lengths are metres."""

    def __init__(self, index: MapIndex, frame: MapFrame) -> None:
        self.index = index
        self.names = sorted(name for name in frame.arrivals if name in index.columns)
        links = [frame.arrivals[name] for name in self.names]
        columns = [index.columns[name] for name in self.names]
        stds = [math.hypot(each.timing_std, ANTENNA_STD) for each in links]
        counts = [len(each.length) for each in links]
        self.links = np.array([columns, stds, counts, [each.length[0] for each in links]])
        """By link: the observer's column, the timing error, how many paths, and the first one."""
        self.columns, self.timing_std, self.first = np.array(columns, int), *self.links[1::2]
        self.timed = self.timing_std < UNTIMED
        self.link = np.arange(len(links)).repeat(counts)
        """Which one each path belongs to."""
        self.table = np.empty((5, len(self.link)))
        """By path: length, its error, level, and the density of all paths and of clutter there."""
        self.length, self.std, self.level, self.usual, self.unexplained = self.table
        if links:
            np.concatenate([(e.length, e.std, e.level) for e in links], axis=1, out=self.table[:3])
            classes = clutter_classes(self.length - self.first[self.link], self.level)
            self.table[3:] = index.densities[:, classes]
