"""The matches worth weighing between two nodes' paths. Shifts are b's length less a's, metres.

What features.py says of its numbers holds here too.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from delay_ranging.arrays import Flags, Floats
from delay_ranging.channel.fitting import MOST_PATHS
from delay_ranging.ranging.association import first_arrivals
from delay_ranging.ranging.association.features import PathTable, path_features, stacked

CANDIDATES = 128  # of the 576 pairings at one observer
LARGEST_GROUP = 6  # observers that the model has seen together
SHIFT_STEP = 0.1
SHIFT_BINS = 96
BIN_PLACES = np.arange(SHIFT_BINS, dtype=np.float32) - SHIFT_BINS // 2
REACH = SHIFT_STEP * (SHIFT_BINS // 2 - 1)
ALIGNMENT_BINS = 160
ABSENT = 1e3  # the cost of a pairing that cannot be a candidate


class Candidates(NamedTuple):
    """The model's input. Links come in equal groups, whose members share one clock offset."""

    paths: Any
    """Features by link and path: those of a, then those of b."""
    ends: Any
    """By link and candidate: its two indices into `paths`."""
    features: Any
    """By link and candidate; the first is 1 for a candidate and 0 for padding."""
    shift: Any
    """By link and candidate, from the group's centre."""
    groups: Any
    """Features by group; the first is 1 if the offset is known to be zero."""
    first_arrivals: Any
    """By group: the log likelihood over `DISTANCES` of the first paths' shifts alone."""


def find_candidates(
    table: PathTable, gap: Floats, timing_std: Floats, synchronous: Flags
) -> tuple[Candidates, Floats]:
    """Candidates, and each group's centre: a rough guess at its clock offset, in metres.

    `table` has two rows a link, for a and b. `gap` and `timing_std` are a link's `origin_gap`
    and its error as lengths, by group and member; `synchronous` is by group.
    """
    pairings = _Pairings.of(table)
    # Differences first: the gap may be large, and float32 could not hold it.
    onset_shift = _b_less_a(table.origin) + gap.ravel() + _b_less_a(table.onset)
    guesses = np.stack([onset_shift, onset_shift + pairings.aligned], axis=1).reshape(len(gap), -1)
    centre = np.where(synchronous, 0.0, _median(guesses))
    onset_shift = np.clip(onset_shift.reshape(gap.shape) - centre[:, None], -1e3, 1e3)
    onset_shift = onset_shift.astype(np.float32)

    shift = pairings.from_onset + onset_shift.reshape(-1, 1)
    cost = pairings.cost + np.abs(shift) + np.float32(ABSENT) * (np.abs(shift) > REACH)
    kept = np.argpartition(cost, CANDIDATES, axis=1)[:, :CANDIDATES]
    links = np.arange(gap.size)[:, None]
    a, b = np.divmod(kept, MOST_PATHS)
    kept += links * MOST_PATHS**2
    valid, shift = cost.take(kept) < ABSENT / 2, shift.take(kept)
    from_onset, support = pairings.from_onset.take(kept), pairings.support.take(kept)

    share, snr, members = table.log_share, table.log_snr, gap.shape[1]
    in_a, in_b = 2 * links * MOST_PATHS + a, (2 * links + 1) * MOST_PATHS + b
    share_gain, snr_gain = share.take(in_b) - share.take(in_a), snr.take(in_b) - snr.take(in_a)
    link_gain = _b_less_a((snr - share).max(axis=1)).reshape(gap.shape)
    transmit_gain = np.repeat(_median(link_gain), members)[:, None]
    features = stacked(
        valid,
        share_gain=share_gain,
        share_change=_size(share_gain),
        snr_gain=snr_gain,
        snr_change=_size(snr_gain),
        snr_change_at_equal_power=_size(snr_gain - transmit_gain),
        shift=shift / 1.5,
        shift_size=np.log(np.abs(shift) + 0.1),
        from_onset=np.clip(from_onset, -5, 5) / 1.5,
        from_onset_size=np.log(np.abs(from_onset) + 0.03),
        from_best_alignment=np.log(np.abs(from_onset - pairings.aligned[:, None]) + 0.03),
        support=np.log(support + 0.02) * 1.5 + 2.5,
        best_support=support.max(axis=1, keepdims=True) * 5 - 2.5,
        clock_error=np.log1p(timing_std.reshape(-1, 1) / 0.05),
        synchronous=np.repeat(synchronous, members)[:, None],
        observers=np.log(members / 3),
    )
    return Candidates(
        path_features(table).reshape(gap.size, 2 * MOST_PATHS, -1),
        np.stack([a, b + MOST_PATHS], axis=2),
        features,
        shift * valid,
        *_describe_groups(table, onset_shift, timing_std, synchronous),
    ), centre


class _Pairings(NamedTuple):
    """Each path of a with each path of b: (links, 576), but `aligned` is by link."""

    from_onset: Floats
    """The pairing's shift, less that of the onsets."""
    support: Floats
    """How well all paths line up at that shift."""
    cost: Floats
    """Metres of shift that its amplitudes and support are worth in the choice of candidates."""
    aligned: Floats
    """The `from_onset` at which they line up best."""

    @classmethod
    def of(cls, table: PathTable) -> _Pairings:
        share, present = table.log_share, table.amplitude > 0
        late = table.length - table.onset[:, None]
        from_onset = _sums(-late[::2], late[1::2])
        unlike = np.abs(_sums(-share[::2], share[1::2]))
        strength = _sums(share[::2], share[1::2])
        absent = np.float32(ABSENT) * ~present
        absent = _sums(absent[::2], absent[1::2])

        weight = np.exp(0.5 * strength - 0.7 * unlike) * (absent == 0)
        total = np.sum(np.exp(share) * present, axis=1)
        weight /= np.sqrt(total[::2] * total[1::2] + 1e-6)[:, None]
        support, aligned = _alignment(from_onset, weight)
        cost = absent + 0.8 * unlike - 0.3 * strength - 2 * support
        return cls(from_onset, support, cost, aligned)


def _describe_groups(
    table: PathTable, onset_shift: Floats, timing_std: Floats, synchronous: Flags
) -> tuple[Floats, Floats]:
    """The groups' features, and what their first paths say; shifts are by group and member."""
    groups, members = onset_shift.shape
    residual = first_arrivals.residuals(onset_shift, synchronous)
    pulse_length = table.pulse_length.reshape(groups, -1).max(axis=1)
    error = np.hypot(first_arrivals.TIMING * pulse_length, timing_std.max(axis=1))
    spread = np.minimum(np.abs(residual), 10)
    onset_share = table.onset_share.reshape(groups, -1)
    columns = (
        synchronous,
        np.full(groups, np.log(members / 3)),
        np.full(groups, members == 1),
        np.log(spread.max(axis=1) + 0.03) + 1,
        np.log(spread.mean(axis=1) + 0.02) + 1.5,
        np.log(error) + 3,
        onset_share.mean(axis=1) * 4 - 1.5,
        onset_share.min(axis=1) * 4 - 0.5,
    )
    curve = first_arrivals.log_likelihood(residual, error, synchronous)
    return np.array(columns, np.float32).T, curve.astype(np.float32)


def _b_less_a(by_row: Floats) -> Floats:
    return by_row[1::2] - by_row[::2]


def _size(gain: Floats) -> Floats:
    """How large the log of a ratio is, most finely near 0."""
    return np.asarray(np.sqrt(np.abs(gain)) * 2.5 - 1.5)


def _median(rows: Floats) -> Floats:
    """For rows this short, several times as fast as NumPy's."""
    ordered, count = np.sort(rows, axis=1), rows.shape[1]
    return np.asarray(ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2


def _sums(a: Floats, b: Floats) -> Floats:
    """For each link, all sums of a value of a and one of b."""
    return np.asarray((a[:, :, None] + b[:, None]).reshape(len(a), -1))


def _alignment(shift: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """How well all paths line up at each pairing's shift, and each link's best shift."""
    links = np.arange(len(shift))[:, None]
    place = np.clip(shift / SHIFT_STEP + ALIGNMENT_BINS // 2, 0, ALIGNMENT_BINS - 1)
    cell = np.rint(place).astype(int) + links * ALIGNMENT_BINS
    counts = np.bincount(cell.ravel(), weight.ravel(), len(shift) * ALIGNMENT_BINS)
    counts = counts.reshape(len(shift), -1).astype(np.float32)
    counts[:, [0, -1]] = 0
    counts[:, 1:-1] += 0.6 * (counts[:, :-2] + counts[:, 2:])
    support = counts.ravel()[cell]
    near = weight * (np.abs(place - counts.argmax(axis=1)[:, None]) < 1.5)
    return support, np.sum(near * shift, axis=1) / (near.sum(axis=1) + 1e-9)
