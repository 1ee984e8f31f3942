"""The service by which a running node takes another version of its radio map."""

from __future__ import annotations

import math
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from delay_ranging.errors import InputError
from delay_ranging.formats.map_file import read_map
from delay_ranging.nodes.base import BaseNode
from delay_ranging.radio_map.model import RadioMap
from delay_ranging.srv import LoadMap

SERVICE = "load_map"
SAME_FRAME = 0.2  # m between the usual beacon's places in two versions


class MapService:
    """`use` is given each map that is accepted, and the file that it was read from."""

    def __init__(
        self, node: BaseNode[Any], radio_map: RadioMap, use: Callable[[RadioMap, Path], None]
    ) -> None:
        self._node, self._use = node, use
        self.beacons = radio_map.beacon_positions
        """Of the map in use."""

    def offer(self) -> None:
        """Until the node is deactivated."""
        self._node.serve(LoadMap, f"~/{SERVICE}", self._answer)

    def _answer(self, request: LoadMap.Request, response: LoadMap.Response) -> LoadMap.Response:
        try:
            with tempfile.NamedTemporaryFile(suffix=".map") as sent:
                sent.write(bytes(request.data))
                sent.flush()
                self._load(Path(sent.name if len(request.data) else request.path))
        except (InputError, OSError, ValueError) as error:
            response.message = f"{error}; the old map stays".replace(sent.name, "the map sent")
            self._node.refuse(SERVICE, InputError(response.message))
        else:
            response.success = True
            self._node.health.count("maps loaded")
        return response

    def _load(self, path: Path) -> None:
        radio_map = read_map(path)
        places = radio_map.beacon_positions
        gaps = [
            math.dist(places[name], old) for name, old in self.beacons.items() if name in places
        ]
        if statistics.median_low(gaps or [math.inf]) > SAME_FRAME:
            raise InputError(
                f"{path}: has its beacons elsewhere, so it is of another floor or in another "
                "frame, and poses would jump; restart with it as radio_map"
            )
        self._use(radio_map, path)
        self.beacons = places
