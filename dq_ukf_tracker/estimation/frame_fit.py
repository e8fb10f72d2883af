"""Boils one frame's points down to a six-number reading of the pose, leaving out the wrong ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, apply, squared_norm, transpose
from .measurements import Observation, Sensor
from .mixture import cholesky
from .rows import Rows
from .sigma_points import SigmaPoints
from .state import POSITION, ROTATION, lift_pose, retract_pose

# A group is wrong with this probability, and then errs by about so many standard deviations.
_WRONG_CHANCE, _WRONG_SIGMAS = 0.03, 30.0
_MAX_ITERATIONS = 8
# Sigma points spread no wider than this. Foreshortening rules out a larger tilt from frontal,
# though no Gaussian shows it, and averaging over such tilts would bias the range.
_REACH_RAD = 0.1
# The model is fitted again while it may be off by more than this, in standard deviations.
_NONLINEARITY = 0.3
_MAX_STEP = 0.7  # per iteration: radians, or shares of the range

_SIGMA = SigmaPoints(6)
_BENDS, _SLOPES = slice(0, 6), slice(6, 12)
_UNIT_BENDS = np.diag(np.repeat([1.0, 0.0], 6))


def gate(freedom: Array) -> Array:
    """The chi-square beyond which a group of so many numbers is more likely wrong than right."""
    return -2 * math.log(_WRONG_CHANCE) + 2 * math.log(_WRONG_SIGMAS) * freedom


@dataclass
class Frames(Rows):
    """Observations of one kind, padded to the same number of groups."""

    points: Array  # (n, g m, 3)
    readings: Array  # (n, g m d)
    whitening: Array  # (n, g, m d, m d)
    freedom: Array  # (n, g): how many numbers each group measures; zero for padding

    @classmethod
    def of(cls, observations: Sequence[Observation], noise_factors: Sequence[float]) -> Frames:
        n, groups = len(observations), max(len(o.points) for o in observations)
        m, d = observations[0].readings.shape[1:]
        points, readings = np.empty((n, groups, m, 3)), np.zeros((n, groups, m, d))
        whitening = np.zeros((n, groups, m * d, m * d))
        for row, seen in enumerate(observations):
            g = len(seen.points)
            points[row, :g], points[row, g:] = seen.points, seen.points[0]
            readings[row, :g], whitening[row, :g] = seen.readings, seen.whitening
        whitening /= np.array(noise_factors)[:, None, None, None]
        freedom = whitening.any(axis=-1).sum(axis=-1)
        return cls(points.reshape(n, -1, 3), readings.reshape(n, -1), whitening, freedom)


@dataclass
class Fit(Rows):
    """The accepted groups say: reading = root (pose error from `reference`) + unit noise."""

    reference: Array  # (n, 8)
    root: Array  # (n, 6, 6)
    reading: Array  # (n, 6)
    log_likelihood: Array  # (n,) of all that the reading leaves out, wrong groups included
    leftover: Array  # (n,) chi-square that no pose explains
    accepted: Array  # (n, g) bool
    doubtful: Array  # (n,) chi-square, capped at the gate, of groups rejected only narrowly
    doubtful_freedom: Array  # (n,)
    geometry: Array  # (n, 6, 6) information on the pose if every reading had unit noise
    residual: Array  # (n,) RMS per point, in the readings' units
    converged: Array  # (n,) bool


@dataclass
class Linear:
    """Per group: whitened innovation = design (6 bends of unit variance, pose error) + noise."""

    design: Array  # (n, g, m d, 12)
    innovation: Array  # (n, g, m d)
    slopes: Array  # (n, g, m d, 6), not whitened
    misses: Array  # (n, g, m d), not whitened

    def normal_equations(self, accepted: Array) -> Array:
        """The Gram matrix (n, 13, 13) of the accepted groups' design and innovation."""
        rows = np.concatenate([self.design, self.innovation[..., None]], axis=-1)
        rows = (rows * accepted[..., None, None]).reshape(len(rows), -1, 13)
        gram = transpose(rows) @ rows
        gram[:, :12, :12] += _UNIT_BENDS
        return gram


def local(covariance: Array) -> Array:
    """Pose covariances (n, 6, 6), shrunk to a reach over which a line can stand for the model."""
    variance = np.einsum("nii->n", covariance[:, ROTATION, ROTATION])
    return covariance * np.minimum(1, _REACH_RAD**2 / variance)[:, None, None]


def scatter(seen: Observation, poses: Array) -> float:
    """A robust variance of the whitened readings about the best of some poses (n, 8)."""
    freedom = seen.whitening.any(axis=-1).sum(axis=-1)
    expected = seen.sensor(dq.transform_points(poses[:, None], seen.points))
    misses = (seen.readings - expected).reshape(len(poses), len(freedom), -1)
    squares = squared_norm(apply(seen.whitening, misses)) / np.maximum(freedom, 1)
    return float(np.median(squares, axis=-1).min() * freedom.sum() / max(freedom.sum() - 6, 1))


def linearize(frames: Frames, sensor: Sensor, pose: Array, spread: Array) -> Linear:
    """Fit the measurement model through sigma points about poses (n, 8) of covariance `spread`."""
    n, groups, size = frames.whitening.shape[:3]
    root = cholesky(spread)
    poses = retract_pose(pose[:, None], _SIGMA.errors(root))
    readings = sensor(dq.transform_points(poses, frames.points[:, None]))
    expected, factor = _SIGMA.fit(readings.reshape(n, 13, -1))
    slopes = transpose(factor[:, :6]) @ np.linalg.inv(root)
    misses = frames.readings - expected
    columns = np.concatenate([transpose(factor[:, 6:]), slopes, misses[..., None]], axis=-1)
    columns = columns.reshape(n, groups, size, 13)
    whitened = frames.whitening @ columns
    return Linear(whitened[..., :12], whitened[..., 12], columns[..., _SLOPES], columns[..., 12])


def compress(gram: Array) -> tuple[Array, Array, Array, Array]:
    """Root, reading, leftover chi-square, and the log determinant that the bends add."""
    factor = cholesky(gram + 1e-9 * np.eye(13))  # a pose may be wholly unseen along some axes
    diagonal = np.einsum("...ii->...i", factor)
    root = transpose(factor[:, _SLOPES, _SLOPES])
    log_determinant = 2 * np.log(diagonal[:, _BENDS].prod(axis=-1))
    return root, factor[:, 12, _SLOPES], diagonal[:, 12] ** 2, log_determinant


def fit_frames(
    frames: Frames,
    sensor: Sensor,
    prior: Array,
    prior_covariance: Array,
    start: Array,
    spread: Array,
    iterations: int = _MAX_ITERATIONS,
) -> Fit:
    """Fit about `start`, then about the result, until the fit holds where the result lies.

    `prior` and `start` are poses (n, 8); `prior_covariance` and `spread` are theirs, (n, 6, 6).
    """
    linear = linearize(frames, sensor, start, spread)
    information = np.linalg.inv(prior_covariance)
    offset = np.zeros((len(prior), 6)) if start is prior else lift_pose(start, prior)
    accepted, gram, solution, covariance, scores = _select(linear, frames, information, offset)
    step, covariance = solution[:, _SLOPES], local(covariance[:, _SLOPES, _SLOPES])

    # Turning by a small angle a bends a reading by a^2 / 2 of what a radian would move it.
    units = np.ones((len(start), 6))
    units[:, POSITION] = 1 / (squared_norm(dq.translation(start))[:, None] + 1e-4)
    squared_step = (step**2 * units).sum(axis=-1)
    shrinkage = np.abs((np.einsum("nii->ni", spread - covariance) * units).sum(axis=-1))
    per_radian = np.sqrt(np.einsum("nii->n", gram[:, _SLOPES, _SLOPES][:, ROTATION, ROTATION]) / 3)
    converged = 0.5 * per_radian * (squared_step + shrinkage) < _NONLINEARITY

    fit = _summarize(linear, frames, start, accepted, gram, solution, scores, converged)
    if iterations > 1 and not converged.all():
        rows = np.flatnonzero(~converged)
        step = step * np.minimum(1, _MAX_STEP / np.sqrt(squared_step + 1e-30))[:, None]
        again = fit_frames(
            frames.take(rows),
            sensor,
            prior[rows],
            prior_covariance[rows],
            retract_pose(start[rows], step[rows]),
            covariance[rows],
            iterations - 1,
        )
        fit.put(rows, again)
    return fit


def _select(
    linear: Linear, frames: Frames, information: Array, offset: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Drop the group that the prior and the other groups contradict most, until none is left.

    Gives the accepted groups, their Gram matrix, the solution with its covariance, and each
    rejected group's chi-square.
    """
    accepted, gates = frames.freedom > 0, gate(frames.freedom)
    scores = np.zeros(accepted.shape)
    pull = apply(information, offset)
    while True:
        gram = linear.normal_equations(accepted)
        normal, right = gram[:, :12, :12].copy(), gram[:, :12, 12].copy()
        normal[:, _SLOPES, _SLOPES] += information
        right[:, _SLOPES] += pull
        whitener = np.linalg.inv(cholesky(normal))
        explained = apply(whitener, right)
        solution = apply(transpose(whitener), explained)
        # No group can score more than all together, which spares most frames the test.
        total = gram[:, 12, 12] + (offset * pull).sum(axis=-1) - squared_norm(explained)
        if (total[:, None] < np.where(accepted, gates, np.inf)).all():
            break
        residual = linear.innovation - apply(linear.design, solution[:, None])
        reach = linear.design @ transpose(whitener)[:, None]
        unexplained = (1 + 1e-9) * np.eye(residual.shape[-1]) - reach @ transpose(reach)
        scaled = np.linalg.solve(unexplained, residual[..., None])[..., 0]
        excess = accepted * (residual * scaled).sum(axis=-1) / gates
        worst = excess.max(axis=-1, keepdims=True)
        if worst.max() <= 1:
            break
        # Among many points no single one sways the fit, so several can go at once.
        few = accepted.sum(axis=-1, keepdims=True) < 16
        wrong = (excess > 1) & (excess >= np.where(few, worst, 0.5 * worst))
        scores[wrong] = (excess * gates)[wrong]
        accepted = accepted & ~wrong
    return accepted, gram, solution, transpose(whitener) @ whitener, scores


def _summarize(
    linear: Linear,
    frames: Frames,
    reference: Array,
    accepted: Array,
    gram: Array,
    solution: Array,
    scores: Array,
    converged: Array,
) -> Fit:
    n = len(gram)
    root, reading, leftover, log_determinant = compress(gram)
    log_likelihood = -0.5 * (leftover + log_determinant)
    doubtful, doubtful_freedom = np.zeros((2, n))
    if scores.any():
        gates, wrong = gate(frames.freedom), scores > 0
        # Wrong readings have Cauchy's long tail: the further off, the less likely still.
        far = squared_norm(linear.innovation - apply(linear.design, solution[:, None]))
        cost = gates + (frames.freedom + 1) * np.log1p(far / _WRONG_SIGMAS**2)
        log_likelihood -= 0.5 * (cost * wrong).sum(axis=-1)
        narrow = wrong & (scores < 4 * gates)
        doubtful, doubtful_freedom = (narrow * gates).sum(-1), (narrow * frames.freedom).sum(-1)
    used = accepted[..., None]
    slopes = (linear.slopes * used[..., None]).reshape(n, -1, 6)
    misses = (linear.misses * used).reshape(n, -1) - apply(slopes, solution[:, _SLOPES])
    points = accepted.sum(axis=-1) * (frames.points.shape[1] // accepted.shape[1])
    residual = np.sqrt(squared_norm(misses) / np.maximum(points, 1))
    return Fit(
        reference.copy(),
        root,
        reading,
        log_likelihood,
        leftover,
        accepted,
        doubtful,
        doubtful_freedom.astype(float),
        transpose(slopes) @ slopes,
        residual,
        converged,
    )
