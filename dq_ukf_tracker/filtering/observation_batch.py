"""Observations as a batch, and the linear model that sigma points fit to them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, apply, cholesky, diagonal, inverse_lower, squared_norm, total, transpose
from ..estimation.measurements import Sensor
from ..estimation.sigma_points import SigmaPoints
from ..estimation.state import ROTATION, retract_pose
from .batch import Rows
from .observation import Observation

# A group is wrong with this probability. It then errs by about so many pixels or so many standard
# deviations, whichever is more.
WRONG_CHANCE, _WRONG_SPREAD = 0.03, 30.0
# Sigma points spread no wider than this. Foreshortening rules out a larger tilt from frontal,
# though no Gaussian shows it, and averaging over such tilts would bias the range.
_REACH_RAD = 0.1

# The columns of the linear model: what a line cannot explain, as causes of unit variance; the
# pose error; and the innovation that they add up to.
BENDS, SLOPES, CAUSES, INNOVATION = slice(0, 6), slice(6, 12), slice(0, 12), 12
# The bends' prior, and a trace on the rest because a pose may be wholly unseen along some axes.
_BASE_GRAM = np.diag([1.0] * 6 + [1e-9] * 7)
_SIGMA = SigmaPoints(6)


@dataclass
class Frames(Rows):
    """Observations of one kind, padded to the same number of groups."""

    points: Array  # (n, g m, 3)
    readings: Array  # (n, g m d)
    whitening: Array  # (n, g, m d, m d)
    freedom: Array  # (n, g): how many numbers each group measures; zero for padding
    precision: Array  # (n, g): the sum of their inverse variances
    gate: Array  # (n, g): the chi-square beyond which a group is more likely wrong than right

    @classmethod
    def of(cls, observations: Sequence[Observation], noise_factors: Sequence[float]) -> Frames:
        n, groups = len(observations), max(len(o.points) for o in observations)
        m, d = observations[0].readings.shape[1:]
        points, readings = np.empty((n, groups, m, 3)), np.zeros((n, groups, m, d))
        whitening = np.zeros((n, groups, m * d, m * d))
        for row, (seen, factor) in enumerate(zip(observations, noise_factors, strict=True)):
            g = len(seen.points)
            points[row, :g], points[row, g:] = seen.points, seen.points[0]
            readings[row, :g], whitening[row, :g] = seen.readings, seen.whitening / factor
        precisions = squared_norm(whitening)
        measured = precisions > 0
        spreads = _WRONG_SPREAD**2 * np.maximum(precisions * observations[0].pixel ** 2, 1)
        gate = total(np.log(spreads) * measured) - 2 * math.log(WRONG_CHANCE)
        flat = (points.reshape(n, -1, 3), readings.reshape(n, -1))
        return cls(*flat, whitening, total(measured), total(precisions), gate)


def local(covariance: Array) -> Array:
    """Pose covariances (n, 6, 6), shrunk to a reach over which a line can stand for the model."""
    variance = total(diagonal(covariance)[:, ROTATION])
    return covariance * np.minimum(1, _REACH_RAD**2 / variance)[:, None, None]


def linearize(frames: Frames, sensor: Sensor, pose: Array, spread: Array) -> Array:
    """The model's columns (n, g, m d, 13), not whitened, about poses of covariance `spread`."""
    n, groups, size = frames.whitening.shape[:3]
    root = cholesky(spread)
    poses = retract_pose(pose[:, None], _SIGMA.errors(root))
    readings = sensor(dq.transform_points(poses, frames.points[:, None]))
    expected, factor = _SIGMA.fit(readings.reshape(n, 13, -1))
    columns = np.empty((n, groups * size, 13))
    columns[..., BENDS] = transpose(factor[:, 6:])
    columns[..., SLOPES] = transpose(factor[:, :6]) @ inverse_lower(root)
    columns[..., INNOVATION] = frames.readings - expected
    return columns.reshape(n, groups, size, 13)


def gram_matrix(whitened: Array) -> Array:
    """The normal equations (n, 13, 13) of whitened columns."""
    rows = whitened.reshape(len(whitened), -1, 13)
    return transpose(rows) @ rows + _BASE_GRAM


def compress(gram: Array) -> tuple[Array, Array, Array, Array]:
    """The same evidence in six numbers: reading = root (pose error) + unit noise.

    Gives the root, the reading, the chi-square that no pose explains, and the log determinant that
    the bends add to the readings' covariance.
    """
    factor = cholesky(gram)
    scales = diagonal(factor)
    return (
        transpose(factor[:, SLOPES, SLOPES]),
        factor[:, INNOVATION, SLOPES],
        scales[:, INNOVATION] ** 2,
        2 * np.log(scales[:, BENDS].prod(axis=-1)),
    )


def scatter(seen: Observation, poses: Array) -> float:
    """A robust variance of the whitened readings about the best of some poses (n, 8)."""
    freedom = total(squared_norm(seen.whitening) > 0)
    expected = seen.sensor(dq.transform_points(poses[:, None], seen.points))
    misses = (seen.readings - expected).reshape(len(poses), len(freedom), -1)
    squares = squared_norm(apply(seen.whitening, misses)) / np.maximum(freedom, 1)
    return float(np.median(squares, axis=-1).min() * freedom.sum() / max(freedom.sum() - 6, 1))
