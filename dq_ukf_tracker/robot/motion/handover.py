"""Which motion model carries the robot, and how one takes over from another."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra.jacobians import LINEAR
from ...sensors.camera_motion import CameraState
from .. import noise
from ..blocks import OFFSET, POSE, TWIST
from ..gaussian import gate
from ..state import SCALE_SIGMA, RobotState
from .coasting import HORIZON_S, CoastingModel
from .model import MotionModel, Step
from .odometry import SECOND_M, OdometryModel

_PARTED = "parted"  # the pose's error when the odometry stopped
_RESET_CHANCE = 4e-5  # that a sound odometry is taken to have been reset in a gap


def first_model(step: Step) -> MotionModel:
    return CoastingModel() if step.odometry is None else OdometryModel(step)


def predict(state: RobotState, steps: Iterable[Step]) -> None:
    for step in steps:
        before, after = state.motion.odometry, step.odometry
        if before is not None and (after is None or after.stretch != before.stretch):
            _part(state, before)
        state.motion.predict(state, step)
        if isinstance(coasting := state.motion, CoastingModel) and after is not None:
            state.motion = OdometryModel(step)
            _change_clock(state, after, 1.0)
            _rejoin(state, after, coasting.unseen_s < HORIZON_S)


def _part(state: RobotState, last: CameraState) -> None:
    """The odometry has stopped. Keep a copy of the pose, to which it may join up again."""
    belief = state.belief
    if _PARTED not in belief.blocks:
        belief.add(_PARTED, np.zeros((6, 6)))
    belief.reset(_PARTED, np.zeros((6, 6)))
    belief.transform(belief.blocks[_PARTED], belief.blocks[POSE], np.eye(6), np.zeros((6, 6)))
    belief.reset(TWIST, last.twist_covariance, last.twist)
    state.motion, state.parted, state.noise.walk_odds = CoastingModel(), (last, state.pose), None
    state.noise.forget_pose()
    _change_clock(state, last, -1.0)


def _change_clock(state: RobotState, odometry: CameraState, sign: float) -> None:
    """The two models' poses differ by the twist times the time offset's error."""
    belief, flow = state.belief, dq.adjoint(state.pose) @ odometry.twist
    F = np.column_stack([np.eye(6), sign * flow])
    belief.transform(belief.blocks[POSE], belief.indices(POSE, (OFFSET, 0)), F, np.zeros((6, 6)))


def _rejoin(state: RobotState, after: CameraState, can_check: bool) -> None:
    """Take the odometry's step across its gap as a measurement, unless it has been reset."""
    belief, parted, state.parted = state.belief, state.parted, None
    if parted is None or parted[0].world_from_camera is None or after.world_from_camera is None:
        return
    step = dq.multiply(dq.conjugate(parted[0].world_from_camera), after.world_from_camera)
    told = dq.multiply(dq.multiply(dq.exp(belief[_PARTED]), parted[1]), step)
    miss, screw = dq.log(dq.multiply(told, dq.conjugate(state.pose))), dq.log(step)
    # The way that it took is not known, so its scale's error counts as drift, in every direction.
    travel_m, to_map = float(np.linalg.norm(screw)) + SECOND_M, dq.adjoint(told)
    drift = travel_m * state.noise.covariances(noise.DRIFT).sum(axis=0)
    drift[LINEAR, LINEAR] += (SCALE_SIGMA * travel_m) ** 2 * np.eye(3)
    if not can_check:  # the whole step may then be a reset
        drift += np.diag(np.repeat((screw.reshape(2, 3) ** 2).sum(axis=1), 3))
    whitening = np.linalg.inv(np.linalg.cholesky(drift)) @ np.linalg.inv(to_map)
    columns, H = belief.indices(POSE, _PARTED), whitening @ np.hstack([np.eye(6), -np.eye(6)])
    S, miss = H @ belief.marginal(columns) @ H.T + np.eye(6), whitening @ miss
    if miss @ np.linalg.solve(S, miss) < gate(6, _RESET_CHANCE):
        belief.correct(columns, H, miss)
        state.settle()
        state.unchecked = to_map @ drift @ to_map.T
