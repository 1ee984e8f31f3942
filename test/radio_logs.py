"""What firmware would print of given or simulated receptions."""

import base64
import json
import math
import zlib
from dataclasses import dataclass, replace
from functools import cache, reduce
from operator import xor

import numpy as np

from delay_ranging.channel.types import Cir
from delay_ranging.simulation.radio import Radio
from delay_ranging.simulation.scenario import load_scenario
from delay_ranging.simulation.simulator import simulate
from delay_ranging.tracking.types import TruePose

TICK = 1 / (128 * 499.2e6)
TAPS = 64
LEAD = 8


def noisy_taps(seed=0, count=TAPS):
    """Integer taps: noise of both signs, and one strong path."""
    rng = np.random.default_rng(seed)
    taps = np.round(rng.normal(0, 80, count) + 1j * rng.normal(0, 80, count))
    taps[min(LEAD + 1, count - 1)] += 6000 - 3000j
    return taps


@dataclass(frozen=True)
class Heard:
    """One reception, in the terms of a DW1000's registers."""

    taps: np.ndarray
    sender: int = 0x0102030405060708
    sequence: int = 42
    timestamp: int = 327_155_712_345
    first_path: float = 744.25
    start: int = 737
    uptime: float = 5.0

    @property
    def parts(self):
        return self.taps.real.astype(int).tolist(), self.taps.imag.astype(int).tolist()

    @property
    def blink(self):
        return (bytes([0xC5, self.sequence % 256]) + self.sender.to_bytes(8, "little")).hex()


def heard_at(time, seed=0, **fields):
    """A reception `time` seconds after the board started."""
    return Heard(noisy_taps(seed), timestamp=round(time / TICK) % 2**40, uptime=time, **fields)


def listener_fields(heard):
    real, imag = heard.parts
    index = math.floor(heard.first_path * 1000) / 1000
    cir = {"o": LEAD, "fp_idx": index, "rcphase": 1.2, "angle": 0.6, "rts": heard.timestamp + 900}
    return {
        "utime": round(heard.uptime * 1e6) % 2**32,
        "ts": [heard.timestamp],
        "pd": [],
        "dlen": 10,
        "d": heard.blink,
        "cir": [{**cir, "real": real, "imag": imag}],
    }


def json_line(fields):
    return json.dumps(fields, separators=(",", ":")).encode() + b"\r\n"


def listener_line(heard):
    return json_line(listener_fields(heard))


def cir_line(heard, checksum=True):
    taps = ",".join(f"{i},{q}" for i, q in zip(*heard.parts, strict=True))
    body = (
        f"CIR,1,{round(heard.uptime * 1e3)},{heard.sender:x},{heard.sequence % 256},"
        f"{heard.timestamp:x},{round(64 * heard.first_path)},{heard.start},{len(heard.taps)},{taps}"
    ).encode()
    return b"$" + body + b"*" + (b"%02X" % reduce(xor, body) if checksum else b"") + b"\n"


def compact_fields(heard):
    """By the table in docs/radio-logs.md, up to the checksum."""
    parts = np.array(heard.parts, int).T.ravel()
    rounded = [np.sign(parts) * np.floor(abs(parts) / 2**shift + 0.5) for shift in range(16)]
    shift = next(shift for shift, each in enumerate(rounded) if abs(each).max() < 2048)
    fields = [(1, 8), (round(heard.uptime * 1e3), 24), (heard.sender, 64), (heard.sequence, 8)]
    fields += [(heard.timestamp, 40), (round(64 * heard.first_path), 16), (heard.start, 10)]
    fields += [(len(heard.taps), 10), (shift, 4), *((int(part), 12) for part in rounded[shift])]
    bits = "".join(f"{value % 2**size:0{size}b}" for value, size in fields)
    return int(bits, 2).to_bytes(len(bits) // 8, "big")


def sealed(fields):
    return b"$UWB" + base64.b64encode(fields + zlib.crc32(fields).to_bytes(4, "big")) + b"\n"


def compact_line(heard):
    return sealed(compact_fields(heard))


def decaranging_record(heard, failed=False):
    frame = bytes([0x41, 0xCC, heard.sequence, 0xCA, 0xDE, *range(8)])
    frame += heard.sender.to_bytes(8, "little") + b"\x21\x00\x00"
    ticks = f"{heard.timestamp:010X}"
    lines = [
        f"21 {heard.sequence:02X} Rx time = {heard.timestamp * TICK:.15e} {ticks}",
        f"RX DATA: {frame.hex()}",
        f"RX OK WInd(0735), HLP({heard.first_path:09.4f}), PSC(0120), SLP(0000.0000), "
        f"RC(00{ticks[:2]} {ticks[2:]}), DCR(0)",
    ]
    if failed:
        lines = ["RX E\0 WInd(0735), PSC(0120), CE(0000)"]
    lines += ["", f"Accum Len {len(heard.taps)}"]
    lines += [f"{i}, {q}" for i, q in zip(*heard.parts, strict=True)]
    return "\r\n".join([*lines, "", "AB Tx time = 1.5e+000", ""]).encode()


def contiki_line(taps, heading=" [17] 102e->4c07 745#16 "):
    wire = np.c_[taps.real, taps.imag].astype("<i2").tobytes().hex()
    return f"CIR{heading}[729:{len(taps)}] {wire}\n".encode()


MILUV_HEADER = b"timestamp,my_id,from_id,to_id,idx,cir\n"


def miluv_row(taps, time=12.5, ids="11,10,3"):
    return f'{time},{ids},745.25,"{np.abs(taps).astype(int).tolist()}"\n'.encode()


@dataclass(frozen=True)
class Drive:
    """The default scenario on DW1000s: each observer's receptions with their true times."""

    site: object
    heard: dict
    truth: np.ndarray
    """Rows of time, x, y."""

    def position(self, times):
        return np.transpose([np.interp(times, self.truth[:, 0], self.truth[:, k]) for k in (1, 2)])


@cache
def drive(duration, rounding=math.ceil, seed=0):
    radio = Radio(bandwidth=499.2e6, sample_period=64 * TICK, taps=TAPS + 32, lead=8)
    scenario = replace(load_scenario(), radio=radio, duration=duration, seed=seed)
    names = [*scenario.beacons, *scenario.mobiles]
    addresses = {0xDECA000000000000 + index: name for index, name in enumerate(names)}
    address_of = {name: address for address, name in addresses.items()}
    rng = np.random.default_rng(seed)
    first_count = {name: int(rng.integers(256)) for name in names}
    # One of the microsecond counters wraps on the way.
    boot = dict(zip(scenario.observers, [2**32 * 1e-6 - 5, 3.0, 700.0, 61.0], strict=True))
    heard, truth = {name: [] for name in scenario.observers}, []
    for event in simulate(scenario):
        if isinstance(event, TruePose):
            truth.append((event.stamp, event.x, event.y))
        elif isinstance(event, Cir):
            about = event.reception
            registers = _through_radio(event, rounding)
            registers = replace(
                registers,
                sender=address_of[about.transmitter],
                sequence=about.sequence + first_count[about.transmitter],
                uptime=boot[about.observer] + about.stamp,
            )
            heard[about.observer].append((about.stamp, registers))
    return Drive(replace(scenario.site, addresses=addresses), heard, np.array(truth))


def nearest(index):
    """The older driver's rounding."""
    return math.floor(index + 0.5)


def _through_radio(cir, rounding):
    """Find the leading edge, and cut the window around it."""
    spectrum, half = np.fft.fft(cir.taps), len(cir.taps) // 2
    fine = np.abs(np.fft.ifft(np.r_[spectrum[:half], np.zeros(126 * half), spectrum[half:]]))
    earliest = 64 * (LEAD + 1)
    edge = earliest + int(np.argmax(fine[earliest : 64 * 32] > 0.2 * fine.max()))
    start = rounding(edge / 64) - LEAD
    return Heard(
        np.round(30_000 * cir.taps[start : start + TAPS]),
        timestamp=(round(cir.reception.first_tap_time / TICK) + edge) % 2**40,
        first_path=728 + edge / 64,
        start=728 + start,
    )
