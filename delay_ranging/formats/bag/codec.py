"""The message types in our bags, and their serialisation by `rosbags`."""

from __future__ import annotations

import functools
import re
import struct
from pathlib import Path
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from delay_ranging.errors import InputError
from delay_ranging.formats.bag.storage import MAX_MESSAGE_BYTES, ZSTD_MAGIC, Topic, unpack

CIR = "delay_ranging/msg/Cir"
MPC_ARRAY = "delay_ranging/msg/MpcArray"
RANGE = "delay_ranging/msg/RangeEstimate"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
POSE_ARRAY = "geometry_msgs/msg/PoseArray"
TRANSFORM = "geometry_msgs/msg/TransformStamped"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
POSES = (POSE, POSE_WITH_COVARIANCE, ODOMETRY)
POSE_LISTS = (POSE_ARRAY, TRANSFORM, TRANSFORMS)
"""Those from which a robot's pose must be picked."""

_DEFINITIONS = Path(__file__).parent.parent / "definitions"
_OURS = sorted(f"delay_ranging/msg/{file.stem}" for file in _DEFINITIONS.glob("*.msg"))
_SEPARATOR = "=" * 80


@functools.cache
def typestore() -> Typestore:
    """The standard types, which are the same from Humble to Kilted, and ours."""
    if not _OURS:
        raise InputError(f"{_DEFINITIONS}: the message definitions are missing; reinstall")
    store = get_typestore(Stores.ROS2_JAZZY)
    types = {}
    for name in _OURS:
        types.update(get_types_from_msg(_text(name), name))
    store.register(types)
    return store


def definition(name: str) -> str:
    """A type's definition with all that it depends on, as rosbag2 stores it."""
    generated, _ = typestore().generate_msgdef(name, ros_version=2)
    if name not in _OURS or _SEPARATOR not in generated:
        return generated
    # The original keeps the comments, which give the units.
    return _text(name) + generated[generated.index(_SEPARATOR) :]


def check_definition(topic: Topic) -> None:
    """Refuse a topic whose type has our name but other fields: its bytes would be misread."""
    if topic.type in _OURS and topic.definition.strip():
        theirs, ours = _field_types(topic.definition), _field_types(_text(topic.type))
        if theirs != ours:
            raise InputError(
                f"topic {topic.name} has another definition of {topic.type} than this version "
                "of delay_ranging; the bag is damaged, or from a newer version"
            )


def decode(data: bytes, name: str) -> Any:
    """A message from its bytes. Raises `InputError`."""
    try:
        if data.startswith(ZSTD_MAGIC):  # recorded with --compression-mode message
            data = unpack(data, "zstd", MAX_MESSAGE_BYTES + 1)
        if len(data) <= MAX_MESSAGE_BYTES:
            return typestore().deserialize_cdr(data, name)
    except (SerdeError, ValueError, AssertionError, IndexError, struct.error):
        raise InputError("the message cannot be decoded") from None
    raise InputError(f"the message is larger than {MAX_MESSAGE_BYTES >> 20} MiB")


def _text(name: str) -> str:
    return (_DEFINITIONS / f"{name.rpartition('/')[2]}.msg").read_text(encoding="utf-8")


def _field_types(text: str) -> list[str]:
    lines = (line.partition("#")[0].split() for line in text.partition(_SEPARATOR)[0].splitlines())
    fields = [words for words in lines if words and not re.match(r"\w+ ?=", " ".join(words[1:]))]
    return [words[0].rpartition("/")[2] for words in fields]
