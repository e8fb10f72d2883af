"""The robot's measurement models, with their Jacobians: an image's corners, and the way up."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..algebra.jacobians import ANGULAR, LINEAR, point_jacobian
from ..arrays import Array, apply, block_diagonal, outer, squared_norm
from ..kernels.filter.factors import tuned
from ..sensors.cameras.camera_info import rough_errors
from ..sensors.corners import project
from . import blocks
from .blocks import (
    CORNERS,
    EDGE,
    EXTRINSICS,
    FOCAL,
    GRAVITY,
    LANDMARK,
    MOUNT,
    OFFSET,
    POSE,
    READOUT,
    SIZE,
)
from .corner_errors import IMAGE_SHARE
from .gaussian import Columns
from .landmarks import Sighting
from .motion.model import Kinematics
from .motion.odometry import mounted
from .state import RobotState
from .view import View

# Real corners err alike for many images, so none counts as finer than this share of
# `calibration_error`.
_LEAST_NOISE_SHARE = 0.5
_MAX_ITERATIONS = 10
# A step is in radians, or in ranges. Past the first it is cut short, and within the second the
# linear model errs by under a twentieth of a pixel.
_MOST_STEP, _SETTLED_STEP = 0.3, 0.01


class Linearization(NamedTuple):
    """residual = H (x - the values that it was made at) + unit noise."""

    H: Array
    residual: Array
    H_motion: Array  # of the cameras' translations in ranges, and of their rotations
    ranges: Array  # of each sighting, m; negative if it is behind the camera

    @classmethod
    def stacked(cls, parts: Sequence[Linearization]) -> Linearization:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Fit(NamedTuple):
    """innovation = H (x - the prior's mean) + unit noise, which holds at the posterior's mean."""

    H: Array
    innovation: Array
    precision: Array  # S^-1
    ranges: Array
    error: Array  # the posterior's mean, less the prior's


def iterate(
    model: Callable[[Array], Linearization], mean: Array, prior: Array, start: Array | None = None
) -> Fit:
    """Gauss-Newton: linearise again at the update's result, until it converges."""
    error = np.zeros(len(mean)) if start is None else start
    for _ in range(_MAX_ITERATIONS):
        H, residual, H_motion, ranges = model(mean + error)
        innovation, precision = residual + H @ error, precision_of(H, prior)
        step = prior @ (H.T @ (precision @ innovation)) - error
        size = float(np.linalg.norm(H_motion @ step))
        error = error + step * _MOST_STEP / max(size, _MOST_STEP)
        if size < _SETTLED_STEP or (ranges < 0).any():
            break
    return Fit(H, innovation, precision, ranges, error)


def precision_of(H: Array, prior: Array) -> Array:
    return np.linalg.inv(H @ prior @ H.T + np.eye(len(H)))


def lag_of(view: View, x: Array, at: Columns) -> float:
    return view.lag_s + (x[at[OFFSET, view.camera]].item() if view.camera else 0.0)


def least_noise_factor(view: View, sighting: Sighting) -> float:
    """On the standard deviations that the sensor gives."""
    least_px = _LEAST_NOISE_SHARE * view.settings.calibration_error
    sharpness = math.sqrt(squared_norm(sighting.whitening).mean())
    return 0.0 if view.settings.measurement_noise else least_px * view.pixel * sharpness


class CornerModel:
    """z = lens(camera^-1 landmark's points) + persistent error + noise, for some of a view.

    The landmarks of a map have states of their own, for which it needs their `centres`. Without
    them it is a target that two cameras share, where the edges' error must not pass for a baseline.
    """

    def __init__(
        self,
        view: View,
        sightings: Sequence[Sighting],
        noise_factor: float,
        centres: Array | None = None,
    ) -> None:
        self._view, self._centres = view, centres
        self._landmarks = [(LANDMARK, s.landmark) for s in sightings if centres is not None]
        self._corners = [(CORNERS, view.camera, s.landmark) for s in sightings if view.pixel]
        self.blocks: list[Hashable] = [(name, view.camera) for name in blocks.OF_A_CAMERA]
        self.blocks += [*self._landmarks, *self._corners, *[SIZE] * (centres is not None)]
        factors = [max(noise_factor, least_noise_factor(view, s)) for s in sightings]
        self.whitening = block_diagonal(
            [s.whitening / k for s, k in zip(sightings, factors, strict=True)]
        )
        self.noise_share = (noise_factor / max(factors)) ** 2  # of the variance, that is true noise
        counts = [len(s.points) for s in sightings]
        self._owner = np.repeat(np.arange(len(sightings)), counts)  # each point's sighting
        self._starts = np.cumsum([0, *counts[:-1]])
        self._points, self._readings, self._row_shares, corners = (
            np.concatenate([getattr(s, name) for s in sightings])
            for name in ("points", "readings", "row_shares", "corners")
        )
        self._of_corner = 2 * corners[:, None] + np.arange(2)  # each reading's place in its block
        middles = np.add.reduceat(self._readings, self._starts) / np.array(counts)[:, None]
        outward = self._readings - middles[self._owner]
        self._outward = view.pixel * outward / np.sqrt(squared_norm(outward) + 1e-100)[:, None]

    def linearize(
        self, x: Array, at: Columns, first_at: Callable[[float], Kinematics]
    ) -> Linearization:
        """`first_at` gives the first camera so many seconds before its own exposure at `View.t`.

        H is deliberately not the true derivative. By the camera's times that would be the twist,
        whose noise is also in the residual: the product of the two never averages out, and would
        teach a robot at rest a time offset. So those columns use the steady twist. The small
        dependence on the twist through the readout time is left out for the same reason.
        """
        view, camera, count = self._view, self._view.camera, len(self._points)
        assert view.seen is not None
        first = first_at(lag_of(view, x, at))
        pose, H_pose, to_map = first.pose, first.H_pose, dq.adjoint(first.pose)
        flow, steady_flow = to_map @ first.twist, to_map @ first.steady_twist
        if camera:
            extrinsics = dq.multiply(view.first_from_camera, dq.exp(x[at[EXTRINSICS, camera]]))
            pose, H_pose = dq.multiply(pose, extrinsics), H_pose.copy()
            H_pose[:, at[EXTRINSICS, camera]] = dq.adjoint(pose)
            H_pose[:, at[OFFSET, camera]] = -steady_flow[:, None]

        points, each = self._points, np.arange(count)[:, None]
        if self._centres is not None:
            columns = self._columns(at, self._landmarks) + np.arange(6)
            turns = quaternion.quaternion_from_rotation_vector(x[columns[:, ANGULAR]])
            spokes = quaternion.rotate(turns, points - self._centres[self._owner])
            levers = (1 + x[at[SIZE]]) * spokes
            points = self._centres[self._owner] + x[columns[:, LINEAR]] + levers
        # A rolling shutter sees each row from where the camera is at that row's time.
        moves = point_jacobian(points)
        by_row = -self._row_shares[:, None, None] * moves
        camera_from_map = dq.conjugate(pose)
        in_camera = dq.transform_points(
            camera_from_map, points + x[at[READOUT, camera]] * (by_row @ flow)
        )
        # A longer focal length sees all as if it were nearer.
        zoom = np.array([1.0, 1.0, 1 - x[at[FOCAL, camera]].item()])
        expected, H_camera = project(view.seen.sensor, in_camera * zoom)
        H_point = H_camera * zoom @ dq.rotation_matrix(camera_from_map)

        H = -(H_point @ moves) @ H_pose
        H[..., at[READOUT, camera]] = apply(H_point, by_row @ steady_flow)[..., None]
        H[..., at[FOCAL, camera]] = -H_camera[..., 2:] * in_camera[:, None, 2:]
        if self._centres is None:
            H[..., at[EDGE, camera]] = self._outward[..., None]
        else:
            H[..., at[SIZE]] = apply(H_point, spokes)[..., None]
            H[each, :, columns] = (H_point @ point_jacobian(levers)).swapaxes(1, 2)
        if self._corners:
            columns = self._columns(at, self._corners) + self._of_corner
            H[each, np.arange(2), columns] = view.pixel
            expected = expected + view.pixel * x[columns]

        ranges = np.sqrt(squared_norm(in_camera[self._starts]))
        H_motion = dq.adjoint(camera_from_map) @ H_pose
        H_motion[LINEAR] /= ranges.min()
        if expected.shape[-1] == 2:
            ranges *= np.sign(np.minimum.reduceat(in_camera[:, 2], self._starts))
        H, residual = H.reshape(-1, at.count), (self._readings - expected).ravel()
        return Linearization(self.whitening @ H, self.whitening @ residual, H_motion, ranges)

    def lens_error(self, map_from_camera: Array, lens_px: float) -> Array:
        """The covariance, as a screw of the camera, of a shift and a stretch of the whole image.

        As for a target, it is only reported: a filter that averages it out does worse than PnP.
        """
        view, middle = self._view, self._points.mean(axis=0)
        if view.lens is None or not view.pixel:
            return np.zeros((6, 6))
        shift = (
            IMAGE_SHARE**0.5 * lens_px / view.lens.focal_px * dq.adjoint(map_from_camera)[:, 3:5]
        )
        radius_px = math.sqrt(self._readings.var(axis=0).mean()) / view.pixel or math.inf
        share = min(max(radius_px / tuned.full_radius_px, tuned.least_stretch), 1.0)
        stretch = math.hypot(
            share * view.settings.calibration_error / radius_px, rough_errors(view.lens)[1]
        )
        along = np.append(stretch * (middle - dq.translation(map_from_camera)), np.zeros(3))
        return shift @ shift.T + outer(along)

    def persistent(self, at: Columns) -> Array:
        """A mask of the columns that are errors of the readings, and not of the geometry."""
        mask = np.zeros(at.count, bool)
        for block in self._corners:
            mask[at[block]] = True
        return mask

    @property
    def shifts(self) -> Array:
        """Orthonormal columns that span the whitened readings' common shifts."""
        count, width = self._readings.shape
        return np.linalg.qr(self.whitening @ np.tile(np.eye(width), (count, 1)))[0]

    def rms(self, whitened: Array) -> float:
        """Of a point's distance, in the readings' units."""
        return math.sqrt(whitened @ whitened / (self.whitening**2).sum() * self._readings.shape[1])

    def _columns(self, at: Columns, of_sightings: Sequence[Hashable]) -> Array:
        """(points, 1): where the block of each point's sighting begins."""
        return np.array([at[block].start for block in of_sightings])[self._owner, None]


def linearize_up(state: RobotState, x: Array, at: Columns, sigma: float) -> Linearization:
    """The odometry's z, carried into the map, is the map's `up` but for gravity's direction."""
    pose = dq.multiply(dq.exp(x[at[POSE]]), state.pose)
    up, level = state.landmarks.target.up_axis, level_in_map(state, pose, x[at[MOUNT]])
    assert up is not None and level is not None
    across, axis = np.eye(3)[up == 0], quaternion.vector_cross(level, up)
    sine = math.sqrt(axis @ axis)
    tilt = math.atan2(sine, level @ up) * (axis / sine if sine else across[0])
    H, H_motion = np.zeros((2, 2, at.count))
    H[:, at[POSE]][:, ANGULAR] = H_motion[:, at[POSE]][:, ANGULAR] = across
    H[:, at[GRAVITY]], H[:, at[MOUNT]] = -across, -across @ dq.rotation_matrix(pose)
    return Linearization(H / sigma, across @ (tilt + x[at[GRAVITY]]) / sigma, H_motion, np.zeros(0))


def level_in_map(state: RobotState, pose: Array, mount_error: Array) -> Array | None:
    """The odometry frame's z in the map's axes, if the odometry gives poses."""
    odometry = state.motion.odometry
    if odometry is None or odometry.world_from_camera is None:
        return None
    camera = mounted(odometry.world_from_camera, mount_error)
    return dq.rotation_matrix(pose) @ dq.rotation_matrix(camera)[2]
