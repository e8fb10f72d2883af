"""The marker maps of the ArUco library and of Clover. Each is one static target."""

from __future__ import annotations

import logging
import re
from functools import reduce
from pathlib import Path

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...algebra.geometry import best_alignment
from ...arrays import Array
from ...errors import InputError
from ...vision.markers.families import canonical_family
from ...vision.markers.marker import UNIT_CORNERS, Marker
from ...vision.markers.targets import Target, Targets
from ..fields import Fields
from ..text import located, shown
from . import target_checks as checks
from .yaml_file import parse_yaml

_ARUCO_FAMILIES = {
    "aruco": "DICT_ARUCO_ORIGINAL",  # also of a map that names none
    "aruco_mip_36h12": "DICT_ARUCO_MIP_36h12",
    **{name: name for name in ("tag16h5", "tag25h9", "tag36h10", "tag36h11")},
}
_IN_METRES = 1  # of aruco_bc_mInfoType; a board that the library has drawn is in pixels
_SQUARE_TOLERANCE = 0.03  # of a side
_CLOVER_FAMILY = "DICT_4X4_250"
_CLOVER_COLUMNS = (
    "id",
    "size",
    "x",
    "y",
    "z",
    "yaw",
    "pitch",
    "roll",
)  # four are enough

log = logging.getLogger(__name__)


def marker_map(text: str, path: Path, family: str, size: float) -> Targets | None:
    """The map that a file's text holds, or None if it is of neither form."""
    if re.search(r"(?mi)^\s*aruco_bc_markers\s*:", text):
        # Within braces OpenCV writes no space after a colon.
        content = parse_yaml(re.sub(r"(?i)\b(id|corners):(?=\S)", r"\1: ", text))
        name, markers = "marker_map", _aruco_markers(Fields(content), family, size)
    else:
        lines = enumerate((line.partition("#")[0].split() for line in text.split("\n")), 1)
        rows = {number: words for number, words in lines if words}
        first = next(iter(rows.values()), [])
        if len(first) < 2 or not re.fullmatch(r"\d+ [-+.,\deE ]+", " ".join(first)):
            return None
        name, markers = "aruco_map", _clover_markers(rows, family, path)
    target = Target(name, tuple(markers), motion="static")
    checks.check_targets([target])
    return Targets((target,))


def _aruco_markers(fields: Fields, family: str, size: float) -> list[Marker]:
    book = fields.text("aruco_bc_dict", "" if family else "aruco")
    family = _ARUCO_FAMILIES.get(book.lower(), family)
    if not family:
        raise InputError(
            f"this ArUco marker map is of the dictionary {shown(book)}, which we do not know; if"
            " it is one of our families, set family"
        )
    family, entries = canonical_family(family), fields.items("aruco_bc_markers")
    checks.check_count("markers", len(entries), checks.MAX_MARKERS)
    if fields.integer("aruco_bc_nmarkers", len(entries)) != len(entries):
        raise InputError(f"aruco_bc_nmarkers is not the {len(entries)} markers that are listed")
    in_metres = fields.integer("aruco_bc_minfotype", 0, low=-1) == _IN_METRES
    if not (in_metres or size):
        raise InputError(
            "this ArUco marker map is not in metres, since aruco_bc_mInfoType is not 1; set family,"
            " and size to the printed edge of its first marker"
        )
    markers, scale = [], 1.0
    for number, entry in enumerate(entries, 1):
        with located(f"marker {number}"):
            marker = Fields(entry, ("id", "corners"))
            marker_id = checks.marker_id(marker, family)
            corners = marker.numbers("corners", 12).reshape(4, 3)
            if number == 1 and not in_metres:
                scale = size / _side(corners)
            markers.append(_marker_at(family, marker_id, scale * corners))
    return markers


def _side(corners: Array) -> float:
    side = float(np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).mean())
    if not side:
        raise InputError("its corners are all the same point")
    return side


def _marker_at(family: str, marker_id: int, corners: Array) -> Marker:
    size = checks.marker_size(float(f"{_side(corners):.6g}"))  # the file holds single precision
    marker = Marker(family, marker_id, size, best_alignment(size * UNIT_CORNERS, corners))
    if np.abs(marker.corners - corners).max() > _SQUARE_TOLERANCE * size:
        raise InputError("its corners are not those of a square, clockwise from the top left")
    return marker


def _clover_markers(rows: dict[int, list[str]], family: str, path: Path) -> list[Marker]:
    if not family:
        log.warning(
            f"{path} is read as a Clover map, which names no family, so {_CLOVER_FAMILY} is taken;"
            " set family if it is not"
        )
    family, markers = canonical_family(family or _CLOVER_FAMILY), []
    checks.check_count("markers", len(rows), checks.MAX_MARKERS)
    for number, words in rows.items():
        with located(f"line {number}"):
            if not 4 <= len(words) <= len(_CLOVER_COLUMNS):
                raise InputError(f"a line of a Clover map is: {' '.join(_CLOVER_COLUMNS)}")
            row = Fields(dict(zip(_CLOVER_COLUMNS, words, strict=False)))
            x, y, z, *angles = (row.number(name, 0.0) for name in _CLOVER_COLUMNS[2:])
            turns = quaternion.quaternion_from_rotation_vector(np.diag(angles)[:, ::-1])  # z, y, x
            place = dq.pose(reduce(quaternion.multiply, turns), np.array([x, y, z]))
            size = checks.marker_size(row.number("size"))
            markers.append(Marker(family, checks.marker_id(row, family), size, place))
    return markers
