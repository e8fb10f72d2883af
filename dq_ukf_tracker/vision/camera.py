"""The camera model: points to pixels through a lens, and back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..estimation.measurements import bearings, image_plane

# Each model's coefficients, in ROS's order. Missing ones are zero.
LENS_MODELS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}

_NEWTON_STEPS = 20
_NEWTON_TOLERANCE = 1e-12  # in focal lengths


@dataclass(frozen=True, eq=False)
class Camera:
    """The geometry of the images as they arrive. Pixel centres lie on integers."""

    width: int
    height: int
    matrix: Array  # (3, 3), skew allowed
    distortion: Array = field(default_factory=lambda: np.zeros(0))
    model: str = "plumb_bob"

    def __post_init__(self) -> None:
        if self.model not in LENS_MODELS:
            raise InputError(
                f"unknown lens model {self.model!r}; the known ones are {', '.join(LENS_MODELS)}"
            )
        matrix = np.array(self.matrix, float).reshape(3, 3)
        given, count = np.array(self.distortion, float).ravel(), LENS_MODELS[self.model]
        if not (np.isfinite(matrix).all() and np.isfinite(given).all()):
            raise InputError("the calibration holds NaN or infinity; calibrate the camera again")
        if matrix[0, 0] <= 0 or matrix[1, 1] <= 0:
            raise InputError("the camera is uncalibrated (no focal length); calibrate it first")
        if given[count:].any():
            raise InputError(f"{self.model} takes {count} coefficients, but {len(given)} are given")
        object.__setattr__(self, "matrix", matrix)
        object.__setattr__(self, "distortion", np.concatenate([given, np.zeros(count)])[:count])

    @property
    def focal_px(self) -> float:
        return 0.5 * float(self.matrix[0, 0] + self.matrix[1, 1])

    def project(self, points: Array) -> Array:
        """Points (..., 3) of the camera frame to pixels (..., 2)."""
        if self.model == "equidistant":
            radius = np.maximum(np.hypot(points[..., 0], points[..., 1]), 1e-12)
            angle = self._bend(np.arctan2(radius, points[..., 2]))
            plane = points[..., :2] * (angle / radius)[..., None]
        else:
            plane = image_plane(points)
            if np.count_nonzero(self.distortion):
                plane = self._distort(plane)
        return plane @ self.matrix[:2, :2].T + self.matrix[:2, 2]

    def bearings(self, pixels: Array) -> Array:
        """Pixels (..., 2) to unit vectors (..., 3): the inverse of `project`."""
        plane = (pixels - self.matrix[:2, 2]) @ np.linalg.inv(self.matrix[:2, :2]).T
        if self.model == "equidistant":
            radius = np.maximum(np.hypot(plane[..., :1], plane[..., 1:]), 1e-12)
            angle = self._unbend(radius)
            return np.concatenate([plane * (np.sin(angle) / radius), np.cos(angle)], axis=-1)
        if np.count_nonzero(self.distortion):
            plane = self._undistort(plane)
        return bearings(np.concatenate([plane, np.ones_like(plane[..., :1])], axis=-1))

    def _bend(self, angle: Array) -> Array:
        k1, k2, k3, k4 = self.distortion.tolist()
        a2 = angle * angle
        return angle * (1 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))))

    def _unbend(self, bent: Array) -> Array:
        k1, k2, k3, k4 = self.distortion.tolist()
        angle = bent
        for _ in range(_NEWTON_STEPS):
            miss, a2 = self._bend(angle) - bent, angle * angle
            if not (np.abs(miss) > _NEWTON_TOLERANCE).any():
                break
            slope = 1 + a2 * (3 * k1 + a2 * (5 * k2 + a2 * (7 * k3 + a2 * 9 * k4)))
            angle = np.clip(angle - miss / np.maximum(slope, 0.05), 0, np.pi)
        return angle

    def _distort(self, plane: Array) -> Array:
        k1, k2, p1, p2, k3, *divisor = self.distortion.tolist()
        x, y = plane[..., 0], plane[..., 1]
        r2 = x * x + y * y
        scale = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
        if divisor:
            scale = scale / (1 + r2 * (divisor[0] + r2 * (divisor[1] + r2 * divisor[2])))
        scale = scale + 2 * p1 * y + 2 * p2 * x
        return np.stack([x * scale + p2 * r2, y * scale + p1 * r2], axis=-1)

    def _undistort(self, distorted: Array) -> Array:
        """Newton's method; OpenCV's fixed-point steps stop short in a wide lens's corners."""
        step = 1e-7
        probes = np.array([[0, 0], [step, 0], [0, step]])
        plane = distorted
        for _ in range(_NEWTON_STEPS):
            probed = self._distort(plane[..., None, :] + probes)
            miss = probed[..., 0, :] - distorted
            if not (np.abs(miss) > _NEWTON_TOLERANCE).any():
                break
            slope = (probed[..., 1:, :] - probed[..., :1, :]) / step
            a, c, b, d = slope[..., 0, 0], slope[..., 0, 1], slope[..., 1, 0], slope[..., 1, 1]
            # Past the fold of the polynomial the determinant vanishes; the floor keeps it finite.
            determinant = np.maximum(a * d - b * c, 0.01)[..., None]
            u, v = miss[..., 0], miss[..., 1]
            move = np.stack([d * u - b * v, a * v - c * u], axis=-1) / determinant
            plane = plane - np.clip(move, -0.5, 0.5)
        return plane
