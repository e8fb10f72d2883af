"""Small rigid motions as screws (..., 6): a shift, then a turn.

The map filter's pose error is a screw in the map's frame, `T = exp(e) T^`. A swing about a far
marker is then a straight line, and what no marker reveals stays unrevealed as the estimate moves.
"""

from __future__ import annotations

import math

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array

SHIFT, TURN = slice(0, 3), slice(3, 6)


def exp(screw: Array) -> Array:
    """The dual pose that a screw (6,) leads to."""
    turn = screw[TURN]
    return dq.pose(quaternion.quaternion_from_rotation_vector(turn), _arc(turn) @ screw[SHIFT])


def log(pose: Array) -> Array:
    """The inverse of `exp`."""
    turn = quaternion.rotation_vector_from_quaternion(dq.real(pose))
    return np.concatenate([np.linalg.solve(_arc(turn), dq.translation(pose)), turn])


def between(pose: Array, other: Array) -> Array:
    """The error e with `other = exp(e) pose`."""
    return log(dq.multiply(other, dq.conjugate(pose)))


def adjoint(parent_from_child: Array) -> Array:
    """The matrix (6, 6) that takes a screw from the child's frame to the parent's."""
    rotation, matrix = dq.rotation_matrix(parent_from_child), np.zeros((6, 6))
    matrix[SHIFT, SHIFT] = matrix[TURN, TURN] = rotation
    matrix[SHIFT, TURN] = quaternion.skew(dq.translation(parent_from_child)) @ rotation
    return matrix


def at_points(points: Array) -> Array:
    """The matrices (..., 3, 6) that take a screw to the displacement of each point (..., 3)."""
    matrices = np.empty((*points.shape, 6))
    matrices[..., SHIFT], matrices[..., TURN] = np.eye(3), -quaternion.skew(points)
    return matrices


def at_frame(position: Array) -> Array:
    """The matrix (6, 6) that takes a screw to the shift and the turn of a frame at `position`."""
    return np.vstack([at_points(position), np.eye(6)[TURN]])


def pose_error(covariance: Array, position: Array) -> Array:
    """From a screw's covariance (6, 6) to the mean square error of a position and an orientation.

    A turn w bends the position's displacement d by w x d / 2. That arc leaves its tangent by more
    than the range's error when the robot swings about one far marker.
    """
    lever = at_frame(position)
    moments = lever @ covariance @ lever.T
    shift, turn, mixed = moments[SHIFT, SHIFT], moments[TURN, TURN], moments[TURN, SHIFT]
    # Isserlis's theorem gives the fourth moments of w_a d_b w_c d_d.
    fourth = np.einsum("ac,bd->abcd", turn, shift) + np.einsum("ad,cb->abcd", mixed, mixed)
    fourth = fourth.reshape(9, 9) + np.outer(mixed, mixed)
    moments[SHIFT, SHIFT] += _HALF_CROSS @ fourth @ _HALF_CROSS.T
    return moments


_HALF_CROSS = 0.5 * np.cross(np.eye(3)[:, None], np.eye(3)).reshape(9, 3).T


def _arc(turn: Array) -> Array:
    """The mean (3, 3) of the rotations along a turn."""
    angle, cross = math.sqrt(turn @ turn), quaternion.skew(turn)
    if angle < 1e-4:
        return np.eye(3) + cross / 2 + cross @ cross / 6
    first, second = (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    return np.eye(3) + first * cross + second * cross @ cross
