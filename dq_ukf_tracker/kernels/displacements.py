"""The steps between the odometry's poses, which come one at a time and hundreds a second."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from . import rigid
from .aliases import Pose, Quaternion, Six


def pose_from_dual(numbers: Sequence) -> Pose:
    w, x, y, z, s, i, j, k = numbers
    return rigid.pose_from_parts((w, x, y, z), (s, i, j, k))


def dual_from_pose(pose: Pose) -> Array:
    w, x, y, z = pose[1]
    s, i, j, k = rigid.dual_part(pose)
    return np.array((w, x, y, z, s, i, j, k))


def pose_from_step(step: Six) -> Pose:
    """Of a translation and a rotation vector."""
    x, y, z, a, b, c = step
    return (x, y, z), rotation_of(a, b, c, 1.0)


def step_from_rate(rate: Six, dt: float) -> Six:
    """The step that a twist makes; it acts in the axes half-way along."""
    x, y, z, a, b, c = rate
    x, y, z = rigid.rotate(rotation_of(a, b, c, dt / 2), (x, y, z))
    return x * dt, y * dt, z * dt, a * dt, b * dt, c * dt


def rate_between(start: Pose, end: Pose, dt: float) -> Six:
    """The twist that leads from one pose to another: the inverse of `step_from_rate`."""
    back = rigid.conjugate(start[1])
    a, b, c = rigid.rotate(back, rigid.rotation_between(start[1], end[1]))
    moved = rigid.rotate(back, rigid.add_scaled(end[0], start[0], -1.0))
    x, y, z = rigid.rotate(rotation_of(a, b, c, -0.5), moved)
    return x / dt, y / dt, z / dt, a / dt, b / dt, c / dt


def with_linear_half_turned(twist: Six, rotation: Sequence) -> Six:
    x, y, z, p, q, r = twist
    a, b, c = rotation
    x, y, z = rigid.rotate(rotation_of(a, b, c, 1.0), (x, y, z))
    return x, y, z, p, q, r


def in_child_axes(twist: Six, parent_from_child: Pose) -> Six:
    x, y, z, a, b, c = twist
    back = rigid.conjugate(parent_from_child[1])
    x, y, z = rigid.rotate(back, (x, y, z))
    a, b, c = rigid.rotate(back, (a, b, c))
    return x, y, z, a, b, c


def rotation_of(a: float, b: float, c: float, factor: float) -> Quaternion:
    return rigid.turned((1.0, 0.0, 0.0, 0.0), (a * factor, b * factor, c * factor))
