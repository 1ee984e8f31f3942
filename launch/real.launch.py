"""Observers on serial ports, ranging and tracking, all from one site file."""

from __future__ import annotations

from typing import Any

from delay_ranging.errors import InputError
from delay_ranging.formats.site import read_site
from delay_ranging.formats.text import suggestion
from delay_ranging.formats.topics import topic_token
from delay_ranging.nodes.launching import common
from delay_ranging.nodes.launching.description import describe
from delay_ranging.nodes.launching.plan import Argument, Process, Values
from delay_ranging.site import Site

ARGUMENTS = [
    Argument("site", None, "Site file with beacons, mobiles, observers and addresses."),
    Argument("observers", "all", "The observers plugged into this computer: names, all or none."),
    Argument("ranging", "true", "If false, start only the observers, each with its extractor."),
    *common.ESTIMATION_ARGUMENTS,
    common.SHARE_ARGUMENT,
    common.RECORD_ARGUMENT,
    common.MAPPING_ARGUMENT,
    *common.common_arguments(use_sim_time=False),
]


def plan(values: Values) -> list[Process]:
    """The processes that these arguments ask for."""
    path = values.path("site")
    assert path is not None
    site = read_site(path)
    names = _local_observers(values, site)
    ranges_here = values.flag("ranging")
    if not (names or ranges_here):
        raise InputError("observers:=none with ranging:=false leaves nothing to start")

    processes: list[Process] = []
    for name in names:
        token = topic_token(name)
        # On a topic of their own the CIRs stay on this computer, and only paths cross the network.
        topics = {} if ranges_here else {"cir": f"{token}/cir"}
        parameters = {"site": path, "observer": name}
        processes.append(
            values.node("observer", parameters, name=f"observer_{token}", remappings=topics)
        )
        if not ranges_here:
            processes.append(values.node("extractor", name=f"extractor_{token}", remappings=topics))
    if ranges_here:
        # Until beacons and mobiles are entered, all pairs are ranged and nothing is tracked.
        tracked = path if site.mobiles else None
        processes += common.estimation(values, tracked, mobiles=values.names("mobiles"))
    return [*processes, *common.mapping(values, values.path("site")), *common.recording(values)]


def _local_observers(values: Values, site: Site) -> list[str]:
    names = values.names("observers") or ["all"]
    if names == ["none"] and "none" not in site.observers:
        return []
    if not site.observers:
        raise InputError(
            f"{values.text('site')}: lists no observers; add them with their ports, "
            "or give observers:=none if they all run on other computers"
        )
    if names == ["all"]:
        names = list(site.observers)
    ports: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if name not in site.observers:
            raise InputError(f"the site has no observer {name}; {suggestion(name, site.observers)}")
        port = site.observers[name].port
        if ports.setdefault(port, name) != name:
            raise InputError(
                f"observers {ports[port]} and {name} both have the port {port}; correct it, "
                "or name those on this computer with observers:="
            )
    return list(ports.values())


def generate_launch_description() -> Any:
    """The entry point of `ros2 launch`."""
    return describe(ARGUMENTS, plan)
