"""Where observers and beacons are to hang: a table, or YAML like that of a site."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from delay_ranging.errors import InputError
from delay_ranging.formats.csv_file import Row, has_columns, read_rows
from delay_ranging.formats.site import MAX_COORDINATE, site_from
from delay_ranging.formats.text import quoted
from delay_ranging.formats.yaml_file import load_yaml
from delay_ranging.limits import MAX_OBSERVERS

COLUMNS = ("name", "x", "y", "z")
ROLES = ("observer", "beacon")
MAX_PLACES = MAX_OBSERVERS  # of each role

Positions = Mapping[str, tuple[float, float, float]]


@dataclass(frozen=True)
class Places:
    """Metres in the map frame."""

    observers: Positions
    beacons: Positions
    path: Path | str = "the places"
    warnings: Sequence[str] = ()

    def error(self, cause: str) -> InputError:
        """An error that names their file."""
        return InputError(f"{self.path}: {cause}")


def read_places(path: Path | str) -> Places:
    """Either role may be missing. Raises `InputError` with the line and the cause."""
    is_table = Path(path).suffix.lower() in (".csv", ".tsv") or has_columns(path, COLUMNS)
    places = _from_table(path) if is_table else _from_yaml(path)
    if not (places.observers or places.beacons):
        hint = "add a column `role` with observer or beacon" if is_table else "expected either key"
        raise places.error(f"gives no places of `observers` or `beacons`; {hint}")
    if max(len(places.observers), len(places.beacons)) > MAX_PLACES:
        raise places.error(f"has more than {MAX_PLACES} observers or beacons")
    return places


def _from_yaml(path: Path | str) -> Places:
    root = load_yaml(path, titled=True)
    others = ("version", "mobiles", "addresses", "docks")  # of a site file
    keys = root.fields(("observers", "beacons", *others))
    observers, beacons = (
        site_from({"beacons": keys[key]}).beacons if key in keys else {}
        for key in ("observers", "beacons")
    )
    return Places(observers, beacons, path)


def _from_table(path: Path | str) -> Places:
    found: dict[str, dict[str, tuple[float, float, float]]] = {role: {} for role in ROLES}
    warnings = []
    for row in read_rows(path, COLUMNS, ("role",)):
        name = row.name("name")
        if (role := _role(row)) is None:
            warnings.append(str(row.error(f"{quoted(name)} is left out, as it has no `role`")))
            continue
        if name in found[role]:
            raise row.error(f"{quoted(name)} is given twice")
        x, y, z = (row.number(axis) for axis in "xyz")
        if max(abs(x), abs(y), abs(z)) > MAX_COORDINATE:
            raise row.error(f"coordinates must lie within {MAX_COORDINATE:g} m of the origin")
        found[role][name] = (x, y, z)
    return Places(found["observer"], found["beacon"], path, warnings)


def _role(row: Row) -> str | None:
    """As its column says, or else as the name begins."""
    text = row.name("role" if row.has("role") else "name")
    role = next((role for role in ROLES if text.casefold().startswith(role)), None)
    if role is None and row.has("role"):
        raise row.error(f"column role: expected observer or beacon, not {quoted(text)}")
    return role
