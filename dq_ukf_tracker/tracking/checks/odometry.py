"""Watches one target for odometry that is late, or otherwise at odds with the images."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable

from ...robot.timing import CameraTime
from ...sensors.camera_motion import CameraState
from ...sensors.odometry.agreement import Sample, find_lag, likely_cause, strays
from ..estimate import Status
from ..tracks import ReportedTrack, Tracks

_WINDOW_S, _SAMPLE_PERIOD_S, _CHECK_PERIOD_S = 8.0, 0.03, 1.0
_LEAST_WINDOW_S = 1.9  # a shorter disagreement is a bump, and not worth a word
_DISAGREES = 0.3  # the mean probability, below this, that a static target stands still
_KNOWN_OFFSET_S = 0.005  # once the filter is this sure of the offset, no lag is looked for
_FOUND_SIGMA_S = 0.03  # of a lag that the search has found
_LARGE_OFFSET_S = 0.25  # no driver is this late, so the clocks differ
_ALIAS_WINDOW_S = 5.5  # in a shorter one, periodic motion can make a wrong large lag fit


class OdometryCheck:
    def __init__(self) -> None:
        self._notices: dict[str, str] = {}
        self._watched: tuple[ReportedTrack, object] | None = None  # with the stretch of odometry
        self._samples: deque[Sample] = deque()
        self._beliefs: deque[tuple[float, float]] = deque()  # the offset and stillness at each
        self._checked_t = -math.inf
        self._given_s: float | None = None  # the offset that the user has set

    def note(self, tracks: Tracks, offset: CameraTime) -> dict[str, str]:
        """Take in an image, and move an offset that is too far off to be learned. Gives notices."""
        if lag_s := self._lag_s(tracks.t, tracks.live.values(), tracks.camera_steps.state, offset):
            offset.jump(lag_s, _FOUND_SIGMA_S)
            tracks.camera_steps.interrupt()
        return self._notices

    def _lag_s(
        self,
        t: float,
        tracks: Iterable[ReportedTrack],
        camera: CameraState | None,
        offset: CameraTime,
    ) -> float:
        if (given_s := offset.value if offset.is_fixed else None) != self._given_s:
            self._given_s, self._watched, self._notices = given_s, None, {}  # judge it afresh
        if not offset.is_fixed and abs(offset.value) > _LARGE_OFFSET_S:
            self._warn_of_clocks(offset.value)
        elif not offset.is_fixed:
            self._notices.pop("clock", None)
        track = self._watch(tracks, camera)
        if track is None or camera is None or track.last is None:
            return 0.0
        samples, exposed_t = self._samples, t - offset.value
        is_due = not samples or exposed_t - samples[-1].t >= _SAMPLE_PERIOD_S
        if track.last.status is not Status.TRACKING or not is_due:
            return 0.0
        samples.append(Sample(exposed_t, camera.path_from_camera, track.last.position))
        self._beliefs.append((offset.value, track.filter.stillness))
        # Odometry that was read with another offset disagrees for a reason that has gone.
        slack_s = max(_KNOWN_OFFSET_S, 3 * offset.squared_error**0.5)
        while (
            exposed_t - samples[0].t > _WINDOW_S
            or abs(self._beliefs[0][0] - offset.value) > slack_s
        ):
            samples.popleft()
            self._beliefs.popleft()
        if exposed_t - samples[0].t < _LEAST_WINDOW_S or t - self._checked_t < _CHECK_PERIOD_S:
            return 0.0
        self._checked_t = t
        return self._check(track, offset)

    def _watch(
        self, tracks: Iterable[ReportedTrack], camera: CameraState | None
    ) -> ReportedTrack | None:
        """The same track for as long as it lives, but a static one rather than a free one."""
        watched = self._watched[0] if self._watched else None
        tracks = tracks if camera else ()
        track = max(tracks, key=lambda k: (k.filter.body.static, k is watched), default=None)
        if track is None or camera is None:
            self._watched = None
            self._notices.pop("odometry_fit", None)
        elif self._watched != (track, camera.stretch):
            self._watched = (track, camera.stretch)
            self._samples.clear()
            self._beliefs.clear()
        return track

    def _warn_of_clocks(self, offset_s: float) -> None:
        self._notices["clock"] = (
            f"the images' stamps are {abs(offset_s):.2f} s {'late' if offset_s > 0 else 'early'}"
            f" on the odometry's clock; synchronise the two, or set time_offset: {offset_s:.2f}"
        )

    def _check(self, track: ReportedTrack, offset: CameraTime) -> float:
        samples = list(self._samples)
        self._notices.pop("odometry_fit", None)
        if offset.is_fixed:
            self._notices.pop("clock", None)
        stillness = sum(still for _, still in self._beliefs) / len(samples)
        disagrees = track.filter.body.static and stillness < _DISAGREES and strays(samples)
        is_unsure = offset.moments[1] > _KNOWN_OFFSET_S**2
        lag_s = find_lag(samples) if disagrees or is_unsure else 0.0
        if abs(lag_s) > _LARGE_OFFSET_S and samples[-1].t - samples[0].t < _ALIAS_WINDOW_S:
            return 0.0
        if lag_s and offset.is_fixed:
            self._warn_of_clocks(offset.value + lag_s)
        if lag_s and not offset.is_fixed:
            self._watched = None
            return lag_s
        if disagrees and not lag_s:
            self._notices["odometry_fit"] = likely_cause(track.target.name, samples)
        return 0.0
