"""How well the odometry's path fits the radio's fixes, as it is and with each kind of fault.

Places are complex numbers, x + iy in metres, so that turning and scaling a path is one product.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Complexes, Floats

SCALE_TOLERANCE = 0.07
TOLERANCE, TOLERANCE_PER_METRE = 0.03, 0.007  # m by which sound odometry may miss a perfect fix
TAIL = 4.0  # squared standard score from which a fix counts as an outlier
REFITS = 3
DRIFT_STD = 0.012  # rad/s that every model may have besides
STANDING = 0.05  # m of travel
USABLE_SCALE = (0.2, 5.0)
USABLE_TURN_FACTOR = (0.45, 2.1)
USABLE_CLOCK_OFFSET = 0.35  # s
SHIFTED_SHARE = 0.38  # of a stretch, by which a clock offset may shift it
MAX_ANTENNA_OFFSET = 1.5  # m
STRAIGHT, LEAST_TURN = 0.1, 0.7  # rad/s and rad; each further half circle is another turn
TURN_FACTORS = (0.0, *(1.09**power for power in range(-15, 14) if abs(power) > 1))
DRIFTS = (0.04, 0.06, 0.08, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3)  # rad/s, either way
CLOCK_OFFSETS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.2, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 5.0)  # s


class Fault(Enum):
    """What is wrong between a mobile's odometry and its radio fixes."""

    NONE = auto()
    SCALE = auto()
    """The value is true over reported distance."""
    ANTENNA = auto()
    """The value is what the site's antenna offset lacks."""
    TURN_RATE = auto()
    """The value is true over reported turn."""
    DRIFT = auto()
    """The value is the radians a second by which the odometry turns too far left."""
    CLOCK = auto()
    """The value is the seconds by which the odometry's stamps are ahead."""
    MIRRORED = auto()
    FROZEN = auto()
    SPINNING = auto()
    UNEXPLAINED = auto()


class Model(NamedTuple):
    """A fault and its size."""

    fault: Fault = Fault.NONE
    value: complex = 0

    @property
    def is_usable(self) -> bool:
        """Whether the odometry can be followed, once it is corrected by the value."""
        if self.fault is Fault.TURN_RATE:
            return USABLE_TURN_FACTOR[0] < self.value.real < USABLE_TURN_FACTOR[1]
        if self.fault is Fault.CLOCK:
            return abs(self.value) < USABLE_CLOCK_OFFSET
        return self.fault in (Fault.NONE, Fault.SCALE, Fault.ANTENNA)

    @property
    def scale(self) -> float:
        """The correction of distances."""
        return self.value.real if self.fault is Fault.SCALE else 1.0

    @property
    def turn_factor(self) -> float:
        """The correction of turns."""
        return self.value.real if self.fault is Fault.TURN_RATE else 1.0

    @property
    def antenna(self) -> complex:
        """The correction of the antenna offset."""
        return self.value if self.fault is Fault.ANTENNA else 0


class Reading(NamedTuple):
    """What odometry and radio said at one instant."""

    stamp: float
    base: complex
    """In the odometry's frame."""
    yaw: float
    fix: complex
    """Of the antenna, in the map frame."""
    variance: float
    """Of the fix along each axis; infinite if there was none."""


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """One model, laid onto the fixes."""

    model: Model
    cost: float
    """Twice the negative log likelihood, summed over the fixes."""
    factor: complex
    """Turns and scales the odometry's frame into the map's."""
    turn_variance: float
    """Of the factor's angle, were the fixes independent."""


_GRID = (
    Model(Fault.MIRRORED),
    *(Model(Fault.TURN_RATE, factor) for factor in TURN_FACTORS),
    *(Model(Fault.DRIFT, sign * rate) for rate in DRIFTS for sign in (1, -1)),
)


class Stretch:
    """Successive readings, between which the odometry did not jump."""

    def __init__(self, readings: Sequence[Reading], antenna: complex) -> None:
        stamp, base, yaw, fix, variance = (np.array(each) for each in zip(*readings, strict=True))
        self.time: Floats = stamp - stamp[-1]
        self.base: Complexes = base - base[-1]
        turns = (yaw[1:] - yaw[:-1] + math.pi) % math.tau - math.pi
        self.yaw: Floats = np.concatenate([[yaw[0]], yaw[0] + turns.cumsum()])
        self._antenna, self._facing = antenna, np.exp(1j * self.yaw)
        self._path = self.base + antenna * self._facing
        self.travelled = float(abs(self.base[1:] - self.base[:-1]).sum())
        self._weight = 1 / (variance + (TOLERANCE + TOLERANCE_PER_METRE * self.travelled) ** 2)
        self._fix = (fix - fix[self._weight.argmax()]) * (self._weight > 0)
        self.fixes = int(np.count_nonzero(self._weight))
        self.span = -float(self.time[0])
        self.fix_std = math.sqrt(np.sort(variance)[self.fixes // 2])
        """The median, in metres along each axis."""

    def fit(self, model: Model) -> Fit:
        """Of a model whose value is given. There must be a fix."""
        return self._fits([model])[0]

    def alternatives(self) -> list[Fit]:
        """The best fit of each kind of fault, best first."""
        scale = abs(self._lay(self._path[None], 0.0, math.inf)[1][0])
        if abs(self._path - self._path[-1]).max() < STANDING:
            # Any steady motion explains more than odometry that stands.
            cost = self._lay(self.time[None] + 0j, 0.0, math.inf)[0].sum()
            fits = [self.fit(Model()), Fit(Model(Fault.FROZEN), cost, 1, math.inf)]
        else:
            models = [Model(), *_GRID, Model(Fault.SPINNING)]
            offsets = (each for each in CLOCK_OFFSETS if each < SHIFTED_SHARE * self.span)
            models += [Model(Fault.CLOCK, sign * each) for each in offsets for sign in (1, -1)]
            if USABLE_SCALE[0] < scale < USABLE_SCALE[1]:
                models.append(Model(Fault.SCALE, scale))
            if self._turns() > 1 and abs(offset := self._missing_offset()) < MAX_ANTENNA_OFFSET:
                models.append(Model(Fault.ANTENNA, offset))
            fits = self._fits(models)
        best: dict[Fault, Fit] = {}
        for fit in sorted(fits, key=lambda fit: fit.cost):
            best.setdefault(fit.model.fault, fit)
        return list(best.values())

    def _fits(self, models: Sequence[Model]) -> list[Fit]:
        paths = np.array([self._path_under(model) for model in models])
        shifts = np.array([[(m.fault is Fault.CLOCK) * m.value.real] for m in models])
        known = abs(2 * (self.time + shifts) + self.span) < self.span + 0.1
        scales = np.array([model.scale for model in models])
        bounds = scales * (1 - SCALE_TOLERANCE), scales * (1 + SCALE_TOLERANCE)
        costs, factors, variances = self._lay(paths, *bounds, known)
        if not known.all():  # a shifted clock explains nothing where it leaves no odometry
            plain = self._lay(self._path[None], 1 - SCALE_TOLERANCE, 1 + SCALE_TOLERANCE)[0]
            costs = np.where(known, costs, plain)
        columns = (costs.sum(axis=1).tolist(), factors.tolist(), variances.tolist())
        return [Fit(*row) for row in zip(models, *columns, strict=True)]

    def _path_under(self, model: Model) -> Complexes:
        """Where the antenna went if the model holds."""
        fault, value = model
        if fault is Fault.CLOCK:
            shifted = self.time + value.real
            return np.asarray(np.interp(shifted, self.time, self._path))
        if fault is Fault.MIRRORED:
            return np.asarray(self.base.conj() + self._antenna * self._facing.conj())
        if fault in (Fault.TURN_RATE, Fault.DRIFT):
            turned = self.yaw - self.yaw[-1]
            excess = (1 - value) * turned if fault is Fault.TURN_RATE else value * self.time
            back = np.exp(-0.5j * (excess[1:] + excess[:-1]))
            base = np.concatenate([[0], ((self.base[1:] - self.base[:-1]) * back).cumsum()])
            return np.asarray(base + self._antenna * np.exp(1j * (self.yaw - excess)))
        if fault is Fault.SCALE:
            return np.asarray(self.base + self._antenna / model.scale * self._facing)
        # Odometry that is of no use must beat the mobile's standing still to be used again.
        return np.asarray((self._path + model.antenna * self._facing) * model.is_usable)

    def _turns(self) -> float:
        """How many there were. The radio may be off at one spot, so a single one proves nothing."""
        turns = np.diff(self.yaw)
        ends = np.flatnonzero(abs(turns) < STRAIGHT * np.diff(self.time))
        angles = abs(np.diff(self.yaw[np.r_[0, ends, -1]]))
        return float(np.ceil((angles - LEAST_TURN) / math.pi).sum())

    def _missing_offset(self) -> complex:
        """The antenna offset that fits best, beyond the site's."""
        columns = np.array([self._path, self._facing, np.ones(len(self.time))])
        weighted = columns.conj() * self._weight
        # The ridge keeps the offset small until a turn has shown it.
        normal = weighted @ columns.T + np.diag([1e-6, 1.0, 1e-6])
        factor, lever, _ = np.linalg.solve(normal, weighted @ self._fix)
        return complex(lever / factor) if abs(factor) > 0.5 else complex(math.inf)

    def _lay(
        self,
        paths: Complexes,
        least: Floats | float,
        most: Floats | float,
        known: Floats | float = 1.0,
    ) -> tuple[Floats, Complexes, Floats]:
        """Shift, turn, scale and slightly bend each row onto the fixes, by robust least squares.

        Gives the cost of each fix, and each row's factor at its end and the variance of its angle.
        """
        weight = prior = self._weight * known * np.ones(paths.shape) + 1e-12
        # How the path changes with a drift of its yaw.
        bends = np.zeros_like(paths)
        bends[:, 1:] = 0.5j * (paths[:, 1:] - paths[:, :-1]) * (self.time[1:] + self.time[:-1])
        rows = np.array([paths, bends.cumsum(axis=1), self._fix + 0 * paths])
        for _ in range(REFITS):
            centred = rows - ((weight * rows).sum(axis=2) / weight.sum(axis=1))[..., None]
            path, bend, fix = centred
            extent, path_bend, path_fix = (weight * path.conj() * centred).sum(axis=2)
            _, bend_bend, bend_fix = (weight * bend.conj() * centred).sum(axis=2)
            extent = extent.real + 1e-9
            factor = path_fix / extent + 1e-12
            size = np.minimum(np.maximum(abs(factor), least), most) + 1e-12
            # The drift that explains most of what is left, then the factor that goes with it.
            left = (
                ((bend_fix - path_bend.conj() * factor) * factor.conj()).real / abs(factor) * size
            )
            freedom = (bend_bend.real - abs(path_bend) ** 2 / extent) * size**2
            drift = np.clip(left / (freedom + DRIFT_STD**-2), -2 * DRIFT_STD, 2 * DRIFT_STD)
            factor /= 1 + drift * path_bend / extent
            factor *= np.minimum(np.maximum(abs(factor), least), most) / abs(factor)
            miss = fix - factor[:, None] * (path + drift[:, None] * bend)
            surprise = 1 + self._weight * abs(miss) ** 2 / TAIL
            weight = prior / surprise
        costs = TAIL * np.log(surprise) + (drift[:, None] / DRIFT_STD) ** 2 / len(self.time)
        return costs, factor, 1 / (extent * size**2)
