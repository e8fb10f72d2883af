"""Poses (..., 8) from points, axes and steps, and what singular values say of points.

A step (..., 6) is a shift and a rotation vector. It agrees with a screw to first order, but its
pivot moves in a straight line, so that the shift is a plain difference of positions.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from ..arrays import Array
from . import dual_quaternion as dq
from . import quaternion


def spans_a_plane(points: Array, min_width: float) -> bool:
    """Whether points (n, 3) are wider than that share of their length."""
    if len(points) < 3:
        return False
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[1] > min_width * spread[0])


def nearest_rotation(matrix: Array) -> Array:
    """The rotation matrix closest to a (3, 3) matrix; never a reflection."""
    u, _, vt = np.linalg.svd(matrix)
    return (u * [1, 1, np.linalg.det(u @ vt)]) @ vt


def least_rotation(direction: Array, goal: Array) -> Array:
    """The quaternion that turns one unit vector (3,) into another, which is not its opposite."""
    return quaternion.normalize(np.r_[1 + direction @ goal, np.cross(direction, goal)])


def compose(*poses: Array) -> Array:
    """a_from_z, from a_from_b, b_from_c and so on."""
    return reduce(dq.multiply, poses)


def scale_translation(pose: Array, factor: float) -> Array:
    return dq.from_parts(dq.real(pose), factor * dq.dual(pose))


def with_positive_scalar(pose: Array) -> Array:
    """Of q and -q, which are one pose, the one to write down."""
    return np.copysign(1.0, pose[..., :1]) * pose


def pose_from_axes(axes: Array, position: Array) -> Array:
    """From a rotation matrix (..., 3, 3) and a position (..., 3)."""
    return dq.pose(quaternion.quaternion_from_matrix(axes), position)


def best_alignment(points: Array, goal: Array) -> Array:
    """The pose that maps points (n, 3) onto `goal` with the least squared error (Kabsch)."""
    centre, goal_centre = points.mean(axis=0), goal.mean(axis=0)
    rotation = nearest_rotation((goal - goal_centre).T @ (points - centre))
    return pose_from_axes(rotation, goal_centre - rotation @ centre)


def rotation_about(turn: Array, pivot: Array) -> Array:
    """The pose that turns by a quaternion (..., 4), and leaves `pivot` (..., 3) where it is."""
    return dq.pose(turn, pivot - quaternion.rotate(turn, pivot))


def pose_from_step(step: Array, pivot: Array | None = None) -> Array:
    """The step turns about `pivot` (..., 3), by default the origin, and then shifts."""
    shift, turn = step[..., :3], quaternion.quaternion_from_rotation_vector(step[..., 3:])
    return dq.pose(turn, shift if pivot is None else shift + pivot - quaternion.rotate(turn, pivot))


def step_from_pose(pose: Array) -> Array:
    """About the origin, and the short way round, so that q and -q agree."""
    turn = quaternion.rotation_vector_from_quaternion(dq.real(pose))
    return np.concatenate([dq.translation(pose), turn], axis=-1)


def stepped(parent_from_child: Array, step: Array, pivot: Array) -> Array:
    """After a step in the parent's frame. It is normalised, so that it can be iterated."""
    return dq.normalize(dq.multiply(pose_from_step(step, pivot), parent_from_child))
