"""The map filter's prediction: by the odometry's step, or at a steady twist without one."""

from __future__ import annotations

import math

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..algebra.jacobians import ANGULAR, LINEAR
from ..arrays import Array
from . import noise
from .inputs import Odometer
from .state import (
    LEAN,
    LEAN_SIGMA,
    MOUNT,
    POSE,
    SCALE,
    SCALE_SIGMA,
    SHAKE,
    SPIN_BIAS,
    SPIN_BIAS_SIGMA,
    TWIST,
    MapState,
)

_PARTED = "parted"  # the pose's error when the odometry stopped
# Drift goes with travel, in metres. A radian of turn counts as so many, and so does a second.
_TURN_M, _SECOND_M = 1.0, 0.01
_STANDING = 1e-4  # m/s and rad/s: wheels that do not turn have no bias
_BIAS_M, _LEAN_M = 300.0, 5.0  # the travel over which those errors decorrelate
_SCALE_LAG_S = 0.5
_REJOIN_GATE = 30.0  # a chi-square of 6 degrees that comes once in 25,000


def predict(state: MapState, dt: float, odometer: Odometer | None) -> None:
    before, state.odometer = state.odometer, odometer
    if odometer is not None:
        # The twist's noise is also in the odometry's step, and would pass for a time offset.
        play = np.sqrt(odometer.twist_covariance.diagonal())
        state.steady_twist = np.clip(
            state.steady_twist, odometer.twist - play, odometer.twist + play
        )
    if before is not None and odometer is not None and before.stretch == odometer.stretch:
        _follow(state, abs(dt), before, odometer)
        return
    if before is not None:
        _part(state, before)
    _coast(state, dt)
    if odometer is not None and state.parted is not None:
        _rejoin(state, odometer, *state.parted)


def shake_anew(state: MapState) -> None:
    """Each stamp has a shake of its own."""
    state.is_shake_new = True
    state.belief.decay(SHAKE, 0.0, state.noise.covariances(noise.SHAKE).sum(axis=0))


def mounted(base_from_camera: Array, turn: Array) -> Array:
    """The mount, with its learned error."""
    error = dq.from_parts(quaternion.quaternion_from_rotation_vector(turn), quaternion.ZERO)
    return dq.multiply(base_from_camera, error)


def _follow(state: MapState, dt: float, before: Odometer, after: Odometer) -> None:
    """T' = T M^-1 B M', for the mounts M and the base's step B with its scale and bias mended."""
    belief = state.belief
    step = dq.multiply(dq.conjugate(before.path_from_base), after.path_from_base)
    shift, turn = dq.translation(step), quaternion.rotation_vector_from_quaternion(dq.real(step))
    metres, radians = math.sqrt(shift @ shift), math.sqrt(turn @ turn)
    moving_s = dt if metres + radians > _STANDING * dt else 0.0
    turn = quaternion.quaternion_from_rotation_vector(turn + moving_s * belief[SPIN_BIAS])
    start = dq.multiply(state.pose, dq.conjugate(mounted(before.base_from_camera, belief[MOUNT])))
    # The scale acts on the travel a little later, or it would shrink to explain each step's noise.
    axes = dq.rotation_matrix(start)
    unscaled = state.unscaled + axes @ shift
    scaled = min(dt / _SCALE_LAG_S, 1.0) * unscaled
    state.unscaled = unscaled - scaled
    end = dq.multiply(start, dq.pose(turn, shift + belief[SCALE] * (scaled @ axes)))
    pose = dq.multiply(end, mounted(after.base_from_camera, belief[MOUNT]))

    lever, by_scale = dq.adjoint(end), np.zeros((6, 1))
    by_scale[LINEAR, 0] = scaled
    by_mount = (dq.adjoint(pose) - dq.adjoint(state.pose))[:, ANGULAR]
    slopes = np.hstack([np.eye(6), by_scale, moving_s * lever[:, ANGULAR], by_mount])
    travel_m = metres + _TURN_M * radians + _SECOND_M * dt
    drift = travel_m * lever @ state.noise.covariances(noise.DRIFT) @ lever.T
    columns = belief.indices(POSE, SCALE, SPIN_BIAS, MOUNT)
    belief.transform(belief.blocks[POSE], columns, slopes, drift.sum(axis=0))
    _take_on(state, pose, noise.DRIFT, drift)
    state.noise.travel(metres)

    change = 2 * travel_m / _BIAS_M * np.repeat([SCALE_SIGMA, SPIN_BIAS_SIGMA], [1, 3]) ** 2
    belief.widen(belief.indices(SCALE, SPIN_BIAS), np.diag(change))
    if state.layout.up is not None:
        belief.decay(LEAN, math.exp(-metres / _LEAN_M), LEAN_SIGMA**2 * np.eye(3))


def _coast(state: MapState, dt: float) -> None:
    """T' = T exp(twist dt), and the twist is a random walk."""
    belief = state.belief
    pose = dq.multiply(state.pose, dq.exp(dt * belief[TWIST]))
    lever, walks = dq.adjoint(pose), abs(dt) * state.noise.covariances(noise.WALK)
    slopes, causes = np.eye(12), np.zeros((12, 12))
    slopes[:6, 6:] = dt * lever
    causes[:6, :6], causes[6:, 6:] = dt * lever, np.eye(6)
    spread = causes @ np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], walks.sum(axis=0)) @ causes.T
    rows = belief.indices(POSE, TWIST)
    belief.transform(rows, rows, slopes, spread)
    _take_on(state, pose, noise.WALK, dt * dt * lever @ walks @ lever.T)


def _take_on(state: MapState, pose: Array, source: slice, covariances: Array) -> None:
    state.pose, state.unchecked = pose, state.unchecked + covariances.sum(axis=0)
    state.noise.accumulate(source, covariances)


def _part(state: MapState, last: Odometer) -> None:
    """The odometry has stopped. Keep a copy of the pose, to which it may join up again."""
    belief = state.belief
    state.restart_twist(last.twist, last.twist_covariance)
    if _PARTED not in belief.blocks:
        belief.add(_PARTED, np.zeros((6, 6)))
    belief.transform(belief.blocks[_PARTED], belief.blocks[POSE], np.eye(6), np.zeros((6, 6)))
    belief.mean[belief.blocks[_PARTED]] = 0.0
    state.parted = last, state.pose


def _rejoin(state: MapState, after: Odometer, before: Odometer, start: Array) -> None:
    """Take the odometry's step across its gap as a measurement, unless it has been reset."""
    belief, state.parted = state.belief, None
    ends = before.world_from_camera, after.world_from_camera
    if ends[0] is None or ends[1] is None:
        return
    step = dq.multiply(dq.conjugate(ends[0]), ends[1])
    told = dq.multiply(dq.multiply(dq.exp(belief[_PARTED]), start), step)
    miss = dq.log(dq.multiply(told, dq.conjugate(state.pose)))
    # The way that it took is not known, so its scale's error counts as drift, in every direction.
    travel_m, lever = float(np.linalg.norm(dq.log(step))) + _SECOND_M, dq.adjoint(told)
    drift = travel_m * state.noise.covariances(noise.DRIFT).sum(axis=0)
    drift[LINEAR, LINEAR] += (SCALE_SIGMA * travel_m) ** 2 * np.eye(3)
    whitening = np.linalg.inv(np.linalg.cholesky(drift)) @ np.linalg.inv(lever)
    columns, slopes = belief.indices(POSE, _PARTED), whitening @ np.hstack([np.eye(6), -np.eye(6)])
    spread = slopes @ belief.marginal(columns) @ slopes.T + np.eye(6)
    if whitening @ miss @ np.linalg.solve(spread, whitening @ miss) < _REJOIN_GATE:
        belief.correct(columns, slopes, whitening @ miss)
        state.settle()
        state.unchecked = lever @ drift @ lever.T
        state.noise.forget_pose()
