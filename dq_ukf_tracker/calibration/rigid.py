"""Stacks of rigid transforms as matrices (..., 4, 4), which chain with `@`."""

from __future__ import annotations

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..algebra.geometry import nearest_rotation
from ..arrays import Array, apply, transpose


def transform(rotation: Array, position: Array) -> Array:
    result = np.zeros((*np.broadcast_shapes(rotation.shape[:-2], position.shape[:-1]), 4, 4))
    result[..., :3, :3], result[..., :3, 3], result[..., 3, 3] = rotation, position, 1.0
    return result


def from_dual(pose: Array) -> Array:
    return transform(dq.rotation_matrix(pose), dq.translation(pose))


def to_dual(pose: Array) -> Array:
    return dq.pose(quaternion.quaternion_from_matrix(pose[..., :3, :3]), pose[..., :3, 3])


def inverse(pose: Array) -> Array:
    back = transpose(pose[..., :3, :3])
    return transform(back, -apply(back, pose[..., :3, 3]))


def move(pose: Array, points: Array) -> Array:
    """Map points (..., m, 3)."""
    return points @ transpose(pose[..., :3, :3]) + pose[..., None, :3, 3]


def exp(rotation_vector: Array) -> Array:
    turn = quaternion.quaternion_from_rotation_vector(rotation_vector)
    return quaternion.matrix_from_quaternion(turn)


def turning(direction: Array, goal: Array) -> Array:
    """The least rotation (3, 3) that turns one unit vector into another."""
    normal = np.cross(direction, goal)
    sine = np.linalg.norm(normal) + 1e-15
    return exp(normal * np.arctan2(sine, direction @ goal) / sine)


def from_step(step: Array, pivot: Array | None = None) -> Array:
    """A step (..., 6) is a shift and a rotation vector, which turns about `pivot`."""
    turn, shift = exp(step[..., 3:]), step[..., :3]
    return transform(turn, shift if pivot is None else shift + pivot - apply(turn, pivot))


def to_step(pose: Array) -> Array:
    turn = quaternion.quaternion_from_matrix(pose[..., :3, :3])
    return np.concatenate([pose[..., :3, 3], quaternion.rotation_vector_from_quaternion(turn)], -1)


def step_slopes(slopes: Array, levers: Array) -> Array:
    """From slopes (..., d, 3) by a point, `levers` (..., 3) from the pivot, to those by a step."""
    return np.concatenate([slopes, -slopes @ quaternion.skew(levers)], axis=-1)


def aligning(points: Array, goal: Array) -> Array:
    """The transform that best maps points (n, 3) onto `goal`."""
    centre, goal_centre = points.mean(axis=0), goal.mean(axis=0)
    turn = nearest_rotation((goal - goal_centre).T @ (points - centre))
    return transform(turn, goal_centre - turn @ centre)
