"""Whole trajectories from a bag's topics: stamped poses, lists of them, or transforms."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

from delay_ranging.errors import InputError
from delay_ranging.formats.bag import codec
from delay_ranging.formats.bag.files import Bag
from delay_ranging.formats.bag.storage import Topic
from delay_ranging.formats.messages import seconds_from
from delay_ranging.formats.trajectory.choice import choose
from delay_ranging.formats.trajectory.files import finished
from delay_ranging.formats.trajectory.series import Collector, PoseSeries, position_std
from delay_ranging.formats.trajectory.tree import TransformTree


def topic_trajectories(
    bag: Bag, topic: Topic, part: str, mobiles: Collection[str]
) -> list[PoseSeries]:
    """As `read_trajectories`, for `TOPIC:PART`."""
    if topic.type not in (*codec.POSES, *codec.POSE_LISTS):
        raise InputError(f"{bag.path}: {topic.name} is of type {topic.type}, not a pose")
    found = _read(bag, [topic])
    if any(series.is_link for series in found):
        names = ("/tf_static", f"{topic.name}_static")
        found = [*_static_links(bag, [bag.topics[n] for n in names if n in bag.topics]), *found]
    try:
        if not found:
            raise InputError("has no usable message")
        chosen = choose(found, topic.name, part, mobiles)
        labelled = (replace(series, label=series.label or topic.name) for series in chosen)
        return [finished(series, bag.problems) for series in labelled]
    except InputError as error:
        raise InputError(f"{bag.path}: {topic.name}: {error}") from None


def static_tree(bag: Bag, near: str = "") -> TransformTree:
    """The transforms on `tf_static`: of the namespaces that hold the topic `near`, or of all."""
    topics = [t for t in bag.of_type(codec.TRANSFORMS) if t.name.endswith("tf_static")]
    around = [t for t in topics if near.startswith(t.name.removesuffix("tf_static"))]
    return TransformTree(_static_links(bag, sorted(around or topics, key=lambda t: len(t.name))))


def _static_links(bag: Bag, topics: Iterable[Topic]) -> list[PoseSeries]:
    """The last word on each, which holds at all times."""
    links = (link for t in topics if t.type == codec.TRANSFORMS for link in _read(bag, [t]))
    return [replace(link, rows=link.rows[-1:]) for link in links if link.is_link]


def _read(bag: Bag, topics: list[Topic]) -> list[PoseSeries]:
    collector = Collector()

    def add(header: Any, place: Any, turn: Any, child: str = "", **fields: Any) -> None:
        position, quaternion = (place.x, place.y, place.z), (turn.x, turn.y, turn.z, turn.w)
        if not all(map(math.isfinite, (*position, *quaternion))):
            position, quaternion = (math.nan,) * 3, (math.nan,) * 4
        stamp, frames = seconds_from(header.stamp), (header.frame_id, child)
        collector.add(stamp, position, quaternion, frames=frames, **fields)

    def add_transform(each: Any, **fields: Any) -> None:
        move = each.transform
        add(each.header, move.translation, move.rotation, each.child_frame_id, **fields)

    def convert(topic: Topic, message: Any) -> None:
        if topic.type == codec.TRANSFORMS:
            for index, each in enumerate(message.transforms):
                is_named = bool(each.child_frame_id)
                add_transform(each, label="" if is_named else str(index), is_link=is_named)
        elif topic.type == codec.TRANSFORM:
            add_transform(message)
        elif topic.type == codec.POSE_ARRAY:
            for index, pose in enumerate(message.poses):
                add(message.header, pose.position, pose.orientation, label=str(index))
        else:
            pose = getattr(message.pose, "pose", message.pose)
            covariance = getattr(message.pose, "covariance", [math.nan] * 8)
            std = position_std(float(covariance[0]), float(covariance[7]))
            child = getattr(message, "child_frame_id", "")
            add(message.header, pose.position, pose.orientation, child, std=std)

    for _ in bag.read(topics, convert):
        pass
    return collector.series()
