"""The filter's state (..., 16): dual pose, then dual velocity, both in the camera frame.

Its error (..., 12) is position, rotation, v, w, all in camera axes: p + dp and exp(dtheta) R.
That is the published convention, so a covariance needs no conversion on its way out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array, bilinear

POSITION, ROTATION, VELOCITY, SPIN = (slice(i, i + 3) for i in range(0, 12, 3))
POSE, TWIST = slice(0, 6), slice(6, 12)


class Parts(NamedTuple):
    """A state in plain terms. `velocity` is the time derivative of `position`."""

    position: Array
    orientation: Array
    velocity: Array
    spin: Array


def dual_pose(state: Array) -> Array:
    return state[..., :8]


def dual_velocity(state: Array) -> Array:
    return state[..., 8:]


@bilinear(13, 13)
def _products(a: Array, b: Array) -> Array:
    """The terms of a state that are products of its parts, laid end to end."""
    position, orientation, spin, zero = b[..., :3], a[..., 3:7], a[..., 10:], np.zeros(3)
    pose = dq.pose(orientation, position) - dq.pose(orientation, zero)
    twist = dq.velocity(spin, zero, position) - dq.velocity(spin, zero)
    return np.concatenate([pose, twist], axis=-1)


# Where the parts stand in a state as they are.
_PLAIN_TERMS = np.eye(17)[[16] * 3 + [0, 1, 2, 3] + [13, 14, 15] + [9, 10, 11], :16]


def state_from_parts(position: Array, orientation: Array, velocity: Array, spin: Array) -> Array:
    """The dual pose and dual velocity of parts that have one leading shape."""
    parts = np.concatenate([position, orientation, velocity, spin], axis=-1)
    return parts @ _PLAIN_TERMS + _products(parts, parts)


def parts_from_state(state: Array) -> Parts:
    pose, twist = dual_pose(state), dual_velocity(state)
    position = dq.translation(pose)
    return Parts(
        position, dq.real(pose), dq.linear_velocity(twist, position), dq.angular_velocity(twist)
    )


def normalize(state: Array) -> Array:
    """Put a state that integration has nudged off the manifold back on it."""
    state = np.concatenate([dq.normalize(dual_pose(state)), dual_velocity(state)], axis=-1)
    state[..., 8::4] = 0.0
    return state


def retract(state: Array, error: Array) -> Array:
    """The state that lies `error` away from `state`."""
    position, orientation, velocity, spin = parts_from_state(state)
    turn = quaternion.quaternion_from_rotation_vector(error[..., ROTATION])
    return state_from_parts(
        position + error[..., POSITION],
        quaternion.multiply(turn, orientation),
        velocity + error[..., VELOCITY],
        spin + error[..., SPIN],
    )


def lift(state: Array, other: Array) -> Array:
    """The error that leads from `state` to `other`: the inverse of `retract`."""
    return difference(parts_from_state(state), parts_from_state(other))


def difference(a: Parts, b: Parts) -> Array:
    rotation = _turn_between(a.orientation, b.orientation)
    return np.concatenate(
        [b.position - a.position, rotation, b.velocity - a.velocity, b.spin - a.spin], axis=-1
    )


def retract_pose(pose: Array, error: Array) -> Array:
    """`retract` for dual poses (..., 8) and their errors (..., 6)."""
    turn = quaternion.quaternion_from_rotation_vector(error[..., ROTATION])
    position = dq.translation(pose) + error[..., POSITION]
    return dq.pose(quaternion.multiply(turn, dq.real(pose)), position)


def lift_pose(pose: Array, other: Array) -> Array:
    """The inverse of `retract_pose`."""
    rotation = _turn_between(dq.real(pose), dq.real(other))
    return np.concatenate([dq.translation(other) - dq.translation(pose), rotation], axis=-1)


def _turn_between(start: Array, end: Array) -> Array:
    turn = quaternion.multiply(end, quaternion.conjugate(start))
    return quaternion.rotation_vector_from_quaternion(turn)
