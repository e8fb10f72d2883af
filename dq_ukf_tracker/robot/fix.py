"""What the map filter reports for one image, filtered or smoothed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..algebra.jacobians import ANGULAR, LINEAR, frame_jacobian, pose_error
from ..arrays import Array, symmetric
from ..estimation.state import lift_pose
from .hypothesis import Hypothesis
from .inputs import Odometer, View
from .motion import mounted
from .readings import exposed
from .state import MOUNT, OFFSET, POSE, SCALE, SHAKE, TWIST, MapState

_POSE, _SHAKE, _TWIST, _MOUNT = slice(0, 6), slice(6, 12), slice(12, 18), slice(18, 21)
_SCALE, _OFFSET = 21, 22
_SHAKE_RATE = 25.0  # rad/s: a floor shakes a robot at about 4 Hz, which its twist must allow for
_LEAST_VARIANCE = 1e-12  # keeps a covariance positive definite


class Moments(NamedTuple):
    """A frame's dual pose, its twist in the parent's axes, and their covariance (12, 12)."""

    pose: Array
    twist: Array
    covariance: Array


class Fix(NamedTuple):
    """The states of one hypothesis on which the robot's pose and twist rest."""

    pose: Array
    mean: Array
    covariance: Array
    odometer: Odometer | None
    offset_s: float  # as in `View`
    shake: Array  # (6,) its variances

    @classmethod
    def of(cls, state: MapState, view: View) -> Fix:
        columns, shake = columns_of(state), np.repeat(state.noise.shake_variances, 3)
        mean, covariance = state.belief.mean[columns], state.belief.marginal(columns)
        return cls(state.pose, mean, covariance, state.odometer, view.offset_s, shake)

    def smoothed(self, change: Array, covariance: Array) -> Fix:
        return self._replace(mean=self.mean + change, covariance=covariance)

    def map_from_path(self, odometer: Odometer) -> Array:
        """The odometry's path in the map, which changes only as the odometry drifts."""
        mount = mounted(odometer.base_from_camera, self.mean[_MOUNT])
        return dq.multiply(self.pose, dq.conjugate(dq.multiply(odometer.path_from_base, mount)))

    def base_in_map(self, base_from_camera: Array | None) -> Moments:
        """Of the first camera itself if there is no mount. Else the mount's error counts too."""
        camera, by_state, twist, twist_covariance = self._camera()
        base = camera
        if base_from_camera is not None:
            base = dq.multiply(camera, dq.conjugate(mounted(base_from_camera, self.mean[_MOUNT])))
            by_state[:, _MOUNT] = -dq.adjoint(camera)[:, ANGULAR]
        lever = frame_jacobian(dq.translation(base)) @ dq.adjoint(camera)
        return _moments(
            base, by_state @ self.covariance @ by_state.T, lever, twist, twist_covariance
        )

    def map_in_camera(self, centre: Array) -> Moments:
        """Of the map's own frame, whose origin lies at minus `centre` in the filter's."""
        camera, by_state, twist, twist_covariance = self._camera()
        by_state = dq.adjoint(dq.conjugate(camera)) @ by_state
        pose = dq.multiply(dq.conjugate(camera), dq.pose(quaternion.IDENTITY, -centre))
        spread, lever = (
            by_state @ self.covariance @ by_state.T,
            -frame_jacobian(dq.translation(pose)),
        )
        return _moments(pose, spread, lever, twist, twist_covariance)

    def _camera(self) -> tuple[Array, Array, Array, Array]:
        """Its pose when exposed, that screw's slopes by the states, its twist, and the twist's
        covariance.
        """
        x, odometer = self.mean, self.odometer
        twist, twist_covariance = x[_TWIST], self.covariance[_TWIST, _TWIST]
        if odometer is not None:
            travel = np.concatenate([odometer.twist[LINEAR], np.zeros(3)])
            twist = odometer.twist + x[_SCALE] * travel
            twist_covariance = self.covariance[_SCALE, _SCALE] * np.outer(travel, travel)
            twist_covariance += odometer.twist_covariance + _SHAKE_RATE**2 * np.diag(self.shake)
        pose = dq.multiply(dq.exp(x[_POSE]), self.pose) if x[_POSE].any() else self.pose
        camera = exposed(pose, x[_SHAKE], twist, x[_OFFSET] - self.offset_s)
        lever, by_state = dq.adjoint(camera), np.zeros((6, len(x)))
        by_state[:, _POSE], by_state[:, _SHAKE], by_state[:, _OFFSET] = (
            np.eye(6),
            lever,
            -lever @ twist,
        )
        return camera, by_state, twist, twist_covariance


def columns_of(state: MapState) -> Array:
    return state.belief.indices(POSE, SHAKE, TWIST, MOUNT, SCALE, OFFSET)


def mark(hypotheses: Sequence[Hypothesis], view: View, label: Any) -> list[tuple[float, Fix]]:
    """Each hypothesis's probability and fix, which its smoother will also give with `label`."""
    odds = np.exp([h.score - hypotheses[0].score for h in hypotheses])
    fixes = [Fix.of(h.state, view) for h in hypotheses]
    for hypothesis, fix in zip(hypotheses, fixes, strict=True):
        hypothesis.state.belief.mark((label, fix), columns_of(hypothesis.state))
    return list(zip((odds / odds.sum()).tolist(), fixes, strict=True))


def about_first(weighted: Sequence[tuple[float, Moments]]) -> Moments:
    """The first, with the mean squared error of reporting it, so that a doubt shows."""
    (share, first), *others = weighted
    covariance = share * first.covariance
    for share, other in others:
        gap = np.concatenate([lift_pose(first.pose, other.pose), other.twist - first.twist])
        covariance = covariance + share * (other.covariance + np.outer(gap, gap))
    return first._replace(covariance=covariance)


def _moments(pose: Array, spread: Array, lever: Array, twist: Array, variance: Array) -> Moments:
    covariance, twist = _LEAST_VARIANCE * np.eye(12), lever @ twist
    covariance[:6, :6] += pose_error(spread, dq.translation(pose))
    turning = quaternion.skew(twist.reshape(2, 3)).reshape(6, 3)  # its axes are unsure too
    covariance[6:, 6:] += lever @ variance @ lever.T
    covariance[6:, 6:] += turning @ spread[ANGULAR, ANGULAR] @ turning.T
    return Moments(pose, twist, symmetric(covariance))
