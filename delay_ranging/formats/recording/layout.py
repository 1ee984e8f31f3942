"""The keys of a recording: four tables, whose columns are arrays or one value for all rows."""

from __future__ import annotations

from dataclasses import dataclass

from delay_ranging.channel.types import SPEED_OF_LIGHT

VERSION = 1


@dataclass(frozen=True)
class Column:
    """One key, without its table's prefix. The name is that of the event's field."""

    name: str
    type: type[str | int | float | bool]
    default: str | float | None = None
    """None if the key is required."""
    per_row: bool = False
    """Whether it is written as an array even if all rows agree."""


@dataclass(frozen=True)
class Table:
    """The events of one type."""

    prefix: str
    columns: tuple[Column, ...]


# In the order of `Reception`'s fields.
RECEPTION = (
    Column("observer", str, per_row=True),
    Column("transmitter", str, per_row=True),
    Column("sequence", int, per_row=True),
    Column("stamp", float, per_row=True),
    Column("first_tap_time", float, per_row=True),
    Column("clock", str),
    Column("bandwidth", float),
    Column("propagation_speed", float, SPEED_OF_LIGHT),
    Column("clock_wrap", float, 0.0),
    Column("sequence_wrap", int, 0),
    Column("clock_epoch", int, 0),
    Column("observer_moves", bool, False),
)
CIRS = Table(
    "",
    (
        *RECEPTION,
        Column("sample_period", float),
        Column("kind", str, ""),
        Column("cir_length", int, -1),
    ),
)
MPCS = Table(
    "mpc_",
    (
        *RECEPTION,
        Column("noise_amplitude", float, 0.0),
        Column("window", float, 0.0),
        Column("frames_averaged", int, 1),
        Column("count", int, per_row=True),
    ),
)
PATH_KEYS = ("mpc_delay", "mpc_delay_std", "mpc_amplitude", "mpc_identity")
"""The paths of all rows end to end, `mpc_count` for each."""
ODOMETRY = Table(
    "odometry_",
    (
        Column("mobile", str, ""),
        *(Column(name, float, per_row=True) for name in ("stamp", "x", "y", "yaw")),
    ),
)
TRUTH = Table(
    "truth_",
    (
        Column("name", str, ""),
        *(Column(name, float, per_row=True) for name in ("stamp", "x", "y", "z", "yaw")),
    ),
)
TABLES = (CIRS, MPCS, ODOMETRY, TRUTH)
"""The key `order` gives, for each event in turn, the index here of the table that holds it."""
