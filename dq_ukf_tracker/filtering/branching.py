"""Where new hypotheses come from: the mirror pose, and the poses that a frame alone could mean."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, apply, diagonal, squared_norm, total
from ..estimation.state import ROTATION, dual_pose, lift, with_pose
from .batch import join
from .body import Body
from .hypotheses import Hypotheses, chi_square, leaders
from .imm import Mixture
from .mirror import Plane, mirrored, plane_through
from .observation import Observation
from .process_noise import MODE_COUNT, Agility

# Near the frontal view a track may slip to the mirror pose at this rate, per second.
_SLIP_RATE = 10.0
_NEAR_FRONTAL_SIGMAS = 4.0
_FRONTAL_WIDENING = 3.0  # of variances: near frontal the tilt has longer tails than a Gaussian's
# A steady error in the points can lead it there however sure it seems, at this rate.
_BIASED_SLIP_RATE = 1.0
_FAST_TILT = 3.0  # rad/s; a faster pass through frontal leaves no doubt about its direction
# Anywhere else the mirror pose is tried this often, s, with this probability.
_PROBE_S, _PROBE_CHANCE = 0.5, 1e-4
_SURPRISE_CHANCE = 1e-3  # that a target is not where its motion could have taken it

_serials = itertools.count()


def fresh(states: Array, owner: Array, agility: Agility) -> Hypotheses:
    """Hypotheses that know nothing yet but roughly where they are."""
    n = len(states)
    filters = Mixture.of(
        states,
        np.zeros((n, MODE_COUNT, 12)),
        agility.first_covariances(dq.translation(dual_pose(states))),
        np.full((n, MODE_COUNT), 1 / MODE_COUNT),
    )
    serial = np.fromiter(_serials, int, n)
    return Hypotheses(filters, owner, np.zeros(n), serial, np.full(n, -1), np.zeros(n, bool))


def restarts(
    prior: Hypotheses, guesses: Mapping[int, list[Array]], agility: Agility
) -> tuple[Hypotheses, Array]:
    """For each guessed pose, a fresh track and the old one led there; and the poses to start at."""
    owner = np.repeat(list(guesses), [len(poses) for poses in guesses.values()])
    poses = np.array([pose for poses in guesses.values() for pose in poses])
    leading = leaders(prior)
    old = np.isin(owner, list(leading))
    led = prior.take(np.array([leading[o] for o in owner[old].tolist()], int))
    led.serial = np.fromiter(_serials, int, len(led.serial))
    states = np.concatenate([poses, np.zeros_like(poses)], axis=-1)
    states[old] = with_pose(led.filters.state, poses[old])
    new = fresh(states, owner, agility)
    new.log_weight[old], new.parent[old] = math.log(_SURPRISE_CHANCE), led.parent
    return join([new, led]), np.concatenate([poses, poses[old]])


def with_mirrors(
    prior: Hypotheses,
    bodies: Sequence[Body],
    seen: Mapping[int, Observation],
    dt: float,
    calibration_error_px: float,
) -> Hypotheses:
    """Add the mirror image of each leader that may have slipped, or is due for a probe."""
    candidates = []
    for owner, row in leaders(prior).items():
        body = bodies[owner]
        points = seen[owner].points.reshape(-1, 3)
        probe = body.since_probe_s >= _PROBE_S and len(points) > 2
        if probe:
            body.plane, body.since_probe_s = plane_through(points), 0.0
            body.blind_tilt = _blind_tilt(seen[owner], calibration_error_px)
        if body.plane is not None and (probe or body.clear_s <= 0):
            candidates.append((row, probe, body.blind_tilt, *body.plane))
    if not candidates:
        return prior
    rows, probes, blind, centre, normal = (np.array(c) for c in zip(*candidates, strict=True))
    pose = dual_pose(prior.filters.state)[rows]
    rotation = dq.rotation_matrix(pose)
    sight = apply(rotation, centre) + dq.translation(pose)
    squared_tilt = 1 - total(apply(rotation, normal) * sight) ** 2 / squared_norm(sight)
    variance = total(diagonal(prior.filters.covariance)[rows, ROTATION]) / 2
    near = _NEAR_FRONTAL_SIGMAS**2 * variance + 4 * blind
    due = probes | (squared_tilt < near)
    margins = np.sqrt(np.abs(squared_tilt)) - np.sqrt(near)
    for owner, margin in zip(prior.owner[rows].tolist(), margins.tolist(), strict=True):
        bodies[owner].clear_s = margin / _FAST_TILT
    if not due.any():
        return prior
    plane = Plane(centre[due, None], normal[due, None])
    chance = _PROBE_CHANCE * probes + _BIASED_SLIP_RATE * dt * np.exp(
        -squared_tilt / (blind + 1e-9)
    )
    return join([prior, _mirror_images(prior.take(rows[due]), plane, chance[due], blind[due], dt)])


def _blind_tilt(seen: Observation, error_px: float) -> float:
    """The squared tilt that foreshortens the points by no more than the error."""
    readings = seen.readings.reshape(-1, seen.readings.shape[-1])
    radius = math.sqrt(readings.var(axis=0).sum())
    return 2 * error_px * seen.pixel / (radius + 1e-12)


def _mirror_images(
    parents: Hypotheses, plane: Plane, chance: Array, blind: Array, dt: float
) -> Hypotheses:
    filters = parents.filters.moved(lambda states: mirrored(states, plane))
    gap = lift(parents.filters.state, filters.state)
    both = _FRONTAL_WIDENING * (parents.filters.covariance + filters.covariance)
    # A mirror image that overlaps its parent in spin as well as pose is an even bet.
    slip = -0.5 * math.expm1(-_SLIP_RATE * dt) * np.exp(-0.5 * chi_square(gap, both))
    log_weight = parents.log_weight + np.log(slip + chance + 1e-300)
    reach = both[:, ROTATION, ROTATION] + blind[:, None, None] * np.eye(3)
    near = chi_square(gap[:, ROTATION], reach) < _NEAR_FRONTAL_SIGMAS**2
    serial = np.fromiter(_serials, int, len(gap))
    return Hypotheses(filters, parents.owner, log_weight, serial, parents.parent, near)
