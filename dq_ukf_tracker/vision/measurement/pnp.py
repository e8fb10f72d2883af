"""Poses from a single image: the baseline's answer, and the starting points of tracks."""

from __future__ import annotations

import contextlib
import itertools
import math
from typing import Any

import cv2
import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...algebra.geometry import best_alignment, spans_a_plane
from ...arrays import Array, squared_norm
from ...estimation import measurements
from ...sensors.mirror import mirror_through, mirrored

# Points narrower than this share of their length lie on a line, and fix no pose.
_COLLINEAR = 1e-3
# Subsets tried: all the fours of eight points, or enough to draw a clean one when half are wrong.
_SUBSETS = 70
# A point whose residual is this many times the median is not fitted.
_WRONG_OVER_MEDIAN = 4.0
_MANY_POINTS = 24
_EYE = np.eye(3)


def solve_pnp(points: Array, bearings: Array) -> Array | None:
    """The dual pose that best fits three or more points (n, 3) to their bearings: SQPnP and LM."""
    if not spans_a_plane(points, _COLLINEAR):
        return None
    return _View(points, bearings).solve()


def align_points(points: Array, positions: Array) -> Array | None:
    """The dual pose that best maps points (n, 3) onto their measured positions, if they fix one."""
    return best_alignment(points, positions) if spans_a_plane(points, _COLLINEAR) else None


def candidate_poses(points: Array, seen: Array, has_range: bool) -> list[Array]:
    """Every pose that the image could mean, even if nearly half of its points are wrong.

    `seen` holds positions if `has_range`, else bearings.
    """
    if len(points) == 3 and not has_range:
        return _View(points, seen).three_point_poses() if spans_a_plane(points, _COLLINEAR) else []
    solve = align_points if has_range else solve_pnp
    sensor = measurements.positions if has_range else measurements.bearings
    size = 3 if has_range else 4
    middle = max(len(points) // 2, size)  # beyond the points that a subset fits by construction

    def misses(poses: Array) -> Array:
        return np.sqrt(squared_norm(sensor(dq.transform_points(poses, points)) - seen))

    def fitting(miss: Array) -> Array:
        return miss <= _WRONG_OVER_MEDIAN * np.sort(miss)[middle]

    pose, used = solve(points, seen), points
    # Among few points a wrong one drags the fit along and does not stand out.
    if len(points) > size and (
        pose is None or len(points) < _MANY_POINTS or not fitting(misses(pose)).all()
    ):
        subsets = _subsets(len(points), size)
        if has_range:
            trials = [p for s in subsets if (p := align_points(points[s], seen[s])) is not None]
        else:
            trials = list(_View(points, seen).rough_poses(subsets))
        if trials:
            tried = misses(np.array(trials))
            right = fitting(tried[np.sort(tried)[:, middle].argmin()])  # least median of squares
            if (better := solve(points[right], seen[right])) is not None:
                pose, used = better, points[right]
    if pose is None:
        return []
    mirror = None if has_range else mirror_through(used)
    return [pose] if mirror is None else [pose, mirrored(pose, mirror)]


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
        x, y, z = bearings.sum(axis=0).tolist()
        off_axis, azimuth = math.atan2(math.hypot(x, y), z), math.atan2(y, x)
        shortest_arc = off_axis * np.array([-math.sin(azimuth), math.cos(azimuth), 0.0])
        turn = quaternion.quaternion_from_rotation_vector(shortest_arc)
        axes = quaternion.matrix_from_quaternion(turn)
        self._camera_from_view = dq.from_parts(turn, np.zeros(4))
        centre = points.mean(axis=0)
        self._centred_from_target = dq.pose(quaternion.IDENTITY, -centre)
        self._scale = float(np.abs(points - centre).max())
        plane = np.ascontiguousarray(measurements.image_plane(bearings @ axes))
        self._problem: tuple[Any, Any, Any, Any] = (
            (points - centre) / self._scale,
            plane,
            _EYE,
            np.zeros(4),
        )

    def solve(self) -> Array | None:
        # SQPnP refuses points that lie close together in the image, and EPnP does not.
        for method in (cv2.SOLVEPNP_SQPNP, cv2.SOLVEPNP_EPNP):
            with contextlib.suppress(cv2.error):
                found, turn, shift = cv2.solvePnP(*self._problem, flags=method)
                refined = [cv2.solvePnPRefineLM(*self._problem, turn, shift)] if found else []
                if len(poses := self._poses(refined)):
                    return poses[0]
        return None

    def three_point_poses(self) -> list[Array]:
        with contextlib.suppress(cv2.error):
            _, turns, shifts = cv2.solveP3P(*self._problem, flags=cv2.SOLVEPNP_AP3P)
            return list(self._poses(list(zip(turns, shifts, strict=True))))
        return []

    def rough_poses(self, subsets: list[list[int]]) -> Array:
        points, plane, matrix, lens = self._problem
        solutions = []
        for rows in subsets:
            with contextlib.suppress(cv2.error):
                found, *pose = cv2.solvePnP(
                    points[rows], plane[rows], matrix, lens, flags=cv2.SOLVEPNP_SQPNP
                )
                solutions += [pose] if found else []
        return self._poses(solutions)

    def _poses(self, solutions: list) -> Array:
        """Dual poses (n, 8) from those of OpenCV's (turn, shift) pairs that are in front."""
        numbers = np.array(solutions, float).reshape(-1, 6)
        numbers = numbers[np.isfinite(numbers).all(axis=-1) & (numbers[:, 5] > 0)]
        turn = quaternion.quaternion_from_rotation_vector(numbers[:, :3])
        pose = dq.pose(turn, numbers[:, 3:] * self._scale)
        return dq.multiply(dq.multiply(self._camera_from_view, pose), self._centred_from_target)
