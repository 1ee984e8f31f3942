"""`doctor` shows and saves the pulse, and other commands take it."""

from pathlib import Path

import numpy as np
import pytest

from delay_ranging.cli.main import main
from delay_ranging.formats.tables import read_pulse

SCENARIO = Path(__file__).parents[2] / "config/scenarios/dwm1001.yaml"


def simulated(path, *words):
    assert main(["simulate", *words, "-o", str(path)]) == 0
    return str(path)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("pulse") / "run.npz"
    return simulated(path, str(SCENARIO), "--duration", "1.5", "--clock", "shared_offset")


def test_the_learned_pulse_is_shown_saved_and_taken_back(recording, tmp_path, capsys):
    saved, picture = str(tmp_path / "pulse.csv"), tmp_path / "why.svg"
    assert main(["doctor", recording, "--save-pulse", saved]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "Pulse: learned from" in said
    assert "Peaks are compressed by" in said
    pulse = read_pulse(saved)
    # The scenario's own echo deepens the DW1000's lobes of -0.7 and 0.3.
    lobes = np.interp([0, 2.7e-9, 5.2e-9], pulse.time, pulse.taps)
    assert lobes == pytest.approx([1, -0.83, 0.45], abs=0.1)

    assert main(["doctor", recording, "--pulse", saved]) == 0
    assert "Pulse: as given, with side lobes of" in capsys.readouterr().out
    pair = ["--pair", "beacon0", "robot", "-o", str(picture)]
    assert main(["inspect", recording, *pair, "--pulse", saved]) == 0
    assert "Pulse: as given" in capsys.readouterr().out
    assert "Pulse (given)" in picture.read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--duration", "0.05"], "takes 16 different channels"),
        (["--emit", "mpcs"], "no usable CIRs"),
    ],
)
def test_no_pulse_is_saved_from_too_little(tmp_path, capsys, words, cause):
    recording = simulated(tmp_path / "run.npz", "--duration", "0.3", *words)
    assert main(["doctor", recording, "--save-pulse", str(tmp_path / "pulse.csv")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "pulse.csv").exists()


def test_the_pulse_does_not_overwrite_the_recording(recording, capsys):
    assert main(["doctor", recording, "--save-pulse", recording]) == 2
    assert "would overwrite" in capsys.readouterr().err
