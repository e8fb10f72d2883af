"""One account of the robot and its cameras: a Gaussian whose blocks come and go."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, outer
from ..sensors.camera_motion import CameraState
from ..sensors.cameras.camera_info import rough_errors
from . import blocks
from .blocks import EDGE, EXTRINSICS, FOCAL, LANDMARK, OFFSET, POSE
from .corner_errors import EDGE_SHARE, CornerErrors
from .gaussian import Gaussian
from .landmarks import LandmarkId, Landmarks
from .noise import NoiseLevels
from .view import View

if TYPE_CHECKING:
    from .motion.model import MotionModel

SCALE_SIGMA, GYRO_BIAS_SIGMA = 0.03, 0.003  # a worn tyre; a cheap gyro, rad/s
GRAVITY_SIGMA = 0.007  # rad; a floor is level to about 1:150, and so is an attitude estimate
_MOUNT_SIGMA = 0.01  # rad, as from a drawing
FIRST_TWIST = np.eye(6)  # a covariance, of 1 m/s and 1 rad/s

# Landmarks in one image, and the most lately seen that stay in the state. They bound its size.
MOST_SIGHTINGS, _KEPT_LANDMARKS = 8, 24


class RobotState:
    """Until `enter` it holds only the cameras. Then `pose` is the first one's `map_from_camera`."""

    landmarks: Landmarks
    motion: MotionModel

    def __init__(self, belief: Gaussian) -> None:
        self.belief, self.noise, self.pose = belief, NoiseLevels(), dq.IDENTITY
        self.is_located = False
        self.lens_error = np.zeros((6, 6))  # of the pose, from the last image; it is only reported
        self.unchecked = np.zeros((6, 6))  # the pose's noise since a landmark was last taken in
        # The odometry and the pose, as it stopped.
        self.parted: tuple[CameraState, Array] | None = None
        self.ranges: dict[LandmarkId, float] = {}  # by age: the furthest that each was seen from
        self.widened: frozenset[Hashable] = frozenset()  # blocks whose prior has proved wrong
        self.corners = CornerErrors()

    def copy(self) -> RobotState:
        other = copy.copy(self)
        other.belief, other.noise = self.belief.copy(), self.noise.copy()
        other.ranges, other.corners = dict(self.ranges), self.corners.copy()
        if self.is_located:
            other.motion = copy.copy(self.motion)
        return other

    def cameras_alone(self, records: bool = False) -> RobotState:
        kept = [block for block in self.belief.blocks if _kind(block) in blocks.OF_A_CAMERA]
        other = RobotState(self.belief.only(kept, records))
        other.widened = self.widened
        return other

    def enter(self, landmarks: Landmarks, motion: MotionModel, size_error: float) -> None:
        """Add the robot's blocks. `restart` then gives it a pose."""
        self.landmarks, self.motion, self.is_located = landmarks, motion, True
        for block, size, sigma in (
            (POSE, 6, 0.0),
            (blocks.VIBRATION, 6, 0.0),
            (blocks.TWIST, 6, 0.0),
            (blocks.SCALE, 1, SCALE_SIGMA),
            (blocks.GYRO_BIAS, 3, GYRO_BIAS_SIGMA),
            (blocks.MOUNT, 3, _MOUNT_SIGMA),
            (blocks.GRAVITY, 3, GRAVITY_SIGMA),
            (blocks.SIZE, 1, size_error),
        ):
            self.belief.add(block, sigma**2 * np.eye(size))

    def restart(self, pose: Array, view: View) -> None:
        """Forget where the camera was, but for being within a range and a radian of `pose`."""
        to_map = dq.adjoint(pose)
        range_m = math.dist(dq.translation(pose), view.sightings[0].points[0])
        for sighting in view.sightings:  # they may have been bent to fit the last pose
            self.corners.forget(self.belief, view.camera, sighting.landmark)
        self.belief.reset(POSE, (to_map * np.repeat([range_m**2, 1.0], 3)) @ to_map.T)
        self.belief.reset(blocks.TWIST, FIRST_TWIST)
        self.pose, self.unchecked, self.parted = pose, np.zeros((6, 6)), None
        self.noise.forget_pose()
        self.motion.restart()

    @property
    def is_finite(self) -> bool:
        numbers = self.belief.mean, self.belief.covariance, self.pose, self.noise.variances
        return math.isfinite(sum(array.sum() for array in numbers))

    @property
    def pose_covariance(self) -> Array:
        return self.belief.marginal(self.belief.blocks[POSE])

    def first_from_camera(self, view: View) -> Array:
        """A camera's extrinsics, as far as they have been learned."""
        if not view.camera:
            return view.first_from_camera
        return dq.multiply(view.first_from_camera, dq.exp(self.belief[EXTRINSICS, view.camera]))

    def lag_s(self, view: View) -> float:
        """`View.lag_s`, with what has been learned."""
        return view.lag_s + (self.belief[OFFSET, view.camera].item() if view.camera else 0.0)

    def settle(self) -> None:
        """Move the pose by its error's mean."""
        self.pose = dq.normalize(dq.multiply(dq.exp(self.belief[POSE]), self.pose))
        self.belief.mean[self.belief.blocks[POSE]] = 0.0

    def correct(self, view: View, columns: Array, H: Array, innovation: Array) -> float:
        """As `Gaussian.correct`, but some states are learned only down to a floor (Schmidt).

        Beyond it they would soak up the errors of the lens model and of the motion model.
        """
        floors: dict[Hashable, float] = {
            FOCAL: view.settings.size_error,
            blocks.SIZE: view.settings.size_error,
            EDGE: EDGE_SHARE * view.settings.calibration_error,
        }
        belief = self.belief
        held = {
            rows[0]: floors[_kind(b)] for b, rows in belief.blocks.items() if _kind(b) in floors
        }
        k, least = np.array(list(held)), np.square(list(held.values()))
        for row, floor in held.items():
            if (variance := belief.covariance[row, row]) < 0.9 * floor**2:  # its setting was raised
                misled = belief.covariance[row] / (variance or 1.0)
                misled[row] = 1.0
                belief.widen(np.arange(len(misled)), (floor**2 - variance) * outer(misled))
        mean, covariance = belief.mean[k], belief.marginal(k)
        log_likelihood = belief.correct(columns, H, innovation)
        drop = covariance - belief.marginal(k)
        lack = least - belief.covariance[k, k]
        undone = np.sqrt(np.clip(lack / (np.abs(drop.diagonal()) + 1e-30), 0.0, 1.0))
        belief.mean[k] += undone * (mean - belief.mean[k])
        belief.widen(k, outer(undone) * drop)
        return log_likelihood

    def admit_camera(self, view: View) -> None:
        if (EXTRINSICS, view.camera) not in self.belief.blocks:
            focal = math.hypot(view.settings.size_error, rough_errors(view.lens)[2])
            edge_px = EDGE_SHARE * view.settings.calibration_error
            for name, sigmas in (
                (EXTRINSICS, view.extrinsics_sigmas),
                (FOCAL, [focal]),
                (EDGE, [edge_px]),
            ):
                self.belief.add((name, view.camera), np.diag(sigmas) ** 2)

    def admit_landmarks(self, view: View) -> None:
        for sighting in view.sightings:
            if sighting.landmark not in self.ranges:
                self.belief.add((LANDMARK, sighting.landmark), self.landmarks.prior)
            self.ranges[sighting.landmark] = self.ranges.pop(sighting.landmark, 0.0)
        for landmark in list(self.ranges)[:-_KEPT_LANDMARKS]:
            del self.ranges[landmark]
            self.belief.remove((LANDMARK, landmark))

    def admit_corners(self, view: View) -> None:
        """Make room for the persistent errors of an image's corners, or let them age."""
        for sighting in view.sightings if view.pixel else ():
            self.corners.admit(self.belief, view, sighting)
        followed = self.corners.followed(view.camera)
        for are_mapped in False, True:
            for stale in [k for k in followed if (k in self.ranges) == are_mapped][
                :-MOST_SIGHTINGS
            ]:
                self.corners.forget(self.belief, view.camera, stale)


def _kind(block: Hashable) -> Hashable:
    return block[0] if isinstance(block, tuple) else block
