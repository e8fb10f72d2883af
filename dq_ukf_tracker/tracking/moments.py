"""From the filters' states to what is published: each target's origin, relative to the camera."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, definite, outer, symmetric, transpose
from ..egomotion.camera_motion import CameraState
from ..estimation.state import POSITION, TWIST, VELOCITY, Parts
from ..kernels.aliases import Pair, State, Vector
from .centre import at_origin
from .world import camera_lever, relative_twist


class CameraView(NamedTuple):
    """What is known of the camera at one image."""

    state: CameraState | None  # None without odometry
    acceleration: Array | None  # (6,) the rate of its twist
    timing_variances: Pair  # of the readout time and of the time offset


class FilterOutput(NamedTuple):
    """One row per target."""

    states: Sequence[State]
    moments: Array  # (n, 14, 12), as `Mixture.report` gives them
    centres: Sequence[Vector]  # the points of the targets that the states are of
    size_errors: Sequence[float]
    trust: Sequence[float]  # the probability that the odometry is of use


class Moments(NamedTuple):
    """One row per target, in the order of `Estimate`'s fields."""

    position: Array
    orientation: Array
    velocity: Array
    spin: Array
    covariance: Array
    own_twist_covariance: Array


def published_moments(output: FilterOutput, view: CameraView) -> Moments:
    parts, centres = _parts(output.states), np.array(output.centres)
    timing, slopes = np.array(view.timing_variances), output.moments[:, 12:]
    # A wrong size changes no image, so a filter has nothing to learn of it, and it is added here.
    scaling = np.zeros((len(centres), 12))
    scaling[:, POSITION], scaling[:, VELOCITY] = parts.position, parts.velocity
    covariance = output.moments[:, :12] + outer(np.array(output.size_errors)[:, None] * scaling)
    origins, own = at_origin(parts, covariance + (transpose(slopes) * timing) @ slopes, centres)
    if view.state is None:
        return Moments(*origins, definite(symmetric(own)), own[:, TWIST, TWIST])

    trust, slopes = np.array(output.trust), slopes.copy()
    if view.acceleration is not None:
        # With another offset, the camera's twist would be read at another time.
        slopes[:, 1, TWIST] += trust[:, None] * (camera_lever(parts.position) @ view.acceleration)
    covariance = at_origin(parts, covariance + (transpose(slopes) * timing) @ slopes, centres)[1]
    twist = np.concatenate([origins.velocity, origins.spin], axis=-1)
    twist, covariance = relative_twist(origins.position, twist, covariance, view.state, trust)
    covariance = definite(symmetric(covariance))
    return Moments(*origins[:2], twist[:, :3], twist[:, 3:], covariance, own[:, TWIST, TWIST])


def search_moments(
    states: Sequence[State], moments: Array, centres: Sequence[Vector], timing_variances: Pair
) -> tuple[Array, Array, Array]:
    """The origins' dual poses, twists and covariances, from states whose twists are relative."""
    slopes = moments[:, 12:]
    covariance = moments[:, :12] + (transpose(slopes) * timing_variances) @ slopes
    origins, covariance = at_origin(_parts(states), covariance, np.array(centres))
    twists = np.concatenate([origins.velocity, origins.spin], axis=-1)
    return dq.pose(origins.orientation, origins.position), twists, covariance


def _parts(states: Sequence[State]) -> Parts:
    numbers = np.array([(*p, *q, *v, *w) for p, q, v, w in states])
    return Parts(numbers[:, :3], numbers[:, 3:7], numbers[:, 7:10], numbers[:, 10:])
