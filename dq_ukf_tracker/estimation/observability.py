"""Observability: the paper's codistribution matrices, and the error that a view allows.

The codistributions are derivatives by the 16 numbers of the state. Their rank is 16 where the state
is locally observable.
"""

from __future__ import annotations

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array, outer, transpose
from .measurements import Sensor
from .state import dual_pose, dual_velocity

# Of the largest singular value. Rounding leaves about 1e-16 where the rank is truly lost.
RANK_TOLERANCE = 1e-10

_RELATIVE_STEP = 1e-6  # of a point's range, for the derivative of a sensor


def position_codistribution(state: Array, points: Array) -> Array:
    """The gradients (8 n, 16) of h and of its Lie derivative, for the positions of n points.

    h is 2 mu q* + q r q* for each point r (n, 3) of the target, the dual pose being q + eps mu.
    """
    pose, twist = dual_pose(state), dual_velocity(state)
    gradient = _position_gradient(pose, points)
    # h is quadratic in the pose, so the rate of its gradient is the gradient at the pose's rate.
    gradient_rate = _position_gradient(0.5 * dq.multiply(twist, pose), points)
    return _codistribution(state, gradient.reshape(-1, 8), gradient_rate.reshape(-1, 8))


def bearing_codistribution(state: Array, points: Array) -> Array:
    """The same (8 + 8 n, 16) for unit vectors, after the pseudo-measurement q* q - 1."""
    pose, twist = dual_pose(state), dual_velocity(state)
    pose_rate = 0.5 * dq.multiply(twist, pose)
    gradient, gradient_rate = (_position_gradient(x, points) for x in (pose, pose_rate))
    position, velocity = 0.5 * gradient @ pose, gradient @ pose_rate

    distance = np.linalg.norm(position, axis=-1)[:, None, None]
    unit = position / distance[:, 0]
    by_position = (np.eye(4) - outer(unit)) / distance
    turning = by_position @ velocity[..., None] @ unit[:, None]
    receding = unit[:, None] @ velocity[..., None]
    by_position_rate = -(turning + transpose(turning) + receding * by_position) / distance

    def with_constraint(x: Array, blocks: Array) -> Array:
        constraint = 2 * np.outer(quaternion.IDENTITY, dq.from_parts(dq.real(x), quaternion.ZERO))
        return np.concatenate([constraint, *blocks])

    return _codistribution(
        state,
        with_constraint(pose, by_position @ gradient),
        with_constraint(pose_rate, by_position_rate @ gradient + by_position @ gradient_rate),
    )


def rank(codistribution: Array) -> int:
    values = np.linalg.svd(codistribution, compute_uv=False)
    return int((values > RANK_TOLERANCE * values[0]).sum())


def pose_sensitivity(camera_from_target: Array, points: Array, sensor: Sensor) -> Array:
    """The derivative (..., n, d, 6) of the points' readings by the position and rotation errors."""
    seen = dq.transform_points(camera_from_target, points)
    step = _RELATIVE_STEP * np.linalg.norm(seen, axis=-1)[..., None, None]
    ahead, behind = (sensor(seen[..., None, :] + sign * step * np.eye(3)) for sign in (1, -1))
    by_point = transpose(ahead - behind) / (2 * step)
    lever = seen - dq.translation(camera_from_target)[..., None, :]
    return np.concatenate([by_point, -by_point @ quaternion.skew(lever)], axis=-1)


def pose_covariance(
    camera_from_target: Array, points: Array, sensor: Sensor, noise: float
) -> Array | None:
    """The Cramer-Rao bound (6, 6) on one frame's pose; None if the points do not fix the pose.

    `noise` is the standard deviation of each number that the sensor reads.
    """
    if len(points) < 3:
        return None
    jacobian = pose_sensitivity(camera_from_target, points, sensor).reshape(-1, 6)
    _, values, directions = np.linalg.svd(jacobian, full_matrices=False)
    # The differences in the Jacobian are good to about ten digits, not sixteen.
    if values[-1] <= 100 * RANK_TOLERANCE * values[0]:
        return None
    return noise**2 * (directions.T / values**2) @ directions


def _position_gradient(pose: Array, points: Array) -> Array:
    """The derivative (n, 4, 8) of each point's position, as a quaternion, by the dual pose."""
    q, mu = dq.real(pose), dq.dual(pose)
    by_q = (
        quaternion.sandwich_derivative(quaternion.conjugate(q), quaternion.from_vector(points))
        + 2 * quaternion.left_matrix(mu)
    ) @ quaternion.CONJUGATE_MATRIX
    by_mu = 2 * quaternion.right_matrix(quaternion.conjugate(q))
    return np.concatenate([by_q, np.broadcast_to(by_mu, by_q.shape)], axis=-1)


def _codistribution(state: Array, gradient: Array, gradient_rate: Array) -> Array:
    """Stack dh and d(dh f), with the kinematics f = twist pose / 2."""
    by_pose = gradient_rate + 0.5 * gradient @ dq.left_matrix(dual_velocity(state))
    by_twist = 0.5 * gradient @ dq.right_matrix(dual_pose(state))
    return np.block([[gradient, np.zeros_like(gradient)], [by_pose, by_twist]])
