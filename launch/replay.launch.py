"""A bag or recording, ranged and tracked anew by the real nodes."""

from delay_ranging.formats.site import read_site
from delay_ranging.nodes.launching import common
from delay_ranging.nodes.launching.description import describe
from delay_ranging.nodes.launching.plan import Argument, Process, Values

ARGUMENTS = [
    Argument("bag", None, "The bag or recording (.npz) to play."),
    Argument("site", "", "The site file; without one there are ranges but no poses."),
    Argument("pairs", "", "A CSV file of the pairs to range; by default all."),
    Argument("loop", "false", "Start again at the end, instead of stopping."),
    Argument("topics", "", "The bag's topics to play, as a,b; by default found by type."),
    Argument("use_rosbag2", "false", "Play a bag through `ros2 bag play` where that exists."),
    *common.PLAYBACK_ARGUMENTS,
    *common.ESTIMATION_ARGUMENTS,
    common.RECORD_ARGUMENT,
    common.MAPPING_ARGUMENT,
    *common.common_arguments(use_sim_time=True),
]

# A replay should give the same answer however slow the computer is.
LOSSLESS = {"reliable": True, "max_backlog": 0.0}


def plan(values: Values) -> list[Process]:
    """The processes that these arguments ask for."""
    site = values.path("site")
    ranging = {**LOSSLESS, "pairs": values.path("pairs"), "skip_distant": None if site else False}
    followers = [
        *common.estimation(
            values,
            site,
            ranging=ranging,
            extractor=LOSSLESS,
            tracking={"reliable": True},
        ),
        *common.mapping(values, site),
        *common.recording(values),
    ]
    parameters = {
        "recording": values.path("bag"),
        "loop": values.flag("loop"),
        "topics": values.names("topics"),
        "mobiles": list(read_site(site).mobiles) if site else None,
        "use_rosbag2": values.flag("use_rosbag2"),
    }
    return common.playback(values, "player", parameters, followers, site)


def generate_launch_description() -> object:
    """The entry point of `ros2 launch`."""
    return describe(ARGUMENTS, plan)
