"""The tracker's process model: the target moves on, and the camera moves as odometry says.

With odometry the state's dual velocity is the target's own, in the camera frame. The camera's twist
is taken off only for output, so that its noise does not enter the filter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array, transpose
from .agility import Agility, camera_lever
from .dynamics import RigidBody
from .state import POSE, dual_pose, dual_velocity, parts_from_state, state_from_parts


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


@dataclass(frozen=True, eq=False)
class Motion:
    """One step for n targets. It maps states (n, k, 16)."""

    step: Step
    static: Array  # (n,) bool
    inertia: Array  # (n, 3, 3), zero where unknown

    @property
    def _held(self) -> Array:
        """Only odometry can tell that a static target stands still."""
        return self.static & (self.step.new_from_old is not None)

    def __call__(self, states: Array) -> Array:
        step = self.step
        if step.lost_velocity is not None:
            states = states - np.concatenate([dq.ZERO, step.lost_velocity])
        if self._held.any():
            states = states.copy()
            dual_velocity(states)[self._held] = 0.0
        moved = _coast(states, step.dt)
        known = self.inertia[:, 0, 0] > 0
        if known.any():
            moved[known] = _tumble(states[known], self.inertia[known], step.dt)
        if step.new_from_old is not None:
            left = dq.left_matrix(step.new_from_old)
            both_sides = dq.right_matrix(dq.conjugate(step.new_from_old)) @ left
            dual_pose(moved)[...] = dual_pose(moved) @ left.T
            dual_velocity(moved)[...] = dual_velocity(moved) @ both_sides.T
        if step.found_velocity is not None:
            dual_velocity(moved)[...] += step.found_velocity
        return moved

    def noise(self, agility: Agility, position: Array) -> Array:
        """The process noise (n, modes, 12, 12) of targets now at `position`."""
        noise = agility.process_noise(position, self.step.dt, self._held)
        if self.step.slip is not None:
            lever = camera_lever(position)
            noise[..., POSE, POSE] += (lever @ self.step.slip @ transpose(lever))[:, None]
        if self.step.changes_reference:
            # The camera's twist at the edge of its odometry is the least sure of all.
            noise[..., 6:, 6:] += agility.first_covariances(position)[..., 6:, 6:]
        return noise


def _coast(states: Array, dt: float) -> Array:
    """Constant velocity and spin, in closed form."""
    position, orientation, velocity, spin = parts_from_state(states)
    turn = quaternion.quaternion_from_rotation_vector(spin * dt)
    return state_from_parts(
        position + velocity * dt, quaternion.multiply(turn, orientation), velocity, spin
    )


def _tumble(states: Array, inertia: Array, dt: float) -> Array:
    """Torque-free motion, in which the mass plays no part."""
    pose = dual_pose(states)
    own = dq.change_frame(dq.conjugate(pose), dual_velocity(states))
    pose, own = RigidBody(1.0, inertia).propagate(pose, own, dt)
    return np.concatenate([pose, dq.change_frame(pose, own)], axis=-1)
