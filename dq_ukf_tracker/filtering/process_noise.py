"""How hard a target and its camera manoeuvre: a ladder of levels for the data to choose among."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.quaternion import skew
from ..arrays import Array, outer, squared_norm

# Random walks of velocity, in ranges per second per root second so that scale does not matter:
# from a body adrift to one shaken by hand.
_RUNGS = 6
_LINEAR = 0.0025 * 4.0 ** np.arange(_RUNGS)
_ANGULAR = 3 * _LINEAR  # of spin, rad/s per root second
# The rung is chosen by what is measured sharply, and so needs only a few frames' memory. What is
# measured poorly needs a longer one, over which smooth motion strays this much further than a walk:
# the range, and a move across the view that a turn of the camera could pass for.
_RANGE_WALK, _SIDEWAYS_WALK = 2.5, 4.0
# Each mode's rungs: the target's acceleration, its angular acceleration, and that of the camera
# beyond what odometry reports. -1 is none.
_MODES = np.array(
    [(i, j, -1) for i in range(_RUNGS) for j in range(_RUNGS) if abs(i - j) <= 1]
    + [(0, 2, -1), (1, 3, -1), (2, 4, -1)]  # spun on the spot
    + [(2, 0, -1), (3, 0, -1)]  # on rails
    + [(i, -1, j) for j in range(2, _RUNGS) for i in (j - 3, j - 1) if i >= 0]
)
MODE_COUNT = len(_MODES)
_CHANGE_RATE = 0.2  # changes of mode per second
_RUNG_ODDS = 0.3  # a change by one more rung is this much less likely
# Real accelerations persist, so an unseen target strays faster than a random walk: its noise grows
# by as much again with each such time.
_PERSISTENCE_S = 0.1
# A static target's ladder is how far the odometry wanders: each rung times this, per root second.
_WANDER_S = 0.02
# A new track's speed, in ranges or radians per second: a rung's walk over this many root seconds,
# within these bounds.
_FIRST_SPEED_ROOT_S, _FIRST_SPEED_BOUNDS = 3.0, (0.1, 3.0)
# A new track's pose before its first frame is taken in: shares of the range, and radians.
_FIRST_POSITION, _FIRST_ROTATION = 0.3, 1.0
# Keeps a static target's covariance positive definite, (m/s)^2 and (rad/s)^2.
_STILL_VARIANCE = 1e-10
_EYE = np.eye(3)

_PLACES = np.column_stack([_MODES[:, 0], _MODES[:, 1:].max(axis=1), _MODES[:, 2] >= 0])
_STAY = np.eye(MODE_COUNT)
_ODDS = _RUNG_ODDS ** np.abs(_PLACES[:, None] - _PLACES).max(axis=-1) - _STAY
_CHANGE = _ODDS / _ODDS.sum(axis=1, keepdims=True) - _STAY


@dataclass(frozen=True)
class Agility:
    """The modes' process noise. A walk that is not zero is fixed, in SI units, for every mode."""

    linear_walk: float = 0.0
    angular_walk: float = 0.0

    @property
    def is_fixed(self) -> bool:
        return bool(self.linear_walk and self.angular_walk)

    @cached_property
    def _walks(self) -> Array:
        """(modes, 4): across the line of sight, along it, of the target's spin, of the camera's."""
        linear, turn = _LINEAR[_MODES[:, 0]], np.where(_MODES[:, 2] >= 0, _ANGULAR[_MODES[:, 2]], 0)
        angular = _ANGULAR[np.maximum(_MODES[:, 1], 0)]
        if self.angular_walk:
            angular, turn = np.full(MODE_COUNT, self.angular_walk), np.zeros(MODE_COUNT)
        across, along = linear * np.where(turn > 0, _SIDEWAYS_WALK, 1), linear * _RANGE_WALK
        if self.linear_walk:
            across = along = np.full(MODE_COUNT, self.linear_walk)
        return np.column_stack([across, along, angular, turn])

    @cached_property
    def camera_turns(self) -> Array:
        """(modes,) 1 for the modes that put spin down to a turning camera, else 0."""
        return (self._walks[:, 3] > 0).astype(float)

    def process_noise(self, position: Array, dt: float, static: Array, unseen_s: Array) -> Array:
        """The noise (n, modes, 12, 12) gathered in `dt` by targets at `position` (n, 3)."""
        shapes = self._shapes(position)
        timing = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        noise = _spread_in_time(self._walks**2, shapes, timing)
        if np.count_nonzero(unseen_s) and not self.is_fixed:
            noise *= 1 + unseen_s[:, None, None, None] / _PERSISTENCE_S
        if np.count_nonzero(static):
            walks = self._walks * [1, 1, 0, 0]
            walks[:, 3] = self._walks[:, 2:].max(axis=1)  # every turn is the camera's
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
        """How each of the four walks moves velocity and spin: (n, 4, 6, 6)."""
        shapes = np.zeros((len(position), 4, 6, 6))
        squared_range, along = _squared_range(position)[:, None, None], outer(position)
        across = squared_range * _EYE - along
        unit = squared_range if self.linear_walk else 1.0
        shapes[:, 0, :3, :3], shapes[:, 1, :3, :3] = across / unit, along / unit
        shapes[:, 2:, 3:, 3:] = _EYE
        lever = skew(position)
        shapes[:, 3, :3, :3], shapes[:, 3, :3, 3:], shapes[:, 3, 3:, :3] = (
            -lever @ lever,
            -lever,
            lever,
        )
        return shapes


def transition(dt: float) -> Array:
    """The chance (modes, modes) of going from a row's mode to a column's within `dt`."""
    return _STAY - math.expm1(-_CHANGE_RATE * dt) * _CHANGE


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
    """Sum shapes (n, 4, 6, 6) by variances (modes, 4), over pose and twist by `timing` (2, 2)."""
    blocks = timing[:, None, :, None] * shapes[:, :, None, :, None, :]
    return (variances @ blocks.reshape(-1, 4, 144)).reshape(len(shapes), MODE_COUNT, 12, 12)
