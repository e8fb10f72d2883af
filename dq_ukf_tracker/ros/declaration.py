"""Settings classes as ROS parameters."""

from __future__ import annotations

import dataclasses
import difflib
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..errors import InputError
from ..parameters import Parameters, Spec

_Kind = TypeVar("_Kind", bound=Parameters)
_LIKENESS_OF_A_TYPO = 0.8  # below this, a name is taken for another node's under /**


def declare(node: Node, defaults: _Kind) -> _Kind:
    """Declare the fields of `defaults`, and return them with the user's values in place."""
    specs, given = defaults.specs(), _overrides(node)
    # Checked before rclpy sees them, as our messages say more than its exceptions.
    settings = dataclasses.replace(defaults, **{n: given[n].value for n in specs if n in given})
    for name, spec in specs.items():
        value = getattr(settings, name)
        node.declare_parameter(
            name,
            list(value) if isinstance(value, tuple) else value,
            _descriptor(spec, value),
            ignore_override=True,
        )
    return settings


def restore_unset(node: Node, kind: type[Parameters]) -> None:
    """rclpy undeclares a parameter that is unset, and it could then never be set again."""
    for name, spec in kind.specs().items():
        if not node.has_parameter(name):
            node.declare_parameter(name, None, _descriptor(spec, None), ignore_override=True)


def warn_of_typos(node: Node) -> None:
    """ROS ignores a parameter that is not declared. Call this once all of them are."""
    declared = list(node.get_parameters_by_prefix(""))
    for name in sorted(_overrides(node).keys() - declared):
        for meant in difflib.get_close_matches(name, declared, 1, _LIKENESS_OF_A_TYPO):
            node.get_logger().warning(f"unknown parameter {name}; did you mean {meant}?")


def on_change(node: Node, apply: Callable[[dict[str, Any]], None]) -> None:
    """Pass each set of new values to `apply`, which may refuse it with an InputError."""

    def callback(parameters: list[Parameter]) -> SetParametersResult:
        try:
            apply({parameter.name: parameter.value for parameter in parameters})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(callback)


def changed(settings: _Kind, values: dict[str, Any]) -> _Kind:
    """`settings` with those of `values` that are its own."""
    return dataclasses.replace(settings, **{n: values[n] for n in settings.specs() if n in values})


def _overrides(node: Node) -> dict[str, Parameter]:
    return node._parameter_overrides  # rclpy has no public way to list them


def _descriptor(spec: Spec, value: Any) -> ParameterDescriptor:
    # Dynamic typing lets 2 stand for 2.0; the settings class checks the type.
    descriptor = ParameterDescriptor(
        description=spec.description, read_only=not spec.tunable, dynamic_typing=True
    )
    if spec.choices:
        descriptor.additional_constraints = f"one of {', '.join(spec.choices)}"
    if spec.low is not None or spec.high is not None:
        kind, most = (int, sys.maxsize) if isinstance(value, int) else (float, sys.float_info.max)
        low = kind(-most if spec.low is None else spec.low)
        high = kind(most if spec.high is None else spec.high)
        if isinstance(value, int):
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
        else:
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
