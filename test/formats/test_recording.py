import io
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sample_events import assert_same, cir, everything, paths

from delay_ranging.channel.types import CirKind, ClockMode
from delay_ranging.errors import InputError
from delay_ranging.formats import open_source, write_events
from delay_ranging.formats.recording import archive
from delay_ranging.limits import MAX_TAPS

SHARED = Path(__file__).parents[3] / "shared" / "data"


def saved(tmp_path, save=np.savez, rows=6, **changes):
    """A recording as another program would write it."""
    keys = {
        "cir": (np.arange(rows * 16).reshape(rows, 16) + 1j).astype(np.complex64),
        "observer": np.array(["north", "south"] * (rows // 2)),
        "transmitter": np.array(["robot"] * rows),
        "sequence": np.arange(rows, dtype=np.uint32) // 2,
        "stamp": np.arange(rows) // 2 * 0.1,
        "first_tap_time": np.zeros(rows),
        "sample_period": 1e-9,
        "bandwidth": 5e8,
        "propagation_speed": 3e8,
        "clock": "shared_offset",
    } | changes
    save(tmp_path / "in.npz", **{key: value for key, value in keys.items() if value is not None})
    return tmp_path / "in.npz"


def rows_of(source):
    return [int(event.taps[0].real) // 16 for event in source]


def test_every_field_and_the_order_survive(tmp_path):
    assert write_events(tmp_path / "a.npz", everything()) == len(everything())
    source = open_source(tmp_path / "a.npz")
    assert_same(source, everything())
    assert_same(source, everything())
    assert (source.count, source.warnings) == (len(everything()), [])


def test_plain_cirs_give_the_documented_keys(tmp_path):
    write_events(tmp_path / "a.npz", [cir(0), cir(1)])
    with np.load(tmp_path / "a.npz", allow_pickle=False) as data:
        shapes = {key: data[key].shape for key in data}
        assert (data["cir"].dtype, str(data["clock"])) == (np.complex64, "free_running")
    per_row = dict.fromkeys(
        ("observer", "transmitter", "sequence", "stamp", "first_tap_time"), (2,)
    )
    scalars = ["version", "clock", "clock_wrap", "kind"]
    scalars += ["bandwidth", "propagation_speed", "sample_period"]
    assert shapes == {"cir": (2, 32)} | per_row | dict.fromkeys(scalars, ())


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("change", [np.asfortranarray, lambda a: a.astype(">c16"), np.copy])
def test_arrays_in_any_layout(tmp_path, save, change):
    taps = np.arange(96).reshape(6, 16) + 1j
    names = np.array(["Küche".encode()] * 6)
    path = saved(tmp_path, save, cir=change(taps), observer=names, bandwidth=[[500_000_000]])
    events = list(open_source(path))
    np.testing.assert_array_equal([event.taps for event in events], taps)
    assert (events[0].reception.observer, events[0].reception.bandwidth) == ("Küche", 5e8)
    assert events[0].reception.clock is ClockMode.SHARED_OFFSET


@pytest.mark.parametrize(
    ("kind", "meant"), [(None, CirKind.REAL), ("magnitude", CirKind.MAGNITUDE)]
)
def test_integer_taps(tmp_path, kind, meant):
    event = next(iter(open_source(saved(tmp_path, cir=np.ones((6, 16), np.int16), kind=kind))))
    assert (event.kind, event.taps.dtype) == (meant, np.float32)


def test_rows_grouped_by_observer_come_in_order_of_time(tmp_path):
    path = saved(tmp_path, observer=["n"] * 3 + ["s"] * 3, stamp=[0, 5, 10, 0.1, 5.1, 10.1])
    assert rows_of(open_source(path)) == [0, 3, 1, 4, 2, 5]


def test_jitter_in_the_stamps_leaves_the_order_of_arrival(tmp_path):
    path = saved(tmp_path, stamp=[0.002, 0, 0.101, 0.1, 0.2, 0.201])
    assert rows_of(open_source(path)) == [0, 1, 2, 3, 4, 5]


def test_unsigned_identities_can_be_written_again(tmp_path):
    write_events(tmp_path / "a.npz", [paths()])
    with np.load(tmp_path / "a.npz") as data:
        keys = dict(data) | {"mpc_identity": np.array([2**64 - 1, 5, 6], np.uint64)}
    np.savez(tmp_path / "a.npz", **keys)
    write_events(tmp_path / "b.npz", open_source(tmp_path / "a.npz"))
    assert next(iter(open_source(tmp_path / "b.npz"))).identity.tolist() == [-1, 5, 6]


def test_two_runs_end_to_end_are_not_mixed(tmp_path):
    assert rows_of(open_source(saved(tmp_path, stamp=[0, 0, 9, 9, 0, 0]))) == [0, 1, 2, 3, 4, 5]


def test_any_order_survives_writing(tmp_path):
    rng = np.random.default_rng(0)
    pool = [*everything(), *(cir(index, observer="far") for index in range(20, 40))]
    for _ in range(20):
        events = [pool[index] for index in rng.permutation(len(pool))[: rng.integers(1, 30)]]
        write_events(tmp_path / "a.npz", events)
        assert_same(open_source(tmp_path / "a.npz", raw=True), events)


def test_bad_rows_are_counted_and_the_rest_is_read(tmp_path):
    taps = np.arange(160).reshape(10, 16) + 1j
    taps[2, 5], taps[4], taps[6] = np.nan, 0, 0
    times = np.r_[np.zeros(9), np.inf]
    source = open_source(saved(tmp_path, rows=10, cir=taps, first_tap_time=times))
    assert rows_of(source) == rows_of(source) == [0, 1, 3, 5, 7, 8]
    assert len(source.warnings) == 3
    assert "2 records, first at CIR row 4 (observer 'north'): the CIR is all" in source.warnings[1]
    assert len(list(open_source(source.path, raw=True))) == 10


def test_paths_extracted_from_recorded_cirs_are_left_out(tmp_path):
    events = [cir(0), paths(0), paths(0, observer="remote")]
    write_events(tmp_path / "a.npz", events)
    assert_same(open_source(tmp_path / "a.npz"), [events[0], events[2]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bandwidth": None, "bandwith": 5e8}, "'bandwidth' is missing; is it 'bandwith'"),
        ({"cir": None}, "'cir' is missing"),
        ({"clock": "free running"}, "did you mean 'free_running'"),
        ({"sequence": [1, 2]}, "'sequence' has shape .2,., but 'stamp' has 6 rows"),
        ({"stamp": ["0"] * 6}, "'stamp' must hold real numbers"),
        ({"observer": np.array(["a"] * 6, object)}, "Python objects"),
        ({"observer": np.full(6, 0x110000, np.uint32).view("U1")}, "not valid text"),
        ({"cir": np.ones((6, MAX_TAPS + 1), np.int8)}, "the limit is 16384"),
        ({"sample_period": 1.0}, "is it in seconds.*no usable row"),
        ({"observer": np.zeros(10_000_001, np.int8)}, "more than 10000000 entries"),
        ({"version": 2}, "newer than 1"),
    ],
)
def test_unusable_recordings_name_the_cause(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"in.npz: .*{message}"):
        list(open_source(saved(tmp_path, **changes)))


def test_a_cut_file_gives_its_whole_rows(tmp_path):
    events, path = [cir(index) for index in range(40)], tmp_path / "a.npz"
    write_events(path, events)
    data = path.read_bytes()
    path.write_bytes(data[: data.index(events[25].taps.tobytes()) + 100])
    source = open_source(path)
    assert_same(source, events[:25])
    assert "cut short" in source.warnings[0]
    assert "skipped 15 records" in source.warnings[1]
    path.write_bytes(data[:300])
    with pytest.raises(InputError, match="cut short"):
        open_source(path)


def test_changed_taps_are_reported(tmp_path):
    path = saved(tmp_path)
    path.write_bytes(path.read_bytes().replace(np.float32(77).tobytes(), np.float32(7).tobytes()))
    source = open_source(path)
    assert len(list(source)) == 6
    assert "checksum" in source.warnings[0]


def test_sizes_are_refused_before_unpacking(tmp_path, monkeypatch):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (2**31,)}
    )
    with zipfile.ZipFile(path := saved(tmp_path, stamp=None), "a") as file:
        file.writestr("stamp.npy", header.getvalue())
    with pytest.raises(InputError, match="does not match its size"):
        open_source(path)
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        open_source(saved(tmp_path))


def test_taps_are_streamed(tmp_path):
    taps = np.ones((1000, 4096), np.complex64)
    path = saved(tmp_path, rows=1000, cir=taps)
    tracemalloc.start()
    count = sum(1 for _ in open_source(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 1000
    assert peak < taps.nbytes / 5


@pytest.mark.parametrize("name", ["apartment_dw1000", "room_acoustic"])
def test_measured_recordings_equal_what_numpy_reads(name):
    if not (path := SHARED / name / "recording.npz").exists():
        pytest.skip("needs the external data sets")
    with np.load(path) as data:
        np.testing.assert_array_equal([event.taps for event in open_source(path)], data["cir"])
