"""What every targets file must satisfy, whichever package it was written for."""

from __future__ import annotations

import logging
import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...algebra.geometry import spans_a_plane
from ...errors import InputError
from ...vision.markers.artwork import NESTED
from ...vision.markers.families import APRILTAG3_FAMILIES, codebook, codes
from ...vision.markers.marker import Marker
from ...vision.markers.targets import Target
from ..fields import Fields
from ..text import UNREADABLE, located, shown

MAX_TARGETS = 2_000
MAX_MARKERS = 10_000  # markers and points, over all targets
MAX_NAME_LENGTH = 100  # leaves room in a topic's name and a file's, which both end near 255
MIN_SIZE, MAX_SIZE = 1e-4, 5.0  # m; above that a size is surely in millimetres or centimetres
_MAX_CENTIMETRES = 100  # few markers are a metre wide, so a larger number is in millimetres
_MAX_SQUARE_SIZES = 5  # a ChArUco square is under twice its marker; far more is in another unit
_MIN_SPREAD = 1e-4  # points' width over their length; below it they lie on a line, but for rounding
_MAX_REACH = 500  # marker sizes from the target's origin; a hall mapped with markers stays below

log = logging.getLogger(__name__)


def safe_name(name: str) -> str:
    """`name` as one word that is valid in a topic, as a TF frame and as a file's name."""
    if not name:
        raise InputError("the name is empty")
    if UNREADABLE in name:
        raise InputError(f"the name {shown(name)} is not in UTF-8; save the file as UTF-8")
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spelt = "".join(c if c.isascii() or not c.isalnum() else f"u{ord(c):x}" for c in letters)
    word = re.sub(r"[^A-Za-z0-9]+", "_", spelt).strip("_")
    if not 0 < len(word) <= MAX_NAME_LENGTH:
        raise InputError(
            f"the name {shown(name)} must have 1 to {MAX_NAME_LENGTH} letters or digits"
        )
    return f"target_{word}" if word[0].isdigit() else word


def name_and_frame(written: str) -> tuple[str, str]:
    """A target's `name` and `frame_id`. A name such as obj/box stays as it is in TF."""
    name, frame = safe_name(written), written.lstrip("/")
    is_frame = re.fullmatch(r"\w[\w:.-]*(/\w[\w:.-]*)*", frame, re.ASCII)
    return name, frame if is_frame and frame != name else ""


def marker_size(size: float) -> float:
    if size >= MAX_SIZE:
        meant = f"{size / 1000:g}"
        if size < _MAX_CENTIMETRES:
            meant = f"{size / 100:g} ({size:g} cm) or {meant} ({size:g} mm)"
        raise InputError(f"size is {size:g}; sizes are in metres, did you mean {meant}?")
    if size < MIN_SIZE:
        raise InputError(f"size is {size:g}; give the edge of the black square, in metres")
    return size


def square_size(square: float, family: str, size: float) -> float:
    """Of a ChArUco board whose markers have that family and size."""
    if family in APRILTAG3_FAMILIES:
        raise InputError(f"OpenCV makes no ChArUco board of {family}; give the board's dictionary")
    if not size < square < min(_MAX_SQUARE_SIZES * size, MAX_SIZE):
        raise InputError(
            f"square is {square:g} and size is {size:g}; both are in metres, and square is the"
            " edge of a chessboard's square, a little more than that of the marker in it"
        )
    return square


def share_a_place(markers: Sequence[Marker]) -> bool:
    """A small marker in the middle of a large one does not count: that is a landing pad."""
    placed = sorted((marker.target_from_marker.tolist(), marker.size) for marker in markers)
    return any(a[0] == b[0] and b[1] < NESTED * a[1] for a, b in pairwise(placed))


def marker_id(fields: Fields, family: str) -> int:
    number, count = fields.integer("id"), len(codes(family))
    if number >= count:
        raise InputError(f"id is {number}; {family} has ids 0 to {count - 1}")
    return number


def check_ids(family: str, end: int) -> None:
    """A board's ids run up to just before `end`."""
    if end > (count := len(codes(family))):
        raise InputError(f"it needs ids up to {end - 1}; {family} ends at {count - 1}")


def check_count(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are over the limit of {limit:,}")


def check_targets(targets: Sequence[Target]) -> None:
    check_count("targets", len(targets), MAX_TARGETS)
    names: set[str] = set()
    owners: dict[tuple[str, int], Target] = {}
    for target in targets:
        # Some file systems ignore letter case.
        if target.name.lower() in names:
            raise InputError(f'two targets have names that come to "{target.name}"; rename one')
        names.add(target.name.lower())
        with located(f'target "{target.name}"'):
            _check_shape(target)
            for marker in target.markers:
                key = codebook(marker.family), marker.id
                if other := owners.get(key):
                    where = "listed twice" if other is target else f'in target "{other.name}" too'
                    raise InputError(f"{marker.family} id {marker.id} is {where}; use another id")
                owners[key] = target


def _check_shape(target: Target) -> None:
    if not target.markers and not target.points:
        raise InputError("it needs markers, a grid or points")
    for marker in target.markers:
        if taken := [i for i in range(4 * marker.id, 4 * marker.id + 4) if i in target.points]:
            raise InputError(f"point id {taken[0]} is a corner of marker {marker.id}; use another")
    if target.markers:
        reach = max(np.linalg.norm(m.corners[0]) / m.size for m in target.markers)
        if reach > _MAX_REACH:
            log.warning(
                f'target "{target.name}": a marker lies {reach:.0f} times its size from the origin;'
                " are the positions in metres?"
            )
        return
    points = np.array(list(target.points.values()))
    if not spans_a_plane(points, _MIN_SPREAD):
        raise InputError(
            "its points are collinear, so a turn about their line cannot be seen; give at least"
            " three that are not on one line"
        )
