"""Dual quaternions (..., 8): the real part, then the dual part, each scalar first.

A pose named `parent_from_child` maps points of the child frame into the parent frame. A screw
(..., 6) is a twist times a time: its linear part, and then a rotation vector.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Product, bilinear, squared_norm, transpose
from . import quaternion

ZERO = np.zeros(8)
IDENTITY = np.eye(8)[0]
CONJUGATE_MATRIX = np.kron(np.eye(2), quaternion.CONJUGATE_MATRIX)
_CONJUGATE_SIGNS = CONJUGATE_MATRIX.diagonal().copy()
_REAL_SLOTS, _DUAL_SLOTS = np.eye(4, 8), np.eye(4, 8, 4)


def from_parts(real_part: Array, dual_part: Array) -> Array:
    return real_part @ _REAL_SLOTS + dual_part @ _DUAL_SLOTS


def real(a: Array) -> Array:
    return a[..., :4]


def dual(a: Array) -> Array:
    return a[..., 4:]


def conjugate(a: Array) -> Array:
    """The conjugate, which is the inverse of a pose."""
    return a * _CONJUGATE_SIGNS


def _by_product_rule(product: Product, a: Array, b: Array) -> Array:
    """Extend a quaternion product to dual quaternions, the dual unit's square being zero."""
    return from_parts(
        product(real(a), real(b)), product(dual(a), real(b)) + product(real(a), dual(b))
    )


@bilinear(8, 8)
def multiply(a: Array, b: Array) -> Array:
    return _by_product_rule(quaternion.multiply, a, b)


@bilinear(8, 8)
def dot(a: Array, b: Array) -> Array:
    return _by_product_rule(quaternion.dot, a, b)


@bilinear(8, 8)
def cross(a: Array, b: Array) -> Array:
    return _by_product_rule(quaternion.cross, a, b)


def norm(a: Array) -> Array:
    return np.sqrt(squared_norm(a))


def normalize(a: Array) -> Array:
    """The pose with a unit real part and a dual part orthogonal to it."""
    a = a / quaternion.norm(real(a))[..., None]
    dual(a)[...] -= real(a) * np.einsum("...i,...i->...", real(a), dual(a))[..., None]
    return a


def left_matrix(a: Array) -> Array:
    """L(a) (..., 8, 8) with a b = L(a) b. It is also the derivative of a b by b."""
    return transpose(multiply(a[..., None, :], np.eye(8)))


def right_matrix(b: Array) -> Array:
    """R(b) (..., 8, 8) with a b = R(b) a. It is also the derivative of a b by a."""
    return transpose(multiply(np.eye(8), b[..., None, :]))


def cross_matrix(a: Array) -> Array:
    """C(a) (..., 8, 8) with cross(a, b) = C(a) b."""
    return transpose(cross(a[..., None, :], np.eye(8)))


def sandwich_derivative(a: Array, b: Array) -> Array:
    """The derivative (..., 8, 8) of a* b a by a."""
    return left_matrix(multiply(conjugate(a), b)) + right_matrix(multiply(b, a)) @ CONJUGATE_MATRIX


@bilinear(4, 3)
def _dual_part_of_pose(orientation: Array, position: Array) -> Array:
    return from_parts(
        quaternion.ZERO, 0.5 * quaternion.multiply(quaternion.from_vector(position), orientation)
    )


def pose(orientation: Array, position: Array) -> Array:
    """The dual pose q + eps r q / 2, from a unit quaternion and a position in the parent's axes."""
    return orientation @ _REAL_SLOTS + _dual_part_of_pose(orientation, position)


@bilinear(8, 8)
def _translation(a: Array, b: Array) -> Array:
    return 2 * quaternion.multiply(dual(a), quaternion.conjugate(real(b)))[..., 1:]


def translation(parent_from_child: Array) -> Array:
    """The child's origin (..., 3) in the parent frame: 2 q_d q_r*."""
    return _translation(parent_from_child, parent_from_child)


def rotation_matrix(parent_from_child: Array) -> Array:
    return quaternion.matrix_from_quaternion(real(parent_from_child))


def transform_points(parent_from_child: Array, points: Array) -> Array:
    """Map points (..., n, 3) of the child frame into the parent frame."""
    turned = points @ transpose(rotation_matrix(parent_from_child))
    return turned + translation(parent_from_child)[..., None, :]


def change_frame(parent_from_child: Array, vector: Array) -> Array:
    """q v q*: a dual velocity, acceleration or force, from the child's frame to the parent's."""
    return multiply(multiply(parent_from_child, vector), conjugate(parent_from_child))


def dual_vector(real_vector: Array, dual_vector: Array) -> Array:
    """The vector dual quaternion (0, a) + eps (0, b)."""
    return real_vector @ _REAL_SLOTS[1:] + dual_vector @ _DUAL_SLOTS[1:]


def velocity(angular: Array, linear: Array, position: Array | None = None) -> Array:
    """The dual velocity w + eps (v - w x r) of a body whose origin, at r, moves at v.

    Leave `position` out for a twist in the body's own frame.
    """
    if position is not None:
        linear = linear - quaternion.vector_cross(angular, position)
    return dual_vector(angular, linear)


def angular_velocity(dual_velocity: Array) -> Array:
    return dual_velocity[..., 1:4]


def linear_velocity(dual_velocity: Array, position: Array | None = None) -> Array:
    """The velocity of the body's point at `position`, by default the frame's origin."""
    if position is None:
        return dual_velocity[..., 5:]
    return dual_velocity[..., 5:] + quaternion.vector_cross(dual_velocity[..., 1:4], position)


def force(linear: Array, torque: Array) -> Array:
    """The dual force f + eps tau."""
    return dual_vector(linear, torque)


def mass_matrix(mass: float, inertia: Array) -> Array:
    """The matrix (..., 8, 8) that maps a body's dual velocity to its dual momentum."""
    matrix = np.zeros((*np.shape(inertia)[:-2], 8, 8))
    matrix[..., 0, 4] = matrix[..., 4, 0] = 1.0
    matrix[..., 1:4, 5:] = mass * np.eye(3)
    matrix[..., 5:, 1:4] = inertia
    return matrix


def interpolate(start: Array, end: Array, fraction: float | Array) -> Array:
    """The pose that far along a straight line and the shortest turn from `start` to `end`."""
    step = multiply(conjugate(start), end)
    fraction = np.asarray(fraction)[..., None]
    turn = fraction * quaternion.rotation_vector_from_quaternion(real(step))
    part = pose(quaternion.quaternion_from_rotation_vector(turn), fraction * translation(step))
    return multiply(start, part)


def exp(screw: Array) -> Array:
    """The pose that a constant twist reaches in unit time."""
    linear, rotation = screw[..., :3], screw[..., 3:]
    angle, across, inward = _about_axis(rotation, linear)
    position = linear + 2 * np.sin(angle / 2) ** 2 / angle * across
    position += (1 - np.sin(angle) / angle) * inward
    return pose(quaternion.quaternion_from_rotation_vector(rotation), position)


def log(parent_from_child: Array) -> Array:
    """The inverse of `exp`, the short way round."""
    rotation = quaternion.rotation_vector_from_quaternion(real(parent_from_child))
    position = translation(parent_from_child)
    angle, across, inward = _about_axis(rotation, position)
    linear = position - angle / 2 * across + (1 - angle / 2 / np.tan(angle / 2)) * inward
    return np.concatenate([linear, rotation], axis=-1)


def adjoint(parent_from_child: Array) -> Array:
    """The matrix (..., 6, 6) that takes a screw from the child's frame to the parent's."""
    rotation = rotation_matrix(parent_from_child)
    matrix = np.zeros((*rotation.shape[:-2], 6, 6))
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = rotation
    matrix[..., :3, 3:] = quaternion.skew(translation(parent_from_child)) @ rotation
    return matrix


def _about_axis(rotation: Array, vector: Array) -> tuple[Array, Array, Array]:
    """The angle (..., 1), a x v and a x (a x v), for the rotation's axis a."""
    angle = np.sqrt(squared_norm(rotation) + 1e-200)[..., None]
    axis = rotation / angle
    across = quaternion.vector_cross(axis, vector)
    return angle, across, quaternion.vector_cross(axis, across)
