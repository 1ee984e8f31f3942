"""Any damage to a stored file gives events or an `InputError`, and nothing else."""

from pathlib import Path

import numpy as np
import pytest

from delay_ranging.errors import InputError
from delay_ranging.formats import open_source, read_site

DATA = Path(__file__).parent / "data"


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "name", ["recording_v1.npz", "bag_v1/bag_v1.mcap", "bag_v1.db3", "site_v1.yaml"]
)
def test_changed_and_cut_files(tmp_path, name):
    rng = np.random.default_rng(0)
    original = np.frombuffer((DATA / name).read_bytes(), np.uint8)
    path = tmp_path / Path(name).name
    errors = []
    for trial in range(40):
        data = original.copy()
        data[rng.choice(np.flatnonzero(data), 3)] = rng.integers(0, 256, 3)
        path.write_bytes(data[: rng.integers(len(data)) if trial % 4 == 0 else None].tobytes())
        try:
            read_site(path) if path.suffix == ".yaml" else list(open_source(path))
        except InputError as error:
            errors.append(str(error))
    assert errors
    assert all(line.startswith(str(path)) and "\n" not in line for line in errors), errors
