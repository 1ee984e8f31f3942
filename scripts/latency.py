"""Measure the live chain over DDS: scripts/run python3 scripts/latency.py

A player sends a simulated recording in real time to the ranging and tracking nodes, each a process
of its own with the shipped parameters. Latency runs from a frame's stamp to its pose's arrival.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import time
from collections import defaultdict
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
from delay_ranging.formats import messages
from delay_ranging.formats.site import write_site
from delay_ranging.formats.sources import write_events
from delay_ranging.nodes.launching.plan import NodeProcess, scratch_folder, share
from delay_ranging.nodes.launching.supervisor import command_line, spawn, stop
from delay_ranging.ranging.pipeline import Ranger, RangerSettings
from delay_ranging.simulation.scenario import load_scenario
from delay_ranging.simulation.simulator import simulate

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
DROPS = ("shed_frames", "late", "refused", "incomplete_frames")


class Probe:
    """Notes when each pose arrives, and what the nodes report."""

    def __init__(self, mobiles: list[str]) -> None:
        self.arrivals: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
        self.reports: dict[str, dict[str, str]] = {}
        self.shift: float | None = None
        node = rclpy.create_node("probe")
        for name in mobiles:
            note = self._arrival_noter(name)
            node.create_subscription(PoseWithCovarianceStamped, f"{name}/pose", note, 1000)
        node.create_subscription(PoseStamped, f"{mobiles[0]}/ground_truth", self._note_start, 1000)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._note_report, 100)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def spin(self) -> None:
        self._executor.spin_once(timeout_sec=0.1)

    def latencies(self, frames: dict[tuple[str, int], float]) -> np.ndarray:
        """Seconds for each frame, given by its stamp in the recording; infinite without a pose."""
        arrived = {name: np.array(rows) for name, rows in self.arrivals.items()}
        found = []
        for (name, _), stamp in frames.items():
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


def start(executable: str, **parameters: Any) -> subprocess.Popen[bytes]:
    files = list(share("config").glob(f"{executable}.yaml"))
    process = NodeProcess(executable, executable, parameter_files=files, parameters=parameters)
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


def measure_latency(duration: float) -> None:
    folder = scratch_folder()
    (folder / "scenario.yaml").write_text(SCENARIO.format(duration=duration))
    scenario = load_scenario(folder / "scenario.yaml")
    site, recording = str(folder / "site.yaml"), str(folder / "run.npz")
    events = list(simulate(scenario))
    write_events(recording, events)
    write_site(site, scenario.site)
    cirs = [event for event in events if isinstance(event, Cir)]
    frames: dict[tuple[str, int], float] = {}
    for heard in (cir.reception for cir in cirs if cir.reception.transmitter in scenario.mobiles):
        frames.setdefault((heard.transmitter, heard.sequence), heard.stamp)

    probe = Probe(list(scenario.mobiles))
    nodes = {name: start(name, site=site) for name in ("ranging", "tracking")}
    player = start("player", recording=recording, wait_for=[*nodes, "probe"])
    try:
        while probe.shift is None and player.poll() is None:
            probe.spin()
        before = {name: cpu_seconds(node) for name, node in nodes.items()}
        while player.poll() is None:
            probe.spin()
        for name, node in nodes.items():
            load = (cpu_seconds(node) - before[name]) / duration
            print(f"{name}: {100 * load:.0f} % of a core, at most {peak_megabytes(node):.0f} MB")
    finally:
        stop([player, *nodes.values()])

    report = probe.reports["/ranging"]
    drops = ", ".join(f"{name} {report.get(name, 0)}" for name in DROPS)
    print(f"CIRs: {len(cirs)} sent, {report['received']} received; {drops}")
    latencies = probe.latencies({key: t for key, t in frames.items() if t > WARM_UP})
    posed = latencies[np.isfinite(latencies)]
    print(f"Robot frames after the first {WARM_UP:g} s: {len(latencies)}, {len(posed)} with a pose")
    if len(posed):
        median, high, highest = 1000 * np.percentile(posed, [50, 95, 100])
        print(f"Latency: median {median:.0f} ms, 95 % {high:.0f} ms, largest {highest:.0f} ms")
    print(f"Within {1000 * TARGET:g} ms: {100 * np.mean(latencies <= TARGET):.1f} % of the frames")
    print_message_sizes(cirs[:500], RangerSettings(site=scenario.site, skip_distant=True))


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
    args = parser.parse_args()
    if not args.duration > WARM_UP + 1:
        parser.error(f"--duration must be above {WARM_UP + 1:g}")
    is_humble = os.environ.get("ROS_DISTRO") == "humble"
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.update({"ROS_LOCALHOST_ONLY": "1"} if is_humble else {})
    rclpy.init(args=[])
    (measure_clock_cost if args.clock_cost else measure_latency)(args.duration)


if __name__ == "__main__":
    main()
