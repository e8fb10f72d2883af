"""Marker families: their names and their patterns."""

from __future__ import annotations

import re
from functools import cache
from typing import Any, NamedTuple

import cv2
import numpy as np

from ...arrays import Array
from ...errors import InputError
from . import apriltag_library

# Quarter turns, anticlockwise, that bring OpenCV's drawing to AprilTag's official one.
_APRILTAG_TURNS = {"16h5": 2, "25h9": 2, "36h10": 2, "36h11": 2}

# OpenCV has the codes of these, which all have a black border round the code.
FAMILIES = (
    *(f"tag{name}" for name in _APRILTAG_TURNS),
    *(f"DICT_{n}X{n}_{count}" for n in (4, 5, 6, 7) for count in (50, 100, 250, 1000)),
    "DICT_ARUCO_ORIGINAL",
    *(["DICT_ARUCO_MIP_36h12"] if hasattr(cv2.aruco, "DICT_ARUCO_MIP_36h12") else []),
    *(f"DICT_APRILTAG_{name}" for name in _APRILTAG_TURNS),
)
# The AprilTag library has the codes of these, which lie on both sides of a reversed border.
APRILTAG3_FAMILIES = (
    "tagStandard41h12",
    "tagStandard52h13",
    "tagCircle21h7",
    "tagCircle49h12",
    "tagCustom48h12",
)


class Cells(NamedTuple):
    """A marker's whole print, as upright boolean pictures (n, n), with a cell of paper round it."""

    white: Array
    known: Array  # false where another print, or the paper's edge, may lie
    coded: Array  # differs between the markers of a family
    side: int  # of the square in the middle, whose edge is the marker's size

    @property
    def margin(self) -> int:
        """The cells outside that square, on each side."""
        return (len(self.white) - self.side) // 2


def _spelling_key(name: str) -> str:
    return re.sub(r"^(aruco(?=\d)|tag)", "", re.sub(r"[\s_-]", "", name.lower()))


_BY_SPELLING = {_spelling_key(family): family for family in (*FAMILIES, *APRILTAG3_FAMILIES)}
# Only the full DICT_APRILTAG_* name asks for OpenCV's upright.
_BY_SPELLING |= {_spelling_key(family.removeprefix("DICT_")): family for family in FAMILIES}
_BY_SPELLING |= {f"apriltag{name}": f"tag{name}" for name in _APRILTAG_TURNS}


def canonical_family(name: str) -> str:
    """The family that `name` stands for in any usual spelling, such as 36h11 or 4x4_50."""
    family = _BY_SPELLING.get(_spelling_key(str(name)))
    if family is None:
        known = ", ".join((*APRILTAG3_FAMILIES, *FAMILIES))
        raise InputError(f"unknown marker family {name!r}; we can detect {known}")
    if family in APRILTAG3_FAMILIES:
        apriltag_library.require(family)
    return family


def opencv_name(family: str) -> str:
    return f"DICT_APRILTAG_{family[3:]}" if family[3:] in _APRILTAG_TURNS else family


def quarter_turns(family: str) -> int:
    """Quarter turns, anticlockwise, from OpenCV's upright to the family's."""
    return _APRILTAG_TURNS.get(family[3:], 0)


def codebook(family: str) -> str:
    """The same for families whose equal ids are the same print, as in 4X4_50 and 4X4_1000."""
    return re.sub(r"(X\d)_\d+$", r"\1_1000", opencv_name(family))


@cache
def dictionary(family: str) -> Any:
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, opencv_name(family)))


@cache
def codes(family: str) -> Array:
    """Every marker's code (ids, n, n), upright, true where white."""
    if family in APRILTAG3_FAMILIES:
        table = apriltag_library.table(family)
        inset = (table.total_side - table.side) // 2
        pictures = np.zeros((len(table.words), table.total_side, table.total_side), bool)
        unpacked = np.unpackbits(table.words.astype(">u8").view(np.uint8)).reshape(-1, 64)
        pictures[:, table.rows + inset, table.columns + inset] = unpacked[:, -len(table.rows) :]
        return pictures
    book = dictionary(family)
    side, packed = book.markerSize, np.array(book.bytesList)
    # Each id's bytes hold its four rotations one after another; a last, partial byte is low bits.
    bits = np.unpackbits(packed.reshape(len(packed), 4, -1)[:, 0], axis=-1)
    whole = side * side // 8 * 8
    bits = np.delete(bits, np.s_[whole : whole + bits.shape[1] - side * side], axis=1)
    return np.rot90(bits.reshape(-1, side, side).astype(bool), quarter_turns(family), axes=(1, 2))


@cache
def code_bits(family: str) -> int:
    if family in APRILTAG3_FAMILIES:
        return len(apriltag_library.table(family).rows)
    return int(dictionary(family).markerSize) ** 2


def words_of(pictures: Array) -> Array:
    """Boolean pictures (..., n, n) in their four quarter turns (..., 4), the first cell highest."""
    turned = np.stack([np.rot90(pictures, k, axes=(-2, -1)) for k in range(4)], axis=-3)
    weights = np.uint64(1) << np.arange(pictures.shape[-1] ** 2, dtype=np.uint64)[::-1]
    return (turned.reshape(*turned.shape[:-2], -1) * weights).sum(axis=-1, dtype=np.uint64)


@cache
def words(family: str) -> Array:
    """`words_of` each code, for one of `FAMILIES`."""
    return words_of(codes(family))


@cache
def layout(family: str, border_bits: int = 1) -> Cells:
    """What the markers of a family share. Its code is all black."""
    if family in APRILTAG3_FAMILIES:
        if border_bits != 1:
            raise InputError(f"border_bits is {border_bits}; {family} has only a border of 1")
        table = apriltag_library.table(family)
        inset = (table.total_side - table.side) // 2 + 1
        depth = _depths(table.total_side + 2) - inset
        coded = np.zeros(depth.shape, bool)
        coded[table.rows + inset, table.columns + inset] = True
        return Cells(~coded & (depth != -1), coded | np.isin(depth, (-1, 0)), coded, table.side)
    side = codes(family).shape[1] + 2 * border_bits
    depth, known = _depths(side + 2), np.ones((side + 2, side + 2), bool)
    known[:: side + 1, :: side + 1] = False  # on a board, squares touch at the corners
    return Cells(depth == 0, known, depth > border_bits, side)


def _depths(count: int) -> Array:
    """How many cells lie between each cell of a square and its edge."""
    inwards = np.minimum(np.arange(count), np.arange(count)[::-1])
    return np.minimum.outer(inwards, inwards)


def cells(family: str, marker_id: int, border_bits: int = 1, inverted: bool = False) -> Cells:
    if not 0 <= marker_id < len(codes(family)):
        raise InputError(f"{family} has ids 0 to {len(codes(family)) - 1}, not {marker_id}")
    blank, code = layout(family, border_bits), codes(family)[marker_id]
    white, inset = blank.white.copy(), (len(blank.white) - len(code)) // 2
    white[inset:-inset, inset:-inset] |= code
    return blank._replace(white=white ^ inverted)


def pattern(family: str, marker_id: int, border_bits: int = 1, inverted: bool = False) -> Array:
    """The cells (n, n) of the square whose edge is the marker's size, upright, true where white.

    For one of `FAMILIES` that is all but the quiet zone. `cells` has the whole print of any.
    """
    whole = cells(family, marker_id, border_bits, inverted)
    return whole.white[whole.margin : -whole.margin, whole.margin : -whole.margin]
