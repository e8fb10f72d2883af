"""The lens models: points of the camera frame to pixels, and back."""

import math

import numpy as np

from ..arrays import Array
from . import rigid
from .aliases import Quaternion, Vector

MIN_DEPTH = 1e-6  # a point at or behind a pinhole gets a pixel that is far off, but finite
NEWTON_STEPS = 20
NEWTON_TOLERANCE = 1e-12  # in focal lengths


class Lens:
    """`coefficients` are in ROS's order: up to eight, or a fisheye's four.

    `turn` is the quaternion from the camera frame to that of a rectified view.
    """

    def __init__(
        self, matrix: Array, coefficients: Array, fisheye: bool, turn: Quaternion = (1, 0, 0, 0)
    ) -> None:
        (self.fx, self.skew, self.cx), (_, self.fy, self.cy) = matrix[:2].tolist()
        self._arguments = matrix, coefficients, fisheye, turn
        self.turn, self.turns = turn, any(turn[1:])
        values = [*coefficients.tolist(), *[0.0] * 8]
        self.fisheye, self.distorts = fisheye, any(values)
        if fisheye:
            self.k1, self.k2, self.k3, self.k4 = values[:4]
        else:
            self.k1, self.k2, self.p1, self.p2, self.k3, self.k4, self.k5, self.k6 = values[:8]

    def __reduce__(self) -> tuple:
        return Lens, self._arguments

    def project_all(self, points: Array) -> Array:
        """Points (n, 3) to pixels (n, 2)."""
        if points.shape[1] != 3:
            raise ValueError("points must have three coordinates")
        result = np.empty((points.shape[0], 2))
        pixels = result
        for i in range(points.shape[0]):
            pixels[i, 0], pixels[i, 1] = self.project(points[i, 0], points[i, 1], points[i, 2])
        return result

    def bearings_all(self, pixels: Array) -> Array:
        """Pixels (n, 2) to unit vectors (n, 3)."""
        if pixels.shape[1] != 2:
            raise ValueError("pixels must have two coordinates")
        result = np.empty((pixels.shape[0], 3))
        rays = result
        for i in range(pixels.shape[0]):
            ray = self._bearing(pixels[i, 0], pixels[i, 1])
            rays[i, 0], rays[i, 1], rays[i, 2] = rigid.rotate(rigid.conjugate(self.turn), ray)
        return result

    def project_rays(
        self, x: Array, y: Array, z: Array, u: Array, v: Array, first: int, end: int
    ) -> None:
        """As `project`. The usual lens is taken a step at a time, which can be vectorised."""
        if self.turns or self.fisheye:
            for k in range(first, end):
                u[k], v[k] = self.project(x[k], y[k], z[k])
            return
        for k in range(first, end):
            scale = 1 / max(z[k], MIN_DEPTH)
            u[k], v[k] = x[k] * scale, y[k] * scale
        for k in range(first, end if self.distorts else first):
            u[k], v[k] = self._distort(u[k], v[k])
        for k in range(first, end):
            u[k], v[k] = self.fx * u[k] + self.skew * v[k] + self.cx, self.fy * v[k] + self.cy

    def project(self, x: float, y: float, z: float) -> tuple[float, float]:
        if self.turns:
            x, y, z = rigid.rotate(self.turn, (x, y, z))
        if self.fisheye:
            radius = max(math.sqrt(x * x + y * y), 1e-12)
            scale = self._bend(math.atan2(radius, z)) / radius
            x, y = x * scale, y * scale
        else:
            scale = 1 / max(z, MIN_DEPTH)
            x, y = x * scale, y * scale
            if self.distorts:
                x, y = self._distort(x, y)
        return self.fx * x + self.skew * y + self.cx, self.fy * y + self.cy

    def _bearing(self, u: float, v: float) -> Vector:
        y = (v - self.cy) / self.fy
        x = (u - self.cx - self.skew * y) / self.fx
        if self.fisheye:
            radius = max(math.sqrt(x * x + y * y), 1e-12)
            angle = self._unbend(radius)
            scale = math.sin(angle) / radius
            return x * scale, y * scale, math.cos(angle)
        if self.distorts:
            x, y = self._undistort(x, y)
        scale = 1 / math.sqrt(x * x + y * y + 1)
        return x * scale, y * scale, scale

    def _bend(self, angle: float) -> float:
        a2 = angle * angle
        return angle * (1 + a2 * (self.k1 + a2 * (self.k2 + a2 * (self.k3 + a2 * self.k4))))

    def _unbend(self, bent: float) -> float:
        angle = bent
        for _ in range(NEWTON_STEPS):
            miss, a2 = self._bend(angle) - bent, angle * angle
            if abs(miss) <= NEWTON_TOLERANCE:
                break
            slope = 1 + a2 * (
                3 * self.k1 + a2 * (5 * self.k2 + a2 * (7 * self.k3 + a2 * 9 * self.k4))
            )
            angle -= miss / max(slope, 0.05)
            angle = min(max(angle, 0.0), math.pi)
        return angle

    def _distort(self, x: float, y: float) -> tuple[float, float]:
        r2 = x * x + y * y
        scale = 1 + r2 * (self.k1 + r2 * (self.k2 + r2 * self.k3))
        scale /= 1 + r2 * (self.k4 + r2 * (self.k5 + r2 * self.k6))
        scale += 2 * self.p1 * y + 2 * self.p2 * x
        return x * scale + self.p2 * r2, y * scale + self.p1 * r2

    def _undistort(self, goal_x: float, goal_y: float) -> tuple[float, float]:
        """Newton's method; OpenCV's fixed-point steps stop short in a wide lens's corners."""
        x, y, step = goal_x, goal_y, 1e-7
        for _ in range(NEWTON_STEPS):
            here_x, here_y = self._distort(x, y)
            u, v = here_x - goal_x, here_y - goal_y
            if abs(u) <= NEWTON_TOLERANCE and abs(v) <= NEWTON_TOLERANCE:
                break
            a, c = self._distort(x + step, y)
            b, d = self._distort(x, y + step)
            a, b = (a - here_x) / step, (b - here_x) / step
            c, d = (c - here_y) / step, (d - here_y) / step
            # Past the fold of the polynomial the determinant vanishes; the floor keeps it finite.
            determinant = max(a * d - b * c, 0.01)
            x -= min(max((d * u - b * v) / determinant, -0.5), 0.5)
            y -= min(max((a * v - c * u) / determinant, -0.5), 0.5)
        return x, y
