"""The boards that a targets file can describe in a line: grids of markers, and ChArUco."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...errors import InputError
from ...vision.markers import families
from ...vision.markers.marker import SIDES, Chessboard, Marker
from ..fields import Fields
from . import target_checks as checks

_GAP_KEYS = ("gap",)
KEYS = {"kalibr": _GAP_KEYS, "opencv": _GAP_KEYS, "charuco": ("square", "legacy")}  # by layout
_HALF_TURN_ABOUT_X = np.array([0.0, 1.0, 0.0, 0.0])


def grid_markers(
    layout: str, fields: Fields, look: dict[str, Any], target_from_grid: Array
) -> list[Marker]:
    """Ids run along x, row after row along y, from the board's corner. `look` is each marker's.

    Kalibr's y points up the page. OpenCV's points down it, so its z points into the board.
    """
    columns, rows = fields.integer("columns", low=1), fields.integer("rows", low=1)
    first, count = fields.integer("first_id", 0), columns * rows
    if layout == "charuco":
        count //= 2
    checks.check_ids(look["family"], first + count)
    checks.check_count("markers", count, checks.MAX_MARKERS)
    spots = (_charuco if layout == "charuco" else _spaced)(fields, look, columns, rows)
    facing = dq.real(dq.IDENTITY) if layout == "kalibr" else _HALF_TURN_ABOUT_X
    markers = []
    for number, (x, y, chessboard) in enumerate(spots, first):
        place = dq.multiply(target_from_grid, dq.pose(facing, np.array([x, y, 0])))
        markers.append(Marker(id=number, target_from_marker=place, chessboard=chessboard, **look))
    return markers


_Spots = list[tuple[float, float, Chessboard | None]]  # each marker's centre, and its surround


def _spaced(fields: Fields, look: dict[str, Any], columns: int, rows: int) -> _Spots:
    size, gap = look["size"], fields.number("gap")
    if not 0 < gap < checks.MAX_SIZE:
        raise InputError(f"gap is {gap:g}; give the space between two markers, in metres")
    cells = families.layout(look["family"], look["border_bits"])
    if gap < (least := 2 * (cells.margin - 1) / cells.side * size) * (1 - 1e-9):
        raise InputError(
            f"gap is {gap:g}, but {look['family']} has code outside the square that size"
            f" measures; the gap between those squares must be at least {least:g}"
        )
    if fields.text("layout").lower() == "kalibr" and gap > size:
        raise InputError(
            f"gap is {gap:g}, more than the size; it is in metres, and Kalibr's tagSpacing is a"
            f" ratio: did you mean {gap * size:g}?"
        )
    pitch = size + gap
    return [
        (column * pitch + size / 2, row * pitch + size / 2, None)
        for row in range(rows)
        for column in range(columns)
    ]


def _charuco(fields: Fields, look: dict[str, Any], columns: int, rows: int) -> _Spots:
    """The top left square is black. In OpenCV's legacy pattern the bottom left one is."""
    if min(columns, rows) < 2:
        raise InputError(
            "columns and rows count a ChArUco board's squares; give at least 2 of each"
        )
    square = checks.square_size(fields.number("square"), look["family"], look["size"])
    black = (rows - 1) % 2 if fields.boolean("legacy", False) else 0
    spots: _Spots = []
    for row in range(rows):
        for column in range((row + black + 1) % 2, columns, 2):
            sides = tuple(
                side
                for side, (right, up) in SIDES.items()
                if 0 <= column + right < columns and 0 <= row - up < rows
            )
            spots.append(((column + 0.5) * square, (row + 0.5) * square, Chessboard(square, sides)))
    return spots
