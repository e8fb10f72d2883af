"""The mirror pose: a flat target looks almost the same tilted towards the camera or away."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..kernels.aliases import State, Vector
from ..kernels.filter.factors import tuned
from ..kernels.filter.prediction import Mirror


def mirror_through(
    points: Array, flatness: float = 0.0, origin: Vector = (0.0, 0.0, 0.0)
) -> Mirror | None:
    """The mirror in the plane of points (..., 3), or None if they are too few or not flat.

    `origin` is the point whose state it is to act on.
    """
    return _mirror_through(np.asarray(points, float).tobytes(), flatness or tuned.flatness, origin)


@lru_cache(maxsize=64)  # markers of one size have the same points
def _mirror_through(numbers: bytes, flatness: float, origin: Vector) -> Mirror | None:
    points = np.frombuffer(numbers).reshape(-1, 3) - origin
    if len(points) < 3:
        return None
    centre = points.mean(axis=0)
    spread, axes = np.linalg.eigh((points - centre).T @ (points - centre))
    if spread[0] > flatness**2 * spread[2]:
        return None
    return Mirror(tuple(centre.tolist()), tuple(axes[:, 0].tolist()))


def mirrored(camera_from_target: Array, mirror: Mirror) -> Array:
    """The other dual pose, to first order."""
    position, orientation, _, _ = mirror.move(at_rest(camera_from_target))
    return dq.pose(np.array(orientation), np.array(position))


def at_rest(pose: Array) -> State:
    """The kernels' state for a dual pose."""
    still = (0.0, 0.0, 0.0)
    return tuple(dq.translation(pose).tolist()), tuple(dq.real(pose).tolist()), still, still
