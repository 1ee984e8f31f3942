"""The `view` node: the expected error and the radios' health, for RViz."""

from __future__ import annotations

import array
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid
from visualization_msgs.msg import Marker, MarkerArray

from delay_ranging.formats.map_file import read_map
from delay_ranging.formats.site import read_site
from delay_ranging.navigation.error_grid import ErrorGrid, error_grid
from delay_ranging.navigation.radio_health import Condition, RadioHealth
from delay_ranging.nodes import drawing
from delay_ranging.nodes.base import PROBLEM_PREFIX, BaseNode
from delay_ranging.nodes.parameters import parameter
from delay_ranging.nodes.running import run

REDRAW = 1.0  # s
ERROR_STEP = 0.005  # m for each unit of a cell
HIGHEST_CELL = 98  # RViz's costmap colours run from blue at 1 to red here
COLOURS = {
    Condition.UNKNOWN: drawing.GREY,
    Condition.OK: drawing.GREEN,
    Condition.SUSPECT: drawing.YELLOW,
    Condition.MISSING: drawing.RED,
}
SHAPES = {"observer": Marker.CUBE, "beacon": Marker.SPHERE}


@dataclass(frozen=True)
class ViewParameters:
    """See each description."""

    site: str = parameter("", "Site file with the beacons to show.")
    radio_map: str = parameter("", "Path of a radio map, for its observers and expected error.")
    map_frame: str = parameter("map", "The frame of the beacons' positions.")


class ViewNode(BaseNode[ViewParameters]):
    """It learns all from files and /diagnostics, so it can run on a laptop beside RViz."""

    def __init__(self, **options: Any) -> None:
        super().__init__("view", ViewParameters, **options)
        given = self.parameters
        self._frame = given.map_frame.lstrip("/")
        self._places: dict[str, Mapping[str, tuple[float, ...]]] = {"observer": {}, "beacon": {}}
        watched: list[str] = []
        if given.radio_map:
            radio_map = read_map(given.radio_map)
            observers = np.add(radio_map.observer_positions, [0, 0, radio_map.height]).tolist()
            self._places["observer"] = dict(zip(radio_map.observers, observers, strict=True))
            self._places["beacon"], watched = radio_map.beacon_positions, [*radio_map.beacon_paths]
            grids = self.advertise(OccupancyGrid, "expected_error", latched=True)
            grids.publish(self._grid_message(error_grid(radio_map)))
        if given.site:
            self._places["beacon"] = {**self._places["beacon"], **read_site(given.site).beacons}
        self._radios = RadioHealth(watched)
        self._markers = self.advertise(MarkerArray, "radio_health", latched=True)
        self.subscribe(DiagnosticArray, "/diagnostics", self._on_report, stamped=False)
        self.every(REDRAW, self._draw, steady=True)

    def _on_report(self, report: DiagnosticArray) -> None:
        for status in report.status:
            if status.name.startswith(self.get_namespace().rstrip("/") + "/"):
                values = {item.key: item.value for item in status.values}
                problems = [
                    key.removeprefix(PROBLEM_PREFIX)
                    for key in values
                    if key.startswith(PROBLEM_PREFIX)
                ]
                self._radios.note(status.name, time.monotonic(), values, problems)

    def _draw(self) -> None:
        self._markers.publish(MarkerArray(markers=list(self._radio_markers())))

    def _radio_markers(self) -> Iterator[Marker]:
        for role, places in self._places.items():
            for index, (name, place) in enumerate(places.items()):
                condition, word = self._radios.of(role, name, time.monotonic())
                body = drawing.marker(
                    self._frame, f"{role}s", index, SHAPES[role], COLOURS[condition], 0.3
                )
                body.pose.position = drawing.point(place)
                # Below the marker, as the tracking node writes beacons' names above.
                label = drawing.label(
                    self._frame, f"{role} states", index, f"{name}: {word}", place, -0.3
                )
                body.lifetime = label.lifetime = drawing.lifetime(5 * REDRAW)
                yield from (body, label)

    def _grid_message(self, grid: ErrorGrid) -> OccupancyGrid:
        message = OccupancyGrid()
        message.header.frame_id, message.info.resolution = self._frame, grid.resolution
        message.info.height, message.info.width = grid.error.shape
        origin = message.info.origin.position
        origin.x, origin.y = grid.origin.real, grid.origin.imag
        cells = np.nan_to_num(np.round(grid.error / ERROR_STEP).clip(1, HIGHEST_CELL), nan=-1)
        message.data = array.array("b", cells.astype(np.int8).tobytes())
        return message


def main() -> int:
    """Run the node."""
    return run(ViewNode)
