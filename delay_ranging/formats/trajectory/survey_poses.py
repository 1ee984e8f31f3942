"""Another localiser's poses during a drive, brought to the base in the map frame."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.errors import InputError
from delay_ranging.formats.events import Problems, Source, stamp_of
from delay_ranging.formats.sources import is_recording
from delay_ranging.formats.text import split_part, suggestion
from delay_ranging.formats.topics import topic_token
from delay_ranging.formats.trajectory.files import read_trajectories
from delay_ranging.formats.trajectory.series import STD, TIME, YAW, PoseSeries, X, Y
from delay_ranging.formats.trajectory.transforms import is_optical
from delay_ranging.formats.trajectory.tree import SENSOR, TransformTree, is_base, is_frame


def names_file(poses: str) -> bool:
    """Whether `FILE|TOPIC[:PART]` is a file. No topic has a dot in its name."""
    return split_part(poses)[0].is_file() or "." in poses.partition(":")[0]


def read_survey_poses(
    poses: str, source: Source, mobile: str, warn: Callable[[str], None], sensor: str = ""
) -> Floats:
    """Rows of time, x, y and yaw; and of the position's error in metres, if any row gives it.

    `poses` is `FILE|TOPIC[:PART]`, and `sensor` the frame that they are of, if the user said so.
    Gaps are left out. A missing yaw is 0.
    """
    is_file = names_file(poses) or is_recording(source.path)
    origin = poses if is_file else f"{source.path}: {poses}"
    problems = Problems(split_part(poses)[0] if is_file else source.path)
    if is_file:
        near = next(map(stamp_of, source), 0.0)
        found, topic = read_trajectories(poses, [mobile], problems, near=near), ""
    else:
        found, topic = _on_topic(source.path, poses, mobile, problems)
    for line in problems.lines():
        if line not in source.warnings:  # the bag's damage is reported when the drive is read
            warn(line)
    own = [series for series in found if series.mobile in ("", mobile, topic_token(mobile))]
    try:
        moved = [_at_base(series, source.path, topic, sensor.strip("/")) for series in own]
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    rows = np.concatenate([np.empty((0, 5)), *(s.rows[:, [TIME, X, Y, YAW, STD]] for s in moved)])
    rows = rows[~np.isnan(rows[:, [1, 2]]).any(axis=1)]
    if not np.isnan(rows[:, 3]).all():  # a yaw of 0 among true ones would be a sudden turn
        rows = rows[~np.isnan(rows[:, 3])]
    if len(np.unique(rows[:, 0])) < 2:
        raise InputError(f"{origin}: has fewer than two rows for {mobile!r}")
    for series in moved:
        if is_optical(series) or (SENSOR.search(series.child) and not is_base(series.child)):
            warn(
                f"{origin}: the poses seem to be of {series.child or 'a camera'}, but are taken "
                "as the base's; record /tf_static with the drive, and give --sensor-frame"
            )
    rows[:, 3] = np.nan_to_num(rows[:, 3])
    return np.asarray(rows[:, :4] if np.isnan(rows[:, 4]).all() else rows)


def _on_topic(
    path: Path, text: str, mobile: str, problems: Problems
) -> tuple[list[PoseSeries], str]:
    from delay_ranging.formats.bag.files import Bag
    from delay_ranging.formats.bag.poses import topic_trajectories

    bag = Bag(path, problems)
    _, topic, part = bag.choice_with_part(text)
    return topic_trajectories(bag, topic, part, [mobile]), topic.name


def _at_base(series: PoseSeries, path: Path, topic: str, sensor: str) -> PoseSeries:
    if is_frame(series.parent, "odom"):
        raise InputError(
            f"is in the frame `{series.parent}`, not in the map frame; was the localiser running?"
        )
    frame = sensor or series.child
    if not frame or is_base(frame):
        return series
    tree = _static_tree(path, topic)
    if sensor and sensor not in tree.frames:
        hint = suggestion(sensor, tree.frames) if tree.frames else "record it with the drive"
        raise InputError(f"{path} has no frame {sensor!r} on /tf_static; {hint}")
    moved = tree.at_base(series, frame)
    if moved is not series and np.isnan(series.rows[:, YAW]).all():
        raise InputError(f"has no orientation, which is needed to get from `{frame}` to the base")
    return moved


def _static_tree(path: Path, topic: str) -> TransformTree:
    if is_recording(path):
        return TransformTree(())
    from delay_ranging.formats.bag.files import Bag
    from delay_ranging.formats.bag.poses import static_tree

    return static_tree(Bag(path, Problems(path)), topic)
