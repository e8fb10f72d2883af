"""Boils one frame's points down to a six-number reading of the pose, leaving out the wrong ones."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import (
    Array,
    apply,
    cholesky,
    diagonal,
    inverse,
    inverse_lower,
    squared_norm,
    total,
    transpose,
)
from ..estimation.measurements import Sensor
from ..estimation.state import POSITION, ROTATION, lift_pose, retract_pose
from .batch import Rows
from .observation_batch import (
    CAUSES,
    INNOVATION,
    SLOPES,
    WRONG_CHANCE,
    Frames,
    compress,
    gram_matrix,
    linearize,
    local,
)

_MAX_ITERATIONS = 8
# The model is fitted again while it may be off by more than this, in standard deviations.
_NONLINEARITY = 0.3
_MAX_STEP = 0.7  # per iteration: radians, or shares of the range
_MANY_GROUPS = 16  # among so many no single one sways the fit, so several can be dropped at once


@dataclass
class Fit(Rows):
    """The accepted groups say: reading = root (pose error from `reference`) + unit noise."""

    reference: Array  # (n, 8)
    root: Array  # (n, 6, 6)
    reading: Array  # (n, 6)
    leftover: Array  # (n,) chi-square that no pose explains
    log_likelihood: Array  # (n,) of all that the reading leaves out, wrong groups included
    accepted: Array  # (n, g) bool
    scores: Array  # (n, g) chi-square of the rejected groups, else zero
    geometry: Array  # (n, 6, 6) information on the pose if every reading had unit noise
    converged: Array  # (n,) bool


class _Selection(NamedTuple):
    accepted: Array
    scores: Array
    gram: Array  # of the accepted groups
    causes: Array  # (n, 12) the most probable bends and pose error
    whitener: Array  # (n, 12, 12): W^T W is their covariance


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
    columns = linearize(frames, sensor, start, spread)
    whitened = frames.whitening @ columns
    offset = None if start is prior else lift_pose(start, prior)
    chosen = _select(whitened, frames, inverse(prior_covariance), offset)
    step, whitener = chosen.causes[:, SLOPES], chosen.whitener[..., SLOPES]
    covariance = local(transpose(whitener) @ whitener)

    # Turning by a small angle a bends a reading by a^2 / 2 of what a radian would move it, and
    # shifting by a share of the range does the same.
    squared_range = 4 * squared_norm(dq.dual(start))[:, None] + 1e-4
    reach = step * step + np.abs(diagonal(spread - covariance))
    reach[:, POSITION] /= squared_range
    per_radian = np.sqrt(total(diagonal(chosen.gram)[:, SLOPES][:, ROTATION]) / 3)
    converged = per_radian * total(reach) < 2 * _NONLINEARITY

    root, reading, leftover, log_determinant = compress(chosen.gram)
    log_likelihood = -0.5 * (leftover + log_determinant)
    slopes = columns[..., SLOPES] * chosen.accepted[..., None, None]
    slopes = slopes.reshape(len(start), -1, 6)
    if np.count_nonzero(chosen.scores):
        log_likelihood -= _cost_of_wrong(whitened, frames, chosen)
    fit = Fit(
        start.copy(),
        root,
        reading,
        leftover,
        log_likelihood,
        chosen.accepted,
        chosen.scores,
        transpose(slopes) @ slopes,
        converged,
    )
    if iterations > 1 and not converged.all():
        rows = np.flatnonzero(~converged)
        step = step[rows] * np.minimum(1, _MAX_STEP / np.sqrt(total(reach[rows])))[:, None]
        problem = (frames.take(rows), sensor, prior[rows], prior_covariance[rows])
        moved = retract_pose(start[rows], step)
        fit.put(rows, fit_frames(*problem, moved, covariance[rows], iterations - 1))
    return fit


def _select(
    whitened: Array, frames: Frames, information: Array, offset: Array | None
) -> _Selection:
    """Drop the group that the prior and the other groups contradict most, until none is left.

    The prior's mean is `offset` from where the model was fitted.
    """
    prior = np.zeros((len(whitened), 13, 13))
    prior[:, SLOPES, SLOPES] = information
    if offset is not None:
        prior[:, INNOVATION, SLOPES] = pull = apply(information, offset)
        prior[:, INNOVATION, INNOVATION] = total(offset * pull)
    accepted, scores = frames.freedom > 0, np.zeros(frames.gate.shape)
    gram = gram_matrix(whitened)
    while True:
        factor = cholesky(gram + prior)
        whitener = inverse_lower(factor[:, CAUSES, CAUSES])
        causes = (factor[:, INNOVATION:, CAUSES] @ whitener)[:, 0]
        # No group can score more than all together, which spares most frames the test.
        if not np.count_nonzero(accepted & (factor[:, INNOVATION:, INNOVATION] ** 2 > frames.gate)):
            break
        residual = _residual(whitened, causes)
        reach = whitened[..., CAUSES] @ transpose(whitener)[:, None]
        # Rounding can push the share that the fit leaves to a group below zero.
        shares, axes = np.linalg.eigh(np.eye(residual.shape[-1]) - reach @ transpose(reach))
        squares = apply(transpose(axes), residual) ** 2 / np.maximum(shares, 1e-6)
        excess = accepted * total(squares) / frames.gate
        worst = excess.max(axis=-1, keepdims=True)
        if worst.max() <= 1:
            break
        few = total(accepted)[..., None] < _MANY_GROUPS
        wrong = (excess > 1) & (excess >= np.where(few, worst, 0.5 * worst))
        scores[wrong] = (excess * frames.gate)[wrong]
        accepted = accepted & ~wrong
        gram = gram_matrix(whitened * accepted[..., None, None])
    return _Selection(accepted, scores, gram, causes, whitener)


def _residual(whitened: Array, causes: Array) -> Array:
    return whitened[..., INNOVATION] - apply(whitened[..., CAUSES], causes[:, None])


def _cost_of_wrong(whitened: Array, frames: Frames, chosen: _Selection) -> Array:
    """Minus the log likelihood of the rejected groups, under a Cauchy distribution."""
    spread = np.exp((frames.gate + 2 * math.log(WRONG_CHANCE)) / np.maximum(frames.freedom, 1))
    far = squared_norm(_residual(whitened, chosen.causes)) / spread
    cost = frames.gate + (frames.freedom + 1) * np.log1p(far)
    return 0.5 * total(cost * (chosen.scores > 0))
