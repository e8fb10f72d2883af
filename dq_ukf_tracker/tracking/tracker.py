"""The tracker: images or points and odometry in, one estimate per target out."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, definite, symmetric
from ..egomotion.camera_motion import CameraState
from ..estimation.state import TWIST, parts_from_state
from ..filtering.bank import Bank
from ..filtering.body import Outcome
from ..filtering.observation import Observation
from ..filtering.process_model import Step
from ..filtering.process_noise import Agility
from ..filtering.smoother import Record, smooth
from ..vision.camera import Camera
from ..vision.guided_search import GuidedSearch, Predictions, SearchOptions
from ..vision.targets import Target, Targets
from .base import BaseTracker
from .centre import at_origin, pose_at_origin
from .estimate import Estimate, Status
from .initial_poses import guess_poses
from .settings import Settings
from .track import Moment, Track, lasting_error
from .world import relative_twist

_PAUSE_S = 2.0  # frames further apart than this are not one stream
_MOMENTS = ("position", "orientation", "velocity", "spin", "covariance", "own_twist_covariance")


class Tracker(BaseTracker):
    """Runs one DQ-UKF track per target. With `smooth`, it keeps what `smoothed` needs."""

    def __init__(
        self, targets: Targets, settings: Settings | None = None, smooth: bool = False
    ) -> None:
        super().__init__(targets, settings, smooth)
        self._camera: Camera | None = None
        self._bank = Bank(self._guess_poses)
        self._search = GuidedSearch(targets)
        self._tracks: dict[Target, Track] = {}  # in the order of the bank's bodies
        self._ended: list[Track] = []
        self._previous: tuple[float, CameraState | None] | None = None

    def predict(self, t: float) -> list[Estimate]:
        if self._previous is None or not self._tracks:
            return []
        step, camera = None, self._previous[1]
        if t > self._previous[0]:
            camera = self._camera_at(t)[0]
            step = _step(*self._previous, t, camera)
        t = max(t, self._previous[0])
        if step is not None and step.dt > self.settings.max_coast:
            return []
        tracks = list(self._tracks.values())
        moments = self._moments(*self._bank.report(step), tracks, camera)
        return [
            replace(track.last, t=t, observation=None, **fields)
            for track, fields in zip(tracks, moments, strict=True)
            if track.last is not None and t - track.seen_at <= self.settings.max_coast
        ]

    def smoothed(self) -> Iterator[Estimate]:
        if not self._smooth:
            raise ValueError("smoothing needs Tracker(..., smooth=True)")
        for track in [*self._ended, *self._tracks.values()]:
            states, covariances = smooth(track.body, [record for record, *_ in track.past])
            for k, (_, estimate, camera, bias) in enumerate(track.past):
                then = [replace(track, bias=bias)]
                fields = self._moments(states[k, None], covariances[k, None], then, camera)
                yield replace(estimate, **fields[0])

    def _track_image(self, t: float, gray: Array, camera: Camera) -> list[Estimate]:
        lost, step = self._advance(t)
        expected = None
        if self._tracks:
            centres = np.array([track.centre for track in self._tracks.values()])
            poses, covariances = pose_at_origin(*self._bank.expected(), centres)
            padded = np.pad(covariances, ((0, 0), (0, 6), (0, 6)))
            expected = Predictions(list(self._tracks), poses, np.zeros((len(poses), 6)), padded)
        options = SearchOptions(self.settings.search_period, self.settings.measurement_noise)
        observations = self._search.observe(t, gray, camera, expected, options)
        lost += self._drop(
            [k for k in self._tracks.values() if k.may_be_phantom and k.target not in observations]
        )
        return lost + self._update(t, step, observations, camera)

    def _track(
        self, t: float, observations: Mapping[Target, Observation], camera: Camera | None
    ) -> list[Estimate]:
        lost, step = self._advance(t)
        return lost + self._update(t, step, observations, camera)

    def _end_tracks(self) -> list[Estimate]:
        lost = self._drop(list(self._tracks.values()))
        self._bank, self._search = Bank(self._guess_poses), GuidedSearch(self.targets)
        self._previous = None
        return lost

    def _guess_poses(self, observation: Observation) -> list[Array]:
        return guess_poses(observation, self._camera)

    def _advance(self, t: float) -> tuple[list[Estimate], Step]:
        """Drop the tracks that have coasted too long, and predict the others to `t`."""
        settings, bank = self.settings, self._bank
        agility = Agility(settings.acceleration_noise, settings.angular_acceleration_noise)
        bank.agility = bank.agility if agility == bank.agility else agility
        bank.calibration_error_px = settings.calibration_error
        bank.learns_noise = not settings.measurement_noise
        # A track that has missed no frame has not coasted, unless the frames themselves stopped.
        flowing = self._previous is not None and t - self._previous[0] < _PAUSE_S
        last_frame = self._previous[0] if self._previous and flowing else None
        lost = self._drop([k for k in self._overdue(t) if k.seen_at != last_frame])
        step = _step(*self._previous, t, self._camera_state) if self._previous else Step(0.0)
        self._previous = (t, self._camera_state)
        bank.predict(step)
        return lost, step

    def _overdue(self, t: float) -> list[Track]:
        return [k for k in self._tracks.values() if t - k.seen_at > self.settings.max_coast]

    def _update(
        self,
        t: float,
        step: Step,
        observations: Mapping[Target, Observation],
        camera: Camera | None,
    ) -> list[Estimate]:
        self._camera = camera
        lost = self._drop([k for k in self._overdue(t) if k.target not in observations])
        tracks = self._tracks | {k: Track.of(k, t) for k in observations if k not in self._tracks}
        outcomes = self._bank.update(
            {tracks[k].body: tracks[k].centred(seen) for k, seen in observations.items()}
        )
        alive = set(self._bank.bodies)
        self._tracks = {target: track for target, track in tracks.items() if track.body in alive}
        if not self._tracks:
            return lost
        seen = [(observations.get(k), outcomes.get(v.body)) for k, v in self._tracks.items()]
        live = list(self._tracks.values())
        statuses = [
            track.note(t, *frame, self.settings) for track, frame in zip(live, seen, strict=True)
        ]
        states, covariances = self._bank.report()
        if not math.isfinite(states.sum() + covariances.sum()):
            raise np.linalg.LinAlgError("the state is not finite")
        moments = self._moments(states, covariances, live, self._camera_state)
        estimates = lost
        for row, (track, (observation, outcome)) in enumerate(zip(live, seen, strict=True)):
            quality: dict = {}
            if observation is not None and outcome is not None:
                quality = {"rejected": len(outcome.accepted) - int(outcome.accepted.sum())}
                if statuses[row] is not Status.COASTING:
                    quality["residual"] = outcome.residual / (observation.pixel or 1.0)
            track.last = Estimate(
                track.target, t, statuses[row], observation=observation, **moments[row], **quality
            )
            estimates.append(track.last)
            if self._smooth:
                self._record(row, track, step, track.last, outcome)
            if misfit := track.fit.complaint(track.last, self._camera_state):
                self.notices[f"fit/{track.target.name}"] = misfit
        return estimates

    def _moments(
        self,
        states: Array,
        covariances: Array,
        tracks: list[Track],
        camera: CameraState | None,
    ) -> list[dict]:
        """The fields of each `Estimate` that follow from the filter's state and covariance."""
        parts = parts_from_state(states.copy())  # the caller may write to its estimate
        covariances = covariances + lasting_error(tracks, parts, self.settings.size_error)
        centres = np.array([track.centre for track in tracks])
        (position, orientation, velocity, spin), covariances = at_origin(
            parts, covariances, centres
        )
        own = covariances[:, TWIST, TWIST]
        if camera is not None:
            twist = np.concatenate([velocity, spin], axis=-1)
            twist, covariances = relative_twist(position, twist, covariances, camera)
            velocity, spin = twist[:, :3], twist[:, 3:]
        covariances = definite(symmetric(covariances))
        rows = zip(position, orientation, velocity, spin, covariances, own, strict=True)
        return [dict(zip(_MOMENTS, row, strict=True)) for row in rows]

    def _record(
        self, row: int, track: Track, step: Step, estimate: Estimate, outcome: Outcome | None
    ) -> None:
        used, hypotheses = estimate.observation, self._bank.hypotheses
        if used is not None and outcome is not None:
            scale = outcome.accepted / (track.body.noise.factor if self._bank.learns_noise else 1.0)
            used = replace(track.centred(used), whitening=used.whitening * scale[:, None, None])
        own = hypotheses.take(slice(*np.searchsorted(hypotheses.owner, [row, row + 1])))
        record = Record.of(step, self._bank.agility, used, own)
        track.past.append(Moment(record, estimate, self._camera_state, track.bias))

    def _drop(self, tracks: list[Track]) -> list[Estimate]:
        self._bank.drop([track.body for track in tracks])
        for track in tracks:
            del self._tracks[track.target]
        self._ended += [track for track in tracks if track.past]
        return [
            replace(track.last, t=self._clock.now, status=Status.LOST, observation=None)
            for track in tracks
            if track.last is not None
        ]


def _step(t0: float, before: CameraState | None, t1: float, after: CameraState | None) -> Step:
    dt = t1 - t0
    if before is not None and after is not None and before.stretch == after.stretch:
        new_from_old = dq.multiply(dq.conjugate(after.path_from_camera), before.path_from_camera)
        return Step(dt, new_from_old, after.slip * dt)
    lost, found = (
        None if c is None else dq.velocity(c.twist[3:], c.twist[:3]) for c in (before, after)
    )
    return Step(dt, lost_velocity=lost, found_velocity=found)
