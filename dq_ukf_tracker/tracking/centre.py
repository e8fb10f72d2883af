"""The filter follows a target's middle, so the result does not depend on where its origin was put.

A body turns about its middle rather than about a corner, and the pose is nearest Gaussian there.
"""

from __future__ import annotations

import numpy as np

from ..algebra.quaternion import rotate, skew, vector_cross
from ..arrays import Array, transpose
from ..estimation.state import POSITION, ROTATION, SPIN, VELOCITY, Parts
from ..vision.targets import Target


def centre_of(target: Target) -> Array:
    """The mean of its points; but its origin, the centre of mass, if it has an inertia."""
    points = [*target.points.values(), *(c for marker in target.markers for c in marker.corners)]
    return np.mean(points, axis=0) if points and target.inertia is None else np.zeros(3)


def at_origin(parts: Parts, covariance: Array, centre: Array) -> tuple[Parts, Array]:
    """From states and covariances (n, 12, 12) of points `centre` (n, 3) to those of the origins."""
    if not np.count_nonzero(centre):
        return parts, covariance
    arm = -rotate(parts.orientation, centre)
    jacobian = _carried_along(arm)
    jacobian[:, VELOCITY, ROTATION] = skew(parts.spin) @ jacobian[:, POSITION, ROTATION]
    moved = parts._replace(
        position=parts.position + arm, velocity=parts.velocity + vector_cross(parts.spin, arm)
    )
    return moved, jacobian @ covariance @ transpose(jacobian)


def _carried_along(arm: Array) -> Array:
    jacobian = np.tile(np.eye(12), (len(arm), 1, 1))
    jacobian[:, POSITION, ROTATION] = jacobian[:, VELOCITY, SPIN] = -skew(arm)
    return jacobian
