"""Poses to and from the numbers of a file or a message: x y z qx qy qz qw, or a matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra.geometry import nearest_rotation, pose_from_axes
from ..arrays import Array
from ..errors import InputError
from ..kernels.displacements import dual_from_pose
from .fields import MAX_MAGNITUDE

POSE_COLUMNS = ("x", "y", "z", "qx", "qy", "qz", "qw")
TWIST_COLUMNS = ("vx", "vy", "vz", "wx", "wy", "wz")

_MIN_QUATERNION_NORM = 1e-6  # below this, rounding decides the direction


def check_finite(name: str, values: Sequence[float]) -> None:
    if not all(abs(value) <= MAX_MAGNITUDE for value in values):
        raise InputError(f"{name} holds NaN, infinity or an absurdly large number")


def unit_quaternion(xyzw: Sequence[float]) -> list[float]:
    """Normalised, and scalar first."""
    x, y, z, w = xyzw
    norm = math.hypot(x, y, z, w)
    if norm < _MIN_QUATERNION_NORM:
        raise InputError("the quaternion is zero; no rotation is x y z w = 0 0 0 1")
    return [w / norm, x / norm, y / norm, z / norm]


def pose_from_numbers(values: Sequence[float]) -> Array:
    """The dual pose. The quaternion need not have unit length."""
    check_finite("the pose", values)
    (x, y, z), (w, i, j, k) = values[:3], unit_quaternion(values[3:])
    return dual_from_pose(((x, y, z), (w, i, j, k)))


def numbers_from_pose(pose: Array) -> list[float]:
    return [*dq.translation(pose).tolist(), *pose[[1, 2, 3, 0]].tolist()]


def pose_from_matrix(matrix: Array, tolerance: float) -> Array | None:
    """From [R t] in the first three rows. None if an entry of R is that far from a rotation's."""
    rotation = nearest_rotation(matrix[:3, :3])
    is_rotation = np.abs(rotation - matrix[:3, :3]).max() <= tolerance
    return pose_from_axes(rotation, matrix[:3, 3]) if is_rotation else None


def matrix_from_pose(pose: Array) -> Array:
    return np.vstack([np.c_[dq.rotation_matrix(pose), dq.translation(pose)], [0, 0, 0, 1]])
