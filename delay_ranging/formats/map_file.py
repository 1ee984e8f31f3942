"""Radio maps as files: NumPy's `.npz` under any name, with no pickles.

format, version              `delay_ranging radio map`, and 2
release, first_version       of the program that wrote it, and of the format in which the map began
observers, *_positions       names, and places as learned
height                       the surveying antenna's, from which all other heights count
landmarks_*                  each one's observer, position and spread
stops_*                      places along the route: position and its error, drive, and each
                             observer's count of CIRs and usual first path
visibility_*                 how often, at what level and with what excess length a landmark was
                             seen from a stop
all_paths, unexplained_paths densities of paths over excess length and level
beacons, *_positions, path_* the beacons' paths at each observer, which tie the clocks; NaN for a
                             place that was not found
pulse_*                      with which paths were extracted; empty if the survey had no CIRs
"""

from __future__ import annotations

import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from delay_ranging import __version__
from delay_ranging.channel.pulse import Pulse
from delay_ranging.errors import InputError
from delay_ranging.formats.map_version_1 import OWN_LAYOUT, Arrays, Layout, migrated
from delay_ranging.formats.output import Inputs, atomic_path
from delay_ranging.limits import MAX_OBSERVERS, MAX_TRANSMITTERS
from delay_ranging.radio_map.arrivals import MOST_PATHS, Arrivals
from delay_ranging.radio_map.clutter import SHAPE
from delay_ranging.radio_map.model import Landmarks, MapStops, MapVisibility, RadioMap

FORMAT, VERSION = "delay_ranging radio map", 2
MAX_BYTES = 1 << 30  # unpacked
LARGEST = 1e12
LIMITS = {
    "observer": MAX_OBSERVERS,
    "beacon": MAX_TRANSMITTERS,
    "stop": 200_000,
    "landmark": 1_000_000,
    "image": 1_000_000,
    "path": 1_000_000,
}

LAYOUT: Layout = {
    "observers": ("U", ("observer",)),
    "observer_positions": ("f", ("observer", 3)),
    "height": ("f", ()),
    "all_paths": ("f", SHAPE),
    "unexplained_paths": ("f", SHAPE),
    "first_version": ("i", ()),
    "landmarks_observer": ("i", ("landmark",)),
    "landmarks_position": ("f", ("landmark", 3)),
    "landmarks_spread": ("f", ("landmark",)),
    "stops_position": ("f", ("stop", 3)),
    "stops_position_std": ("f", ("stop",)),
    "stops_drive": ("i", ("stop",)),
    "stops_cirs": ("f", ("stop", "observer")),
    "stops_first_path": ("f", ("stop", "observer")),
    "visibility_stop": ("i", ("entry",)),
    "visibility_landmark": ("i", ("entry",)),
    "visibility_hits": ("f", ("entry",)),
    "visibility_level": ("f", ("entry",)),
    "visibility_excess": ("f", ("entry",)),
    "beacons": ("U", ("beacon",)),
    "beacon_positions": ("f", ("beacon", 3)),
    "path_beacon": ("i", ("path",)),
    "path_observer": ("i", ("path",)),
    "path_length": ("f", ("path",)),
    "path_std": ("f", ("path",)),
    "path_level": ("f", ("path",)),
    "pulse_taps": ("fc", ("tap",)),
    "pulse_sample_period": ("f", ()),
}
"""Each key's kinds of NumPy type, and its shape. Equal names stand for equal sizes."""
_ADDED = ("first_version", "landmarks_", "visibility_landmark", "visibility_excess")
LAYOUT_1 = {key: kind for key, kind in LAYOUT.items() if not key.startswith(_ADDED)} | OWN_LAYOUT
INDICES = {
    "images_observer": "observer",
    "landmarks_observer": "observer",
    "visibility_stop": "stop",
    "visibility_image": "image",
    "visibility_landmark": "landmark",
    "path_beacon": "beacon",
    "path_observer": "observer",
}
POSITIVE = (
    "all_paths",
    "unexplained_paths",
    "images_spread",
    "landmarks_spread",
    "visibility_hits",
)
TABLES = {"landmarks": Landmarks, "stops": MapStops, "visibility": MapVisibility}
NOT_FOUND = (np.nan,) * 3


def write_map(path: Path | str, radio_map: RadioMap, inputs: Inputs = ()) -> None:
    """Write a map whole or not at all. `inputs` are paths that must not be overwritten."""
    beacons, pulse = list(radio_map.beacon_paths), radio_map.pulse
    paths = [
        (number, radio_map.observers.index(observer), *row)
        for number, beacon in enumerate(beacons)
        for observer, each in radio_map.beacon_paths[beacon].items()
        for row in zip(each.length, each.std, each.level, strict=True)
    ]
    arrays: dict[str, Any] = {
        **{key: getattr(radio_map, key) for key in list(LAYOUT)[:6]},
        **{
            f"{table}_{column}": values
            for table in TABLES
            for column, values in vars(getattr(radio_map, table)).items()
        },
        "beacons": beacons,
        "beacon_positions": [radio_map.beacon_positions.get(name, NOT_FOUND) for name in beacons],
        **dict(
            zip([k for k in LAYOUT if k.startswith("path_")], zip(*paths, strict=True), strict=True)
        ),
        "pulse_taps": pulse.taps if pulse else np.zeros(0),
        "pulse_sample_period": pulse.sample_period if pulse else 0.0,
    }
    arrays = {k: np.asarray(v, float if LAYOUT[k][0] == "f" else None) for k, v in arrays.items()}
    with atomic_path(path, inputs) as temporary, temporary.open("wb") as stream:
        np.savez_compressed(stream, format=FORMAT, version=VERSION, release=__version__, **arrays)


def read_map(path: Path | str) -> RadioMap:
    """Raises `InputError` for a file that is no map, is damaged, or is from a later release."""
    arrays = _load(Path(path))
    if str(arrays.get("format")) != FORMAT:
        raise InputError(f"{path}: is not a radio map; `delay-ranging map` makes one")
    if (version := str(arrays.get("version"))) not in ("1", str(VERSION)):
        raise InputError(
            f"{path}: is a radio map of version {version:.20}, and this release reads up to "
            f"{VERSION}; upgrade delay_ranging"
        )
    try:
        _check(arrays, LAYOUT_1 if version == "1" else LAYOUT)
        return _map_from(migrated(arrays) if version == "1" else arrays)
    except InputError as error:
        raise InputError(f"{path}: the radio map is damaged: {error}; map again") from None


def _load(path: Path) -> Arrays:
    if not path.is_file():
        raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
    with path.open("rb") as stream:
        if stream.read(2) != b"PK":
            return {}
        try:
            with zipfile.ZipFile(stream) as archive:
                wanted = {f"{key}.npy" for key in (*LAYOUT, *LAYOUT_1, "format", "version")}
                members = [each for each in archive.infolist() if each.filename in wanted]
                if sum(each.file_size for each in members) > MAX_BYTES:
                    raise ValueError("too large")
                return {
                    each.filename.removesuffix(".npy"): np.lib.format.read_array(archive.open(each))
                    for each in members
                }
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError),
            *(ValueError, SyntaxError, TokenError, OverflowError),
        ):
            raise InputError(
                f"{path}: the radio map is damaged or cut short; copy it again, or map again"
            ) from None


def _check(arrays: Arrays, layout: Layout) -> None:
    sizes: dict[str, int] = {}
    for key, (kinds, shape) in layout.items():
        values = arrays.get(key)
        if values is None or values.dtype.kind not in kinds or values.ndim != len(shape):
            raise InputError(f"`{key}` is missing, or of the wrong type")
        for size, wanted in zip(values.shape, shape, strict=True):
            if size != (sizes.setdefault(wanted, size) if isinstance(wanted, str) else wanted):
                raise InputError(f"`{key}` has the wrong size")
        if key == "beacon_positions":
            values = values[~np.isnan(values).all(axis=1)]
        if (kinds != "U" and not (np.abs(values) < LARGEST).all()) or (
            key in POSITIVE and not (values > 0).all()
        ):
            raise InputError(f"`{key}` holds an impossible number")
    for key, counted in INDICES.items():
        if key in layout and not ((arrays[key] >= 0) & (arrays[key] < sizes[counted])).all():
            raise InputError(f"`{key}` points outside the map")
    for name, size in sizes.items():
        if size > LIMITS.get(name, size):
            raise InputError(f"it has {size} {name}s, and may have {LIMITS[name]}")
        if not size and name != "tap":
            raise InputError(f"it has no {name}")
    if (np.diff(arrays["visibility_stop"]) < 0).any() or (arrays["stops_cirs"] < 0).any():
        raise InputError("the stops are out of order")


def _map_from(arrays: Arrays) -> RadioMap:
    observers, beacons = arrays["observers"].tolist(), arrays["beacons"].tolist()
    beacon_paths: dict[str, dict[str, Arrivals]] = {}
    links = arrays["path_beacon"].astype(int) * len(observers) + arrays["path_observer"]
    order = np.argsort(links, kind="stable")
    for link in np.split(order, np.flatnonzero(np.diff(links[order])) + 1):
        rows, (beacon, observer) = link[:MOST_PATHS], divmod(links[link[0]], len(observers))
        length, std, level = (arrays[f"path_{name}"][rows] for name in ("length", "std", "level"))
        heard = beacon_paths.setdefault(beacons[beacon], {})
        heard[observers[observer]] = Arrivals(length, std, level, 0.0)
    landmarks, stops, visibility = (
        kind(*(arrays[f"{table}_{column.name}"] for column in fields(kind)))
        for table, kind in TABLES.items()
    )
    taps = arrays["pulse_taps"]
    return RadioMap(
        observers=tuple(observers),
        observer_positions=arrays["observer_positions"],
        height=float(arrays["height"]),
        landmarks=landmarks,
        stops=stops,
        visibility=visibility,
        all_paths=arrays["all_paths"],
        unexplained_paths=arrays["unexplained_paths"],
        beacon_paths=beacon_paths,
        beacon_positions={
            name: tuple(place)
            for name, place in zip(beacons, arrays["beacon_positions"].tolist(), strict=True)
            if not np.isnan(place[0])
        },
        first_version=int(arrays["first_version"]),
        pulse=Pulse(taps, float(arrays["pulse_sample_period"])) if len(taps) else None,
    )
