"""Parameters are defined once, as dataclass fields that carry their description and range."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Sequence
from typing import Any

from .errors import InputError


@dataclasses.dataclass(frozen=True)
class Spec:
    description: str
    low: float | None = None
    high: float | None = None
    choices: Sequence[str] = ()
    tunable: bool = True  # may change while the node runs


def parameter(default: Any, description: str, **limits: Any) -> Any:
    """A field of a `Parameters` class. `limits` are those of `Spec`.

    The default sets the type: bool, int, float, str, or a tuple of floats of that length. None
    stands for a float that may be left unset, and an empty tuple for any number of names.
    """
    return dataclasses.field(default=default, metadata={"spec": Spec(description, **limits)})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Parameters:
    """Base of the settings classes. An instance always holds valid values."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = _typed(field.name, getattr(self, field.name), field.default)
            spec = field.metadata["spec"]
            value = next((c for c in spec.choices if c.lower() == value.strip().lower()), value)
            _check_limits(field.name, value, spec)
            object.__setattr__(self, field.name, value)

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        return {field.name: field.metadata["spec"] for field in dataclasses.fields(cls)}


def _typed(name: str, value: Any, default: Any) -> Any:
    if default is None:
        return None if value is None else _typed(name, value, 0.0)
    if default == ():  # a launch argument is one text
        names = re.findall(r"[^][,\s'\"]+", value) if isinstance(value, str) else value
        if not (isinstance(names, (list, tuple)) and all(isinstance(n, str) and n for n in names)):
            raise InputError(f"{name} is {value!r}; it must be a list of names")
        return tuple(names)
    if isinstance(default, tuple):
        if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != len(default):
            raise InputError(f"{name} is {value!r}; it must be a list of {len(default)} numbers")
        return tuple(_typed(name, item, 0.0) for item in value)
    if isinstance(default, float):
        if isinstance(value, bool) or not isinstance(value, (int, float)):
            raise InputError(f"{name} is {value!r}; it must be a number")
        if not -math.inf < value < math.inf or abs(value) > 1e300:
            raise InputError(f"{name} is {value}; it must be a finite number")
        return float(value)
    if type(value) is not type(default):
        kind = {bool: "true or false", int: "a whole number", str: "text"}[type(default)]
        raise InputError(f"{name} is {value!r}; it must be {kind}")
    return value


def _check_limits(name: str, value: Any, spec: Spec) -> None:
    if value is None:
        return
    if spec.choices and value not in spec.choices:
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(spec.choices)}")
    if spec.low is not None and value < spec.low:
        raise InputError(f"{name} is {value}; it must be at least {spec.low}")
    if spec.high is not None and value > spec.high:
        raise InputError(f"{name} is {value}; it must be at most {spec.high}")
