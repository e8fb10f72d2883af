"""What a small screw e does to points and frames, for a pose that is perturbed as exp(e) T."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from . import quaternion

LINEAR, ANGULAR = slice(0, 3), slice(3, 6)  # of a screw or a twist
_HALF_CROSS = 0.5 * np.cross(np.eye(3)[:, None], np.eye(3)).reshape(9, 3).T


def point_jacobian(points: Array) -> Array:
    """The matrices (..., 3, 6) that take a screw to the displacement of each point (..., 3)."""
    matrices = np.empty((*points.shape, 6))
    matrices[..., LINEAR], matrices[..., ANGULAR] = np.eye(3), -quaternion.skew(points)
    return matrices


def frame_jacobian(position: Array) -> Array:
    """The matrix (6, 6) from a screw to the displacement and rotation of a frame at `position`."""
    matrix = np.eye(6)
    matrix[LINEAR, ANGULAR] = -quaternion.skew(position)
    return matrix


def pose_error(covariance: Array, position: Array) -> Array:
    """From a screw's covariance (6, 6) to the mean square error of a position and an orientation.

    A rotation w bends the position's displacement d by w x d / 2. That arc leaves its tangent by
    more than the range's error when the robot swings about one far marker.
    """
    jacobian = frame_jacobian(position)
    moments = jacobian @ covariance @ jacobian.T
    dd, ww, wd = moments[LINEAR, LINEAR], moments[ANGULAR, ANGULAR], moments[ANGULAR, LINEAR]
    # Isserlis's theorem gives the fourth moments of w_a d_b w_c d_d.
    fourth = np.einsum("ac,bd->abcd", ww, dd) + np.einsum("ad,cb->abcd", wd, wd)
    fourth = fourth.reshape(9, 9) + np.outer(wd, wd)
    moments[LINEAR, LINEAR] += _HALF_CROSS @ fourth @ _HALF_CROSS.T
    return moments
