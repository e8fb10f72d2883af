"""What one frame can tell of a target's pose, from each range and angle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import norm

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...arrays import Array
from ...estimation.observability import pose_covariance, pose_sensitivity
from ...estimation.state import ROTATION, lift_pose, retract_pose
from ...sensors.cameras.camera import Camera
from ...sensors.mirror import mirror_through, mirrored
from ...simulation.view import in_view
from ...vision.markers.families import pattern
from ...vision.markers.targets import Target

TILTS_DEG = (0, 15, 30, 45, 60, 75)
_AZIMUTHS = 8
# A code is read from about two pixels a cell, counted across the marker's narrowest way.
DECODABLE_CELL_PX = 2.0
SMALLEST_SPREAD_PX = 10.0  # of a target made of points; below it no detector tells them apart
# A flip is an error of tens of standard deviations, so even this few show in an RMS.
NEGLIGIBLE_RISK = 1e-4
# The bound is linear. Monte Carlo bears it out while a pose three deviations off projects within
# 1.5 deviations of the noise from where the line puts it.
_STRIDE_SIGMAS, _MOST_BEND_SIGMAS = 3.0, 1.5
_CLEARLY_WEAKER = 1.5  # times the error about the next axis; a square stays below it
_FACING = np.array([0.0, 1.0, 0.0, 0.0])  # turns z towards the camera and keeps y up in the image
# Parts of the pose's error. For a target on the optical axis, z is the line of sight.
SIDEWAYS, DEPTH, TILT, ROLL = slice(0, 2), slice(2, 3), slice(3, 5), slice(5, 6)


@dataclass(frozen=True, eq=False)
class Prospect:
    """One view of the target, which lies on the optical axis."""

    camera_from_target: Array
    points: Array  # (n, 3): those that can be measured
    covariance: Array | None = None  # (6, 6); None if they do not fix the pose
    mirror_risk: float = 0.0  # the chance that the mirror pose fits a frame better
    linear: bool = True  # False: the noise reaches past where `covariance` holds

    def error(self, axes: slice) -> float:
        """The RMS length of the error along those of its six axes."""
        return np.inf if self.covariance is None else self.covariance.diagonal()[axes].sum() ** 0.5

    @property
    def unambiguous(self) -> bool:
        """Three points fit up to four poses, and a flat target two."""
        fixed = self.covariance is not None and len(self.points) > 3
        return fixed and self.linear and self.mirror_risk < NEGLIGIBLE_RISK

    @property
    def weakest_axis(self) -> Array | None:
        """The axis (3,), in the target's frame, about which a turn is clearly hardest to see."""
        if self.covariance is None:
            return None
        variances, axes = np.linalg.eigh(self.covariance[ROTATION, ROTATION])
        if variances[2] < _CLEARLY_WEAKER**2 * variances[1]:
            return None
        axis = axes[:, 2] @ dq.rotation_matrix(self.camera_from_target)
        return axis * np.sign(axis[np.abs(axis).round(6).argmax()])


def all_points(target: Target) -> Array:
    return np.vstack([*(marker.corners for marker in target.markers), *target.points.values()])


def survey(
    target: Target, camera: Camera, noise_px: float, ranges: Sequence[float]
) -> list[list[Prospect]]:
    """For each range and each of `TILTS_DEG`, the worst of the ways to lean that far."""

    def badness(view: Prospect) -> tuple[bool, bool, float, float]:
        risk = round(view.mirror_risk, 2)
        # Rounding lets the first of several equal views win, whatever the last digits say.
        turn = float(f"{view.error(ROTATION):.3g}")
        return view.covariance is None, not view.unambiguous, risk, turn

    def worst(range_m: float, tilt: float) -> Prospect:
        azimuths = 2 * np.pi * np.arange(_AZIMUTHS if tilt else 1) / _AZIMUTHS
        poses = (view_pose(target, range_m, tilt, azimuth) for azimuth in azimuths)
        return max((prospect(target, camera, pose, noise_px) for pose in poses), key=badness)

    return [[worst(range_m, tilt) for tilt in np.radians(TILTS_DEG)] for range_m in ranges]


def useful_ranges(target: Target, camera: Camera) -> list[float]:
    """Round ranges from where the target fits the image to where it is too small to read."""
    points = all_points(target)
    width = 2 * np.linalg.norm(points - points.mean(axis=0), axis=-1).max()
    nearest = width * camera.focal_px / min(camera.width, camera.height)
    reach = [m.size / len(pattern(m.family, m.id, m.border_bits)) for m in target.markers]
    farthest = camera.focal_px * max(
        max(reach, default=0) / DECODABLE_CELL_PX, bool(target.points) * width / SMALLEST_SPREAD_PX
    )
    # A large board is read from close by too, a part at a time.
    nearest = min(nearest, farthest / 8)
    decades = range(int(np.floor(np.log10(nearest))), int(np.ceil(np.log10(farthest))))
    steps = [float(f"{digit}e{decade}") for decade in decades for digit in (1, 2, 3, 5)]
    return [step for step in steps if nearest <= step <= farthest]


def view_pose(target: Target, range_m: float, tilt: float, azimuth: float) -> Array:
    """The target with its middle on the axis, and its front leaning away from the camera.

    The front is that of its first marker, or else a side of the plane through its points.
    """
    points = all_points(target)
    if target.markers:
        target_from_front = dq.real(target.markers[0].target_from_marker)
    else:
        x, y, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2]
        target_from_front = quaternion.quaternion_from_matrix(np.c_[x, y, np.cross(x, y)])
    lean = tilt * np.array([np.sin(azimuth), np.cos(azimuth), 0])
    orientation = quaternion.multiply(
        quaternion.multiply(quaternion.quaternion_from_rotation_vector(lean), _FACING),
        quaternion.conjugate(target_from_front),
    )
    middle = quaternion.rotate(orientation, points.mean(axis=0))
    return dq.pose(orientation, np.array([0, 0, range_m]) - middle)


def prospect(
    target: Target, camera: Camera, camera_from_target: Array, noise_px: float
) -> Prospect:
    points = _measurable(target, camera, camera_from_target)
    covariance = pose_covariance(camera_from_target, points, camera.project, noise_px)
    if covariance is None:
        return Prospect(camera_from_target, points)
    pixels = camera.project(dq.transform_points(camera_from_target, points))

    def misfit(error: Array, pose: Array) -> Array:
        moved = dq.transform_points(retract_pose(pose, error), points)
        return (camera.project(moved) - pixels).ravel() / noise_px

    # Along each principal turn, with the other five axes following as they do in the covariance.
    variances, turns = np.linalg.eigh(covariance[ROTATION, ROTATION])
    strides = (_STRIDE_SIGMAS * covariance[:, ROTATION] @ turns / np.sqrt(variances)).T
    slope = pose_sensitivity(camera_from_target, points, camera.project).reshape(-1, 6) / noise_px
    bends = [misfit(stride, camera_from_target) - slope @ stride for stride in strides]
    linear = bool(np.linalg.norm(bends, axis=-1).max() < _MOST_BEND_SIGMAS)

    # From far enough away even a layout with some depth has a mirror pose, so all are tried.
    mirror = mirror_through(points, flatness=1.0)
    start = camera_from_target if mirror is None else mirrored(camera_from_target, mirror)
    fit = least_squares(misfit, np.zeros(6), args=(start,), method="lm", xtol=1e-4, ftol=1e-4)
    apart = lift_pose(camera_from_target, retract_pose(start, fit.x))[ROTATION]
    # Unless it slid back into the true pose, noise prefers it once it is past half way.
    distinct = apart @ apart > variances[-1]
    risk = float(norm.cdf(-np.linalg.norm(fit.fun) / 2)) if distinct else 0.0
    return Prospect(camera_from_target, points, covariance, risk, linear)


def _measurable(target: Target, camera: Camera, camera_from_target: Array) -> Array:
    """The points in view, and the corners of the markers that face the camera and can be read."""
    loose = np.reshape(list(target.points.values()), (-1, 3))
    loose = loose[in_view(camera, dq.transform_points(camera_from_target, loose))]
    corners = np.reshape([marker.corners for marker in target.markers], (-1, 4, 3))
    seen = dq.transform_points(camera_from_target, corners)
    pixels = camera.project(seen)
    sides = np.roll(pixels, -1, axis=1) - pixels
    area = 0.5 * np.linalg.det(np.stack([pixels, sides], axis=-1)).sum(axis=-1)  # < 0 from behind
    narrowest = area / np.maximum(np.linalg.norm(sides, axis=-1).max(axis=-1), 1e-9)
    cells = np.array([len(pattern(m.family, m.id, m.border_bits)) for m in target.markers])
    readable = in_view(camera, seen).all(axis=-1) & (narrowest >= DECODABLE_CELL_PX * cells)
    return np.vstack([corners[readable].reshape(-1, 3), loose])
