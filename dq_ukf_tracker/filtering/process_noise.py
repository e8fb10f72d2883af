"""The IMM's modes: how hard a target and its camera manoeuvre, and how far odometry is right."""

from __future__ import annotations

from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels.filter.imm import DRAG_S
from ..kernels.filter.modes import Modes
from ..kernels.indices import DRAG, IGNORING, OFFSET, SLIP, SPIN_DRAG, SWERVE, TERMS, WANDER

WALKS = slice(0, SLIP)  # of a mode's weights

# Random walks of velocity, in ranges per second per root second so that scale does not matter:
# from a body adrift to one shaken by hand.
_RUNGS = 6
_LINEAR = 0.0025 * 4.0 ** np.arange(_RUNGS)
_ANGULAR = 3 * _LINEAR  # of spin, rad/s per root second
# The rung is chosen by what is measured sharply, and so needs only a few images' memory. What is
# measured poorly needs a longer one, over which smooth motion strays this much further than a walk:
# the range, and a move across the view that a turn of the camera could pass for.
_RANGE_WALK, _SIDEWAYS_WALK = 2.5, 4.0
# A hard walk would soon reach any speed, but what is shaken does not. So a rung's twist is drawn to
# its recent mean, to stay within about this many ranges, or three times as many radians, a second.
_USUAL_SPEED = 0.5
# An image shows where a target is, and only the walk says how far its twist has changed since the
# last one. The true walk may have four times its rung's variance before the next rung takes over,
# so the twist's reported variance is widened to halfway there, as a ratio.
BETWEEN_RUNGS = 2.0
# Each mode's rungs: the target's acceleration, its angular acceleration, and that of the camera
# beyond what odometry reports. -1 is none.
_LADDER = np.array(
    [(i, j, -1) for i in range(_RUNGS) for j in range(_RUNGS) if abs(i - j) <= 1]
    + [(0, 2, -1), (1, 3, -1), (2, 4, -1)]  # spun on the spot
    + [(2, 0, -1), (3, 0, -1)]  # on rails
    + [(i, -1, j) for j in range(2, _RUNGS) for i in (j - 3, j - 1) if i >= 0]
)
# How far sound odometry wanders from a static target, in ranges or radians per root second.
_WANDERS = np.array([1e-4, 4e-4, 1.6e-3])
_CHANGE_RATE = 0.2  # changes of mode per second
# A less probable mode lies dormant. On random walks, keeping all of them live changes the error by
# under 2%, and costs four times as much.
_LIVE_PROBABILITY = 0.003
_RUNG_ODDS = 0.3  # a change by one more rung is this much less likely
_DISTRUST_ODDS = 0.03  # and so is each step of trust in the odometry that it gives up
# A new track's speed, in ranges or radians per second: a rung's walk over this many root seconds,
# within these bounds.
_FIRST_SPEED_ROOT_S, _FIRST_SPEED_BOUNDS = 3.0, (0.1, 3.0)


class Trust(Enum):
    """The most that odometry can do for a target. Modes of every lesser trust run beside it."""

    NONE = auto()  # the relative twist is a random walk, as in the paper
    MOVES_CAMERA = auto()  # the camera moves as odometry says, and what remains is a random walk
    FIXES_TARGET = auto()  # nothing remains: the target stands still in the odometry's frame


class ModeSet(NamedTuple):
    modes: Modes
    first_speeds: Modes  # the same modes, weighted by the variances of a new track's twist


@lru_cache(maxsize=32)
def mode_set(trust: Trust, linear_walk: float = 0.0, angular_walk: float = 0.0) -> ModeSet:
    """A walk that is not zero is fixed, in SI units, for every mode."""
    walks = _walks(linear_walk, angular_walk)
    places = np.column_stack([_LADDER[:, 0], _LADDER[:, 1:].max(axis=1), _LADDER[:, 2] >= 0])
    if linear_walk and angular_walk:
        walks, places = walks[:1], places[:1]
    ignoring, following = np.zeros((2, len(walks), TERMS))
    ignoring[:, WALKS] = following[:, WALKS] = walks**2
    # Where it is the camera that turns, the relative velocity turns with the spin.
    ignoring[:, IGNORING], ignoring[:, SWERVE] = 1, walks[:, 3] > 0
    # Odometry that is ignored does not tell the target's own twist, on which the drag acts.
    dragged = ignoring if trust is Trust.NONE else following
    dragged[:, [DRAG, SPIN_DRAG]] = _drags()[: len(walks)] * [not linear_walk, not angular_walk]
    held = np.zeros((len(_WANDERS), TERMS))
    held[:, WANDER] = _WANDERS**2
    for rows in following, held:
        rows[:, [SLIP, OFFSET]] = 1
    groups = [ignoring, following, held][: trust.value]
    weights = np.concatenate(groups)
    level = np.repeat(np.arange(len(groups)), [len(rows) for rows in groups])
    places = np.concatenate([places, places, np.outer(range(len(held)), [1, 1, 0])][: trust.value])

    odds = _RUNG_ODDS ** np.abs(places[:, None] - places).max(axis=-1)
    odds *= _DISTRUST_ODDS ** np.maximum(level[:, None] - level, 0)
    np.fill_diagonal(odds, len(odds) == 1)
    prior = np.where(level > 0, 1.0, _DISTRUST_ODDS) / np.bincount(level)[level]
    rest = (
        prior / prior.sum(),
        odds / odds.sum(axis=1, keepdims=True),
        _CHANGE_RATE,
        _LIVE_PROBABILITY,
    )
    held_count = int(np.count_nonzero(weights[:, WANDER]))
    speeds = np.zeros_like(weights)
    first = np.clip(_FIRST_SPEED_ROOT_S * np.sqrt(weights[:, WALKS]), *_FIRST_SPEED_BOUNDS)
    # A walk that the user has fixed says nothing of how fast the target already is.
    first[:, np.repeat([linear_walk, angular_walk], 2) > 0] = _FIRST_SPEED_BOUNDS[1]
    speeds[:, WALKS] = first**2 * (weights[:, WALKS] > 0)
    modes = Modes(weights, *rest, held_count)
    modes.recipe = _modes_of, (trust, linear_walk, angular_walk)
    return ModeSet(modes, Modes(speeds, *rest, held_count))


def _modes_of(trust: Trust, linear_walk: float, angular_walk: float) -> Modes:
    return mode_set(trust, linear_walk, angular_walk).modes


def _walks(linear_walk: float, angular_walk: float) -> Array:
    """(modes, 4): across the line of sight, along it, of the target's spin, of the camera's."""
    linear, angular = _LINEAR[_LADDER[:, 0]], _ANGULAR[np.maximum(_LADDER[:, 1], 0)]
    turn = np.where(_LADDER[:, 2] >= 0, _ANGULAR[_LADDER[:, 2]], 0)
    if angular_walk:
        angular, turn = np.full_like(linear, angular_walk), np.zeros_like(linear)
    across, along = linear * np.where(turn > 0, _SIDEWAYS_WALK, 1), linear * _RANGE_WALK
    if linear_walk:
        across = along = np.full_like(linear, linear_walk)
    return np.column_stack([across, along, angular, turn])


def _drags() -> Array:
    """(modes, 2): of the velocity and of the spin. The camera's turn makes both, and slows both."""
    rungs = np.where(_LADDER[:, 2:] >= 0, _LADDER[:, 2:], _LADDER[:, :2])
    return np.minimum(DRAG_S * _LINEAR[rungs] ** 2 / (2 * _USUAL_SPEED**2), 1.0)
