"""The paper's filter as a tracker: one `DualQuaternionUKF` for each target, as published."""

from __future__ import annotations

import contextlib
import copy
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..estimation.dynamics import RelativeDynamics, RigidBody
from ..estimation.measurements import PointModel
from ..estimation.state import POSE, parts_from_state
from ..estimation.ukf import DualQuaternionUKF
from ..sensors.camera_motion import CameraState
from ..sensors.cameras.camera import Camera
from ..sensors.observation import Observation
from ..vision.markers.targets import Target, Targets
from ..vision.measurement.forecast import Predictions
from ..vision.measurement.initial_poses import correspondences, whole_groups
from ..vision.measurement.pnp import align_points, solve_pnp
from ..vision.search.guided_search import GuidedSearch, SearchOptions
from .base import BaseTracker
from .estimate import Estimate, Status
from .settings import Settings

# The paper's two tables, in our order: position, rotation, velocity, spin.
PIXEL_NOISE = 2.0
PROCESS_NOISE = np.repeat([0, 0, 0.3, 0.3], 3)  # per root second
INITIAL_SPREAD = np.repeat([0.2, 0.2, 0.5, 0.1], 3)


@dataclass(eq=False)
class _Track:
    ukf: DualQuaternionUKF
    last: Estimate
    seen_at: float


class PaperTracker(BaseTracker):
    """The noises are the paper's unless the settings fix them, and odometry is taken as exact.

    Like the paper, it learns nothing, rejects no outlier and holds one pose. Markers are found and
    measured as `Tracker` does it, so that the two differ only in the filter.
    """

    def __init__(
        self, targets: Targets, settings: Settings | None = None, smooth: bool = False
    ) -> None:
        super().__init__(targets, settings, smooth)
        self._search = GuidedSearch(targets)
        self._tracks: dict[Target, _Track] = {}
        self._before: CameraState | None = None  # at the previous image

    @property
    def rejections(self) -> Counter[str]:
        return self._search.rejections

    def _ahead(self, t: float) -> list[Estimate]:
        estimates = []
        for track in self._tracks.values():
            if t <= track.last.t:
                estimates.append(track.last)
            elif t - track.seen_at <= self.settings.max_coast:
                ahead = replace(track, ukf=copy.copy(track.ukf))
                self._advance(ahead, t, self._camera_at(t)[0])
                estimates.append(ahead.last)
        return estimates

    def smoothed(self) -> Iterator[Estimate]:
        raise ValueError("the paper's filter has no smoother; use Tracker(..., smooth=True)")

    def _track_image(self, t: float, gray: Array, camera: Camera) -> list[Estimate]:
        lost, settings = self._predict(t), self.settings
        filters = [track.ukf for track in self._tracks.values()]
        states: list = [
            tuple(tuple(part.tolist()) for part in parts_from_state(ukf.state)) for ukf in filters
        ]
        expected = Predictions(
            list(self._tracks), states, lambda row: filters[row].covariance[POSE, POSE]
        )
        options = SearchOptions(settings.search_period, exposure_s=settings.exposure_time)
        observations = self._search.observe(t, gray, camera, expected if filters else None, options)
        return lost + self._update(t, observations, camera)

    def _track(
        self, t: float, observations: Mapping[Target, Observation], camera: Camera | None
    ) -> list[Estimate]:
        return self._predict(t) + self._update(t, observations, camera)

    def _end_tracks(self, keeps_robot: bool = False) -> list[Estimate]:
        self._search = GuidedSearch(self.targets)
        return [self._drop(target) for target in list(self._tracks)]

    def _drop(self, target: Target) -> Estimate:
        last = self._tracks.pop(target).last
        return replace(last, t=self._stamp, status=Status.LOST, observation=None)

    def _predict(self, t: float) -> list[Estimate]:
        for track in self._tracks.values():
            if track.seen_at == track.last.t or t - track.seen_at <= self.settings.max_coast:
                with contextlib.suppress(np.linalg.LinAlgError):  # it has diverged
                    self._advance(track, t, self._camera_state)
        self._before = self._camera_state
        return [self._drop(k) for k, track in list(self._tracks.items()) if track.last.t < t]

    def _advance(self, track: _Track, t: float, after: CameraState | None) -> None:
        target, dt, settings = track.last.target, t - track.last.t, self.settings
        velocity = acceleration = dq.ZERO
        if self._before is not None and after is not None:
            velocity = _dual_velocity(self._before)
            acceleration = (_dual_velocity(after) - velocity) / dt
        body = None
        if target.inertia is not None and np.any(target.inertia):
            body = RigidBody(1.0, np.asarray(target.inertia, float))
        given = np.repeat(
            [0, 0, settings.acceleration_noise, settings.angular_acceleration_noise], 3
        )
        noise = dt * np.diag(np.where(given > 0, given, PROCESS_NOISE) ** 2)
        track.ukf.predict(RelativeDynamics(dt, velocity, acceleration, body), noise)
        track.last = _estimate(target, t, track.ukf)

    def _update(
        self, t: float, observations: Mapping[Target, Observation], camera: Camera | None
    ) -> list[Estimate]:
        lost = []
        for target, seen in observations.items():
            try:
                self._take_in(t, target, seen, camera)
            except np.linalg.LinAlgError:
                lost += [self._drop(target)] if target in self._tracks else []
        overdue = [k for k, v in self._tracks.items() if t - v.seen_at > self.settings.max_coast]
        return [*lost, *map(self._drop, overdue), *(k.last for k in self._tracks.values())]

    def _take_in(self, t: float, target: Target, seen: Observation, camera: Camera | None) -> None:
        whole = whole_groups(seen)
        points, readings = seen.points[whole].reshape(-1, 3), seen.readings[whole].ravel()
        model, fixes_pose = PointModel(points, seen.sensor), len(points) >= 4
        if target in self._tracks and len(points):
            ukf = self._tracks[target].ukf
            sigma = (self.settings.measurement_noise or PIXEL_NOISE) * seen.pixel
            ukf.update(readings, model, (sigma or 1 / np.linalg.norm(seen.whitening[0], 2)) ** 2)
        elif fixes_pose and (started := self._start(seen, camera)):
            ukf = started
        else:
            return
        miss = np.linalg.norm(readings - model(ukf.state)) / math.sqrt(len(points))
        estimate = replace(
            _estimate(target, t, ukf),
            status=Status.TRACKING if fixes_pose else Status.PARTIAL,
            residual=float(miss) / (seen.pixel or 1.0),
            observation=seen,
        )
        self._tracks[target] = _Track(ukf, estimate, t)

    def _start(self, seen: Observation, camera: Camera | None) -> DualQuaternionUKF | None:
        """At PnP's pose, and at rest in the odometry's frame: the true twist is not known."""
        points, readings, has_range = correspondences(seen, camera)
        pose = (align_points if has_range else solve_pnp)(points, readings)
        if pose is None:
            return None
        relative = -_dual_velocity(self._camera_state) if self._camera_state else dq.ZERO
        return DualQuaternionUKF(np.concatenate([pose, relative]), np.diag(INITIAL_SPREAD**2))


def _dual_velocity(camera: CameraState) -> Array:
    return dq.velocity(camera.twist[3:], camera.twist[:3])


def _estimate(target: Target, t: float, ukf: DualQuaternionUKF) -> Estimate:
    """Of an image that did not show the target."""
    if not np.isfinite(ukf.state.sum() + ukf.covariance.sum()):
        raise np.linalg.LinAlgError("the state is not finite")
    parts = parts_from_state(ukf.state.copy())
    return Estimate(target, t, Status.COASTING, *parts, ukf.covariance.copy())
