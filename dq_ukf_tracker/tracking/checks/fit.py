"""Notices a size, a layout or a calibration that does not fit what the camera sees."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...robot.landmarks import LandmarkId
from ...sensors.observation import Observation, Outcome
from .robot import moved_notice

if TYPE_CHECKING:
    from ..tracks import Tracks

_MEMORY_FRAMES = 15
# A mean residual above this is no noise: for markers measured here, and for another detector's.
_MARKER_MISFIT_PX, _POINT_MISFIT_PX = 0.7, 5.0
_REJECTED_SHARE = 0.25  # of a body's decoded markers


def track_notices(tracks: Tracks) -> dict[str, str]:
    notices = {}
    for target, track in tracks.live.items():
        if misfit := track.fit.complaint(target.name):
            notices[f"fit/{target.name}"] = misfit
        for layout in track.layouts.values():
            if layout.misfits:
                notices.setdefault(
                    f"fit/{target.name}",
                    f'target "{target.name}" does not fit: its markers disagree by more than its'
                    " layout_error, and no single one is to blame; check their places and sizes, or"
                    " run dq-ukf calibrate RECORDING --fit layout --out DIR",
                )
            for marker in (target.markers[index] for index in layout.moved):
                notices.update([moved_notice(LandmarkId(target.name, marker.family, marker.id))])
    if names := ", ".join(f'"{target.name}"' for target in tracks.diverged):
        notices["numerics"] = f"the track of {names} diverged, and was started afresh"
    return notices


class FitCheck:
    def __init__(self) -> None:
        self._frames = 0
        self._residual_px = 0.0
        self._rejected = 0.0
        self._markers = False

    def note(self, seen: Observation, outcome: Outcome) -> None:
        self._markers = seen.points.shape[1] > 1
        self._frames = min(self._frames + 1, _MEMORY_FRAMES)
        kept = outcome.accepted / len(seen.points)
        self._rejected += (1 - kept - self._rejected) / _MEMORY_FRAMES
        if seen.pixel and outcome.fixes_pose:
            self._residual_px += (outcome.residual / seen.pixel - self._residual_px) / self._frames

    def complaint(self, name: str) -> str:
        """What the user should check, if anything."""
        limit = _MARKER_MISFIT_PX if self._markers else _POINT_MISFIT_PX
        misfit = self._residual_px > limit or (self._markers and self._rejected > _REJECTED_SHARE)
        if not misfit or self._frames < _MEMORY_FRAMES:
            return ""
        return (
            f'target "{name}" does not fit its points; check image_geometry and that prints are'
            " flat, or record it and run dq-ukf calibrate RECORDING --fit lens,layout --out DIR"
        )
