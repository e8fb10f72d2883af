"""What is kept of one target besides its hypotheses, and what a frame teaches about it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, squared_norm, total, transpose
from ..estimation.state import POSE, POSITION, dual_pose
from .geometry import spans_a_plane
from .imm import Mixture
from .measurement_noise import NoiseLevel
from .mirror import Plane
from .observation import Observation
from .observation_batch import Frames
from .pose_fit import Fit

# A frame fixes the pose if, alone, it leaves no axis less sure than this: radians, or ranges.
_FIXED_SIGMA = 0.35
_WELL_SPREAD = 0.2  # points whose width is this share of their length
# A rejected group hints at noise that is understated, not at a blunder, if it is within so many
# gates. A decoded marker also does within so many pixels, as when its place on the body is inexact.
_NARROW_GATES, _NARROW_MARKER_PX = 4.0, 4.0


@dataclass(eq=False)
class Body:
    static: bool = False
    inertia: Array = field(default_factory=lambda: np.zeros((3, 3)))  # zero if unknown
    noise: NoiseLevel = field(default_factory=NoiseLevel)
    plane: Plane | None = None  # of the points seen when the mirror pose was last tried
    blind_tilt: float = 0.0  # rad^2: a tilt from frontal that calibration error can hide, likewise
    unseen_s: float = 0.0  # from its last accepted measurement to the latest frame
    since_probe_s: float = np.inf
    clear_s: float = 0.0  # for so long it cannot come near the frontal view
    reported: int = -1  # the serial of the hypothesis on show


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one frame did for one target."""

    accepted: Array  # (g,) bool
    fixes_pose: bool
    residual: float  # RMS per accepted point, in the readings' units
    geometry: Array  # as in `Fit`


def conclude(
    bodies: list[Body],
    seen: list[Observation],
    frames: Frames,
    fit: Fit,
    miss: Array,
    filters: Mixture,
    learn: bool,
) -> list[Outcome]:
    """Learn each body's noise from its hypothesis on show, and say what the frame was worth."""
    squares = fit.leftover + squared_norm(miss)
    absorbed = ((fit.root @ filters.covariance[:, POSE, POSE]) * fit.root).sum(axis=(1, 2))
    kept = total(frames.freedom * fit.accepted)
    precision = total(frames.precision * fit.accepted)
    # A whole marker's four corners always fix a pose, which spares most images the test.
    sharp = (fit.accepted & (frames.freedom == 8)).any(axis=-1)
    if not sharp.all():
        sharp |= _is_sharp(fit.root, dual_pose(filters.state))
    outcomes = []
    columns = (squares, fit.leftover, absorbed, kept, precision, sharp, fit.scores.any(axis=-1))
    for row, (square, leftover, used, count, weight, fixes, rejects) in enumerate(
        zip(*(column.tolist() for column in columns), strict=True)
    ):
        observation, noise = seen[row], bodies[row].noise
        accepted = fit.accepted[row, : len(observation.points)]
        points = observation.points[accepted].reshape(-1, 3)
        spare = max(count - min(used, 6), 0)
        if learn and not rejects:
            noise.learn(square, spare, leftover, count - 6)
        elif learn and 2 * count < frames.freedom[row].sum() > 6:
            noise.doubt()
        elif learn:
            hint, freedom = _narrow_misses(observation, frames.take(slice(row, row + 1)), fit, row)
            noise.learn(square + hint, spare + freedom, leftover, count - 6)
        if count:
            bodies[row].unseen_s = 0.0
        residual = (square * count / (weight * len(points))) ** 0.5 if count else np.nan
        # Four well-spread points fix a pose even frontally, where a linear model cannot tell.
        fixes = fixes or (count >= 8 and spans_a_plane(points, _WELL_SPREAD))
        outcomes.append(Outcome(accepted, fixes, residual, fit.geometry[row]))
    return outcomes


def _is_sharp(root: Array, pose: Array) -> Array:
    scaled = root.copy()
    scaled[..., POSITION] *= np.sqrt(squared_norm(dq.translation(pose)))[:, None, None]
    return np.linalg.eigvalsh(transpose(scaled) @ scaled)[:, 0] > _FIXED_SIGMA**-2


def _narrow_misses(seen: Observation, frame: Frames, fit: Fit, row: int) -> tuple[float, float]:
    """The chi-square, scaled down, and the freedom of groups that were rejected only narrowly."""
    scores, limit = fit.scores[row], _NARROW_GATES * frame.gate[0]
    if seen.points.shape[1] > 1:
        limit = np.maximum(limit, frame.precision[0] * (_NARROW_MARKER_PX * seen.pixel) ** 2)
    narrow = (scores > 0) & (scores < limit)
    squares = np.maximum(frame.gate[0], scores / _NARROW_GATES)
    return float(squares[narrow].sum()), float(frame.freedom[0, narrow].sum())
