"""All the tracks near the cameras, taken through the steps of one image."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..kernels import rigid
from ..kernels.aliases import Pair, State
from ..kernels.filter.report import Report
from ..kernels.indices import IGNORING
from ..robot.timing import Timing
from ..sensors.camera_motion import CameraState
from ..sensors.cameras.camera import Camera
from ..sensors.cameras.camera_info import rough_errors
from ..sensors.mirror import at_rest
from ..sensors.observation import Observation, Outcome, Viewpoint
from ..targets.context import FilterContext
from ..targets.process_model import AT_REST, Walks
from ..targets.recall import Recall
from ..targets.smoother import Record, smooth
from ..targets.steps import CameraSteps, twist_of
from ..targets.target_filter import TargetFilter
from ..targets.track import Shot, Track
from ..vision.markers.targets import Target
from ..vision.measurement.forecast import Predictions
from ..vision.measurement.initial_poses import guess_poses
from .checks.fit import FitCheck
from .estimate import Estimate, Status
from .settings import Settings
from .status import Statuses, status_of

_PAUSE_S = 2.0  # images further apart than this are not one stream
_MOMENTS = ("position", "orientation", "velocity", "spin", "covariance", "own_twist_covariance")
_UNMEASURED: dict[str, Any] = {"status": Status.COASTING, "residual": math.nan, "rejected": 0}

# The camera's state at the image's stamp less a time offset; None where odometry does not tell.
OdometryAt = Callable[[float], CameraState | None]


class Image(NamedTuple):
    """One image's measurements. They are kept for smoothing, which filters them again."""

    t: float
    shot: Shot
    observations: Mapping[Target, Observation]
    camera: Camera | None
    odometry: OdometryAt
    settings: Settings
    searched: bool  # they come from our own search of an image
    withheld: Collection[Target] = ()  # seen too, by a camera that has proved wrong


class CameraView(NamedTuple):
    """What is known of the camera at one image."""

    state: CameraState | None  # None without odometry
    acceleration: Array | None  # (6,) the rate of its twist
    timing_variances: Pair  # of the readout time and of the time offset

    def begin(self, report: Report, count: int) -> tuple[Array, ...]:
        """As `Report.begin`."""
        arrays = report.begin(count, self.timing_variances)
        if self.state is not None:
            rate = AT_REST if self.acceleration is None else twist_of(self.acceleration)
            report.set_camera(twist_of(self.state.twist), rate, self.state.twist_covariance)
        return arrays


class PastImage(NamedTuple):
    """What smoothing needs of one image."""

    record: Record
    estimate: Estimate
    view: CameraView


@dataclass(eq=False)
class ReportedTrack(Track):
    last: Estimate | None = None
    fit: FitCheck = field(default_factory=FitCheck)
    statuses: Statuses = field(default_factory=Statuses)
    past: list[PastImage] = field(default_factory=list)

    def judged(self, t: float, shot: Shot, outcome: Outcome | None) -> Status:
        """Record what an image did, and give the status that it earns."""
        seen = self.taken_in
        if seen is not None and outcome is not None:
            self.fit.note(seen, outcome)
        status = status_of(seen, outcome, math.sqrt(self.filter.bias.variance))
        self.note(t, shot, seen, status is not Status.COASTING)
        return (
            self.statuses.note(shot.camera, status, t, shot.patience_s)
            if shot.viewpoint
            else status
        )


class Tracks:
    """Call `predict` and then `update` for each image. With `records`, `smoothed` can follow."""

    def __init__(self, timing: Timing, records: bool = False) -> None:
        self.live: dict[Target, ReportedTrack] = {}
        self.diverged: list[Target] = []  # in the latest image; only absurd readings do that
        self.t = -math.inf
        self.camera_steps = CameraSteps()
        self._camera: Camera | None = None
        self._shot = Shot(-math.inf)
        self._context = FilterContext(self._guess_poses, timing)
        self._settings = Settings()
        self._records = records
        self._ended: list[ReportedTrack] = []
        self._recall = Recall()

    def predict(self, t: float, settings: Settings, state: CameraState | None) -> list[Estimate]:
        """Carry the tracks to `t`. Those that have coasted too long give a `lost` estimate."""
        context, previous_t = self._context, self.t
        self.t, self._settings = t, settings
        context.walks = Walks(settings.acceleration_noise, settings.angular_acceleration_noise)
        context.calibration_error_px = settings.calibration_error
        context.learns_noise = not settings.measurement_noise
        # A track that has missed no image has not coasted, unless the images themselves stopped.
        excused_t = previous_t if t - previous_t < _PAUSE_S else None
        lost = self._lose([track for track in self._overdue() if track.seen_at != excused_t])
        context.set_step(self.camera_steps.advance(t, state))
        for track in self.live.values():
            track.filter.predict()
        return lost

    def expected(self, viewpoint: Viewpoint | None = None) -> Predictions | None:
        """Where the search should look."""
        if not self.live:
            return None
        filters = [track.filter for track in self.live.values()]
        states = [target_filter.expected_state() for target_filter in filters]
        expected = Predictions(
            list(self.live), states, lambda row: filters[row].expected_covariance()
        )
        return expected if viewpoint is None else _from_viewpoint(expected, viewpoint)

    def update(self, image: Image) -> list[Estimate]:
        _, shot, observations, camera, odometry, _, searched, withheld = image
        self._shot = shot
        for target in self.live.keys() & withheld if withheld else ():
            self.live[target].disown(shot.camera)
        unseen = [k for k in self.live.values() if k.target not in observations] if searched else []
        lost = self.drop([track for track in unseen if track.may_be_phantom(shot.camera)])
        if shot.viewpoint is not None:
            observations = {
                k: replace(seen, viewpoint=shot.viewpoint) for k, seen in observations.items()
            }
        self._camera, self._context.rough_lens = camera, rough_errors(camera)
        self._context.timing_variances = self._context.timing.variances
        lost += self._lose([k for k in self._overdue() if k.target not in observations])
        outcomes, self.diverged = {}, []
        for target, seen in observations.items():
            try:
                outcomes[target] = self._take_in(target, seen)
            except np.linalg.LinAlgError:
                lost += self._drop_diverged(target)
        self.follow_timing(*self._context.timing.commit(), odometry)
        return lost + self._report(observations, outcomes)

    def follow_timing(self, readout_s: float, offset_s: float, odometry: OdometryAt) -> None:
        """Bring every track in line with a change of the camera's two times."""
        if readout_s or offset_s:
            for track in self.live.values():
                track.filter.retime(readout_s, offset_s)
        if offset_s:
            self.camera_steps.revise(odometry(self._context.timing.offset.value))

    def ahead(self, t: float, state: CameraState | None) -> list[Estimate]:
        """Every track extrapolated to `t`, if that is later. Nothing changes."""
        context, t, most_s = self._context, max(t, self.t), self._settings.max_coast
        tracks = [k for k in self.live.values() if k.last and t - k.seen_at <= most_s]
        if not tracks:
            return []
        filters, view = [track.filter.fork() for track in tracks], self._view()
        if t > self.t:
            step, view = context.step, view._replace(state=state)
            context.set_step(self.camera_steps.step_to(t, state))
            for target_filter in filters:
                target_filter.predict()
            context.set_step(step)
        news: dict[str, Any] = {"t": t, "observation": None} | (_UNMEASURED if t > self.t else {})
        return [
            replace(track.last, **dict[str, Any](zip(_MOMENTS, row, strict=True), **news))
            for track, row in zip(tracks, self._moments(tracks, filters, view), strict=True)
            if track.last and row
        ]

    def drop(self, tracks: Sequence[ReportedTrack]) -> list[Estimate]:
        for track in tracks:
            del self.live[track.target]
        self._ended += [track for track in tracks if track.past]
        last = (track.last for track in tracks if track.last is not None)
        return [replace(e, t=self.t, status=Status.LOST, observation=None) for e in last]

    def smoothed(self) -> Iterator[Estimate]:
        report = self._context.report
        for track in [*self._ended, *self.live.values()]:
            body, size_error = track.filter.body, self._stated_size_error() * track.has_scale_error
            line = smooth(body, [past.record for past in track.past])
            # Of several cameras' images of one stamp, the last has the status of them all.
            rows = zip(track.past, line.states, line.moments, line.ignoring, strict=True)
            images = {row[0].estimate.t: row for row in rows}
            for (_, estimate, view), state, moments, ignoring in images.values():
                columns = view.begin(report, 1)
                report.add_moments(moments)
                report.finish(state, body.centre, size_error, 1 - ignoring)
                moments_by_name = {
                    name: rows[0] for name, rows in zip(_MOMENTS, columns, strict=True)
                }
                yield replace(estimate, **moments_by_name)

    def _guess_poses(self, seen: Observation) -> list[Array]:
        return guess_poses(seen, self._camera)

    def _overdue(self) -> list[ReportedTrack]:
        return [k for k in self.live.values() if self.t - k.seen_at > self._settings.max_coast]

    def _lose(self, tracks: Sequence[ReportedTrack]) -> list[Estimate]:
        for track in tracks:
            if track.last:
                self._recall.note(track, track.last.covariance, self.camera_steps.state)
        return self.drop(tracks)

    def _drop_diverged(self, target: Target) -> list[Estimate]:
        self.diverged.append(target)
        return self.drop([self.live[target]] if target in self.live else [])

    def _take_in(self, target: Target, seen: Observation) -> Outcome | None:
        """Update a target's filter. A new track begins if the observation fixes its pose."""
        if (track := self.live.get(target)) is None:
            facing = self._recall.facing(target, self.camera_steps.state)
            track = ReportedTrack.of(target, self.t, self._context, facing)
        kept = track.screened(seen, self._shot, self._camera.focal_px if self._camera else 0.0)
        outcome = None if kept is None else track.update(kept, self._context)
        if kept is None or outcome is None:
            return None
        self.live[target], track.taken_in = track, kept
        if outcome.accepted and (track.layouts or seen.viewpoint):
            track.allow_for(self.t, seen, self._shot, self._context, self._stated_size_error())
        return outcome

    def _report(
        self, observations: Mapping[Target, Observation], outcomes: Mapping[Target, Outcome | None]
    ) -> list[Estimate]:
        if not self.live:
            return []
        tracks, estimates = list(self.live.values()), []
        evidence = [(observations.get(target), outcomes.get(target)) for target in self.live]
        statuses = [k.judged(self.t, self._shot, outcomes.get(k.target)) for k in tracks]
        rows = self._moments(tracks, [track.filter for track in tracks])
        for track, status, (seen, outcome), row in zip(
            tracks, statuses, evidence, rows, strict=True
        ):
            if row is None:
                estimates += self._drop_diverged(track.target)
                continue
            p, q, v, w, covariance, of_twist = row
            residual, rejected = math.nan, 0
            if seen is not None and outcome is not None:
                residual, rejected = (
                    outcome.residual / (seen.pixel or 1.0),
                    len(seen.points) - outcome.accepted,
                )
            track.last = Estimate(
                track.target,
                self._shot.stamp,
                status,
                p,
                q,
                v,
                w,
                covariance,
                residual,
                seen,
                rejected,
                of_twist,
            )
            estimates.append(track.last)
            if self._records:
                record = Record.of(track.filter, self._context, seen and track.taken_in, outcome)
                track.past.append(PastImage(record, track.last, self._view()))
        return estimates

    def _moments(
        self,
        tracks: Sequence[ReportedTrack],
        filters: Sequence[TargetFilter],
        view: CameraView | None = None,
    ) -> list[tuple[Array, ...] | None]:
        """The fields `_MOMENTS` of each track, or None if they are not finite."""
        view, report = view or self._view(), self._context.report
        columns, finite = view.begin(report, len(tracks)), []
        size_error = self._stated_size_error()
        for track, target_filter in zip(tracks, filters, strict=True):
            trust = 1 - target_filter.reported.filter.share(IGNORING) if view.state else 0.0
            state, of_size = target_filter.add_to(report), size_error * track.has_scale_error
            finite.append(report.finish(state, target_filter.body.centre, of_size, trust))
        rows = zip(*columns, strict=True)
        return [row if is_finite else None for row, is_finite in zip(rows, finite, strict=True)]

    def _stated_size_error(self) -> float:
        return math.hypot(self._settings.size_error, self._context.rough_lens[2])

    def _view(self) -> CameraView:
        steps = self.camera_steps
        return CameraView(steps.state, steps.acceleration, self._context.timing.variances)


def _from_viewpoint(expected: Predictions, viewpoint: Viewpoint) -> Predictions:
    """In another camera's frame, and at its time."""
    place = rigid.inverse(at_rest(viewpoint.extrinsics)[:2])
    axes, still = dq.rotation_matrix(viewpoint.extrinsics), (0.0, 0.0, 0.0)

    def seen(state: State) -> State:
        twist: list = [*map(tuple, (np.array(state[2:]) @ axes).tolist())]
        step: list = [*map(tuple, (viewpoint.delay_s * np.array(state[2:])).tolist())]
        pose = rigid.compose(place, rigid.retract(state, (step[0], step[1], still, still))[:2])
        return *pose, twist[0], twist[1]

    def covariance(row: int) -> Array:
        turn = np.kron(np.eye(2), axes)
        return turn.T @ expected.covariance(row) @ turn

    return Predictions(expected.targets, list(map(seen, expected.states)), covariance)
