"""What `import`, `capture` and `doctor` share: logs, and the account of what was heard."""

from __future__ import annotations

import argparse
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from delay_ranging.channel.types import Cir
from delay_ranging.cli.common import progress
from delay_ranging.errors import InputError
from delay_ranging.formats.text import listed
from delay_ranging.radio import files
from delay_ranging.radio.decoder import describe
from delay_ranging.radio.merging import ObserverLog, merge
from delay_ranging.radio.records import BANDWIDTHS, Drop
from delay_ranging.site import Site

_NAMES_SHOWN = 24
_TOLERATED_DROPS = 0.1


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


def read_logs(
    paths: Sequence[Path], site: Site, rule: str | None = None, bandwidth: float | None = None
) -> tuple[list[Cir], list[str], list[str]]:
    """The logs' CIRs in order of stamp, a line about each log, and warnings."""
    names = files.observer_names(paths)
    logs = [_read(path) for path in paths]
    if not any(log.records for log in logs):
        raise InputError("; ".join(_trouble(log) for log in logs))
    observers: list[ObserverLog] = []
    notes = [_trouble(log) for log in logs if _drops_matter(log)]
    for log, name in zip(logs, names, strict=True):
        found, remarks = files.observers_in(log, name, site, rule, bandwidth)
        observers += found
        notes += remarks
    cirs, remarks = merge(observers)
    accounts = [f"{x.path}: {x.format}, {tally(len(x.records), x.dropped)}" for x in logs]
    return cirs, accounts, notes + remarks


def _read(path: Path) -> files.LogFile:
    chunks = path.stat().st_size // files.CHUNK_BYTES + 1
    return files.read_log(path, progress(files.read_chunks(path), chunks, "blocks"))


def _drops_matter(log: files.LogFile) -> bool:
    """Banners and shell output are no reason to warn, if records come between them."""
    lost = log.dropped.total() - log.dropped[Drop.OTHER]
    return not log.records or lost > max(2, _TOLERATED_DROPS * len(log.records))


def _trouble(log: files.LogFile) -> str:
    what = "many records dropped" if log.records else "no usable CIR"
    if not log.dropped:
        return f"{log.path}: {what}: it holds no records"
    worst = max(log.dropped, key=lambda reason: (reason is not Drop.OTHER, log.dropped[reason]))
    first = f"line {log.first_dropped[worst]}: {worst.label}"
    return f"{log.path}: {what} ({describe(log.dropped)}); {first}: {worst.advice}"
