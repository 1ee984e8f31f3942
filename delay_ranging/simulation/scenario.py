"""Scenarios: a room, the radios in it and how they behave. See docs/simulation.md for the keys."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.errors import InputError
from delay_ranging.formats.text import quoted
from delay_ranging.formats.yaml_file import Value, load_yaml
from delay_ranging.limits import MAX_OBSERVERS, MAX_TRANSMITTERS
from delay_ranging.simulation import sections
from delay_ranging.simulation.clocks import ClockModel
from delay_ranging.simulation.diffuse import DoubleExponential
from delay_ranging.simulation.driving import OdometryErrors, Point, Route, Stop
from delay_ranging.simulation.people import People
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.room import Room
from delay_ranging.simulation.serial_links import LinkModel
from delay_ranging.simulation.traffic import Traffic
from delay_ranging.site import Mobile, Site

SCENARIO_VERSION = 1
DEFAULT_SCENARIO = Path(__file__).with_name("default.yaml")
SHIPPED_SCENARIOS = Path(__file__).with_name("scenarios")
OUTPUTS = ("cir", "mpcs", "identified_mpcs")
KEYS = (
    *("version", "seed", "duration", "output", "room", "radio", "clock", "traffic", "link"),
    *("observers", "beacons", "beacon_grid", "mobiles", "people"),
)
ROUTE_BOUNDS = {"speed": (1e-3, 100.0), "turn_rate": (1e-3, 100.0), "wait": (0.0, 1e9)}
RATE_BOUNDS = {"rate": (1e-3, 1e3), "pose_rate": (1e-3, 1e3)}
ODOMETRY_BOUNDS = {
    "scale_error": (-0.5, 0.5),
    "yaw_drift": (-1.0, 1.0),
    "distance_noise": (0.0, 1.0),
    "yaw_noise": (0.0, 1.0),
}


@dataclass(frozen=True)
class SimulatedMobile:
    """A transmitter on wheels or in the air."""

    route: Route
    rate: float = 10.0
    """Frames per second."""
    pose_rate: float = 10.0
    """Ground truth and odometry messages per second."""
    antenna_offset: tuple[float, float] = (0.0, 0.0)
    """Metres forward and left of the base frame."""
    planar: bool = True
    """Whether the site gives its height, so that it is tracked in the plane."""
    observes: bool = False
    """Whether it also reports the other transmitters' frames."""
    odometry: OdometryErrors | None = field(default_factory=OdometryErrors)

    def antennas(self, times: Floats) -> Floats:
        """Rows of the antenna's x, y, z and yaw at times in seconds."""
        poses = self.route.poses(times)
        offset = complex(*self.antenna_offset) * np.exp(1j * poses[:, 3])
        poses[:, :2] += np.c_[offset.real, offset.imag]
        return poses


@dataclass(frozen=True)
class Scenario:
    """Everything that a simulation depends on. Vary one with `dataclasses.replace`."""

    room: Room
    observers: Mapping[str, Point]
    """Metres; mobiles that observe are not listed."""
    beacons: Mapping[str, Point]
    mobiles: Mapping[str, SimulatedMobile]
    duration: float = 30.0
    """Seconds; may be infinite."""
    seed: int = 0
    """Of noise, clocks, losses, odometry and strolls. The room has its own."""
    output: str = "cir"
    """What observers report: one of `OUTPUTS`."""
    radio: Radio = field(default_factory=Radio)
    clock: ClockModel = field(default_factory=ClockModel)
    traffic: Traffic = field(default_factory=Traffic)
    diffuse: DoubleExponential | None = None
    """Diffuse multipath besides that of the room's scatterers."""
    people: People = field(default_factory=People)
    link: LinkModel | None = None
    """None for observers that are never deaf, and report any number of frames at once."""

    @property
    def site(self) -> Site:
        """What the owner of this installation would know about it."""
        mobiles = {
            name: Mobile(m.route.waypoints[0][2] if m.planar else None, m.antenna_offset)
            for name, m in self.mobiles.items()
        }
        return Site(dict(self.beacons), mobiles)


def scenario_path(text: Path | str) -> Path:
    """A scenario given as a path, or by the name of a shipped one; a file of that name wins."""
    shipped = {path.stem: path for path in sorted(SHIPPED_SCENARIOS.glob("*.yaml"))}
    path = Path(text).expanduser()
    if str(text) in shipped and not path.is_file():
        return shipped[str(text)]
    if not path.exists() or path.is_dir():
        raise InputError(f"the scenario {text} is no file, nor one of {', '.join(shipped)}")
    return path


def load_scenario(path: Path | str | None = None) -> Scenario:
    """Read a scenario by path or shipped name. Raises `InputError` with the line and the cause."""
    file = DEFAULT_SCENARIO if path is None else scenario_path(path)
    root = load_yaml(file)
    keys = _with_defaults(root)
    try:
        return _scenario_from(root, keys, file.parent)
    except InputError as error:
        inherited = f"{DEFAULT_SCENARIO}: "
        if not str(error).startswith(inherited):
            raise
        _, cause = str(error).removeprefix(inherited).split(": ", 1)
        raise root.error(f"{cause}; the file takes this key from the default") from None


def _scenario_from(root: Value, keys: Mapping[str, Value], folder: Path) -> Scenario:
    room, diffuse = sections.room_from(keys["room"], folder)
    observers = _places(keys.get("observers"), room, MAX_OBSERVERS)
    beacons = _places(keys.get("beacons"), room, MAX_TRANSMITTERS)
    if "beacon_grid" in keys:
        beacons = _grid(keys["beacon_grid"], room, beacons)
    mobiles = {}
    for name, value in _entries(keys.get("mobiles"), MAX_OBSERVERS).items():
        mobiles[name] = _mobile(value, room)
        if name in beacons or (name in observers and mobiles[name].observes):
            raise value.error(f"{quoted(name)} is already the name of a beacon or an observer")
    riders = [name for name, mobile in mobiles.items() if mobile.observes]
    if not any(o != t for o in [*observers, *riders] for t in [*beacons, *mobiles]):
        raise root.error("nothing would be heard: a scenario needs a transmitter and an observer")
    people = sections.people_from(keys["people"]) if "people" in keys else People()
    for tour in people.routes:
        _check_in_room(keys["people"], room, np.array([(x, y, room.height / 2) for x, y in tour]))
    return Scenario(
        room,
        observers,
        beacons,
        mobiles,
        duration=keys["duration"].number(0.01),
        seed=keys["seed"].integer(0),
        output=keys["output"].choice(OUTPUTS),
        radio=sections.radio_from(keys["radio"]),
        clock=sections.clock_from(keys["clock"]),
        traffic=sections.traffic_from(keys["traffic"]),
        diffuse=diffuse,
        people=people,
        link=sections.link_from(keys["link"]) if "link" in keys else None,
    )


def _with_defaults(root: Value) -> dict[str, Value]:
    if not root.named():
        raise root.error(f"the file is empty; expected any of: {', '.join(KEYS)}")
    written = {key.lower(): value for key, value in root.named().items()}
    # A newer file may have keys that we do not know, so its version is the error to report.
    if "version" in written and (version := written["version"].integer(1)) > SCENARIO_VERSION:
        raise written["version"].error(
            f"{version} is newer than {SCENARIO_VERSION}; update delay_ranging"
        )
    own, defaults = root.fields(KEYS), load_yaml(DEFAULT_SCENARIO).fields(KEYS)
    # Here a key without a value means "none", not "the default's".
    for key in written.keys() & {"observers", "mobiles"}:
        del defaults[key]
    if written.keys() & {"beacons", "beacon_grid"}:
        del defaults["beacon_grid"]
    return defaults | own


def _entries(section: Value | None, limit: int) -> dict[str, Value]:
    if section is None or (section.is_list and not section.items()):
        return {}
    if len(entries := section.named()) > limit:
        raise section.error(f"more than {limit} entries")
    return entries


def _places(section: Value | None, room: Room, limit: int) -> dict[str, Point]:
    places = {}
    for name, value in _entries(section, limit).items():
        x, y, z = value.numbers(3)
        _check_in_room(value, room, np.array([[x, y, z]]))
        places[name] = (x, y, z)
    return places


def _grid(value: Value, room: Room, beacons: dict[str, Point]) -> dict[str, Point]:
    """The beacons and a grid of more, named `beacon0` onwards row by row."""
    keys = value.fields(("origin", "spacing", "count"), required=("origin", "spacing", "count"))
    (x, y, z), spacing = keys["origin"].numbers(3), keys["spacing"].number(0.01)
    counts = [count.integer(1) for count in keys["count"].items()]
    if len(counts) != 2 or counts[0] * counts[1] > MAX_TRANSMITTERS:
        raise keys["count"].error(f"expected [columns, rows], at most {MAX_TRANSMITTERS} in all")
    cells = itertools.product(range(counts[1]), range(counts[0]))
    grid = {
        f"beacon{index}": (round(x + column * spacing, 6), round(y + row * spacing, 6), z)
        for index, (row, column) in enumerate(cells)
    }
    if taken := sorted(grid.keys() & beacons.keys()):
        raise value.error(f"the name {quoted(taken[0])} is already taken by a beacon")
    _check_in_room(value, room, np.array(list(grid.values())))
    return beacons | grid


def _mobile(value: Value, room: Room) -> SimulatedMobile:
    others = ("route", "position", "height", "yaw", "antenna_offset", "observes", "odometry")
    keys = value.fields((*others, "stops", *ROUTE_BOUNDS, *RATE_BOUNDS))
    points = keys["route"].items() if "route" in keys else []
    if bool(points) == ("position" in keys):
        raise value.error("needs either a `route` to drive or a `position` to stand at")
    points = points or [keys["position"]]
    planar = "height" in keys or len(points[0].numbers()) != 3
    height = keys["height"].number() if "height" in keys else 1.2
    rows = ((*point.numbers(2), height) if planar else point.numbers(3) for point in points)
    route = Route(
        [(x, y, z) for x, y, z in rows],
        stops=_stops(keys["stops"], len(points)) if "stops" in keys else {},
        **sections.numbers_in(keys, ROUTE_BOUNDS | {"yaw": (-7.0, 7.0)}),
    )
    forward, left = keys["antenna_offset"].numbers(2) if "antenna_offset" in keys else (0.0, 0.0)
    mobile = SimulatedMobile(
        route,
        antenna_offset=(forward, left),
        planar=planar,
        observes="observes" in keys and keys["observes"].flag(),
        odometry=_odometry(keys["odometry"]) if "odometry" in keys else OdometryErrors(),
        **sections.numbers_in(keys, RATE_BOUNDS),
    )
    _check_in_room(value, room, np.array(route.waypoints))
    _check_in_room(value, room, mobile.antennas(route.wait + np.linspace(0, route.period, 1_000)))
    return mobile


def _stops(value: Value, waypoints: int) -> dict[int, Stop]:
    stops, names = {}, ("waypoint", "seconds", "yaw")
    for item in value.items():
        keys = item.fields(names, required=names)
        if (index := keys["waypoint"].integer(0, waypoints - 1)) in stops:
            raise item.error(f"waypoint {index} already has a stop")
        stops[index] = Stop(
            keys["seconds"].number(*ROUTE_BOUNDS["wait"]), keys["yaw"].number(-7, 7)
        )
    return stops


def _odometry(value: Value) -> OdometryErrors | None:
    if value.is_mapping:
        return OdometryErrors(**sections.numbers_in(value.fields(ODOMETRY_BOUNDS), ODOMETRY_BOUNDS))
    return OdometryErrors() if value.flag() else None


def _check_in_room(value: Value, room: Room, points: Floats) -> None:
    """Refuse antennas beyond the walls, where no ray would reach them. Furniture may hold one."""
    bounded = np.clip(points, -2 * sections.MAX_LENGTH, 2 * sections.MAX_LENGTH)
    inside = replace(room, obstacles=()).is_free(bounded, clearance=1e-3)
    inside &= (points[:, 2] > 0) & (points[:, 2] < room.height)
    if not inside.all():
        x, y, z = points[np.argmin(inside), :3]
        raise value.error(f"the point [{x:.3g}, {y:.3g}, {z:.3g}] is not inside the room")
