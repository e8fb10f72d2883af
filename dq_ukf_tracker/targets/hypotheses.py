"""Rival explanations of one target, each a DQ-UKF of its own, and how the list is kept short."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..algebra import quaternion
from ..arrays import Array
from ..kernels.filter.factors import tuned
from ..kernels.filter.imm import Imm
from ..kernels.indices import ROTATION

_MOST = 4  # three points can mean four poses

_serials = itertools.count()


@dataclass(eq=False, slots=True)
class Hypothesis:
    filter: Imm
    log_weight: float = 0.0
    parent: int = -1  # the serial, in the previous image, of the hypothesis that it comes from
    continuous: bool = False  # whether it follows from that one by motion alone
    serial: int = field(default_factory=_serials.__next__)


class Facing(NamedTuple):
    """An orientation that a target is expected to have, and its covariance (3, 3)."""

    orientation: Array
    covariance: Array


def weigh_by_facing(hypothesis: Hypothesis, expected: Facing) -> None:
    """The odometry may since have drifted by a vague angle, and the target may have been moved."""
    own = hypothesis.filter
    turn = quaternion.multiply(np.array(own.state[1]), quaternion.conjugate(expected.orientation))
    miss = quaternion.rotation_vector_from_quaternion(turn)
    spread = expected.covariance + (own.variance(ROTATION) + tuned.vague**2) / 3 * np.eye(3)
    chi_square = miss @ np.linalg.solve(spread, miss)
    hypothesis.log_weight += math.log(math.exp(-0.5 * chi_square) + tuned.unforeseen)


def weigh(hypothesis: Hypothesis, whole: float, of_shape: float, novelty: float) -> None:
    """Add an ordinary image's log likelihood, of which `of_shape` owes nothing to the motion.

    Real motion is smooth and the model's is a random walk, so it favours one mirror pose a little
    in many images running. `novelty` is the share of the view that has not been counted before.
    """
    hypothesis.log_weight += novelty * (of_shape + tuned.motion_share * (whole - of_shape))


def survivors(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """Those worth keeping, from the most probable, with their weights normalised.

    Two that are within a standard deviation of each other are one.
    """
    ranked = sorted(hypotheses, key=lambda hypothesis: -hypothesis.log_weight)
    weights: dict[Hypothesis, float] = {}
    for hypothesis in ranked:
        log_odds = hypothesis.log_weight - ranked[0].log_weight
        if log_odds < math.log(tuned.least_odds):
            break
        twins = (kept for kept in weights if kept.filter.distance(hypothesis.filter) < 1)
        twin = next(twins, hypothesis)
        weights[twin] = weights.get(twin, 0.0) + math.exp(log_odds)
    kept = sorted(weights, key=weights.__getitem__, reverse=True)[:_MOST]
    total = sum(weights[hypothesis] for hypothesis in kept)
    for hypothesis in kept:
        hypothesis.log_weight = math.log(weights[hypothesis] / total)
    return kept


def to_report(ranked: list[Hypothesis], reported: Hypothesis | None) -> Hypothesis:
    """The most probable, unless it has only just overtaken the one that is being reported."""
    least = ranked[0].log_weight - math.log(tuned.switch_odds)
    if reported in ranked and reported.log_weight > least:
        return reported
    return ranked[0]
