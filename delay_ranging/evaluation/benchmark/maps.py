"""The radio maps that the benchmark tracks on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from delay_ranging.channel.types import Cir
from delay_ranging.mapping.builder import build_map
from delay_ranging.mapping.drives import Drive
from delay_ranging.radio_map.model import RadioMap, joined
from delay_ranging.simulation.scenario import Scenario
from delay_ranging.simulation.simulator import simulate
from delay_ranging.stream.front_end import FrontEnd
from delay_ranging.stream.processing import Frame
from delay_ranging.stream.roster import Roster
from delay_ranging.tracking.types import Odometry, TruePose

GROWTH = 0.1  # by which each further room is larger, so that none passes for the first
ROOM_SPACING = 50.0  # metres


def surveyed(scenario: Scenario) -> RadioMap:
    """The map that the drive of a scenario's only mobile gives, with its true poses."""
    (mobile,) = scenario.mobiles
    front_end = FrontEnd(Roster(scenario.site))
    frames: list[Frame] = []
    rows: dict[type, list[tuple[float, ...]]] = {Odometry: [], TruePose: []}
    for event in simulate(scenario):
        if isinstance(event, Cir):
            frames += front_end.push(event)
        elif isinstance(event, Odometry | TruePose):
            rows[type(event)].append((event.stamp, event.x, event.y, event.yaw))
    drive = Drive("the survey", frames, np.array(rows[Odometry]), np.array(rows[TruePose]))
    radio_map = build_map([drive], scenario.site, mobile)[0]
    in_use = front_end.processor.extractor.pulse_in_use()
    return replace(radio_map, pulse=in_use.pulse if in_use else None)


def enlarged(radio_map: RadioMap, rooms: int, growth: float = GROWTH) -> RadioMap:
    """With scaled copies beside it, which stand in for the survey of so many rooms."""
    images, stops, seen = radio_map.landmarks, radio_map.stops, radio_map.visibility
    copies = []
    for room in range(rooms):
        scale, shift = 1 + growth * room, np.array([ROOM_SPACING * room, 0, 0])
        places = {"position": scale * stops.position + shift}
        first_stop, first_image = room * len(stops.position), room * len(images.position)
        copies.append(
            (
                replace(images, position=scale * images.position + shift),
                replace(stops, first_path=scale * stops.first_path, **places),
                replace(seen, stop=seen.stop + first_stop, landmark=seen.landmark + first_image),
            )
        )
    images, stops, seen = (joined(*tables) for tables in zip(*copies, strict=True))
    return replace(radio_map, landmarks=images, stops=stops, visibility=seen)


def name_in(room: int, name: str) -> str:
    """Of a radio's copy."""
    return f"{name}_{room}" if room else name


def with_own_radios(radio_map: RadioMap, rooms: int) -> RadioMap:
    """As `enlarged`, but the rooms are alike, and each has its own observers and beacons."""
    large, count, numbers = (
        enlarged(radio_map, rooms, 0.0),
        len(radio_map.observers),
        np.arange(rooms),
    )
    shifts = numbers[:, None] * np.array([ROOM_SPACING, 0, 0])
    room_of_landmark = numbers.repeat(len(radio_map.landmarks.observer))
    own = np.kron(np.eye(rooms), np.ones(radio_map.stops.cirs.shape))
    by_observer = {n: np.tile(getattr(large.stops, n), rooms) * own for n in ("cirs", "first_path")}
    return replace(
        large,
        observers=tuple(name_in(room, o) for room in range(rooms) for o in radio_map.observers),
        observer_positions=(radio_map.observer_positions + shifts[:, None]).reshape(-1, 3),
        landmarks=replace(
            large.landmarks, observer=large.landmarks.observer + count * room_of_landmark
        ),
        stops=replace(large.stops, **by_observer),
        beacon_paths={
            name_in(room, beacon): {name_in(room, o): paths for o, paths in heard.items()}
            for room in range(rooms)
            for beacon, heard in radio_map.beacon_paths.items()
        },
        beacon_positions={
            name_in(room, beacon): (x + ROOM_SPACING * room, y, z)
            for room in range(rooms)
            for beacon, (x, y, z) in radio_map.beacon_positions.items()
        },
    )
