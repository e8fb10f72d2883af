"""The fixed-interval smoother: Rauch, Tung and Striebel's, on the manifold.

The hypotheses that survive to the end are traced back through their parents, so that later
evidence settles earlier doubt. Each line is then smoothed, with every model fitted again about the
smoothed states.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, diagonal, outer, symmetric, transpose
from ..kernels import rigid
from ..kernels.aliases import State
from ..kernels.filter.modes import Modes
from ..kernels.filter.prediction import Motion
from ..kernels.filter.readings import Readings
from ..kernels.indices import BEND, BIAS, DRAG, IGNORING, INNOVATION, NOISES, SIZE, TWIST, WIDTH
from .branching import first_covariance
from .context import FilterContext, load_readings
from .observation import Observation
from .outcome import Outcome
from .process_model import Body, Step, Walks
from .process_noise import WALKS
from .target_filter import TargetFilter

_PASSES = 3
_MIN_PROBABILITY = 1e-3  # of a final hypothesis whose line is worth smoothing
# The smoothed modes settle on one rung, and the truth may lie well above it. A smoothed twist's
# error follows that closely, so the rung's variance is raised by this factor.
_BETWEEN_RUNGS = 2.5
_REACH_RAD = 0.1  # of the sigma points, as in the filter
_TWIST, _BIAS = slice(TWIST, BIAS), slice(BIAS, SIZE)


class Snapshot(NamedTuple):
    """One hypothesis after one image."""

    state: State
    moments: Array  # (14, 12), as `Mixture.report` gives them
    modes: Modes
    probabilities: Array
    log_weight: float
    serial: int
    parent: int
    continuous: bool


@dataclass(frozen=True, eq=False)
class Record:
    """One image of one target's filtering."""

    step: Step
    walks: Walks
    readout_s: float
    observation: Observation | None  # with the whitening that was used, zero for wrong groups
    bias_px2: float
    bias_correlation: float
    lens_error: Array
    hypotheses: list[Snapshot]

    @classmethod
    def of(
        cls,
        target: TargetFilter,
        context: FilterContext,
        seen: Observation | None,
        outcome: Outcome | None,
    ) -> Record:
        correlation = 1.0 if seen is None else target.bias.correlation
        if seen is not None and outcome is not None and outcome.accepted:
            seen = replace(seen, whitening=seen.whitening / target.noise_factor)
            seen.whitening[list(outcome.rejected)] = 0.0
        else:
            seen = None
        snapshots = []
        for h in target.hypotheses:
            imm, moments = h.filter, np.zeros((14, 12))
            imm.report(imm.state, 1.0, False, moments)
            chances = np.array(imm.probabilities)[: imm.modes.count]
            lineage = (h.log_weight, h.serial, h.parent, h.continuous)
            snapshots.append(Snapshot(imm.state, moments, imm.modes, chances, *lineage))
        bias = (target.bias.variance, correlation, target.bias.lens_error.copy())
        return cls(
            context.step, context.walks, context.timing.readout.value, seen, *bias, snapshots
        )


class Smoothed(NamedTuple):
    states: list[State]
    moments: Array  # (images, 14, 12), as `Mixture.report` gives them
    ignoring: Array  # (images,) the probability that the odometry was of no use


def smooth(body: Body, records: Sequence[Record]) -> Smoothed:
    """Every image's estimate, given every image."""
    ends = sorted(records[-1].hypotheses, key=lambda end: -end.log_weight)
    ends = [end for end in ends if math.exp(end.log_weight) >= _MIN_PROBABILITY]
    lines = [_smooth_line(body, records, _trace(records, end)) for end in ends]
    weights = np.exp([end.log_weight for end in ends])
    moments = np.zeros_like(lines[0].moments)
    for weight, line in zip(weights / weights.sum(), lines, strict=True):
        gaps = np.reshape(list(map(rigid.lift, lines[0].states, line.states)), (-1, 12))
        moments += weight * line.moments
        moments[:, :12] += weight * outer(gaps)
    moments[:, :6, :6] += [record.lens_error for record in records]
    return lines[0]._replace(moments=moments)


def _trace(records: Sequence[Record], end: Snapshot) -> list[Snapshot]:
    line = [end]
    for record in records[-2::-1]:
        line.append(next(h for h in record.hypotheses if h.serial == line[-1].parent))
    return line[::-1]


def _smooth_line(body: Body, records: Sequence[Record], line: list[Snapshot]) -> Smoothed:
    states = [snapshot.state for snapshot in line]
    moments = np.array([snapshot.moments for snapshot in line])
    ignoring = np.zeros(len(line))
    breaks = [k for k, snapshot in enumerate(line) if k == 0 or not snapshot.continuous]
    for start, end in zip(breaks, [*breaks[1:], len(line)], strict=True):
        part = slice(start, end)
        weights, held = _smooth_modes(records[part], line[part])
        ignoring[part] = weights[:, IGNORING]
        for _ in range(_PASSES if end - start > 1 else 0):
            states[part], moments[part, :12] = _smooth_once(
                body, records[part], weights, held, states[part], moments[part, :12]
            )
    return Smoothed(states, moments, ignoring)


def _smooth_modes(records: Sequence[Record], line: Sequence[Snapshot]) -> tuple[Array, Array]:
    """The mean of the modes' weights at each image, and the probability of the held ones."""
    chances = [snapshot.probabilities for snapshot in line]
    for k in range(len(line) - 2, -1, -1):
        if (modes := line[k].modes) is line[k + 1].modes:
            leaving = -math.expm1(-modes.change_rate * records[k + 1].step.dt)
            transition = (1 - leaving) * np.eye(modes.count) + leaving * np.asarray(modes.changes)
            chances[k] = chances[k] * (transition @ (chances[k + 1] / (chances[k] @ transition)))
    pairs = [(p, snapshot.modes) for p, snapshot in zip(chances, line, strict=True)]
    weights = np.array([p @ np.asarray(modes.weights) for p, modes in pairs])
    return weights, np.array([p[modes.first_held :].sum() for p, modes in pairs])


def _smooth_once(
    body: Body,
    records: Sequence[Record],
    weights: Array,
    held: Array,
    states: list[State],
    covariances: Array,
) -> tuple[list[State], Array]:
    """A linear filter and smoother of the error from `states`."""
    count, motion, readings = len(records), Motion(), Readings()
    means, spreads = np.zeros((count, SIZE)), np.zeros((count, SIZE, SIZE))
    gains, priors, prior_spreads = np.zeros_like(spreads), means.copy(), spreads.copy()
    bias_px2 = np.array([record.bias_px2 for record in records])
    kept = np.array([record.bias_correlation for record in records]) ** 2
    for k in range(count - 2, -1, -1):  # a bias that showed itself late was there before
        bias_px2[k] = np.maximum(bias_px2[k], kept[k + 1] * bias_px2[k + 1])
    unseen_s = 0.0
    for k, record in enumerate(records):
        if k == 0:
            prior_spreads[0] = first_covariance(states[0], bias_px2[0], speed=1.0)
        else:
            record.step.load(motion)
            body.load(motion, record.walks, unseen_s)
            jacobian, priors[k], noise = _process(
                motion, record, weights[k], held[k], states[k - 1], states[k], covariances[k - 1]
            )
            noise[_BIAS, _BIAS] = (1 - kept[k]) * bias_px2[k] * np.eye(8)
            across = jacobian @ spreads[k - 1]
            priors[k] += jacobian @ means[k - 1]
            prior_spreads[k] = symmetric(across @ jacobian.T + noise)
            gains[k - 1] = np.linalg.solve(prior_spreads[k], across).T
        means[k], spreads[k] = priors[k], prior_spreads[k]
        unseen_s = (unseen_s + record.step.dt) * (record.observation is None)
        if record.observation is not None:
            load_readings(readings, record.observation, body.centre, 1.0, record.readout_s)
            relative = rigid.with_camera_twist(states[k], record.step.after, -1.0)
            scale = min(1.0, _REACH_RAD**2 / np.trace(covariances[k, 3:6, 3:6]))
            readings.linearize(relative, covariances[k], scale, 0.0)
            rows = np.asarray(readings.whitened)[: readings.groups].reshape(-1, WIDTH)
            means[k], spreads[k] = _update(
                means[k], spreads[k], np.asarray(np.linalg.qr(rows, "r"))
            )
    for k in range(count - 2, -1, -1):
        means[k] += gains[k] @ (means[k + 1] - priors[k + 1])
        spreads[k] += gains[k] @ (spreads[k + 1] - prior_spreads[k + 1]) @ gains[k].T
    # Cython 0.29 takes no list for a tuple.
    errors: list = [tuple(map(tuple, error)) for error in means[:, :12].reshape(-1, 4, 3).tolist()]
    return list(map(rigid.retract, states, errors)), _positive(symmetric(spreads[:, :12, :12]))


def _process(
    motion: Motion,
    record: Record,
    weights: Array,
    held: float,
    before: State,
    after: State,
    covariance: Array,
) -> tuple[Array, Array, Array]:
    """The mean of the modes' models: the error from `after` is Jacobian (error) + drift + noise."""
    terms = np.zeros((NOISES + 1, 12, 12))
    noises, drifts = terms[:NOISES], terms[NOISES, : DRAG - NOISES]
    moved = motion.linearize(before, covariance)
    motion.departures(before, moved, terms)
    jacobian = record.bias_correlation * np.eye(SIZE)
    jacobian[:12, :12] = motion.jacobian
    drift, noise = np.zeros(SIZE), np.zeros((SIZE, SIZE))
    drift[:12] = np.ravel(rigid.lift(after, moved)) + weights[IGNORING:DRAG] @ drifts
    drift -= held * jacobian[:, _TWIST] @ np.ravel(before[2:])
    jacobian[:, _TWIST] *= 1 - held
    noises[WALKS] *= 1.0 if all(record.walks) else _BETWEEN_RUNGS
    noise[:12, :12] = np.tensordot(weights[:NOISES], noises, 1)
    noise[_TWIST, _TWIST] += (1e-10 + record.step.changes_reference) * np.eye(6)
    return jacobian, drift, noise


def _update(mean: Array, covariance: Array, rows: Array) -> tuple[Array, Array]:
    """The Kalman update, in Joseph's form, by rows of a model as `kernels.indices` lays it out."""
    slopes, noise = rows[:, :SIZE], np.eye(len(rows)) + outer(rows[:, BEND])
    across = slopes @ covariance
    gain = np.linalg.solve(across @ slopes.T + noise, across).T
    kept = np.eye(SIZE) - gain @ slopes
    mean = mean + gain @ (rows[:, INNOVATION] - slopes @ mean)
    return mean, kept @ covariance @ kept.T + gain @ noise @ gain.T


def _positive(covariances: Array) -> Array:
    """Undo what rounding in the backward pass may have done to the smallest eigenvalues."""
    scale = outer(np.sqrt(np.abs(diagonal(covariances))))
    values, vectors = np.linalg.eigh(covariances / scale)
    return (vectors * np.maximum(values, 1e-9)[:, None]) @ transpose(vectors) * scale
