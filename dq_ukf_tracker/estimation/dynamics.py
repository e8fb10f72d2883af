"""Rigid-body and relative dynamics in dual quaternions, integrated by RK4."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra.quaternion import vector_cross
from ..arrays import Array, transpose
from .state import dual_pose, dual_velocity, normalize

# The turn allowed in one RK4 step. The error of a step is then below a microradian.
MAX_TURN_RAD = 0.2
MAX_STEPS = 200


def integrate(derivative: Callable[[float, Array], Array], state: Array, dt: float) -> Array:
    """RK4 with renormalisation. `derivative` takes the time since the start, and the states."""
    turn = abs(dt) * np.abs(dq.angular_velocity(dual_velocity(state))).max()
    steps = min(max(math.ceil(turn / MAX_TURN_RAD), 1), MAX_STEPS)
    h = dt / steps
    for t in h * np.arange(steps):
        k1 = derivative(t, state)
        k2 = derivative(t + h / 2, state + h / 2 * k1)
        k3 = derivative(t + h / 2, state + h / 2 * k2)
        k4 = derivative(t + h, state + h * k3)
        state = normalize(state + h / 6 * (k1 + k4 + 2 * (k2 + k3)))
    return state


@dataclass(frozen=True, eq=False)
class RigidBody:
    """A body under a dual force that is constant in its own frame, at its centre of mass."""

    mass: float
    inertia: Array  # (3, 3), or (n, 3, 3) for velocities (n, k, 8)
    wrench: Array = field(default_factory=dq.ZERO.copy)

    @cached_property
    def _mass_matrices(self) -> tuple[Array, Array]:
        matrix = dq.mass_matrix(self.mass, self.inertia)
        return matrix, np.linalg.inv(matrix)

    def acceleration(self, velocity: Array) -> Array:
        """The dual acceleration at a dual velocity, both in the body's frame."""
        matrix, inverse = self._mass_matrices
        momentum = velocity @ transpose(matrix)
        return (self.wrench - dq.cross(velocity, momentum)) @ transpose(inverse)

    def propagate(self, pose: Array, velocity: Array, dt: float) -> tuple[Array, Array]:
        """The pose in an inertial frame and the body-frame dual velocity, `dt` later."""

        def derivative(_: float, state: Array) -> Array:
            rate = 0.5 * dq.multiply(dual_pose(state), dual_velocity(state))
            return np.concatenate([rate, self.acceleration(dual_velocity(state))], axis=-1)

        state = integrate(derivative, np.concatenate([pose, velocity], axis=-1), dt)
        return dual_pose(state), dual_velocity(state)


def relative_state(
    world_from_camera: Array,
    camera_velocity: Array,
    world_from_target: Array,
    target_velocity: Array,
) -> Array:
    """The filter's state from two bodies' poses and their dual velocities in their own frames."""
    pose = dq.multiply(dq.conjugate(world_from_camera), world_from_target)
    return np.concatenate([pose, dq.change_frame(pose, target_velocity) - camera_velocity], axis=-1)


@dataclass(frozen=True, eq=False)
class RelativeDynamics:
    """The paper's process model over `dt`: a target as seen from a moving camera.

    The camera's dual velocity, at the start of the step, and its dual acceleration are in its own
    frame. `target` is a known dual acceleration in the target's frame, a `RigidBody` with a known
    wrench, or None for a target that keeps its velocity and spin.
    """

    dt: float
    camera_velocity: Array = field(default_factory=dq.ZERO.copy)
    camera_acceleration: Array = field(default_factory=dq.ZERO.copy)
    target: Array | RigidBody | None = None

    def __call__(self, states: Array) -> Array:
        return integrate(self.derivative, states, self.dt)

    def derivative(self, t: float, state: Array) -> Array:
        pose, relative = dual_pose(state), dual_velocity(state)
        camera = self.camera_velocity + t * self.camera_acceleration
        acceleration = (
            self._target_acceleration(pose, relative + camera)
            + dq.cross(relative, camera)
            - self.camera_acceleration
        )
        return np.concatenate([0.5 * dq.multiply(relative, pose), acceleration], axis=-1)

    def _target_acceleration(self, pose: Array, inertial_velocity: Array) -> Array:
        """The target's inertial dual acceleration. It and the velocity are in the camera frame."""
        if self.target is None:
            # Constant velocity in space is not constant in a spinning body's axes.
            spin = dq.angular_velocity(inertial_velocity)
            velocity = dq.linear_velocity(inertial_velocity, dq.translation(pose))
            return dq.dual_vector(np.zeros(3), vector_cross(velocity, spin))
        if isinstance(self.target, RigidBody):
            own = dq.change_frame(dq.conjugate(pose), inertial_velocity)
            return dq.change_frame(pose, self.target.acceleration(own))
        return dq.change_frame(pose, self.target)
