"""The whole chain, from a stored bag to a verdict, as a user's CI would run it.

The bag is 20 s of a robot among 12 beacons, as DWM1001 boards would report it: 500 MHz, 64 taps,
a ringing pulse, free-running clocks, beacons at 1 Hz and 5 % loss. Release cf30109
made it, from the scenario that it shipped:

    delay-ranging simulate config/scenarios/dwm1001.yaml --duration 20 --seed 7 \\
        --output test/regression/drive

(without the `drive.truth.csv` that this also writes, since the truth is in the bag). Do not make it
again when the simulator changes: being fixed, it shows what the tests on fresh simulations cannot,
such as the simulator and the estimator drifting into the same mistake.

The limits say what the package is for, not what it scored. They do not claim accuracy elsewhere.
If one fails, mend the change, not the limit.
"""

import json
from pathlib import Path

from delay_ranging.cli.main import main

HERE = Path(__file__).parent
BAG, SITE = str(HERE / "drive"), str(HERE / "drive.site.yaml")

POSE_LIMITS = (
    *("--max-first-fix", "3"),  # as long as finding a lost robot may take
    *("--skip", "3"),
    *("--max-rmse", "0.2"),  # the paper's accuracy for a single range
    *("--max-error", "0.5"),  # beyond this, a robot aims at the wall beside a door
    *("--min-in-ellipse", "0.85"),  # 0.95 is claimed; errors stay correlated for about a second
    *("--max-gap", "0.5"),  # half of the second for which map -> odom is post-dated
    *("--min-poses", "153"),  # nine in ten of the frames after the skip, so that silence fails
)
RANGE_LIMITS = (
    *("--skip", "3"),  # while the clocks are being learned
    *("--max-range-rmse", "0.2"),  # the paper's accuracy up to 2 m
    *("--min-coverage", "0.8"),  # 0.9 is claimed; successive errors to a beacon are correlated
    *("--min-ranges", "170"),  # on average, one near beacon in each frame
)


def evaluate(output, *limits):
    return main(["evaluate", output, "--truth", BAG, "--site", SITE, *limits])


def ranges(tmp_path, *options):
    """To the four beacons in the middle of the room, which keeps the test short."""
    pairs, output = tmp_path / "pairs.csv", str(tmp_path / "ranges.csv")
    pairs.write_text("a,b\n" + "".join(f"beacon{number},robot\n" for number in (1, 2, 5, 6)))
    words = ["range", BAG, "--site", SITE, "--pairs", str(pairs), "--output", output, *options]
    assert main(words) == 0
    return output


def test_the_bag_stays_small():
    assert sum(file.stat().st_size for file in Path(BAG).iterdir()) < 2_000_000


def test_poses(tmp_path, capsys):
    output = str(tmp_path / "track.csv")
    assert main(["track", BAG, "--site", SITE, "--output", output]) == 0
    assert evaluate(output, *POSE_LIMITS) == 0
    assert capsys.readouterr().err == ""


def test_ranges(tmp_path):
    assert evaluate(ranges(tmp_path), *RANGE_LIMITS) == 0


def test_a_poor_method_fails_the_limits(tmp_path):
    output, figures = ranges(tmp_path, "--method", "signal_strength"), tmp_path / "figures.json"
    assert evaluate(output, *RANGE_LIMITS, "--output", str(figures)) == 1
    passed = {v["limit"]: v["passed"] for v in json.loads(figures.read_text())["limits"]}
    assert (passed["max_range_rmse"], passed["min_ranges"]) == (False, True)
