"""Poses from a single frame: the baseline's answer, and the starting points of tracks."""

from __future__ import annotations

import contextlib
import itertools
import math

import cv2
import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array, squared_norm
from ..estimation import measurements
from ..estimation.mirror import mirrored, plane_through
from ..estimation.state import dual_pose

# Points narrower than this share of their length lie on a line, and fix no pose.
COLLINEAR = 1e-3
# Enough subsets of four to draw a clean one 99% of the time when four points in ten are wrong.
_SUBSETS = 35
# A point whose residual is this many times the median is not fitted.
_WRONG_OVER_MEDIAN = 4.0
_EYE = np.eye(3)


def spans_a_plane(points: Array) -> bool:
    if len(points) < 3:
        return False
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[1] > COLLINEAR * spread[0])


def solve_pnp(points: Array, bearings: Array) -> Array | None:
    """The dual pose that best fits three or more points (n, 3) to their bearings: SQPnP, then LM."""
    if not spans_a_plane(points):
        return None
    view = _View(points, bearings)
    with contextlib.suppress(cv2.error):
        found, turn, shift = cv2.solvePnP(*view.problem, flags=cv2.SOLVEPNP_SQPNP)
        if found:
            return view.refined(turn, shift)
    return None


def mirror_pose(camera_from_target: Array, points: Array) -> Array:
    """The other planar solution, to first order. Points that are not flat have none but this."""
    plane = plane_through(points)
    if plane is None:
        return camera_from_target
    return dual_pose(mirrored(np.concatenate([camera_from_target, dq.ZERO]), plane))


def align_points(points: Array, positions: Array) -> Array | None:
    """The dual pose that best maps points (n, 3) onto their measured positions."""
    if not spans_a_plane(points):
        return None
    centre, seen_centre = points.mean(axis=0), positions.mean(axis=0)
    u, _, vt = np.linalg.svd((positions - seen_centre).T @ (points - centre))
    rotation = (u * [1, 1, np.linalg.det(u @ vt)]) @ vt
    return dq.pose(quaternion.quaternion_from_matrix(rotation), seen_centre - rotation @ centre)


def candidate_poses(points: Array, seen: Array, has_range: bool) -> list[Array]:
    """Every pose that the frame could mean, though nearly half of its points be wrong.

    `seen` holds positions if `has_range`, else bearings.
    """
    solve = align_points if has_range else solve_pnp
    sensor = measurements.positions if has_range else measurements.bearings

    def misses(pose: Array) -> Array:
        return np.sqrt(squared_norm(sensor(dq.transform_points(pose, points)) - seen))

    size = 3 if has_range else 4
    if len(points) > size:
        # Least median of squares, counting the points that a subset fits by construction.
        subsets = _subsets(len(points), size)
        poses = [p for rows in subsets if (p := solve(points[rows], seen[rows])) is not None]
        if poses:
            rank = (len(points) + size + 1) // 2 - 1
            best = min((misses(pose) for pose in poses), key=lambda miss: np.sort(miss)[rank])
            right = best <= _WRONG_OVER_MEDIAN * np.sort(best)[rank]
            if spans_a_plane(points[right]):
                points, seen = points[right], seen[right]
    if len(points) == 3 and not has_range:
        return _View(points, seen).three_point_poses() if spans_a_plane(points) else []
    pose = solve(points, seen)
    if pose is None:
        return []
    if has_range or plane_through(points) is None:
        return [pose]
    return [pose, mirror_pose(pose, points)]


def _subsets(count: int, size: int) -> list[list[int]]:
    if math.comb(count, size) <= _SUBSETS:
        return [list(rows) for rows in itertools.combinations(range(count), size)]
    rng = np.random.default_rng(0)  # seeded, so that the same data gives the same track
    return [rng.choice(count, size, replace=False).tolist() for _ in range(_SUBSETS)]


class _View:
    """The problem as seen by a pinhole that looks straight at the points, scaled to unit size.

    That serves bearings in any direction, and keeps OpenCV's absolute thresholds meaningful.
    """

    def __init__(self, points: Array, bearings: Array) -> None:
        ahead = measurements.bearings(bearings.sum(axis=0) + 1e-12)
        side = measurements.bearings(quaternion.vector_cross(_EYE[np.abs(ahead).argmin()], ahead))
        axes = np.column_stack([side, quaternion.vector_cross(ahead, side), ahead])
        self._camera_from_view = dq.pose(quaternion.quaternion_from_matrix(axes), np.zeros(3))
        centre = points.mean(axis=0)
        self._centred_from_target = dq.pose(quaternion.IDENTITY, -centre)
        self._scale = float(np.abs(points - centre).max())
        plane = np.ascontiguousarray(measurements.image_plane(bearings @ axes))
        self.problem = ((points - centre) / self._scale, plane, _EYE, np.zeros(4))

    def refined(self, turn: Array, shift: Array) -> Array | None:
        return self._pose(*cv2.solvePnPRefineLM(*self.problem, turn, shift))

    def three_point_poses(self) -> list[Array]:
        with contextlib.suppress(cv2.error):
            _, turns, shifts = cv2.solveP3P(*self.problem, flags=cv2.SOLVEPNP_AP3P)
            poses = [self._pose(turn, shift) for turn, shift in zip(turns, shifts, strict=True)]
            return [pose for pose in poses if pose is not None]
        return []

    def _pose(self, turn: Array, shift: Array) -> Array | None:
        turn, shift = turn.ravel(), shift.ravel()
        if not (np.isfinite(turn).all() and np.isfinite(shift).all() and shift[2] > 0):
            return None
        pose = dq.pose(quaternion.quaternion_from_rotation_vector(turn), shift * self._scale)
        return dq.multiply(dq.multiply(self._camera_from_view, pose), self._centred_from_target)
