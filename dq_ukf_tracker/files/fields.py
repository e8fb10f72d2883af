"""Typed access to a block of a user's file. Errors name the field; `located` adds the file."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .text import shown, suggestion

MAX_MAGNITUDE = 1e12  # far beyond any length or focal length, and safe to square
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def plain_key(key: str) -> str:
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def as_number(name: str, value: Any) -> float:
    try:
        number = float(str(value))
    except ValueError:
        comma = isinstance(value, str) and re.fullmatch(r"[-+]?\d+,\d+", value)
        fix = "write a decimal point" if comma else "it must be a number"
        raise InputError(f"{name} is {shown(value)}; {fix}") from None
    if not math.isfinite(number):
        raise InputError(f"{name} is {number}; it must be a finite number")
    if abs(number) > MAX_MAGNITUDE:
        raise InputError(f"{name} is {number:g}, which is too large")
    return number


def as_integer(name: str, value: Any, low: int = 0, high: int = 2**31 - 1) -> int:
    number = as_number(name, value)
    if not (number.is_integer() and low <= number <= high):
        raise InputError(f"{name} is {shown(value)}; it must be a whole number, {low} to {high}")
    return int(number)


class Fields:
    """A `key: value` block. Keys match in any letter case, and an empty value counts as missing.

    A getter with no default requires its key. With `known`, any other key is refused.
    """

    def __init__(self, block: Any, known: Sequence[str] = ()) -> None:
        if not isinstance(block, dict):
            raise InputError(f"expected `key: value` pairs, but found {shown(block)}")
        self._values: dict[str, Any] = {}
        for written, value in block.items():
            key = plain_key(written)
            if key in self._values:
                raise InputError(f"{shown(written)} is given twice; keep one")
            if known and key not in known:
                raise InputError(f"unknown key {shown(written)}; {_way_out(key, known)}")
            self._values[key] = value

    def __contains__(self, key: str) -> bool:
        return self._values.get(key) is not None

    def names(self) -> list[str]:
        return list(self._values)

    def first(self, *keys: str) -> str:
        """The first of several spellings that is present, or else the first."""
        return next((key for key in keys if key in self), keys[0])

    def value(self, key: str, default: Any = None) -> Any:
        if key in self:
            return self._values[key]
        if default is None:
            raise InputError(f"{key} is missing")
        return default

    def number(self, key: str, default: float | None = None) -> float:
        return as_number(key, self.value(key, default))

    def integer(self, key: str, default: int | None = None, **limits: int) -> int:
        return as_integer(key, self.value(key, default), **limits)

    def text(self, key: str, default: str | None = None) -> str:
        value = self.value(key, default)
        if isinstance(value, (list, dict)):
            raise InputError(f"{key} is {shown(value)}; it must be text")
        return str(value).strip()

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        word = self.text(key, default).lower()
        if word not in choices:
            raise InputError(f"{key} is {shown(word)}; {suggestion(word, choices)}")
        return word

    def boolean(self, key: str, default: bool | None = None) -> bool:
        word = self.text(key, None if default is None else str(default))
        if word.lower() not in _TRUTH:
            raise InputError(f"{key} is {shown(word)}; it must be true or false")
        return _TRUTH[word.lower()]

    def items(self, key: str) -> list[Any]:
        """A list, empty if the key is missing."""
        value = self.value(key, [])
        if not isinstance(value, list):
            raise InputError(f"{key} must be a list: begin each entry with a dash")
        return value

    def numbers(self, key: str, *counts: int, default: Sequence[float] | None = None) -> Array:
        """A list of numbers, or of rows of them, flattened. `counts` are the lengths allowed."""
        value = self.value(key, default)
        if isinstance(value, dict) and "data" in value:  # a matrix, as ROS and OpenCV write it
            value = [] if value["data"] is None else value["data"]
        if not isinstance(value, (list, tuple)):
            raise InputError(f"{key} is {shown(value)}; it must be a list of numbers in [ ]")
        flat = [item for row in value for item in (row if isinstance(row, list) else [row])]
        if counts and len(flat) not in counts:
            wanted = " or ".join(map(str, counts))
            raise InputError(f"{key} has {len(flat)} numbers; it must have {wanted}")
        return np.array([as_number(f"a value of {key}", item) for item in flat], float)


def _way_out(key: str, known: Sequence[str]) -> str:
    # In {size: 0,16} the comma begins a new key, and in {id:7} the colon is part of one.
    if key.isdigit():
        return "write numbers with a decimal point, not a comma"
    return "put a space after the colon" if ":" in key else suggestion(key, known)
