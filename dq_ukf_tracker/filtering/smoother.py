"""The fixed-interval smoother: Rauch, Tung and Striebel's, on the manifold.

The hypotheses that survive to the end are traced back through their parents, so that later
evidence settles earlier doubt. Each line is then smoothed, with every model fitted again about the
smoothed states.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, diagonal, outer, symmetric, transpose
from ..estimation.state import POSE, dual_pose, lift, retract
from .body import Body
from .hypotheses import Hypotheses
from .imm import kalman_update, linearize_process
from .observation import Observation
from .observation_batch import Frames, compress, gram_matrix, linearize, local
from .process_model import Motion, Step
from .process_noise import Agility, transition

_PASSES = 3
_MIN_PROBABILITY = 1e-3  # of a final hypothesis whose line is worth smoothing
# The smoothed modes settle on one rung, and the truth may lie well above it. A smoothed twist's
# error follows that closely, so the rung's variance is raised by this factor.
_BETWEEN_RUNGS = 2.5
_CHUNK = 256  # frames fitted in one batch, which bounds the memory


@dataclass(frozen=True, eq=False)
class Record:
    """One frame of one target's filtering."""

    step: Step
    agility: Agility
    observation: Observation | None  # with the whitening that was used, zero for wrong groups
    state: Array  # one row per hypothesis, as are the rest
    covariance: Array
    probabilities: Array
    log_weight: Array
    serial: Array
    parent: Array
    continuous: Array

    @classmethod
    def of(
        cls, step: Step, agility: Agility, observation: Observation | None, own: Hypotheses
    ) -> Record:
        filters = own.filters
        rows = (filters.state, filters.covariance, filters.probabilities, own.log_weight)
        lineage = (own.serial, own.parent, own.continuous)
        return cls(step, agility, observation, *(column.copy() for column in rows + lineage))


def smooth(body: Body, records: Sequence[Record]) -> tuple[Array, Array]:
    """States (frames, 16) and covariances (frames, 12, 12), given every frame."""
    weights = np.exp(records[-1].log_weight)
    ends = [row for row in np.argsort(-weights) if weights[row] >= _MIN_PROBABILITY]
    lines = [_smooth_line(body, records, _trace(records, row)) for row in ends]
    states, covariances = lines[0][0], np.zeros((len(records), 12, 12))
    for weight, (others, covariance) in zip(weights[ends], lines, strict=True):
        covariances += weight * (covariance + outer(lift(states, others)))
    return states, covariances / weights[ends].sum()


def _trace(records: Sequence[Record], row: int) -> list[int]:
    rows = [row]
    for later, earlier in zip(records[:0:-1], records[-2::-1], strict=False):
        rows.append(int(np.flatnonzero(earlier.serial == later.parent[rows[-1]])[0]))
    return rows[::-1]


def _smooth_line(body: Body, records: Sequence[Record], rows: list[int]) -> tuple[Array, Array]:
    line = list(zip(records, rows, strict=True))
    states = np.array([record.state[row] for record, row in line])
    covariances = np.array([record.covariance[row] for record, row in line])
    modes = np.array([record.probabilities[row] for record, row in line])
    breaks = [k for k, (record, row) in enumerate(line) if k == 0 or not record.continuous[row]]
    for start, end in zip(breaks, [*breaks[1:], len(line)], strict=True):
        part = slice(start, end)
        smoothed_modes = _smooth_modes(records[part], modes[part])
        for _ in range(_PASSES if end - start > 1 else 0):
            states[part], covariances[part] = _smooth_once(
                body, records[part], smoothed_modes, states[part], covariances[part]
            )
    return states, covariances


def _smooth_modes(records: Sequence[Record], filtered: Array) -> Array:
    modes = filtered.copy()
    for k in range(len(records) - 2, -1, -1):
        later = records[k + 1]
        if not later.step.changes_reference:
            chances = transition(later.step.dt)
            modes[k] *= chances @ (modes[k + 1] / (filtered[k] @ chances))
    return modes


def _smooth_once(
    body: Body, records: Sequence[Record], modes: Array, states: Array, covariances: Array
) -> tuple[Array, Array]:
    """A linear filter and smoother of the error from `states`."""
    count = len(records)
    roots, readings = _readings(records, states, covariances)
    means, spreads = np.zeros((count, 12)), np.zeros((count, 12, 12))
    gains, priors, prior_spreads = np.zeros_like(spreads), means.copy(), spreads.copy()
    unseen_s = np.zeros(1)
    for k, record in enumerate(records):
        if k == 0:
            first = record.agility.first_covariances(dq.translation(dual_pose(states[:1])))[0]
            prior_spreads[0] = np.tensordot(modes[0], first, 1)
        else:
            static, inertia = np.array([body.static]), body.inertia[None]
            motion = Motion(record.step, record.agility, static, inertia, modes[k, None])
            before = slice(k - 1, k)
            moved, jacobian = linearize_process(states[before], covariances[before], motion)
            noise = np.tensordot(modes[k], motion.by_mode(states[before], unseen_s)[1][0], 1)
            noise = noise * (1.0 if record.agility.is_fixed else _BETWEEN_RUNGS)
            across = jacobian[0] @ spreads[k - 1]
            priors[k] = lift(states[k], moved[0]) + jacobian[0] @ means[k - 1]
            prior_spreads[k] = symmetric(across @ jacobian[0].T + noise)
            gains[k - 1] = np.linalg.solve(prior_spreads[k], across).T
        innovation = readings[k] - roots[k] @ priors[k, POSE]
        correction, spreads[k], _ = kalman_update(prior_spreads[k], roots[k], innovation)
        means[k] = priors[k] + correction
        unseen_s = (unseen_s + record.step.dt) * (record.observation is None)
    for k in range(count - 2, -1, -1):
        means[k] += gains[k] @ (means[k + 1] - priors[k + 1])
        spreads[k] += gains[k] @ (spreads[k + 1] - prior_spreads[k + 1]) @ gains[k].T
    return retract(states, means), _positive(symmetric(spreads))


def _positive(covariances: Array) -> Array:
    """Undo what rounding in the backward pass may have done to the smallest eigenvalues."""
    scale = outer(np.sqrt(np.abs(diagonal(covariances))))
    values, vectors = np.linalg.eigh(covariances / scale)
    return (vectors * np.maximum(values, 1e-9)[:, None]) @ transpose(vectors) * scale


def _readings(records: Sequence[Record], states: Array, covariances: Array) -> tuple[Array, Array]:
    """Every frame's six-number reading of its pose error."""
    roots, readings = np.zeros((len(records), 6, 6)), np.zeros((len(records), 6))
    kinds: dict[tuple, dict[int, Observation]] = defaultdict(dict)
    for k, record in enumerate(records):
        if (seen := record.observation) is not None:
            kinds[seen.sensor, seen.readings.shape[1:], k // _CHUNK][k] = seen
    for (sensor, *_), group in kinds.items():
        rows = list(group)
        frames = Frames.of(list(group.values()), [1.0] * len(rows))
        columns = linearize(
            frames, sensor, dual_pose(states[rows]), local(covariances[rows, POSE, POSE])
        )
        roots[rows], readings[rows], *_ = compress(gram_matrix(frames.whitening @ columns))
    return roots, readings
