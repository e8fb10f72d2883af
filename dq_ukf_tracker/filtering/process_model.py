"""The tracker's process model: the target moves on, and the camera moves as odometry says.

With odometry the state's dual velocity is the target's own, in the camera frame. The camera's twist
is taken off only for output, so that its noise does not enter the filter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array, squared_norm, total, transpose
from ..estimation.dynamics import MAX_STEPS, MAX_TURN_RAD, RigidBody
from ..estimation.state import (
    POSE,
    POSITION,
    TWIST,
    VELOCITY,
    dual_pose,
    dual_velocity,
    parts_from_state,
    state_from_parts,
)
from .process_noise import Agility, camera_lever


@dataclass(frozen=True, eq=False)
class Step:
    """From one frame to the next."""

    dt: float
    new_from_old: Array | None = None  # the camera's move; None without odometry
    slip: Array | None = None  # (6, 6) covariance of that move
    # When odometry comes or goes, velocities change their reference by the camera's dual velocity:
    # it is taken off before the step, or added after it.
    lost_velocity: Array | None = None
    found_velocity: Array | None = None

    @property
    def changes_reference(self) -> bool:
        return self.lost_velocity is not None or self.found_velocity is not None


class Motion:
    """One step for n targets. It maps states (n, k, 16).

    Each target has a flag `static`, an `inertia` (3, 3) that is zero if unknown, and the
    `probabilities` of its modes.
    """

    def __init__(
        self, step: Step, agility: Agility, static: Array, inertia: Array, probabilities: Array
    ) -> None:
        self._step, self._agility, self._inertia = step, agility, inertia
        has_odometry = step.new_from_old is not None
        self._held = static & has_odometry  # only odometry can tell that a target stands still
        self._tumbles = inertia[:, 0, 0] > 0
        # Where it is the camera that turns, the target's velocity turns with its spin.
        self._turning = agility.camera_turns * ~(self._tumbles | has_odometry)[:, None]
        self._mean_turning = total(self._turning * probabilities)[:, None, None]

    def __call__(self, states: Array) -> Array:
        step = self._step
        if step.lost_velocity is not None:
            states = states - np.concatenate([dq.ZERO, step.lost_velocity])
        if np.count_nonzero(self._held):
            states = states.copy()
            dual_velocity(states)[self._held] = 0.0
        moved = _coast(states, step.dt, self._mean_turning)
        if np.count_nonzero(self._tumbles):
            turn = np.abs(dq.angular_velocity(dual_velocity(states))).max(axis=(1, 2)) * step.dt
            rows = self._tumbles & (turn < MAX_STEPS * MAX_TURN_RAD)  # beyond that it is chaos
            if rows.any():
                moved[rows] = _tumble(states[rows], self._inertia[rows], step.dt)
        if step.new_from_old is not None:
            left = dq.left_matrix(step.new_from_old)
            both_sides = dq.right_matrix(dq.conjugate(step.new_from_old)) @ left
            dual_pose(moved)[...] = dual_pose(moved) @ left.T
            dual_velocity(moved)[...] = dual_velocity(moved) @ both_sides.T
        if step.found_velocity is not None:
            dual_velocity(moved)[...] += step.found_velocity
        return moved

    def by_mode(self, state: Array, unseen_s: Array) -> tuple[Array, Array]:
        """How each mode departs from that: its drift (n, modes, 12) and noise (n, modes, 12, 12).

        `unseen_s` is the time since each target was last measured.
        """
        step, (position, _, velocity, spin) = self._step, parts_from_state(state)
        push = np.zeros((len(state), 1, 12))
        push[:, 0, VELOCITY] = _swerve(velocity, spin, step.dt)
        push[..., POSITION] = 0.5 * step.dt * push[..., VELOCITY]
        noise = self._agility.process_noise(position, step.dt, self._held, unseen_s)
        if step.slip is not None:
            lever = camera_lever(position)
            noise[..., POSE, POSE] += (lever @ step.slip @ transpose(lever))[:, None]
        if step.changes_reference:
            # The camera's twist at the edge of its odometry is the least sure of all.
            noise[..., TWIST, TWIST] += self._agility.first_covariances(position)[..., TWIST, TWIST]
        return (self._turning[..., None] - self._mean_turning) * push, noise


def _swerve(velocity: Array, spin: Array, dt: float) -> Array:
    """The change of a velocity that turns with `spin`, damped so that it cannot grow over a gap."""
    turn = spin * dt
    change = quaternion.vector_cross(turn, velocity)
    return change / (1 + squared_norm(turn))[..., None] ** 2


def _coast(states: Array, dt: float, turning: Array) -> Array:
    """Constant spin and speed. The velocity turns by the share `turning` of the spin."""
    position, orientation, velocity, spin = parts_from_state(states)
    turn = quaternion.quaternion_from_rotation_vector(spin * dt)
    change = turning * _swerve(velocity, spin, dt)
    position = position + (velocity + 0.5 * change) * dt
    return state_from_parts(
        position, quaternion.multiply(turn, orientation), velocity + change, spin
    )


def _tumble(states: Array, inertia: Array, dt: float) -> Array:
    """Torque-free motion, in which the mass plays no part."""
    pose = dual_pose(states)
    own = dq.change_frame(dq.conjugate(pose), dual_velocity(states))
    pose, own = RigidBody(1.0, inertia).propagate(pose, own, dt)
    return np.concatenate([pose, dq.change_frame(pose, own)], axis=-1)
