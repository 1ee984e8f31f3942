"""One observer's bytes, as they arrive, turned into CIRs with host stamps."""

from __future__ import annotations

from collections import Counter

from delay_ranging.channel.types import Cir
from delay_ranging.radio.board_clock import BoardClock, HostClockOffset
from delay_ranging.radio.conversion import Converter, address_name
from delay_ranging.radio.decoder import Decoder, describe
from delay_ranging.radio.link_budget import BITS_PER_BYTE, MAX_LOAD
from delay_ranging.radio.records import SEQUENCE_WRAP, Drop, Record
from delay_ranging.radio.window_rule import WindowRuleEvidence

JUDGED_EVERY = 2.5
"""Seconds between calls of `problem`: long enough to hear beacons that send at 1 Hz."""
_EPOCH_WRAP = 1 << 32
_UNNAMED_SHOWN = 8
_TOLERATED_DROPS = 0.1


class LiveObserver:
    """Has no clock and no port of its own: times are seconds on the caller's monotonic clock."""

    def __init__(self, converter: Converter, baud: int, first_epoch: int = 0) -> None:
        self.decoder = Decoder()
        self.bytes_received = 0
        self.restarts = 0
        """Times that the radio's clock broke off while the port stayed open."""
        self.unnamed: set[str] = set()
        """The first few senders that the site file does not name."""
        self.rate = 0.0
        """CIRs a second between the last two calls of `problem`."""
        self.link_load = 0.0
        """Share of the link's capacity in use in the same time."""
        self._converter = converter
        self._byte_time = BITS_PER_BYTE / baud
        self._epoch = first_epoch
        self._board = BoardClock()
        self._host = HostClockOffset()
        self._window_rule = WindowRuleEvidence()
        self._uncounted = 0
        self._reported: tuple[int, int, Counter[Drop]] = (0, 0, Counter())

    def feed(self, chunk: bytes, now: float) -> list[Cir]:
        """Return the CIRs that end in a chunk which was read at `now`."""
        self.bytes_received += len(chunk)
        return [
            self._convert(record, now - size * self._byte_time)
            for record, size in self.decoder.feed_with_sizes(chunk)
        ]

    def disconnect(self) -> None:
        """Forget the half line and the clock: what comes next may be another board."""
        self.decoder.end()
        self._board = BoardClock()
        self._window_rule = WindowRuleEvidence()
        self._new_epoch()

    def problem(self, interval: float) -> str:
        """Say what went wrong in the `interval` seconds since the last call, or return ''."""
        size, kept, dropped = self._reported
        self._reported = (self.bytes_received, self.decoder.kept, self.decoder.dropped.copy())
        size, kept = self.bytes_received - size, self.decoder.kept - kept
        dropped = self.decoder.dropped - dropped
        self.rate, self.link_load = kept / interval, size * self._byte_time / interval
        if not size:
            return "the port is open but silent: is the firmware running, and a transmitter on?"
        if not kept and not dropped:
            return "bytes arrive but no line ends: check the baud rate"
        if dropped.total() > _TOLERATED_DROPS * kept:
            return f"dropped {describe(dropped)}: {dropped.most_common(1)[0][0].advice}"
        if (rule := self._window_rule.verdict()) not in (None, self._converter.window_rule):
            return f"half of the CIRs are one tap off: set window_rule to {rule}"
        if self.link_load > MAX_LOAD:
            return "the link is nearly full: raise the baud rate, or send fewer taps or frames"
        return ""

    def _convert(self, record: Record, arrival: float) -> Cir:
        self._window_rule.add(record)
        if record.sender not in self._converter.addresses and len(self.unnamed) < _UNNAMED_SHOWN:
            self.unnamed.add(address_name(record.sender))
        stamp = arrival
        if record.is_timed:
            restarts = self._board.restarts
            board = self._board.advance(record, arrival)
            if self._board.restarts != restarts:
                self.restarts += 1
                self._new_epoch()
            stamp = self._host.reception(board, arrival)
        if record.sequence is None:
            self._uncounted += 1
            sequence, wrap = self._uncounted, 0
        else:
            sequence, wrap = record.sequence, SEQUENCE_WRAP
        return self._converter.cir(
            record, stamp=stamp, sequence=sequence, sequence_wrap=wrap, epoch=self._epoch
        )

    def _new_epoch(self) -> None:
        self._epoch = (self._epoch + 1) % _EPOCH_WRAP
        self._host = HostClockOffset()
