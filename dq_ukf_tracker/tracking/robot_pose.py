"""From the camera's point of view to the target's: where the robot is."""

from __future__ import annotations

import itertools

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array, apply, symmetric, transpose
from ..estimation.state import POSITION, ROTATION
from .estimate import Estimate

# Gauss-Hermite quadrature of a standard normal in three dimensions, exact to the seventh order.
_ROOTS, _SHARES = np.polynomial.hermite_e.hermegauss(4)
_NODES = np.array(list(itertools.product(_ROOTS, repeat=3)))
_WEIGHTS = np.prod(list(itertools.product(_SHARES / _SHARES.sum(), repeat=3)), axis=1)
_LEAST_VARIANCE = 1e-18  # rad^2; keeps rounding out of a square root


def robot_in_target(estimate: Estimate, base_from_camera: Array) -> tuple[Array, Array]:
    """The dual pose `target_from_base`, and its error's mean square (6, 6) in the target's axes.

    An error in the target's orientation swings the base along an arc. With a small, distant tag
    the arc leaves its tangent by more than the range's error, so a Jacobian would claim too much.
    The mount is taken as exact.
    """
    camera_from_base = dq.conjugate(base_from_camera)
    target_from_camera = dq.conjugate(dq.pose(estimate.orientation, estimate.position))
    arm, covariance = dq.translation(camera_from_base) - estimate.position, estimate.covariance

    # The position's error is a part that follows the orientation's, and an independent rest.
    variances, axes = np.linalg.eigh(covariance[ROTATION, ROTATION])
    sigmas = np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
    following = covariance[POSITION, ROTATION] @ axes / sigmas
    rest = covariance[POSITION, POSITION] - following @ following.T

    turns = -(_NODES * sigmas) @ axes.T
    swings = quaternion.matrix_from_quaternion(quaternion.quaternion_from_rotation_vector(turns))
    errors = np.hstack([apply(swings, arm - _NODES @ following.T) - arm, turns])
    spread = (errors.T * _WEIGHTS) @ errors
    spread[POSITION, POSITION] += np.tensordot(_WEIGHTS, swings @ rest @ transpose(swings), 1)
    to_target = np.kron(np.eye(2), dq.rotation_matrix(target_from_camera))
    return (
        dq.multiply(target_from_camera, camera_from_base),
        symmetric(to_target @ spread @ to_target.T),
    )
