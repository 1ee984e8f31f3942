"""From a radio's record to a CIR with names, a stamp and a clock mode."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from delay_ranging.channel.types import Cir, CirKind, ClockMode, Reception
from delay_ranging.radio.records import CLOCK_WRAP, SAMPLE_PERIOD, Record

UNKNOWN_SENDER = "unknown"


def address_name(address: int | None) -> str:
    """Spell an address so that it can be pasted into a site file."""
    if address is None:
        return UNKNOWN_SENDER
    if address < 256:  # data sets number their radios in decimal
        return str(address)
    return f"0x{address:04x}" if address < 1 << 16 else f"0x{address:016x}"


@dataclass(frozen=True)
class Converter:
    """What must be known about an observer, beyond what it prints."""

    observer: str
    addresses: Mapping[int, str] = field(default_factory=dict)
    window_rule: str = "ceil"
    bandwidth: float | None = None
    """Hertz; None for what the format says or implies."""

    def transmitter(self, record: Record) -> str:
        """Name the sender as the site file does, or else by its address."""
        if record.sender is not None and record.sender in self.addresses:
            return self.addresses[record.sender]
        return address_name(record.sender)

    def cir(
        self, record: Record, *, stamp: float, sequence: int, sequence_wrap: int = 0, epoch: int = 0
    ) -> Cir:
        """Return the record as a CIR received at `stamp` seconds of host time."""
        reception = Reception(
            self.observer,
            self.transmitter(record),
            sequence,
            stamp,
            record.first_tap_time(self.window_rule),
            ClockMode.FREE_RUNNING if record.is_timed else ClockMode.PER_OBSERVER,
            self.bandwidth or record.bandwidth,
            clock_wrap=CLOCK_WRAP if record.is_timed else 0.0,
            sequence_wrap=sequence_wrap,
            clock_epoch=epoch,
            observer_moves=record.receiver_moves,
        )
        kind = CirKind.COMPLEX if record.taps.dtype.kind == "c" else CirKind.MAGNITUDE
        return Cir(reception, record.taps, SAMPLE_PERIOD, kind)
