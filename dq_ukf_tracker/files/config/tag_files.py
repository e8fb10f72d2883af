"""The tag files of other packages, told apart by their content."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ...vision.targets import Targets
from ..fields import Fields
from . import apriltag_ros


def foreign_targets(
    content: Any, path: Path, family: str = "", size: float = 0.0
) -> Targets | None:
    """The targets of another package's file, or None. `family` is for files that name none."""
    keys = Fields(content).names()
    if "standalone_tags" in keys or "tag_bundles" in keys:
        return apriltag_ros.from_ros1(Fields(content), family, path)
    if sections := apriltag_ros.ros2_sections(content):
        return apriltag_ros.from_ros2(sections)
    return None
