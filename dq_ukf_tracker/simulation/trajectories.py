"""True motion through the world. It shares no code with the filter's dynamics, and so checks it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array, apply
from ..errors import InputError

_TOLERANCE = 1e-11
# The integrator evaluates the motion some 40 times for each radian turned, so this allows hundreds
# of turns, and stops a mistyped torque after seconds instead of days.
_MOST_EVALUATIONS = 200_000
# Each axis of a shake has its own frequency, in no simple ratio to another, so it never repeats.
_SHAKE_FREQUENCIES = np.array([0.93, 1.19, 0.71, 1.0, 0.79, 1.13])
_SHAKE_FADE_CYCLES = 1.0
_DIFFERENCE_S = 1e-6


class Motion(NamedTuple):
    """A body at times (...): its origin and axes in the world, its twist in the world's axes."""

    position: Array
    orientation: Array
    velocity: Array
    spin: Array

    @property
    def pose(self) -> Array:
        return dq.pose(self.orientation, self.position)

    @property
    def body_twist(self) -> Array:
        """(..., 6): linear, then angular, in the body's own axes."""
        back = quaternion.conjugate(self.orientation)
        return np.concatenate(
            [quaternion.rotate(back, self.velocity), quaternion.rotate(back, self.spin)], axis=-1
        )

    def carrying(self, body_from_frame: Array) -> Motion:
        """The motion of another frame that is fixed to this body."""
        arm = quaternion.rotate(self.orientation, dq.translation(body_from_frame))
        return Motion(
            self.position + arm,
            quaternion.multiply(self.orientation, dq.real(body_from_frame)),
            self.velocity + quaternion.vector_cross(self.spin, arm),
            self.spin,
        )

    def seen_from(self, observer: Motion) -> Motion:
        """This motion with the observer's frame in place of the world's."""
        back = quaternion.conjugate(observer.orientation)
        offset = self.position - observer.position
        drift = self.velocity - observer.velocity - quaternion.vector_cross(observer.spin, offset)
        return Motion(
            quaternion.rotate(back, offset),
            quaternion.multiply(back, self.orientation),
            quaternion.rotate(back, drift),
            quaternion.rotate(back, self.spin - observer.spin),
        )


AT_REST = Motion(np.zeros(3), quaternion.IDENTITY, np.zeros(3), np.zeros(3))
Trajectory = Callable[[float | Array], Motion]


def rigid_body(
    start: Motion, duration: float, mass: float, inertia: Array, force: Array, torque: Array
) -> Trajectory:
    """Newton's and Euler's equations under a force and a torque that are fixed in the body."""
    inverse_inertia = np.linalg.inv(inertia)
    evaluations = iter(range(_MOST_EVALUATIONS))

    def rates(_: float, y: Array) -> Array:
        if next(evaluations, None) is None:
            raise InputError("it turns too often to simulate; lower spin, torque or duration")
        orientation, velocity, body_spin = y[3:7], y[7:10], y[10:]
        turning = 0.5 * quaternion.multiply(orientation, quaternion.from_vector(body_spin))
        gyroscopic = quaternion.vector_cross(body_spin, inertia @ body_spin)
        acceleration = quaternion.rotate(orientation, force) / mass
        return np.concatenate(
            [velocity, turning, acceleration, inverse_inertia @ (torque - gyroscopic)]
        )

    initial = np.concatenate([*start[:3], start.body_twist[3:]])
    with np.errstate(all="ignore"):  # an overflow shows as a failure
        solved = solve_ivp(
            rates,
            (0, duration),
            initial,
            "DOP853",
            dense_output=True,
            rtol=_TOLERANCE,
            atol=_TOLERANCE,
        )
    if not solved.success:
        raise InputError("its motion cannot be integrated; check mass, inertia, force and torque")

    def trajectory(t: float | Array) -> Motion:
        y = solved.sol(t).T
        orientation = quaternion.normalize(y[..., 3:7])
        spin = quaternion.rotate(orientation, y[..., 10:])
        return Motion(y[..., :3], orientation, y[..., 7:10], spin)

    return trajectory


def through_waypoints(times: Array, positions: Array, orientations: Array) -> Trajectory:
    """Cubic splines through the poses. Before the first and after the last the body stands."""
    path = CubicSpline(times, positions)
    turns = RotationSpline(times, Rotation.from_quat(quaternion.xyzw_from_quaternion(orientations)))

    def trajectory(t: float | Array) -> Motion:
        within = np.clip(t, times[0], times[-1])
        moving = np.asarray(within == t)[..., None]
        rotation = turns(within)
        return Motion(
            path(within),
            quaternion.quaternion_from_xyzw(rotation.as_quat()),
            moving * path(within, 1),
            moving * apply(rotation.as_matrix(), turns(within, 1)),
        )

    return trajectory


def shaken(
    steady: Trajectory, start: float, end: float, frequency: float, amplitudes: Array
) -> Trajectory:
    """With a vibration from `start` until `end`, which fades in and out.

    `amplitudes` (6,) are along, then about, the body's own axes.
    """
    fade = min(_SHAKE_FADE_CYCLES / frequency, (end - start) / 2)

    def offset(t: Array) -> tuple[Array, Array]:
        ramp = np.clip(np.minimum(t - start, end - t) / fade, 0, 1)
        waves = np.sin(2 * np.pi * frequency * _SHAKE_FREQUENCIES * (t - start))
        shift, turn = np.split(amplitudes * np.sin(np.pi / 2 * ramp) ** 2 * waves, 2, axis=-1)
        return shift, quaternion.quaternion_from_rotation_vector(turn)

    def trajectory(t: float | Array) -> Motion:
        before, now, after = (
            offset(np.asarray(t)[..., None] + step * _DIFFERENCE_S) for step in (-0.5, 0, 0.5)
        )
        turn = quaternion.multiply(after[1], quaternion.conjugate(before[1]))
        steps = after[0] - before[0], quaternion.rotation_vector_from_quaternion(turn)
        body = steady(t)
        velocity, spin = (quaternion.rotate(body.orientation, s / _DIFFERENCE_S) for s in steps)
        moved = body.carrying(dq.pose(now[1], now[0]))
        return moved._replace(velocity=moved.velocity + velocity, spin=moved.spin + spin)

    return trajectory
