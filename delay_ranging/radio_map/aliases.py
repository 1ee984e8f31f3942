"""Which of a map's observers each one is, after ports were swapped or a board was renamed."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

POOR = 0.5  # of the best observer's agreement with the map, below which another name is tried
MEMORY = 4  # frames over which that is averaged
MOST_SUSPECTS = 3
CHANCE, PROOF = 0.15, 1.5  # better agreement: in each frame by chance, and beyond that in all
SILENT = 3.0  # s


class Aliases:
    """An observer that hears the beacons as another one did is taken for that one."""

    def __init__(self, observers: Sequence[str]) -> None:
        self._observers = observers
        self.in_map: dict[str, str] = {}
        """By the name that an observer has now, for those whose name in the map is another."""
        self._fit: dict[str, float] = {}
        self._heard: dict[str, float] = {}
        self._evidence: dict[tuple[str, str], float] = {}
        self._start: float | None = None

    def name_in_map(self, name: str) -> str:
        """Of the observer that is now called so."""
        return self.in_map.get(name, name)

    def examine(
        self,
        stamp: float,
        fits: Mapping[str, float],
        stored: Collection[str],
        fit_as: Callable[[str, str], float],
    ) -> bool:
        """Take a beacon's frame at `stamp` seconds; returns whether names have changed.

        `fits` has each observer's agreement under its present alias, by the name that it has now.
        `fit_as` gives that under another of the map's names, which must be among the `stored`.
        """
        self._start = stamp if self._start is None else self._start
        for name, fit in fits.items():
            known = self.name_in_map(name)
            before = self._fit.get(known, fit)
            if known in self._observers:
                self._fit[known], self._heard[known] = before + (fit - before) / MEMORY, stamp
        suspects = self._worst({name: self._fit.get(self.name_in_map(name), 0.0) for name in fits})
        silent = {o for o in stored if abs(stamp - self._heard.get(o, self._start)) > SILENT}
        vacant = self._worst({o: 0.0 if o in silent else self._fit.get(o, 1.0) for o in stored})
        for name in suspects:
            for other in (each for each in vacant if each != self.name_in_map(name)):
                gain = fit_as(name, other) - fits[name] - CHANCE
                total = self._evidence.pop((name, other), 0.0) + gain
                if total > PROOF:
                    self._exchange(name, other)
                    return True
                if total > 0:
                    self._evidence[name, other] = total
        return False

    def problems(self) -> dict[str, str]:
        """Sentences for the user, by a key that stays the same while the trouble lasts."""
        problems = {}
        if swapped := sorted(
            name for name, old in self.in_map.items() if {name, old} <= {*self._observers}
        ):
            problems[f"swapped observers {' '.join(swapped)}"] = (
                f"observers {' and '.join(swapped)} are swapped: each hears what another did; that "
                "is allowed for, but give each its own port in the site, by /dev/serial/by-id"
            )
        for name, old in self.in_map.items():
            if name not in self._observers:
                problems[f"renamed observer {name}"] = (
                    f"observer {name} hears what {old} did, and is taken for it; update the map"
                )
        return problems

    def _worst(self, fits: Mapping[str, float]) -> list[str]:
        poor = POOR * max([*self._fit.values(), POOR])
        ranked = sorted((fit, name) for name, fit in fits.items() if fit < poor)
        return [name for _, name in ranked[:MOST_SUSPECTS]]

    def _exchange(self, name: str, other: str) -> None:
        holder = next((now for now, old in self.in_map.items() if old == other), other)
        names = self.in_map | {name: other, holder: self.name_in_map(name)}
        self.in_map = {now: old for now, old in names.items() if now != old}
        self._fit.clear()
        self._evidence.clear()
