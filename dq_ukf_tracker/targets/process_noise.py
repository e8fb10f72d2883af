"""The IMM's modes: how hard a target and its camera manoeuvre, and how far odometry is right."""

from __future__ import annotations

from enum import IntEnum
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..kernels import indices as ix
from ..kernels.filter.factors import tuned
from ..kernels.filter.modes import Modes


class Trust(IntEnum):
    """The most that odometry can do for a target. Modes of every lesser trust run beside it."""

    NONE = 0  # the relative twist is a random walk, as in the paper
    MOVES_CAMERA = 1  # the camera moves as odometry says, and what remains is a random walk
    FIXES_TARGET = 2  # nothing remains: the target stands still in the odometry's frame


@lru_cache(maxsize=32)
def mode_set(trust: Trust, linear_walk: float = 0.0, angular_walk: float = 0.0) -> Modes:
    """A walk that is not zero is fixed, in SI units, for every mode."""
    levels = _levels()[: 1 if linear_walk and angular_walk else None]
    ignoring = _walks(levels, linear_walk, angular_walk)
    following, held = ignoring.copy(), np.zeros((2, ix.TERMS))
    ignoring[:, ix.IGNORING], ignoring[:, ix.SWERVE] = 1, ignoring[:, ix.CAMERA_SPIN] > 0
    following[:, ix.FOLLOWING] = held[:, ix.FOLLOWING] = 1
    held[:, ix.WANDER] = (tuned.odometry_wander * tuned.level_ratio ** np.array([0, 2])) ** 2
    groups = [ignoring, following, held][: trust + 1]
    trusts = np.repeat(range(len(groups)), [len(rows) for rows in groups])
    levels = np.vstack([levels, levels, np.array([(0, 0, 0), (2, 2, 0)])][: trust + 1])

    odds = tuned.level_odds ** np.abs(levels[:, None] - levels).max(axis=-1)
    odds = odds * tuned.distrust_odds ** np.maximum(trusts[:, None] - trusts, 0)
    np.fill_diagonal(odds, len(odds) == 1)
    prior = np.where(trusts > 0, 1.0, tuned.distrust_odds) / np.bincount(trusts)[trusts]
    changes = odds / odds.sum(axis=1, keepdims=True)
    held_count = len(held) if trust is Trust.FIXES_TARGET else 0
    modes = Modes(np.vstack(groups), prior / prior.sum(), changes, held_count)
    modes.recipe = mode_set, (trust, linear_walk, angular_walk)
    return modes


def _levels() -> Array:
    """(modes, 3): the linear noise's level, the angular's, and whether it is the camera that turns.

    A target's two levels are alike. A camera that turns moves the target by more than it shifts.
    """
    every = range(tuned.noise_levels)
    target = [(i, j, 0) for i in every for j in every if abs(i - j) <= 1]
    return np.array(target + [(i, j, 1) for j in every[2:] for i in (j - 3, j - 1) if i >= 0])


def _walks(levels: Array, linear_walk: float, angular_walk: float) -> Array:
    """The weights (modes, TERMS) of the random walks, which are variances per second."""
    linear, angular = (tuned.quietest_walk * tuned.level_ratio ** levels[:, :2]).T
    turns = (levels[:, 2] > 0) & (not angular_walk)
    walks = np.zeros((len(levels), ix.TERMS))
    # The range is measured poorly, and so is a shift that a turn of the camera could pass for.
    walks[:, ix.ALONG] = linear_walk or linear * tuned.weak_axis_walk
    walks[:, ix.ACROSS] = linear_walk or linear * np.where(turns, tuned.weak_axis_walk, 1)
    walks[:, ix.SPIN] = angular_walk or tuned.spin_walk * np.where(turns, angular.min(), angular)
    walks[:, ix.CAMERA_SPIN] = tuned.spin_walk * angular * turns
    return walks**2
