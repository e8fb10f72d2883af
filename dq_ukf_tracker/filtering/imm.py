"""A batch of DQ-UKFs, each with an error that is a mixture over modes of agility (an IMM).

The modes of one filter lie close together, so they share its sigma points. Each then costs a few
small matrix products, however many points were measured.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import (
    Array,
    apply,
    cholesky,
    diagonal,
    inverse_lower,
    outer,
    squared_norm,
    total,
    transpose,
)
from ..estimation.sigma_points import Model, SigmaPoints
from ..estimation.state import POSE, dual_pose, lift_pose, retract, with_pose
from .batch import Rows

_SIGMA = SigmaPoints(12)
_CHUNK = 6  # filters updated at a time: more outgrow the cache, and take twice as long each
_NEGLIGIBLE = -60.0  # a log likelihood ratio; far smaller weights turn denormal, which is slow
_UNIT_NOISE = np.eye(6)


@dataclass
class Mixture(Rows):
    state: Array  # (n, 16), the mean
    offsets: Array  # (n, modes, 12): each mode's mean, as an error from `state`
    covariances: Array  # (n, modes, 12, 12)
    probabilities: Array  # (n, modes)
    covariance: Array  # (n, 12, 12) of the whole mixture

    @classmethod
    def of(cls, state: Array, offsets: Array, covariances: Array, probabilities: Array) -> Mixture:
        covariance = _second_moment(offsets, covariances, probabilities)
        return cls(state, offsets, covariances, probabilities, covariance)

    def widened_covariance(self, floor: float) -> Array:
        """The covariance if every mode were more probable by `floor`."""
        return _second_moment(self.offsets, self.covariances, self.probabilities + floor)

    def switched(self, transition: Array) -> Mixture:
        """After each mode has had the chance (modes, modes) to become another."""
        n, modes = self.probabilities.shape
        flow = transition.T * self.probabilities[:, None, :]
        probabilities = total(flow)
        shares = flow / probabilities[..., None]
        offsets = shares @ self.offsets
        moments = shares @ (self.covariances + outer(self.offsets)).reshape(n, modes, 144)
        covariances = moments.reshape(n, modes, 12, 12) - outer(offsets)
        return Mixture(self.state, offsets, covariances, probabilities, self.covariance)

    def moved(
        self, process: Model, drift: Array | float = 0.0, noise: Array | float = 0.0
    ) -> Mixture:
        """The unscented prediction through `process`, with each mode's drift and noise."""
        state, jacobian = linearize_process(self.state, self.covariance, process)
        turned = np.ascontiguousarray(transpose(jacobian))
        n, modes = self.probabilities.shape
        # One tall product per filter is much quicker than a small one per mode.
        half = (self.covariances.reshape(n, -1, 12) @ turned).reshape(n, modes, 12, 12)
        covariances = (transpose(half).reshape(n, -1, 12) @ turned).reshape(half.shape) + noise
        return Mixture.of(state, self.offsets @ turned + drift, covariances, self.probabilities)

    def conditioned(
        self, reference: Array, root: Array, reading: Array
    ) -> tuple[Mixture, Array, Array]:
        """The update by `reading` = `root` (error from the pose `reference`) + unit noise.

        Also gives the log likelihood (n,) of that reading, up to a constant, and its residual.
        """
        offsets = self.offsets
        if np.count_nonzero(reference - dual_pose(self.state)):
            offsets = offsets.copy()
            offsets[..., POSE] += lift_pose(reference, dual_pose(self.state))[:, None]
            reference = with_pose(self.state, reference)
        else:
            reference = self.state
        innovation = reading[:, None] - offsets[..., POSE] @ transpose(root)
        chunks = [
            kalman_update(self.covariances[rows], root[rows, None], innovation[rows])
            for rows in (slice(i, i + _CHUNK) for i in range(0, len(root), _CHUNK))
        ]
        correction, covariances, likelihoods = (
            chunks[0] if len(chunks) == 1 else map(np.concatenate, zip(*chunks, strict=True))
        )
        best = likelihoods.max(axis=-1, keepdims=True)
        weights = self.probabilities * np.exp(np.maximum(likelihoods - best, _NEGLIGIBLE))
        evidence = total(weights)[..., None]
        probabilities = weights / evidence
        offsets = offsets + correction
        mean = probabilities[:, None] @ offsets
        posterior = Mixture.of(
            retract(reference, mean[:, 0]), offsets - mean, covariances, probabilities
        )
        return posterior, (best + np.log(evidence))[:, 0], reading - apply(root, mean[:, 0, POSE])


def linearize_process(state: Array, covariance: Array, process: Model) -> tuple[Array, Array]:
    """The state after `process`, and the Jacobian (n, 12, 12) that its sigma points fit."""
    root = cholesky(covariance)
    moved, slopes = _SIGMA.propagate(state, root, process)
    return moved, slopes @ inverse_lower(root)


def kalman_update(covariance: Array, root: Array, innovation: Array) -> tuple[Array, Array, Array]:
    """The correction, covariance and log likelihood after reading `root` (pose error) + unit noise.

    One Cholesky factorisation of the joint covariance of reading and state gives all three, and
    the covariance comes as a square, so it is positive definite.
    """
    joint = np.zeros((*covariance.shape[:-2], 19, 19))
    across = covariance[..., POSE] @ np.ascontiguousarray(transpose(root))
    joint[..., :6, :6] = root @ across[..., POSE, :] + _UNIT_NOISE
    joint[..., 6:18, :6] = across
    joint[..., 6:18, 6:18] = covariance
    # A last row, whose own variance is immaterial, gets the innovation whitened for nothing.
    joint[..., 18, :6] = innovation
    joint[..., 18, 18] = 1e200
    factor = cholesky(joint)
    whitened, spread = factor[..., 18, :6], factor[..., 6:18, 6:18]
    log_determinant = np.log(diagonal(factor)[..., :6].prod(axis=-1))
    return (
        apply(factor[..., 6:18, :6], whitened),
        spread @ np.ascontiguousarray(transpose(spread)),
        -0.5 * squared_norm(whitened) - log_determinant,
    )


def _second_moment(offsets: Array, covariances: Array, weights: Array) -> Array:
    within = weights[:, None] @ covariances.reshape(*weights.shape, 144)
    return within.reshape(-1, 12, 12) + (transpose(offsets) * weights[:, None]) @ offsets
