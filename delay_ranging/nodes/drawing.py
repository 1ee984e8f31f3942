"""Markers and colours for RViz. The colours stay apart for the colour-blind."""

from __future__ import annotations

from collections.abc import Iterable

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

BLUE = ColorRGBA(r=0.0, g=0.45, b=0.7, a=1.0)
SKY = ColorRGBA(r=0.35, g=0.7, b=0.9, a=0.7)
WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
GREY = ColorRGBA(r=0.6, g=0.6, b=0.6, a=0.7)
GREEN = ColorRGBA(r=0.0, g=0.62, b=0.45, a=0.7)
YELLOW = ColorRGBA(r=0.94, g=0.89, b=0.26, a=0.7)
RED = ColorRGBA(r=0.84, g=0.37, b=0.0, a=0.7)


def marker(
    frame: str, group: str, index: int, shape: int, colour: ColorRGBA, size: float
) -> Marker:
    """At the frame's origin; `size` is in metres."""
    made = Marker(ns=group, id=index, type=shape, color=colour)
    made.header.frame_id = frame
    made.scale = Vector3(x=size, y=size, z=size)
    return made


def label(
    frame: str, group: str, index: int, text: str, place: Iterable[float], above: float = 0.2
) -> Marker:
    """Text so many metres along y from a place."""
    made = marker(frame, group, index, Marker.TEXT_VIEW_FACING, WHITE, 0.15)
    made.text = text
    made.pose.position = point(place)
    made.pose.position.y += above
    return made


def lifetime(seconds: float) -> Duration:
    """After which RViz drops a marker that was not renewed."""
    return Duration(sec=round(seconds))


def point(place: Iterable[float]) -> Point:
    """From metres x, y and z."""
    x, y, z = map(float, place)
    return Point(x=x, y=y, z=z)
