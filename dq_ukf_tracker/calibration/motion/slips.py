"""Names the slip in a table of poses by which no mount fits the images."""

from __future__ import annotations

import itertools

import numpy as np

from ...algebra import quaternion
from ...arrays import Array
from ...errors import InputError
from .. import rigid
from ..adjustment.mount import Links, first_mount

_FITS = 0.1  # of a typical step; poses that miss by less have no slip
_BETTER = 2.5  # times by which each slip must shrink the misfit
_MOST_LINKS, _LEAST_LINKS = 40, 4
_UNITS = {
    "": 1.0,
    "are in millimetres; give them in metres, or head a table's columns x [mm] and so on": 1e-3,
    "are in centimetres; give them in metres, or head a table's columns x [cm] and so on": 1e-2,
}
_SCALAR_FIRST = "have their quaternions in the order w x y z; name the columns qw, qx, qy and qz"
_INVERTED = (
    "are inverted, or else {}; each must be the hand in the base's frame, and not the base in the"
    " hand's"
)
_OTHER_SET_UP = (
    "the camera is fixed and watches the hand, which needs --fixed-camera",
    "the camera rides on the hand, and --fixed-camera must go",
)
_SHIFTS = {
    "": 0,
    "are off by one: each image's pose is in the row after its own": 1,
    "are off by one: each image's pose is in the row before its own": -1,
}


def check_poses(links: Links, poses: Array, pivots: Array, offset_s: float, stills: bool) -> None:
    """Raises if the carrier's poses fit the shots far better once slips are undone."""
    links = links[np.arange(0, len(links.first), len(links.first) // _MOST_LINKS + 1)]
    trail, moves = links.trail, links.moves(poses)
    range_m = float(np.median(np.linalg.norm(pivots[links.first], axis=1)))

    def misfit(unit: str, scalar_first: str, inverted: str, shift: str) -> float:
        told, stretches = trail.at(
            (links.times - offset_s).ravel() + _SHIFTS[shift] * trail.period_s
        )
        rows = stretches[::2] == stretches[1::2]
        told = rigid.inverse(told) if trail.fixed_camera else told  # as the user wrote them
        turns = told[:, :3, :3]
        if scalar_first:
            xyzw = quaternion.xyzw_from_quaternion(quaternion.quaternion_from_matrix(turns))
            turns = quaternion.matrix_from_quaternion(xyzw)
        told = rigid.transform(turns, _UNITS[unit] * told[:, :3, 3])
        told = rigid.inverse(told) if bool(inverted) != trail.fixed_camera else told
        steps = rigid.inverse(told[::2]) @ told[1::2]
        return _misfit(steps[rows], moves[rows], range_m) if rows.sum() >= _LEAST_LINKS else np.inf

    if misfit("", "", "", "") < _FITS:
        return
    inverted = _INVERTED.format(_OTHER_SET_UP[trail.fixed_camera])
    slips = itertools.product(
        _UNITS, ("", _SCALAR_FIRST), ("", inverted), _SHIFTS if stills else [""]
    )
    scores = {own: misfit(*own) * _BETTER ** np.count_nonzero(own) for own in slips}
    best = min(scores, key=scores.__getitem__)
    if any(best) and misfit(*best) < _BETTER * _FITS:
        raise InputError(f"the robot's poses {'. They also '.join(filter(None, best))}")


def _misfit(steps: Array, moves: Array, range_m: float) -> float:
    """With the mount that suits them best, as a share of the camera's typical move."""
    mount = first_mount(steps, moves)
    misses = rigid.inverse(mount) @ rigid.inverse(steps) @ mount @ moves
    weights = np.repeat([1.0, range_m], 3)
    miss, move = (np.linalg.norm(rigid.to_step(p) * weights, axis=1) for p in (misses, moves))
    return float(np.median(miss) / (np.median(move) + 1e-12))
