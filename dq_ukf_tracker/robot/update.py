"""The update by a map's landmarks: iterate, leave out what contradicts the rest, and correct."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra.jacobians import frame_jacobian
from ..arrays import Array
from ..sensors.observation import Outcome, fixes_pose
from . import faults
from .blocks import GRAVITY, MOUNT, POSE, TWIST
from .gaussian import Columns, gate
from .landmarks import LandmarkId, Sighting
from .measurement import (
    CornerModel,
    Fit,
    Linearization,
    iterate,
    least_noise_factor,
    level_in_map,
    linearize_up,
    precision_of,
)
from .noise import Innovation
from .state import RobotState
from .view import View

UP = LandmarkId("", "up", 0)  # stands beside the landmarks for the way up
_UP_SIGMA, _UP_S = 0.005, 1.0  # rad: what the attitude errs by anew in each such time


class Verdict(NamedTuple):
    accepted: tuple[LandmarkId, ...] = ()  # with `UP`
    rejected: tuple[LandmarkId, ...] = ()
    log_likelihood: float = 0.0  # of the accepted
    # As a target's filter would give it, if any landmark is accepted.
    outcome: Outcome | None = None


class _Model:
    """Some of an image's sightings, and with an `up_sigma` the way up."""

    def __init__(
        self, state: RobotState, view: View, sightings: Sequence[Sighting], up_sigma: float
    ) -> None:
        self._state, self.sightings, self._up_sigma = state, sightings, up_sigma
        blocks = [*state.motion.blocks, *[GRAVITY] * bool(up_sigma)]
        if sightings:
            least = min(least_noise_factor(view, sighting) for sighting in sightings)
            centres = np.array([state.landmarks.centres[s.landmark] for s in sightings])
            factor = state.noise.corner_factor(view.camera, least)
            factor = max(least, 1.0) if view.settings.measurement_noise else factor
            self.corners = CornerModel(view, sightings, factor, centres)
            blocks += self.corners.blocks
        self.at = Columns(state.belief, blocks)
        ends = np.cumsum([0, *(len(s.whitening) for s in sightings), 2]).tolist()
        landmarks = [*(s.landmark for s in sightings), *[UP] * bool(up_sigma)]
        self.rows = {landmark: slice(*ends[k : k + 2]) for k, landmark in enumerate(landmarks)}
        self.corner_rows = slice(0, ends[-2])

    def __call__(self, x: Array) -> Linearization:
        state, parts = self._state, []
        if self.sightings:
            first_at = partial(state.motion.kinematics, state.pose, x, self.at)
            parts.append(self.corners.linearize(x, self.at, first_at))
        if self._up_sigma:
            parts.append(linearize_up(state, x, self.at, self._up_sigma))
        return Linearization.stacked(parts)


def update(
    state: RobotState,
    view: View,
    since_s: float,
    suspects: Container[LandmarkId] = (),
    is_watched: bool = False,
) -> Verdict:
    """Take in an image, `since_s` after the previous one.

    `suspects` are landmarks that count only beside others that agree with them. `is_watched` says
    that landmarks have just been in view.
    """
    if view.sightings:  # a map soon shows any time offset, and a wrong guess would bend the map
        faults.doubt_clock(state, view.camera)
    state.admit_landmarks(view)
    state.admit_corners(view)
    state.motion.expose(state, since_s > 0, state.lag_s(view))
    has_up = bool(state.landmarks.target.up) and since_s > 0
    has_up = has_up and level_in_map(state, state.pose, state.belief[MOUNT]) is not None
    up_sigma = _UP_SIGMA * math.sqrt(max(_UP_S / since_s, 1.0)) if has_up else 0.0
    sightings = list(view.sightings)
    rejected: list[LandmarkId] = []
    while sightings or up_sigma:
        model = _Model(state, view, sightings, up_sigma)
        mean, prior = state.belief.mean[model.at.indices], state.belief.marginal(model.at.indices)
        worst = _contradicted(model, fit := iterate(model, mean, prior), suspects)
        if worst and (jump := state.motion.disturbance(state, is_watched)) is not None:
            wide = prior.copy()
            wide[model.at[POSE], model.at[POSE]] += jump
            worst = _contradicted(model, fit := iterate(model, mean, wide), suspects)
        if worst is None:
            return _correct(state, view, model, fit, prior, is_watched, tuple(rejected))
        rejected.append(worst)
        sightings = [sighting for sighting in sightings if sighting.landmark != worst]
        up_sigma *= worst != UP
    return Verdict(rejected=tuple(rejected))


def _contradicted(model: _Model, fit: Fit, suspects: Container[LandmarkId]) -> LandmarkId | None:
    """The landmark that the prior and the others contradict most, if any is beyond its gate."""
    if model.sightings and all(sighting.landmark in suspects for sighting in model.sightings):
        return model.sightings[0].landmark
    if (fit.ranges < 0).any():
        return model.sightings[int(fit.ranges.argmin())].landmark
    weighed, excess = fit.precision @ fit.innovation, {}
    for landmark, rows in model.rows.items():
        score = weighed[rows] @ np.linalg.solve(fit.precision[rows, rows], weighed[rows])
        excess[landmark] = (
            score / gate(rows.stop - rows.start) if math.isfinite(score) else math.inf
        )
    beyond = [landmark for landmark in excess if excess[landmark] > 1]
    return max(beyond, key=lambda landmark: (landmark in suspects, excess[landmark]), default=None)


def _correct(
    state: RobotState,
    view: View,
    model: _Model,
    fit: Fit,
    prior: Array,
    is_watched: bool,
    rejected: tuple[LandmarkId, ...],
) -> Verdict:
    belief, at, rows, outcome = state.belief, model.at, model.corner_rows, None
    H, innovation, before, twist = (
        fit.H[rows],
        fit.innovation[rows],
        belief.mean[at.indices],
        belief[TWIST],
    )
    if model.sightings:
        camera = None if view.settings.measurement_noise else view.camera
        image = Innovation(H[:, at[POSE]], precision_of(H, prior), innovation, camera)
        state.motion.learn(state, image, is_watched)
    log_likelihood = state.correct(view, at.indices, fit.H, fit.innovation)
    if model.sightings:
        assert view.seen is not None
        state.unchecked = np.zeros((6, 6))
        camera_pose = dq.multiply(state.pose, view.first_from_camera)
        state.lens_error = model.corners.lens_error(camera_pose, state.corners.lens_px(view))
        state.motion.corrected(state, belief[TWIST] - twist)
        for sighting, range_m in zip(model.sightings, fit.ranges.tolist(), strict=True):
            state.ranges[sighting.landmark] = max(state.ranges[sighting.landmark], range_m)
        # What is left of the readings, before their persistent errors are taken off.
        error = belief.mean[at.indices] * ~model.corners.persistent(at) - before
        used = np.concatenate([sighting.groups for sighting in model.sightings])
        wrong = [int(g) for s in view.sightings if s.landmark in rejected for g in s.groups]
        points = view.seen.points[used]
        H_middle = H[:, at[POSE]] @ frame_jacobian(
            state.landmarks.origin - points.mean(axis=(0, 1))
        )
        fixes = fixes_pose(points, len(H), lambda: H_middle.T @ H_middle, fit.ranges[0])
        outcome = Outcome(len(used), tuple(wrong), fixes, model.corners.rms(innovation - H @ error))
        faults.review(state, view)
        # The likelihood with a pose that is free owes nothing to the motion model.
        of_shape = -0.5 * (innovation @ image.precision @ innovation - image.jolt)
        log_likelihood = of_shape + state.motion.evidence_share * (log_likelihood - of_shape)
    state.settle()
    return Verdict(tuple(model.rows), rejected, log_likelihood, outcome)
