"""What a tracker reports."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from ..arrays import Array
from ..sensors.observation import Observation
from ..vision.markers.targets import Target


class Status(str, Enum):
    TRACKING = "tracking"  # this image's measurements fix the pose
    PARTIAL = "partial"  # measurements, but not enough to fix it
    COASTING = "coasting"  # none
    LOST = "lost"  # dropped; nothing is reported until it is seen again

    def __str__(self) -> str:
        return self.value


@dataclass(eq=False)  # not frozen, which would make it five times as costly to build
class Estimate:
    """A target's pose and twist in the camera frame."""

    target: Target
    t: float  # s
    status: Status
    position: Array
    orientation: Array  # unit quaternion, scalar first
    velocity: Array  # the time derivative of `position`
    spin: Array  # angular velocity relative to the camera, in camera axes
    covariance: Array  # (12, 12): position, rotation, velocity, spin, all in camera axes
    residual: float = float("nan")  # RMS over the points used, in pixels where there is a camera
    observation: Observation | None = None  # what this image measured
    rejected: int = 0  # points or markers of `observation` that were judged wrong
    # (6, 6) of the target's own twist in camera axes, which the odometry's noise does not enter.
    own_twist_covariance: Array | None = None


@dataclass(frozen=True, eq=False)
class WorldEstimate:
    """A target in the odometry frame, as nav_msgs/Odometry has it."""

    frame_id: str
    position: Array
    orientation: Array  # unit quaternion, scalar first
    pose_covariance: Array  # (6, 6): position and rotation in the odometry frame's axes
    velocity: Array  # in the target's own axes
    spin: Array  # likewise
    twist_covariance: Array  # (6, 6), likewise


class Learned(NamedTuple):
    """One of the camera's times, in seconds."""

    value: float
    sigma: float
    observed: bool  # the motion so far has told more of it than was assumed at the start
