"""The records of several logs as one stream of CIRs, with common stamps and frame numbers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from delay_ranging.channel.types import Cir
from delay_ranging.radio.board_clock import BoardClock
from delay_ranging.radio.conversion import Converter
from delay_ranging.radio.log_alignment import LogSegment, align, count_frames
from delay_ranging.radio.records import Record

_NOMINAL_PERIOD = 0.1  # seconds put between records that carry no time at all
_ONE_FRAME = 0.02  # seconds of shared time within which observers report the same frame


@dataclass(frozen=True)
class ObserverLog:
    """One observer's records, in the order printed."""

    converter: Converter
    records: Sequence[Record]


@dataclass(slots=True)
class _Entry:
    converter: Converter
    record: Record
    stamp: float = 0.0
    epoch: int = 0
    sequence: int = 0


def merge(logs: Sequence[ObserverLog]) -> tuple[list[Cir], list[str]]:
    """Return all CIRs in order of stamp, and what the user should know about their timing."""
    timed, runs = _stamp_timed(logs)
    untimed = [entry for log in logs for entry in _stamp_untimed(log)]
    by_transmitter: defaultdict[str, tuple[list[_Entry], list[_Entry]]] = defaultdict(
        lambda: ([], [])
    )
    entries = sorted(timed + untimed, key=lambda entry: entry.stamp)
    for entry in entries:
        by_transmitter[entry.converter.transmitter(entry.record)][entry.record.is_timed].append(
            entry
        )
    for without_counter, with_counter in by_transmitter.values():
        _number_by_time(without_counter, first=_number_by_counter(with_counter))
    cirs = [
        e.converter.cir(e.record, stamp=e.stamp, sequence=e.sequence, epoch=e.epoch)
        for e in entries
    ]
    return cirs, _notes(logs, runs)


def _stamp_timed(logs: Sequence[ObserverLog]) -> tuple[list[_Entry], list[LogSegment]]:
    senders: dict[int | None, int] = {}
    entries: list[_Entry] = []
    runs = []
    for index, log in enumerate(logs):
        clock = BoardClock()
        timed = [_Entry(log.converter, record) for record in log.records if record.is_timed]
        for entry in timed:
            entry.stamp = clock.advance(entry.record)
            entry.epoch = clock.restarts
        entries += timed
        for _, group in groupby(timed, key=lambda entry: entry.epoch):
            run = list(group)
            sender = [senders.setdefault(entry.record.sender, len(senders)) for entry in run]
            sequence = [entry.record.sequence for entry in run]
            local = [entry.stamp for entry in run]
            runs.append(LogSegment(index, np.array(sender), np.array(sequence), np.array(local)))
    align(runs)
    stamps = (stamp for run in runs for stamp in run.stamp.tolist())
    for entry, stamp in zip(entries, stamps, strict=True):
        entry.stamp = stamp
    return entries, runs


def _stamp_untimed(log: ObserverLog) -> list[_Entry]:
    entries: list[_Entry] = []
    for record in log.records:
        if record.is_timed:
            continue
        if record.shared_time is not None:
            stamp = record.shared_time
        else:
            stamp = entries[-1].stamp + _gap(entries[-1].record, record) if entries else 0.0
        entries.append(_Entry(log.converter, record, stamp))
    return entries


def _gap(earlier: Record, later: Record) -> float:
    if earlier.uptime is None or later.uptime is None or later.uptime <= earlier.uptime:
        return _NOMINAL_PERIOD
    return later.uptime - earlier.uptime


def _number_by_counter(entries: list[_Entry]) -> int:
    """Number one transmitter's frames by their unwrapped counter; return the next free number."""
    frames = {entry.stamp: entry.record.sequence for entry in entries}
    if not frames:
        return 0
    numbers = count_frames(np.array(list(frames.values())), np.array(list(frames))).tolist()
    number_at = dict(zip(frames, numbers, strict=True))
    for entry in entries:
        entry.sequence = number_at[entry.stamp]
    return int(numbers[-1]) + 1


def _number_by_time(entries: list[_Entry], first: int) -> None:
    number, start = first - 1, -np.inf
    heard: set[str] = set()
    for entry in entries:
        if entry.stamp - start > _ONE_FRAME or entry.converter.observer in heard:
            number, start, heard = number + 1, entry.stamp, set()
        heard.add(entry.converter.observer)
        entry.sequence = number


def _notes(logs: Sequence[ObserverLog], runs: Sequence[LogSegment]) -> list[str]:
    notes = []
    logs_in_group = defaultdict(set)
    for run in runs:
        logs_in_group[run.group].add(run.log)
    several = len({run.log for run in runs}) > 1
    for index, log in enumerate(logs):
        name = log.converter.observer
        own = [run for run in runs if run.log == index]
        if len(own) > 1:
            notes.append(f"{name}: its clock restarted or jumped {len(own) - 1} time(s)")
        alone = sum(len(run.local) for run in own if len(logs_in_group[run.group]) == 1)
        if several and alone:
            notes.append(
                f"{name}: {alone} CIRs could not be lined up with another log, and get a stretch "
                "of time to themselves; were the logs recorded together?"
            )
        if any(run.ambiguous for run in own):
            notes.append(
                f"{name}: the frames are so regular that the log fits the others at several "
                "shifts; the one with the longest overlap was taken"
            )
        if any(not record.is_timed for record in log.records):
            notes.append(
                f"{name}: no usable radio time stamps (clock per_observer), so ranges will tell "
                "little more than near from far"
            )
    if sum(len(members) > 1 for members in logs_in_group.values()) > 1:
        notes.append("the logs fall into parts that share no frames; one part follows the other")
    return notes
