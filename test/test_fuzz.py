"""A short, seeded run of scripts/fuzz.py."""

import importlib.util
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from fuzz_targets import TARGETS, Target

_spec = importlib.util.spec_from_file_location(
    "fuzz", Path(__file__).parents[1] / "scripts/fuzz.py"
)
fuzz = sys.modules["fuzz"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(fuzz)


def finds(target, folder, count):
    return {find.place for find in islice(fuzz.trials(target, 0, folder), count) if find}


@pytest.mark.parametrize("name", TARGETS)
def test_mutated_input_raises_nothing_but_input_errors(name, tmp_path):
    assert finds(TARGETS[name], tmp_path, 25) == set()


def test_crashes_warnings_and_endless_loops_are_found(tmp_path, monkeypatch):
    def careless(path):
        number = float(path.read_bytes())
        while number == 1:
            pass
        return np.float32(number) * np.float32(1e30)

    monkeypatch.setattr(fuzz, "SLOW", 0.05)
    places = finds(Target("number", careless, lambda _: [b"17"]), tmp_path, 500)
    assert {place.split()[0] for place in places} == {
        "ValueError",
        "RuntimeWarning",
        "TooSlowError",
    }
