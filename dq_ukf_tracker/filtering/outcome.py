"""What one observation was worth to a target, and what its residuals say of the sensor's noise."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, apply, squared_norm
from ..kernels.aliases import Vector
from ..kernels.filter.gating import PoseFit
from ..kernels.filter.imm import Imm
from ..kernels.indices import FREEDOM, GATE, PRECISION, SCORE
from .geometry import spans_a_plane
from .measurement_noise import NoiseLevel
from .observation import Observation

# An observation fixes the pose if alone it leaves no axis less sure than this: radians, or ranges.
_FIXED_SIGMA = 0.35
_WELL_SPREAD = 0.2  # points whose width is this share of their length
# A rejected group hints at noise that is understated, not at a blunder, if it is within so many
# gates. A decoded marker also does within so many pixels, as when its place on the body is inexact.
_NARROW_GATES, _NARROW_MARKER_PX = 4.0, 4.0
# Residuals count for no more than this many times their variance, since a jolt leaves some too.
_MOST_SURPRISE = 10.0


@dataclass(eq=False, slots=True)
class Outcome:
    accepted: int  # groups
    rejected: tuple[int, ...]  # the indices of the others
    fixes_pose: bool
    residual: float  # RMS per accepted point, in the readings' units


def outcome_of(seen: Observation, fit: PoseFit, imm: Imm) -> Outcome:
    groups, members = seen.points.shape[:2]
    rejected: tuple[int, ...] = ()
    if fit.rejected:
        rejected = tuple(np.flatnonzero(np.asarray(fit.by_group)[:groups, SCORE]).tolist())
    accepted = groups - len(rejected)
    if not (accepted and fit.kept):
        return Outcome(0, rejected, False, math.nan)
    squares = max(fit.alone.misfit, fit.leftover + imm.squared_miss)
    residual = math.sqrt(squares * fit.kept / (fit.precision * accepted * members))
    # A whole marker's four corners always fix a pose, which spares most images the test.
    fixes = (members == 4 and fit.kept > 7 * accepted) or _is_sharp(fit)
    if not fixes and fit.kept >= 8:
        # Four well-spread points fix a pose even frontally, where a linear model cannot tell.
        fixes = spans_a_plane(np.delete(seen.points, rejected, 0).reshape(-1, 3), _WELL_SPREAD)
    return Outcome(accepted, rejected, fixes, residual)


def _is_sharp(fit: PoseFit) -> bool:
    scale = np.repeat([math.hypot(*fit.reference[0]), 1.0], 3)
    information = np.asarray(fit.gram)[:6, :6] * scale * scale[:, None]
    return bool(np.linalg.eigvalsh(information)[0] > _FIXED_SIGMA**-2)


def learn_noise(noise: NoiseLevel, seen: Observation, fit: PoseFit, imm: Imm) -> None:
    squares, spare = (
        fit.leftover + imm.squared_miss,
        fit.kept - fit.count + imm.miss_freedom,
    )
    squares = min(squares, _MOST_SURPRISE * (spare + 1))
    if fit.rejected:
        if 2 * fit.kept < fit.offered > 6:
            noise.inflate()
            return
        hint, freedom = _narrow_misses(seen, np.asarray(fit.by_group)[: len(seen.points)])
        squares, spare = squares + hint, spare + freedom
    noise.learn(squares, spare, fit.alone.misfit, fit.kept - 6)


def _narrow_misses(seen: Observation, groups: Array) -> tuple[float, float]:
    """The chi-square, scaled down, and the freedom of groups that were rejected only narrowly."""
    scores, limit = groups[:, SCORE], _NARROW_GATES * groups[:, GATE]
    if seen.points.shape[1] > 1:
        limit = np.maximum(limit, groups[:, PRECISION] * (_NARROW_MARKER_PX * seen.pixel) ** 2)
    narrow = (scores > 0) & (scores < limit)
    squares = np.maximum(groups[:, GATE], scores / _NARROW_GATES)
    return float(squares[narrow].sum()), float(groups[narrow, FREEDOM].sum())


def scatter(seen: Observation, centre: Vector, poses: Array) -> tuple[float, float]:
    """Robust variances of the readings about the best of some poses: whitened, and in px^2."""
    freedom = np.count_nonzero(seen.whitening.any(axis=-1), axis=-1)
    expected = seen.sensor(dq.transform_points(poses[:, None], seen.points - centre))
    misses = (seen.readings - expected).reshape(len(poses), len(freedom), -1)
    scale = freedom.sum() / max(freedom.sum() - 6, 1)
    whitened, raw = (
        scale * min(map(statistics.median, (squared_norm(x) / np.maximum(freedom, 1)).tolist()))
        for x in (apply(seen.whitening, misses), misses / (seen.pixel or 1.0))
    )
    return whitened, raw
