"""Track files: a CSV with everything, and a TUM file of the poses for evo."""

from __future__ import annotations

import math
import os
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...tracking.estimate import Estimate, Status
from ..poses import POSE_COLUMNS, TWIST_COLUMNS, unit_quaternion
from ..tables import Table
from ..text import located, open_text
from .scientific import cells

_UPPER = np.triu_indices(12)
# Where the columns lie among an estimate's numbers. A file has the quaternion's scalar last.
_POSE = np.r_[0:3, 4:7, 3]
_TWIST_AND_UPPER = np.r_[7:13, 13 + np.ravel_multi_index(_UPPER, (12, 12))]
COVARIANCE_COLUMNS = tuple(f"cov_{i}_{j}" for i, j in zip(*_UPPER, strict=True))
COLUMNS = ("t", "status", *POSE_COLUMNS, *TWIST_COLUMNS, *COVARIANCE_COLUMNS, "residual")

_POSE_TEXT = b",%a" * 7  # as short as can be, since people read these
_ROWS_HELD = 64  # of each target, so that a thousand targets need no thousand open files


class TrackWriter:
    """Writes `<target>.csv` and `<target>.tum` in `folder`. Numbers keep every digit."""

    def __init__(self, folder: Path, names: Iterable[str] = ()) -> None:
        """The targets in `names` get their files even if they are never seen."""
        self._folder = folder
        self._held: dict[str, list[tuple[float, Status, Array, float]]] = {}  # by target
        self.statuses: dict[str, Counter[Status]] = {}  # of the rows written, by target
        for name in names:
            self._begin(name)

    def __enter__(self) -> TrackWriter:
        return self

    def __exit__(self, *_: object) -> None:
        for name in self._held:
            self._flush(name)

    def write(self, estimate: Estimate) -> None:
        if estimate.status is Status.LOST:
            return
        name = estimate.target.name
        if name not in self.statuses:
            self._begin(name)
        self.statuses[name][estimate.status] += 1
        held = self._held[name]
        state = estimate.position, estimate.orientation, estimate.velocity, estimate.spin
        numbers = np.concatenate((*state, estimate.covariance), None)
        held.append((estimate.t, estimate.status, numbers, estimate.residual))
        if len(held) >= _ROWS_HELD:
            self._flush(name)

    def _begin(self, name: str) -> None:
        if Path(name).name != name:
            raise InputError(f"the target name {name!r} is not a file name")
        self.statuses[name], self._held[name] = Counter(), []
        (self._folder / f"{name}.csv").write_text(",".join(COLUMNS) + "\n")
        (self._folder / f"{name}.tum").write_text("")

    def _flush(self, name: str) -> None:
        held, self._held[name] = self._held[name], []
        if not held:
            return
        times, statuses, rows, residuals = zip(*held, strict=True)
        numbers, is_known = np.array(rows, float), np.isfinite(residuals)
        poses = [_POSE_TEXT % tuple(pose) for pose in numbers.take(_POSE, 1).tolist()]
        last = np.where(is_known, residuals, 0)
        rests = cells(np.column_stack([numbers.take(_TWIST_AND_UPPER, 1), last]))
        for k in np.flatnonzero(~is_known).tolist():  # those cells are left empty
            rests[k] = rests[k][: rests[k].rindex(b",") + 1]
        stamps, table, lines = map(_stamp, times), [], []
        for stamp, status, pose, rest in zip(stamps, statuses, poses, rests, strict=True):
            table.append(b"%b,%b%b%b\n" % (stamp, status.encode(), pose, rest))
            lines.append(b"%b%b\n" % (stamp, pose))
        for suffix, text in ("csv", b"".join(table)), ("tum", b"".join(lines).replace(b",", b" ")):
            with open(os.path.join(self._folder, f"{name}.{suffix}"), "ab") as file:
                file.write(text)


@lru_cache(maxsize=4 * _ROWS_HELD)  # the targets share their stamps
def _stamp(t: float) -> bytes:
    return b"%a" % float(t)


@dataclass(frozen=True, eq=False)
class TrackFile:
    """One row per estimate. What the file lacks is None; an empty cell is NaN."""

    t: Array
    status: list[str] | None
    position: Array
    orientation: Array  # unit quaternions, scalar first
    twist: Array | None  # (n, 6): velocity, then spin
    covariance: Array | None  # (n, 12, 12)
    residual: Array | None


def is_track_file(path: Path) -> bool:
    """Whether it is a CSV as `TrackWriter` writes them."""
    if not path.is_file():
        return False
    with open_text(path) as file:
        return file.read(100) == ",".join(COLUMNS)[:100]


def check_replaceable(folder: Path, names: Iterable[str]) -> None:
    """Track files take the place of earlier track files only, never of a user's other tables."""
    for name in names:
        table, poses = folder / f"{name}.csv", folder / f"{name}.tum"
        if (table.exists() or poses.exists()) and not is_track_file(table):
            raise InputError(
                f"{table if table.exists() else poses} is not from an earlier run and would be"
                " overwritten; move it, or write elsewhere"
            )


def read_track(path: str | Path) -> TrackFile:
    """Read a track CSV, a TUM file or any table of t and a pose. Rows with no pose are left out."""
    path = Path(path)
    if path.is_file() and not path.stat().st_size:  # the TUM file of a target that was never seen
        return TrackFile(np.zeros(0), None, np.zeros((0, 3)), np.zeros((0, 4)), None, None, None)
    table = Table(path, ("t", *POSE_COLUMNS), time_unit="s" if is_track_file(path) else "")
    optional = (TWIST_COLUMNS, COVARIANCE_COLUMNS, ("residual",))
    groups = {names: array("d") for names in optional if names[0] in table.columns}
    table.require(*POSE_COLUMNS, *(name for names in groups for name in names))
    poses, status = array("d"), []
    for row in table.rows():
        if not row.has_any(POSE_COLUMNS):
            continue
        t, pose = row.seconds(), row.numbers(POSE_COLUMNS)
        with located(row.place):
            poses.extend([t, *pose[:3], *unit_quaternion(pose[3:])])
        if "status" in table.columns:
            status.append(row.text("status").lower())
        for names, values in groups.items():
            values.extend(row.numbers(names) if row.has_any(names) else [math.nan] * len(names))
    twist, upper, residual = (
        np.reshape(groups[names], (-1, len(names))) if names in groups else None
        for names in optional
    )
    covariance = None
    if upper is not None:
        covariance = np.empty((len(upper), 12, 12))
        covariance[:, _UPPER[0], _UPPER[1]] = covariance[:, _UPPER[1], _UPPER[0]] = upper
    stamped = np.reshape(poses, (-1, 8))
    return TrackFile(
        stamped[:, 0],
        status if "status" in table.columns else None,
        stamped[:, 1:4],
        stamped[:, 4:],
        twist,
        covariance,
        None if residual is None else residual[:, 0],
    )
