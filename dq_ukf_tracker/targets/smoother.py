"""The fixed-interval smoother: Rauch, Tung and Striebel's, on the manifold.

The hypotheses that survive to the end are traced back through their parents, so that later
evidence settles earlier doubt. Each line is then filtered again by the filter's own `Imm`, with one
mode and with the readings' models fitted about the smoothed states, and smoothed backwards.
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
from ..kernels.filter.factors import tuned
from ..kernels.filter.imm import Imm
from ..kernels.filter.modes import Modes, Workspace
from ..kernels.filter.pose_fit import PoseFit
from ..kernels.filter.prediction import Motion
from ..kernels.filter.readings import Readings
from ..kernels.indices import BIAS, IGNORING, SIZE, SWERVE, TWIST, VALUE
from ..sensors.observation import Observation, Outcome
from .branching import first_covariance
from .context import FilterContext, load_readings
from .process_model import Body, Step, Walks
from .target_filter import TargetFilter, change_of_reference

_PASSES = 2
_ONE, _ONE_BY_ONE = np.ones(1), np.ones((1, 1))


class Snapshot(NamedTuple):
    """One hypothesis after one image."""

    state: State
    moments: Array  # (14, 12), as `Imm.report` gives them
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
    independence: float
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
        lens_error = target.lasting_error.copy()
        bias = (target.bias.variance, correlation, target.bias.independence, lens_error)
        return cls(
            context.step, context.walks, context.timing.readout.value, seen, *bias, snapshots
        )


class Smoothed(NamedTuple):
    states: list[State]
    moments: Array  # (images, 14, 12), as `Imm.report` gives them
    ignoring: Array  # (images,) the probability that the odometry was of no use


def smooth(body: Body, records: Sequence[Record]) -> Smoothed:
    """Every image's estimate, given every image."""
    ends = sorted(records[-1].hypotheses, key=lambda end: -end.log_weight)
    ends = [end for end in ends if math.exp(end.log_weight) >= tuned.unforeseen]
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
        modes = _smooth_modes(records[part], line[part])
        ignoring[part] = [own.weights[0, IGNORING] for own in modes]
        spreads = np.zeros((end - start, SIZE, SIZE))
        spreads[:, :12, :12] = moments[part, :12]
        for _ in range(_PASSES if end - start > 1 else 0):
            states[part], spreads = _smooth_once(body, records[part], modes, states[part], spreads)
        moments[part, :12] = _positive(symmetric(spreads[:, :12, :12]))
    return Smoothed(states, moments, ignoring)


def _smooth_modes(records: Sequence[Record], line: Sequence[Snapshot]) -> list[Modes]:
    """One mode for each image: the mean of the held modes or of the others, given every image."""
    chances = [snapshot.probabilities for snapshot in line]
    for k in range(len(line) - 2, -1, -1):
        if (modes := line[k].modes) is line[k + 1].modes:
            leaving = -math.expm1(-modes.change_rate * records[k + 1].step.dt)
            transition = (1 - leaving) * np.eye(modes.count) + leaving * np.asarray(modes.changes)
            chances[k] = chances[k] * (transition @ (chances[k + 1] / (chances[k] @ transition)))
    means = []
    for record, own, snapshot in zip(records, chances, line, strict=True):
        is_held = np.arange(len(own)) >= snapshot.modes.first_held
        holds = own[is_held].sum() > 0.5
        own = own * (is_held == holds)
        weights = own @ np.asarray(snapshot.modes.weights) / own.sum()
        # The modes settle on one level, and the truth lies anywhere within half a level of it.
        weights[:SWERVE] *= 1.0 if all(record.walks) else _mean_within(tuned.level_ratio)
        means.append(Modes(weights[None], _ONE, _ONE_BY_ONE, int(holds)))
    return means


def _mean_within(ratio: float) -> float:
    """Of a number whose logarithm is spread evenly between those of 1 / ratio and ratio."""
    return (ratio - 1 / ratio) / (2 * math.log(ratio))


def _smooth_once(
    body: Body, records: Sequence[Record], modes: list[Modes], states: list[State], spreads: Array
) -> tuple[list[State], Array]:
    """G = P F^T P'^-1, and then x += G (x_smoothed' - x') and P += G (P_smoothed' - P') G^T."""
    priors, posteriors, jacobians = _filter(body, records, modes, states, spreads)
    means, spreads = posteriors[..., VALUE], posteriors[..., :SIZE]
    gains = transpose(np.linalg.solve(priors[1:, :, :SIZE], jacobians[1:] @ spreads[:-1]))
    for k in range(len(records) - 2, -1, -1):
        means[k] += gains[k] @ (means[k + 1] - priors[k + 1, :, VALUE])
        spreads[k] += gains[k] @ (spreads[k + 1] - priors[k + 1, :, :SIZE]) @ gains[k].T
    # Cython 0.29 takes no list for a tuple.
    errors: list = [tuple(map(tuple, error)) for error in means[:, :12].reshape(-1, 4, 3).tolist()]
    return list(map(rigid.retract, states, errors)), spreads


def _filter(
    body: Body, records: Sequence[Record], modes: list[Modes], states: list[State], spreads: Array
) -> tuple[Array, Array, Array]:
    """The Gaussians before and after each update, as errors from `states`, and each step's F."""
    bias_px2 = [record.bias_px2 for record in records]
    for k in range(len(records) - 1, 0, -1):  # a bias that showed itself late was there before
        bias_px2[k - 1] = max(bias_px2[k - 1], records[k].bias_correlation ** 2 * bias_px2[k])
    motion, readings, fit = Motion(), Readings(), PoseFit()
    imm, gaussians = Imm(states[0], modes[0], Workspace()), []
    jacobians = np.array([record.bias_correlation * np.eye(SIZE) for record in records])
    for k, (record, state) in enumerate(zip(records, states, strict=True)):
        body.load(motion, record.walks)
        if k == 0:
            imm.begin(motion, first_covariance(state, bias_px2[0], speed=1.0))
        else:
            record.step.load(motion)
            imm.set_modes(modes[k])
            if record.step.changes_reference:
                imm.add_noise(change_of_reference(state))
            imm.predict(motion)
            imm.age_bias(record.bias_correlation, (1 - record.bias_correlation**2) * bias_px2[k])
            jacobians[k, :12, :12] = motion.jacobian
            jacobians[k, :, TWIST:BIAS] *= modes[k].first_held  # zero if the mode is held
        gaussians.append(_about(state, imm))
        if record.observation is not None:
            load_readings(readings, record.observation, body.centre, 1.0, record.readout_s)
            fit.run_once(
                readings, imm, state, spreads[k].copy(), record.step.after, record.independence
            )
            fit.update(imm)
        gaussians.append(_about(state, imm))
    return np.array(gaussians[::2]), np.array(gaussians[1::2]), jacobians


def _about(state: State, imm: Imm) -> Array:
    gaussian = imm.moments()
    gaussian[:12, VALUE] = sum(rigid.lift(state, imm.state), ())
    return gaussian


def _positive(covariances: Array) -> Array:
    """Undo what rounding in the backward pass may have done to the smallest eigenvalues."""
    scale = outer(np.sqrt(np.abs(diagonal(covariances))))
    values, vectors = np.linalg.eigh(covariances / scale)
    return (vectors * np.maximum(values, 1e-9)[:, None]) @ transpose(vectors) * scale
