"""Poses and the steps between them in plain floats.

Odometry comes one sample at a time, hundreds a second, and for one pose NumPy's overhead would be
ten times the arithmetic.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..kernels.aliases import Quaternion, Vector

Pose = tuple[Vector, Quaternion]  # position and orientation
Six = Sequence[float]  # a twist, or a step: linear, then angular

ORIGIN: Pose = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0))
ZEROS: Six = (0.0,) * 6
_TINY = 1e-200  # keeps sin(x) / x from dividing by zero


def pose_from_dual(numbers: Sequence[float]) -> Pose:
    w, x, y, z, *dual = numbers
    squared = w * w + x * x + y * y + z * z
    _, a, b, c = _product(dual, (w, -x, -y, -z))
    return (2 * a / squared, 2 * b / squared, 2 * c / squared), _unit((w, x, y, z))


def dual_from_pose(pose: Pose) -> Array:
    (x, y, z), orientation = pose
    return np.array(orientation + _product((0.0, x / 2, y / 2, z / 2), orientation))


def compose(a_from_b: Pose, b_from_c: Pose) -> Pose:
    (x, y, z), turn = a_from_b
    dx, dy, dz = _rotated(turn, b_from_c[0])
    return (x + dx, y + dy, z + dz), _unit(_product(turn, b_from_c[1]))


def inverse(pose: Pose) -> Pose:
    (x, y, z), (w, i, j, k) = pose
    back = (w, -i, -j, -k)
    return _rotated(back, (-x, -y, -z)), back


def pose_from_step(step: Six) -> Pose:
    """Of a translation and a rotation vector."""
    x, y, z, a, b, c = step
    return (x, y, z), _turn(a, b, c)


def step_from_rate(rate: Six, dt: float) -> Six:
    """The step that a twist makes; it acts in the axes half-way along."""
    x, y, z, a, b, c = rate
    a, b, c = a * dt, b * dt, c * dt
    return (*_rotated(_turn(a / 2, b / 2, c / 2), (x * dt, y * dt, z * dt)), a, b, c)


def rate_between(start: Pose, end: Pose, dt: float) -> Six:
    """The twist that leads from one pose to another: the inverse of `step_from_rate`."""
    ((x0, y0, z0), (w, i, j, k)), (x1, y1, z1) = start, end[0]
    back = (w, -i, -j, -k)
    w, i, j, k = _product(back, end[1])
    sine = math.sqrt(i * i + j * j + k * k + _TINY)
    scale = math.copysign(2.0, w) * math.atan2(sine, abs(w)) / sine
    a, b, c = i * scale, j * scale, k * scale
    moved = _rotated(back, ((x1 - x0) / dt, (y1 - y0) / dt, (z1 - z0) / dt))
    return (*_rotated(_turn(-a / 2, -b / 2, -c / 2), moved), a / dt, b / dt, c / dt)


def with_linear_half_turned(twist: Six, rotation: Sequence[float]) -> Six:
    return (*_rotated(_turn(*rotation), twist[:3]), *twist[3:])


def in_child_axes(twist: Six, parent_from_child: Pose) -> Six:
    w, x, y, z = parent_from_child[1]
    back = (w, -x, -y, -z)
    return _rotated(back, twist[:3]) + _rotated(back, twist[3:])


def _turn(x: float, y: float, z: float) -> Quaternion:
    angle = math.sqrt(x * x + y * y + z * z + _TINY)
    scale = math.sin(angle / 2) / angle
    return math.cos(angle / 2), x * scale, y * scale, z * scale


def _product(first: Sequence[float], second: Sequence[float]) -> Quaternion:
    (w, x, y, z), (s, a, b, c) = first, second
    return (
        w * s - x * a - y * b - z * c,
        w * a + x * s + y * c - z * b,
        w * b + y * s + z * a - x * c,
        w * c + z * s + x * b - y * a,
    )


def _rotated(turn: Quaternion, vector: Sequence[float]) -> Vector:
    (w, x, y, z), (a, b, c) = turn, vector
    u, v, t = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * u + y * t - z * v, b + w * v + z * u - x * t, c + w * t + x * v - y * u


def _unit(turn: Quaternion) -> Quaternion:
    (w, x, y, z), norm = turn, math.hypot(*turn)
    return w / norm, x / norm, y / norm, z / norm
