"""The baseline: what today's tag nodes do. A full-frame search and SQPnP, with no memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import cv2
import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, symmetric
from ..estimation.state import lift_pose
from ..kernels.filter.readings import Readings
from ..sensors.cameras.camera import Camera
from ..sensors.mirror import at_rest
from ..sensors.observation import Observation
from ..targets.context import load_readings
from ..vision.markers.targets import Target, Targets
from ..vision.measurement.initial_poses import correspondences
from ..vision.measurement.pnp import align_points, solve_pnp
from ..vision.search.catalogue import Catalogue, plain_corners
from ..vision.search.detector import Detector
from .base import BaseTracker
from .estimate import Estimate, Status
from .settings import Settings

# Stands for "unknown" where a covariance must stay finite: m^2, rad^2 and their rates.
_UNKNOWN_VARIANCE = 100.0


class PnpTracker(BaseTracker):
    """The twist is the difference of two frames' poses.

    The covariance is first-order, for `measurement_noise` or else a pixel of noise. It knows
    nothing of the mirror pose.
    """

    _mends_stamps = False

    def __init__(
        self, targets: Targets, settings: Settings | None = None, smooth: bool = False
    ) -> None:
        super().__init__(targets, settings, smooth)
        self._catalogue = Catalogue(targets)
        self._detectors = {
            kind: Detector(kind, cornerRefinementMethod=cv2.aruco.CORNER_REFINE_SUBPIX)
            for kind in self._catalogue.kinds
        }
        self._last: dict[Target, Estimate] = {}
        self._past: list[Estimate] = []

    def _ahead(self, t: float) -> list[Estimate]:
        """With no motion model there is nothing to predict."""
        return []

    def smoothed(self) -> Iterator[Estimate]:
        """With no motion model, later frames change nothing."""
        return iter(self._past)

    def _track_image(self, t: float, gray: Array, camera: Camera) -> list[Estimate]:
        noise_px = self.settings.measurement_noise or 1.0
        seen = {
            marker: plain_corners(corners, camera, noise_px)
            for kind, detector in self._detectors.items()
            for marker_id, corners in detector(gray)
            if (marker := self._catalogue.marker(kind, marker_id)) in self._catalogue.owners
        }
        return self._track(t, self._catalogue.observations(seen, camera), camera)

    def _track(
        self, t: float, observations: Mapping[Target, Observation], camera: Camera | None
    ) -> list[Estimate]:
        solved = {}
        for target, observation in observations.items():
            points, seen, has_range = correspondences(observation, camera)
            pose = (align_points if has_range else solve_pnp)(points, seen)
            if pose is not None:
                solved[target] = self._estimate(t, target, pose, observation)
        lost = [estimate for estimate in self._end_tracks() if estimate.target not in solved]
        self._last = solved
        self._past += solved.values() if self._smooth else []
        return [*lost, *solved.values()]

    def _end_tracks(self, keeps_robot: bool = False) -> list[Estimate]:
        last, self._last = self._last, {}
        return [replace(e, t=self._stamp, status=Status.LOST) for e in last.values()]

    def _estimate(self, t: float, target: Target, pose: Array, seen: Observation) -> Estimate:
        readings = Readings()
        load_readings(readings, seen, (0.0, 0.0, 0.0), 1.0, 0.0)
        readings.linearize(at_rest(pose), 1e-8 * np.eye(6))
        H = np.asarray(readings.whitened)[..., :6].reshape(-1, 6)
        of_pose = symmetric(np.linalg.inv(H.T @ H + np.eye(6) / _UNKNOWN_VARIANCE))
        twist, covariance = np.zeros(6), _UNKNOWN_VARIANCE * np.eye(12)
        covariance[:6, :6] = of_pose
        if (last := self._last.get(target)) is not None:
            dt = t - last.t
            twist = lift_pose(dq.pose(last.orientation, last.position), pose) / dt
            covariance[:6, 6:] = covariance[6:, :6] = of_pose / dt
            covariance[6:, 6:] = (of_pose + last.covariance[:6, :6]) / dt**2
        residual = np.linalg.norm(np.asarray(readings.raw)[..., -1]) / np.sqrt(
            seen.points[..., 0].size
        )
        position, orientation = dq.translation(pose), dq.real(pose)
        moments = (position, orientation, twist[:3], twist[3:], covariance)
        return Estimate(
            target, t, Status.TRACKING, *moments, float(residual) / (seen.pixel or 1), seen
        )
