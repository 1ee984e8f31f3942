"""What scripts/latency.py counts; its times are not judged here."""

import runpy
from dataclasses import replace
from pathlib import Path

from sample_events import cir


def test_frames_are_counted_beyond_the_wrap_of_their_counter():
    frames_of = runpy.run_path(str(Path(__file__).parents[2] / "scripts/latency.py"))["frames_of"]
    sample = cir()

    def heard(name, count, lag):
        fields = {"transmitter": name, "sequence": count % 256, "stamp": count / 10 + lag}
        return replace(sample, reception=replace(sample.reception, **fields))

    cirs = [heard(name, k, lag) for k in range(600) for name in "rb" for lag in (0.002, 0)]
    assert frames_of(cirs, ["r"]) == [("r", k / 10) for k in range(600)]
