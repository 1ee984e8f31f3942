"""The `room`, `radio`, `clock`, `traffic` and `link` sections of a scenario file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from delay_ranging.channel.types import ClockMode
from delay_ranging.channel.validation import MIN_TAPS, PULSE_LENGTHS, TAPS_PER_PULSE
from delay_ranging.formats.yaml_file import Value
from delay_ranging.limits import MAX_TAPS
from delay_ranging.radio.link_budget import RECORD_BYTES
from delay_ranging.simulation import room as rooms
from delay_ranging.simulation.boards import Boards
from delay_ranging.simulation.clocks import ClockModel
from delay_ranging.simulation.diffuse import DoubleExponential
from delay_ranging.simulation.people import People
from delay_ranging.simulation.radio import PULSES, Antenna, Radio
from delay_ranging.simulation.room import Corner, Obstacle, Room
from delay_ranging.simulation.serial_links import LinkModel
from delay_ranging.simulation.tracing import MAX_WALL_BOUNCES
from delay_ranging.simulation.traffic import Traffic

Bounds = Mapping[str, tuple[float, float]]

MATERIALS = {
    "concrete": rooms.CONCRETE,
    "plasterboard": rooms.PLASTERBOARD,
    "wood": rooms.WOOD,
    "metal": rooms.METAL,
    "body": rooms.BODY,
}
LOSS_DB = {"concrete": 15.0, "plasterboard": 3.0, "wood": 6.0, "metal": 60.0, "body": 15.0}
SURFACES = {
    "walls": "wall_permittivity",
    "floor": "floor_permittivity",
    "ceiling": "ceiling_permittivity",
}
SHAPE_KEYS = {
    "box": ("centre", "size", "height"),
    "screen": ("corners", "height"),
    "person": ("centre",),
}
MAX_CORNERS = 32
MAX_FACES = 400  # the tracer's memory grows with the square of this
MAX_PEOPLE = 100
MAX_LENGTH = 1e4  # metres


def numbers_in(keys: Mapping[str, Value], bounds: Bounds) -> dict[str, Any]:
    """Those of the bounded keys that were given; whole numbers where the bounds are."""
    return {
        key: (keys[key].integer if isinstance(low, int) else keys[key].number)(low, high)
        for key, (low, high) in bounds.items()
        if key in keys
    }


def room_from(value: Value, folder: Path) -> tuple[Room, DoubleExponential | None]:
    """The room, and the diffuse profile if it has one. A floor plan is sought from `folder`."""
    bounds = {
        "height": (0.1, MAX_LENGTH),
        "bounces": (0, MAX_WALL_BOUNCES),
        "bounce_loss_db": (0.0, 200.0),
        "scatterers": (0, 2_000),
        "scattering": (0.0, 100.0),
        "seed": (0, 2**63),
    }
    shapes = ("size", "outline", "floor_plan")
    keys = value.fields((*shapes, "obstacles", "double_exponential", *SURFACES, *bounds))
    if len(keys.keys() & shapes) != 1:
        raise value.error("needs either a `size` or an `outline`, or else a `floor_plan`")
    given: dict[str, Any] = numbers_in(keys, bounds) | {
        name: MATERIALS[keys[key].choice(MATERIALS)]
        for key, name in SURFACES.items()
        if key in keys
    }
    if "size" in keys:
        width, depth = _size(keys["size"])
        room = Room([(0.0, 0.0), (width, 0.0), (width, depth), (0.0, depth)])
    elif "outline" in keys:
        room = Room(_corners(keys["outline"], least=3))
    else:
        room = _planned_room(keys["floor_plan"], folder, given.get("height"))
    if "obstacles" in keys:
        obstacles = [_obstacle(item) for item in keys["obstacles"].items()]
        if sum(len(obstacle.corners) for obstacle in obstacles) > MAX_FACES:
            raise keys["obstacles"].error(f"more than {MAX_FACES} corners in all")
        given["obstacles"] = [*room.obstacles, *obstacles]
    diffuse = _profile(keys["double_exponential"]) if "double_exponential" in keys else None
    if diffuse:
        given.setdefault("scatterers", 0)
    return replace(room, **given), diffuse


def radio_from(value: Value) -> Radio:
    """The signal, antennas and receiver."""
    bounds = {
        "bandwidth": (1.0, 1e11),
        "sample_period": (1e-13, 1.0),
        "taps": (MIN_TAPS, MAX_TAPS),
        "carrier": (0.0, 1e12),
        "propagation_speed": (1.0, 3e8),
        "snr_db": (-20.0, 150.0),
        "roll_off": (0.01, 1.0),
        "lead": (0.0, 1e3),
        "gain_control_db": (0.0, 150.0),
        "ceiling_db": (0.0, 150.0),
        "false_edges": (0.0, 1.0),
    }
    pattern = {
        "dipole_exponent": (0.0, 20.0),
        "back_loss_db": (0.0, 60.0),
        "ripple_db": (0.0, 60.0),
        "irregularity_db": (0.0, 20.0),
        "irregularity_length": (0.0, 1.0),
    }
    keys = value.fields((*bounds, "antenna", "ringing", "pulse"))
    given = numbers_in(keys, bounds)
    if "pulse" in keys:
        given["pulse"] = keys["pulse"].choice(PULSES)
    if "antenna" in keys:
        given["antenna"] = Antenna(**numbers_in(keys["antenna"].fields(pattern), pattern))
    if "ringing" in keys:
        echoes = [echo.numbers(2) for echo in keys["ringing"].items()]
        if np.abs(echoes).max(initial=0) > 100:
            raise keys["ringing"].error("expected [delay in pulse widths, gain], both within 100")
        given["ringing"] = echoes
    given.setdefault("sample_period", 0.5 / given.get("bandwidth", Radio.bandwidth))
    radio = Radio(**given)
    if not TAPS_PER_PULSE[0] <= 1 / (radio.sample_period * radio.bandwidth) <= TAPS_PER_PULSE[1]:
        raise value.error(
            f"sample_period must give {TAPS_PER_PULSE[0]:g} to {TAPS_PER_PULSE[1]:g} taps per "
            "1 / bandwidth; are they in seconds and hertz?"
        )
    if not PULSE_LENGTHS[0] <= radio.propagation_speed / radio.bandwidth <= PULSE_LENGTHS[1]:
        raise value.error(
            f"propagation_speed / bandwidth must be {PULSE_LENGTHS[0]:g} to "
            f"{PULSE_LENGTHS[1]:g} m; are they in m/s and Hz?"
        )
    if radio.lead >= radio.taps * radio.sample_period * radio.bandwidth:
        raise value.error("the window ends before the first path: raise taps or lower lead")
    return radio


def clock_from(value: Value) -> ClockModel:
    """The observers' clocks: a mode alone, or a mapping."""
    modes = [mode.value for mode in ClockMode]
    if not value.is_mapping:
        return ClockModel(ClockMode(value.choice(modes)))
    bounds = {
        "drift_ppm": (0.0, 1e3),
        "wander_ppm": (0.0, 1e2),
        "jitter": (0.0, 1e-3),
        "wrap": (0.0, 1e6),
    }
    spread = {
        "worst_jitter": bounds["jitter"],
        "worst_wander_ppm": bounds["wander_ppm"],
        "ramp_ppm": (0.0, 1.0),
        "warm_up_ppm": (-1.0, 1.0),
        "warm_up_time": (0.1, 600.0),
    }
    keys = value.fields(("mode", *bounds, *spread))
    model = ClockModel(**numbers_in(keys, bounds), boards=Boards(**numbers_in(keys, spread)))
    for best in ("jitter", "wander_ppm"):
        if (worst := keys.get(f"worst_{best}")) and worst.number() < getattr(model, best):
            raise worst.error(f"must be at least {best}, which is {getattr(model, best):g}")
    if 0 < model.wrap < 1e-3:
        raise keys["wrap"].error("must be 0 for none, or at least 0.001 seconds")
    return replace(model, mode=ClockMode(keys["mode"].choice(modes))) if "mode" in keys else model


def traffic_from(value: Value) -> Traffic:
    """The timing and loss of frames."""
    bounds = {
        "beacon_rate": (1e-3, 1e3),
        "slot": (0.0, 10.0),
        "send_jitter": (0.0, 0.1),
        "stamp_jitter": (0.0, 1.0),
        "loss": (0.0, 0.99),
        "reach": (0.1, 1e9),
        "sequence_wrap": (0, 2**31),
        "timer_ppm": (0.0, 1e3),
        "airtime": (0.0, 0.1),
        "timer_tick": (0.0, 1.0),
    }
    keys = value.fields(bounds)
    traffic = Traffic(**numbers_in(keys, bounds))
    if 0 < traffic.timer_tick < 1e-6:
        raise keys["timer_tick"].error("must be 0 for none, or at least 1e-6 seconds")
    return traffic


def link_from(value: Value) -> LinkModel | None:
    """The observers' serial links: a flag alone, or a mapping."""
    if not value.is_mapping:
        return LinkModel() if value.flag() else None
    bounds = {"baud": (300, 10**8), "queue": (1, 10_000), "deaf_time": (0.0, 1.0)}
    keys = value.fields(("format", *bounds))
    model = LinkModel(**numbers_in(keys, bounds))
    return replace(model, format=keys["format"].choice(RECORD_BYTES)) if "format" in keys else model


def people_from(value: Value) -> People:
    """Those who walk about: a count alone, or a mapping."""
    if not value.is_mapping:
        return People(value.integer(0, MAX_PEOPLE))
    bounds = {"count": (0, MAX_PEOPLE), "speed": (1e-3, 10.0)}
    keys = value.fields(("routes", *bounds))
    routes = keys["routes"].items() if "routes" in keys else []
    if len(routes) > MAX_PEOPLE:
        raise keys["routes"].error(f"more than {MAX_PEOPLE} routes")
    for route in routes:
        if not route.items():
            raise route.error("expected at least one [x, y]")
    tours = tuple([_corner(point) for point in route.items()] for route in routes)
    return People(routes=tours, **numbers_in(keys, bounds))


def _planned_room(value: Value, folder: Path, height: float | None) -> Room:
    # On demand, since the libraries for images slow the start of every node that simulates.
    from delay_ranging.formats.floor_plan import read_floor_plan
    from delay_ranging.simulation.open_floor import open_floor
    from delay_ranging.simulation.plan_room import CEILING, room_of

    try:
        plan = read_floor_plan(folder / os.path.expanduser(value.text()))  # noqa: PTH111
        return room_of(open_floor(plan).clean, height or CEILING)
    except ValueError as error:  # also that of a name which no file can have
        raise value.error(str(error)) from None


def _profile(value: Value) -> DoubleExponential | None:
    if not value.is_mapping:
        return DoubleExponential() if value.flag() else None
    bounds = {"rise": (1e-12, 10.0), "decay": (1e-12, 10.0), "power": (0.0, 1e3)}
    return DoubleExponential(**numbers_in(value.fields(bounds), bounds))


def _obstacle(value: Value) -> Obstacle:
    shared = ("kind", "height", "material", "loss_db")
    every = (*shared, "centre", "size", "yaw", "corners")
    kind = value.fields(every, required=("kind",))["kind"].choice(SHAPE_KEYS)
    turns = () if kind == "screen" else ("yaw",)
    keys = value.fields({*shared, *SHAPE_KEYS[kind], *turns}, required=SHAPE_KEYS[kind])
    given = numbers_in(keys, {"height": (0.01, MAX_LENGTH), "yaw": (-7.0, 7.0)})
    if kind == "screen":
        obstacle = Obstacle(_corners(keys["corners"], least=2), **given)
    elif kind == "box":
        obstacle = Obstacle.box(_corner(keys["centre"]), _size(keys["size"]), **given)
    else:
        obstacle = Obstacle.person(_corner(keys["centre"]), **given)
    if "material" in keys:
        material = keys["material"].choice(MATERIALS)
        obstacle = replace(obstacle, permittivity=MATERIALS[material], loss_db=LOSS_DB[material])
    return replace(obstacle, **numbers_in(keys, {"loss_db": (0.0, 200.0)}))


def _corner(value: Value) -> Corner:
    x, y = value.numbers(2)
    if max(abs(x), abs(y)) > MAX_LENGTH:
        raise value.error(f"must lie within {MAX_LENGTH:g} m of the origin")
    return x, y


def _size(value: Value) -> Corner:
    if min(size := _corner(value)) < 1e-3:
        raise value.error("both lengths must be at least 0.001 m")
    return size


def _corners(value: Value, least: int) -> list[Corner]:
    corners = [_corner(item) for item in value.items()]
    if len(corners) > least and corners[0] == corners[-1]:
        corners.pop()  # outlines close by themselves
    if not least <= len(corners) <= MAX_CORNERS:
        raise value.error(f"expected {least} to {MAX_CORNERS} corners")
    if len(set(corners)) < len(corners):
        raise value.error("a corner is given twice")
    return corners
