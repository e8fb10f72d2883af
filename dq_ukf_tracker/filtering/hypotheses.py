"""Rival explanations of each target, all targets in one batch, and how the list is kept short."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, outer, solve, total
from ..estimation.state import lift
from .batch import Rows
from .imm import Mixture

MAX_PER_TARGET = 4  # three points can mean four poses
_MIN_PROBABILITY = 1e-6
# Two hypotheses nearer than this chi-square, over the sum of their covariances, are one.
_SAME = 1.0


@dataclass
class Hypotheses(Rows):
    filters: Mixture
    owner: Array  # (n,) index of the target
    log_weight: Array  # (n,)
    serial: Array  # (n,) names a hypothesis for as long as it lives
    parent: Array  # (n,) its serial in the previous frame, or that of the one it branched from
    continuous: Array  # (n,) bool: whether it follows from its parent by motion alone


def leaders(hypotheses: Hypotheses) -> dict[int, int]:
    """Each owner's most probable row."""
    order = hypotheses.log_weight.argsort(kind="stable")
    return dict(zip(hypotheses.owner[order].tolist(), order.tolist(), strict=True))


def survivors(hypotheses: Hypotheses) -> tuple[Array, Array]:
    """The rows worth keeping, by owner and then from the most probable, and their log weights."""
    order = np.lexsort((-hypotheses.log_weight, hypotheses.owner))
    owner, log_weight = hypotheses.owner[order], hypotheses.log_weight[order]
    first = np.searchsorted(owner, owner)
    weight = np.exp(log_weight - log_weight[first])
    rank = np.arange(len(order)) - first
    weight[weight < _MIN_PROBABILITY] = 0.0
    pairs = [(j, i) for i in np.flatnonzero(weight * rank) for j in range(first[i], i)]
    if pairs:
        a, b = order[np.array(pairs).T]
        filters = hypotheses.filters
        gap = lift(filters.state[a], filters.state[b])
        same = chi_square(gap, filters.covariance[a] + filters.covariance[b]) < _SAME
        for j, i in np.array(pairs)[same].tolist():
            if weight[j]:
                weight[j], weight[i] = weight[j] + weight[i], 0.0
    kept = np.lexsort((-weight, owner))
    kept = kept[(rank < MAX_PER_TARGET) & (weight[kept] > 0)]
    owner, weight = owner[kept], weight[kept]
    return order[kept], np.log(weight / np.bincount(owner, weight)[owner])


def chi_square(error: Array, covariance: Array) -> Array:
    return total(error * solve(covariance, error[..., None])[..., 0])


def covariance_about(hypotheses: Hypotheses, chosen: Array) -> Array:
    """Each owner's mean squared error (owners, 12, 12) if its row in `chosen` is reported."""
    filters, owner = hypotheses.filters, hypotheses.owner
    gap = lift(filters.state[chosen[owner]], filters.state)
    moments = np.exp(hypotheses.log_weight)[:, None, None] * (filters.covariance + outer(gap))
    return np.add.reduceat(moments, np.searchsorted(owner, np.arange(len(chosen))))
