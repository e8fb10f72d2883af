"""What a camera can see."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..sensors.cameras.camera import Camera

# Rays are followed this far past the image's corners, so that blur has something to draw in.
_REACH = 1.1


@lru_cache(maxsize=8)
def widest_slope(camera: Camera) -> float:
    """The tangent of the angle off the axis beyond which nothing is seen.

    Far outside the image a lens polynomial folds back, and would show things that are not there.
    """

    def radius(pixels: Array) -> Array:
        plane = (pixels - camera.matrix[:2, 2]) @ np.linalg.inv(camera.matrix[:2, :2]).T
        return np.hypot(plane[..., 0], plane[..., 1])

    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * [camera.width, camera.height]
    slopes = np.tan(np.radians(np.arange(0.25, 90, 0.25)))
    azimuths = np.arange(8) * np.pi / 4
    plane = slopes[:, None, None] * np.stack([np.cos(azimuths), np.sin(azimuths)], axis=-1)
    rays = np.concatenate([plane, np.ones_like(plane[..., :1])], axis=-1)
    reached = radius(camera.project(rays)).min(axis=-1)
    ends = (reached[:-1] > _REACH * radius(corners).max()) | (np.diff(reached) <= 0)
    return float(slopes[np.append(ends, True).argmax()])


def in_view(camera: Camera, points: Array) -> Array:
    """Whether points (..., 3) of the camera frame fall inside the image."""
    ahead = np.hypot(points[..., 0], points[..., 1]) < widest_slope(camera) * points[..., 2]
    pixels = camera.project(points) + 0.5
    return ahead & ((pixels >= 0) & (pixels <= [camera.width, camera.height])).all(axis=-1)
