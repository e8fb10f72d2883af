"""The camera's step from each image to the next, as the filters take it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..kernels.aliases import Twist
from ..sensors.camera_motion import CameraState
from .process_model import AT_REST, CameraMove, Step

# Only a change of twist reveals the time offset, and its noise must not pass for one: that would
# teach a robot at rest an offset. So the twist is smoothed twice over this time, s, and counts only
# while it strays by so many standard deviations from its mean over this longer time.
_SMOOTHING_S, _REAL_CHANGE_SIGMAS, _MEMORY_S = 0.025, 3.0, 0.5


class CameraSteps:
    def __init__(self) -> None:
        self.state: CameraState | None = None  # at the latest image
        self.acceleration: Array | None = None  # (6,) over the latest step
        self._t = -math.inf
        self._steady = _SteadyTwist()

    def advance(self, t: float, state: CameraState | None) -> Step:
        before, dt = self._steady.twist, t - self._t
        if state is not None:
            self._steady.follow(state, dt, self.state is None)
        step = self.step_to(t, state, before)
        if dt:  # two cameras' images may be of one time
            self.acceleration = (self._steady.twist - before) / dt if step.move else None
        self._t, self.state = t, state
        return step

    def revise(self, state: CameraState | None) -> None:
        """The latest image has turned out to be of a slightly different time."""
        if state is not None and self.state is not None and state.stretch == self.state.stretch:
            self.state = state

    def interrupt(self) -> None:
        """The next image's odometry will not follow on from the latest image's."""
        if self.state is not None:
            self.state = replace(self.state, stretch=())

    def step_to(self, t: float, after: CameraState | None, steady: Array | None = None) -> Step:
        """From the latest image, when the steady twist was `steady`. Nothing changes."""
        before, dt = self.state, t - self._t if self._t > -math.inf else 0.0
        if before is None and after is None:
            return Step(dt)
        twists = [AT_REST if state is None else twist_of(state.twist) for state in (before, after)]
        if before is None or after is None or before.stretch != after.stretch:
            return Step(dt, twists[0], twists[1], changes_reference=True)
        new_from_old = dq.multiply(dq.conjugate(after.path_from_camera), before.path_from_camera)
        steady = self._steady.twist if steady is None else steady
        move = CameraMove(
            tuple(dq.real(new_from_old).tolist()),
            tuple(dq.translation(new_from_old).tolist()),
            after.slip * dt,
            (twist_of(steady), twist_of(self._steady.twist)),
        )
        return Step(dt, twists[0], twists[1], move)


class _SteadyTwist:
    """The camera's twist without its noise."""

    def __init__(self) -> None:
        self.twist = self._once = self._twice = self._mean = self._spread = np.zeros(6)

    def follow(self, state: CameraState, dt: float, restart: bool) -> None:
        raw = state.twist
        if restart:
            self.twist = self._once = self._twice = self._mean = raw
            self._spread = np.zeros(6)
            return
        quick, slow = dt / (dt + _SMOOTHING_S), dt / (dt + _MEMORY_S)
        self._once = self._once + quick * (raw - self._once)
        change = quick * (self._once - self._twice)
        self._twice = self._twice + change
        self._mean = self._mean + slow * (raw - self._mean)
        self._spread = np.maximum((1 - slow) * self._spread, (self._twice - self._mean) ** 2)
        is_real = self._spread > _REAL_CHANGE_SIGMAS**2 * state.twist_covariance.diagonal()
        self.twist = self.twist + is_real * change


def twist_of(numbers: Array) -> Twist:
    x, y, z, a, b, c = numbers.tolist()
    return (x, y, z), (a, b, c)
