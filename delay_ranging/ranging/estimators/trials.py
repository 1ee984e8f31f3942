"""Checked delay differences, in the one layout that all estimators work on."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from delay_ranging.arrays import Flags, Floats, Integers
from delay_ranging.errors import InputError

CHUNK_PATHS = 2_048  # keeps the searches' temporary arrays in the processor's cache


class JointEstimate(NamedTuple):
    """A distance and the clock offset that goes with it."""

    distance: Floats
    """Metres."""
    offset: Floats
    """Seconds. With `observers`, a last axis runs over their sorted labels, and is NaN for
    those that have no path."""


@dataclass(frozen=True, eq=False)
class Trials:
    """Arrays of trials x paths. Paths of one group share a clock offset."""

    shift: Floats
    """Delay differences in metres; 0 where not used."""
    std: Floats
    """Standard deviation of `shift`, metres."""
    used: Flags
    group: Integers
    groups: int
    synchronous: bool
    """Whether there is one group, with an offset known to be zero."""

    @cached_property
    def member(self) -> Flags:
        """Trials x paths x groups: which used paths a group has."""
        return np.asarray((self.group[..., None] == np.arange(self.groups)) & self.used[..., None])

    @cached_property
    def counts(self) -> Integers:
        """Trials x groups: the number of paths."""
        return np.asarray(self.member.sum(axis=1))

    @cached_property
    def freedom(self) -> Integers:
        """Paths per trial that are not spent on an unknown offset."""
        spent = 0 if self.synchronous else 1
        return np.asarray(np.maximum(self.counts - spent, 0).sum(axis=1))

    def total(self, per_path: Floats) -> Floats:
        """Sums over each group of an array ... x trials x paths."""
        masked = np.where(self.used, per_path, 0.0)
        if self.groups == 1:
            return np.asarray(masked.sum(axis=-1, keepdims=True))
        finite = np.maximum(masked, -1e300)  # a log of zero must not spill into other groups
        return np.asarray(np.einsum("...nk,nkg->...ng", finite, self.member.astype(float)))

    def per_path(self, per_group: Floats) -> Floats:
        """An array ... x trials x groups, laid out so that it broadcasts against the paths."""
        if self.groups == 1:
            return per_group
        return per_group[..., np.arange(len(self.group))[:, None], self.group]

    def highest(self, per_path: Floats) -> Floats:
        """Trials x groups: the maximum; 0 for an empty group."""
        highest = np.where(self.member, per_path[..., None], -np.inf).max(axis=1)
        return np.where(self.counts > 0, highest, 0.0)

    def lowest(self, per_path: Floats) -> Floats:
        """Trials x groups: the minimum; 0 for an empty group."""
        return -self.highest(-per_path)

    def midrange(self) -> Floats:
        """Trials x groups: the offset in metres that centres the differences, eq. (8)."""
        if self.synchronous:
            return np.zeros((len(self.shift), 1))
        return (self.highest(self.shift) + self.lowest(self.shift)) / 2

    def reach(self, margin: Floats | float = 0.0) -> Floats:
        """The least distance that holds every difference with `margin` to spare: eqs. (2), (4)."""
        if self.synchronous:
            per_group = self.highest(np.abs(self.shift) + margin)
        else:
            per_group = (self.highest(self.shift + margin) - self.lowest(self.shift - margin)) / 2
        return np.asarray(np.maximum(per_group.max(axis=1), 0.0))

    def centred(self) -> Trials:
        """The same trials less their midrange, so that a large offset costs no precision."""
        shift = self.shift - self.per_path(self.midrange())
        return replace(self, shift=np.where(self.used, shift, 0.0))

    def chunks(self, paths: int = CHUNK_PATHS) -> Iterator[tuple[slice, Trials]]:
        """The trials in batches of about so many paths, each with its rows."""
        step = max(1, paths // self.shift.shape[1])
        for start in range(0, len(self.shift), step):
            rows = slice(start, start + step)
            columns = (self.shift[rows], self.std[rows], self.used[rows], self.group[rows])
            yield rows, Trials(*columns, self.groups, self.synchronous)


@dataclass(frozen=True, eq=False)
class PreparedTrials:
    """A caller's trials, and how to hand results back."""

    trials: Trials
    shape: tuple[int, ...]
    speed: float
    labelled: bool

    def distance(self, metres: Floats) -> Floats:
        """One value per trial in the caller's shape; a scalar for a single trial."""
        shaped: Floats = metres.reshape(self.shape)[()]
        return shaped

    def joint(self, metres: Floats, offset: Floats) -> JointEstimate:
        """Distances, and offsets given in metres per trial and group."""
        seconds = np.where(self.trials.counts > 0, offset / self.speed, np.nan)
        shape = (*self.shape, self.trials.groups) if self.labelled else self.shape
        return JointEstimate(self.distance(metres), seconds.reshape(shape)[()])


def check_request(
    differences: ArrayLike,
    *,
    synchronous: bool,
    speed: float,
    std: ArrayLike = 0.0,
    observers: ArrayLike | None = None,
    where: ArrayLike = True,
) -> PreparedTrials:
    """Check the arguments that the public estimators share."""
    seconds = as_numbers("differences", differences)
    if seconds.ndim == 0:
        raise InputError("differences must be an array with one delay difference per path")
    if not 0 < speed < math.inf:
        raise InputError(f"speed must be positive and finite, not {speed}")
    used = _per_path("where", np.asarray(where, dtype=bool), seconds.shape)
    spread = _per_path("std", as_numbers("std", std), seconds.shape)
    if not np.isfinite(seconds[used]).all():
        raise InputError("a delay difference is NaN or infinite; leave it out with `where`")
    if not (np.isfinite(spread[used]).all() and (spread[used] >= 0).all()):
        raise InputError("a standard deviation is negative, NaN or infinite")
    labels = np.asarray(0 if observers is None else observers)
    names, index = np.unique(labels, return_inverse=True)
    group = _per_path("observers", index.reshape(labels.shape), seconds.shape)

    table = (math.prod(seconds.shape[:-1]), seconds.shape[-1])
    trials = Trials(
        shift=np.where(used, seconds * speed, 0.0).reshape(table),
        std=np.where(used, spread * speed, 0.0).reshape(table),
        used=used.reshape(table),
        group=group.reshape(table),
        groups=max(len(names), 1),
        synchronous=synchronous,
    )
    if table[1] == 0 or (trials.freedom < 1).any():
        needed = "1 path" if synchronous else "2 paths with the same clock offset"
        raise InputError(f"too few paths: every trial needs at least {needed}")
    return PreparedTrials(trials, seconds.shape[:-1], speed, observers is not None)


def as_numbers(name: str, values: ArrayLike) -> Floats:
    """The argument `name` as an array of real numbers."""
    try:
        if not np.iscomplexobj(values):
            return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be real numbers in rows of equal length")


def _per_path(name: str, values: Any, shape: tuple[int, ...]) -> Any:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(
            f"{name} has the shape {values.shape}, which does not fit differences of shape {shape}"
        ) from None
