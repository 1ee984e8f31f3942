"""What the mobiles' own frames say is wrong with a map, and where.

People hide a landmark for a moment, and its paths are back a few steps on. One that stays missing
over metres of driving is gone, and where many are, the building has changed.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from delay_ranging.arrays import Floats
from delay_ranging.radio_map.likelihood import Sightings
from delay_ranging.radio_map.model import RadioMap

STEP, WINDOW, JUDGED_EVERY = 0.05, 40, 5  # m between the frames that count, and how many of them
PROMINENT = 0.15  # share of those frames in which a landmark must be expected
GONE = 0.7  # its gain in log likelihood for each expected path; one that is there gains about 2
FEW_LANDMARKS = 4.0  # paths in a frame that are counted as sound, so that a handful proves nothing
CHANGED, RESTORED = 0.17, 0.05  # share of the expected paths that are gone
DISPLACED = 0.47  # m by which frames that fit well scatter across the way
SAME_LANE = 0.5  # m off the drives, where landmarks also go missing that were merely misplaced
SURE = 0.25  # m
SAME_AREA, SAME_SPOT = 8.0, 1.0  # m
MOST_AREAS = 2
OUTSIDE, OUTSIDE_FOR = 3.0, 1.0  # m from every drive, and s
UNFIT, FIT_MEMORY = 1.0, 1.0  # log likelihood, and s over which that is averaged
UNFIT_FOR, UNFIT_OVER = 8.0, 3.0  # s, and m unless the mobile is lost as well
BEACON_SHIFT = 0.5  # m


class Residuals(NamedTuple):
    """How one frame fitted a radio map at the likeliest place."""

    fit: float
    """Its log likelihood; about 0 if the map is no help."""
    sightings: Sightings | None = None
    """None outside the map."""
    away: float = 0.0
    """Metres from where any drive went."""
    aside: float = 0.0
    """Metres from the line that the nearest of them took, at the survey's height."""
    displaced: float = 0.0
    """Square metres by which well-fitting frames have lately scattered across the way."""


class Stretch(NamedTuple):
    """The verdict on a few metres of driving."""

    x: float
    y: float
    fit: float
    """The mean log likelihood of its frames."""
    gone: float
    """The share of the expected paths whose landmarks are missing."""
    is_displaced: bool = False
    """Whether its echoes agree on places beside the track."""

    @property
    def has_changed(self) -> bool:
        """The building, that is."""
        return self.is_displaced or self.gone > CHANGED


@dataclass(eq=False)
class _Mobile:
    """Times are seconds on the host's clock."""

    stamp: float = -math.inf
    fit: float = 2 * UNFIT
    unfit_for: float = 0.0
    unfit_over: float = 0.0
    outside_for: float = 0.0
    is_lost: bool = False
    frames: deque[tuple[Floats, float, Sightings, float]] = field(
        default_factory=lambda: deque(maxlen=WINDOW)
    )
    count: int = 0
    sure_frames: int = 0


class MapWatch:
    """It has a say in warnings only, never in poses."""

    def __init__(self) -> None:
        self._mobiles: dict[str, _Mobile] = {}
        self._changed: dict[str, Stretch] = {}
        self._stretches: deque[Stretch] = deque(maxlen=1024)
        self.latest: dict[str, Stretch] = {}
        """By mobile."""

    def note(
        self, name: str, stamp: float, residuals: Residuals, position: Floats | None, std: float
    ) -> None:
        """Take a frame, with the position unless the mobile is lost, and its error in metres."""
        mobile = self._mobiles.setdefault(name, _Mobile())
        elapsed, mobile.stamp = min(abs(stamp - mobile.stamp), FIT_MEMORY), stamp
        mobile.fit += (residuals.fit - mobile.fit) * -math.expm1(-elapsed / FIT_MEMORY)
        is_unfit, mobile.is_lost = mobile.fit < UNFIT, position is None
        mobile.unfit_for = is_unfit * (mobile.unfit_for + elapsed)
        mobile.outside_for = (residuals.away > OUTSIDE) * (mobile.outside_for + elapsed)
        if position is None or residuals.sightings is None:
            mobile.frames.clear()
            return
        step = math.dist(position, mobile.frames[-1][0]) if mobile.frames else STEP
        if step < STEP:
            return
        mobile.unfit_over = is_unfit * (mobile.unfit_over + step)
        mobile.frames.append((position, residuals.fit, residuals.sightings, residuals.aside))
        mobile.count += 1
        mobile.sure_frames = (mobile.sure_frames + 1) * (std < SURE)
        if len(mobile.frames) < WINDOW or mobile.count % JUDGED_EVERY:
            return
        stretch = _judged(mobile)._replace(is_displaced=residuals.displaced > DISPLACED**2)
        if mobile.sure_frames < WINDOW and not stretch.is_displaced:
            return  # paths also seem to be gone where the pose is wrong
        self.latest[name] = stretch
        self._remember(stretch)
        self._stretches.append(stretch)

    def take_stretches(self) -> list[Stretch]:
        """The verdicts since the last call."""
        return [self._stretches.popleft() for _ in range(len(self._stretches))]

    def problems(self) -> dict[str, str]:
        """Sentences for the user, by a key that stays the same while the trouble lasts."""
        problems = {
            key: (
                f"the building has changed near ({each.x:.1f}, {each.y:.1f}): "
                + (
                    "its echoes have moved"
                    if each.is_displaced
                    else f"{each.gone:.0%} of the paths are gone"
                )
                + " there; update the map with a drive through that area"
            )
            for key, each in self._changed.items()
        }
        for name, mobile in self._mobiles.items():
            if mobile.outside_for > OUTSIDE_FOR:
                problems[f"{name} outside"] = (
                    f"{name} is outside the mapped area, and its error grows; drive back, or "
                    "update the map with a drive there"
                )
            elif mobile.unfit_for > UNFIT_FOR and (
                mobile.is_lost or mobile.unfit_over > UNFIT_OVER
            ):
                problems[f"{name} unfit"] = (
                    f"the paths of {name} fit nowhere on the map: it is outside the mapped area, "
                    "or the room has changed; if it has, update the map"
                )
        return problems

    def _remember(self, stretch: Stretch) -> None:
        gaps = {key: math.dist(each[:2], stretch[:2]) for key, each in self._changed.items()}
        nearest = min(gaps, key=gaps.__getitem__, default="")
        gap = gaps.get(nearest, math.inf)
        if stretch.has_changed and gap < SAME_AREA:
            self._changed[nearest] = max(self._changed[nearest], stretch, key=lambda s: s.gone)
        elif stretch.has_changed and len(gaps) < MOST_AREAS:
            self._changed[f"changed near {stretch.x:.0f}, {stretch.y:.0f}"] = stretch
        elif stretch.gone < RESTORED and gap < SAME_SPOT:
            del self._changed[nearest]


def _judged(mobile: _Mobile) -> Stretch:
    places, fits, sightings, aside = zip(*mobile.frames, strict=True)
    landmark, expected, gain = map(np.concatenate, zip(*sightings, strict=True))
    row = np.unique(landmark, return_inverse=True)[1]
    expected, gain = np.bincount(row, expected) / WINDOW, np.bincount(row, gain) / WINDOW
    expected *= expected > PROMINENT
    few = FEW_LANDMARKS / np.mean(1 / (1 + (np.array(aside) / SAME_LANE) ** 2)) ** 2
    gone = expected[gain < GONE * expected].sum() / (expected.sum() + few)
    x, y = places[WINDOW // 2][:2].tolist()
    return Stretch(x, y, float(np.mean(fits)), float(gone))


def changed_areas(stretches: Iterable[Stretch], apart: float = SAME_AREA) -> list[Stretch]:
    """The worst stretch of each area that has changed; areas lie so many metres `apart`."""
    areas: list[Stretch] = []
    for each in sorted((s for s in stretches if s.has_changed), key=lambda s: -s.gone):
        if not apart or all(math.dist(each[:2], other[:2]) > apart for other in areas):
            areas.append(each)
    return areas


def displaced_beacons(
    radio_map: RadioMap, beacons: Mapping[str, tuple[float, float, float]]
) -> dict[str, float]:
    """Metres between the site's place and the map's, for those that are far apart."""
    gaps = {
        n: math.dist(p[:2], beacons.get(n, p)[:2]) for n, p in radio_map.beacon_positions.items()
    }
    return {name: gap for name, gap in gaps.items() if gap > BEACON_SHIFT}


def site_problems(displaced: Mapping[str, float]) -> dict[str, str]:
    """Sentences for the user about those beacons."""
    return {
        f"beacon {name} in the site": (
            f"the site has beacon {name} {gap:.1f} m from where the map has it; poses keep the "
            "map's frame; correct the site, or update the map if the beacon was moved"
        )
        for name, gap in displaced.items()
    }
