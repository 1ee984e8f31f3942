"""Declares a dataclass of parameters on an rclpy node."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from delay_ranging.nodes.parameters import Specification

LIST_TYPES = {
    bool: Parameter.Type.BOOL_ARRAY,
    int: Parameter.Type.INTEGER_ARRAY,
    float: Parameter.Type.DOUBLE_ARRAY,
    str: Parameter.Type.STRING_ARRAY,
}


def declare(node: Node, specifications: Mapping[str, Specification]) -> None:
    """Declare each parameter with its given value; `InputError` if that is not allowed."""
    # rclpy has no public view of given values short of declaring them, which refuses 1 for 1.0.
    given = node._parameter_overrides
    for name, specification in specifications.items():
        value = specification.convert(given[name].value if name in given else specification.default)
        value = list(value) if specification.is_list else value
        node.declare_parameter(name, value, _descriptor(specification), ignore_override=True)
        if specification.is_list:
            # An empty list would otherwise count as bytes.
            node.set_parameters([Parameter(name, LIST_TYPES[specification.kind], value)])
    _warn_of_misspellings(node, given, specifications)


def current_values(node: Node, specifications: Mapping[str, Specification]) -> dict[str, Any]:
    """The parameters' values by name, in their declared types."""
    return {
        name: specification.convert(node.get_parameter(name).value)
        for name, specification in specifications.items()
    }


def _descriptor(specification: Specification) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=specification.description,
        additional_constraints=specification.constraint,
        dynamic_typing=True,
    )
    if specification.limits and not specification.is_list:
        low, high = specification.limits
        if specification.kind is int:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        elif not math.isnan(specification.default):
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(low), to_value=float(high))
            ]
    return descriptor


def _warn_of_misspellings(node: Node, given: Iterable[str], known: Iterable[str]) -> None:
    # Names unlike ours may be meant for other nodes that share a wildcard key.
    for name in given:
        if not node.has_parameter(name):
            for meant in difflib.get_close_matches(name, list(known), n=1, cutoff=0.82):
                node.get_logger().warning(f"parameter {name} is unknown; did you mean {meant}?")
