"""The file in which the mobiles' last poses outlast a restart or a power cut."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path

import yaml

from delay_ranging.formats.site import pose_from
from delay_ranging.formats.yaml_file import Value, load_yaml
from delay_ranging.navigation.last_pose import LastPose
from delay_ranging.navigation.planar import Planar

POSE_FILE_VERSION = 1
KEYS = ("pose", "odometry", "overrun", "turning")


def read_last_poses(path: Path) -> dict[str, LastPose]:
    """By mobile; none if the file is missing or empty. Raises `InputError` for any other file."""
    if not path.exists() or not (root := load_yaml(path, titled=True)).named():
        return {}
    keys = root.fields(("version", "last_poses"), required=("version", "last_poses"))
    if keys["version"].integer(1) > POSE_FILE_VERSION:
        raise keys["version"].error(f"is newer than {POSE_FILE_VERSION}; update delay_ranging")
    return {name: _last_pose(value) for name, value in keys["last_poses"].named().items()}


def write_last_poses(path: Path, poses: Mapping[str, LastPose]) -> None:
    """Replace the file, so that a power cut at any moment leaves the old or the new one whole."""
    entries = {
        name: {
            "pose": _numbers(last.pose),
            "odometry": _numbers(last.odometry),
            "overrun": _numbers(Planar(last.overrun, 0.0))[:2],
            "turning": last.is_turning,
        }
        for name, last in poses.items()
    }
    document = {"version": POSE_FILE_VERSION, "last_poses": entries}
    text = yaml.safe_dump(document, default_flow_style=None, sort_keys=False, allow_unicode=True)
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    # One fixed name, or each power cut could leave a draft behind.
    draft = target.with_name(f".{target.name}.partial")
    with draft.open("w", encoding="utf-8") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(target)
    folder = os.open(target.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _last_pose(value: Value) -> LastPose:
    keys = value.fields(KEYS, required=KEYS)
    pose, odometry = (
        Planar(complex(x, y), yaw) for x, y, yaw in (pose_from(keys[key]) for key in KEYS[:2])
    )
    return LastPose(pose, odometry, complex(*keys["overrun"].numbers(2)), keys["turning"].flag())


def _numbers(pose: Planar) -> list[float]:
    yaw = math.remainder(pose.yaw, math.tau)
    return [round(float(number), 4) for number in (pose.place.real, pose.place.imag, yaw)]
