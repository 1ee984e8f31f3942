"""Site files: the beacons, mobiles, observers, radio addresses and docks of an installation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from delay_ranging.formats.output import Inputs, open_output
from delay_ranging.formats.text import quoted
from delay_ranging.formats.yaml_file import Value, load_yaml
from delay_ranging.limits import MAX_OBSERVERS, MAX_TRANSMITTERS
from delay_ranging.site import Mobile, SerialObserver, Site

SITE_VERSION = 1
SITE_KEYS = ("beacons", "mobiles", "observers", "addresses", "docks", "observer_positions")
NOWHERE = (float("nan"),) * 3
MAX_COORDINATE = 1e8  # metres: room for UTM coordinates


def read_site(path: Path | str, *, unplaced_beacons: bool = False) -> Site:
    """Read a site file. Raises `InputError` with the line and the cause.

    With `unplaced_beacons`, a beacon may have no position, and then gets NaN.
    """
    root = load_yaml(path, titled=True)
    if not root.named():
        raise root.error(
            f"the file is empty or has no `key:`; expected any of: {', '.join(SITE_KEYS)}"
        )
    # A newer file may have keys that we do not know, so its version is the error to report.
    for key, value in root.named().items():
        if key.lower() == "version" and value.integer(1) > SITE_VERSION:
            raise value.error(f"{value.text()} is newer than {SITE_VERSION}; update delay_ranging")
    return site_from(root.fields(("version", *SITE_KEYS)), unplaced_beacons)


def site_from(fields: Mapping[str, Value], unplaced_beacons: bool = False) -> Site:
    """The site that the `SITE_KEYS` among a file's fields describe."""
    beacons = _section(fields, "beacons", MAX_TRANSMITTERS)
    mobiles = _section(fields, "mobiles", MAX_TRANSMITTERS)
    observers = _section(fields, "observers", MAX_OBSERVERS)
    for name, value in mobiles.items():
        if name in beacons:
            raise value.error(f"{quoted(name)} is both a beacon and a mobile")
    return Site(
        beacons={
            name: NOWHERE if unplaced_beacons and value.is_empty else _position(value)
            for name, value in beacons.items()
        },
        mobiles={name: _mobile(value) for name, value in mobiles.items()},
        observers={name: _observer(value) for name, value in observers.items()},
        addresses=_addresses(_section(fields, "addresses", MAX_TRANSMITTERS)),
        docks={n: pose_from(v) for n, v in _section(fields, "docks", MAX_TRANSMITTERS).items()},
        observer_positions={
            name: _position(value)
            for name, value in _section(fields, "observer_positions", MAX_OBSERVERS).items()
        },
    )


def pose_from(value: Value) -> tuple[float, float, float]:
    """Metres x and y, and radians of yaw, from a list or from keys of those names."""
    x, y, yaw = _three(value, ("x", "y", "yaw"), "x and y in metres and a yaw in radians")
    _check_coordinates(value, x, y)
    if abs(yaw) > math.tau + 0.01:
        raise value.error(f"the yaw must be in radians; {yaw:g}° is {math.radians(yaw):.3f}")
    return x, y, yaw


def write_site(path: Path | str, site: Site, inputs: Inputs = ()) -> None:
    """Write a site file that `read_site` reads back unchanged."""
    with open_output(path, inputs) as stream:
        stream.write(site_text(site))


def site_text(site: Site) -> str:
    """What `write_site` writes."""
    sections: dict[str, Any] = {
        "beacons": {name: [float(x) for x in place] for name, place in site.beacons.items()},
        "mobiles": {name: _mobile_keys(mobile) for name, mobile in site.mobiles.items()},
        "observers": {name: dict(vars(observer)) for name, observer in site.observers.items()},
        "addresses": {f"0x{address:04X}": name for address, name in site.addresses.items()},
        "docks": {
            name: dict(zip(("x", "y", "yaw"), map(float, pose), strict=True))
            for name, pose in site.docks.items()
        },
        "observer_positions": {n: list(map(float, p)) for n, p in site.observer_positions.items()},
    }
    document = {"version": SITE_VERSION} | {key: value for key, value in sections.items() if value}
    return yaml.safe_dump(document, default_flow_style=None, sort_keys=False, allow_unicode=True)


def _section(fields: Mapping[str, Value], key: str, limit: int) -> dict[str, Value]:
    entries = fields[key].named() if key in fields else {}
    if len(entries) > limit:
        raise fields[key].error(f"more than {limit} entries")
    return entries


def _position(value: Value) -> tuple[float, float, float]:
    x, y, z = _three(value, ("x", "y", "z"), "a position in metres")
    _check_coordinates(value, x, y, z)
    return x, y, z


def _three(value: Value, names: tuple[str, str, str], what: str) -> tuple[float, ...]:
    if value.is_mapping:
        keys = value.fields(names, required=names)
        return tuple(keys[name].number() for name in names)
    if value.is_list:
        return value.numbers(3)
    raise value.error(f"expected {what}, as in [0.0, 1.5, 1.2]")


def _check_coordinates(value: Value, *metres: float) -> None:
    if max(map(abs, metres)) > MAX_COORDINATE:
        raise value.error(f"coordinates must lie within {MAX_COORDINATE:g} m of the origin")


def _mobile(value: Value) -> Mobile:
    keys = value.fields(("height", "antenna_offset"))
    forward, left = keys["antenna_offset"].numbers(2) if "antenna_offset" in keys else (0.0, 0.0)
    if max(abs(forward), abs(left)) > 100:
        raise keys["antenna_offset"].error("must be within 100 m of the base; is it in metres?")
    height = keys["height"].number(-MAX_COORDINATE, MAX_COORDINATE) if "height" in keys else None
    return Mobile(height, (forward, left))


def _mobile_keys(mobile: Mobile) -> dict[str, Any]:
    keys: dict[str, Any] = {} if mobile.height is None else {"height": float(mobile.height)}
    if any(mobile.antenna_offset):
        keys["antenna_offset"] = [float(x) for x in mobile.antenna_offset]
    return keys


def _observer(value: Value) -> SerialObserver:
    if not (value.is_mapping or value.is_empty):
        return SerialObserver(value.text())
    keys = value.fields(("port", "baud", "window_rule"), required=("port",))
    given: dict[str, Any] = {"port": keys["port"].text()}
    if "baud" in keys:
        given["baud"] = keys["baud"].integer(300, 100_000_000)
    if "window_rule" in keys:
        given["window_rule"] = keys["window_rule"].choice(("ceil", "round"))
    return SerialObserver(**given)


def _addresses(entries: Mapping[str, Value]) -> dict[int, str]:
    addresses: dict[int, str] = {}
    for key, value in entries.items():
        try:
            address = int(key, 16 if key.lower().startswith("0x") else 10)
        except ValueError:
            address = -1
        if not 0 <= address < 1 << 64:
            raise value.error("expected an address and a name, as in `0x1A2B: door`")
        if address in addresses:
            raise value.error(f"address 0x{address:04X} is given twice")
        addresses[address] = value.name()
    return addresses
