"""The robot's filter, which alone holds its motion and each camera's extrinsics and times."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import outer
from ..kernels.aliases import Pair
from ..sensors.observation import Observation, Viewpoint
from ..vision.markers.targets import Target
from ..vision.measurement.forecast import Predictions
from . import forecast
from .blocks import EXTRINSICS
from .faults import LAG_SIGMA_S
from .fix import Fix
from .gaussian import Gaussian
from .hypotheses import Hypotheses
from .landmarks import LandmarkId, Landmarks
from .motion import handover
from .motion.model import OdometryAt, Step
from .rig import Offer, RigCheck
from .state import MOST_SIGHTINGS, RobotState
from .timing import Timing
from .update import Verdict
from .view import View

_STEP_S, _MOST_STEPS = 0.5, 20  # after a pause of the images, the odometry is followed in steps
_RECENT_S = 1.0  # a marker that was in view so lately is looked for in every image
_CALIBRATED = 0.25  # of its tolerance, which a rig is trusted to beyond what its images show
_MOST_FAILURES = 3  # images in a row that cannot be computed, before the robot is located afresh

Fixes = list[tuple[float, Fix]]  # each hypothesis's, with its probability


class RobotFilter:
    """For each image call `advance`. With a map or a rig, `predict`, `update` and `compare` follow.

    Without either it sleeps: its state is the camera's two times, and only the targets teach it.
    """

    def __init__(self, map_target: Target | None, records: bool = False) -> None:
        self.landmarks = Landmarks(map_target) if map_target else None
        self.hypotheses = Hypotheses(RobotState(Gaussian()), self.landmarks, records)
        self.rig = RigCheck(self.hypotheses)
        self.timings = {0: Timing(self.hypotheses, 0)}  # by camera
        self.has_failed = False  # in the latest image
        self.shown: dict[int, dict[LandmarkId, float]] = {}  # by camera: when each was last in view
        self.view: View  # of the latest image
        self._odometry_t = math.nan  # for which the odometry was last read
        self._times_seen = self._failures = 0
        self._given_up: list[Gaussian] = []  # beliefs whose past the smoother still needs

    @property
    def state(self) -> RobotState:
        return self.hypotheses.leader.state

    def restarted(self, map_target: Target | None, records: bool = False) -> RobotFilter:
        """A new one that knows of the cameras what this one does."""
        other = RobotFilter(map_target, records)
        other.hypotheses.leader.state = self.state.cameras_alone()
        other.timings = copy.deepcopy(self.timings, {id(self.hypotheses): other.hypotheses})
        return other

    def timing(self, camera: int) -> Timing:
        if camera not in self.timings:
            self.timings[camera] = Timing(self.hypotheses, camera)
        return self.timings[camera]

    def advance(self, dt: float, readout_s: float | None, offset_s: float | None) -> Pair:
        """Let time pass, and hold what the user has set. Gives the first camera's two changes."""
        changes = [
            timing.advance(dt, readout_s, None if camera else offset_s)
            for camera, timing in self.timings.items()
        ]
        return changes[0]

    def predict(self, view: View, odometry_at: OdometryAt) -> None:
        """Carry the robot to an image, of which `view` does not yet say what it shows."""
        self.view, self._failures, self.has_failed = view, self._failures * self.has_failed, False
        for state in self.hypotheses.states:
            state.admit_camera(view)
        if self.landmarks is None:
            return
        steps = self._steps(view.t, odometry_at)
        if self._guarded(lambda: self.hypotheses.predict(steps)):
            self._odometry_t = steps[-1].t

    def expected(self) -> Predictions | None:
        """Where the search should look for the map's markers."""
        if not self.state.is_located:
            return None
        return forecast.expected(self.state, self.view, self.shown.get(self.view.camera, {}))

    def update(self, seen: Observation | None, searched: bool) -> None:
        """Take in what the image shows of the map. `searched` says that our own search found it."""
        assert self.landmarks is not None
        t, camera = self.view.t, self.view.camera
        recent = {k: at for k, at in self.shown.get(camera, {}).items() if t - at < _RECENT_S}
        sightings = self.landmarks.sightings(
            seen, MOST_SIGHTINGS, recent.keys() & self.state.corners.followed(camera)
        )
        self.shown[camera] = recent | dict.fromkeys(self.landmarks.groups_of(seen), t)
        if searched and self._times_seen == 1 and recent and not sightings:
            self.hypotheses.forget_robot()  # it was a chance decode
            self._times_seen = 0
        if not self.has_failed:
            view = replace(self.view, seen=seen, sightings=sightings)
            self._guarded(lambda: self.hypotheses.update(view))
        self._times_seen += self.hypotheses.leader.verdict.outcome is not None

    def compare(
        self, seen: Mapping[Target, Observation], tracks: Mapping[Target, Offer]
    ) -> dict[Target, Observation]:
        """Learn of the rig from the image's targets. Gives what their filters may use of it."""
        view = self.view
        self._guarded(lambda: self.rig.note(view, seen, tracks))
        return self.rig.usable(view, seen, tracks)

    def viewpoint(self) -> Viewpoint:
        """Where and when the latest image was taken, for the targets' filters."""
        view, errors = self.view, np.zeros((8, 8))
        if not view.camera:
            return Viewpoint(0, view.first_from_camera, -view.lag_s, None, errors)
        belief, timing = self.state.belief, self.timings[view.camera]
        timing.commit()
        block, extrinsics = (EXTRINSICS, view.camera), self.state.first_from_camera(view)
        errors[:6, :6] = belief.marginal(belief.blocks[block])
        errors[7, 7], offset_variance = timing.variances
        # A map leaves the offset wide open as a precaution, which is no evidence against the clock.
        errors[6, 6] = min(offset_variance, LAG_SIGMA_S**2 + timing.offset.moments[0] ** 2)
        # A marker's size says less than a calibration does, so a sound rig is used as given.
        if block not in self.state.widened:
            extrinsics = view.first_from_camera
            errors[:6, :6] = np.diag(_CALIBRATED * view.extrinsics_sigmas) ** 2 + outer(
                belief[block]
            )
        delay_s = -view.lag_s - timing.offset.value
        return Viewpoint(view.camera, extrinsics, delay_s, timing.readout.value, errors)

    def fixes(self, label: Any) -> Fixes:
        """As of now. `smoothed` will give them again, with the label."""
        fixes = self._weighted([Fix.of(state) for state in self.hypotheses.states])
        for state, (_, fix) in zip(self.hypotheses.states, fixes, strict=True):
            state.belief.mark((label, fix), fix.at.indices)
        return fixes

    def ahead(self, t: float, odometry_at: OdometryAt) -> Fixes:
        """Extrapolated to a later time. Nothing changes."""
        steps = self._steps(t, odometry_at)
        states = [state.copy() for state in self.hypotheses.states]
        for state in states:
            handover.predict(state, steps)
            state.motion.expose(state, True, 0.0)
        return self._weighted([Fix.of(state) for state in states])

    def smoothed(self) -> Iterator[tuple[Any, Fix]]:
        """In order, along the account that has won in the end."""
        for belief in *self._given_up, self.state.belief:
            for (label, fix), *moments in [*belief.smoothed()][::-1]:
                yield label, fix.smoothed(*moments)

    def _weighted(self, fixes: list[Fix]) -> Fixes:
        scores = np.array([hypothesis.score for hypothesis in self.hypotheses.ranked])
        odds = np.exp(scores - scores.max())
        return list(zip((odds / odds.sum()).tolist(), fixes, strict=True))

    def _steps(self, t: float, odometry_at: OdometryAt) -> list[Step]:
        offset_s = self.timings[0].offset.moments[0]
        start, end = self._odometry_t, t - offset_s
        count = (
            min(math.ceil(abs(end - start) / _STEP_S), _MOST_STEPS) if abs(end - start) > 0 else 1
        )
        between = (start + k / count * (end - start) for k in range(1, count))
        # Odometry that has been forgotten by now did not stop.
        stops = [(at, odometry) for at in between if (odometry := odometry_at(at)) is not None]
        steps, before = [], end if math.isnan(start) else start
        for at, odometry in [*stops, (end, odometry_at(end))]:
            steps.append(Step(at - before, at, offset_s, odometry, odometry_at))
            before = at
        return steps

    def _guarded(self, work: Callable[[], object]) -> bool:
        """Whether the work gave finite states. If not, it is undone."""
        hypotheses = self.hypotheses
        saved = [hypothesis.copy() for hypothesis in hypotheses.ranked]
        try:
            with np.errstate(all="ignore"):
                work()
                if all(state.is_finite for state in hypotheses.states):
                    return True
        except (np.linalg.LinAlgError, ArithmeticError):
            pass
        hypotheses.ranked, self.has_failed = saved, True
        self._failures += 1
        for hypothesis in saved:
            hypothesis.verdict = Verdict()
            hypothesis.state.belief.repair()
        if self._failures >= _MOST_FAILURES:
            if hypotheses.records:
                self._given_up.append(self.state.belief)
            hypotheses.forget_robot()
        return False
