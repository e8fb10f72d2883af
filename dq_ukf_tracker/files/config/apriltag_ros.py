"""The tag files of the apriltag_ros packages, with the frames that those packages publish.

Their tag frame is our marker frame: x right, y up and z out of the official image.
"""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...vision.markers.families import canonical_family
from ...vision.markers.marker import Marker
from ...vision.markers.targets import Target, Targets, Unlisted
from ..fields import Fields, as_integer, plain_key
from ..poses import pose_from_numbers
from ..text import located
from . import target_checks as checks
from .yaml_file import read_yaml

LISTS = ("standalone_tags", "tag_bundles")
_DEFAULT_FAMILY = "tag36h11"  # of every package
_POSE_DEFAULTS = {"x": 0.0, "y": 0.0, "z": 0.0, "qx": 0.0, "qy": 0.0, "qz": 0.0, "qw": 1.0}
_TRANSFORM_ORDER = ("x", "y", "z", "qw", "qx", "qy", "qz")
_ROS2_LISTS = ("tag.ids", "tag.frames", "tag.sizes")
_ADLINK_LISTS = {name.replace(".", "_"): name for name in _ROS2_LISTS}
_MOST_NAMED = 8  # keys in one warning

log = logging.getLogger(__name__)


class _Ros2Unlisted(Unlisted):
    def target(self, marker_id: int) -> Target:
        target = super().target(marker_id)
        return dataclasses.replace(target, frame_id=f"{self.family}:{marker_id}")


def from_ros1(fields: Fields, family: str, path: Path) -> Targets:
    family = canonical_family(fields.text("tag_family", family) or _family_beside(path))
    standalone = _standalone(fields.items("standalone_tags"), family)
    bundles = _bundles(fields.items("tag_bundles"), family)
    if not standalone and not bundles:
        raise InputError("standalone_tags and tag_bundles are both empty")
    warn_of_unused(path, [key for key in fields.names() if key not in (*LISTS, "tag_family")])
    return Targets(_together(standalone, bundles, path))


def describes_tags(parameters: dict[str, Any]) -> bool:
    """Whether a node's parameters, by their dotted names, are those of a ROS 2 apriltag_ros."""
    return any(key in ("family", "size", "tag.ids") or key.startswith(LISTS) for key in parameters)


def from_ros2(parameters: dict[str, Any], family: str, path: Path) -> Targets:
    """Reads christianrauch's package, its proposed bundles, Adlink's fork, and the port of ROS 1's.

    In the first, with tag.frames only the listed tags count. Without, every tag of the family does.
    """
    parameters = {_ADLINK_LISTS.get(key, key): value for key, value in parameters.items()}
    fields, rest = Fields(parameters), dict(parameters)
    family_key = fields.first("family", "tag_family")
    is_port = family_key == "tag_family" or not any(k in fields for k in ("size", "tag.ids"))
    family = canonical_family(fields.text(family_key, (is_port and family) or _DEFAULT_FAMILY))
    Fields({key: value for key, value in rest.items() if key.startswith("tag.")}, _ROS2_LISTS)
    standalone = _tag_lists(fields, family) + _standalone(_named_tags(rest), family)
    bundles = _bundles(_named_bundles(rest), family)
    listed, unlisted = _together(standalone, bundles, path), None
    if not fields.items("tag.frames") and ("size" in fields or not listed):
        unlisted = _Ros2Unlisted(family, checks.marker_size(fields.number("size")))
    if fields.text("pose_estimation_method", "").lower() == "homography":
        log.warning(f"{path}: the tags get the axes of the method pnp; homography's may differ")
    if fields.boolean("z_up", False):
        log.warning(f"{path}: z_up is not applied, so the tags get the axes of z_up: false")
    used = (family_key, "size", "z_up", "pose_estimation_method", *_ROS2_LISTS)
    warn_of_unused(path, [key for key in rest if key not in used and rest[key] not in (None, [])])
    return Targets(listed, unlisted)


def warn_of_unused(path: Path, keys: Iterable[str]) -> None:
    blocks = list(dict.fromkeys(".".join(k.split(".")[: 1 + k.startswith(LISTS)]) for k in keys))
    if blocks:
        more = f" and {len(blocks) - _MOST_NAMED} more" if len(blocks) > _MOST_NAMED else ""
        log.warning(f"{path}: not used: {', '.join(blocks[:_MOST_NAMED])}{more}")


def _tag_lists(fields: Fields, family: str) -> list[Target]:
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
    return listed


def _named_tags(rest: dict[str, Any]) -> list[dict[str, Any]]:
    """ROS 2 parameters hold no lists of blocks, so a list of names points to them."""
    return [
        {"name": name} | _take_block(rest, f"standalone_tags.{plain_key(str(name))}")
        for name in _take_list(rest, "standalone_tags.tag_names")
    ]


def _named_bundles(rest: dict[str, Any]) -> list[dict[str, Any]]:
    bundles = []
    for name in _take_list(rest, "tag_bundles.bundle_names"):
        block = f"tag_bundles.{plain_key(str(name))}"
        block += ".layout" if f"{block}.layout.ids" in rest else ""
        own, layout = _take_block(rest, block), []
        members: dict[str, dict[str, Any]] = {}
        for key, value in own.items():
            number, _, field = key.partition(".")
            members.setdefault(number, {})[field] = value
        with located(block):
            for written in Fields(own).items("ids"):
                number = str(as_integer("an id", written))
                layout.append({"id": number} | _with_pose(members.pop(number, {})))
            if others := sorted(members.keys() - {"ids"}):
                raise InputError(f"{others[0]} is not among its ids; list it there, or remove it")
        bundles.append({"name": name, "layout": layout})
    return bundles


def _with_pose(member: dict[str, Any]) -> dict[str, Any]:
    if "transform" in member:
        numbers = Fields(member).numbers("transform", 7).tolist()
        member = member | dict(zip(_TRANSFORM_ORDER, numbers, strict=True))
    return {key: value for key, value in member.items() if key != "transform"}


def _take_list(rest: dict[str, Any], key: str) -> list[Any]:
    block = key.partition(".")[0]
    if key not in rest and any(k.startswith(block) and rest[k] for k in rest):
        raise InputError(f"{key} is missing; it lists the entries of {block} that count")
    names = Fields({key: rest.pop(key, None)}).items(key)
    checks.check_count("targets", len(names), checks.MAX_TARGETS)
    return names


def _take_block(rest: dict[str, Any], name: str) -> dict[str, Any]:
    keys = [key for key in rest if key.startswith(f"{name}.")]
    if not keys:
        raise InputError(f"{name} is listed but not described")
    return {key.removeprefix(f"{name}."): rest.pop(key) for key in keys}


def _standalone(entries: list[Any], family: str) -> list[Target]:
    checks.check_count("targets", len(entries), checks.MAX_TARGETS)
    targets = []
    for index, entry in enumerate(entries, 1):
        with located(f"standalone_tags, entry {index}"):
            tag = Fields(entry, ("id", "size", "name"))
            marker = _marker(tag, family)
            targets.append(_target(tag.text("name", f"tag_{marker.id}"), [marker]))
    return targets


def _bundles(entries: list[Any], family: str) -> list[Target]:
    bundles, count = [], 0
    for index, entry in enumerate(entries):
        with located(f"tag_bundles, entry {index + 1}"):
            bundle = Fields(entry, ("name", "layout"))
            count += len(bundle.items("layout"))
            checks.check_count("markers", count, checks.MAX_MARKERS)
            members = []
            for number, member in enumerate(bundle.items("layout"), 1):
                with located(f"tag {number}"):
                    members.append(_marker(Fields(member, ("id", "size", *_POSE_DEFAULTS)), family))
            bundles.append(_target(bundle.text("name", f"bundle_{index}"), members))
    return bundles


def _together(standalone: list[Target], bundles: list[Target], path: Path) -> tuple[Target, ...]:
    """Calibrating a bundle leaves its tags in both lists."""
    bundled = {marker.id for bundle in bundles for marker in bundle.markers}
    if shared := [tag.markers[0].id for tag in standalone if tag.markers[0].id in bundled]:
        log.warning(
            f"{path}: tags {shared} are in a bundle too, and are tracked only as part of it"
        )
    targets = (*(tag for tag in standalone if tag.markers[0].id not in bundled), *bundles)
    checks.check_targets(targets)
    return targets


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
