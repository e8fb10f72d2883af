"""YAML as plain lists, dicts and scalars, within limits.

It is built from PyYAML's parser events, because its loader reads 1e-3 as text, lets a repeated key
win in silence, stops at OpenCV's tags, and has no bound on nesting or aliases.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ...errors import InputError
from ..text import located, read_text, shown

MAX_DEPTH = 32  # real files nest less than ten deep
MAX_VALUES = 300_000  # with every alias counted in full; a marker takes about 20

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,29})")
_FLOAT = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=e))(e[-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_WORDS_FOR_NUMBERS = {f"{s}.{w}": float(s + w) for s in ("", "+", "-") for w in ("inf", "nan")}
# ``` surrounds what is pasted from a page, and people write // comments into JSON.
_BLANK = re.compile(r"(?m)^([ \t]+|```.*|[ \t]*//.*)$")
# Lines above the content: OpenCV's header, which is not valid YAML, a title, or a pasted command.
_PREAMBLE = re.compile(r"\A(?:(?:%.*|[ \t]*#.*|[ \t]*|[\w$][^:\n]*)\n)*")


def read_yaml(path: str | Path) -> Any:
    """The content of a file that holds one YAML document."""
    text = read_text(path)
    with located(path):
        return parse_yaml(text)


def parse_yaml(text: str) -> Any:
    found = documents(text)
    content = next(found, None)
    if content is None:
        raise InputError("the file holds no `key: value` lines")
    if next(found, None) is not None:
        raise InputError("the file holds several documents; remove the --- between them")
    return content


def documents(text: str) -> Iterator[Any]:
    """Each document of `text` that is not empty."""
    text = _PREAMBLE.sub(lambda match: "\n" * match[0].count("\n"), _BLANK.sub("", text))
    try:
        builder = _Builder(yaml.parse(text, _LOADER))
        for event in builder.events:
            if isinstance(event, yaml.NodeEvent) and (content := builder.build(event)) is not None:
                yield content
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        tabs = "\t" in "".join(text.split("\n")[line : line + 1])
        cause = "indent with spaces, not tabs" if tabs else error.problem
        raise InputError(f"line {line + 1} is not valid YAML: {cause}") from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None


def _scalar(text: str) -> Any:
    word = text.lower()
    if _INTEGER.fullmatch(word):
        return int(word)
    if _FLOAT.fullmatch(word):
        return float(word)
    return _WORDS.get(word, _WORDS_FOR_NUMBERS.get(word, text))


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, its size and its height
        self._values = 0
        self._deepest = 0

    def build(self, event: Any, depth: int = 0) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _error(event, f"*{event.anchor} refers to no finished anchor above it")
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, depth + height)
            return value
        before, deepest_before, self._deepest = self._values, self._deepest, depth
        self._count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.build(item, depth + 1) for item in self._members()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - depth
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise _error(event, f"nested deeper than the limit of {MAX_DEPTH}")
        if self._values > MAX_VALUES:
            raise _error(event, f"over the limit of {MAX_VALUES:,} values, aliases included")

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key in self._members():
            if not isinstance(key, yaml.ScalarEvent):
                raise _error(key, "a key must be a plain word")
            if key.value in own:
                raise _error(key, f"{shown(key.value)} is given twice; keep one")
            own[key.value] = self.build(next(self.events), depth)
            if key.value == "<<":
                bases = own["<<"] = own["<<"] if isinstance(own["<<"], list) else [own["<<"]]
                if not all(isinstance(base, dict) for base in bases):
                    raise _error(key, "<< merges only `key: value` blocks")
        return {k: v for base in [*reversed(own.pop("<<", [])), own] for k, v in base.items()}


def _error(event: Any, message: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {message}")
