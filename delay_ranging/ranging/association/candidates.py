"""The matches worth weighing between two nodes' paths. Shifts are b's length less a's, metres."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.channel.fitting import MOST_PATHS
from delay_ranging.ranging.association.features import PathTable, path_features

CANDIDATES = 128  # of the 576 pairings at one observer
SHIFT_STEP = 0.1
SHIFT_BINS = 96
REACH = SHIFT_STEP * (SHIFT_BINS // 2 - 1)
ALIGNMENT_BINS = 160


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


def find_candidates(
    table: PathTable, gap: Floats, timing_std: Floats, synchronous: np.ndarray
) -> tuple[Candidates, Floats]:
    """Candidates, and each group's centre: a rough guess at its clock offset, in metres.

    `table` has two rows a link, for a and b. `gap` and `timing_std` are a link's `origin_gap`
    and its error as lengths, by group and member; `synchronous` is by group.
    """
    groups, members = gap.shape
    links = np.arange(gap.size)[:, None]
    onset, share, snr = table.onset(), table.log_share(), table.log_snr()
    onset_shift = onset[1::2] - onset[::2]
    late = table.length - onset[:, None]
    from_onset = _pairings(-late[::2], late[1::2])
    unlike = np.abs(_pairings(-share[::2], share[1::2]))
    strength = _pairings(share[::2], share[1::2])
    absent = np.where(table.amplitude > 0, np.float32(0), np.float32(1e3))
    absent = _pairings(absent[::2], absent[1::2])

    weight = np.exp(0.5 * strength - 0.7 * unlike) * (absent == 0)
    total = np.sum(np.exp(share) * (table.amplitude > 0), axis=1)
    weight /= np.sqrt(total[::2] * total[1::2] + 1e-6)[:, None]
    support, aligned = _alignment(from_onset, weight)

    # Differences first: the gap may be large, and float32 could not hold it.
    onset_shift = (table.origin[1::2] - table.origin[::2] + gap.ravel()) + onset_shift
    guesses = np.stack([onset_shift, onset_shift + aligned], axis=1).reshape(groups, -1)
    centre = np.where(synchronous, 0.0, np.median(guesses, axis=1))
    lean = np.clip(onset_shift - np.repeat(centre, members), -1e3, 1e3).astype(np.float32)
    shift = from_onset + lean[:, None]

    cost = absent + np.abs(shift) + 0.8 * unlike - 0.3 * strength - 2 * support
    cost += 1e3 * (np.abs(shift) > REACH)
    kept = np.argpartition(cost, CANDIDATES, axis=1)[:, :CANDIDATES]
    a, b = np.divmod(kept, MOST_PATHS)
    shift, from_onset, support = shift[links, kept], from_onset[links, kept], support[links, kept]
    valid = cost[links, kept] < 500
    share_gain = share[2 * links + 1, b] - share[2 * links, a]
    snr_gain = snr[2 * links + 1, b] - snr[2 * links, a]
    link_gain = (snr - share).max(axis=1)
    link_gain = (link_gain[1::2] - link_gain[::2]).reshape(groups, members)
    power_gain = np.repeat(np.median(link_gain, axis=1), members)[:, None]
    columns = (
        valid,
        share_gain,
        np.sqrt(np.abs(share_gain)) * 2.5 - 1.5,
        snr_gain,
        np.sqrt(np.abs(snr_gain)) * 2.5 - 1.5,
        np.sqrt(np.abs(snr_gain - power_gain)) * 2.5 - 1.5,
        shift / 1.5,
        np.log(np.abs(shift) + 0.1),
        np.clip(from_onset, -5, 5) / 1.5,
        np.log(np.abs(from_onset) + 0.03),
        np.log(np.abs(from_onset - aligned[:, None]) + 0.03),
        np.log(support + 0.02) * 1.5 + 2.5,
        support.max(axis=1, keepdims=True) * 5 - 2.5,
        np.log1p(timing_std.reshape(-1, 1) / 0.05),
        np.repeat(synchronous, members)[:, None],
        np.log(members / 3),
    )
    features = np.empty((*kept.shape, len(columns)), np.float32)
    for index, column in enumerate(columns):
        features[:, :, index] = column
    features *= valid[:, :, None]
    group_columns = (
        synchronous,
        np.full(groups, np.log(members / 3)),
        np.full(groups, members == 1),
    )
    return Candidates(
        path_features(table).reshape(gap.size, 2 * MOST_PATHS, -1),
        np.stack([a, b + MOST_PATHS], axis=2),
        features,
        shift * valid,
        np.stack(group_columns, axis=1).astype(np.float32),
    ), centre


def _pairings(a: Floats, b: Floats) -> Floats:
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
