"""From the filters' states to what is published: each target's origin, relative to the camera."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, definite, outer, symmetric, transpose
from ..egomotion.camera_motion import CameraState
from ..estimation.state import TWIST, Parts
from ..kernels.aliases import Pair, State, Vector
from .centre import at_origin
from .world import camera_lever, relative_twist

_SCALED = np.repeat([1.0, 0.0, 1.0, 0.0], 3)  # the parts of the error that grow with the size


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
    numbers = np.array([(*p, *q, *v, *w) for p, q, v, w in output.states])
    parts = Parts(numbers[:, :3], numbers[:, 3:7], numbers[:, 7:10], numbers[:, 10:])
    timing, slopes = np.array(view.timing_variances), output.moments[:, 12:]
    # A wrong size changes no image, so a filter has nothing to learn of it, and it is added here.
    scaling = numbers[:, [0, 1, 2, 0, 0, 0, 7, 8, 9, 0, 0, 0]] * _SCALED
    steady = output.moments[:, :12] + outer(np.array(output.size_errors)[:, None] * scaling)
    covariance = steady + (transpose(slopes) * timing) @ slopes
    if view.state is None:
        parts, covariance = at_origin(parts, covariance, np.array(output.centres))
        return Moments(*parts, definite(symmetric(covariance)), covariance[:, TWIST, TWIST])

    centres, trust = np.array(output.centres), np.array(output.trust)
    own = at_origin(parts, covariance, centres)[1][:, TWIST, TWIST]
    if view.acceleration is not None and timing[1]:
        # With another offset, the camera's twist would be read at another time.
        slopes = slopes.copy()
        slopes[:, 1, TWIST] += trust[:, None] * (camera_lever(parts.position) @ view.acceleration)
        covariance = steady + (transpose(slopes) * timing) @ slopes
    parts, covariance = at_origin(parts, covariance, centres)
    twist = np.concatenate([parts.velocity, parts.spin], axis=-1)
    twist, covariance = relative_twist(parts.position, twist, covariance, view.state, trust)
    return Moments(*parts[:2], twist[:, :3], twist[:, 3:], definite(symmetric(covariance)), own)
