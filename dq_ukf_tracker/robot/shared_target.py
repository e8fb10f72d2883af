"""What a target that two cameras see says of their extrinsics and times.

Two images of one camera fix the target's motion, and the other camera's image must fit that. The
target's own filter gives only a starting point: a wrong rig has already spoilt its twist.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, squared_norm
from ..kernels.filter.factors import tuned
from . import faults
from .blocks import EXTRINSICS, OFFSET, READOUT
from .corner_errors import CORNER_SHARE
from .gaussian import Columns, gate
from .measurement import CornerModel, Fit, Linearization, iterate, lag_of
from .motion.model import Kinematics
from .state import RobotState
from .view import View

# The rig's pose, twist and acceleration, as screws in the target's frame. It lives for one update.
_MOTION = "motion about a target"
_TWIST = slice(6, 12)
_FIRST_SPEED = 3.0  # ranges and radians per second
# The acceleration's deviation is that of a motion which sways once a second, and at least this, in
# m/s^2 and rad/s^2. A twist thus holds for about `STEADY_S`.
_LEAST_ACCELERATION, STEADY_S = 0.1, 1 / (2 * math.pi)
_UNTIMED_PX = 1.0  # that a usual time offset may move the image, and be left out
_BLURRED = 0.006  # ranges or radians by which the motion is unsure, beyond which agreement is idle


class Disagreement(NamedTuple):
    """What is expected to persist between two cameras' images of a target, in pixels."""

    rays_px: float = 0.0  # by which their rays to it miss each other
    shape_px: float = 0.0  # the rest: how its size and its tilt differ from what the rays imply


class Finding(NamedTuple):
    agrees: bool | None  # None if the images cannot tell
    disagreement: Disagreement = Disagreement()
    # A time offset has been moved so far that other images must confirm it.
    is_retimed: bool = False


class SharedTarget:
    """`views` are one of the other camera, and then one or two of this one, the latest last."""

    def __init__(self, views: Sequence[View], noise_factors: Sequence[float]) -> None:
        self._views = views
        self._models = [
            CornerModel(view, view.sightings, factor)
            for view, factor in zip(views, noise_factors, strict=True)
        ]
        ends = np.cumsum([len(model.whitening) for model in self._models])
        self._other, self._latest = np.arange(ends[0]), np.arange(*ends[-2:])

    def teach(self, state: RobotState, pose: Array) -> Finding:
        """Correct the state, unless the images contradict it. `pose` is the rig's in the target."""
        for view in self._views[0], self._views[-1]:
            state.admit_corners(view)
        state.belief.add(_MOTION, np.zeros((18, 18)))
        finding = self._fit(state, pose)
        state.belief.remove(_MOTION)
        return finding

    def _fit(self, state: RobotState, pose: Array) -> Finding:
        belief, latest = state.belief, self._views[-1]
        at = Columns(belief, [_MOTION, *(b for model in self._models for b in model.blocks)])
        mean, prior = belief.mean[at.indices], belief.marginal(at.indices)
        scale = np.repeat([np.linalg.norm(dq.translation(pose)) + 0.01, 1.0], 3)
        model = partial(self._linearize, state, at, pose)

        # This camera alone finds the twist, or a conflict would invent one that excuses it.
        sigmas = np.concatenate([scale, _FIRST_SPEED * scale, np.zeros(6)])
        prior[at[_MOTION], at[_MOTION]] = np.diag(sigmas**2)
        fit = iterate(partial(model, slice(1, None), np.zeros(6)), mean, prior)
        twist, cross = fit.error[_TWIST], prior[_TWIST] @ fit.H.T
        unsure = prior[_TWIST, _TWIST] - cross @ fit.precision @ cross.T
        sway = np.repeat(np.linalg.norm(twist.reshape(2, 3), axis=1), 3) / STEADY_S
        sigmas[12:] = acceleration = _LEAST_ACCELERATION + sway
        prior[at[_MOTION], at[_MOTION]] = np.diag(sigmas**2)
        # The times' columns need a twist that is surely no noise, and has not changed on the way.
        is_steady = twist @ np.linalg.solve(unsure, twist) > tuned.decisive
        is_steady &= latest.t - self._views[1].t < STEADY_S
        fit = iterate(partial(model, slice(None), is_steady * twist), mean, prior, fit.error)

        # The conflict is what a pose of its own for the other camera would explain.
        H_other, weighed = fit.H[self._other, :6], fit.precision @ fit.innovation
        gradient = H_other.T @ weighed[self._other]
        information = H_other.T @ fit.precision[np.ix_(self._other, self._other)] @ H_other
        conflict = gradient @ np.linalg.lstsq(information, gradient, rcond=1e-12)[0]
        misfit = fit.innovation @ weighed - conflict
        if conflict > max(gate(6), misfit) or (fit.ranges < 0).any():
            return Finding(False)
        x = mean + fit.error
        lags = [at[OFFSET, view.camera].start for view in (self._views[0], latest) if view.camera]
        is_free = any((OFFSET, view.camera) in state.widened for view in self._views)
        if (
            is_free
            and is_steady
            and np.abs(fit.error[lags]).max() > (latest.t - self._views[1].t) / 2
        ):
            belief.mean[at.indices[lags]] = x[lags]
            return Finding(False, is_retimed=True)
        other_t, *own_t = (view.t - lag_of(view, x, at) for view in self._views)
        gaps = np.abs(np.subtract(other_t, own_t))
        blur = acceleration * gaps.prod() / 2 / scale if len(gaps) > 1 else _FIRST_SPEED * gaps
        if misfit > gate(len(weighed) - 6) or blur.max() > _BLURRED:
            return Finding(None)
        disagreement = self._disagreement(state, at, fit)
        # Otherwise a time offset that has no column would pass for wrong extrinsics.
        flow_px_s = self._px(fit.H[self._latest, :6] @ twist)
        if is_steady or flow_px_s * faults.LAG_SIGMA_S < _UNTIMED_PX:
            belief.reset(_MOTION, prior[at[_MOTION], at[_MOTION]])
            state.correct(latest, at.indices, fit.H, fit.innovation)
            for view in self._views[0], latest:
                faults.review(state, view)
        return Finding(True, disagreement)

    def _linearize(
        self, state: RobotState, at: Columns, pose: Array, which: slice, steady: Array, x: Array
    ) -> Linearization:
        """A change of a time offset acts through the steady twist alone. Otherwise a fit could move
        an image to where the motion is not known, and so explain anything.
        """
        exposed_t = self._views[-1].t - state.lag_s(self._views[-1])

        def first_at(view: View, lag_s: float) -> Kinematics:
            dt, H = view.t - state.lag_s(view) - exposed_t, np.zeros((6, at.count))
            H[:, at[_MOTION]] = np.kron([1.0, dt, dt * dt / 2], np.eye(6))
            moved = dq.multiply(dq.exp(H @ x - (lag_s - state.lag_s(view)) * steady), pose)
            twist = dq.adjoint(dq.conjugate(moved)) @ steady
            return Kinematics(moved, H, twist, twist)

        pairs = zip(self._models[which], self._views[which], strict=True)
        return Linearization.stacked([m.linearize(x, at, partial(first_at, v)) for m, v in pairs])

    def _disagreement(self, state: RobotState, at: Columns, fit: Fit) -> Disagreement:
        """The targets' filters are given the times and refuted extrinsics, and no other state."""
        unused = state.belief.mean[at.indices]
        unused[at[_MOTION]] = -fit.error[at[_MOTION]]
        for camera in self._views[0].camera, self._views[-1].camera:
            for name in OFFSET, READOUT, *[EXTRINSICS] * ((EXTRINSICS, camera) in state.widened):
                unused[at[name, camera]] = 0.0
        both = np.column_stack([fit.H[:, :6], fit.innovation + fit.H @ unused])
        other, latest = both[self._other], both[self._latest]

        def conflict(other: Array, latest: Array, freedom: int) -> float:
            """The chi-square that a common pose of so many degrees of freedom leaves."""
            rows = np.vstack([other, latest])
            return float(
                squared_norm(np.linalg.svd(rows[:, :freedom])[0][:, freedom:].T @ rows[:, 6])
            )

        of_pose = [np.linalg.qr(rows[:, :6])[0].T @ rows for rows in (other, latest)]
        whole = conflict(of_pose[0], of_pose[1], 6)
        rays = conflict(self._models[0].shifts.T @ other, self._models[-1].shifts.T @ latest, 3)
        # Each camera's points take half of a gap. Noise explains some of it, and so do the corners'
        # own errors, for which the targets' filters already allow.
        model, freedom = self._models[-1], np.array([1, 5])
        noise = model.noise_share * np.array([gate(k, 0.1) for k in freedom])
        squares = 2 * self._px(np.ones(1)) ** 2 * ([rays, whole - rays] - noise)
        usual = freedom / 2 * (CORNER_SHARE * self._views[-1].settings.calibration_error) ** 2
        return Disagreement(*np.sqrt(np.maximum(squares - usual, 0.0)))

    def _px(self, whitened: Array) -> float:
        """The root mean square of the latest image's points."""
        return self._models[-1].rms(whitened) / (self._views[-1].pixel or math.inf)
