"""Notices a size, a layout or a calibration that does not fit what the camera sees."""

from __future__ import annotations

import math

from ...kernels.filter.bias import Bias
from ...sensors.observation import Observation
from ...targets.outcome import Outcome

_MEMORY_FRAMES = 15
# A mean residual above this is no noise: for markers measured here, and for another detector's.
_MARKER_MISFIT_PX, _POINT_MISFIT_PX = 0.7, 5.0
_REJECTED_SHARE = 0.25  # of a body's decoded markers
# A misfit is gross beyond so many pixels and this share of the points' radius in the image.
_GROSS_PX, _GROSS_SHARE = 1.5, 0.04


def is_gross_misfit(seen: Observation, outcome: Outcome, bias: Bias) -> bool:
    """Whether no pose fits what was seen, so that the one which fits best promises nothing."""
    has_markers = seen.points.shape[1] > 1
    # A decoded marker is seldom a blunder, as another detector's point may well be.
    if len(outcome.rejected) * (2 if has_markers else 1) > outcome.accepted:
        return True
    if not seen.pixel:
        return False
    # A marker's edges average its noise away, but of a point's residual only the bias is misfit.
    misfit_px = outcome.residual / seen.pixel if has_markers else math.sqrt(bias.variance)
    return misfit_px >= _GROSS_PX and misfit_px > _GROSS_SHARE * bias.radius_px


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
