"""Stretches in which the radio stands while the wheels run, or moves while they stand."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation, find_objects, label

from delay_ranging.arrays import Flags, Floats
from delay_ranging.mapping.keyframes import Trajectory
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.radio_map.standstill import Standstill

STILL, RUNNING = 0.005, 0.25  # m/s and rad/s of the wheels; in between, the radio cannot tell
LASTING = 1.5  # s
CARRIED = 0.25  # m
MARGIN = 3  # frames


def contradicted(odometry: Trajectory, frames: Sequence[MapFrame]) -> Flags:
    """By frame: whether the robot was carried, or its wheels spun."""
    standstill, stands = Standstill(), np.zeros(len(frames), bool)
    for row, frame in enumerate(frames):
        standstill = standstill.after(frame)
        stands[row] = standstill.lasted > 0
    stamps = np.array([frame.stamp for frame in frames])
    wheels = odometry.at(stamps)
    speed, turn_rate = (np.abs(np.gradient(each, stamps)) for each in (wheels.place, wheels.yaw))
    unfit = np.zeros(len(frames), bool)
    covered = odometry.covers(stamps)
    for run in runs(stands & (speed > RUNNING) & covered):
        unfit[run] |= np.ptp(stamps[run]) > LASTING
    # People keep a standing robot's paths from repeating, so it must also have got somewhere.
    for run in runs(~stands & (speed + turn_rate < STILL) & covered):
        unfit[run] |= np.ptp(stamps[run]) > LASTING and _shift(frames[run]) > CARRIED
    return np.asarray(binary_dilation(unfit, iterations=MARGIN))


def _shift(frames: Sequence[MapFrame]) -> float:
    """Metres by which the usual observer's first path changes against the others'."""
    changes: list[float] = []
    for before, after in zip(frames[: 2 * MARGIN], frames[-2 * MARGIN :], strict=True):
        names = before.arrivals.keys() & after.arrivals.keys()
        growth = [
            after.arrivals[name].length[0] - before.arrivals[name].length[0] for name in names
        ]
        changes += np.abs(growth - np.median(growth)).tolist() if growth else []
    return float(np.median(changes or [0.0]))


def odometry_warnings(name: str, stamps: Floats, unfit: Flags) -> Iterator[str]:
    """One line for each such stretch."""
    for run in runs(binary_closing(unfit, iterations=MARGIN)):
        yield (
            f"{name}: from {stamps[run][0]:.1f} to {stamps[run][-1]:.1f} s the odometry "
            "contradicts the radio, and that stretch is left out; was the robot lifted, or did its "
            "wheels spin?"
        )


def runs(flags: Flags) -> list[slice]:
    """Of successive true ones."""
    return [run for (run,) in find_objects(label(flags)[0])]
