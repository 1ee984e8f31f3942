"""Between yaw angles and quaternion messages."""

from __future__ import annotations

import math
from typing import Any

from geometry_msgs.msg import Quaternion

from delay_ranging.formats.messages import yaw_of

try:
    from tf_transformations import euler_from_quaternion, quaternion_from_euler
except (ImportError, AttributeError):
    # It has no wheel, and the transforms3d 0.3.1 beneath it fails on NumPy 2. We need only yaw.

    def quaternion_from_euler(roll: float, pitch: float, yaw: float) -> Any:
        return 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)

    def euler_from_quaternion(quaternion: Any) -> Any:
        return math.nan, math.nan, yaw_of(*quaternion)


def from_yaw(yaw: float) -> Quaternion:
    """A turn by `yaw` radians about the vertical."""
    x, y, z, w = map(float, quaternion_from_euler(0.0, 0.0, yaw))
    return Quaternion(x=x, y=y, z=z, w=w)


def to_yaw(turn: Quaternion) -> float | None:
    """Radians about the vertical; None for a quaternion of zeros, which is no orientation."""
    parts = (turn.x, turn.y, turn.z, turn.w)
    return float(euler_from_quaternion(parts)[2]) if any(parts) else None
