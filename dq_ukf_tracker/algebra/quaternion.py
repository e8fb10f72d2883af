"""Quaternions (..., 4), scalar first. Addition and scaling are NumPy's own."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, bilinear, squared_norm, transpose

ZERO = np.zeros(4)
IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
_CONJUGATE_SIGNS = np.array([1.0, -1.0, -1.0, -1.0])
CONJUGATE_MATRIX = np.diag(_CONJUGATE_SIGNS)
_VECTOR_SLOTS = np.eye(3, 4, 1)

# Added under a square root so that sin(x) / x and its kin need no branch at zero.
_TINY = 1e-200


@bilinear(3, 3)
def vector_cross(a: Array, b: Array) -> Array:
    """The cross product of vectors (..., 3), at a fraction of `numpy.cross`'s overhead."""
    return np.cross(a, b)


_SKEW = transpose(vector_cross(np.eye(3)[:, None], np.eye(3))).reshape(3, 9)


def skew(vector: Array) -> Array:
    """The matrix (..., 3, 3) that crosses `vector` with what it multiplies."""
    return (vector @ _SKEW).reshape(*vector.shape[:-1], 3, 3)


def from_vector(vector: Array) -> Array:
    """The vector quaternion (0, v)."""
    return vector @ _VECTOR_SLOTS


def conjugate(q: Array) -> Array:
    return q * _CONJUGATE_SIGNS


@bilinear(4, 4)
def dot(a: Array, b: Array) -> Array:
    """The dot product, as a scalar quaternion."""
    return (a * b).sum(axis=-1, keepdims=True) * IDENTITY


@bilinear(4, 4)
def cross(a: Array, b: Array) -> Array:
    """The cross product: the vector part of a b."""
    a0, av, b0, bv = a[..., :1], a[..., 1:], b[..., :1], b[..., 1:]
    return from_vector(a0 * bv + b0 * av + vector_cross(av, bv))


@bilinear(4, 4)
def multiply(a: Array, b: Array) -> Array:
    return dot(conjugate(a), b) + cross(a, b)


def norm(q: Array) -> Array:
    return np.sqrt(squared_norm(q))


def normalize(q: Array) -> Array:
    return q / norm(q)[..., None]


def left_matrix(a: Array) -> Array:
    """L(a) (..., 4, 4) with a b = L(a) b. It is also the derivative of a b by b."""
    return transpose(multiply(a[..., None, :], np.eye(4)))


def right_matrix(b: Array) -> Array:
    """R(b) (..., 4, 4) with a b = R(b) a. It is also the derivative of a b by a."""
    return transpose(multiply(np.eye(4), b[..., None, :]))


def cross_matrix(a: Array) -> Array:
    """C(a) (..., 4, 4) with cross(a, b) = C(a) b."""
    return transpose(cross(a[..., None, :], np.eye(4)))


def sandwich_derivative(a: Array, b: Array) -> Array:
    """The derivative (..., 4, 4) of a* b a by a."""
    return left_matrix(multiply(conjugate(a), b)) + right_matrix(multiply(b, a)) @ CONJUGATE_MATRIX


@bilinear(4, 4)
def _rotated_axes(a: Array, b: Array) -> Array:
    return (left_matrix(a) @ right_matrix(conjugate(b)))[..., 1:, 1:].reshape(-1, 9)


def matrix_from_quaternion(q: Array) -> Array:
    """The rotation matrix (..., 3, 3) of a unit quaternion."""
    return _rotated_axes(q, q).reshape(*q.shape[:-1], 3, 3)


def quaternion_from_matrix(matrix: Array) -> Array:
    """The unit quaternion of a rotation matrix (..., 3, 3), with a scalar part of at least zero."""
    # The entries of 4 q q^T are linear in the matrix; its longest row is the best-conditioned q.
    table = _rotated_axes(np.eye(4)[:, None], np.eye(4)[None])
    products = np.einsum("ijk,...k->...ij", table, matrix.reshape(*matrix.shape[:-2], 9))
    products = products + np.eye(4)
    longest = np.einsum("...ii->...i", products).argmax(axis=-1)
    q = normalize(np.take_along_axis(products, longest[..., None, None], axis=-2)[..., 0, :])
    return np.copysign(1.0, q[..., :1]) * q


def rotate(q: Array, vector: Array) -> Array:
    """q v q* for vectors (..., 3)."""
    return (matrix_from_quaternion(q) @ vector[..., None])[..., 0]


def quaternion_from_rotation_vector(rotation: Array) -> Array:
    angle = np.sqrt(squared_norm(rotation) + _TINY)[..., None]
    half = 0.5 * angle
    return np.concatenate([np.cos(half), rotation * (np.sin(half) / angle)], axis=-1)


def rotation_vector_from_quaternion(q: Array) -> Array:
    """The rotation vector (..., 3) the short way round, so that q and -q agree."""
    scalar, vector = q[..., 0], q[..., 1:]
    sine = np.sqrt(squared_norm(vector) + _TINY)
    return vector * (np.copysign(2.0, scalar) * np.arctan2(sine, np.abs(scalar)) / sine)[..., None]


def quaternion_from_xyzw(xyzw: Array) -> Array:
    """From the order of files and messages."""
    return np.asarray(xyzw, float)[..., [3, 0, 1, 2]]


def xyzw_from_quaternion(q: Array) -> Array:
    return q[..., [1, 2, 3, 0]]
