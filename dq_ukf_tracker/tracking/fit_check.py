"""Notices a size, a layout or a calibration that does not fit what the camera sees."""

from __future__ import annotations

import math

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..egomotion.camera_motion import CameraState
from ..filtering.observation import Observation
from ..filtering.outcome import Outcome
from .estimate import Estimate, Status

_MEMORY_FRAMES = 15
# A mean residual above this is no noise: for markers measured here, and for another detector's.
_MARKER_MISFIT_PX, _POINT_MISFIT_PX = 0.7, 5.0
_REJECTED_SHARE = 0.25  # of a body's decoded markers
# A static target seems to follow, or shun, a camera that misjudges its size. That is judged once
# the camera has moved this share of the range, and reported beyond this relative error.
_BASELINE, _SCALE_MISFIT = 0.25, 0.12
# A misfit is gross beyond so many pixels and this share of the points' radius in the image.
_GROSS_PX, _GROSS_SHARE = 1.5, 0.04


def is_gross_misfit(seen: Observation, outcome: Outcome, bias_px2: float) -> bool:
    """Whether no pose fits what was seen, so that the one which fits best promises nothing."""
    has_markers = seen.points.shape[1] > 1
    # A decoded marker is seldom a blunder, as another detector's point may well be.
    if len(outcome.rejected) * (2 if has_markers else 1) > outcome.accepted:
        return True
    if not seen.pixel:
        return False
    # A marker's edges average its noise away, but of a point's residual only the bias is misfit.
    misfit_px = outcome.residual / seen.pixel if has_markers else math.sqrt(bias_px2)
    if misfit_px < _GROSS_PX:
        return False
    return misfit_px > _GROSS_SHARE * seen.radius_px


class FitCheck:
    def __init__(self) -> None:
        self._frames = 0
        self._residual_px = 0.0
        self._rejected = 0.0
        self._markers = False
        self._anchor: tuple[object, Array, Array] | None = None  # stretch, camera, target
        self._scale_fault = ""

    def note(self, seen: Observation, outcome: Outcome) -> None:
        self._markers = seen.points.shape[1] > 1
        self._frames = min(self._frames + 1, _MEMORY_FRAMES)
        kept = outcome.accepted / len(seen.points)
        self._rejected += (1 - kept - self._rejected) / _MEMORY_FRAMES
        if seen.pixel and outcome.fixes_pose:
            self._residual_px += (outcome.residual / seen.pixel - self._residual_px) / self._frames

    def complaint(self, estimate: Estimate, camera: CameraState | None) -> str:
        """What the user should check, if anything."""
        name = estimate.target.name
        if camera and estimate.target.motion == "static" and estimate.status is Status.TRACKING:
            self._judge_scale(estimate, camera)
        limit = _MARKER_MISFIT_PX if self._markers else _POINT_MISFIT_PX
        misfit = self._residual_px > limit or (self._markers and self._rejected > _REJECTED_SHARE)
        if misfit and self._frames == _MEMORY_FRAMES:
            return (
                f'target "{name}" does not fit its points; check the calibration and'
                " image_geometry, the targets file's sizes and places, and that prints are flat"
            )
        return self._scale_fault and (
            f'static target "{name}" seems {self._scale_fault} than odometry implies; check its'
            " size, the calibration and the camera's mount"
        )

    def _judge_scale(self, estimate: Estimate, camera: CameraState) -> None:
        here = dq.translation(camera.path_from_camera)
        target = dq.transform_points(camera.path_from_camera, estimate.position[None])[0]
        if self._anchor is not None and self._anchor[0] == camera.stretch:
            travel = here - self._anchor[1]
            if travel @ travel < _BASELINE**2 * (estimate.position @ estimate.position):
                return
            follows = (target - self._anchor[2]) @ travel / (travel @ travel)
            verdict = "nearer" if follows > 0 else "further"
            self._scale_fault = verdict if abs(follows) > _SCALE_MISFIT else ""
        self._anchor = (camera.stretch, here, target)
