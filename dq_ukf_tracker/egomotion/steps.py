"""The camera's step from each image to the next, as the filters take it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..filtering.process_model import AT_REST, CameraMove, Step
from ..kernels.aliases import Twist
from .camera_motion import CameraState

# Only a change of twist reveals the time offset. One of fewer standard deviations may be noise,
# which would teach a robot at rest an offset.
_REAL_CHANGE_SIGMAS = 4.0


class CameraSteps:
    def __init__(self) -> None:
        self.state: CameraState | None = None  # at the latest image
        self.acceleration: Array | None = None  # (6,) over the latest step
        self._t = -math.inf
        self._steady = np.zeros(6)  # the twist as of its last real change

    def advance(self, t: float, state: CameraState | None) -> Step:
        step, steady = self.step_to(t, state), self._steady_twist(state)
        self.acceleration = (steady - self._steady) / step.dt if step.move else None
        self._t, self.state, self._steady = t, state, steady
        return step

    def revise(self, state: CameraState | None) -> None:
        """The latest image has turned out to be of a slightly different time."""
        if state is not None and self.state is not None and state.stretch == self.state.stretch:
            self.state = state

    def interrupt(self) -> None:
        """The next image's odometry will not follow on from the latest image's."""
        if self.state is not None:
            self.state = replace(self.state, stretch=())

    def step_to(self, t: float, after: CameraState | None) -> Step:
        """From the latest image. Nothing changes."""
        before, dt = self.state, t - self._t if self._t > -math.inf else 0.0
        if before is None and after is None:
            return Step(dt)
        twists = [AT_REST if state is None else _twist(state.twist) for state in (before, after)]
        if before is None or after is None or before.stretch != after.stretch:
            return Step(dt, twists[0], twists[1], changes_reference=True)
        new_from_old = dq.multiply(dq.conjugate(after.path_from_camera), before.path_from_camera)
        move = CameraMove(
            tuple(dq.real(new_from_old).tolist()),
            tuple(dq.translation(new_from_old).tolist()),
            after.slip * dt,
            (_twist(self._steady), _twist(self._steady_twist(after))),
        )
        return Step(dt, twists[0], twists[1], move)

    def _steady_twist(self, state: CameraState | None) -> Array:
        if state is None:
            return self._steady
        variance = state.twist_covariance.diagonal()
        changed = (state.twist - self._steady) ** 2 > _REAL_CHANGE_SIGMAS**2 * variance
        return np.where(changed | (self.state is None), state.twist, self._steady)


def _twist(numbers: Array) -> Twist:
    x, y, z, a, b, c = numbers.tolist()
    return (x, y, z), (a, b, c)
