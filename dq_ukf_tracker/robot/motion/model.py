"""What the robot's filter asks of a motion model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import NamedTuple

from ...arrays import Array
from ...sensors.camera_motion import CameraState
from ..gaussian import Columns
from ..noise import Innovation
from ..state import RobotState

OdometryAt = Callable[[float], CameraState | None]


class Step(NamedTuple):
    """From the filter's last time to the next, with what the sensors say at its end."""

    dt: float
    t: float  # on the odometry's clock
    offset_s: float  # the first camera's time offset, by which that is before the stamp
    odometry: CameraState | None
    odometry_at: OdometryAt


class Kinematics(NamedTuple):
    """The first camera at an exposure."""

    pose: Array  # `map_from_camera`
    H_pose: Array  # (6, columns), of a screw in the map's frame
    twist: Array  # in its own axes
    steady_twist: Array  # the part of it that is surely no noise, for the Jacobians by the times


class MotionModel(ABC):
    """It is copied shallowly, so it replaces its arrays and never writes to them."""

    blocks: tuple[Hashable, ...]  # on which `kinematics` and `twist_error` depend
    odometry: CameraState | None = None  # at the state's time, if the model follows one

    @property
    @abstractmethod
    def evidence_share(self) -> float:
        """How much of what the model says for one hypothesis over another is believed."""

    @abstractmethod
    def predict(self, state: RobotState, step: Step) -> None:
        """Move the state's pose, and add the step's noise."""

    @abstractmethod
    def expose(self, state: RobotState, is_new_stamp: bool, lag_s: float) -> None:
        """Set the vibration state for an image that was exposed `lag_s` before the state's time."""

    @abstractmethod
    def kinematics(self, pose: Array, x: Array, at: Columns, lag_s: float = 0.0) -> Kinematics:
        """At such an exposure, for a state's `pose` and the values `x` of its columns."""

    @abstractmethod
    def twist_error(self, at: Columns) -> tuple[Array, Array]:
        """The twist's Jacobian (6, columns), and the covariance of what no state explains."""

    @abstractmethod
    def disturbance(self, state: RobotState, is_watched: bool) -> Array | None:
        """The covariance of a rare jump of the pose, which the gates allow for.

        `is_watched` says that landmarks have just been in view.
        """

    @abstractmethod
    def learn(self, state: RobotState, image: Innovation, is_watched: bool) -> None:
        """Learn the noise from an image that is about to be taken in, and add what was lacking."""

    def corrected(self, state: RobotState, twist_change: Array) -> None:  # noqa: B027
        """That image has been taken in."""

    def restart(self) -> None:  # noqa: B027
        """The state's pose has been replaced."""
