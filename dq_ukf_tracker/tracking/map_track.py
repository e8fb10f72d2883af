"""The robot filter's estimates: of the robot in its map, and of the map as a target."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..errors import InputError
from ..robot.filter import Fixes, RobotFilter
from ..robot.fix import Moments, about_first
from ..robot.motion.model import OdometryAt
from ..sensors.camera_motion import CameraState
from ..sensors.observation import Observation
from ..targets.track import Shot
from ..vision.markers.marker import Marker
from ..vision.markers.targets import Target, Targets
from .estimate import Estimate, Status
from .status import Statuses, status_of

ROBOT = Target("robot")  # what the robot's own estimates are of


class _Image(NamedTuple):
    """What is reported of an image, but for the poses."""

    t: float
    status: Status = Status.COASTING
    residual: float = math.nan
    rejected: int = 0
    unseen_s: float = 0.0  # since a marker was last accepted
    mount: Array | None = None


def map_named(name: str, targets: Targets) -> Target:
    """The target that `localize_on` names."""
    target = next((k for k in targets.listed if name in (k.name, k.frame_id)), None)
    if target is None:
        static = ", ".join(k.name for k in targets.listed if k.motion == "static") or "none"
        raise InputError(
            f'localize_on is "{name}", which is no target; the static targets are: {static}'
        )
    if target.motion != "static":
        raise InputError(
            f'localize_on is "{name}", which is no static target; give it motion: static'
        )
    if any(k.name.lower() == ROBOT.name for k in targets.listed):
        raise InputError(
            'with localize_on, "robot" names the robot\'s own track; rename that target'
        )
    return target


class MapTrack:
    """Call `report` after each update of the filter. `max_coast` is in seconds throughout."""

    def __init__(self, target: Target, robot: RobotFilter) -> None:
        self.target, self._robot = target, robot
        self._fixes: Fixes = []
        self._image = _Image(math.nan)
        self._last: Estimate | None = None  # of the map as a target
        self._seen_t, self._statuses = -math.inf, Statuses()
        self._patience_s: dict[int, float] = {}  # by camera

    def report(self, seen: Observation | None, shot: Shot, max_coast: float) -> list[Estimate]:
        """The map as a target, which ends as any other does when it is out of view."""
        robot, view = self._robot, self._robot.view
        self._patience_s[view.camera] = shot.patience_s
        if not robot.state.is_located:
            self._fixes = []
            return self.end(shot.stamp)
        verdict, odometry = robot.hypotheses.leader.verdict, robot.state.motion.odometry
        outcome, status = verdict.outcome, status_of(seen, verdict.outcome, 0.0)
        self._seen_t = view.t if outcome else self._seen_t
        self._image = _Image(
            shot.stamp,
            self._statuses.note(view.camera, status, view.t, shot.patience_s),
            outcome.residual / (seen.pixel or 1.0) if seen and outcome else math.nan,
            sum(landmark.target == self.target.name for landmark in verdict.rejected),
            view.t - self._seen_t,
            odometry.base_from_camera if odometry else self._image.mount,
        )
        self._fixes = robot.fixes(self._image)
        if self._image.unseen_s > max_coast:
            return self.end(shot.stamp)
        self._last = replace(self._in_camera(self._image, self._fixes), observation=seen)
        return [self._last]

    def end(self, t: float) -> list[Estimate]:
        last, self._last = self._last, None
        return [replace(last, t=t, status=Status.LOST, observation=None)] if last else []

    def markers_in_view(self) -> dict[Marker, bool]:
        """Whether each agrees with the map."""
        robot = self._robot
        markers = robot.landmarks.markers if robot.landmarks else {}
        return {
            markers[landmark]: (camera, landmark) not in robot.hypotheses.leader.doubts
            for camera, shown in robot.shown.items()
            for landmark, t in shown.items()
            if landmark in markers and robot.view.t - t <= self._patience_s[camera]
        }

    def robot(self, base_from_camera: Array | None, max_coast: float) -> Estimate | None:
        """The base in the map at the latest image. By default it is the odometry's child frame."""
        return (
            _robot(self._image, self._fixes, base_from_camera, max_coast) if self._fixes else None
        )

    def ahead(self, t: float, odometry_at: OdometryAt, max_coast: float) -> list[Estimate]:
        """The map as a target, extrapolated. Nothing changes."""
        if self._last is None or t - self._seen_t > max_coast or not self._robot.state.is_located:
            return []
        if t <= self._robot.view.t:
            return [replace(self._last, observation=None)]
        return [self._in_camera(_Image(t), self._robot.ahead(t, odometry_at))]

    def map_from_odometry(self, now: CameraState) -> Array | None:
        return self._fixes[0][1].map_from_odometry(now) if self._fixes else None

    def smoothed(self, max_coast: float) -> Iterator[Estimate]:
        """The map's estimates and the robot's."""
        # Of several cameras' images of one stamp, the last has the status of them all.
        for image, fix in {image.t: (image, fix) for image, fix in self._robot.smoothed()}.values():
            if image.unseen_s <= max_coast:
                yield self._in_camera(image, [(1.0, fix)])
            if robot := _robot(image, [(1.0, fix)], None, max_coast):
                yield robot

    def _in_camera(self, image: _Image, fixes: Fixes) -> Estimate:
        moments = about_first([(share, fix.map_in_camera()) for share, fix in fixes])
        return replace(
            _estimate(self.target, image, moments), own_twist_covariance=np.zeros((6, 6))
        )


def _robot(image: _Image, fixes: Fixes, mount: Array | None, max_coast: float) -> Estimate | None:
    if fixes[0][1].motion.odometry is None and image.unseen_s > max_coast:
        return None
    mount = image.mount if mount is None else mount
    if mount is not None and np.array_equal(mount, dq.IDENTITY):
        mount = None  # the odometry is the camera's own
    return _estimate(ROBOT, image, about_first([(p, fix.base_in_map(mount)) for p, fix in fixes]))


def _estimate(target: Target, image: _Image, moments: Moments) -> Estimate:
    pose, twist, covariance = moments
    state = dq.translation(pose), dq.real(pose), twist[:3], twist[3:], covariance
    return Estimate(target, image.t, image.status, *state, image.residual, None, image.rejected)
