"""One sample of the robot's own motion."""

from __future__ import annotations

from dataclasses import dataclass

from ...arrays import Array


@dataclass(frozen=True, eq=False)
class Odometry:
    """As nav_msgs/Odometry. Either the pose or the twist may be missing."""

    t: float  # s
    pose: Array | None = None  # dual pose (8,) of the child frame in the odometry frame
    twist: Array | None = None  # (6,): linear, then angular, in the child frame's axes
    twist_covariance: Array | None = None  # (6, 6); None or zeros if the source gives none
    frame_id: str = ""
    child_frame_id: str = ""  # empty: the optical frame itself
