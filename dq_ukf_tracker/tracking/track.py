"""One target's life: when it starts and ends, and the errors that no filtering removes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array, outer, squared_norm
from ..estimation.bank import Body, Outcome
from ..estimation.measurements import Observation
from ..estimation.smoother import Record
from ..estimation.state import POSE, POSITION, VELOCITY, Parts
from .camera_motion import CameraState
from .centre import centre_of
from .estimate import Estimate, Status
from .settings import Settings
from .targets import Target

# Frames that must see a marker before its track may coast, so that a chance decode leaves nothing.
_FRAMES_TO_CONFIRM = 2
# Calibration error is taken to move a pose no further than this, in radians or ranges, even where
# the points are in a singular position.
_MAX_BIAS = 0.05
# A mean residual above this, over about so many frames, is no noise: for another detector's points,
# and for markers measured here.
_MISFIT_PX, _MISFIT_FRAMES = (5.0, 0.7), 15


@dataclass(eq=False)
class Track:
    target: Target
    body: Body
    centre: Array  # the point of the target that the filter follows
    seen_at: float  # the last frame with an accepted measurement
    frames_seen: int = 0
    last: Estimate | None = None
    usual_residual: float = 0.0  # a running mean, pixels
    # Information (6, 6) on the pose in the last frame that fixed it, for a pixel of noise.
    geometry: Array | None = None
    past: list[tuple[Record, Estimate, CameraState | None, Array | None]] = field(
        default_factory=list
    )

    @classmethod
    def of(cls, target: Target, t: float) -> Track:
        inertia = np.zeros((3, 3)) if target.inertia is None else np.asarray(target.inertia, float)
        return cls(target, Body(target.motion == "static", inertia), centre_of(target), t)

    @property
    def confirmed(self) -> bool:
        return self.frames_seen >= _FRAMES_TO_CONFIRM

    def centred(self, observation: Observation) -> Observation:
        return replace(observation, points=observation.points - self.centre)

    def misfit(self, estimate: Estimate) -> str:
        """A message if the points have been fitting badly, frame after frame."""
        seen = estimate.observation
        if seen is not None and seen.pixel and estimate.status is Status.TRACKING:
            self.usual_residual += (estimate.residual - self.usual_residual) / _MISFIT_FRAMES
        if seen is None or self.usual_residual <= _MISFIT_PX[seen.points.shape[1] > 1]:
            return ""
        return (
            f'target "{self.target.name}" does not fit its points; check the calibration and'
            " image_geometry, the sizes and places in the targets file, and that the print is flat"
        )

    def note(self, t: float, observation: Observation | None, outcome: Outcome | None) -> Status:
        """Record what a frame did."""
        if observation is None or outcome is None or not outcome.accepted.any():
            return Status.COASTING
        self.seen_at, self.frames_seen = t, self.frames_seen + 1
        if not outcome.fixes_pose:
            return Status.PARTIAL
        self.geometry = None
        if observation.pixel:
            # A lens errs alike at neighbouring points, so more than a marker's four do not help.
            count = int(outcome.accepted.sum()) * observation.points.shape[1]
            self.geometry = outcome.geometry * (min(1, 4 / count) / observation.pixel**2)
        return Status.TRACKING


def lasting_error(tracks: list[Track], parts: Parts, settings: Settings) -> Array:
    """The covariance (n, 12, 12) from calibration and printing, for targets seen by a camera."""
    position, geometries = parts.position, [track.geometry for track in tracks]
    covariance = np.zeros((len(position), 12, 12))
    rows = [row for row, geometry in enumerate(geometries) if geometry is not None]
    if not rows:
        return covariance
    scaling = np.zeros((len(rows), 12))
    scaling[:, POSITION], scaling[:, VELOCITY] = position[rows], parts.velocity[rows]
    covariance[rows] = settings.size_error**2 * outer(scaling)
    if settings.calibration_error:
        units = np.ones((len(rows), 6))
        units[:, POSITION] = squared_norm(position[rows])[:, None] + 1e-4
        information = np.array([geometries[row] for row in rows])
        bound = np.eye(6) / (_MAX_BIAS**2 * units[:, None])
        covariance[rows, POSE, POSE] += np.linalg.inv(
            information / settings.calibration_error**2 + bound
        )
    return covariance
