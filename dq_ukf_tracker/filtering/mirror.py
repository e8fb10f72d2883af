"""The mirror pose: a flat target looks almost the same tilted towards the camera or away."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..algebra.quaternion import from_vector, multiply, rotate, vector_cross
from ..arrays import Array, squared_norm
from ..estimation.state import parts_from_state, state_from_parts

# Points thicker than this share of their width show their relief, and have no mirror pose.
FLATNESS = 0.2


class Plane(NamedTuple):
    """The best plane through some points, in the target's frame."""

    centre: Array
    normal: Array


def plane_through(points: Array) -> Plane | None:
    """The plane of points (n, 3), or None if they are too few or not flat."""
    if len(points) < 3:
        return None
    centre = points.mean(axis=0)
    spread, axes = np.linalg.eigh((points - centre).T @ (points - centre))
    return Plane(centre, axes[:, 0]) if spread[0] <= FLATNESS**2 * spread[2] else None


def mirrored(state: Array, plane: Plane) -> Array:
    """The state that projects as `state` does, to first order, now and a moment later."""
    position, orientation, velocity, spin = parts_from_state(state)
    arm = rotate(orientation, plane.centre)
    centre, centre_velocity = position + arm, velocity + vector_cross(spin, arm)
    distance = np.sqrt(squared_norm(centre))[..., None]
    sight = centre / distance
    # Half a turn about the line of sight, after half a turn about the plane's normal.
    half_turn = from_vector(sight)
    orientation = multiply(multiply(half_turn, orientation), from_vector(plane.normal))
    spin = rotate(half_turn, spin) + 2 * vector_cross(sight, centre_velocity) / distance
    arm = rotate(orientation, plane.centre)
    return state_from_parts(
        centre - arm, orientation, centre_velocity - vector_cross(spin, arm), spin
    )
