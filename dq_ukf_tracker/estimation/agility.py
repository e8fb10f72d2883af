"""How hard a target and its camera manoeuvre: a ladder of levels for the data to choose among."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.quaternion import skew
from ..arrays import Array, outer, squared_norm, transpose

# Random walks of velocity, in ranges per second per root second so that scale does not matter:
# from a body adrift to one shaken by hand.
_LINEAR = 0.002 * 6.0 ** np.arange(5)
_ANGULAR = 3 * _LINEAR  # of spin, rad/s per root second
# The rung is chosen mostly by the bearing, which is sharp and so needs only a few frames' memory.
# The range needs a longer one, over which smooth motion strays this much further from a walk.
_RANGE_WALK = 2.5
# Each mode's rungs: the target's acceleration, its angular acceleration, and that of the camera
# beyond what odometry reports. -1 is none.
_MODES = np.array(
    [(i, j, -1) for i in range(5) for j in range(5) if abs(i - j) <= 1]
    + [(0, 2, -1), (2, 0, -1)]
    + [(i, -1, j) for j in range(1, 5) for i in (j - 1, j)]
)
MODE_COUNT = len(_MODES)
_CHANGE_RATE = 0.2  # changes of mode per second
_RUNG_ODDS = 0.3  # a change by one more rung is this much less likely
# A static target's ladder is how far the odometry wanders: each rung times this, per root second.
_WANDER_S = 0.02
# A new track's speed, in ranges or radians per second: a rung's walk over this many root seconds,
# within these bounds.
_FIRST_SPEED_ROOT_S, _FIRST_SPEED_BOUNDS = 3.0, (0.1, 3.0)
# A new track's pose before its first frame is taken in: shares of the range, and radians.
_FIRST_POSITION, _FIRST_ROTATION = 0.3, 1.0
# Keeps a static target's covariance positive definite, (m/s)^2 and (rad/s)^2.
_STILL_VARIANCE = 1e-10


@dataclass(frozen=True)
class Agility:
    """The modes' process noise. A walk that is not zero is fixed, in SI units, for every mode."""

    linear_walk: float = 0.0
    angular_walk: float = 0.0

    @cached_property
    def _walks(self) -> Array:
        """(modes, 3), as the columns of `_MODES`."""
        rungs = np.column_stack([_LINEAR[_MODES[:, 0]], _ANGULAR[_MODES[:, 1:]]])
        walks = np.where(_MODES >= 0, rungs, 0.0)
        walks[:, 1] = np.maximum(walks[:, 1], _ANGULAR[0])
        if self.linear_walk:
            walks[:, 0] = self.linear_walk
        if self.angular_walk:
            walks[:, 1:] = self.angular_walk, 0.0
        return walks

    @cached_property
    def _next_mode(self) -> Array:
        places = np.column_stack([_MODES[:, 0], _MODES[:, 1:].max(axis=1), _MODES[:, 2] >= 0])
        odds = _RUNG_ODDS ** np.abs(places[:, None] - places).max(axis=-1) - np.eye(MODE_COUNT)
        return odds / odds.sum(axis=1, keepdims=True)

    def transition(self, dt: float) -> Array:
        """The chance (modes, modes) of going from a row's mode to a column's within `dt`."""
        change = -np.expm1(-_CHANGE_RATE * dt)
        return (1 - change) * np.eye(MODE_COUNT) + change * self._next_mode

    def process_noise(self, position: Array, dt: float, static: Array) -> Array:
        """The noise (n, modes, 12, 12) gathered in `dt` by targets at `position` (n, 3)."""
        shapes = self._shapes(position)
        timing = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        noise = _spread_in_time(self._walks**2, shapes, timing)
        if static.any():
            walks = self._walks * [1, 0, 0] + self._walks[:, 1:].max(axis=1)[:, None] * [0, 0, 1]
            wander = _spread_in_time(walks**2, shapes[static], np.diag([_WANDER_S**2 * dt, 0]))
            noise[static] = wander + np.diag(np.repeat([0, _STILL_VARIANCE], 6))
        return noise

    def first_covariances(self, position: Array) -> Array:
        """The covariances (n, modes, 12, 12) of tracks that have seen nothing yet."""
        speeds = np.clip(_FIRST_SPEED_ROOT_S * self._walks, *_FIRST_SPEED_BOUNDS) * (
            self._walks > 0
        )
        shapes = self._shapes(position)
        covariances = _spread_in_time(speeds**2, shapes, np.diag([0.0, 1.0]))
        reach = _FIRST_POSITION**2 * _squared_range(position)
        covariances[..., :3, :3] = reach[:, None, None, None] * np.eye(3)
        covariances[..., 3:6, 3:6] = _FIRST_ROTATION**2 * np.eye(3)
        return covariances

    def _shapes(self, position: Array) -> Array:
        """How each of the three walks moves velocity and spin: (n, 3, 6, 6)."""
        shapes = np.zeros((len(position), 3, 6, 6))
        shapes[:, 0, :3, :3] = np.eye(3)
        if not self.linear_walk:
            shapes[:, 0] *= _squared_range(position)[:, None, None]
            shapes[:, 0, :3, :3] += (_RANGE_WALK**2 - 1) * outer(position)
        shapes[:, 1, 3:, 3:] = np.eye(3)
        turn = camera_lever(position)[..., 3:]
        shapes[:, 2] = turn @ transpose(turn)
        return shapes


def camera_lever(position: Array) -> Array:
    """The matrix (..., 6, 6) from the camera's twist to that of a point carried along with it.

    A turning camera moves a target's position and orientation together.
    """
    lever = np.zeros((*position.shape[:-1], 6, 6)) + np.eye(6)
    lever[..., :3, 3:] = -skew(position)
    return lever


def _squared_range(position: Array) -> Array:
    return squared_norm(position) + 1e-4  # a target at the very camera still gets some noise


def _spread_in_time(variances: Array, shapes: Array, timing: Array) -> Array:
    """Sum shapes (n, 3, 6, 6) by variances (modes, 3), over pose and twist by `timing` (2, 2)."""
    blocks = timing[:, None, :, None] * shapes[:, :, None, :, None, :]
    return (variances @ blocks.reshape(-1, 3, 144)).reshape(len(shapes), MODE_COUNT, 12, 12)
