"""The map filter's update: iterate, leave out what contradicts the rest, and correct."""

from __future__ import annotations

import math
from collections.abc import Container
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..algebra import dual_quaternion as dq
from ..algebra.jacobians import ANGULAR
from ..arrays import Array
from . import noise
from .inputs import View
from .readings import UP, Line, Readings, level_in_map
from .state import MOUNT, POSE, SHAKE, MapState

_FALSE_ALARM = 1e-6  # that a gate leaves out a sound marker
# Odometry's errors have long tails: a wheel slips, a visual estimate loses its features. So the
# gates may allow for so many times its noise's variance, as then does an update this improbable.
SLIP, _SLIP_CHANCE = 16.0, 1e-3
_TAKEN_BACK = 0.9995  # of a wrong prior's slopes, which leaves one that is 30 times as wide
_MAX_ITERATIONS = 10
# A step is in radians, or in ranges. Past the first it is cut short, and within the second the
# linear model errs by under a twentieth of a pixel.
_MOST_STEP, _SETTLED_STEP = 0.3, 0.01
_UP_SIGMA, _UP_S = 0.005, 1.0  # rad: what the attitude errs by anew in each such time


class Outcome(NamedTuple):
    accepted: tuple[int, ...] = ()  # parts, and `UP`
    rejected: tuple[int, ...] = ()
    log_likelihood: float = 0.0  # of the accepted
    residual: float = math.nan  # RMS per point, in the readings' units


def update(
    state: MapState,
    view: View,
    since_s: float,
    suspects: Container[int] = (),
    may_slip: bool = False,
) -> Outcome:
    """Take in an image, `since_s` after the previous one.

    `suspects` are markers that count only beside others that agree with them. `may_slip` is for a
    robot that has just had markers in view, whose view then tells what its odometry missed.
    """
    state.admit(view)
    slip = SLIP if may_slip else 1.0
    has_up = state.layout.up is not None and since_s > 0
    has_up = has_up and level_in_map(state, state.pose, state.belief[MOUNT]) is not None
    up_sigma = _UP_SIGMA * math.sqrt(max(_UP_S / since_s, 1.0)) if has_up else 0.0
    sightings = list(view.sightings)
    rejected: list[int] = []
    while sightings or up_sigma:
        readings = Readings(state, view, sightings, up_sigma)
        prior = state.belief.marginal(readings.columns)
        wide = prior.copy()
        wide[:6, :6] += (slip - 1) * state.unchecked
        wide[6:12, 6:12] += (slip - 1) * state.noise.covariances(noise.SHAKE).sum(axis=0)
        line, precision = _iterate(readings, wide)
        if (worst := _contradicted(readings, line, precision, suspects)) is None:
            outcome = _correct(state, view, readings, line, prior, wide)
            return outcome._replace(rejected=tuple(rejected))
        rejected.append(worst)
        sightings = [sighting for sighting in sightings if sighting.part != worst]
        up_sigma *= worst != UP
    return Outcome(rejected=tuple(rejected))


def _iterate(readings: Readings, prior: Array) -> tuple[Line, Array]:
    """Gauss-Newton, to a line that holds at the posterior's mean. Gives it and its S^-1."""
    error = np.zeros(len(prior))
    for _ in range(_MAX_ITERATIONS):
        line = readings.linearize(error)
        precision = _precision(line, prior)
        if (line.ranges < 0).any():
            break
        step = prior @ (line.slopes.T @ (precision @ line.innovation)) - error
        move = dq.adjoint(dq.conjugate(line.map_from_camera)) @ step[:6] + step[6:12]
        range_m = line.ranges.min() if len(line.ranges) else math.inf
        size = math.hypot(*move[:3] / range_m, *move[ANGULAR])
        if size < _SETTLED_STEP:
            break
        error = error + step * _MOST_STEP / max(size, _MOST_STEP)
    return line, precision


def _precision(line: Line, prior: Array) -> Array:
    return np.linalg.inv(line.slopes @ prior @ line.slopes.T + np.eye(len(line.slopes)))


def _contradicted(
    readings: Readings, line: Line, precision: Array, suspects: Container[int]
) -> int | None:
    """The part that the prior and the other parts contradict most, if any is beyond its gate."""
    if readings.sightings and all(sighting.part in suspects for sighting in readings.sightings):
        return readings.sightings[0].part
    if (line.ranges < 0).any():
        return readings.sightings[int(line.ranges.argmin())].part
    weighed, excess = precision @ line.innovation, {}
    for part, rows in readings.rows.items():
        score = weighed[rows] @ np.linalg.solve(precision[rows, rows], weighed[rows])
        excess[part] = score / gate(rows.stop - rows.start) if math.isfinite(score) else math.inf
    beyond = [part for part in excess if excess[part] > 1]
    return max(beyond, key=lambda part: (part in suspects, excess[part]), default=None)


def _correct(
    state: MapState, view: View, readings: Readings, line: Line, prior: Array, wide: Array
) -> Outcome:
    belief, residual = state.belief, math.nan
    if readings.sightings:
        rows = readings.corner_rows
        corners = line._replace(slopes=line.slopes[rows], innovation=line.innovation[rows])
        by_pose, precision = corners.slopes[:, :6], _precision(corners, prior)
        lever = dq.adjoint(state.pose)
        shake = state.is_shake_new * lever @ state.noise.covariances(noise.SHAKE) @ lever.T
        camera = view.camera if view.prior.learns_noise else None
        state.noise.learn(by_pose, precision, corners.innovation, shake, camera)
        pull = by_pose.T @ precision @ corners.innovation
        jolt = pull @ np.linalg.lstsq(by_pose.T @ precision @ by_pose, pull, rcond=1e-14)[0]
        if jolt > gate(6, _SLIP_CHANCE):
            belief.widen(belief.indices(POSE, SHAKE), (wide - prior)[:12, :12])
        state.unchecked, state.is_shake_new = np.zeros((6, 6)), False
        for sighting, range_m in zip(readings.sightings, line.ranges.tolist(), strict=True):
            state.markers[sighting.part] = max(state.markers[sighting.part], range_m)
    before = belief.mean[readings.columns]
    log_likelihood = belief.correct(readings.columns, line.slopes, line.innovation)
    if readings.sightings:
        residual = readings.residual(line, belief.mean[readings.columns] - before)
    if view.camera and view.camera not in state.misplaced:
        _check_place(state, view)
    state.settle()
    return Outcome(tuple(readings.rows), (), log_likelihood, residual)


def _check_place(state: MapState, view: View) -> None:
    """Take back a camera's given place, once all that it has seen together contradicts that.

    No single image need do so: a turn of one camera can pass for a shift of the robot.
    """
    columns = state.belief.blocks["camera", view.camera][:6]
    slopes = _TAKEN_BACK * np.diag(1 / np.repeat(view.prior.place_sigmas, 3))
    miss = -slopes @ state.belief.mean[columns]
    if miss @ np.linalg.solve(
        np.eye(6) - slopes @ state.belief.marginal(columns) @ slopes, miss
    ) > gate(6):
        state.belief.correct(columns, slopes, miss, -1.0)
        state.misplaced |= {view.camera}


@cache
def gate(freedom: int, chance: float = _FALSE_ALARM) -> float:
    return float(chdtri(freedom, chance))
