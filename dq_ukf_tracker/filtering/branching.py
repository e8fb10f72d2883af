"""Where new hypotheses come from: the mirror pose, and the poses that an image could mean."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..estimation.measurements import positions
from ..kernels.aliases import State, Vector
from ..kernels.filter.bias import Bias
from ..kernels.filter.imm import Imm
from ..kernels.filter.modes import Workspace
from ..kernels.filter.prediction import Mirror, Motion
from ..kernels.filter.readings import Readings
from .context import FilterContext
from .hypotheses import Hypothesis
from .mirror import mirror_through
from .observation import Observation
from .process_noise import ModeSet

ROTATION = 3  # where its three variances start

# A new track's pose before its first image is taken in: shares of the range, and radians.
_FIRST_POSITION, _FIRST_ROTATION = 0.3, 1.0
# Near the frontal view a track may slip to the mirror pose at this rate, per second.
_SLIP_RATE = 10.0
_NEAR_FRONTAL_SIGMAS = 4.0
_FRONTAL_WIDENING = 3.0  # of variances: near frontal the tilt has longer tails than a Gaussian's
# The lens model's error can lead it there however sure it seems, at this rate.
_BIASED_SLIP_RATE = 1.0
# Anywhere else the mirror pose is tried this often, s, with this probability.
_PROBE_S, _PROBE_CHANCE = 0.5, 1e-4


def first_covariance(state: State, bias_px2: float, speed: float = 1e-5) -> Array:
    """(20, 20) for a new track. `speed` is in ranges or radians per second."""
    squared_range = sum(x * x for x in state[0]) + 1e-4
    pose = [_FIRST_POSITION**2 * squared_range, _FIRST_ROTATION**2]
    parts = [*pose, speed**2 * squared_range, speed**2]
    return np.diag([variance for variance in parts for _ in range(3)] + [bias_px2] * 8)


def new_filter(
    state: State, modes: ModeSet, bias_px2: float, motion: Motion, room: Workspace
) -> Imm:
    imm = Imm(state, modes.modes, room)
    imm.begin(motion, first_covariance(state, bias_px2), modes.first_speeds)
    return imm


class MirrorBranching:
    """A flat target has two poses that look alike. This decides when to try the second."""

    def __init__(self) -> None:
        self._mirror: Mirror | None = None
        self._points = b""  # those that it was made for
        self._since_probe_s = 0.0

    def branch(
        self,
        leader: Hypothesis,
        seen: Observation,
        centre: Vector,
        context: FilterContext,
        bias: Bias,
    ) -> Hypothesis | None:
        """The mirror image of the leader, if it may have slipped or is due for a probe."""
        dt, readings = context.step.dt, context.readings
        if seen.sensor is positions:  # with ranges the two poses look nothing alike
            return None
        self._since_probe_s += dt
        if (points := seen.points.tobytes()) != self._points and seen.points.size >= 9:
            self._mirror, self._points = mirror_through(seen.points.reshape(-1, 3) - centre), points
        if self._mirror is None:
            return None
        parent, probing = leader.filter, self._since_probe_s >= _PROBE_S
        squared_tilt, variance = self._mirror.tilt(parent.state) ** 2, parent.variance(ROTATION) / 2
        near = squared_tilt < _NEAR_FRONTAL_SIGMAS**2 * variance + 4 * bias.hidden_tilt2
        if not (probing or near):
            return None
        if probing:
            self._since_probe_s = 0.0
        child = parent.copy()
        child.transform(self._mirror)
        # A mirror image that overlaps its parent in spin as well as pose is an even bet.
        overlap = math.exp(-0.5 * parent.distance(child, _FRONTAL_WIDENING))
        chance = -0.5 * math.expm1(-_SLIP_RATE * dt) * overlap + _PROBE_CHANCE * probing
        chance += _BIASED_SLIP_RATE * dt * math.exp(-squared_tilt / (bias.hidden_tilt2 + 1e-9))
        log_odds = math.log(chance + 1e-300)
        log_odds += _match(parent, child, readings, bias.held, bias.noise_px**2)
        return Hypothesis(child, leader.log_weight + min(log_odds, 0.0), leader.parent, near)


def _match(parent: Imm, child: Imm, readings: Readings, bias_px2: float, noise_px2: float) -> float:
    """Give the child the bias with which it looks like its parent. Returns that bias's log odds.

    Perspective tells the two poses apart, and a bias can pass for it. That evidence is thus counted
    once for each view, however many images show it.
    """
    shift, u, v, rest = readings.mismatch(parent.state, child.state)
    share = bias_px2 / (bias_px2 + noise_px2)  # the next images will judge what noise can hide
    u, v = share * u, share * v
    child.nudge(shift, u, v)
    cost = (u * (u + 2 * parent.bias(6)) + v * (v + 2 * parent.bias(7))) / bias_px2
    return -0.5 * (cost + rest / (bias_px2 + noise_px2))
