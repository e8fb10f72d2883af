"""The tag files of other packages, told apart by their content. Each keeps its package's axes."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra import dual_quaternion as dq
from ...errors import InputError
from ...vision.markers.families import FAMILIES, canonical_family, opencv_name
from ...vision.markers.marker import Marker
from ...vision.markers.targets import Target, Targets
from ..fields import Fields, plain_key
from ..poses import pose_from_numbers
from ..text import located
from . import apriltag_ros
from . import target_checks as checks
from .ros_yaml import dotted, node_sections

# Each format that we know and do not read, by a key that only it has.
_UNREAD = {
    "fiducials": "a Limelight field map; give the WPILib layout of the same field",
    "bodies": "a TagSLAM description; list its tags' poses in a targets file of ours",
    "marker_dict": (
        "a parameter file of ros_aruco_opencv; give its marker_dict and marker_size as family and"
        " size, and its board descriptions as the targets file"
    ),
    "aruco_dictionary_id": (
        "a parameter file of ros2_aruco; give its aruco_dictionary_id and marker_size as family and"
        " size"
    ),
    "camera_matrix": "a calibration; give it as the camera file",
}
_BOARD_KEYS = (
    *("name", "first_id", "markers_x", "markers_y"),
    *("marker_size", "separation", "frame_at_center"),
)
_BOARD_FAMILY = "DICT_4X4_50"  # the default of ros_aruco_opencv
_BOARD_FROM_MARKER = np.array([0.0, 1.0, 0.0, 0.0])  # OpenCV's boards have y down the page
_FIELD_FAMILY, _FIELD_SIZE = "tag36h11", 0.1651  # FRC's tags since 2024: 6.5 inches
# WPILib's tag frame has x out of the face, y to the viewer's right and z up.
_WPILIB_FROM_MARKER = dq.pose(np.full(4, 0.5), np.zeros(3))

log = logging.getLogger(__name__)


def foreign_targets(content: Any, path: Path, family: str, size: float) -> Targets | None:
    """The targets of another package's file, or None if it is not one.

    `family` and `size` are for the files that state none.
    """
    if isinstance(content, list):
        keys = {plain_key(key) for entry in content if isinstance(entry, dict) for key in entry}
        return _aruco_boards(content, family, path) if "markers_x" in keys else None
    fields, sections = Fields(content), node_sections(content)
    for key in (*fields.names(), *(key for section in sections.values() for key in section)):
        if key in _UNREAD:
            raise InputError(f"this is not read as a targets file: it is {_UNREAD[key]}")
    if any(key in fields.names() for key in apriltag_ros.LISTS):
        return apriltag_ros.from_ros1(fields, family, path)
    if "tags" in fields and "field" in fields:
        return _wpilib_field(fields, family, size, path)
    if not sections and "family" in fields and "size" in fields and _is_adlinks(fields):
        sections = {"": dotted(content)}
    if not sections:
        return None
    nodes = [node for node, section in sections.items() if apriltag_ros.describes_tags(section)]
    if not nodes:
        raise InputError("this parameter file describes no tags; it needs family and size")
    if len(nodes) > 1:
        raise InputError(f"it describes tags for {' and '.join(nodes)}; keep one node")
    apriltag_ros.warn_of_unused(path, [node for node in sections if node not in nodes])
    return apriltag_ros.from_ros2(sections[nodes[0]], family, path)


def _is_adlinks(fields: Fields) -> bool:
    """Its launch files load the parameters, so they stand under no node's name."""
    return any(key in fields.names() for key in ("z_up", "tag_ids", "max_hamming"))


def _aruco_boards(entries: list[Any], family: str, path: Path) -> Targets:
    """The board descriptions of ros_aruco_opencv, which draws AprilTags in OpenCV's upright."""
    if not family:
        log.warning(f"{path} names no family, so {_BOARD_FAMILY} is taken; set family if it is not")
    family = canonical_family(family or _BOARD_FAMILY)
    family = opencv_name(family) if family in FAMILIES else family
    checks.check_count("targets", len(entries), checks.MAX_TARGETS)
    boards, count = [], 0
    for number, entry in enumerate(entries, 1):
        with located(f"board {number}"):
            boards.append(_aruco_board(Fields(entry, _BOARD_KEYS), family))
        count += len(boards[-1].markers)
        checks.check_count("markers", count, checks.MAX_MARKERS)
    checks.check_targets(boards)
    return Targets(tuple(boards))


def _aruco_board(fields: Fields, family: str) -> Target:
    counts = np.array([fields.integer(key, low=1) for key in ("markers_x", "markers_y")])
    size, gap = checks.marker_size(fields.number("marker_size")), fields.number("separation")
    if not 0 < gap < checks.MAX_SIZE:
        raise InputError(f"separation is {gap:g}; give the space between two markers, in metres")
    first = fields.integer("first_id")
    checks.check_ids(family, first + int(counts.prod()))
    origin = (counts * (size + gap) - gap) / 2 * fields.boolean("frame_at_center")
    markers = []
    for index in range(counts.prod()):
        row, column = divmod(index, int(counts[0]))
        centre = np.array([column, row]) * (size + gap) + size / 2 - origin
        place = dq.pose(_BOARD_FROM_MARKER, np.append(centre, 0.0))
        markers.append(Marker(family, first + index, size, place))
    name = checks.name_and_frame(fields.text("name"))[0]
    frame, frame_id = checks.name_and_frame(f"board_{fields.text('name')}")
    return Target(name, tuple(markers), frame_id=frame_id or frame)


def _wpilib_field(fields: Fields, family: str, size: float, path: Path) -> Targets:
    """An AprilTagFieldLayout: one static target, in the field's frame."""
    if not size:
        log.warning(
            f"{path} gives no size, so its tags are taken to be {family or _FIELD_FAMILY} of"
            f" {_FIELD_SIZE} m; set family and size if they are not"
        )
    family, markers = canonical_family(family or _FIELD_FAMILY), []
    checks.check_count("markers", len(fields.items("tags")), checks.MAX_MARKERS)
    for number, entry in enumerate(fields.items("tags"), 1):
        with located(f"tag {number}"):
            tag = Fields(entry, ("id", "pose"))
            pose = Fields(tag.value("pose"), ("translation", "rotation"))
            shift = Fields(pose.value("translation"), tuple("xyz"))
            rotation = Fields(pose.value("rotation"), ("quaternion",))
            turn = Fields(rotation.value("quaternion"), tuple("xyzw"))
            field_from_tag = pose_from_numbers(
                [*map(shift.number, "xyz"), *map(turn.number, "xyzw")]
            )
            place = dq.multiply(field_from_tag, _WPILIB_FROM_MARKER)
            markers.append(
                Marker(family, checks.marker_id(tag, family), size or _FIELD_SIZE, place)
            )
    field = Target("field", tuple(markers), motion="static")
    checks.check_targets([field])
    # The field's own length and width say nothing of the tags.
    apriltag_ros.warn_of_unused(path, [k for k in fields.names() if k not in ("tags", "field")])
    return Targets((field,))
