"""A node's parameters as a frozen dataclass, each field with its description and limits."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from delay_ranging.errors import InputError

T = TypeVar("T")

KIND_NAMES = {bool: "true or false", int: "an integer", float: "a number", str: "text"}


def parameter(
    default: T,
    description: str,
    limits: tuple[float, float] | None = None,
    choices: Sequence[str] = (),
) -> T:
    """A dataclass field of type bool, int, float or str, or a tuple of one of them.

    Numbers need `limits`, which are inclusive. A NaN default means "not given".
    """
    metadata = {"description": description, "limits": limits, "choices": tuple(choices)}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Specification:
    """What one parameter may hold."""

    name: str
    kind: type
    is_list: bool
    default: Any
    description: str
    limits: tuple[float, float] | None
    choices: tuple[str, ...]

    @property
    def constraint(self) -> str:
        """What is allowed, in words."""
        allowed = KIND_NAMES[self.kind]
        if self.choices:
            allowed = "one of " + ", ".join(self.choices)
        elif self.limits:
            allowed += f" from {self.limits[0]:g} to {self.limits[1]:g}"
        return f"a list, each item {allowed}" if self.is_list else allowed

    def convert(self, value: Any) -> Any:
        """The value in this parameter's type; `InputError` if it is not allowed."""
        if not self.is_list:
            return self._convert_item(value)
        # ROS reads `[]` as "not set", so users write `[""]` for an empty list.
        single = value is None or isinstance(value, str | int | float)
        items = [value] if single else value
        return tuple(self._convert_item(item) for item in items if item not in (None, ""))

    def _convert_item(self, value: Any) -> Any:
        if type(value) is int and self.kind in (float, str):
            value = self.kind(value)
        if type(value) is not self.kind or not self._allows(value):
            raise InputError(f"parameter {self.name} must be {self.constraint}, not {value!r}")
        return value

    def _allows(self, value: Any) -> bool:
        if self.limits is None:
            return not self.choices or value in self.choices
        if math.isnan(value):
            return not self.is_list and math.isnan(self.default)
        return bool(self.limits[0] <= value <= self.limits[1])


def specifications(parameter_type: type[Any]) -> dict[str, Specification]:
    """The parameters of a dataclass made of `parameter` fields, by name."""
    hints = get_type_hints(parameter_type)
    found = {}
    for field in dataclasses.fields(parameter_type):
        is_list = get_origin(hints[field.name]) is tuple
        kind = get_args(hints[field.name])[0] if is_list else hints[field.name]
        found[field.name] = Specification(
            field.name, kind, is_list, field.default, **field.metadata
        )
    return found
