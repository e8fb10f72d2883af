"""One target's life: when it was seen, by which cameras, and with what errors."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..kernels.rigid import with_camera_twist
from ..sensors.observation import Observation, Outcome, Viewpoint
from ..vision.markers.targets import Target
from .context import FilterContext
from .hypotheses import Facing
from .layout_fit import LayoutFit
from .process_model import Body, principal_axes
from .target_filter import TargetFilter
from .witness import Witness, lasting_error

# Images that must show a marker before its track may coast, so that a chance decode leaves nothing.
_IMAGES_TO_CONFIRM = 2
_Track = TypeVar("_Track", bound="Track")


class Shot(NamedTuple):
    """One image, as far as the tracks need to know of its camera."""

    stamp: float
    viewpoint: Viewpoint | None = None  # None if there is only one camera
    patience_s: float = 0.0  # for how long it says what its camera sees

    @property
    def camera(self) -> int:
        return self.viewpoint.camera if self.viewpoint else 0


@dataclass(eq=False)
class Track:
    target: Target
    filter: TargetFilter
    seen_at: float  # the last image with an accepted measurement
    times_seen: int = 0
    has_scale_error: bool = False  # a lone camera has seen it, so its range rests on its size
    taken_in: Observation | None = None  # what its filter was last given
    layouts: dict[int, LayoutFit] = field(default_factory=dict)  # by camera, if it has an error
    _is_misled: bool = False
    _witnesses: dict[int, Witness] = field(default_factory=dict)
    _fused: dict[int, float] = field(default_factory=dict)  # the images in its `lasting_error`

    @classmethod
    def of(
        cls: type[_Track], target: Target, t: float, context: FilterContext, facing: Facing | None
    ) -> _Track:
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
        return {camera: w for camera, w in self._witnesses.items() if t <= w.until}

    def screened(self, seen: Observation, shot: Shot, focal_px: float) -> Observation | None:
        """What the filter is to take in."""
        if len(self.target.markers) < 2 or not any(self.target.layout_sigmas):
            return seen
        if shot.camera not in self.layouts:
            self.layouts[shot.camera] = LayoutFit(self.target)
        if not self.filter.hypotheses:
            return seen
        eye = dq.translation(shot.viewpoint.extrinsics) if shot.viewpoint else np.zeros(3)
        range_m = math.dist(self.filter.reported.filter.state[0], eye) + 1e-9
        return self.layouts[shot.camera].screened(seen, focal_px / range_m)

    def allow_for(
        self, t: float, seen: Observation, shot: Shot, context: FilterContext, size_error: float
    ) -> None:
        """Set the filter's `lasting_error`, after an image that it has accepted."""
        target_filter, layout = self.filter, self.layouts.get(shot.camera)
        if layout is not None:
            lens_px = math.hypot(context.calibration_error_px, context.rough_lens[0])
            if seen.points.shape[1] == 1:  # a table's points come with a guess of their noise
                seen = replace(
                    seen, whitening=seen.whitening / min(target_filter.noise_factor, 1.0)
                )
            layout.note(t, seen, self.expectation(), np.array(target_filter.body.centre), lens_px)
        layout_error = layout.allowance if layout else 0.0
        if shot.viewpoint is None:
            target_filter.lasting_error = target_filter.bias.lens_error + layout_error
            return
        last = self._witnesses.get(shot.camera)
        if last and last.stands_for(t, seen):
            self._witnesses[shot.camera] = last._replace(t=t, until=t + shot.patience_s)
        else:
            relative = with_camera_twist(
                target_filter.reported.filter.state, context.step.after, -1.0
            )
            errors = size_error * bool(seen.pixel), target_filter.bias.lens_error, layout_error
            self._witnesses[shot.camera] = Witness.of(t, shot.patience_s, seen, relative, *errors)
        witnesses = self.witnesses(t)
        if (made := {k: w.made_t for k, w in witnesses.items()}) != self._fused:
            target_filter.lasting_error, self._fused = lasting_error(list(witnesses.values())), made

    def note(self, t: float, shot: Shot, seen: Observation | None, is_accepted: bool) -> None:
        """Record what an image did."""
        if seen is not None and is_accepted:
            self.seen_at, self.times_seen = t, self.times_seen + 1
            self.has_scale_error = bool(seen.pixel) and seen.viewpoint is None
        elif self._witnesses:
            self._witnesses.pop(shot.camera, None)

    def disown(self, camera: int) -> None:
        """A camera has proved wrong. If it has had a say, the filter starts afresh."""
        self._witnesses.pop(camera, None)
        self._is_misled |= camera in self.filter.errors_by_camera

    def update(self, seen: Observation, context: FilterContext) -> Outcome | None:
        if self._is_misled and (
            outcome := (new := TargetFilter(self.filter.body, context)).update(seen)
        ):
            self.filter, self._is_misled, self._witnesses, self._fused = new, False, {}, {}
            return outcome
        return self.filter.update(seen)

    def expectation(self) -> Array:
        """The dual pose `first_from_target`."""
        position, orientation, _, _ = self.filter.expected_state()
        return dq.pose(np.array(orientation), np.array(position))

    def noise_factor(self, camera: int) -> float:
        """On the deviations that a camera gives its readings. At first, as for the last camera."""
        return self.filter.errors_by_camera.get(camera, self.filter.errors).noise_factor


def _centre_of(target: Target) -> Array:
    """The point that the filter follows: the mean of its points, or its centre of mass.

    A body turns about its middle rather than about a corner, and the pose is nearest Gaussian
    there. The result then does not depend on where the origin was put.
    """
    points = [*target.points.values(), *(c for marker in target.markers for c in marker.corners)]
    return np.mean(points, axis=0) if points and target.inertia is None else np.zeros(3)
