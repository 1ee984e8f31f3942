"""What a `Ranger` is asked to do."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from delay_ranging.channel.pulse import Pulse
from delay_ranging.errors import InputError
from delay_ranging.ranging.methods import DEFAULT_METHOD, METHODS, Method
from delay_ranging.site import Site
from delay_ranging.stream.frames import FRAME_WAIT

MAX_FRAME_WAIT = 1.0


@dataclass(frozen=True)
class RangerSettings:
    """The defaults range all pairs that share an observer."""

    pairs: Sequence[tuple[str, str]] | None = None
    """Exactly these `(a, b)`, at every frame of `b`."""
    site: Site | None = None
    """Says which transmitters are static. A beacon is always the `a` of a pair with a mobile."""
    method: str | Method = DEFAULT_METHOD
    """A name in `METHODS`, or a function of your own from pairs to their estimates."""
    pulse: Pulse | None = None
    """The radios' measured pulse; learned from the CIRs if None."""
    mobiles: Collection[str] | None = None
    """Range only at frames of these, so that several instances can share the work."""
    skip_distant: bool = False
    """Range each mobile only to its neighbours, and use only some of a beacon's frames."""
    nearest_beacons: int = 5
    """Beacons that count as a mobile's neighbours."""
    frame_wait: float = FRAME_WAIT
    """Seconds of stamp time for which a frame waits for a missing observer."""
    tags: Collection[str] = ()
    """Transmitters that are ranged too, though the site does not list them."""

    def __post_init__(self) -> None:
        if not callable(self.method) and self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}; choose from {', '.join(METHODS)}")
        if not 0 < self.frame_wait <= MAX_FRAME_WAIT:
            raise InputError(f"frame_wait must be above 0 and at most {MAX_FRAME_WAIT:g} s")
        if self.nearest_beacons < 1:
            raise InputError("nearest_beacons must be at least 1")
        for name in ("mobiles", "tags"):
            if isinstance(getattr(self, name), str):
                raise InputError(f"{name} must be a list of names, not one name")
        for a, b in self.pairs or ():
            if a == b:
                raise InputError(f"a pair needs two transmitters, but a and b are both {a!r}")


def check_tags(tags: Collection[str], site: Site | None, *, has_map: bool) -> None:
    """Raises `InputError` unless they can be given positions."""
    if tags and not (site and has_map):
        raise InputError("a tag's position needs a radio map")
    for name in tags:
        if site and (name in site.beacons or name in site.mobiles):
            raise InputError(f"the site lists {name!r}, so it is no tag; leave it out of the tags")
