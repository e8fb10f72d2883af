"""Estimates truth's clock offset and its two fixed transforms from the tracks themselves.

It is the hand-eye problem, estimate(t) = camera_from_rig truth(t + offset) body_from_target. The
speed of the motion gives candidates for the offset, its direction a first rotation, and robust
least squares does the rest.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import correlate, find_peaks

from ...algebra import dual_quaternion as dq
from ...algebra.geometry import nearest_rotation, pose_from_axes, pose_from_step
from ...arrays import Array, squared_norm
from ...errors import InputError
from ...estimation.state import POSE, POSITION, ROTATION
from ...simulation.trajectories import Motion
from ..series import Series, change
from ..truth import Truth

_MOST_SAMPLES = 400  # of a track; far more than thirteen unknowns need
_LEAST_SAMPLES = 20
_STRIDE_S = 0.3  # motion is measured over this long: it stands out of noise, but does not wrap
_GRID_S = 0.02  # of the search for the offset
_MOST_GRID_STEPS = 1_000_000
_CANDIDATES = 4
_LEAST_SCALE = 1e-6  # m or rad: the rounding of a text file
# Estimates that are less sure than this are called out: s, m and rad.
_SURE_OFFSET, _SURE_POSE = 0.01, np.repeat([0.02, 0.05], 3)
_MAD_TO_SIGMA = 1.4826

log = logging.getLogger(__name__)


class Unknowns(NamedTuple):
    clock_offset: bool = False
    camera_mount: bool = False
    target_mount: bool = False


@dataclass(frozen=True, eq=False)
class _Fit:
    truths: dict[str, Truth]
    spread: float  # the typical error that is left, on a log scale
    doubt: Array  # standard deviations of the unknowns


def align(
    truths: Mapping[str, Truth], tracks: Sequence[tuple[str, Series]], unknowns: Unknowns
) -> dict[str, Truth]:
    """`truths` with the unknowns fitted to `tracks`, which pair a target's name with its estimates.

    The offset and the camera's mount are common to all targets.
    """
    if not any(unknowns):
        return dict(truths)
    tracks = [(name, _measured(track)) for name, track in tracks]
    tracks = [(name, track) for name, track in tracks if len(track.t) >= _LEAST_SAMPLES]
    starts = [dict(truths)]
    if unknowns.clock_offset and tracks:
        name, longest = max(tracks, key=lambda item: len(item[1].t))
        starts += [
            {key: replace(truth, clock_offset=offset) for key, truth in truths.items()}
            for offset in _likely_offsets(truths[name], longest)
        ]
    fits = [fit for start in starts if (fit := _fitted(start, tracks, unknowns))]
    if not fits:
        raise InputError(
            f"too little to align with: tracks and truth must share {_LEAST_SAMPLES} frames or more"
        )
    # Motion that repeats fits several offsets about equally; the smallest of those is believed.
    best = min(fit.spread for fit in fits)
    fit = min(
        (fit for fit in fits if fit.spread < best + np.log(1.1)),
        key=lambda fit: abs(next(iter(fit.truths.values())).clock_offset),
    )
    if unknowns.clock_offset and fit.doubt[0] > _SURE_OFFSET:
        log.warning("the motion is too even to fix the clock offset; record some changes of speed")
    if (fit.doubt[int(unknowns.clock_offset) :].reshape(-1, 6) > _SURE_POSE).any():
        log.warning(
            "the motion does not fix the mounts, so do not reuse them; record turns about two axes"
        )
    return fit.truths


def _measured(track: Series) -> Series:
    return track if track.status is None else track.rows(track.status != "coasting")


def _likely_offsets(truth: Truth, track: Series) -> list[float]:
    """Where the speeds of turning and moving, which the mounts hardly change, match best."""
    truth = replace(truth, clock_offset=0.0)
    step = max(_GRID_S, max(np.ptp(truth.body.t), np.ptp(track.t)) / _MOST_GRID_STEPS)

    def speeds(source: Truth, t: Array) -> tuple[Array, Array]:
        grid = t[0] + step * np.arange(int(np.ptp(t) / step) + 1)
        moved = change(source.at(grid), source.at(grid + _STRIDE_S))
        lengths = np.sqrt([squared_norm(moved[:, POSITION]), squared_norm(moved[:, ROTATION])])
        return np.nan_to_num(lengths), np.isfinite(lengths[0]).astype(float)

    (theirs, known), (ours, seen) = speeds(truth, truth.body.t), speeds(Truth(track), track.t)
    overlap = correlate(known, seen).round()
    enough = overlap >= max(0.5 * overlap.max(), 2)
    count = np.maximum(overlap, 1)
    match = np.zeros(len(overlap))
    for a, b in zip(theirs, ours, strict=True):  # Pearson's r over each overlap
        sum_a, sum_b = correlate(a, seen), correlate(known, b)
        spread_a = correlate(a * a, seen) - sum_a**2 / count
        spread_b = correlate(known, b * b) - sum_b**2 / count
        floor = count * _LEAST_SCALE**2
        scale = np.sqrt(np.maximum(spread_a, floor) * np.maximum(spread_b, floor))
        match += (correlate(a, b) - sum_a * sum_b / count) / scale
    padded = np.pad(np.where(enough, match, -np.inf), 1, constant_values=-np.inf)
    peaks = find_peaks(padded, distance=max(_STRIDE_S / step, 1))[0] - 1
    best = peaks[np.argsort(-match[peaks])[:_CANDIDATES]]
    return (truth.body.t[0] - track.t[0] + step * (best - len(seen) + 1)).tolist()


def _fitted(
    start: dict[str, Truth], tracks: Sequence[tuple[str, Series]], unknowns: Unknowns
) -> _Fit | None:
    shared = [(name, track.rows(start[name].covers(track.t))) for name, track in tracks]
    shared = [(name, track) for name, track in shared if len(track.t) >= _LEAST_SAMPLES]
    if not shared:
        return None
    start = _turned(start, shared, unknowns)
    samples = [
        (name, track.rows(np.arange(0, len(track.t), -(-len(track.t) // _MOST_SAMPLES))))
        for name, track in shared
    ]
    names = list(dict.fromkeys(name for name, _ in shared)) if unknowns.target_mount else []

    def moved(x: Array) -> dict[str, Truth]:
        delay = float(x[0]) if unknowns.clock_offset else 0.0
        steps = list(pose_from_step(x[int(unknowns.clock_offset) :].reshape(-1, 6)))
        of_camera = steps.pop(0) if unknowns.camera_mount else dq.IDENTITY
        of_target = dict(zip(names, steps, strict=True))
        return {
            name: replace(
                truth,
                clock_offset=truth.clock_offset + delay,
                rig_from_camera=dq.multiply(truth.rig_from_camera, of_camera),
                body_from_target=dq.multiply(
                    truth.body_from_target, of_target.get(name, dq.IDENTITY)
                ),
            )
            for name, truth in start.items()
        }

    def errors(x: Array) -> Array:
        truths = moved(x)
        parts = [change(s.motion, truths[name].interpolated(s.t))[:, POSE] for name, s in samples]
        return np.concatenate(parts)

    def scale(x: Array) -> Array:
        return np.maximum(_MAD_TO_SIGMA * np.median(np.abs(errors(x)), axis=0), _LEAST_SCALE)

    x = np.zeros(unknowns.clock_offset + 6 * (unknowns.camera_mount + len(names)))
    # Each round measures the errors against what the last one left, and so sheds more of the flips.
    for loss in ("soft_l1", "soft_l1", "cauchy"):
        result = least_squares(
            # Differences of a microsecond would vanish in a Unix time, so the steps are set here.
            lambda y, weight: (errors(y - 1) * weight).ravel(),
            x + 1,
            args=(1 / scale(x),),
            loss=loss,
            f_scale=2.0,
            diff_step=1e-4,
            ftol=1e-4,
            max_nfev=15,
        )
        x = result.x - 1
    information = result.jac.T @ result.jac + 1e-6 * np.eye(len(x))
    doubt = np.sqrt(np.abs(np.linalg.inv(information).diagonal()))
    return _Fit(moved(x), float(np.log(scale(x)).mean()), doubt)


def _turned(
    truths: dict[str, Truth], tracks: Sequence[tuple[str, Series]], unknowns: Unknowns
) -> dict[str, Truth]:
    """With first guesses of the unknown mounts, near enough for least squares."""
    if unknowns.camera_mount:
        # Turns, and less exactly moves, differ between the two only by the camera's rotation.
        likeness = np.zeros((3, 3))
        for name, track in tracks:
            later = np.minimum(np.searchsorted(track.t, track.t + _STRIDE_S), len(track.t) - 1)
            ours, theirs = (
                change(motion, Motion(*(part[later] for part in motion)))
                for motion in (track.motion, truths[name].interpolated(track.t))
            )
            for part in POSITION, ROTATION:
                likeness += theirs[:, part].T @ ours[:, part]
        step = pose_from_axes(nearest_rotation(likeness), np.zeros(3))
        truths = {
            name: replace(truth, rig_from_camera=dq.multiply(truth.rig_from_camera, step))
            for name, truth in truths.items()
        }
    if unknowns.target_mount:
        for name, track in dict(tracks).items():
            truth = truths[name]
            gaps = dq.multiply(dq.conjugate(truth.interpolated(track.t).pose), track.motion.pose)
            mean_axes = nearest_rotation(dq.rotation_matrix(gaps).sum(axis=0))
            mount = dq.multiply(truth.body_from_target, pose_from_axes(mean_axes, np.zeros(3)))
            truths = truths | {name: replace(truth, body_from_target=mount)}
    return truths
