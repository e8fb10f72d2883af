"""Widens a camera's block once the images have refuted its narrow prior, so that it is learned."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .blocks import EXTRINSICS, OFFSET
from .gaussian import gate
from .state import RobotState
from .view import View

LAG_SIGMA_S = 0.03  # of a camera's stamps from the first camera's: drivers differ by an image or so
# Of the prior's variance: how far linearisation may move a mean of which nothing has been learned.
_SLACK = 0.05
_WIDER = 20.0  # than its prior, a refuted block becomes
# That a sound prior is refuted. A wide clock costs little, and is not a fault to be named.
_CLOCK_CHANCE, _EXTRINSICS_CHANCE = 1e-2, 1e-4


def review(state: RobotState, view: View) -> None:
    """No single image need show such a fault: a turn of one camera can pass for a shift of the
    robot, and a late one for a turn.
    """
    if view.camera:
        _test(state, (OFFSET, view.camera), np.array([LAG_SIGMA_S]), _CLOCK_CHANCE)
        _test(state, (EXTRINSICS, view.camera), view.extrinsics_sigmas, _EXTRINSICS_CHANCE)


def doubt_clock(state: RobotState, camera: int) -> bool:
    """Widen a further camera's time offset without a test. False if that has been done before."""
    before = state.widened
    if camera:
        _test(state, (OFFSET, camera), np.array([LAG_SIGMA_S]), 1.0)
    return state.widened != before


def doubt_extrinsics(state: RobotState, view: View) -> None:
    """Two cameras suddenly agree less, so what was learned of this one may precede a knock."""
    if (EXTRINSICS, view.camera) not in state.widened:
        state.belief.reset((EXTRINSICS, view.camera), np.diag(view.extrinsics_sigmas**2))


def _test(state: RobotState, block: tuple[str, int], sigmas: Array, chance: float) -> None:
    """The prior is a measurement like any other, and is tested against all the rest."""
    if block in state.widened:
        return
    belief, rows = state.belief, state.belief.blocks[block]
    # The covariance of the posterior's mean, in deviations. It is small where little was learned.
    S = (1 + _SLACK) * np.eye(len(rows)) - belief.marginal(rows) / np.outer(sigmas, sigmas)
    mean = belief[block] / sigmas
    if mean @ np.linalg.solve(S, mean) >= gate(len(rows), chance):
        # Every state has been misled by as much as it depends on that prior's mean.
        misled = _WIDER * belief.covariance[:, rows] / sigmas
        belief.widen(np.arange(len(misled)), misled @ misled.T)
        state.widened |= {block}
