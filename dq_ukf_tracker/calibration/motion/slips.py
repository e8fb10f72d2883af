"""Names the slip in a table of poses by which no mount fits the images."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...algebra.geometry import compose, pose_from_step, step_from_pose
from ...arrays import Array
from ...errors import InputError
from ..adjustment.mount import Links, first_mount

# Shares of a typical move. Poses that miss by less than the first have no slip, and those that miss
# by more than the last do not fit; the second is for poses with a slip undone.
_SOUND, _MENDED, _UNSOUND = 0.01, 0.08, 0.25
_UNSOUND_TURN = 0.5  # likewise, of the target's rotation
_BETTER = 1.6  # times by which each slip must shrink the misfit
_MOST_LINKS, _LEAST_LINKS, _STEPS = 30, 4, 4
# A small marker's range and rotation are known so much less well than its bearing.
_RANGE_WEIGHT, _ROTATION_WEIGHT = 0.2, 0.03
_NUDGES = pose_from_step(1e-6 * np.eye(7, 6, -1))[:, None]
_UNITS = {
    "": 1.0,
    "are in millimetres; give them in metres, or head the columns x [mm] and so on": 1e-3,
    "are in centimetres; give them in metres, or head the columns x [cm] and so on": 1e-2,
}
_SCALAR_FIRST = "have their quaternions in the order w x y z; name the columns qw, qx, qy and qz"
_INVERTED = "are inverted: each must be the hand in the base's frame. Or else {}"
_OTHER_SET_UP = (
    "the camera is fixed and watches the hand, which needs --fixed-camera",
    "the camera rides on the hand, and --fixed-camera must go",
)
_SHIFTS = {
    "": 0,
    "are off by one: each image's pose is in the row after its own": 1,
    "are off by one: each image's pose is in the row before its own": -1,
}


class _Misfit(NamedTuple):
    shift: float
    turn: float


def fits(links: Links, poses: Array, pivots: Array, offset_s: float, stills: bool) -> bool:
    """Whether some mount fits.

    Raises if the carrier's poses fit the shots far better once slips are undone.
    """
    links = links[np.arange(0, len(links.first), len(links.first) // _MOST_LINKS + 1)]
    trail, own = links.trail, np.arange(len(links.first))
    # Neighbouring stills may differ by little more than their noise, so distant ones pair up too.
    starts = np.tile(own, 1 + stills)
    ends = np.r_[own, np.roll(own, len(own) // 3)] if stills else own
    moves = compose(poses[links.first[starts]], dq.conjugate(poses[links.first[ends] + 1]))
    times = np.c_[links.times[starts, 0], links.times[ends, 1]]
    centres = pivots[links.first[starts]]
    period_s = trail.period_s if stills else 0.0

    def misfit(unit: str, scalar_first: str, shift: str, inverted: str) -> _Misfit:
        told, stretches = trail.at(times.ravel() - offset_s + _SHIFTS[shift] * period_s)
        if (rows := stretches[::2] == stretches[1::2]).sum() < _LEAST_LINKS:
            return _Misfit(np.inf, np.inf)
        told = dq.conjugate(told) if trail.fixed_camera else told  # as the user wrote them
        turns = quaternion.xyzw_from_quaternion(dq.real(told)) if scalar_first else dq.real(told)
        told = dq.pose(turns, _UNITS[unit] * dq.translation(told))
        told = dq.conjugate(told) if bool(inverted) != trail.fixed_camera else told
        steps = compose(dq.conjugate(told[::2]), told[1::2])
        return _misfit(steps[rows], moves[rows], centres[rows])

    if (as_given := misfit("", "", "", "")).shift < _SOUND:
        return True
    inverted = _INVERTED.format(_OTHER_SET_UP[trail.fixed_camera])
    slips = itertools.product(
        _UNITS, ("", _SCALAR_FIRST), _SHIFTS if stills else [""], ("", inverted)
    )
    scores = {slip: misfit(*slip).shift * _BETTER ** sum(map(bool, slip)) for slip in slips}
    best = min(scores, key=scores.__getitem__)
    if any(best) and (mended := misfit(*best)).shift < _MENDED and mended.turn < _UNSOUND_TURN:
        raise InputError(f"the robot's poses {'. They also '.join(filter(None, best))}")
    return as_given.shift < _UNSOUND and as_given.turn < _UNSOUND_TURN


def _misfit(steps: Array, moves: Array, centres: Array) -> _Misfit:
    """With the mount that best places the target's `centres`."""
    ranges = np.linalg.norm(centres, axis=1, keepdims=True)
    rays, back = centres / ranges, dq.conjugate(moves)

    def misses(mounts: Array) -> Array:
        loops = compose(dq.conjugate(mounts), steps, mounts, back)
        shifts = dq.transform_points(loops, centres[:, None])[..., 0, :] - centres
        shifts -= (1 - _RANGE_WEIGHT) * rays * (rays * shifts).sum(axis=-1, keepdims=True)
        turns = quaternion.rotation_vector_from_quaternion(dq.real(loops))
        return np.concatenate([shifts, _ROTATION_WEIGHT * ranges * turns], -1)

    mount = first_mount(steps, moves)
    for _ in range(_STEPS):
        errors, *nudged = misses(compose(mount, _NUDGES))
        lengths = np.linalg.norm(errors, axis=1, keepdims=True)
        weights = 1 / np.hypot(lengths, 2 * np.median(lengths) + 1e-12)
        H_mount = ((np.array(nudged) - errors) * weights).reshape(6, -1).T / 1e-6
        step = np.linalg.lstsq(H_mount, -(errors * weights).ravel(), rcond=1e-4)[0]
        mount = dq.normalize(compose(mount, pose_from_step(step)))
    shift, turn = np.linalg.norm(step_from_pose(moves).reshape(-1, 2, 3), axis=-1).T
    errors, move = misses(mount), float(np.median(shift + turn * ranges[:, 0])) + 1e-12
    whole, turned = (np.median(np.linalg.norm(own, axis=1)) for own in (errors, errors[:, 3:]))
    return _Misfit(float(whole) / move, float(turned) / _ROTATION_WEIGHT / move)
