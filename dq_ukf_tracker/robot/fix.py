"""What the robot's filter reports for one image, filtered or smoothed."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..algebra.jacobians import ANGULAR, frame_jacobian, pose_error
from ..arrays import Array, symmetric
from ..estimation.state import lift_pose
from ..sensors.camera_motion import CameraState
from .blocks import MOUNT
from .gaussian import Columns
from .motion.model import MotionModel
from .motion.odometry import mounted
from .state import RobotState

_LEAST_VARIANCE = 1e-12  # keeps a covariance positive definite


class Moments(NamedTuple):
    """A frame's dual pose, its twist in the parent's axes, and their covariance (12, 12)."""

    pose: Array
    twist: Array
    covariance: Array


class Fix(NamedTuple):
    """The states of one hypothesis on which the robot's pose and twist rest."""

    pose: Array
    origin: Array  # of the filter's frame, in the map's own
    motion: MotionModel
    at: Columns
    mean: Array
    covariance: Array
    lens_error: Array

    @classmethod
    def of(cls, state: RobotState) -> Fix:
        belief, at = state.belief, Columns(state.belief, [*state.motion.blocks, MOUNT])
        moments = belief.mean[at.indices], belief.marginal(at.indices)
        return cls(
            state.pose,
            state.landmarks.origin,
            copy.copy(state.motion),
            at,
            *moments,
            state.lens_error,
        )

    def smoothed(self, change: Array, covariance: Array) -> Fix:
        return self._replace(mean=self.mean + change, covariance=covariance)

    def map_from_odometry(self, now: CameraState) -> Array | None:
        """The odometry's frame in the map. It follows any jump of the odometry since this fix."""
        then = self.motion.odometry
        if then is None or then.stretch != now.stretch or now.world_from_path is None:
            return None
        path_from_camera = mounted(then.path_from_camera, self.mean[self.at[MOUNT]])
        world_from_camera = dq.multiply(now.world_from_path, path_from_camera)
        return self._uncentred(dq.multiply(self.pose, dq.conjugate(world_from_camera)))

    def base_in_map(self, base_from_camera: Array | None) -> Moments:
        """Of the first camera itself if there is no mount. Else the mount's error counts too."""
        base, H, twist, _ = self.motion.kinematics(self.pose, self.mean, self.at)
        to_map = dq.adjoint(base)
        if base_from_camera is not None:
            mount = mounted(base_from_camera, self.mean[self.at[MOUNT]])
            base, H[:, self.at[MOUNT]] = dq.multiply(base, dq.conjugate(mount)), -to_map[:, ANGULAR]
            twist = twist - self.motion.odometry.joint_twist if self.motion.odometry else twist
        of_screw = H @ self.covariance @ H.T + self.lens_error
        moments = self._moments(
            base, of_screw, frame_jacobian(dq.translation(base)) @ to_map, twist
        )
        return moments._replace(pose=self._uncentred(base))

    def map_in_camera(self) -> Moments:
        camera, H, twist, _ = self.motion.kinematics(self.pose, self.mean, self.at)
        pose, to_camera = dq.conjugate(self._uncentred(camera)), dq.adjoint(dq.conjugate(camera))
        of_screw = to_camera @ (H @ self.covariance @ H.T + self.lens_error) @ to_camera.T
        return self._moments(pose, of_screw, -frame_jacobian(dq.translation(pose)), twist)

    def _moments(self, pose: Array, of_screw: Array, from_camera: Array, twist: Array) -> Moments:
        """`from_camera` takes the camera's twist to the one that is reported."""
        (H_twist, noise), twist = self.motion.twist_error(self.at), from_camera @ twist
        turning = quaternion.skew(twist.reshape(2, 3)).reshape(6, 3)  # its axes are unsure too
        covariance = _LEAST_VARIANCE * np.eye(12)
        covariance[:6, :6] += pose_error(of_screw, dq.translation(pose))
        covariance[6:, 6:] += (
            from_camera @ (H_twist @ self.covariance @ H_twist.T + noise) @ from_camera.T
        )
        covariance[6:, 6:] += turning @ of_screw[ANGULAR, ANGULAR] @ turning.T
        return Moments(pose, twist, symmetric(covariance))

    def _uncentred(self, pose: Array) -> Array:
        return dq.pose(dq.real(pose), dq.translation(pose) + self.origin)


def about_first(weighted: Sequence[tuple[float, Moments]]) -> Moments:
    """The first, with the mean squared error of reporting it, so that a doubt shows.

    A far rival lies outside the 99% ellipsoid of that error unless its share is about a fifth. So
    one with a chance of 1% or more is given at least that.
    """
    (share, first), *others = weighted
    covariance = share * first.covariance
    for chance, other in others:
        share = max(chance, min(20 * chance, 0.2))
        gap = np.concatenate([lift_pose(first.pose, other.pose), other.twist - first.twist])
        covariance = covariance + share * (other.covariance + np.outer(gap, gap))
    return first._replace(covariance=covariance)
