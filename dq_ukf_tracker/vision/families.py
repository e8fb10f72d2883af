"""Marker families: their names and their patterns."""

from __future__ import annotations

import re
from functools import cache
from typing import Any

import cv2
import numpy as np

from ..arrays import Array
from ..errors import InputError

# Quarter turns, anticlockwise, that bring OpenCV's drawing to AprilTag's official one.
_APRILTAG_TURNS = {"16h5": 2, "25h9": 2, "36h10": 2, "36h11": 2}

FAMILIES = (
    *(f"tag{name}" for name in _APRILTAG_TURNS),
    *(f"DICT_{n}X{n}_{count}" for n in (4, 5, 6, 7) for count in (50, 100, 250, 1000)),
    "DICT_ARUCO_ORIGINAL",
    *(["DICT_ARUCO_MIP_36h12"] if hasattr(cv2.aruco, "DICT_ARUCO_MIP_36h12") else []),
    *(f"DICT_APRILTAG_{name}" for name in _APRILTAG_TURNS),
)


def _spelling_key(name: str) -> str:
    return re.sub(r"^(aruco(?=\d)|tag)", "", re.sub(r"[\s_-]", "", name.lower()))


_BY_SPELLING = {_spelling_key(family): family for family in FAMILIES}
# Only the full DICT_APRILTAG_* name asks for OpenCV's upright.
_BY_SPELLING |= {_spelling_key(family.removeprefix("DICT_")): family for family in FAMILIES}
_BY_SPELLING |= {f"apriltag{name}": f"tag{name}" for name in _APRILTAG_TURNS}


def canonical_family(name: str) -> str:
    """The family that `name` stands for in any usual spelling, such as 36h11 or 4x4_50."""
    family = _BY_SPELLING.get(_spelling_key(str(name)))
    if family is None:
        raise InputError(f"unknown marker family {name!r}; we can detect {', '.join(FAMILIES)}")
    return family


def opencv_name(family: str) -> str:
    return f"DICT_APRILTAG_{family[3:]}" if family.startswith("tag") else family


def quarter_turns(family: str) -> int:
    """Quarter turns, anticlockwise, from OpenCV's upright to the family's."""
    return _APRILTAG_TURNS[family[3:]] if family.startswith("tag") else 0


def codebook(family: str) -> str:
    """The same for families whose equal ids are the same print, as in 4X4_50 and 4X4_1000."""
    return re.sub(r"(X\d)_\d+$", r"\1_1000", opencv_name(family))


@cache
def dictionary(family: str) -> Any:
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, opencv_name(family)))


@cache
def codes(family: str) -> Array:
    """Every marker's code (ids, n, n), upright, true where white."""
    book = dictionary(family)
    side, packed = book.markerSize, np.array(book.bytesList)
    # Each id's bytes hold its four rotations one after another; a last, partial byte is low bits.
    bits = np.unpackbits(packed.reshape(len(packed), 4, -1)[:, 0], axis=-1)
    whole = side * side // 8 * 8
    bits = np.delete(bits, np.s_[whole : whole + bits.shape[1] - side * side], axis=1)
    return np.rot90(bits.reshape(-1, side, side).astype(bool), quarter_turns(family), axes=(1, 2))


def pattern(family: str, marker_id: int, border_bits: int = 1, inverted: bool = False) -> Array:
    """The cells (n, n) of the marker's square, upright, border included, true where white.

    A quiet zone of the border's opposite colour, at least a cell wide, belongs round it.
    """
    if not 0 <= marker_id < len(codes(family)):
        raise InputError(f"{family} has ids 0 to {len(codes(family)) - 1}, not {marker_id}")
    return np.pad(codes(family)[marker_id], border_bits) ^ inverted
