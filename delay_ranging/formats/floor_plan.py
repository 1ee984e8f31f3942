"""Nav2's occupancy maps: a YAML file and an image, read by the rules of its map server."""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path

import numpy as np
import yaml
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from delay_ranging.arrays import Flags
from delay_ranging.errors import InputError
from delay_ranging.floor_plan import FloorPlan
from delay_ranging.formats.text import quoted
from delay_ranging.formats.yaml_file import Value, load_yaml

MAX_PIXELS = 36_000_000
MAX_ORIGIN = 9_000.0  # metres; a scenario's coordinates end at 10 km
REQUIRED = ("image", "resolution", "origin", "occupied_thresh", "free_thresh")
IMAGE_FORMATS = ("PNG", "BMP", "PPM", "JPEG", "TIFF", "GIF")
IMAGE_SUFFIXES = (".pgm", ".png", ".bmp", ".jpg", ".jpeg", ".tif", ".tiff", ".gif")
FREE, UNKNOWN, OCCUPIED = 254, 205, 0  # the shades that the map saver writes
MASK_NOTE = b"# A keepout mask from `delay-ranging mask`.\n"
_PGM_HEADER = re.compile(rb"P([25])" + rb"(?:\s|#[^\r\n]*[\r\n])+([0-9]{1,9})" * 3 + rb"\s")

Shades = NDArray[np.uint8]


def read_floor_plan(path: Path | str) -> FloorPlan:
    """Read a map's YAML file and its image. Raises `InputError` with the place and the cause."""
    path = Path(path)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        raise InputError(f"{path}: is an image; give the map's YAML file, which has its scale")
    root = load_yaml(path, titled=True)
    # Like the map server, pass over the keys that other tools add.
    keys = root.fields([*root.named(), *REQUIRED, "mode", "negate"], REQUIRED)
    resolution, (x, y, yaw) = keys["resolution"].number(0.001, 1.0), keys["origin"].numbers(3)
    if max(abs(x), abs(y)) > MAX_ORIGIN or abs(yaw) > math.tau + 0.01:
        raise keys["origin"].error(f"expected x and y within {MAX_ORIGIN:g} m, and yaw in radians")
    free_below, occupied_above = (
        keys[f"{key}_thresh"].number(0, 1) for key in ("free", "occupied")
    )
    if free_below > occupied_above:
        raise keys["free_thresh"].error(f"must not exceed occupied_thresh, {occupied_above:g}")
    occupancy = np.arange(256, dtype=np.float32) / 255  # by shade
    if "mode" in keys and keys["mode"].choice(("trinary", "scale", "raw")) == "raw":
        occupancy = np.r_[np.arange(101) / 100, np.full(155, np.nan)].astype(np.float32)
    elif not ("negate" in keys and keys["negate"].flag()):
        occupancy = 1 - occupancy
    is_free = occupancy <= np.float32(free_below)
    is_occupied = (occupancy >= np.float32(occupied_above)) & ~is_free

    image = _image_path(keys["image"], path)
    shades, opaque = _read_image(image)
    shades, opaque = shades[::-1], opaque[::-1]
    free, occupied = is_free[shades] & opaque, is_occupied[shades] & opaque
    grey = free & (shades == UNKNOWN)
    unexplored = grey if grey.any() and (free & (shades >= FREE)).any() else None
    return FloorPlan(free, occupied, resolution, complex(x, y), yaw, unexplored, (path, image))


def floor_plan_files(plan: FloorPlan, stem: str) -> dict[str, bytes]:
    """The names and contents of a map's two files. What is unexplored becomes unknown."""
    shades = np.full(plan.free.shape, UNKNOWN, np.uint8)
    shades[plan.explored], shades[plan.occupied] = FREE, OCCUPIED
    keys = _keys(f"{stem}.pgm", plan)
    keys |= {"mode": "trinary", "occupied_thresh": 0.65, "free_thresh": 0.196}
    return {f"{stem}.yaml": _yaml(keys), f"{stem}.pgm": _pgm(shades)}


def mask_files(plan: FloorPlan, is_open: Flags, cost: int, path: Path) -> dict[Path, bytes]:
    """The two files of a costmap filter's mask, with a `cost` up to 100 where it is not open.

    It has the plan's own cells, as Nav2's keepout filter takes a mask's for the costmap's.
    """
    image = path.with_suffix(".pgm")
    keys = _keys(image.name, plan)
    keys |= {"mode": "scale", "occupied_thresh": 1.0, "free_thresh": 0.0}
    shades = np.where(is_open, np.uint8(255), np.uint8(round(255 * (1 - cost / 100))))
    return {path: MASK_NOTE + _yaml(keys), image: _pgm(shades, MASK_NOTE)}


def refuse_other_than_mask(path: Path) -> None:
    """A mask's files are named like a lidar map's, which cannot be made again at a desk."""
    if path.is_file():
        with path.open("rb") as file:
            if MASK_NOTE.strip() not in file.read(200):
                raise InputError(f"{path}: exists, and is no mask of ours; choose another output")


def _keys(image: str, plan: FloorPlan) -> dict[str, object]:
    corner = [float(plan.origin.real), float(plan.origin.imag), float(plan.yaw)]
    return {"image": image, "resolution": float(plan.resolution), "origin": corner, "negate": 0}


def _yaml(keys: dict[str, object]) -> bytes:
    return yaml.safe_dump(keys, default_flow_style=None, sort_keys=False).encode()


def _pgm(shades: Shades, comment: bytes = b"") -> bytes:
    size = b"%d %d\n255\n" % (len(shades[0]), len(shades))
    return b"P5\n" + comment + size + shades[::-1].tobytes()


def _image_path(value: Value, path: Path) -> Path:
    image = path.parent / value.text()
    try:
        if image.is_file():
            return image
    except (OSError, ValueError):  # a name that no file can have
        pass
    raise value.error(f"there is no file {quoted(value.text())}; it is sought from {path.parent}")


def _read_image(path: Path) -> tuple[Shades, Flags]:
    """Each pixel's shade, and whether it is opaque."""
    try:
        with path.open("rb") as file:
            if header := _PGM_HEADER.match(file.read(1 << 16)):
                kind, width, height, white = map(int, header.groups())
                _check_size(path, width, height)
                file.seek(header.end())
                pixels = file.read(8 * width * height + (1 << 16))
                shades = _pgm_shades(pixels, width * height, white, is_text=kind == 2)
                return shades.reshape(height, width), np.broadcast_to(True, (height, width))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of metadata, and of sizes that we check ourselves
            with Image.open(path, formats=IMAGE_FORMATS) as image:
                _check_size(path, *image.size)
                if image.mode.startswith("I"):  # 16 bits, which Pillow would clip
                    shades = (np.asarray(image) >> 8).astype(np.uint8)
                    return shades, np.broadcast_to(True, shades.shape)
                both = np.asarray(image.convert("RGBA").convert("LA"))
                return both[..., 0], both[..., 1] == 255
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(f"{path}: has more than {MAX_PIXELS} pixels; crop it") from None
    except UnidentifiedImageError:
        raise InputError(f"{path}: is not a PGM, PNG or BMP image") from None
    except (OSError, ValueError, SyntaxError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: the image cannot be read: {cause}") from None


def _check_size(path: Path, width: int, height: int) -> None:
    if not 0 < width * height <= MAX_PIXELS:
        raise InputError(
            f"{path}: has {width} x {height} pixels; expected 1 to {MAX_PIXELS} in all"
        )


def _pgm_shades(data: bytes, count: int, white: int, *, is_text: bool) -> Shades:
    """The Pillow of Ubuntu 22.04 reads neither text nor a white other than 255 correctly."""
    if not 0 < white < 1 << 16:
        raise ValueError(f"its white is {white}")
    if is_text:
        data = re.sub(rb"#[^\r\n]*", b"", data)
        if re.search(rb"[^0-9\s]", data):
            raise ValueError("a pixel is not a whole number")
        values = np.fromstring(data.strip(), np.uint32, sep=" ")
    else:
        dtype = np.dtype(">u2" if white > 255 else "u1")
        values = np.frombuffer(data, dtype, len(data) // dtype.itemsize)
    if len(values) < count:
        raise ValueError(f"it ends after {len(values)} of {count} pixels")
    if values[:count].max() > white:
        raise ValueError(f"a pixel is brighter than its white, {white}")
    return np.asarray(np.linspace(0, 255, white + 1).round().astype(np.uint8)[values[:count]])
