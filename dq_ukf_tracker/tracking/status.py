"""The one rule for an estimate's status, whether it is a target's or the robot's."""

from __future__ import annotations

from ..sensors.observation import Observation, Outcome
from .estimate import Status

# A misfit is gross beyond so many pixels and this share of the points' radius in the image.
_GROSS_PX, _GROSS_SHARE = 1.5, 0.04


def status_of(seen: Observation | None, outcome: Outcome | None, bias_px: float) -> Status:
    """By one image. `bias_px` is the error that persists in its readings."""
    if seen is None or outcome is None or not outcome.accepted:
        return Status.COASTING
    if not outcome.fixes_pose or _is_gross_misfit(seen, outcome, bias_px):
        return Status.PARTIAL
    return Status.TRACKING


class Statuses:
    """What each camera's latest image says of one target."""

    def __init__(self) -> None:
        self._by_camera: dict[int, tuple[float, Status]] = {}

    def note(self, camera: int, status: Status, t: float, patience_s: float) -> Status:
        """Gives the best status of the cameras that have not stalled."""
        self._by_camera[camera] = t + patience_s, status
        if len(self._by_camera) == 1:
            return status
        current = (status for until, status in self._by_camera.values() if t <= until)
        return min(current, key=list(Status).index)


def _is_gross_misfit(seen: Observation, outcome: Outcome, bias_px: float) -> bool:
    """Whether no pose fits what was seen, so that the one which fits best promises nothing."""
    has_markers = seen.points.shape[1] > 1
    # A decoded marker is seldom a blunder, as another detector's point may well be.
    if len(outcome.rejected) * (2 if has_markers else 1) > outcome.accepted:
        return True
    if not seen.pixel:
        return False
    # A marker's edges average its noise away, but of a point's residual only the bias is misfit.
    misfit_px = outcome.residual / seen.pixel if has_markers else bias_px
    if misfit_px < _GROSS_PX:
        return False
    radius = seen.readings.var(axis=(0, 1)).mean() ** 0.5
    return bool(misfit_px > _GROSS_SHARE * radius / seen.pixel)
