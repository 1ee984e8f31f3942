"""A simulated room with its radios, ranged and tracked by the real nodes."""

from pathlib import Path

from delay_ranging.errors import InputError
from delay_ranging.formats.site import write_site
from delay_ranging.nodes.launching import common
from delay_ranging.nodes.launching.description import describe
from delay_ranging.nodes.launching.plan import Argument, Process, Values, scratch_folder
from delay_ranging.simulation.scenario import load_scenario, scenario_path

ARGUMENTS = [
    Argument("scenario", "default", "A scenario file, or the name of one in config/scenarios."),
    Argument("duration", "", "Simulated seconds after which everything stops; by default never."),
    *common.PLAYBACK_ARGUMENTS,
    *common.ESTIMATION_ARGUMENTS,
    common.RECORD_ARGUMENT,
    common.MAPPING_ARGUMENT,
    *common.common_arguments(use_sim_time=True),
]


def plan(values: Values) -> list[Process]:
    """The processes that these arguments ask for."""
    scenario = scenario_path(values.text("scenario")).absolute()
    site = scratch_folder() / "site.yaml"
    write_site(site, load_scenario(scenario).site)
    followers = [
        *common.estimation(values, site),
        *common.mapping(values, site),
        *common.recording(values),
    ]
    if bag := values.path("record", exists=False):
        _keep_site(site, bag.with_name(f"{bag.name}.site.yaml"))
    parameters = {"scenario": scenario, "duration": values.number("duration")}
    return common.playback(values, "simulator", parameters, followers, site)


def _keep_site(site: Path, copy: Path) -> None:
    """Replaying and scoring the bag need it."""
    if copy.exists() and copy.read_bytes() != site.read_bytes():
        raise InputError(f"{copy} exists and is another site; give record:= another name")
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_bytes(site.read_bytes())


def generate_launch_description() -> object:
    """The entry point of `ros2 launch`."""
    return describe(ARGUMENTS, plan)
