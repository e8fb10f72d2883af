"""What one observation was worth to a target."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..algebra.geometry import spans_a_plane
from ..kernels.filter.factors import tuned
from ..kernels.filter.pose_fit import PoseFit
from ..sensors.observation import Observation


@dataclass(eq=False, slots=True)
class Outcome:
    accepted: int  # groups
    rejected: tuple[int, ...]  # the indices of the others
    fixes_pose: bool
    residual: float  # RMS per accepted point, in the readings' units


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
    # A whole marker's four corners always fix a pose, which spares most images the test.
    fixes = (members == 4 and kept > 7 * accepted) or _is_sharp(fit)
    if not fixes and kept >= 8:
        # Four well-spread points fix a pose even frontally, where a linear model cannot tell.
        fixes = spans_a_plane(np.delete(seen.points, rejected, 0).reshape(-1, 3), tuned.flatness)
    return Outcome(accepted, rejected, fixes, residual)


def _is_sharp(fit: PoseFit) -> bool:
    """Whether the readings alone leave the pose vague in no direction."""
    r = math.hypot(*fit.reference[0])
    scale = np.array([r, r, r, 1.0, 1.0, 1.0])
    information = np.asarray(fit.evidence.gram)[:6, :6] * scale * scale[:, None]
    return bool(np.linalg.eigvalsh(information)[0] > tuned.vague**-2)
