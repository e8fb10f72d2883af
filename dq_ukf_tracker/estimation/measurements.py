"""Measurement models: what a sensor reports of known points on the target."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, squared_norm
from .state import dual_pose

# Maps points (..., 3) of the camera frame to readings (..., d). `Camera.project` gives pixels.
Sensor = Callable[[Array], Array]

# A point at or behind the camera gets this depth: a reading that is far off, but finite.
MIN_DEPTH_M = 1e-6


def positions(points: Array) -> Array:
    return points


def bearings(points: Array) -> Array:
    return points / np.sqrt(squared_norm(points))[..., None]


def image_plane(points: Array) -> Array:
    """An ideal pinhole: the rays' crossings of the plane z = 1."""
    return points[..., :2] / np.maximum(points[..., 2:], MIN_DEPTH_M)


@dataclass(frozen=True)
class PointModel:
    """The DQ-UKF's measurement model for `points` (n, 3) of the target's frame."""

    points: Array
    sensor: Sensor = positions

    def __call__(self, states: Array) -> Array:
        """States (..., 16) to readings (..., n d), point after point."""
        readings = self.sensor(dq.transform_points(dual_pose(states), self.points))
        return readings.reshape(*states.shape[:-1], -1)
