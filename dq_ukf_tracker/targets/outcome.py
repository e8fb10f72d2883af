"""What one observation was worth to a target."""

from __future__ import annotations

import math

import numpy as np

from ..kernels.filter.pose_fit import PoseFit
from ..sensors.observation import Observation, Outcome, fixes_pose


def outcome_of(seen: Observation, fit: PoseFit) -> Outcome:
    gate, (groups, members, _) = fit.gate, seen.points.shape
    rejected: tuple[int, ...] = ()
    if gate.rejected:
        rejected = tuple(np.flatnonzero(np.asarray(gate.scores)[:groups]).tolist())
    accepted, kept = groups - len(rejected), gate.kept
    if not (accepted and kept):
        return Outcome(0, rejected, False, math.nan)
    squares = max(fit.alone.misfit, fit.squared_miss())
    residual = math.sqrt(squares * kept / (gate.precision * accepted * members))
    points = np.delete(seen.points, rejected, 0) if rejected else seen.points
    range_m = math.hypot(*fit.reference[0])
    fixes = fixes_pose(points, kept, lambda: np.asarray(fit.evidence.gram)[:6, :6], range_m)
    return Outcome(accepted, rejected, fixes, residual)
