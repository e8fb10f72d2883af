"""The tracker: images or points and odometry in, one estimate per target out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..arrays import Array
from ..robot.inputs import Odometer
from ..robot.timing import Timing
from ..sensors.camera_motion import CameraMotion, CameraState
from ..sensors.cameras.camera import Camera
from ..sensors.observation import Observation
from ..vision.markers.targets import Target, Targets
from ..vision.measurement.exposure import Exposure
from ..vision.measurement.focus import HUNTING
from ..vision.measurement.forecast import Predictions
from ..vision.search.guided_search import GuidedSearch, SearchOptions
from . import map_views
from .base import BaseTracker
from .checks.map import misfit_notice, moved_notice
from .checks.odometry import OdometryCheck
from .estimate import Estimate, Learned, Status
from .map_track import MapTrack, map_named
from .rig import KNOCKED, LAG_SIGMA_S, RigCamera
from .rig_fit import RigFit
from .settings import Settings
from .track import Shot
from .tracks import OdometryAt, Tracks

_LAG_SIGMA_S = 0.03  # of an offset that the odometry check has found
_OBSERVED_SHARE = 0.15  # of its first standard deviation, below which a value is worth pasting
# The map filter's times also soak up other errors, by up to 5 ms on real data.
_MAP_TIME_ERROR_S, _CLEAR_SIGMAS = 0.005, 4.0
_FIRST_EXPOSURE_SIGMA_S = Exposure().sigma_s


class _Input(NamedTuple):
    """One image's measurements, kept so that smoothing can filter them again."""

    t: float
    shot: Shot
    observations: Mapping[Target, Observation]
    camera: Camera | None
    odometry: OdometryAt
    settings: Settings
    searched: bool  # they come from our own search of an image
    disowned: list[Target]  # tracks that rest on a camera that the others have outvoted


class Tracker(BaseTracker):
    """Runs one DQ-UKF track per target. With `smooth`, it keeps what `smoothed` needs."""

    _serves_robots = True

    def __init__(
        self, targets: Targets, settings: Settings | None = None, smooth: bool = False
    ) -> None:
        super().__init__(targets, settings, smooth)
        self._timing = Timing()
        self._tracks = Tracks(self._timing)
        self._unlisted: dict[int, Target] = {}
        self._searches = {self.rig.first: GuidedSearch(targets, self._unlisted)}
        self._rig_fit, self._shot, self._delay_s = RigFit(), Shot(-math.inf), 0.0
        self._ended_maps: list[MapTrack] = []
        self._map_estimate: Estimate | None = None  # the last that was reported
        self.map = self._new_map()
        self._odometry_check = OdometryCheck()
        # A reset or a jump in time begins another run.
        self._runs: list[tuple[Timing, list[_Input]]] = [(self._timing, [])]
        self._motion.path.keeps_everything = smooth

    def learned_of(self, camera: RigCamera) -> dict[str, Learned]:
        exposure, timing = self._search_of(camera).exposure, self._timing
        times = {"readout_time": timing.readout, "time_offset": timing.offset}
        values = {name: (own.value, own.squared_error**0.5) for name, own in times.items()}
        first = {name: own.first_sigma for name, own in times.items()}
        if camera.number:
            first["time_offset"] = LAG_SIGMA_S
            values = {
                "readout_time": (0.0, first["readout_time"]),
                "time_offset": (camera.lag_s, LAG_SIGMA_S),
            } | self._rig_fit.times(camera.number)
        learned = {
            "exposure_time": _learned(exposure.seconds, exposure.sigma_s, _FIRST_EXPOSURE_SIGMA_S)
        }
        learned |= {name: _learned(*own, first[name]) for name, own in values.items()}
        for name, (value, sigma) in (self.map.times(camera.number) if self.map else {}).items():
            sigma = math.hypot(sigma, _MAP_TIME_ERROR_S)
            if not learned[name].observed:
                learned[name] = Learned(value, sigma, abs(value) > _CLEAR_SIGMAS * sigma)
        fixed = {name for name in learned if getattr(self.settings, name) is not None}
        fixed -= {"time_offset"} if camera.number else set()
        return {name: own for name, own in learned.items() if name not in fixed}

    @property
    def rejections(self) -> Counter[str]:
        return sum((search.rejections for search in self._searches.values()), Counter())

    def robot_in_map(self, base_from_camera: Array | None = None) -> Estimate | None:
        return self.map.robot(base_from_camera, self.settings.max_coast) if self.map else None

    def map_from_odometry(self) -> tuple[str, Array] | None:
        """The odometry's frame, and its dual pose in the map as of the latest odometry."""
        latest = self._motion.path.latest
        now = latest and self._odometer_at(self._motion.path.heard_until)
        pose = self.map.map_from_world(now) if self.map and now else None
        return None if latest is None or pose is None else (latest.frame_id, pose)

    def time_offset_s(self) -> float:
        given = self.settings.time_offset
        return self._timing.offset.value if given is None else given

    def _least_offset_s(self) -> float:
        of_map = self.map.times(0).get("time_offset") if self.map else None
        return min(self.time_offset_s(), of_map[0]) if of_map else self.time_offset_s()

    def _ahead(self, t: float) -> list[Estimate]:
        tracks = self._tracks.ahead(t, self._camera_at(t)[0]) if self._tracks.live else []
        of_map = self.map and self.map.ahead(t, self._odometer_at, self.settings.max_coast)
        return [*tracks, of_map] if of_map else tracks

    def smoothed(self) -> Iterator[Estimate]:
        """Filters everything again with the camera's times as finally learned, and smooths that."""
        if not self._smooth:
            raise ValueError("smoothing needs Tracker(..., smooth=True)")
        for timing, run in self._runs:
            tracks = Tracks(timing.frozen(), records=True)
            for image in run:
                tracks.predict(image.t, image.settings, image.odometry(timing.offset.value))
                _update(tracks, image)
            yield from tracks.smoothed()
        for past in filter(None, [*self._ended_maps, self.map]):
            yield from past.smoothed(self.settings.max_coast)

    def reset(self) -> None:
        self._timing, self._searches, self._rig_fit = Timing(), {}, RigFit()
        super().reset()

    def _track_image(self, t: float, gray: Array, camera: Camera) -> list[Estimate]:
        settings, search = self.settings, self._search_of(self._source)
        lost, viewpoint = self._predict(t, camera), self._shot.viewpoint
        readout_s = viewpoint.readout_s if viewpoint else None
        options = SearchOptions(
            settings.search_period,
            settings.measurement_noise,
            self._timing.readout.value if readout_s is None else readout_s,
            settings.exposure_time,
            self.map.target if self.map else None,
        )
        expected = _joined(
            self._tracks.expected(viewpoint), self.map.expected(camera) if self.map else None
        )
        observations = search.observe(t, gray, camera, expected, options)
        if search.focus.is_hunting:
            self._source.notices["focus"], camera = HUNTING, search.focus.widened(camera)
        return lost + self._update(t, observations, camera, searched=True)

    def _track(
        self, t: float, observations: Mapping[Target, Observation], camera: Camera | None
    ) -> list[Estimate]:
        return self._predict(t, camera) + self._update(t, observations, camera, searched=False)

    def _predict(self, t: float, camera: Camera | None) -> list[Estimate]:
        tracks, settings, source = self._tracks, self.settings, self._source
        if self.map:
            prior = map_views.prior_of(source, self._place, camera, settings)
            self.map.predict(t, source.number, prior, self._place, self._odometer_at)
        # Each camera has a steady clock of its own, so this image may be from before the last.
        delay_s = self._delay_s = min(t - tracks.t, 0.0)
        viewpoint = None
        if len(self.rig) > 1:
            viewpoint = self._rig_fit.viewpoint(source, self._place, delay_s, settings.readout_time)
        if delay_s:
            t, self._camera_state = tracks.t, self._camera_at(tracks.t)[0]
        self._shot = Shot(self._stamp, viewpoint, source.patience_s)
        dt = t - tracks.t if math.isfinite(tracks.t) else 0.0
        change = self._timing.advance(dt, settings.readout_time, settings.time_offset)
        tracks.follow_timing(*change, self._odometry_at(tracks.t))
        return tracks.predict(t, settings, self._camera_state)

    def _update(
        self, t: float, seen: Mapping[Target, Observation], camera: Camera | None, searched: bool
    ) -> list[Estimate]:
        of_map = []
        if self.map:
            seen = dict(seen)
            of_map = self._update_map(self.map, seen.pop(self.map.target, None), camera, searched)
        t = self._tracks.t
        seen, disowned = self._check_rig(t, seen)
        odometry = self._odometry_at(t)
        image = _Input(t, self._shot, seen, camera, odometry, self.settings, searched, disowned)
        estimates = _update(self._tracks, image) + of_map
        if self._smooth:
            self._runs[-1][1].append(image)
        self._camera_state = self._tracks.camera_steps.state
        for track in self._tracks.live.values():
            if misfit := track.fit.complaint(track.target.name):
                self.notices[f"fit/{track.target.name}"] = misfit
            for layout in track.layouts.values():
                if layout.misfits:
                    self.notices.setdefault(f"fit/{track.target.name}", misfit_notice(track.target))
                self.notices.update(moved_notice(track.target, marker) for marker in layout.moved)
        if names := ", ".join(f'"{target.name}"' for target in self._tracks.diverged):
            self.notices["numerics"] = f"the track of {names} diverged, and was started afresh"
        self._check_odometry(t)
        return estimates

    def _check_rig(
        self, t: float, seen: Mapping[Target, Observation]
    ) -> tuple[Mapping[Target, Observation], list[Target]]:
        """What to take in of an image, and the targets whose tracks must start afresh."""
        shot, fit, tracks = self._shot, self._rig_fit, self._tracks.live
        if shot.viewpoint is None:
            return seen, []
        is_used, disowned = fit.check(
            t, shot.viewpoint, seen, tracks, self.settings.calibration_error
        )
        if fit.is_left_out(shot.camera):
            self._source.notices["rig"] = KNOCKED
        refined = fit.viewpoint(
            self._source, self._place, self._delay_s, self.settings.readout_time
        )
        self._shot = shot._replace(viewpoint=refined)
        used = {k: fit.discounted(t, shot.camera, own, tracks.get(k)) for k, own in seen.items()}
        return used if is_used else {}, [track.target for track in disowned]

    def _update_map(
        self, own: MapTrack, seen: Observation | None, camera: Camera | None, searched: bool
    ) -> list[Estimate]:
        """The map's estimate as a target, which ends as any other does when it is out of view."""
        own.update(seen, camera, self._stamp, self._source.patience_s, searched)
        self.notices |= own.notices
        if fault := own.camera_faults().get(self._source.number):
            self._source.notices["rig"] = fault
        if (estimate := own.in_camera(self.settings.max_coast)) is None:
            return self._lose_map()
        self._map_estimate = replace(estimate, observation=seen)
        return [self._map_estimate]

    def _lose_map(self) -> list[Estimate]:
        last, self._map_estimate = self._map_estimate, None
        return [replace(last, t=self._stamp, status=Status.LOST, observation=None)] if last else []

    def _new_map(self) -> MapTrack | None:
        name = self.settings.localize_on
        return MapTrack(map_named(name, self.targets), self._smooth) if name else None

    def _search_of(self, camera: RigCamera) -> GuidedSearch:
        if camera not in self._searches:
            self._searches[camera] = GuidedSearch(self.targets, self._unlisted)
        return self._searches[camera]

    def _odometer_at(self, exposed_t: float) -> Odometer | None:
        where = exposed_t, self.rig.first.frame_id, self.settings.camera_mount
        state, mount = self._motion.at(*where)[0], self._motion.mount(*where)
        return map_views.odometer_of(state, mount[1]) if state and mount else None

    def _check_odometry(self, t: float) -> None:
        check, offset = self._odometry_check, self._timing.offset
        if lag_s := check.note(t, self._tracks.live.values(), self._camera_state, offset):
            offset.jump(lag_s, _LAG_SIGMA_S)
            self._tracks.camera_steps.interrupt()
        self.notices |= check.notices

    def _end_tracks(self) -> list[Estimate]:
        self._tracks.t = self._stamp
        lost = self._tracks.drop(list(self._tracks.live.values()))
        self._tracks, searches, self._searches = Tracks(self._timing), self._searches, {}
        for camera, search in searches.items() if self.settings.exposure_time is None else ():
            self._search_of(camera).exposure = search.exposure  # it is still the same camera
        self._ended_maps += [self.map] if self.map and self._smooth else []
        self.map = self._new_map()
        self._odometry_check = OdometryCheck()
        self._runs = [*(run for run in self._runs if run[1]), (self._timing, [])]
        return lost + self._lose_map()

    def _odometry_at(self, t: float) -> OdometryAt:
        motion = self._motion
        if self._smooth:
            motion = motion.frozen(t - self.time_offset_s(), self.rig.first.frame_id)
        return partial(_camera_at, motion, t, self.rig.first.frame_id, self.settings.camera_mount)


def _learned(value: float, sigma: float, first_sigma: float) -> Learned:
    return Learned(float(value), float(sigma), bool(sigma < _OBSERVED_SHARE * first_sigma))


def _joined(a: Predictions | None, b: Predictions | None) -> Predictions | None:
    if a is None or b is None:
        return a or b
    count = len(a.targets)
    return Predictions(
        [*a.targets, *b.targets],
        [*a.states, *b.states],
        lambda row: a.covariance(row) if row < count else b.covariance(row - count),
    )


def _camera_at(
    motion: CameraMotion, t: float, frame_id: str, mount: tuple[float, ...], offset_s: float
) -> CameraState | None:
    return motion.at(t - offset_s, frame_id, mount)[0]


def _update(tracks: Tracks, image: _Input) -> list[Estimate]:
    ended = [tracks.live[target] for target in image.disowned if target in tracks.live]
    if image.searched:
        unseen = (track for track in tracks.live.values() if track.target not in image.observations)
        ended += [k for k in unseen if k.may_be_phantom(image.shot.camera) and k not in ended]
    lost = tracks.drop(ended)
    return lost + tracks.update(image.observations, image.camera, image.odometry, image.shot)
