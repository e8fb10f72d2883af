"""Where new hypotheses come from: the mirror pose, and the poses that an image could mean."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..estimation.measurements import positions
from ..kernels.aliases import State, Vector
from ..kernels.filter.bias import Bias
from ..kernels.filter.factors import tuned
from ..kernels.filter.imm import Imm
from ..kernels.filter.prediction import Mirror
from ..kernels.filter.readings import Readings
from ..kernels.indices import ROTATION
from ..kernels.rigid import rotation_between, squared_range
from ..sensors.mirror import at_rest, mirror_through
from ..sensors.observation import Observation
from .context import FilterContext
from .hypotheses import Hypothesis
from .process_model import Body

_Nudge = tuple[Vector, float, float, float]  # a shift, the last two biases, and a misfit


def first_covariance(state: State, bias_px2: float, speed: float) -> Array:
    """(20, 20) before a track's first image. `speed` is in ranges or radians per second."""
    scale = squared_range(state[0])
    parts = [tuned.vague**2 * scale, 1.0, speed**2 * scale, speed**2]
    return np.diag([variance for variance in parts for _ in range(3)] + [bias_px2] * 8)


def new_filter(state: State, body: Body, bias_px2: float, context: FilterContext) -> Imm:
    imm = Imm(state, body.modes(context.step.has_odometry, context.walks), context.room)
    # A walk that the user has fixed says nothing of how fast the target already is.
    speed = 1.0 if any(context.walks) else tuned.first_speed
    body.load(context.motion, context.walks)
    imm.begin(context.motion, first_covariance(state, bias_px2, speed))
    return imm


def mirror_image(
    leader: Hypothesis, seen: Observation, centre: Vector, readings: Readings, bias: Bias
) -> Hypothesis | None:
    """The other pose of a flat target, weighted by the chance that the track has slipped to it."""
    if seen.sensor is positions:  # with ranges the two poses look nothing alike
        return None
    if (mirror := mirror_through(seen.points, origin=centre)) is None:
        return None
    if seen.viewpoint is not None:
        mirror = Mirror(mirror.centre, mirror.normal, at_rest(seen.viewpoint.extrinsics)[0])
    parent = leader.filter
    state = parent.state
    other = mirror.move(state)
    shift, u, v, of_bias = _match(parent, readings.mismatch(state, other), bias)
    angle2 = math.hypot(*rotation_between(state[1], other[1])) ** 2
    # The lens's error hides a small tilt, and so whether the target passed frontal or turned back.
    # There any change of the motion since the last try may have been a slip.
    hidden = math.exp(-0.25 * angle2 / (bias.hidden_tilt2 + 1e-20))
    slip = tuned.unforeseen + hidden * tuned.change_rate * tuned.mirror_period_s
    # Most tries are hopeless by their angle and their misfit alone, and need no filter.
    # The distance is at least the angle squared, over twice the rotation's variances.
    most_overlap = math.exp(-0.25 * angle2 / parent.variance(ROTATION))
    if math.log(most_overlap + slip) + of_bias < math.log(tuned.least_odds):
        return None
    child = parent.copy()
    child.transform(mirror)
    # Near the frontal view it may overlap its parent, in spin too, and is then an even bet.
    overlap = math.exp(-0.5 * parent.distance(child))
    child.nudge(shift, u, v)
    log_odds = min(math.log(overlap + slip) + of_bias, 0.0)
    is_near = overlap > tuned.unforeseen
    return Hypothesis(child, leader.log_weight + log_odds, leader.parent, is_near)


def _match(parent: Imm, mismatch: _Nudge, bias: Bias) -> _Nudge:
    """The shift and the bias with which the mirror pose looks like its parent, and their log odds.

    Perspective tells the two poses apart, and a bias can pass for it. That evidence is thus counted
    once for each view, however many images show it.
    """
    (shift, u, v, rest), bias_px2, noise_px2 = mismatch, bias.held, bias.noise_px**2
    share = bias_px2 / (bias_px2 + noise_px2)  # the next images will judge what noise can hide
    u, v = share * u, share * v
    cost = (u * (u + 2 * parent.bias(6)) + v * (v + 2 * parent.bias(7))) / bias_px2
    return shift, u, v, -0.5 * (cost + rest / (bias_px2 + noise_px2))
