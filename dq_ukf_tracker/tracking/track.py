"""One target's life: when it is seen, and the errors that no filtering removes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, inverse, outer, squared_norm
from ..egomotion.camera_motion import CameraState
from ..estimation.state import POSE, POSITION, VELOCITY, Parts
from ..filtering.body import Body, Outcome
from ..filtering.observation import Observation
from ..filtering.smoother import Record
from ..vision.targets import Target
from .centre import centre_of
from .estimate import Estimate, Status
from .fit_check import FitCheck
from .settings import Settings

# Frames that must see a marker before its track may coast, so that a chance decode leaves nothing.
_FRAMES_TO_CONFIRM = 2
# Calibration error is taken to move a pose no further than this, in radians or ranges, even where
# the points are in a singular position.
_MAX_BIAS = 0.05
_MIN_BIAS_PX = 1e-6
_EYE = np.eye(6)


class Moment(NamedTuple):
    """What smoothing needs of one frame."""

    record: Record
    estimate: Estimate
    camera: CameraState | None
    bias: Array | None


@dataclass(eq=False)
class Track:
    target: Target
    body: Body
    centre: Array  # the point of the target that the filter follows
    seen_at: float  # the last frame with an accepted measurement
    frames_seen: int = 0
    last: Estimate | None = None
    fit: FitCheck = field(default_factory=FitCheck)
    # The inverse covariance (6, 6) of the pose error from calibration, as of the last frame that
    # fixed the pose. None if there is no camera.
    bias: Array | None = None
    past: list[Moment] = field(default_factory=list)

    @classmethod
    def of(cls, target: Target, t: float) -> Track:
        inertia = np.zeros((3, 3)) if target.inertia is None else np.asarray(target.inertia, float)
        return cls(target, Body(target.motion == "static", inertia), centre_of(target), t)

    @property
    def may_be_phantom(self) -> bool:
        return bool(self.target.markers) and self.frames_seen < _FRAMES_TO_CONFIRM

    def centred(self, observation: Observation) -> Observation:
        if not np.count_nonzero(self.centre):
            return observation
        return replace(observation, points=observation.points - self.centre)

    def note(
        self, t: float, seen: Observation | None, outcome: Outcome | None, settings: Settings
    ) -> Status:
        """Record what a frame did."""
        if seen is None or outcome is None:
            return Status.COASTING
        self.fit.note(seen, outcome)
        groups = np.count_nonzero(outcome.accepted)
        if not groups:
            return Status.COASTING
        self.seen_at, self.frames_seen = t, self.frames_seen + 1
        if not outcome.fixes_pose:
            return Status.PARTIAL
        self.bias = None
        if seen.pixel:
            error_px = max(settings.calibration_error, self.fit.model_error_px, _MIN_BIAS_PX)
            # A lens errs alike at neighbouring points, so more than a marker's four do not help.
            share = min(1, 4 / (groups * seen.points.shape[1]))
            self.bias = outcome.geometry * (share / (error_px * seen.pixel) ** 2)
        return Status.TRACKING


def lasting_error(tracks: list[Track], parts: Parts, size_error: float) -> Array:
    """The covariance (n, 12, 12) from calibration and printing, for targets seen by a camera."""
    scaling = np.zeros((len(tracks), 12))
    scaling[:, POSITION], scaling[:, VELOCITY] = parts.position, parts.velocity
    covariance = outer(size_error * scaling)
    bound = np.full((len(tracks), 1, 6), _MAX_BIAS**-2)
    bound[:, 0, POSITION] /= squared_norm(parts.position)[:, None] + 1e-4
    information = np.array([_EYE if track.bias is None else track.bias for track in tracks])
    covariance[:, POSE, POSE] += inverse(information + bound * _EYE)
    return covariance * np.array([track.bias is not None for track in tracks])[:, None, None]
