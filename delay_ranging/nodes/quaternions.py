"""Between yaw angles and quaternion messages."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import Quaternion

try:
    from tf_transformations import euler_from_quaternion, quaternion_from_euler
except (ImportError, AttributeError):  # it has no wheel, and old versions fail on new NumPy
    from transforms3d.euler import euler2quat, quat2euler

    def quaternion_from_euler(roll: float, pitch: float, yaw: float) -> Any:
        w, x, y, z = euler2quat(roll, pitch, yaw)
        return x, y, z, w

    def euler_from_quaternion(quaternion: Any) -> Any:
        x, y, z, w = quaternion
        return quat2euler((w, x, y, z))


def from_yaw(yaw: float) -> Quaternion:
    """A turn by `yaw` radians about the vertical."""
    x, y, z, w = map(float, quaternion_from_euler(0.0, 0.0, yaw))
    return Quaternion(x=x, y=y, z=z, w=w)


def to_yaw(turn: Quaternion) -> float | None:
    """Radians about the vertical; None for a quaternion of zeros, which is no orientation."""
    parts = (turn.x, turn.y, turn.z, turn.w)
    return float(euler_from_quaternion(parts)[2]) if any(parts) else None
