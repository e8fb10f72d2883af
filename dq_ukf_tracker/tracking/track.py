"""One target's life: when it was seen, and what status that earns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..kernels.aliases import Pair
from ..kernels.filter.report import Report
from ..kernels.rigid import with_camera_twist
from ..sensors.camera_motion import CameraState
from ..sensors.observation import Observation, Viewpoint
from ..targets.context import FilterContext
from ..targets.hypotheses import Facing
from ..targets.layout_fit import LayoutFit
from ..targets.outcome import Outcome
from ..targets.process_model import AT_REST, Body, principal_axes
from ..targets.smoother import Record
from ..targets.steps import twist_of
from ..targets.target_filter import TargetFilter
from ..targets.witness import Witness, lasting_error
from ..vision.markers.targets import Target
from .checks.fit import FitCheck, is_gross_misfit
from .estimate import Estimate, Status, Statuses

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


class Shot(NamedTuple):
    """One image, as far as the tracks need to know of its camera."""

    stamp: float
    viewpoint: Viewpoint | None = None  # None if there is only one camera
    patience_s: float = 0.0  # for how long it says what its camera sees

    @property
    def camera(self) -> int:
        return self.viewpoint.camera if self.viewpoint else 0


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
    has_scale_error: bool = False  # a lone camera has seen it, so its range rests on its size
    last: Estimate | None = None
    taken_in: Observation | None = None  # what its filter was last given
    fit: FitCheck = field(default_factory=FitCheck)
    past: list[PastImage] = field(default_factory=list)
    layouts: dict[int, LayoutFit] = field(default_factory=dict)  # by camera, if it has an error
    statuses: Statuses = field(default_factory=Statuses)
    _witnesses: dict[int, Witness] = field(default_factory=dict)
    _fused: dict[int, float] = field(default_factory=dict)  # the images in its `lasting_error`

    @classmethod
    def of(cls, target: Target, t: float, context: FilterContext, facing: Facing | None) -> Track:
        inertia = None if target.inertia is None else np.asarray(target.inertia, float)
        principal = principal_axes(inertia) if inertia is not None and inertia.any() else None
        body = Body(tuple(_centre_of(target).tolist()), target.motion == "static", principal)
        return cls(target, TargetFilter(body, context, facing), t)

    def may_be_phantom(self, camera: int) -> bool:
        """Whether it is, if this camera does not see it now."""
        is_young = bool(self.target.markers) and self.times_seen < _IMAGES_TO_CONFIRM
        return is_young and camera in self.filter.errors_by_camera

    def witnesses(self, t: float) -> dict[int, Witness]:
        """The cameras of a rig that see it now."""
        return {camera: own for camera, own in self._witnesses.items() if t <= own.until}

    def screened(self, seen: Observation, shot: Shot, focal_px: float) -> Observation | None:
        """What the filter is to take in."""
        if len(self.target.markers) < 2 or not any(self.target.layout_sigmas):
            return seen
        if shot.camera not in self.layouts:
            self.layouts[shot.camera] = LayoutFit(self.target)
        if not self.filter.hypotheses:
            return seen
        eye = dq.translation(shot.viewpoint.place) if shot.viewpoint else np.zeros(3)
        range_m = math.dist(self.filter.reported.filter.state[0], eye) + 1e-9
        return self.layouts[shot.camera].screened(seen, focal_px / range_m)

    def allow_for(
        self, t: float, seen: Observation, shot: Shot, context: FilterContext, size_error: float
    ) -> None:
        """Set the filter's `lasting_error`, after an image that it has accepted."""
        own, layout = self.filter, self.layouts.get(shot.camera)
        if layout is not None:
            position, orientation, _, _ = map(np.array, own.expected_state())
            lens_px = math.hypot(context.calibration_error_px, context.rough_lens[0])
            if seen.points.shape[1] == 1:  # a table's points come with a guess of their noise
                seen = replace(seen, whitening=seen.whitening / min(own.noise_factor, 1.0))
            layout.note(t, seen, dq.pose(orientation, position), np.array(own.body.centre), lens_px)
        layout_error = layout.allowance if layout else 0.0
        if shot.viewpoint is None:
            own.lasting_error = own.bias.lens_error + layout_error
            return
        last = self._witnesses.get(shot.camera)
        if last and last.stands_for(t, seen):
            self._witnesses[shot.camera] = last._replace(t=t, until=t + shot.patience_s)
        else:
            relative = with_camera_twist(own.reported.filter.state, context.step.after, -1.0)
            errors = size_error * bool(seen.pixel), own.bias.lens_error, layout_error
            self._witnesses[shot.camera] = Witness.of(t, shot.patience_s, seen, relative, *errors)
        witnesses = self.witnesses(t)
        if (made := {k: w.made_t for k, w in witnesses.items()}) != self._fused:
            own.lasting_error, self._fused = lasting_error(list(witnesses.values())), made

    def note_on_rig(self, t: float, shot: Shot, status: Status) -> Status:
        """The best status of any camera, given this one's."""
        if status is Status.COASTING:
            self._witnesses.pop(shot.camera, None)
        return self.statuses.note(shot.camera, status, t, shot.patience_s)

    def note(self, t: float, seen: Observation | None, outcome: Outcome | None) -> Status:
        """Record what an image did."""
        if seen is None or outcome is None:
            return Status.COASTING
        self.fit.note(seen, outcome)
        if not outcome.accepted:
            return Status.COASTING
        self.seen_at, self.times_seen = t, self.times_seen + 1
        self.has_scale_error = bool(seen.pixel) and seen.viewpoint is None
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
