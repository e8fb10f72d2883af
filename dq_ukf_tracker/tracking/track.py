"""One target's life: when it was seen, and what status that earns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..egomotion.camera_motion import CameraState
from ..egomotion.steps import twist_of
from ..filtering.context import FilterContext
from ..filtering.observation import Observation
from ..filtering.outcome import Outcome
from ..filtering.process_model import AT_REST, Body, principal_axes
from ..filtering.smoother import Record
from ..filtering.target_filter import TargetFilter
from ..kernels.aliases import Pair
from ..kernels.filter.report import Report
from ..vision.markers.targets import Target
from .checks.fit import FitCheck, is_gross_misfit
from .estimate import Estimate, Status

# Images that must show a marker before its track may coast, so that a chance decode leaves nothing.
_IMAGES_TO_CONFIRM = 2


class CameraView(NamedTuple):
    """What is known of the camera at one image."""

    state: CameraState | None  # None without odometry
    acceleration: Array | None  # (6,) the rate of its twist
    timing_variances: Pair  # of the readout time and of the time offset

    def begin(self, report: Report, count: int) -> tuple[Array, ...]:
        """As `Report.begin`."""
        arrays = report.begin(count, self.timing_variances)
        if self.state is not None:
            rate = AT_REST if self.acceleration is None else twist_of(self.acceleration)
            report.set_camera(twist_of(self.state.twist), rate, self.state.twist_covariance)
        return arrays


class PastImage(NamedTuple):
    """What smoothing needs of one image."""

    record: Record
    estimate: Estimate
    view: CameraView


@dataclass(eq=False)
class Track:
    target: Target
    filter: TargetFilter
    seen_at: float  # the last image with an accepted measurement
    times_seen: int = 0
    has_scale_error: bool = False  # a camera has seen it, so its range rests on its printed size
    last: Estimate | None = None
    fit: FitCheck = field(default_factory=FitCheck)
    past: list[PastImage] = field(default_factory=list)

    @classmethod
    def of(cls, target: Target, t: float, context: FilterContext) -> Track:
        inertia = None if target.inertia is None else np.asarray(target.inertia, float)
        principal = principal_axes(inertia) if inertia is not None and inertia.any() else None
        body = Body(tuple(_centre_of(target).tolist()), target.motion == "static", principal)
        return cls(target, TargetFilter(body, context), t)

    @property
    def may_be_phantom(self) -> bool:
        return bool(self.target.markers) and self.times_seen < _IMAGES_TO_CONFIRM

    def note(self, t: float, seen: Observation | None, outcome: Outcome | None) -> Status:
        """Record what an image did."""
        if seen is None or outcome is None:
            return Status.COASTING
        self.fit.note(seen, outcome)
        if not outcome.accepted:
            return Status.COASTING
        self.seen_at, self.times_seen = t, self.times_seen + 1
        self.has_scale_error = bool(seen.pixel)
        if not outcome.fixes_pose or is_gross_misfit(seen, outcome, self.filter.bias):
            return Status.PARTIAL
        return Status.TRACKING


def _centre_of(target: Target) -> Array:
    """The point that the filter follows: the mean of its points, or its centre of mass.

    A body turns about its middle rather than about a corner, and the pose is nearest Gaussian
    there. The result then does not depend on where the origin was put.
    """
    points = [*target.points.values(), *(c for marker in target.markers for c in marker.corners)]
    return np.mean(points, axis=0) if points and target.inertia is None else np.zeros(3)
