"""The tracker: it joins the search, the robot's filter and the targets' filters."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial

from ..arrays import Array
from ..robot.filter import RobotFilter
from ..robot.view import View
from ..sensors.camera_motion import CameraMotion, CameraState
from ..sensors.cameras.camera import Camera
from ..sensors.observation import Observation
from ..targets.track import Shot
from ..vision.markers.targets import Target, Targets
from ..vision.measurement.exposure import Exposure
from ..vision.measurement.focus import HUNTING
from ..vision.measurement.forecast import joined
from ..vision.search.guided_search import GuidedSearch, SearchOptions
from .base import BaseTracker
from .checks.fit import track_notices
from .checks.odometry import OdometryCheck
from .checks.robot import camera_notices, robot_notices
from .estimate import Estimate, Learned
from .map_track import MapTrack, map_named
from .rig import RigCamera
from .settings import Settings
from .tracks import Image, OdometryAt, Tracks

_OBSERVED_SHARE = 0.15  # of its first standard deviation, below which a value is worth pasting
_FIRST_EXPOSURE_SIGMA_S = Exposure().sigma_s


class Tracker(BaseTracker):
    """Runs one DQ-UKF track per target. With `smooth`, it keeps what `smoothed` needs."""

    _serves_robots = True
    _robot: RobotFilter

    def __init__(
        self, targets: Targets, settings: Settings | None = None, smooth: bool = False
    ) -> None:
        super().__init__(targets, settings, smooth)
        self._unlisted: dict[int, Target] = {}
        self._searches = {self.rig.first: GuidedSearch(targets, self._unlisted)}
        self._shot = Shot(-math.inf)
        # A reset or a jump in time begins another run.
        self._runs: list[tuple[RobotFilter, list[Image]]] = []
        self._maps: list[MapTrack] = []
        self._start_robot(None)
        self._start_tracks()
        self._motion.path.keeps_everything = smooth

    def learned_of(self, camera: RigCamera) -> dict[str, Learned]:
        exposure, timing = self._search_of(camera).exposure, self._robot.timing(camera.number)
        values = {"exposure_time": (exposure.seconds, exposure.sigma_s, _FIRST_EXPOSURE_SIGMA_S)}
        for name, time, given_s in (
            ("readout_time", timing.readout, 0.0),
            ("time_offset", timing.offset, camera.lag_s),
        ):
            values[name] = given_s + time.value, time.squared_error**0.5, time.first_sigma
        return {
            name: Learned(float(value), float(sigma), bool(sigma < _OBSERVED_SHARE * first_sigma))
            for name, (value, sigma, first_sigma) in values.items()
            if getattr(self.settings, name) is None or (camera.number and name == "time_offset")
        }

    @property
    def rejections(self) -> Counter[str]:
        return sum((search.rejections for search in self._searches.values()), Counter())

    def robot_in_map(self, base_from_camera: Array | None = None) -> Estimate | None:
        return self.map.robot(base_from_camera, self.settings.max_coast) if self.map else None

    def map_from_odometry(self) -> tuple[str, Array] | None:
        """The odometry's frame, and its dual pose in the map as of the latest odometry."""
        self._read_tf(self._stamp)
        now = self._odometry_at(self._motion.path.heard_until)
        pose = self.map.map_from_odometry(now) if self.map and now else None
        return None if now is None or pose is None else (now.world_frame_id, pose)

    def time_offset_s(self) -> float:
        given = self.settings.time_offset
        return self._robot.timings[0].offset.value if given is None else given

    def smoothed(self) -> Iterator[Estimate]:
        """Filters everything again with the camera's times as finally learned, and smooths that."""
        if not self._smooth:
            raise ValueError("smoothing needs Tracker(..., smooth=True)")
        for robot, images in self._runs:
            timing = robot.restarted(None).timings[0]
            timing.readout.learns = timing.offset.learns = False
            tracks = Tracks(timing, records=True)
            for image in images:
                tracks.predict(image.t, image.settings, image.odometry(timing.offset.value))
                tracks.update(image)
            yield from tracks.smoothed()
        for past in self._maps:
            yield from past.smoothed(self.settings.max_coast)

    def reset(self) -> None:
        self._robot, self._searches = RobotFilter(None), {}
        super().reset()

    def _least_lag_s(self) -> float:
        further = (c for c in self.rig if c.number in self._robot.timings and c.number)
        return min([0.0, *(c.lag_s + self._robot.timings[c.number].offset.value for c in further)])

    def _ahead(self, t: float) -> list[Estimate]:
        tracks = self._tracks.ahead(t, self._camera_at(t)[0]) if self._tracks.live else []
        of_map = self.map.ahead(t, self._odometry_at, self.settings.max_coast) if self.map else []
        return tracks + of_map

    def _track_image(self, t: float, gray: Array, camera: Camera) -> list[Estimate]:
        settings, search = self.settings, self._search_of(self._source)
        lost = self._predict(t, camera)
        options = SearchOptions(
            settings.search_period,
            settings.measurement_noise,
            self._robot.timings[self._source.number].readout.value,
            settings.exposure_time,
            self.map.target if self.map else None,
        )
        expected = joined(self._tracks.expected(self._shot.viewpoint), self._robot.expected())
        observations = search.observe(t, gray, camera, expected, options)
        if search.focus.is_hunting:
            self._source.notices["focus"], camera = HUNTING, search.focus.widened(camera)
        return lost + self._update(observations, camera, searched=True)

    def _track(
        self, t: float, observations: Mapping[Target, Observation], camera: Camera | None
    ) -> list[Estimate]:
        return self._predict(t, camera) + self._update(observations, camera, searched=False)

    def _predict(self, t: float, camera: Camera | None) -> list[Estimate]:
        robot, tracks, settings, source = self._robot, self._tracks, self.settings, self._source
        # Each camera has a steady clock of its own, so this image may be from before the last.
        if earlier_s := max(tracks.t - t, 0.0):
            t, self._camera_state = tracks.t, self._camera_at(tracks.t)[0]
        dt = t - tracks.t if math.isfinite(tracks.t) else 0.0
        robot.timing(source.number)
        change = robot.advance(dt, settings.readout_time, settings.time_offset)
        tracks.follow_timing(*change, self._odometry_by_offset(tracks.t))
        if self.map or len(self.rig) > 1:
            view = View(
                t, source.lag_s + earlier_s, source.number, self._extrinsics, camera, settings
            )
            robot.predict(view, self._odometry_at)
        viewpoint = robot.viewpoint() if len(self.rig) > 1 else None
        self._shot = Shot(self._stamp, viewpoint, source.patience_s)
        return tracks.predict(t, settings, self._camera_state)

    def _update(
        self, seen: Mapping[Target, Observation], camera: Camera | None, searched: bool
    ) -> list[Estimate]:
        robot, tracks, shot, of_map = self._robot, self._tracks, self._shot, []
        if self.map:
            seen = dict(seen)
            robot.update(landmarks := seen.pop(self.map.target, None), searched)
            of_map = self.map.report(landmarks, shot, self.settings.max_coast)
        usable = robot.compare(seen, tracks.live) if shot.viewpoint else seen
        if shot.viewpoint:
            shot = shot._replace(viewpoint=robot.viewpoint())
            self._source.notices |= camera_notices(robot, shot.camera)
        withheld = seen.keys() - usable.keys() if "rig" in self._source.notices else ()
        odometry = self._odometry_by_offset(tracks.t)
        image = Image(tracks.t, shot, usable, camera, odometry, self.settings, searched, withheld)
        estimates = tracks.update(image) + of_map
        if self._smooth:
            self._runs[-1][1].append(image)
        self._camera_state = tracks.camera_steps.state
        self.notices |= track_notices(tracks) | robot_notices(robot)
        self.notices |= self._odometry_check.note(tracks, robot.timings[0].offset)
        return estimates

    def _end_tracks(self, keeps_robot: bool = False) -> list[Estimate]:
        self._tracks.t = self._stamp
        lost, searches = self._tracks.drop(list(self._tracks.live.values())), self._searches
        self._searches = {}
        for camera, search in searches.items() if self.settings.exposure_time is None else ():
            self._search_of(camera).exposure = search.exposure  # it is still the same camera
        if not keeps_robot:
            lost += self.map.end(self._stamp) if self.map else []
            self._start_robot(self._robot)
        self._start_tracks()
        return lost

    def _start_robot(self, before: RobotFilter | None) -> None:
        name = self.settings.localize_on
        target = map_named(name, self.targets) if name else None
        self._robot = (before.restarted if before else RobotFilter)(target, self._smooth)
        self.map = MapTrack(target, self._robot) if target else None
        self._maps += [self.map] if self.map and self._smooth else []

    def _start_tracks(self) -> None:
        self._tracks, self._odometry_check = Tracks(self._robot.timings[0]), OdometryCheck()
        self._runs = [*(run for run in self._runs if run[1]), (self._robot, [])]

    def _search_of(self, camera: RigCamera) -> GuidedSearch:
        if camera not in self._searches:
            self._searches[camera] = GuidedSearch(self.targets, self._unlisted)
        return self._searches[camera]

    def _odometry_at(self, exposed_t: float) -> CameraState | None:
        return self._motion.at(exposed_t, self.rig.first.frame_id, self.settings.camera_mount)[0]

    def _odometry_by_offset(self, t: float) -> OdometryAt:
        motion = self._motion
        if self._smooth:
            motion = motion.frozen(t - self.time_offset_s(), self.rig.first.frame_id)
        return partial(_camera_at, motion, t, self.rig.first.frame_id, self.settings.camera_mount)


def _camera_at(
    motion: CameraMotion, t: float, frame_id: str, mount: tuple[float, ...], offset_s: float
) -> CameraState | None:
    return motion.at(t - offset_s, frame_id, mount)[0]
