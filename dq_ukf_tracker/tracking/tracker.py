"""The tracker: images or points and odometry in, one estimate per target out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..arrays import Array
from ..egomotion.camera_motion import CameraMotion, CameraState
from ..filtering.observation import Observation
from ..filtering.timing import Timing
from ..vision.cameras.camera import Camera
from ..vision.markers.targets import Target, Targets
from ..vision.measurement.exposure import Exposure
from ..vision.measurement.focus import HUNTING
from ..vision.search.guided_search import GuidedSearch, SearchOptions
from .base import BaseTracker
from .checks.odometry import OdometryCheck
from .estimate import Estimate, Learned
from .settings import Settings
from .tracks import OdometryAt, Tracks

_LAG_SIGMA_S = 0.03  # of an offset that the odometry check has found
_OBSERVED_SHARE = 0.3  # of its first standard deviation, below which a value is worth pasting
_FIRST_EXPOSURE_SIGMA_S = Exposure().sigma_s


class _Input(NamedTuple):
    """One image's measurements, kept so that smoothing can filter them again."""

    t: float
    observations: Mapping[Target, Observation]
    camera: Camera | None
    odometry: OdometryAt
    settings: Settings
    searched: bool  # they come from our own search of an image


class Tracker(BaseTracker):
    """Runs one DQ-UKF track per target. With `smooth`, it keeps what `smoothed` needs."""

    def __init__(
        self, targets: Targets, settings: Settings | None = None, smooth: bool = False
    ) -> None:
        super().__init__(targets, settings, smooth)
        self._timing = Timing()
        self._tracks = Tracks(self._timing)
        self._search = GuidedSearch(targets)
        self._odometry_check = OdometryCheck()
        # A reset or a jump in time begins another run.
        self._runs: list[tuple[Timing, list[_Input]]] = [(self._timing, [])]
        self._motion.path.keeps_everything = smooth

    @property
    def learned(self) -> dict[str, Learned]:
        exposure, readout, offset = self._search.exposure, self._timing.readout, self._timing.offset
        values = {
            "exposure_time": (exposure.seconds, exposure.sigma_s, _FIRST_EXPOSURE_SIGMA_S),
            "readout_time": (readout.value, readout.squared_error**0.5, readout.first_sigma),
            "time_offset": (offset.value, offset.squared_error**0.5, offset.first_sigma),
        }
        return {
            name: Learned(float(value), float(sigma), bool(sigma < _OBSERVED_SHARE * first_sigma))
            for name, (value, sigma, first_sigma) in values.items()
            if getattr(self.settings, name) is None
        }

    @property
    def rejections(self) -> Counter[str]:
        return self._search.rejections

    def time_offset_s(self) -> float:
        given = self.settings.time_offset
        return self._timing.offset.value if given is None else given

    def awaits_motion(self, t: float, frame_id: str = "") -> bool:
        offset_s = self.time_offset_s()
        return self._motion.awaits(t - offset_s, frame_id, max(-offset_s, 0.0))

    def _ahead(self, t: float) -> list[Estimate]:
        return self._tracks.ahead(t, self._camera_at(t)[0]) if self._tracks.live else []

    def smoothed(self) -> Iterator[Estimate]:
        """Filters everything again with the camera's times as finally learned, and smooths that."""
        if not self._smooth:
            raise ValueError("smoothing needs Tracker(..., smooth=True)")
        for timing, run in self._runs:
            tracks = Tracks(timing.frozen(), records=True)
            for image in run:
                tracks.predict(image.t, image.settings, image.odometry(timing.offset.value))
                _update(tracks, image)
            for estimate in tracks.smoothed():
                yield replace(estimate, t=self._stamps.get(estimate.t, estimate.t))

    def reset(self) -> None:
        self._timing, self._search = Timing(), GuidedSearch(self.targets)
        super().reset()

    def _track_image(self, t: float, gray: Array, camera: Camera) -> list[Estimate]:
        settings, lost = self.settings, self._predict(t)
        options = SearchOptions(
            settings.search_period,
            settings.measurement_noise,
            self._timing.readout.value,
            settings.exposure_time,
        )
        observations = self._search.observe(t, gray, camera, self._tracks.expected(), options)
        if self._search.focus.is_hunting:
            self.notices["focus"], camera = HUNTING, self._search.focus.widened(camera)
        return lost + self._update(t, observations, camera, searched=True)

    def _track(
        self, t: float, observations: Mapping[Target, Observation], camera: Camera | None
    ) -> list[Estimate]:
        return self._predict(t) + self._update(t, observations, camera, searched=False)

    def _predict(self, t: float) -> list[Estimate]:
        tracks, settings = self._tracks, self.settings
        dt = t - tracks.t if math.isfinite(tracks.t) else 0.0
        change = self._timing.advance(dt, settings.readout_time, settings.time_offset)
        tracks.follow_timing(*change, self._odometry_at(tracks.t))
        return tracks.predict(t, settings, self._camera_state)

    def _update(
        self, t: float, seen: Mapping[Target, Observation], camera: Camera | None, searched: bool
    ) -> list[Estimate]:
        image = _Input(t, seen, camera, self._odometry_at(t), self.settings, searched)
        estimates = _update(self._tracks, image)
        if self._smooth:
            self._runs[-1][1].append(image)
        self._camera_state = self._tracks.camera_steps.state
        for track in self._tracks.live.values():
            if misfit := track.fit.complaint(track.target.name):
                self.notices[f"fit/{track.target.name}"] = misfit
        if names := ", ".join(f'"{target.name}"' for target in self._tracks.diverged):
            self.notices["numerics"] = f"the track of {names} diverged, and was started afresh"
        self._check_odometry(t)
        return estimates

    def _check_odometry(self, t: float) -> None:
        check, offset = self._odometry_check, self._timing.offset
        if lag_s := check.note(t, self._tracks.live.values(), self._camera_state, offset):
            offset.jump(lag_s, _LAG_SIGMA_S)
            self._tracks.camera_steps.interrupt()
        self.notices |= check.notices

    def _end_tracks(self) -> list[Estimate]:
        self._tracks.t = self._clock.now
        lost = self._tracks.drop(list(self._tracks.live.values()))
        exposure = self._search.exposure
        self._tracks, self._search = Tracks(self._timing), GuidedSearch(self.targets)
        if self.settings.exposure_time is None:  # it is still the same camera
            self._search.exposure = exposure
        self._odometry_check = OdometryCheck()
        self._runs = [*(run for run in self._runs if run[1]), (self._timing, [])]
        return lost

    def _odometry_at(self, t: float) -> OdometryAt:
        motion = self._motion
        if self._smooth:
            motion = motion.frozen(t - self.time_offset_s(), self._frame_id)
        return partial(_camera_at, motion, t, self._frame_id, self.settings.camera_mount)


def _camera_at(
    motion: CameraMotion, t: float, frame_id: str, mount: tuple[float, ...], offset_s: float
) -> CameraState | None:
    return motion.at(t - offset_s, frame_id, mount)[0]


def _update(tracks: Tracks, image: _Input) -> list[Estimate]:
    lost = []
    if image.searched:
        unseen = (track for track in tracks.live.values() if track.target not in image.observations)
        lost = tracks.drop([track for track in unseen if track.may_be_phantom])
    return lost + tracks.update(image.observations, image.camera, image.odometry)
