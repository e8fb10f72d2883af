"""The steps between the odometry's poses, in plain floats on `kernels.rigid`.

Odometry comes one sample at a time, hundreds a second, and for one pose NumPy's overhead would be
ten times the arithmetic.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..kernels.aliases import Pose, Quaternion, Vector
from ..kernels.rigid import conjugate, dual_part, pose_from_parts, rotate, rotation_between, turned

Six = Sequence[float]  # a twist, or a step: linear, then angular

ORIGIN: Pose = ((0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0))
ZEROS: Six = (0.0,) * 6


def pose_from_dual(numbers: Sequence[float]) -> Pose:
    w, x, y, z, s, i, j, k = numbers
    return pose_from_parts((w, x, y, z), (s, i, j, k))


def dual_from_pose(pose: Pose) -> Array:
    return np.array(pose[1] + dual_part(pose))


def pose_from_step(step: Six) -> Pose:
    """Of a translation and a rotation vector."""
    x, y, z, a, b, c = step
    return (x, y, z), _turn((a, b, c))


def step_from_rate(rate: Six, dt: float) -> Six:
    """The step that a twist makes; it acts in the axes half-way along."""
    x, y, z, a, b, c = rate
    a, b, c = a * dt, b * dt, c * dt
    return (*rotate(_turn((a / 2, b / 2, c / 2)), (x * dt, y * dt, z * dt)), a, b, c)


def rate_between(start: Pose, end: Pose, dt: float) -> Six:
    """The twist that leads from one pose to another: the inverse of `step_from_rate`."""
    (x0, y0, z0), (x1, y1, z1), back = start[0], end[0], conjugate(start[1])
    a, b, c = rotate(back, rotation_between(start[1], end[1]))
    moved = rotate(back, ((x1 - x0) / dt, (y1 - y0) / dt, (z1 - z0) / dt))
    return (*rotate(_turn((-a / 2, -b / 2, -c / 2)), moved), a / dt, b / dt, c / dt)


def with_linear_half_turned(twist: Six, rotation: Sequence[float]) -> Six:
    (x, y, z, *spin), (a, b, c) = twist, rotation
    return (*rotate(_turn((a, b, c)), (x, y, z)), *spin)


def in_child_axes(twist: Six, parent_from_child: Pose) -> Six:
    (x, y, z, a, b, c), back = twist, conjugate(parent_from_child[1])
    return rotate(back, (x, y, z)) + rotate(back, (a, b, c))


def _turn(rotation: Vector) -> Quaternion:
    return turned(ORIGIN[1], rotation)
