"""Measure the live chain over DDS: scripts/run python3 scripts/latency.py

A player sends a simulated recording in real time to the ranging and tracking nodes, each a process
of its own with the shipped parameters. Latency runs from a frame's stamp to its pose's arrival.
The simulation, and any radio map, are made beforehand, so that they take no time from the nodes.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import serialize_message

from delay_ranging import msg
from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.types import Cir
from delay_ranging.evaluation.benchmark import maps, scenarios
from delay_ranging.formats import messages
from delay_ranging.formats.events import stamp_of
from delay_ranging.formats.map_file import write_map
from delay_ranging.formats.site import read_site, write_site
from delay_ranging.formats.sources import open_source, write_events
from delay_ranging.nodes.launching.plan import NodeProcess, scratch_folder, share
from delay_ranging.nodes.launching.supervisor import command_line, spawn, stop
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.simulation.scenario import load_scenario
from delay_ranging.simulation.simulator import simulate
from delay_ranging.stream.frames import is_same_frame
from delay_ranging.tracking.types import TruePose

SCENARIO = """
duration: {duration}
traffic: {{beacon_rate: 1, loss: 0}}
mobiles:
  first: {{route: [[2.6, 2.4], [6.5, 2.3], [6.6, 4.7], [4.6, 4.1], [2.4, 4.7]], rate: 10}}
  second: {{route: [[6.6, 4.7], [2.4, 4.5], [2.6, 2.6], [6.2, 2.8]], rate: 10}}
  third: {{route: [[4.5, 2.2], [6.4, 3.6], [4.5, 4.9], [2.5, 3.4]], rate: 10}}
"""
WARM_UP = 3.0  # seconds in which the clocks are learned and the robots found
TARGET = 0.15  # seconds
DROPS = ("shed_frames", "shed_pairs", "late", "refused", "incomplete_frames")


class Probe:
    """Notes when each pose arrives, and what the nodes report."""

    def __init__(self, mobiles: list[str]) -> None:
        self.arrivals: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
        self.reports: dict[str, dict[str, str]] = {}
        self.shift: float | None = None
        self.node = node = rclpy.create_node("probe")
        for name in mobiles:
            note = self._arrival_noter(name)
            node.create_subscription(PoseWithCovarianceStamped, f"{name}/pose", note, 1000)
        node.create_subscription(PoseStamped, f"{mobiles[0]}/ground_truth", self._note_start, 1000)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._note_report, 100)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def spin(self) -> None:
        self._executor.spin_once(timeout_sec=0.1)

    def latencies(self, frames: list[tuple[str, float]]) -> np.ndarray:
        """Seconds for each mobile and stamp in the recording; infinite without a pose."""
        arrived = {name: np.array(rows) for name, rows in self.arrivals.items()}
        found = []
        for name, stamp in frames:
            stamps, times = arrived.get(name, np.empty((0, 2))).T
            own = np.abs(stamps - self.shift - stamp) < 1e-4
            found.append((times - stamps)[own].min(initial=np.inf))
        return np.array(found)

    def _arrival_noter(self, name: str) -> Any:
        return lambda pose: self.arrivals[name].append(
            (messages.seconds_from(pose.header.stamp), time.time())
        )

    def _note_start(self, truth: PoseStamped) -> None:
        self.shift = self.shift or messages.seconds_from(truth.header.stamp)

    def _note_report(self, report: DiagnosticArray) -> None:
        for status in report.status:
            self.reports[status.name] = {item.key: item.value for item in status.values}


def start(executable: str, name: str = "", **parameters: Any) -> subprocess.Popen[bytes]:
    files = list(share("config").glob(f"{executable}.yaml"))
    process = NodeProcess(
        executable, name or executable, parameter_files=files, parameters=parameters
    )
    return spawn(command_line(process))


def cpu_seconds(child: subprocess.Popen[bytes]) -> float:
    fields = Path(f"/proc/{child.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(child: subprocess.Popen[bytes]) -> float:
    status = Path(f"/proc/{child.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def print_message_sizes(cirs: list[Cir], settings: RangerSettings) -> None:
    ranger = Ranger(settings)
    ranges = [result for cir in cirs for result in ranger.push(cir)]
    paths = Extractor().extract(cirs)
    for label, filled in (
        (f"Cir of {len(cirs[0].taps)} taps", [messages.fill_cir(msg.Cir(), cirs[0])]),
        (
            f"MpcArray of {np.mean([len(each.delay) for each in paths]):.0f} paths",
            [messages.fill_paths(msg.MpcArray(), each, msg.Mpc) for each in paths],
        ),
        ("RangeEstimate", [messages.fill_range(msg.RangeEstimate(), each) for each in ranges]),
    ):
        print(f"{label}: {np.mean([len(serialize_message(each)) for each in filled]):.0f} bytes")


def prepare_map(folder: Path, large: bool) -> str:
    small_path, large_path = folder / "floor.map", folder / "large.map"
    if not large_path.exists():
        radio_map = maps.surveyed(scenarios.floor_survey())
        write_map(small_path, radio_map)
        write_map(large_path, maps.enlarged(radio_map, 10))
    return str(large_path if large else small_path)


def prepare_run(folder: Path, duration: float, robots: int) -> Path:
    """A recording with its site beside it: of `robots` on the mapped floor, or for 0 the office."""
    recording = folder / f"{robots or 'office'}_{duration:g}s.npz"
    if not recording.exists():
        (folder / "office.yaml").write_text(SCENARIO.format(duration=duration))
        office = load_scenario(folder / "office.yaml")
        scenario = scenarios.floor(duration, robots) if robots else office
        write_site(recording.with_suffix(".yaml"), scenario.site)
        # Truth only tells the probe when the recording starts.
        events = (e for e in simulate(scenario) if not isinstance(e, TruePose) or e.stamp == 0)
        write_events(recording, events)
    return recording


def frames_of(cirs: list[Cir], mobiles: Collection[str]) -> list[tuple[str, float]]:
    """The sender and stamp of each frame. Counters wrap, so a number names many frames."""
    frames, opened = [], {}
    for cir in sorted(cirs, key=stamp_of):
        heard = cir.reception
        key = heard.transmitter, heard.sequence
        if key[0] in mobiles and not is_same_frame(heard.stamp - opened.get(key, -np.inf)):
            opened[key] = heard.stamp
            frames.append((heard.transmitter, heard.stamp))
    return frames


def measure_latency(recording: Path, radio_map: str, duration: float, learning: bool) -> None:
    site_file = recording.with_suffix(".yaml")
    site, cirs = read_site(site_file), [e for e in open_source(recording) if isinstance(e, Cir)]
    print(f"\n{len(site.mobiles)} robots, {'on a' if radio_map else 'with no'} radio map")
    probe = Probe(list(site.mobiles))
    given = {"site": str(site_file), "radio_map": radio_map}
    nodes = {name: start(name, **given) for name in ("ranging", "tracking")}
    if learning:
        versions = tempfile.mkdtemp(prefix="maps", dir=recording.parent)
        eager = {"map_folder": versions, "drive_length": 12, "update_period": 0}
        nodes["mapping"] = start("mapping", **given, **eager)
    player = start("player", recording=str(recording), wait_for=[*nodes, "probe"])
    try:
        while probe.shift is None and player.poll() is None:
            probe.spin()
        nodes["player"] = player
        before = {name: cpu_seconds(node) for name, node in nodes.items()}
        while player.poll() is None and time.time() < probe.shift + duration:
            probe.spin()
        if player.poll():
            raise SystemExit("the player has failed")
        for name, node in nodes.items():
            load = (cpu_seconds(node) - before[name]) / duration
            print(f"{name}: {100 * load:.0f} % of a core, at most {peak_megabytes(node):.0f} MB")
        while player.poll() is None:
            probe.spin()
    finally:
        stop(list({player, *nodes.values()}))
        probe.node.destroy_node()

    report = probe.reports["/ranging"]
    drops = ", ".join(f"{name} {report.get(name, 0)}" for name in DROPS)
    print(f"CIRs: {len(cirs)} sent, {report['received']} received; {drops}")
    if learning:
        print(f"Updates of the map: {probe.reports['/mapping'].get('updates', 0)}")
    latencies = probe.latencies(
        [each for each in frames_of(cirs, site.mobiles) if each[1] > WARM_UP]
    )
    posed = latencies[np.isfinite(latencies)]
    print(f"Robot frames after the first {WARM_UP:g} s: {len(latencies)}, {len(posed)} with a pose")
    if len(posed):
        median, high, highest = 1000 * np.percentile(posed, [50, 95, 100])
        print(f"Latency: median {median:.0f} ms, 95 % {high:.0f} ms, largest {highest:.0f} ms")
    print(f"Within {1000 * TARGET:g} ms: {100 * np.mean(latencies <= TARGET):.1f} % of the frames")
    if not radio_map:
        print_message_sizes(cirs[:500], RangerSettings(site=site, skip_distant=True))


def measure_clock_cost(duration: float) -> None:
    probe = Probe(["robot"])
    nodes = {
        "on real time": start("ranging", cir_topics=[""], mpc_topics=[""]),
        "on /clock": start("ranging", cir_topics=[""], mpc_topics=[""], use_sim_time=True),
    }
    simulator = start("simulator", use_sim_time=True)
    try:
        while probe.shift is None and simulator.poll() is None:
            probe.spin()
        time.sleep(WARM_UP)
        before = {label: cpu_seconds(node) for label, node in nodes.items()}
        time.sleep(duration)
        for label, node in nodes.items():
            load = (cpu_seconds(node) - before[label]) / duration
            print(f"An idle ranging node {label}: {100 * load:.1f} % of a core")
    finally:
        stop([simulator, *nodes.values()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=60.0, metavar="S", help="default: 60")
    parser.add_argument("--clock-cost", action="store_true", help="measure what /clock costs")
    parser.add_argument(
        "--robots",
        type=int,
        nargs="+",
        metavar="N",
        help="track so many on a radio map, one run for each number (default: 3 with no map)",
    )
    parser.add_argument("--large-map", action="store_true", help="one ten times as large")
    parser.add_argument("--learning", action="store_true", help="update the map without pause")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep and reuse the inputs")
    parser.add_argument("--prepare", action="store_true", help="only make the inputs, for --keep")
    args = parser.parse_args()
    if min(args.robots or [1]) < 1 or ((args.large_map or args.learning) and not args.robots):
        parser.error("a map needs --robots, and at least 1")
    if not args.duration > WARM_UP + 1:
        parser.error(f"--duration must be above {WARM_UP + 1:g}")
    is_humble = os.environ.get("ROS_DISTRO") == "humble"
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.update({"ROS_LOCALHOST_ONLY": "1"} if is_humble else {})
    rclpy.init(args=[])
    if args.clock_cost:
        measure_clock_cost(args.duration)
        return
    folder = (args.keep or scratch_folder()).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    radio_map = prepare_map(folder, args.large_map) if args.robots else ""
    recordings = [prepare_run(folder, args.duration, robots) for robots in args.robots or [0]]
    for recording in [] if args.prepare else recordings:
        measure_latency(recording, radio_map, args.duration, args.learning)


if __name__ == "__main__":
    main()
