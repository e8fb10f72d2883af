"""The map filter's measurement model, and its slopes: markers' corners, and the way up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..algebra.jacobians import ANGULAR, LINEAR, point_jacobian
from ..arrays import Array, apply, squared_norm
from ..sensors.corners import project
from .inputs import Sighting, View
from .motion import mounted
from .state import FOCAL, LAG, LEAN, MOUNT, OFFSET, POSE, READOUT, SHAKE, SIZE, MapState, on_rig

UP = -1  # stands beside the parts for the way up
# The columns that every model has, before those of each marker.
_POSE, _SHAKE, _MOUNT, _LEAN, _SIZE = slice(0, 6), slice(6, 12), slice(12, 15), slice(15, 18), 18
_OFFSET, _CAMERA = 19, slice(20, 29)


class Line(NamedTuple):
    """innovation = slopes error + unit noise, where the error is from the prior's mean."""

    slopes: Array
    innovation: Array
    map_from_camera: Array
    ranges: Array  # of each sighting, m; negative if it is behind the camera


def exposed(pose: Array, shake: Array, twist: Array, late_s: float) -> Array:
    """The first camera when an image was exposed, `late_s` before the odometry was read."""
    return dq.multiply(pose, dq.exp(shake - late_s * twist))


class Readings:
    """Some of an image's sightings, and with an `up_sigma` the way up."""

    def __init__(
        self, state: MapState, view: View, sightings: Sequence[Sighting], up_sigma: float
    ) -> None:
        self._state, self._view, self._up_sigma = state, view, up_sigma
        blocks: list = [POSE, SHAKE, MOUNT, LEAN, SIZE, OFFSET, ("camera", view.camera)]
        for sighting in sightings:
            blocks.append(("marker", sighting.part))
            blocks += [("corners", view.camera, sighting.part)] * bool(view.pixel)
        self.columns = state.belief.indices(*blocks)
        self.sightings, heights = sightings, [len(s.whitening) for s in sightings]
        ends = np.cumsum([0, *heights, 2]).tolist()
        parts = [*(s.part for s in sightings), *[UP] * bool(up_sigma)]
        self.rows = {part: slice(ends[k], ends[k + 1]) for k, part in enumerate(parts)}
        self.corner_rows = slice(0, ends[-2])
        # Real corners err alike for many images, so none counts as finer than `least_noise_px`.
        least = [view.prior.least_noise_px * view.pixel * _sharpness(s) for s in sightings]
        factor = state.noise.corner_factor(view.camera, min(least, default=0.0))
        self._whitenings = [
            s.whitening / max(factor, own) for s, own in zip(sightings, least, strict=True)
        ]

    def linearize(self, error: Array) -> Line:
        """About the prior's mean plus `error`, which has a number for each of `columns`."""
        state, view = self._state, self._view
        x = state.belief.mean[self.columns] + error
        pose = dq.multiply(dq.exp(x[_POSE]), state.pose) if x[_POSE].any() else state.pose
        late_s = x[_OFFSET] + x[_CAMERA][LAG] - view.offset_s
        first = exposed(pose, x[_SHAKE], state.twist, late_s)
        camera = dq.multiply(first, on_rig(view, x[_CAMERA])) if view.camera else first
        height = self.corner_rows.stop + 2 * bool(self._up_sigma)
        slopes, misses = np.zeros((height, len(x))), np.zeros(height)
        ranges = self._corners(x, first, camera, slopes, misses) if self.sightings else np.ones(0)
        if self._up_sigma:
            self._up(x, pose, slopes[-2:], misses[-2:])
        return Line(slopes, misses + slopes @ error, camera, ranges)

    def residual(self, line: Line, error: Array) -> float:
        """RMS per point at the posterior, before lasting errors and in the readings' units."""
        error, first = error.copy(), _CAMERA.stop
        lasting = error[first:].reshape(len(self.sightings), -1)[:, 6:]
        lasting -= self._state.belief.mean[self.columns[first:]].reshape(len(lasting), -1)[:, 6:]
        left = (line.innovation - line.slopes @ error)[self.corner_rows]
        precision = sum((whitening**2).sum() for whitening in self._whitenings)
        return math.sqrt(left @ left / precision * self.sightings[0].readings.shape[1])

    def _corners(
        self, x: Array, first: Array, camera: Array, slopes: Array, misses: Array
    ) -> Array:
        """z = sensor(camera^-1 (marker's points, moved)) + lasting error + noise."""
        view, layout, own = self._view, self._state.layout, x[_CAMERA]
        places = x[_CAMERA.stop :].reshape(len(self.sightings), -1)
        turns = quaternion.quaternion_from_rotation_vector(places[:, ANGULAR])
        turns, by_first = quaternion.matrix_from_quaternion(turns), dq.adjoint(first)
        flow = by_first @ self._state.twist  # the camera's, as a screw in the map
        steady = flow if self._state.odometer is None else by_first @ self._state.steady_twist
        position, axes = dq.translation(camera), dq.rotation_matrix(camera)
        axes[:, 2] *= 1 - own[FOCAL]  # a longer focal length sees all as if it were nearer
        by_camera = dq.adjoint(camera) if view.camera else np.zeros((6, 6))
        ranges = np.empty(len(places))
        for k, (sighting, place) in enumerate(zip(self.sightings, places, strict=True)):
            centre = layout.centres[sighting.part]
            spokes = (sighting.points - centre) @ turns[k].T
            arms = place[LINEAR] + (1 + x[_SIZE]) * spokes
            by_screw = point_jacobian(centre + arms)
            # A rolling shutter sees each row from where the camera is at that row's time.
            rate = -(by_screw @ flow) * sighting.row_shares[:, None]
            points = (centre + arms + own[READOUT] * rate - position) @ axes
            seen, by_point = project(view.sensor, points)
            by_point = by_point @ axes.T
            by_pose = -(by_point @ by_screw).reshape(-1, 6)

            raw, start = np.zeros((len(by_pose), len(x))), _CAMERA.stop + k * places.shape[1]
            raw[:, _POSE], raw[:, _SHAKE] = by_pose, by_pose @ by_first
            raw[:, _SIZE] = apply(by_point, spokes).ravel()
            of_camera = raw[:, _CAMERA]
            of_camera[:, :6] = by_pose @ by_camera
            raw[:, _OFFSET] = of_camera[:, LAG] = -by_pose @ steady
            of_camera[:, READOUT] = apply(by_point, rate).ravel()
            raw[:, start : start + 6] = (by_point @ point_jacobian(arms)).reshape(-1, 6)
            of_camera[:, FOCAL] = -(by_point @ axes[:, 2] * points[:, 2:]).ravel()
            expected = seen.ravel()
            if view.pixel:
                lasting = (2 * sighting.corners[:, None] + np.arange(2)).ravel()
                raw[np.arange(len(raw)), start + 6 + lasting] = view.pixel
                expected = expected + view.pixel * place[6 + lasting]
            rows, whitening = self.rows[sighting.part], self._whitenings[k]
            slopes[rows] = whitening @ raw
            misses[rows] = whitening @ (sighting.readings.ravel() - expected)
            in_front = points[:, 2].min() > 0 or seen.shape[-1] == 3
            ranges[k] = math.sqrt(points[0] @ points[0]) * (1 if in_front else -1)
        return ranges

    def _up(self, x: Array, pose: Array, slopes: Array, misses: Array) -> None:
        """The odometry's z, carried into the map, is the map's `up` but for the lean."""
        up, level = self._state.layout.up, level_in_map(self._state, pose, x[_MOUNT])
        assert up is not None and level is not None
        across = np.eye(3)[up == 0] / self._up_sigma
        axis = quaternion.vector_cross(level, up)
        sine = math.sqrt(axis @ axis)
        tilt = math.atan2(sine, level @ up) * (axis / sine if sine else across[0] * self._up_sigma)
        misses[:] = across @ (tilt + x[_LEAN])
        slopes[:, _POSE][:, ANGULAR], slopes[:, _LEAN] = across, -across
        slopes[:, _MOUNT] = -across @ dq.rotation_matrix(pose)


def level_in_map(state: MapState, pose: Array, mount_turn: Array) -> Array | None:
    """The odometry frame's z in the map's axes, if the odometry gives poses."""
    odometer = state.odometer
    if odometer is None or odometer.world_from_base is None:
        return None
    camera = dq.multiply(odometer.world_from_base, mounted(odometer.base_from_camera, mount_turn))
    return dq.rotation_matrix(pose) @ dq.rotation_matrix(camera)[2]


def _sharpness(sighting: Sighting) -> float:
    """One over the standard deviation that the sensor gives a reading."""
    return math.sqrt(squared_norm(sighting.whitening).mean())
