"""How far this odometry drifts and this camera errs, learned by recursive maximum likelihood.

Each source of noise has a level, the logarithm of a factor on its variance. With A the source's
share of the innovation's covariance S, and m the prediction's derivative by its level,

    score = (e' A e - tr(A S^-1)) / 2 + e' m,    where e = S^-1 innovation,
    information_ij = tr(S^-1 A_i S^-1 A_j) / 2 + m_i' S^-1 m_j,

and the levels take one Kalman update on those. A and m are carried from image to image for the
pose alone. That costs some efficiency but no bias, since the score's mean is zero for any A and m.
"""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array

# The sources, each for position and then for orientation: the odometry's drift, and the camera's
# vibration that it misses.
DRIFT, VIBRATION = slice(0, 2), slice(2, 4)
SOURCES = 4  # each camera's corner noise follows them
# At level zero: per root metre of travel, and in each image. What is learned from one image to the
# next flatters an odometry, whose errors persist and come in bursts, so no level falls below these,
# which suit a good one.
_LEAST_SIGMAS = np.array([0.01, 0.005, 0.002, 0.002])
_FIRST_LEVEL_SIGMA = 2.0  # a guess may be off by a factor of e in its standard deviation
# Floors and light change, so the levels are random walks: per root image, and per root metre.
_IMAGE_WALK, _METRE_WALK = 0.03, 0.7
_MOST_LEVEL = 12.0
_MOST_STEP = 0.5  # of a level in one image, since the score has a long tail
HALVES = np.array([np.diag(np.repeat(half, 3)) for half in np.eye(2)])


class Innovation(NamedTuple):
    """What one image's corners say against the prediction, scaled to unit noise."""

    H_pose: Array
    precision: Array  # S^-1
    residual: Array
    camera: int | None  # None if its noise is fixed

    @property
    def evidence(self) -> tuple[Array, Array]:
        """The log likelihood's gradient (6,) and information (6, 6), by a jump of the pose."""
        weighed = self.H_pose.T @ self.precision
        return weighed @ self.residual, weighed @ self.H_pose

    @property
    def jolt(self) -> float:
        """The part of the chi-square that a jump of the pose would explain."""
        gradient, information = self.evidence
        return float(gradient @ np.linalg.lstsq(information, gradient, rcond=1e-14)[0])


class NoiseLevels:
    def __init__(self) -> None:
        self._levels = np.zeros(SOURCES)
        self._covariance = _FIRST_LEVEL_SIGMA**2 * np.eye(SOURCES)
        self.walk_odds: Array | None = None  # of coasting's noise levels, once images have told
        # Each source's share of the pose's covariance, and the pose's derivative by its level.
        self._shares, self._derivatives = np.zeros((SOURCES, 6, 6)), np.zeros((SOURCES, 6))

    def copy(self) -> NoiseLevels:
        return copy.copy(self)  # no array is changed in place

    @property
    def variances(self) -> Array:
        """Their means, over what the levels may be."""
        return _LEAST_SIGMAS**2 * np.exp(self._levels + 0.5 * self._covariance.diagonal())[:SOURCES]

    def covariances(self, source: slice) -> Array:
        """(2, 6, 6): of its position half, and of its orientation half."""
        return self.variances[source, None, None] * HALVES

    def corner_factor(self, camera: int, least: float = 0.0) -> float:
        """On the standard deviations that the sensor gives. It is first raised to `least`."""
        while len(self._levels) <= SOURCES + camera:
            self._levels, self._covariance = (
                np.append(self._levels, 0),
                np.pad(self._covariance, (0, 1)),
            )
            self._covariance[-1, -1] = _FIRST_LEVEL_SIGMA**2
        if (factor := math.exp(0.5 * self._levels[SOURCES + camera])) < least:
            self._levels = self._levels.copy()
            self._levels[SOURCES + camera] = 2 * math.log(least)
        return max(factor, least)

    def accumulate(self, source: slice, covariances: Array) -> None:
        """The pose has taken on this noise (2, 6, 6)."""
        self._shares = self._shares.copy()
        self._shares[source] += covariances

    def travel(self, metres: float) -> None:
        """The drift that was learned on one stretch of floor is less sure on the next."""
        self._wander(_METRE_WALK**2 * metres * (np.arange(len(self._levels)) < DRIFT.stop))

    def forget_pose(self) -> None:
        self._shares, self._derivatives = (
            np.zeros_like(self._shares),
            np.zeros_like(self._derivatives),
        )

    def learn(self, image: Innovation, vibration: Array) -> None:
        """Take in an image, with the covariances (2, 6, 6) of a vibration that is new in it."""
        H_pose, precision, innovation, camera = image
        fresh = np.zeros_like(self._shares)
        fresh[VIBRATION] = vibration
        shares, derivatives, e = self._shares + fresh, self._derivatives, precision @ innovation
        gradient, seen = H_pose.T @ e, precision @ H_pose
        pose_information = H_pose.T @ seen
        weighed = shares @ pose_information

        score, information = np.zeros(len(self._levels)), np.zeros_like(self._covariance)
        score[:SOURCES] = (
            0.5 * (shares @ gradient @ gradient - np.trace(weighed, 0, 1, 2))
            + derivatives @ gradient
        )
        information[:SOURCES, :SOURCES] = 0.5 * np.einsum("iab,jba->ij", weighed, weighed)
        information[:SOURCES, :SOURCES] += derivatives @ pose_information @ derivatives.T
        if camera is not None:  # whitened, its A is the identity
            k, shared = SOURCES + camera, 0.5 * (shares * (seen.T @ seen)).sum(axis=(1, 2))
            score[k] = 0.5 * (e @ e - np.trace(precision))
            information[k, k] = 0.5 * (precision**2).sum()
            information[k, :SOURCES] = information[:SOURCES, k] = shared
        self._step(score, information)

        # The update leaves the share `kept` of an error of the pose.
        alone = H_pose.T @ H_pose
        alone = np.linalg.inv(alone + 1e-9 * np.diag(alone.diagonal() + 1))
        kept = (vibration.sum(axis=0) + alone) @ pose_information
        taken = np.eye(6) - kept
        self._derivatives = (
            derivatives + self._shares @ gradient
        ) @ kept.T - fresh @ gradient @ taken.T
        self._shares = kept @ self._shares @ kept.T + taken @ fresh @ taken.T

    def _wander(self, variances: Array | float) -> None:
        room = np.maximum(_FIRST_LEVEL_SIGMA**2 - self._covariance.diagonal(), 0)
        self._covariance = self._covariance + np.diag(np.minimum(room, variances))

    def _step(self, score: Array, information: Array) -> None:
        self._wander(_IMAGE_WALK**2)
        self._covariance = np.linalg.inv(np.linalg.inv(self._covariance) + information)
        step = self._covariance @ score
        step *= min(1.0, _MOST_STEP / (np.abs(step).max() + 1e-12))
        self._levels = np.clip(self._levels + step, -_MOST_LEVEL, _MOST_LEVEL)
        self._levels[:SOURCES] = np.maximum(self._levels[:SOURCES], 0.0)
