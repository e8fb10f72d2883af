"""The targets file: ours, and Kalibr's description of a grid. apriltag_ros's go to their reader."""

from __future__ import annotations

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...errors import InputError
from ...vision.families import canonical_family, codes
from ...vision.marker import Marker
from ...vision.targets import MOTIONS, Target, Targets, Unlisted
from ..fields import Fields
from ..poses import numbers_from_pose, pose_from_numbers
from ..text import located
from . import target_checks as checks
from .tag_files import foreign_targets
from .yaml_file import read_yaml

_TARGET_KEYS = ("name", "motion", "inertia", "markers", "grid", "points")
_PRINT_KEYS = ("family", "size", "border_bits", "inverted")
_PLACE_KEYS = ("position", "orientation")
_GRID_KEYS = ("layout", "columns", "rows", "gap", "first_id", *_PRINT_KEYS, *_PLACE_KEYS)
_MAX_BORDER_BITS = 4
_QUATERNION_TOLERANCE = 0.02  # two decimals, as in 0.71, stay within it
_HALF_TURN_ABOUT_X = np.array([0.0, 1.0, 0.0, 0.0])

log = logging.getLogger(__name__)


def read_targets(path: str | Path, family: str = "", size: float = 0.0) -> Targets:
    """Read any supported targets file. `family` and `size` are for those that state none."""
    content = read_yaml(path)
    with located(path):
        if (foreign := foreign_targets(content, Path(path), family, size)) is not None:
            return foreign
        if "target_type" in Fields(content).names():
            content = _from_kalibr(Fields(content))
        return parse_targets(content)


def parse_targets(content: Any) -> Targets:
    """The targets of our own format, from its parsed YAML."""
    fields = Fields(content, ("targets", "unlisted"))
    entries = fields.items("targets")
    checks.check_count("targets", len(entries), checks.MAX_TARGETS)
    listed, count = [], 0
    for number, entry in enumerate(entries, 1):
        listed.append(_target(entry, number))
        count += len(listed[-1].markers) + len(listed[-1].points)
        checks.check_count("markers and points", count, checks.MAX_MARKERS)
    checks.check_targets(listed)
    unlisted = None
    if "unlisted" in fields:
        with located("unlisted"):
            unlisted = Unlisted(**_print(Fields(fields.value("unlisted"), _PRINT_KEYS)))
    if not listed and not unlisted:
        raise InputError("there are no targets; list some under `targets`, or give `unlisted`")
    return Targets(tuple(listed), unlisted)


def write_targets(path: str | Path, targets: Targets) -> None:
    content: dict[str, Any] = {"targets": [_entry(target) for target in targets.listed]}
    if targets.unlisted:
        content["unlisted"] = _print_entry(targets.unlisted)
    text = yaml.safe_dump(content, default_flow_style=None, sort_keys=False, width=200)
    Path(path).write_text(text, encoding="utf-8")


def _target(entry: Any, number: int) -> Target:
    with located(f"target {number}"):
        written = Fields(entry).text("name", "")
    with located(f'target "{written[:40]}"' if written else f"target {number}"):
        fields = Fields(entry, _TARGET_KEYS)
        name, frame_id = checks.name_and_frame(fields.text("name"))
        entries = fields.items("markers")
        checks.check_count("markers", len(entries), checks.MAX_MARKERS)
        markers = []
        for index, marker in enumerate(entries, 1):
            with located(f"marker {index}"):
                markers.append(_marker(Fields(marker, ("id", *_PRINT_KEYS, *_PLACE_KEYS))))
        if "grid" in fields:
            with located("grid"):
                markers += _grid(Fields(fields.value("grid"), _GRID_KEYS))
        if len({marker.target_from_marker.tobytes() for marker in markers}) < len(markers):
            log.warning(f'target "{name}": several markers lie in one place; give each a position')
        motion = fields.choice("motion", MOTIONS, "free")
        return Target(
            name, tuple(markers), _points(fields), motion, parse_inertia(fields), frame_id
        )


def _print(fields: Fields, family: str | None = None, border_bits: int = 1) -> dict[str, Any]:
    """What a marker looks like on paper."""
    return {
        "family": canonical_family(fields.text("family", family)),
        "size": checks.marker_size(fields.number("size")),
        "border_bits": fields.integer("border_bits", border_bits, low=1, high=_MAX_BORDER_BITS),
        "inverted": fields.boolean("inverted", False),
    }


def parse_place(fields: Fields) -> Array:
    position = fields.numbers("position", 3, default=(0, 0, 0))
    orientation = fields.numbers("orientation", 4, default=(0, 0, 0, 1))
    with located("orientation"):
        pose = pose_from_numbers([*position, *orientation])
    if abs(math.hypot(*orientation) - 1) > _QUATERNION_TOLERANCE:
        log.warning(
            f"orientation {orientation.tolist()} is not a unit quaternion; it is normalised"
        )
    return pose


def _marker(fields: Fields) -> Marker:
    look = _print(fields)
    number = checks.marker_id(fields, look["family"])
    return Marker(id=number, target_from_marker=parse_place(fields), **look)


def _grid(fields: Fields) -> list[Marker]:
    """Ids run along x, row after row along y, from a corner of the first marker.

    Kalibr's y points up the page. OpenCV's points down it, so its z points into the board.
    """
    kalibr = fields.choice("layout", ("kalibr", "opencv")) == "kalibr"
    look = _print(fields, "tag36h11", border_bits=2) if kalibr else _print(fields)
    family, size, gap = look["family"], look["size"], fields.number("gap")
    columns, rows = fields.integer("columns", low=1), fields.integer("rows", low=1)
    first = fields.integer("first_id", 0)
    if first + columns * rows > len(codes(family)):
        raise InputError(
            f"it needs ids up to {first + columns * rows - 1}; {family} ends at"
            f" {len(codes(family)) - 1}"
        )
    if not 0 < gap < checks.MAX_SIZE:
        raise InputError(f"gap is {gap:g}; give the space between two markers, in metres")
    if kalibr and gap > size:
        raise InputError(
            f"gap is {gap:g}, more than the size; it is in metres, and Kalibr's tagSpacing is a"
            f" ratio: did you mean {gap * size:g}?"
        )
    facing = dq.real(dq.IDENTITY) if kalibr else _HALF_TURN_ABOUT_X
    target_from_grid, markers = parse_place(fields), []
    for index in range(columns * rows):
        x, y = np.array([index % columns, index // columns]) * (size + gap) + size / 2
        place = dq.multiply(target_from_grid, dq.pose(facing, np.array([x, y, 0])))
        markers.append(Marker(id=first + index, target_from_marker=place, **look))
    return markers


def _from_kalibr(fields: Fields) -> dict[str, Any]:
    fields.choice("target_type", ("aprilgrid",))
    size = fields.number("tagsize")
    grid = {"columns": fields.value("tagcols"), "rows": fields.value("tagrows"), "size": size}
    grid |= {"layout": "kalibr", "gap": size * fields.number("tagspacing")}
    return {"targets": [{"name": "aprilgrid", "grid": grid}]}


def _points(fields: Fields) -> dict[int, Array]:
    points: dict[int, Array] = {}
    for index, entry in enumerate(fields.items("points"), 1):
        with located(f"point {index}"):
            point = Fields(entry, ("id", "position"))
            if (number := point.integer("id")) in points:
                raise InputError(f"id {number} is listed twice; use another id")
            points[number] = point.numbers("position", 3)
    return points


def parse_inertia(fields: Fields) -> Array | None:
    if "inertia" not in fields:
        return None
    values = fields.numbers("inertia", 3, 9)
    inertia = np.diag(values) if len(values) == 3 else values.reshape(3, 3)
    is_symmetric = np.abs(inertia - inertia.T).max() <= 1e-6 * np.abs(inertia).max()
    if not is_symmetric or np.linalg.eigvalsh(inertia)[0] <= 0:
        raise InputError("inertia must be three positive moments, or symmetric positive definite")
    return inertia


def _entry(target: Target) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": target.frame_id or target.name, "motion": target.motion}
    if target.inertia is not None:
        entry["inertia"] = np.asarray(target.inertia, float).tolist()
    for marker in target.markers:
        pose = numbers_from_pose(marker.target_from_marker)
        place = {"position": pose[:3], "orientation": pose[3:]}
        entry.setdefault("markers", []).append(
            {"id": int(marker.id)} | _print_entry(marker) | place
        )
    for number, position in target.points.items():
        point = {"id": int(number), "position": np.asarray(position, float).tolist()}
        entry.setdefault("points", []).append(point)
    return entry


def _print_entry(marker: Marker | Unlisted) -> dict[str, Any]:
    entry: dict[str, Any] = {"family": marker.family, "size": float(marker.size)}
    if marker.border_bits != 1:
        entry["border_bits"] = marker.border_bits
    if marker.inverted:
        entry["inverted"] = True
    return entry
