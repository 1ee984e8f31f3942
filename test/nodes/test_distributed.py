"""Ranging nodes on hosts of their own: network namespaces on a bridge that leads nowhere else."""

import os
import subprocess
from pathlib import Path

import pytest
from office_runs import assert_ranges_are_true, assert_same, by_pair_and_time, recorded, stamp

from delay_ranging.formats.site import write_site
from delay_ranging.nodes.launching.plan import NodeProcess
from delay_ranging.nodes.launching.supervisor import command_line
from delay_ranging.simulation.scenario import load_scenario

SCENARIO = """
mobiles:
  robot: {route: [[2.6, 2.4], [6.5, 2.3], [6.6, 4.7], [4.6, 4.1], [2.4, 4.7]], speed: 0.5, rate: 5}
  cart: {route: [[6.0, 4.4], [3.0, 4.4]], rate: 5}
"""


def ip(words, inside=()):
    subprocess.run([*map(str, inside), "ip", *words.split()], check=True)


def add_host(ros, number):
    """The words that run a command on a new host, whose link here is `host<number>`."""
    holder = ros.run(["unshare", "--net", "sleep", "infinity"]).process.pid
    here = Path("/proc/thread-self/ns/net").readlink()
    ros.wait_until(lambda: Path(f"/proc/{holder}/ns/net").readlink() != here, "a new host")
    inside = ["nsenter", "--target", holder, "--net"]
    ip(f"link add host{number} type veth peer name eth0 netns {holder}")
    ip(f"link set host{number} master hub up")
    for words in (f"address add 10.0.0.{number}/24 dev eth0", "link set eth0 up", "link set lo up"):
        ip(words, inside)
    return inside


@pytest.fixture
def start_on(ros):
    """Starts a node on a host from `add_host`, or with `[]` on the hub that joins them."""
    if not ros.has_own_network:
        pytest.skip("needs the right to make network namespaces")
    for words in ("link add hub type bridge", "address add 10.0.0.1/24 dev hub", "link set hub up"):
        ip(words)
    environment = os.environ | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "ROS_LOCALHOST_ONLY": "0",
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # shared memory would get round a cut link
    }

    def start(host, executable, name, parameters, **fields):
        process = NodeProcess(
            executable, name, parameters={"use_sim_time": True, **parameters}, **fields
        )
        return ros.run([*host, *command_line(process)], env=environment)

    return start


def test_two_hosts_share_the_mobiles_and_recover_from_a_cut_link(ros, start_on, tmp_path):
    scenario, site, bag = (tmp_path / name for name in ("scenario.yaml", "site.yaml", "bag"))
    scenario.write_text(SCENARIO)
    write_site(site, load_scenario(scenario).site)
    ranging = {"site": str(site), "cir_topics": [""], "max_backlog": 0}
    hub = []
    nodes = [
        start_on(add_host(ros, 2), "ranging", "near", {**ranging, "mobiles": ["cart"]}),
        start_on(add_host(ros, 3), "ranging", "far", {**ranging, "mobiles": ["robot"]}),
        start_on(hub, "ranging", "single", ranging, remappings={"ranges": "single/ranges"}),
        start_on(hub, "extractor", "extractor", {"max_backlog": 0}),
        start_on(hub, "recorder", "recorder", {"bag": str(bag), "topics": ".*/ranges"}),
    ]
    for name in ("/single", "/extractor", "/recorder"):
        ros.status(name)
    names = ["near", "far", "single", "extractor", "recorder"]
    simulator = start_on(
        hub, "simulator", "simulator", {"scenario": str(scenario), "rate": 3, "wait_for": names}
    )

    def run_until(time):
        status = ros.status("/simulator", lambda s: float(s.values["position [s]"]) > time)
        return float(status.values["position [s]"])

    cut = run_until(2.5)
    ip("link set host3 down")
    cut_for_sure = run_until(0)
    restored = run_until(cut_for_sure + 1)
    ip("link set host3 up")
    end = run_until(run_until(0) + 5)
    assert [child.stop() for child in (simulator, *nodes)] == [0] * 6

    shared, single = recorded(bag, "/ranges"), recorded(bag, "/single/ranges")

    def between(ranges, start, stop, b=("robot", "cart")):
        return [item for item in ranges if start < stamp(item) < stop and item.b in b]

    by_pair_and_time(shared)
    assert {item.b for item in between(shared, 0, cut - 0.5)} == {"robot", "cart"}
    for span in ((0, cut - 0.5), (0, end - 1, ["cart"])):
        expected = by_pair_and_time(between(single, *span))
        assert len(expected) > 80
        assert_same(by_pair_and_time(between(shared, *span)), expected, 1e-9)
    assert not between(shared, cut_for_sure + 0.2, restored - 0.2, ["robot"])
    assert_ranges_are_true(between(shared, end - 3, end, ["robot"]), at_least=15)
