"""The parsers that scripts/fuzz.py tries, each with good input to start from."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import radio_logs as logs
import trajectory_files

from delay_ranging.channel.validation import validate
from delay_ranging.errors import InputError
from delay_ranging.evaluation.doctor.advice import advise
from delay_ranging.evaluation.doctor.checkup import examine
from delay_ranging.evaluation.doctor.tape import read_tape
from delay_ranging.formats import tables
from delay_ranging.formats.site import read_site
from delay_ranging.formats.sources import open_source, write_events
from delay_ranging.radio import files
from delay_ranging.radio.conversion import Converter
from delay_ranging.radio.decoder import Decoder
from delay_ranging.radio.live import LiveObserver
from delay_ranging.radio.merging import ObserverLog, merge
from delay_ranging.simulation import load_scenario, simulate
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.scenario import DEFAULT_SCENARIO
from delay_ranging.site import Site

CONFIG = Path(__file__).parents[1] / "config"
HEARD = [
    replace(
        logs.heard_at(1 + k / 10, sender=k % 2, sequence=250 + k // 2), taps=logs.noisy_taps(k, 12)
    )
    for k in range(8)
]
WITNESS = Decoder().feed(b"".join(map(logs.cir_line, HEARD)))


@dataclass(frozen=True)
class Target:
    file: str
    read: Callable[[Path], object]
    samples: Callable[[Path], list[bytes]]
    """Given a folder to work in."""


def read_log(path):
    """As the node and as `import`. What they pass on must be valid, whatever came in."""
    live = LiveObserver(Converter("live"), 460_800)
    cirs = live.feed(path.read_bytes(), 1.0)
    live.problem(1.0)
    observers, _ = files.observers_in(files.read_log(path), "fuzzed", Site(), None, None)
    cirs += merge([*observers, ObserverLog(Converter("witness"), WITNESS)])[0]
    try:
        for cir in cirs:
            validate(cir)
            assert 0 <= cir.reception.sequence < 2**63
    except InputError as error:
        raise AssertionError(error) from error


def read_sealed(path):
    """Gets past the compact record's checksum, to the code that reads its fields."""
    fields, size = path.read_bytes(), len(logs.compact_fields(HEARD[0]))
    records = (fields[at : at + size] for at in range(0, len(fields), size))
    path.write_bytes(b"".join(map(logs.sealed, records)))
    read_log(path)


def older_listener_line(heard):
    fields = logs.listener_fields(heard)
    (cir,), (time,) = fields.pop("cir"), fields.pop("ts")
    return logs.json_line({**fields, "ts0": time, "cir0": {**cir, "fp_idx": "744.250"}})


def frameless_line(heard):
    real, imag = heard.parts
    return logs.json_line({"utime": 5, "cir": {"idx": 0x443A1000, "real": real, "imag": imag}})


def log(*printers, head=b""):
    samples = [head + b"".join(map(printer, HEARD)) for printer in printers]
    return Target("input.log", read_log, lambda _: samples)


def text(file, read, *samples):
    return Target(
        file, read, lambda _: [s.read_bytes() if isinstance(s, Path) else s for s in samples]
    )


def read_source(path):
    return list(open_source(path))


def examine_source(path):
    source = open_source(path, raw=True)
    return advise(examine(source, source.count))


def stored(output, inside="", storage=None):
    """Samples of a recording or bag: the whole of it, or its first file that matches `inside`."""

    def samples(folder):
        contents = []
        for emitted in ("cir", "identified_mpcs"):
            scenario = replace(load_scenario(), radio=Radio(taps=32, lead=4), output=emitted)
            if (folder / output).is_dir():
                shutil.rmtree(folder / output)
            write_events(folder / output, islice(simulate(scenario), 14), storage=storage)
            contents.append(
                (next((folder / output).glob(inside)) if inside else folder / output).read_bytes()
            )
        return contents

    return samples


TARGETS = {
    "compact": log(logs.compact_line),
    "compact-fields": text("input.log", read_sealed, b"".join(map(logs.compact_fields, HEARD))),
    "listener": log(logs.listener_line, older_listener_line, frameless_line),
    "cir-line": log(logs.cir_line, lambda heard: logs.cir_line(heard, checksum=False)),
    "decaranging": log(
        logs.decaranging_record, head=b"created by DecaRanging\r\nMode: 2, Chan 2,\r\n"
    ),
    "contiki": log(lambda h: logs.contiki_line(h.taps), lambda h: logs.contiki_line(h.taps, "")),
    "miluv": log(lambda h: logs.miluv_row(h.taps, h.uptime), head=logs.MILUV_HEADER),
    "site": text("site.yaml", read_site, CONFIG / "sites" / "example.yaml"),
    "scenario": text(
        "scenario.yaml",
        load_scenario,
        DEFAULT_SCENARIO,
        *sorted((CONFIG / "scenarios").glob("*.yaml")),
    ),
    "pairs": text("pairs.csv", tables.read_pairs, b'a,b,note\ndoor,robot,\n"d 1",007,x\n'),
    "tape": text("tape.csv", read_tape, b"a,b,distance,start,end\ndoor,robot,0.5,5,25\nx,y,1\n"),
    "odometry": text(
        "odometry.csv",
        lambda path: tables.read_odometry(path, "robot"),
        b"time,x,y,yaw\n0,0,0,0\n0.1,0.05,0,0.01\n0.2,0.1,0.01,0.02\n",
        b"Drive\r\nTime;X;Y;Yaw\r\n0;0;0;0\r\n0,1;0,05;0;0,01\r\n",
    ),
    "truth": text(
        "truth.txt",
        lambda path: tables.read_truth(path, "robot"),
        b"time,x,y,z,yaw\n0,1,2,1.2,0\n0.1,1.05,2,1.2,0.01\n",
        b"# TUM\n0 1 2 1.2 0 0 0 1\n0.1 1.05 2 1.2 0 0 0.1 0.995\n",
        *(write(trajectory_files.route(4)).encode() for write in trajectory_files.WRITERS),
    ),
    "pulse": text(
        "pulse.csv",
        tables.read_pulse,
        b"time,real,imag\n"
        + b"".join(b"%de-9,%.3f,0\n" % (k, 2 ** -((k - 5) ** 2)) for k in range(12)),
    ),
    "recording": Target("input.npz", read_source, stored("sample.npz")),
    "doctor": Target("input.npz", examine_source, stored("sample.npz")),
    "mcap": Target("input.mcap", read_source, stored("bag", "*.mcap", "mcap")),
    "sqlite": Target("input.db3", read_source, stored("bag", "*.db3", "sqlite3")),
    "metadata": Target(
        "bag/metadata.yaml", lambda path: read_source(path.parent), stored("bag", "*.yaml")
    ),
}
