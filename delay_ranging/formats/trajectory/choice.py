"""Which of the trajectories in a file or on a topic the user means."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from delay_ranging.errors import InputError
from delay_ranging.formats.text import listed, suggestion
from delay_ranging.formats.topics import mobile_in
from delay_ranging.formats.trajectory.headings import topic_label
from delay_ranging.formats.trajectory.series import PoseSeries
from delay_ranging.formats.trajectory.tree import TransformTree, is_frame

_NO_LOCALISER = re.compile(r"goal|initialpose|plan|particle|\[|/\d+(/|$)")


def choose(
    found: Sequence[PoseSeries],
    origin: str,
    part: str,
    mobiles: Collection[str],
    *,
    of_odometry: bool = False,
) -> list[PoseSeries]:
    """The `part` that was asked for, or one trajectory for each mobile, or the only one.

    `origin` is the file or topic as the user wrote it. Raises `InputError` without naming it.
    """
    whole = [series for series in found if not series.is_link]
    tree = TransformTree(series for series in found if series.is_link)
    if part:
        labels = (part, topic_label(part))
        if asked := [s for s in whole if s.label in labels or s.mobile == part]:
            return [replace(asked[0], mobile="")]
        if not tree.frames:
            known = [series.label or series.mobile for series in whole]
            hint = suggestion(part, known) if any(known) else "it holds only one"
            raise InputError(f"has no trajectory {part!r}; {hint}")
        return [tree.poses(part, of_odometry=of_odometry)]
    if not tree.frames and all(not series.label for series in whole):
        return whole
    candidates = _likeliest(whole, of_odometry)
    if tree.frames and not (candidates and _is_odometry(candidates[0]) == of_odometry):
        candidates = [tree.poses(base, of_odometry=of_odometry) for base in tree.robots(mobiles)]
    if not candidates:
        raise InputError(f"has no robot's base among the frames {listed(tree.frames, 8)}")
    owned = [replace(each, mobile=mobile_in(each.label, mobiles)) for each in candidates]
    owned = [each for each in owned if each.mobile] or owned
    if len({each.mobile for each in owned}) < len(owned):
        labels_found = [each.label for each in owned]
        raise InputError(
            f"holds several trajectories: {listed(labels_found, 8)}; name one, as in "
            f"{origin}:{labels_found[0]}"
        )
    return owned


def _is_odometry(series: PoseSeries) -> bool:
    if "ground_truth" in series.label:
        return False
    if series.parent:
        return is_frame(series.parent, "odom")
    return "odom" in series.label.rpartition("/")[2]


def _likeliest(found: list[PoseSeries], of_odometry: bool) -> list[PoseSeries]:
    """An export of all topics has goals, plans and odometry beside the localiser's poses."""
    poses = [s for s in found if not (s.label.startswith("/") and _NO_LOCALISER.search(s.label))]
    fitting = [series for series in poses if _is_odometry(series) == of_odometry]
    truth = [series for series in fitting if "ground_truth" in series.label]
    return truth or fitting or poses or found
