"""Without odometry: a steady twist, plus a random walk whose size is learned.

As in the targets' filters, many sizes are weighed by how well each predicts the images. Here they
share one Gaussian, which gets the noise that is expected under their weights.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array, apply
from ...kernels.aliases import State
from ...kernels.filter.factors import tuned
from ...kernels.filter.history import TwistHistory
from ..blocks import POSE, TWIST, VIBRATION
from ..gaussian import Columns
from ..noise import HALVES, Innovation
from ..state import RobotState
from .model import Kinematics, MotionModel, Step

# (levels, 2): the variances per second of the linear and the angular walk, in every pairing. They
# reach from a tripod to a camera that is shaken by hand.
_SIGMAS = 0.25 * 4.0 ** np.arange(-3, 4)
_WALKS = np.stack(np.meshgrid(_SIGMAS, _SIGMAS), axis=-1).reshape(-1, 2) ** 2
_PRIOR = np.exp(-0.5 * (np.log(_WALKS / 0.25**2) ** 2).sum(axis=1) / 2.0**2)
_PRIOR /= _PRIOR.sum()
_IMAGE_S = 0.25  # a longer time without a landmark is a gap, in which the level may have changed
# After so long a gap nothing is known of the pose, and its covariance stays as it is.
HORIZON_S = 10.0
# A level is chosen over one image, but smooth motion outruns a random walk over several. So a
# camera that surely moves gets so many times its level's variance.
_MARGIN = 4.0
_STEADY_SIGMAS = 3.0  # by which a twist must exceed its noise, to tell of a camera's times


class CoastingModel(MotionModel):
    """The state's pose is that at the first camera's exposure, whatever its time offset."""

    blocks = POSE, TWIST, VIBRATION
    unseen_s: float  # since a landmark was last taken in
    # The noise of the pose and the twist in that time: for a unit walk of each half, and in fact.
    _shapes: Array
    _added: Array
    _walk: Array  # (2,) the variances per second of the latest step

    def __init__(self) -> None:
        self.restart()

    @property
    def evidence_share(self) -> float:
        """Real motion is smooth, so a random walk favours one pose in many images running."""
        return tuned.motion_share

    def restart(self) -> None:
        self._history, self._twist_sigmas = TwistHistory(), np.ones(6)
        self._begin_gap()

    def predict(self, state: RobotState, step: Step) -> None:
        """T' = T exp(twist dt). In a gap the twist decays, as a hidden target's does."""
        belief, start_s = state.belief, self.unseen_s
        self.unseen_s = min(start_s + max(step.dt, 0.0), HORIZON_S)
        dt, rows = self.unseen_s - start_s, belief.indices(POSE, TWIST)
        if not dt:
            return
        if start_s:
            decay = np.zeros((12, 12))
            twist = self._history.decayed(_as_state(belief[TWIST]), start_s, self.unseen_s, decay)
            belief.mean[belief.blocks[TWIST]] = np.ravel(twist[2:])
            belief.widen(rows, decay)
        state.pose = dq.multiply(state.pose, dq.exp(dt * belief[TWIST]))
        F, G = np.eye(12), np.eye(12)
        F[:6, 6:] = G[:6, :6] = dt * dq.adjoint(state.pose)
        shapes = dt * G @ np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], HALVES) @ G.T
        self._walk = self._margin(belief[TWIST]) * _odds(state, self.unseen_s - _IMAGE_S) @ _WALKS
        noise = np.tensordot(self._walk, shapes, 1)
        belief.transform(rows, rows, F, noise)
        self._shapes, self._added = F @ self._shapes @ F.T + shapes, F @ self._added @ F.T + noise
        state.unchecked = self._added[:6, :6]

    def expose(self, state: RobotState, is_new_stamp: bool, lag_s: float) -> None:
        """The vibration state holds what the twist's walk adds over `lag_s`."""
        walk = np.tensordot(_odds(state, 0.0) @ _WALKS, HALVES, 1)
        state.belief.reset(VIBRATION, abs(lag_s) ** 3 / 3 * walk)

    def kinematics(self, pose: Array, x: Array, at: Columns, lag_s: float = 0.0) -> Kinematics:
        """T exp(vibration - lag twist)."""
        twist, H = x[at[TWIST]], np.zeros((6, at.count))
        pose = dq.multiply(dq.exp(x[at[POSE]]), pose) if x[at[POSE]].any() else pose
        H[:, at[POSE]] = np.eye(6)
        if lag_s:
            pose = dq.multiply(pose, dq.exp(x[at[VIBRATION]] - lag_s * twist))
            H[:, at[VIBRATION]] = to_map = dq.adjoint(pose)
            H[:, at[TWIST]] = -lag_s * to_map
        return Kinematics(pose, H, twist, self._steady(twist))

    def twist_error(self, at: Columns) -> tuple[Array, Array]:
        H = np.zeros((6, at.count))
        H[:, at[TWIST]] = np.eye(6)
        return H, np.diag([self._history.lag_variance(i) for i in range(6, 12)])

    def disturbance(self, state: RobotState, is_watched: bool) -> Array | None:
        return np.tensordot(_WALKS[-1], self._shapes[:, :6, :6], 1)

    def learn(self, state: RobotState, image: Innovation, is_watched: bool) -> None:
        """A level that adds D to the pose's covariance has, for the image's g and A,

        log likelihood = g' D (I + A D)^-1 g / 2 - log det(I + A D) / 2.
        """
        if self.unseen_s:
            gradient, information = image.evidence
            changes = np.tensordot(_WALKS, self._shapes[:, :6, :6], 1) - self._added[:6, :6]
            factors = np.eye(6) + information @ changes
            fits = apply(changes, np.linalg.solve(factors, gradient[None, :, None])[..., 0])
            scores = 0.5 * (fits @ gradient - np.linalg.slogdet(factors)[1])
            odds = _odds(state, self.unseen_s) * np.exp(scores - scores.max())
            state.noise.walk_odds = odds = odds / odds.sum()
            # Noise is only ever added, since the smoother has seen what is there.
            walk = self._margin(state.belief[TWIST]) * odds @ _WALKS
            lack = np.tensordot(np.maximum(walk - self._walk, 0.0), self._shapes, 1)
            state.belief.widen(state.belief.indices(POSE, TWIST), lack)
            weighed, lack = image.precision @ image.H_pose, lack[:6, :6]
            taken = weighed @ np.linalg.solve(np.eye(6) + lack @ information, lack) @ weighed.T
            image = image._replace(precision=image.precision - taken)
        state.noise.learn(image, np.zeros((2, 6, 6)))

    def corrected(self, state: RobotState, twist_change: Array) -> None:
        if self.unseen_s:
            still, _, velocity, spin = _as_state(twist_change)
            twist, self._history = _as_state(state.belief[TWIST]), copy.deepcopy(self._history)
            self._history.note(twist, (still, still, velocity, spin), self.unseen_s)
        rows = state.belief.blocks[TWIST]
        self._twist_sigmas = np.sqrt(np.abs(state.belief.covariance[rows, rows]))
        self._begin_gap()

    def _steady(self, twist: Array) -> Array:
        return twist * (np.abs(twist) > _STEADY_SIGMAS * self._twist_sigmas)

    def _margin(self, twist: Array) -> float:
        return _MARGIN if self._steady(twist).any() else 1.0

    def _begin_gap(self) -> None:
        self.unseen_s, self._shapes, self._added = 0.0, np.zeros((2, 12, 12)), np.zeros((12, 12))


def _odds(state: RobotState, later_s: float) -> Array:
    """Of each level, so long after the last image that told of them."""
    if state.noise.walk_odds is None:
        return _PRIOR
    return _PRIOR + math.exp(-tuned.change_rate * max(later_s, 0.0)) * (
        state.noise.walk_odds - _PRIOR
    )


def _as_state(twist: Array) -> State:
    x, y, z, a, b, c = twist.tolist()
    return (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0), (x, y, z), (a, b, c)
