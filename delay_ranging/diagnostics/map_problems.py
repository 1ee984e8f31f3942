"""What the mobiles' own frames say is wrong with a map."""

from __future__ import annotations

import math
from collections.abc import Mapping

from delay_ranging.radio_map.likelihood import MapIndex
from delay_ranging.site import Site
from delay_ranging.tracking.belief import Belief

OUTSIDE = 1.7  # m from the survey's route
UNFIT_FOR, OUTSIDE_FOR = 5.0, 1.0  # s without a good fit
MISFIT = -1.0  # running mean of an observer's log likelihood
BEACON_SHIFT = 0.3  # m


def map_problems(index: MapIndex, site: Site, beliefs: Mapping[str, Belief]) -> dict[str, str]:
    """Sentences for the user, by a key that stays the same while the trouble lasts."""
    problems = {
        f"beacon {name} in the site": (
            f"the site has beacon {name} {math.dist(place, site.beacons[name]):.1f} m from where "
            "it had it when the map was made; poses keep the map's frame until you map again"
        )
        for name, place in index.map.beacon_positions.items()
        if math.dist(place, site.beacons.get(name, place)) > BEACON_SHIFT
    }
    for name, belief in beliefs.items():
        fit = belief.on_map
        place = belief.hypotheses[0].position[:2] if belief.hypotheses else None
        outside = place is not None and index.distance_from_route(place) > OUTSIDE
        if outside and fit.unfit_for > OUTSIDE_FOR:
            problems[f"{name} outside"] = (
                f"{name} is outside the mapped area, and its error grows; drive back, or add a "
                "drive there to the map"
            )
        elif fit.unfit_for > UNFIT_FOR:
            problems[f"{name} unfit"] = (
                f"the paths of {name} fit nowhere on the map: it is outside the mapped area, or "
                "the room has changed; if it has, map again"
            )
        elif not fit.unfit_for:
            for observer in (each for each, value in fit.links.items() if value < MISFIT):
                problems[f"unfit observer {observer}"] = (
                    f"the paths at observer {observer} no longer fit the map: it was moved, or the "
                    "room has changed around it; map again"
                )
    return problems
