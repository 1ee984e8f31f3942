"""Headings for parked robots, and the file that keeps their last poses."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from delay_ranging.errors import InputError
from delay_ranging.formats.pose_file import read_last_poses, write_last_poses
from delay_ranging.navigation.last_pose import LastPose, PoseKeeper
from delay_ranging.navigation.planar import Planar
from delay_ranging.navigation.resuming import Resumer
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.tracking_node.tracking_parameters import TrackingParameters
from delay_ranging.site import Site
from delay_ranging.tracking.types import InitialPose, Odometry, Pose


class Starts:
    """For all mobiles of the node."""

    def __init__(self, node: BaseNode[TrackingParameters], site: Site) -> None:
        self._node, self._site = node, site
        given = node.parameters.pose_file
        self._path = Path(given).expanduser() if given else None
        self._saved: dict[str, LastPose] = {}
        self._unreadable = self._unwritable = ""
        # Flushing to an SD card can take longer than a transform stays valid.
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        try:
            self._saved = read_last_poses(self._path) if self._path else {}
        except (InputError, OSError) as error:
            # It may be another file of the user's, so it is left alone.
            self._path, self._unreadable = None, f"{error}; delete it, or choose another pose_file"
        self._begin(self._saved)

    def forget(self) -> None:
        """Time has jumped and the tracker starts afresh, which is as good as a restart."""
        self._begin(self._notes())

    def note_odometry(self, sample: Odometry) -> None:
        """Take each sample."""
        self._resumers[sample.mobile].note_odometry(Planar.of(sample))

    def take(self, pose: Pose) -> InitialPose | None:
        """Take each pose; a result goes to `Tracker.place`."""
        if self._path:
            self._keepers[pose.mobile].take(pose)
        resumer = self._resumers[pose.mobile]
        if not (resumer.last or self._site.docks) or not (start := resumer.take(pose)):
            return None
        self._node.get_logger().info(f"{pose.mobile} takes its heading from {start.source}")
        return start.initial

    def save(self) -> None:
        """Have the file written if it is out of date, unless that is under way."""
        if self._path is None or (self._writing and not self._writing.done()):
            return
        others = {name: last for name, last in self._saved.items() if name not in self._keepers}
        if (poses := others | self._notes()) != self._saved:
            self._saved, self._writing = poses, self._writer.submit(self._write, self._path, poses)

    def close(self) -> None:
        """Finish writing."""
        if self._writing:
            self._writing.result()
        self.save()
        self._writer.shutdown()

    def diagnose(self) -> None:
        """Report problems to the node."""
        if text := self._unreadable or self._unwritable:
            self._node.health.warn("pose_file", f"poses are not remembered: {text}")
        if self._unwritable and self._path and self._writing and self._writing.done():
            self._writing = self._writer.submit(self._write, self._path, self._saved)

    def refusal(self, mobile: str) -> str:
        """Why neither its last pose nor a dock gives it a heading; empty if there is none."""
        return self._resumers[mobile].refusal

    def _notes(self) -> dict[str, LastPose]:
        notes = {n: keeper.note or self._resumers[n].last for n, keeper in self._keepers.items()}
        return {name: note for name, note in notes.items() if note}

    def _begin(self, saved: dict[str, LastPose]) -> None:
        mobiles, docks = self._site.mobiles, self._site.docks
        self._resumers = {n: Resumer(mobile, docks, saved.get(n)) for n, mobile in mobiles.items()}
        self._keepers = {name: PoseKeeper() for name in mobiles}

    def _write(self, path: Path, poses: dict[str, LastPose]) -> None:
        try:
            write_last_poses(path, poses)
            self._unwritable = ""
        except OSError as error:
            self._unwritable = f"{path}: cannot write there: {error.strerror}"
