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


@dataclass(frozen=True)
class Observation:
    """What one frame says of one target: g groups of m points, each read in d numbers.

    A group stands or falls as a whole: a lone point, or the four corners of a marker.
    """

    points: Array  # (g, m, 3) in the target's frame
    readings: Array  # (g, m, d)
    sensor: Sensor
    # (g, m d, m d): maps a group's flattened error to independent errors of unit variance, as far
    # as the sensor knows; the tracker learns a factor on top. Rows of zeros stand for what was not
    # measured, as when part of a marker is hidden. The other rows are linearly independent.
    whitening: Array
    # One pixel in the readings' units, which scales calibration error; zero if there is no camera.
    pixel: float = 0.0
