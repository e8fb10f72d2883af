"""The tag files of both apriltag_ros packages, with the frames that those packages publish.

Their tag frame is our marker frame: x right, y up and z out of the official image.
"""

from __future__ import annotations

import dataclasses
import logging
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...vision.families import canonical_family
from ...vision.marker import Marker
from ...vision.targets import Target, Targets, Unlisted
from ..fields import Fields
from ..poses import pose_from_numbers
from ..text import located
from . import target_checks as checks
from .ros_yaml import node_sections
from .yaml_file import read_yaml

_DEFAULT_FAMILY = "tag36h11"  # of both packages
_POSE_DEFAULTS = {"x": 0.0, "y": 0.0, "z": 0.0, "qx": 0.0, "qy": 0.0, "qz": 0.0, "qw": 1.0}
_ROS2_LISTS = ("tag.ids", "tag.frames", "tag.sizes")

log = logging.getLogger(__name__)


class _Ros2Unlisted(Unlisted):
    def target(self, marker_id: int) -> Target:
        target = super().target(marker_id)
        return dataclasses.replace(target, frame_id=f"{self.family}:{marker_id}")


def from_ros1(fields: Fields, family: str, path: Path) -> Targets:
    family = canonical_family(fields.text("tag_family", family) or _family_beside(path))
    bundles, count = [], 0
    for index, entry in enumerate(fields.items("tag_bundles")):
        with located(f"tag_bundles, entry {index + 1}"):
            bundle = Fields(entry, ("name", "layout"))
            count += len(bundle.items("layout"))
            checks.check_count("markers", count, checks.MAX_MARKERS)
            members = []
            for number, member in enumerate(bundle.items("layout"), 1):
                with located(f"tag {number}"):
                    members.append(_marker(Fields(member, ("id", "size", *_POSE_DEFAULTS)), family))
            bundles.append(_target(bundle.text("name", f"bundle_{index}"), members))
    bundled = {marker.id for bundle in bundles for marker in bundle.markers}
    standalone, shared = [], []
    checks.check_count("targets", len(fields.items("standalone_tags")), checks.MAX_TARGETS)
    for index, entry in enumerate(fields.items("standalone_tags"), 1):
        with located(f"standalone_tags, entry {index}"):
            tag = Fields(entry, ("id", "size", "name"))
            marker = _marker(tag, family)
            if marker.id in bundled:
                shared.append(marker.id)
            else:
                standalone.append(_target(tag.text("name", f"tag_{marker.id}"), [marker]))
    if shared:  # calibrating a bundle leaves its tags in both lists
        log.warning(
            f"{path}: tags {shared} are in a bundle too, and are tracked only as part of it"
        )
    if not standalone and not bundles:
        raise InputError("standalone_tags and tag_bundles are both empty")
    checks.check_targets(standalone + bundles)
    return Targets((*standalone, *bundles))


def ros2_sections(content: Any) -> dict[str, dict[str, Any]]:
    """The nodes of a parameter file that describe tags."""
    keys = ("family", "size", "tag.ids")
    sections = node_sections(content)
    found = {node: values for node, values in sections.items() if any(k in values for k in keys)}
    if sections and not found:
        raise InputError("this parameter file describes no tags; it needs family and size")
    return found


def from_ros2(sections: dict[str, dict[str, Any]]) -> Targets:
    """With tag.frames only the listed tags count. Without, every tag of the family does."""
    if len(sections) > 1:
        raise InputError(f"it describes tags for {' and '.join(sections)}; keep one node")
    (values,) = sections.values()
    Fields({k: v for k, v in values.items() if k.startswith("tag.")}, _ROS2_LISTS)
    fields = Fields(values)
    family = canonical_family(fields.text("family", _DEFAULT_FAMILY))
    ids, frames, sizes = (fields.items(key) for key in _ROS2_LISTS)
    checks.check_count("targets", len(ids), checks.MAX_TARGETS)
    for key, given in ("tag.frames", frames), ("tag.sizes", sizes):
        if given and len(given) != len(ids):
            raise InputError(f"{key} has {len(given)} entries, but tag.ids has {len(ids)}")
    listed = []
    for index, number in enumerate(ids):
        with located(f"tag {index + 1}"):
            size = sizes[index] if sizes else fields.value("size")
            tag = Fields({"id": number, "size": size, "frame": frames[index] if frames else None})
            marker = _marker(tag, family)
            if frames:
                listed.append(_target(tag.text("frame"), [marker]))
            else:
                listed.append(_Ros2Unlisted(family, marker.size).target(marker.id))
    checks.check_targets(listed)
    if frames or (listed and "size" not in fields):
        return Targets(tuple(listed))
    return Targets(tuple(listed), _Ros2Unlisted(family, checks.marker_size(fields.number("size"))))


def _family_beside(path: Path) -> str:
    """The ROS 1 package keeps the family in a second file, beside the tags."""
    settings = path.with_name("settings.yaml")
    content = read_yaml(settings) if settings.is_file() else None
    return Fields(content if isinstance(content, dict) else {}).text("tag_family", _DEFAULT_FAMILY)


def _marker(fields: Fields, family: str) -> Marker:
    pose = pose_from_numbers([fields.number(key, value) for key, value in _POSE_DEFAULTS.items()])
    size = checks.marker_size(fields.number("size"))
    return Marker(family, checks.marker_id(fields, family), size, pose)


def _target(written: str, markers: list[Marker]) -> Target:
    name, frame_id = checks.name_and_frame(written)
    return Target(name, tuple(markers), frame_id=frame_id)
