"""The targets file: ours, and Kalibr's for a grid. Other packages' go to their readers."""

from __future__ import annotations

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...arrays import Array
from ...errors import InputError
from ...vision.markers import families
from ...vision.markers.marker import SIDES, Chessboard, Marker
from ...vision.markers.targets import AXES, MOTIONS, LayoutError, Target, Targets, Unlisted
from ..fields import Fields
from ..poses import numbers_from_pose, pose_from_numbers
from ..text import located, read_text
from . import grids
from . import target_checks as checks
from .marker_maps import marker_map
from .tag_files import foreign_targets
from .yaml_file import parse_yaml

_TARGET_KEYS = ("name", "motion", "inertia", "markers", "grid", "points", "layout_error", "up")
_PRINT_KEYS = ("family", "size", "border_bits", "inverted")
_PLACE_KEYS = ("position", "orientation")
_MARKER_KEYS = ("id", *_PRINT_KEYS, *_PLACE_KEYS, "chessboard")
_GRID_KEYS = ("layout", "columns", "rows", "first_id", *_PRINT_KEYS, *_PLACE_KEYS)
_MAX_BORDER_BITS = 4
_MAX_LAYOUT_ERROR = LayoutError(1.0, 0.35)  # more is surely in millimetres or in degrees
_QUATERNION_TOLERANCE = 0.02  # two decimals, as in 0.71, stay within it

log = logging.getLogger(__name__)


def read_targets(path: str | Path, family: str = "", size: float = 0.0) -> Targets:
    """Read any supported targets file. `family` and `size` are for those that state none."""
    text = read_text(path)
    with located(path):
        if (mapped := marker_map(text, Path(path), family, size)) is not None:
            return mapped
        content = parse_yaml(text)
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
                markers.append(_marker(Fields(marker, _MARKER_KEYS)))
        if "grid" in fields:
            with located("grid"):
                markers += _grid(fields.value("grid"))
        if checks.share_a_place(markers):
            log.warning(f'target "{name}": several markers lie in one place; give each a position')
        motion = fields.choice("motion", MOTIONS, "free")
        return Target(
            name,
            tuple(markers),
            _points(fields),
            motion,
            parse_inertia(fields),
            frame_id,
            _layout_error(fields),
            _up(fields, motion),
        )


def _layout_error(fields: Fields) -> LayoutError | None:
    if "layout_error" not in fields:
        return LayoutError() if "grid" in fields and not fields.items("markers") else None
    return parse_layout_error(fields, "layout_error")


def parse_layout_error(fields: Fields, name: str) -> LayoutError:
    with located(name):
        given = Fields(fields.value(name), LayoutError._fields)
        error = LayoutError(given.number("position"), given.number("angle"))
        for key, value, most in zip(error._fields, error, _MAX_LAYOUT_ERROR, strict=True):
            if not 0 <= value <= most:
                unit = "metres" if key == "position" else "radians"
                raise InputError(f"{key} is {value:g}; it must be 0 to {most:g}, in {unit}")
    return error


def _up(fields: Fields, motion: str) -> str:
    if "up" not in fields:
        return ""
    if motion != "static":
        raise InputError("up is for a target that stands still; add motion: static")
    return Fields({"up": fields.text("up").removeprefix("+")}).choice("up", AXES)


def _print(fields: Fields, family: str | None = None, border_bits: int = 1) -> dict[str, Any]:
    """What a marker looks like on paper."""
    family = families.canonical_family(fields.text("family", family))
    size = checks.marker_size(fields.number("size"))
    border_bits = fields.integer("border_bits", border_bits, low=1, high=_MAX_BORDER_BITS)
    families.layout(family, border_bits)  # refuses a border that the family cannot have
    inverted = fields.boolean("inverted", False)
    return {"family": family, "size": size, "border_bits": border_bits, "inverted": inverted}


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
    look, chessboard = _print(fields), None
    number = checks.marker_id(fields, look["family"])
    if "chessboard" in fields:
        with located("chessboard"):
            chessboard = _chessboard(Fields(fields.value("chessboard"), Chessboard._fields), look)
    return Marker(id=number, target_from_marker=parse_place(fields), chessboard=chessboard, **look)


def _chessboard(fields: Fields, look: dict[str, Any]) -> Chessboard:
    square = checks.square_size(fields.number("square"), look["family"], look["size"])
    written = fields.items("sides") if "sides" in fields else SIDES
    sides = {Fields({"side": side}).choice("side", tuple(SIDES)) for side in written}
    return Chessboard(square, tuple(side for side in SIDES if side in sides))


def _grid(block: Any) -> list[Marker]:
    every_key = (*_GRID_KEYS, *dict.fromkeys(key for keys in grids.KEYS.values() for key in keys))
    layout = Fields(block, every_key).choice("layout", tuple(grids.KEYS))
    fields = Fields(block, (*_GRID_KEYS, *grids.KEYS[layout]))
    look = _print(fields, "tag36h11", border_bits=2) if layout == "kalibr" else _print(fields)
    return grids.grid_markers(layout, fields, look, parse_place(fields))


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
    if target.up:
        entry["up"] = target.up
    if target.layout_error is not None:
        entry["layout_error"] = LayoutError(*map(float, target.layout_error))._asdict()
    if target.inertia is not None:
        entry["inertia"] = np.asarray(target.inertia, float).tolist()
    for marker in target.markers:
        pose = numbers_from_pose(marker.target_from_marker)
        place: dict[str, Any] = {"position": pose[:3], "orientation": pose[3:]}
        if board := marker.chessboard:
            place["chessboard"] = {"square": float(board.square), "sides": list(board.sides)}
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
