"""Rival explanations of one target, each a DQ-UKF of its own, and how the list is kept short."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

from ..kernels.filter.imm import Imm

_MOST = 4  # three points can mean four poses
_MIN_LOG_ODDS = math.log(1e-6)
_SAME = 1.0  # two hypotheses nearer than this chi-square, over their summed covariances, are one
_SWITCH_LOG_ODDS = math.log(3.0)  # a rival must be this much more probable to be reported instead
# Real motion is smooth and the model's is a random walk, so it favours one mirror pose a little, in
# many images running. Of the first few nats of such evidence, only this share counts.
_MOTION_SHARE, _MOTION_EXCUSED_NATS = 0.3, 3.0

_serials = itertools.count()


@dataclass(eq=False, slots=True)
class Hypothesis:
    filter: Imm
    log_weight: float = 0.0
    parent: int = -1  # the serial, in the previous image, of the hypothesis that it comes from
    continuous: bool = False  # whether it follows from that one by motion alone
    serial: int = field(default_factory=_serials.__next__)


# An observation's log likelihood under one hypothesis, and the part that owes nothing to motion.
Evidence = tuple[float, float]


def weigh(evidence: dict[Hypothesis, Evidence], novelty: float | None) -> None:
    """Add to each weight. `novelty` is the share of the view that has not been counted before.

    It is None for an observation that may have upset the hypotheses, which then counts in full.
    """
    best_motion = max(whole - shape for whole, shape in evidence.values())
    for hypothesis, (whole, shape) in evidence.items():
        if novelty is None:
            hypothesis.log_weight += whole
        else:
            lag = best_motion - (whole - shape)
            excused = (1 - _MOTION_SHARE) * min(lag, _MOTION_EXCUSED_NATS)
            hypothesis.log_weight += novelty * (whole + excused)


def survivors(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """Those worth keeping, from the most probable, duplicates merged and weights normalised."""
    ranked = sorted(hypotheses, key=lambda hypothesis: -hypothesis.log_weight)
    weights: dict[Hypothesis, float] = {}
    for hypothesis in ranked:
        log_odds = hypothesis.log_weight - ranked[0].log_weight
        if log_odds < _MIN_LOG_ODDS:
            break
        twins = (kept for kept in weights if kept.filter.distance(hypothesis.filter, 1.0) < _SAME)
        twin = next(twins, hypothesis)
        weights[twin] = weights.get(twin, 0.0) + math.exp(log_odds)
    kept = sorted(weights, key=weights.__getitem__, reverse=True)[:_MOST]
    total = sum(weights[hypothesis] for hypothesis in kept)
    for hypothesis in kept:
        hypothesis.log_weight = math.log(weights[hypothesis] / total)
    return kept


def to_report(ranked: list[Hypothesis], reported: Hypothesis | None) -> Hypothesis:
    """The most probable, unless it has only just overtaken the one that is being reported."""
    if reported in ranked and reported.log_weight + _SWITCH_LOG_ODDS > ranked[0].log_weight:
        return reported
    return ranked[0]
