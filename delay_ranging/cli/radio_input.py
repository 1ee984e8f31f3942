"""What `import` and `capture` share: an argument, and the account of what was heard."""

from __future__ import annotations

import argparse
import math
from collections import Counter
from pathlib import Path

from delay_ranging.channel.types import Cir
from delay_ranging.errors import InputError
from delay_ranging.formats.text import listed
from delay_ranging.radio.decoder import describe
from delay_ranging.radio.records import BANDWIDTHS, Drop
from delay_ranging.site import Site

_NAMES_SHOWN = 24


def add_bandwidth_argument(parser: argparse.ArgumentParser) -> None:
    """Add `--bandwidth`, which `checked_bandwidth` reads."""
    parser.add_argument(
        "--bandwidth",
        type=float,
        metavar="HZ",
        help="900e6 on the DW1000's channels 4 and 7 (default: 499.2e6, unless the log says)",
    )


def checked_bandwidth(args: argparse.Namespace) -> float | None:
    """Hertz, or None if none was given."""
    bandwidth: float | None = args.bandwidth
    if bandwidth is not None and not BANDWIDTHS[0] <= bandwidth <= BANDWIDTHS[1]:
        raise InputError(f"--bandwidth must be from {BANDWIDTHS[0]:g} to {BANDWIDTHS[1]:g} Hz")
    return bandwidth


def tally(kept: int, dropped: Counter[Drop]) -> str:
    """What became of the records of one port or log."""
    return f"kept {kept}, dropped {dropped.total()}" + (f" ({describe(dropped)})" * bool(dropped))


class Heard:
    """Counts CIRs by observer and transmitter."""

    def __init__(self) -> None:
        self.count = 0
        self._first, self._last = math.inf, -math.inf
        self._observers: Counter[str] = Counter()
        self._transmitters: Counter[str] = Counter()

    def add(self, cir: Cir) -> None:
        """Count one more."""
        heard = cir.reception
        self.count += 1
        self._first, self._last = min(self._first, heard.stamp), max(self._last, heard.stamp)
        self._observers[heard.observer] += 1
        self._transmitters[heard.transmitter] += 1

    @property
    def span(self) -> float:
        """Seconds from the earliest stamp to the latest."""
        return self._last - self._first

    def summarise(self, output: Path) -> None:
        """Print what the output holds."""
        print(f"{output}: {self.count} CIRs over {self.span:.1f} s")
        for role, counts in (("observers", self._observers), ("transmitters", self._transmitters)):
            names = (f"{name} ({n})" for name, n in sorted(counts.items()))
            print(f"  {role}: {listed(names, _NAMES_SHOWN)}")

    def unnamed(self, site: Site) -> list[str]:
        """A warning, if the site names some transmitters but not all."""
        known = {*site.beacons, *site.mobiles, *site.addresses.values()}
        names = listed(sorted(self._transmitters.keys() - known), _NAMES_SHOWN)
        if not (known and names):
            return []
        return [f"not in the site file: {names}; give them names under addresses"]
