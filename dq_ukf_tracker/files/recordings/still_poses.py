"""A table with the robot's pose for each still: by the image's name, or in the images' order."""

from __future__ import annotations

import itertools
import logging
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...arrays import Array
from ...errors import InputError
from ...sensors.odometry.message import Odometry
from ..poses import POSE_COLUMNS, pose_from_matrix, pose_from_numbers
from ..tables import DELIMITERS, HEADER_WITHIN, Row, Table, heading, split
from ..text import located, shown

_IMAGE_NAMES = ("image", "file", "filename", "file_name", "image_name", "name")
_POSITION, _QUATERNION, _VECTOR = POSE_COLUMNS[:3], POSE_COLUMNS[3:], ("rx", "ry", "rz")
_SCALES = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "rad": 1.0, "deg": math.pi / 180}
_TOLERANCE = 0.02  # a rotation's numbers with two decimals stay within it
_HEADERS = _POSITION, ("m11", "m12", "m13"), ("t", "vx")
_WAY_OUT = "name the columns, as in image,x,y,z,qx,qy,qz,qw"
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")

log = logging.getLogger(__name__)


def _cells(letter: str, first: int, rows: int, columns: int) -> tuple[str, ...]:
    return tuple(f"{letter}{first + i}{first + j}" for i in range(rows) for j in range(columns))


# The columns of a table without a header, by their count. Four are one row of a matrix.
_HEADLESS = {
    4: _cells("m", 0, 1, 4),
    6: (*_POSITION, *_VECTOR),
    7: POSE_COLUMNS,
    12: _cells("m", 0, 3, 4),
    16: _cells("m", 0, 4, 4),
}


class _PoseTable(Table):
    """It needs no column of time."""

    def _find_header(self, headless: Sequence[str]) -> None:
        above = ""
        for line, text in itertools.islice(self._lines(), HEADER_WITHIN):
            for self._delimiter in DELIMITERS:
                self._header = split(text.lstrip("#% "), self._delimiter)
                names = {heading(cell)[0] for cell in self._header}
                if any(names >= {*own} for own in _HEADERS):
                    self._skipped = line
                    return self._name_columns(self._header)
                cells = [cell for cell in self._header if cell]
                key = ["image"] * any(not _NUMBER.fullmatch(cell) for cell in cells[:1])
                if text[0] in "#%" or not all(map(_NUMBER.fullmatch, cells[1:])):
                    continue
                if columns := _HEADLESS.get(len(cells) - len(key)):
                    if len(split(above, self._delimiter)) == len(cells):
                        raise InputError(f"the header {shown(above)} is not known; {_WAY_OUT}")
                    self._skipped, self._header = line - 1, [*key, *columns]
                    return self._name_columns(self._header)
                if len(cells) == 1 + len(POSE_COLUMNS):  # TUM's
                    return self._name_columns(["t", *POSE_COLUMNS])
            above = text.strip() or above
        raise InputError(f"no header row was found; {_WAY_OUT}")

    def _time_unit(self) -> int:
        return 1

    def has(self, names: Sequence[str]) -> bool:
        return all(name in self.columns for name in names)

    def in_si(self, row: Row, names: Sequence[str]) -> Array:
        if odd := next((name for name in names if self._units[name] not in _SCALES), ""):
            raise row.error(f"column {odd} is in {self._units[odd]}; use m, cm, mm, rad or deg")
        return np.array(row.numbers(names)) * [_SCALES[self._units[name]] for name in names]


def is_by_time(path: str | Path) -> bool:
    """Whether it is an odometry table, with stamps and no image's names."""
    columns = _PoseTable(path).columns
    return "t" in columns and "image" not in columns


def read_still_poses(path: str | Path, stamps: Mapping[Path, float]) -> list[Odometry]:
    """Each pose, at the stamp of its image."""
    table = _PoseTable(path)
    rows, key = list(table.rows()), next((n for n in _IMAGE_NAMES if n in table.columns), "")
    if table.has(["m00"]) and not table.has(["m10"]):
        poses = _stacked(table, rows)
    else:
        poses = [_pose(table, row) for row in rows]
    if key:
        by_image = _by_image(table, rows, key, list(stamps))
    elif len(poses) == len(stamps):
        by_image = dict(zip(stamps, itertools.count()))
    else:
        raise InputError(
            f"{path} has {len(poses)} poses for {len(stamps)} images; give one for each in their"
            " order, or add a column image with their names"
        )
    return [Odometry(t, poses[by_image[file]]) for file, t in stamps.items() if file in by_image]


def _pose(table: _PoseTable, row: Row) -> Array:
    for first in 0, 1:
        if table.has(names := _cells("m", first, 4, 4)) or table.has(names := names[:12]):
            return _from_matrix(table.in_si(row, names).reshape(-1, 4), row)
    if not table.has(_POSITION):
        raise InputError(f"{table.path}: a matrix needs the columns m00 to m23, row by row")
    position = table.in_si(row, _POSITION)
    for names in _cells("r", 0, 3, 3), _cells("r", 1, 3, 3):
        if table.has(names):
            return _from_matrix(np.c_[table.in_si(row, names).reshape(3, 3), position], row)
    if table.has(_QUATERNION):
        xyzw = row.numbers(_QUATERNION)
        if abs(math.hypot(*xyzw) - 1) > _TOLERANCE:
            raise row.error("the quaternion's length is not 1; check the columns' order")
        with located(row.place):
            return pose_from_numbers([*position, *xyzw])
    if not table.has(_VECTOR):
        raise InputError(
            f"{table.path}: the rotation needs the columns qx,qy,qz,qw, or rx,ry,rz for a rotation"
            " vector, or r11 to r33; Euler angles have too many conventions, so convert them"
        )
    if np.linalg.norm(vector := table.in_si(row, _VECTOR)) > 2 * math.pi:
        raise row.error("the rotation vector is over a whole turn; for degrees, write rx [deg]")
    return dq.pose(quaternion.quaternion_from_rotation_vector(vector), position)


def _stacked(table: _PoseTable, rows: list[Row]) -> list[Array]:
    """Matrices that take four lines each."""
    if len(rows) % 4 or "image" in table.columns:
        raise InputError(f"{table.path}: lines of four numbers must form whole 4x4 matrices")
    matrices = np.array([row.numbers(_HEADLESS[4]) for row in rows]).reshape(-1, 4, 4)
    return [_from_matrix(matrix, row) for matrix, row in zip(matrices, rows[::4], strict=True)]


def _from_matrix(matrix: Array, row: Row) -> Array:
    if len(matrix) == 4 and not np.allclose(matrix[3], [0, 0, 0, 1], atol=1e-6):
        raise row.error("the matrix does not end in 0 0 0 1; write it row by row")
    if (pose := pose_from_matrix(matrix, _TOLERANCE)) is None:
        raise row.error("the matrix holds no rotation; write it row by row")
    return pose


def _by_image(table: Table, rows: list[Row], key: str, files: list[Path]) -> dict[Path, int]:
    """A name may come with its folder, without its suffix, or as a number without its zeros."""
    known: dict[str, Path] = {}
    for spelling in (lambda f: f.stem.lstrip("0")), (lambda f: f.stem), (lambda f: f.name):
        known |= {spelling(file).lower() or "0": file for file in files}
    found: dict[Path, int] = {}
    for k, row in enumerate(rows):
        if file := known.get(PureWindowsPath(row.text(key)).name.lower()):
            if file in found:
                raise row.error(f"{file.name} has a second pose; keep one")
            found[file] = k
    if not found:
        first = f", but {shown(rows[0].text(key))}" if rows else ""
        raise InputError(
            f"{table.path} names none of the images{first}; they begin with {files[0].name}"
        )
    if missing := [file.name for file in files if file not in found]:
        log.warning(f"{table.path} has no pose for {len(missing)} images, such as {missing[0]}")
    return found
