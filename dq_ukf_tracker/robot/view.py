"""One image as the robot's filter takes it, with what the user has said of its camera."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, squared_norm
from ..sensors.cameras.camera import Camera
from ..sensors.cameras.camera_info import rough_errors
from ..sensors.observation import Observation
from ..vision.measurement.initial_poses import guess_poses
from .landmarks import Sighting

_MARGIN = 0.05  # of the image's size, within which a marker may be cut or missed


class Assumptions(Protocol):
    """The settings that the robot's filter reads."""

    @property
    def calibration_error(self) -> float: ...
    @property
    def size_error(self) -> float: ...
    @property
    def measurement_noise(self) -> float: ...


@dataclass(frozen=True, eq=False)
class View:
    t: float  # the filter's time, on the first camera's clock
    lag_s: float  # by which it was exposed earlier than that, as far as the user has said
    camera: int  # its number on the rig
    first_from_camera: Array  # its extrinsics, as given
    lens: Camera | None
    settings: Assumptions
    seen: Observation | None = None
    sightings: Sequence[Sighting] = ()

    @property
    def pixel(self) -> float:
        """As in `Observation`."""
        return self.seen.pixel if self.seen else 0.0

    @property
    def lens_px(self) -> float:
        """By how much its lens model may shift a marker."""
        return math.hypot(self.settings.calibration_error, rough_errors(self.lens)[0])

    @property
    def extrinsics_sigmas(self) -> Array:
        """(6,): how far the camera may be from its given pose on the rig, and still be sound."""
        baseline = float(np.linalg.norm(dq.translation(self.first_from_camera)))
        return np.repeat([0.003 + 0.002 * baseline, 0.003], 3) * bool(self.camera)

    def guess_poses(self, sightings: Sequence[Sighting], origin: Array) -> list[Array]:
        """The first camera's dual poses that some sightings alone could mean, about `origin`."""
        if self.seen is None or not sightings:
            return []
        groups = np.concatenate([sighting.groups for sighting in sightings])
        seen = self.seen.only(np.isin(np.arange(len(self.seen.points)), groups))
        assert seen is not None
        seen.points = seen.points - origin
        poses = guess_poses(seen, self.lens)
        return [dq.conjugate(dq.multiply(self.first_from_camera, pose)) for pose in poses]

    def shows(self, points: Array, surely: bool) -> Array:
        """Whether points (..., 3) of the camera's frame lie in the image: surely, or perhaps."""
        assert self.lens is not None
        pixels, reach = self.lens.project(points), 0.5 + (-_MARGIN if surely else _MARGIN)
        is_inside = (np.abs(pixels / [self.lens.width, self.lens.height] - 0.5) < reach).all(-1)
        # Far outside the view, a lens model's polynomial folds points back into the image.
        along = (self.lens.bearings(pixels) * points).sum(axis=-1)
        return is_inside & (along > 0.99 * np.sqrt(squared_norm(points)))
