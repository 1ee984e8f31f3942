#!/usr/bin/env python3
"""Feed our parsers mutated files, and keep those that raise anything but `InputError`.

    scripts/fuzz.py                       every target, for a minute of CPU time each
    scripts/fuzz.py listener --seconds 120 --seed 3

A warning, or an input that takes over five seconds of CPU time, is a find too. Equal seeds give
equal inputs. Finds go to --finds; add each to the parser's tests when you fix it.
"""

from __future__ import annotations

import argparse
import io
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "test")]

from fuzz_targets import TARGETS, Target  # noqa: E402

from delay_ranging.errors import InputError  # noqa: E402

SLOW = 5.0  # seconds of CPU time
MAX_BYTES = 1 << 21
NUMBER = re.compile(rb"-?\d+(?:\.\d+)?")
NUMBERS = (
    *(b"0", b"-1", b"1", b"255", b"256", b"65535", b"4294967296", b"1099511627775"),
    *(b"18446744073709551616", b"1e308", b"-1e999", b"1e-320", b"NaN", b"Infinity", b".inf"),
    *(b"0.5", b"1,5", b"null", b"true", b'"7"', b"[]", b"{}", b"", b"9" * 5000, "\u0663".encode()),
)
TOKENS = (
    *(b"\n", b"\r", b"\0", b",", b";", b"\t", b'"', b"'", b":", b" ", b"#", b"-", b"*", b"["),
    *(b"]", b"{", b"}", b"\xff\xfe", b"\xef\xbb\xbf", b"\\ud800", b"&a ", b"*a", b"!!binary "),
    *(b"<<: ", b"? ", b"[" * 3000, b'{"cir":' * 2000),
)


class TooSlowError(BaseException):
    """Not an `Exception`, so that no parser takes it for bad input."""


@dataclass(frozen=True)
class Find:
    """An input that a parser must not have failed on."""

    place: str
    data: bytes


def mutate(data: bytes, donor: bytes, rng: random.Random) -> bytes:
    """Return the data with a few faults of the kinds that links, disks and people cause."""
    if zipfile.is_zipfile(io.BytesIO(data)) and rng.random() < 0.7:
        return _mutate_member(data, rng)
    for _ in range(rng.choice((1, 1, 2, 3, 8))):
        # Headers decide the most, so the start gets more than its share.
        at = rng.randrange(min(len(data), rng.choice((200, MAX_BYTES, MAX_BYTES))) + 1)
        end = at + rng.choice((1, 1, 2, 4, 8, 64, 1024))
        kind = rng.randrange(9)
        if kind < 2 and (number := NUMBER.search(data, at)):
            at, end = number.span()
            patch = rng.choice(NUMBERS) if kind else b"%d" % rng.getrandbits(rng.randrange(1, 42))
        elif kind <= 2:
            patch = rng.randbytes(end - at)
        elif kind == 3:
            patch = bytes([rng.choice((0, 0x7F, 0xFF))]) * (end - at)
        elif kind == 4:
            patch, end = rng.choice(TOKENS), at + rng.randrange(2)
        elif kind == 5:
            patch, end = b"", rng.choice((end, end, len(data)))
        elif kind == 6:
            patch = data[at:end] * rng.choice((2, 3, 100))
        elif kind == 7:
            start = rng.randrange(len(donor) + 1)
            patch = donor[start : start + end - at]
        else:
            lines = data.splitlines(keepends=True) or [b""]
            lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))))
            at, end, patch = 0, len(data), b"".join(lines)
        data = (data[:at] + patch + data[end:])[:MAX_BYTES]
    return data


def _mutate_member(data: bytes, rng: random.Random) -> bytes:
    """Get past an archive's checksums, to the code that reads its contents."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(result, "w") as archive:
        members = {name: source.read(name) for name in source.namelist()}
        victim, donor = rng.choices(list(members), k=2)
        swapped = rng.random() < 0.15
        members[victim] = (
            members[donor] if swapped else mutate(members[victim], members[donor], rng)
        )
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return result.getvalue()


def attempt(read: Callable[[Path], object], path: Path) -> str | None:
    """Return where and how reading the file went wrong, or None if it did not."""

    def give_up(*_: object) -> None:
        raise TooSlowError

    previous = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, SLOW)
    try:
        quiet = io.StringIO()
        with warnings.catch_warnings(), redirect_stdout(quiet), redirect_stderr(quiet):
            warnings.simplefilter("error", RuntimeWarning)
            read(path)
    except InputError:
        pass
    except (Exception, TooSlowError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = [f for f in frames if f.filename.startswith(str(ROOT / "delay_ranging"))] or frames
        return f"{type(error).__name__} at {Path(ours[-1].filename).name}:{ours[-1].lineno}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
    return None


def trials(target: Target, seed: int, folder: Path) -> Iterator[Find | None]:
    """Try one mutated input after another, without end."""
    rng = random.Random(seed)
    samples = target.samples(folder)
    path = folder / target.file
    for sample in samples:
        path.write_bytes(sample)
        target.read(path)  # unspoilt, it must be accepted, or the mutations would reach nothing
    while True:
        data = mutate(rng.choice(samples), rng.choice(samples), rng)
        path.write_bytes(data)
        place = attempt(target.read, path)
        yield Find(place, data) if place else None


def main() -> int:
    """Fuzz the chosen targets; the status is 1 if anything was found."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=float, default=60, help="CPU time for each target")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--finds", type=Path, default=ROOT / "build" / "fuzz", help="a folder")
    args = parser.parse_args()
    if unknown := set(args.targets) - set(TARGETS):
        parser.error(f"no target {unknown.pop()}; there are {', '.join(TARGETS)}")
    status = 0
    for name in args.targets or TARGETS:
        places: set[str] = set()
        end, count = time.process_time() + args.seconds, 0
        with tempfile.TemporaryDirectory() as scratch:
            for find in trials(TARGETS[name], args.seed, Path(scratch)):
                count += 1
                if find and find.place not in places:
                    places.add(find.place)
                    path = (
                        args.finds / f"{name}-{args.seed}-{count}{Path(TARGETS[name].file).suffix}"
                    )
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(find.data)
                    print(f"{path}: {find.place}", flush=True)
                    status = 1
                if time.process_time() > end:
                    break
        print(f"{name}: {count} inputs, {len(places)} finds", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
