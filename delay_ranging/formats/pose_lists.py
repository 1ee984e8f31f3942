"""One robot's pose out of messages that may list several, as `ros_gz` bridges Gazebo's."""

from __future__ import annotations

from types import SimpleNamespace

from delay_ranging.errors import InputError
from delay_ranging.formats.messages import Message, true_pose_from
from delay_ranging.formats.text import listed
from delay_ranging.formats.topics import mobile_in
from delay_ranging.tracking.types import TruePose


class PosePicker:
    """Takes any stamped pose or transform, a `PoseArray` or a `TFMessage`, one message at a time.

    `part` is a model's name or an index, as after the colon in `TOPIC:PART`; or empty.
    """

    def __init__(self, name: str, part: str = "") -> None:
        self._name, self._part = name, part.strip("/")
        self._taken = ""

    def pick(self, message: Message) -> TruePose | None:
        """None if the message is only about others. Raises `InputError`."""
        if hasattr(message, "pose"):
            return true_pose_from(message, self._name)
        poses = _poses_in(message)
        label = self._part or self._only(list(poses))
        if label in poses:
            self._taken = label
            return true_pose_from(poses[label], self._name)
        if poses and not self._taken:
            raise InputError(f"has no pose {label!r} in the world, only {listed(poses, 8)}")
        return None

    def _only(self, labels: list[str]) -> str:
        if mobile_in(self._taken, [self._name]):
            return self._taken
        rivals = list(dict.fromkeys(filter(None, (self._taken, *labels))))
        rivals = [label for label in rivals if mobile_in(label, [self._name])] or rivals
        if len(rivals) > 1:
            raise InputError(
                f"holds several poses: {listed(rivals, 8)}; name one after the topic, as in "
                f"TOPIC:{rivals[0]}"
            )
        return next(iter(rivals), "")


def _poses_in(message: Message) -> dict[str, Message]:
    """By name or else index, each like a `PoseStamped`. A link's pose is only within its model."""
    if hasattr(message, "poses"):
        return {
            str(index): SimpleNamespace(header=message.header, pose=pose)
            for index, pose in enumerate(message.poses)
        }
    transforms = getattr(message, "transforms", [message])
    children = {each.child_frame_id for each in transforms} - {""}
    return {
        each.child_frame_id.strip("/") or str(index): SimpleNamespace(
            header=each.header,
            pose=SimpleNamespace(
                position=each.transform.translation, orientation=each.transform.rotation
            ),
        )
        for index, each in enumerate(transforms)
        if each.header.frame_id not in children
    }
