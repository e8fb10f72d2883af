"""Tracks of one target, side by side on one list of frames, and the figures that sum them up."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import chi2

from ..algebra import dual_quaternion as dq
from ..arrays import Array, squared_norm
from ..estimation.state import POSE, POSITION, ROTATION, SPIN, TWIST, VELOCITY, lift_pose
from ..simulation.trajectories import Motion
from .series import GAP_PERIODS, SAME_INSTANT_S, Series, change, nearest
from .truth import Truth

QUANTITIES = {"position": POSITION, "rotation": ROTATION, "velocity": VELOCITY, "spin": SPIN}
UNITS = {"position": "m", "rotation": "rad", "velocity": "m/s", "spin": "rad/s"}
STATUSES = ("tracking", "partial", "coasting")
# Far beyond the noise of a usable view, and reached by the mirror pose of any tilt over 7 degrees.
FLIP_RAD = 0.25
# A silence of more frames than this is a pause between recordings, and is not filled in.
_LONGEST_GAP_FRAMES = 100_000
# Cameras that are out of step leave long steps that are no gaps. With up to six, over this share.
_USUAL_SHARE = 1 / 7

Json = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Track:
    """One run's estimates of a target, with a row for every frame. Rows it lacks are NaN."""

    series: Series
    solved: Array  # (frames,) of bool
    error: Array  # (frames, 12): truth minus estimate

    def jitter(self, frames: Array) -> Array:
        """As `jitter`, without the frames that coast: a prediction is smooth for nothing."""
        values = jitter(frames, self.series.motion)
        if self.series.status is not None:
            values[self.series.status == "coasting"] = np.nan
        return values


@dataclass(frozen=True, eq=False)
class Comparison:
    frames: Array  # their times
    truth: Motion | None
    tracks: dict[str, Track]  # by run; only the runs that have the target

    @property
    def compared(self) -> Array:
        """The frames that have truth and that every run solved."""
        return np.isfinite(np.sum([track.error[:, 0] for track in self.tracks.values()], axis=0))


def frame_times(stamps: Iterable[Array]) -> Array:
    """Every instant among the stamps, and frames at the usual period where none of them has one."""
    t = np.sort(np.concatenate(list(stamps)))
    t = t[np.diff(t, prepend=-np.inf) > SAME_INSTANT_S]
    if len(t) < 2:
        return t
    steps = np.diff(t)
    periods = steps / np.median(steps)
    rare = max(int(_USUAL_SHARE * len(steps)), min(len(steps) // 2, 3))
    longest_usual = np.sort(periods)[-1 - rare]
    gaps = np.flatnonzero((periods > 1.5 * max(longest_usual, 1)) & (periods < _LONGEST_GAP_FRAMES))
    missing = [np.linspace(t[i], t[i + 1], round(periods[i]) + 1)[1:-1] for i in gaps]
    return np.sort(np.concatenate([t, *missing]))


def compare(frames: Array, runs: Mapping[str, Series], truth: Truth | None) -> Comparison:
    true = None if truth is None else truth.at(frames)
    tracks = {}
    for run, series in runs.items():
        rows = nearest(series.t, frames)
        solved = np.abs(series.t[rows] - frames) <= SAME_INSTANT_S
        series = series.rows(rows)  # a copy
        for part in (*series.motion, series.covariance, series.residual):
            if part is not None:
                part[~solved] = np.nan
        error = np.full((len(frames), 12), np.nan) if true is None else change(series.motion, true)
        tracks[run] = Track(series, solved, error)
    return Comparison(frames, true, tracks)


def summary(comparison: Comparison) -> Json:
    """A target's part of metrics.json."""
    # Twists are compared among the runs that give any, on the frames where all of those do.
    known = np.isfinite([track.error for track in comparison.tracks.values()])
    common = comparison.compared[:, None] & (known | ~known.any(axis=1, keepdims=True)).all(axis=0)
    runs = {}
    for run, track in comparison.tracks.items():
        runs[run] = _without_truth(comparison.frames, track)
        if comparison.truth is not None:
            covariance = track.series.covariance
            runs[run]["common_frames"] = accuracy(np.where(common, track.error, np.nan), covariance)
            runs[run]["own_frames"] = accuracy(track.error, covariance)
    return {"frames": len(comparison.frames), "runs": runs}


def accuracy(error: Array, covariance: Array | None) -> Json:
    """The figures for errors (n, 12), in time order. NaN stands for a frame that does not count."""
    lengths = {name: np.sqrt(squared_norm(error[:, part])) for name, part in QUANTITIES.items()}
    flipped = _finite(lengths["rotation"]) > FLIP_RAD
    return {
        "frames": len(flipped),
        **{name: _statistics(_finite(values)) for name, values in lengths.items()},
        "flips": int((np.diff(flipped.astype(int), prepend=0) == 1).sum()),
        "flipped_frames": int(flipped.sum()),
        "pose_nees": _consistency(_finite(nees(error, covariance, POSE))),
        "twist_nees": _consistency(_finite(nees(error, covariance, TWIST))),
    }


def nees(error: Array, covariance: Array | None, part: slice) -> Array:
    """The normalised estimation error squared (n,). NaN without a positive definite covariance."""
    result = np.full(len(error), np.nan)
    if covariance is not None:
        error, covariance = error[:, part], covariance[:, part, part]
        rows = np.flatnonzero(np.isfinite(error.sum(axis=1) + covariance.sum(axis=(1, 2))))
        variances, axes = np.linalg.eigh(covariance[rows])
        variances[variances <= 0] = np.nan
        result[rows] = (np.einsum("ni,nij->nj", error[rows], axes) ** 2 / variances).sum(axis=1)
    return result


def jitter(frames: Array, motion: Motion) -> Array:
    """Each pose's distance and angle (frames, 2) from the line between its two neighbours.

    It is scaled so that white noise gives its own size. Smooth motion adds little.
    """
    result = np.full((len(frames), 2), np.nan)
    if len(frames) > 2:
        pose, span = motion.pose, frames[2:] - frames[:-2]
        fraction = (frames[1:-1] - frames[:-2]) / span
        off = lift_pose(pose[1:-1], dq.interpolate(pose[:-2], pose[2:], fraction))
        gain = 1 + fraction**2 + (1 - fraction) ** 2
        gain[span > 2 * GAP_PERIODS * np.median(np.diff(frames))] = np.nan
        result[1:-1] = np.sqrt(squared_norm(off.reshape(-1, 2, 3)) / gain[:, None])
    return result


def _without_truth(frames: Array, track: Track) -> Json:
    series, shaking = track.series, track.jitter(frames)
    status = None
    if series.status is not None:
        status = {name: int((series.status[track.solved] == name).sum()) for name in STATUSES}
    return {
        "estimates": int(track.solved.sum()),
        "availability": float(track.solved.mean()),
        "status": status,
        "position_jitter": _statistics(_finite(shaking[:, 0])),
        "rotation_jitter": _statistics(_finite(shaking[:, 1])),
        "residual": None if series.residual is None else _statistics(_finite(series.residual)),
    }


def _finite(values: Array) -> Array:
    return values[np.isfinite(values)]


def _statistics(lengths: Array) -> Json | None:
    if not len(lengths):
        return None
    median, p95 = np.percentile(lengths, [50, 95]).tolist()
    return {"rmse": float(np.sqrt(np.mean(lengths**2))), "median": median, "p95": p95}


def _consistency(values: Array) -> Json | None:
    """For an honest covariance: a mean of 6, a median of 5.35, and 0.99 inside."""
    if not len(values):
        return None
    return {
        "mean": float(values.mean()),
        "median": float(np.median(values)),
        "inside_99": float(np.mean(values < chi2.ppf(0.99, 6))),
    }
