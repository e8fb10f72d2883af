"""The values of a calibration file by what their keys mean, however a tool spells or nests them."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...errors import InputError
from ..fields import Fields, as_integer, as_number, plain_key
from ..text import shown

_OF_CAMERA = "(camera|cam|lens)?"
# Each meaning's usual name, and the keys that have it: in lower case, and without separators.
_MEANINGS = {
    "camera_matrix": (
        f"{_OF_CAMERA}(intrinsics?|calibration|calib|k)?(matrix|mat|mtx)|{_OF_CAMERA}(intrinsics?|k)"
    ),
    "distortion_coefficients": (
        f"{_OF_CAMERA}(dist|distortion)(coeff?(icient)?s?|param(eter)?s|vector|matrix)?|d"
        "|coeff?(icient)?s"
    ),
    "distortion_model": "(distortion|dist|lens)(model|type)",
    "camera_model": "(camera)?(model|type)|modeltype",
    "fisheye_model": "(is)?fisheye(model)?",
    "rectification_matrix": "rectification(matrix)?|r",
    "projection_matrix": "projection(matrix)?|p",
    "resolution": "(camera|image)?resolution|(image|img|frame)size",
    "image_width": "(image|img|frame|resolution)?(width|w)",
    "image_height": "(image|img|frame|resolution)?(height|h)",
    "fx": "fx|fu|mu|flx|focallengthx",
    "fy": "fy|fv|mv|fly|focallengthy",
    "cx": "cx|cu|u0|ppx|principalpointx",
    "cy": "cy|cv|v0|ppy|principalpointy",
    "topic": "(ros|image)topic",
    **{name: name for name in ("k1", "k2", "k3", "k4", "k5", "k6", "p1", "p2", "skew", "xi")},
    **{name: name for name in ("s1", "s2", "s3", "s4", "taux", "tauy")},
    **{name: name.replace("_", "") for name in ("binning_x", "binning_y")},
}
_PATTERNS = {meaning: re.compile(pattern) for meaning, pattern in _MEANINGS.items()}
# Blocks that only group a camera's values. Any other, such as a board's, has a width of its own.
_GROUP = re.compile(
    "camera(info)?|calib(ration)?|image|resolution|(image)?size|rosparameters|"
    f"{_OF_CAMERA}(intrinsics?|distortion|projection)?(param(eter)?s|coeff?(icient)?s?|matrix)?"
)
_MISSPELT = 0.85  # share of letters in common; distortion_coeffs and distortion_model stay below


class _Entry(NamedTuple):
    place: tuple[str, ...]  # the blocks round it, but for those that only group
    key: str  # as written
    meaning: str
    value: Any


class CameraKeys:
    """One camera's values. The getters take a meaning, and their errors name the written key."""

    def __init__(self, entries: list[_Entry]) -> None:
        self._unknown = [entry.key for entry in entries if not entry.meaning]
        self._entries: dict[str, _Entry] = {}
        # The camera's own block outranks what it shares with others, and a full name a short one.
        for entry in sorted(entries, key=lambda entry: (-len(entry.place), -len(entry.key))):
            first = self._entries.setdefault(entry.meaning, entry)
            is_rival = entry.meaning and first.place == entry.place and first.value != entry.value
            if is_rival and entry.meaning in ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2"):
                raise InputError(f"{shown(entry.key)} is given twice; keep one camera in the file")

    def __contains__(self, meaning: str) -> bool:
        return meaning in self._entries

    def numbers(self, meaning: str, *counts: int) -> tuple[float, ...]:
        """Empty if it is missing."""
        if meaning not in self:
            return ()
        _, key, _, value = self._entries[meaning]
        return tuple(Fields({key: value}).numbers(plain_key(key), *counts).tolist())

    def number(self, meaning: str, default: float | None = None) -> float:
        if meaning in self:
            return as_number(self._entries[meaning].key, self._entries[meaning].value)
        if default is None:
            raise InputError(f"{meaning} is missing")
        return default

    def integer(self, meaning: str, default: int | None = None) -> int:
        return as_integer(meaning, self.number(meaning, default))

    def text(self, meaning: str) -> str:
        return str(self._entries[meaning].value).strip() if meaning in self else ""

    def refuse_misspelling(self, *meanings: str) -> None:
        """Tools add keys of their own, so only one that nearly spells a missing key is wrong."""
        for meaning in meanings:
            keys = [key.lower() for key in self._unknown]
            near = difflib.get_close_matches(meaning, keys, 1, _MISSPELT)
            if near and meaning not in self:
                raise InputError(f"{meaning} is missing; is {near[0]} misspelt?")

    def unknown(self, pattern: str) -> list[str]:
        return [key for key in self._unknown if re.search(pattern, key, re.IGNORECASE)]


def cameras_in(content: dict[str, Any]) -> dict[str, CameraKeys]:
    """By the names of their blocks. The name is empty if the file's top level is the camera."""
    entries = list(_entries(content))
    places = [entry.place for entry in entries if entry.meaning in ("camera_matrix", "fx")]
    cameras = {}
    for place in dict.fromkeys(places) if places and () not in places else [()]:
        around = [entry for entry in entries if entry.place == place[: len(entry.place)]]
        cameras[".".join(place)] = CameraKeys(around)
    return cameras


def _entries(block: dict[str, Any], place: tuple[str, ...] = ()) -> Iterator[_Entry]:
    Fields(block)  # refuses a key that is given twice
    for written, value in block.items():
        *outer, key = written.split(".")  # Camera.fx is fx in a block Camera
        if isinstance(value, dict) and "data" not in map(_bare, value):
            yield from _entries(value, _inside(place, [*outer, key]))
        elif value is not None:
            if isinstance(value, dict):  # a matrix, as ROS and OpenCV write it
                value = Fields(value).value("data", [])
            bare = _bare(key)
            # camera_fx says no more than fx.
            names = bare, re.sub("^(camera|cam)", "", bare)
            meanings = (m for name in names for m, p in _PATTERNS.items() if p.fullmatch(name))
            yield _Entry(_inside(place, outer), key, next(meanings, ""), value)


def _inside(place: tuple[str, ...], blocks: list[str]) -> tuple[str, ...]:
    return (*place, *(name.strip().lower() for name in blocks if not _GROUP.fullmatch(_bare(name))))


def _bare(key: str) -> str:
    return re.sub("[^a-z0-9]", "", key.lower())
