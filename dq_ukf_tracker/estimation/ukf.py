"""The dual quaternion unscented Kalman filter of Andrews and Morgansen (arXiv:2605.02054)."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, apply, symmetric, transpose
from .sigma_points import Model, SigmaPoints
from .state import lift, normalize, retract


class DualQuaternionUKF:
    """A filter, or a batch of them, on a dual pose and a dual velocity.

    `state` is (..., 16) and `covariance` (..., 12, 12), both as `estimation.state` defines them.
    Models get all sigma points at once, as states (..., 25, 16).
    """

    def __init__(
        self,
        state: Array,
        covariance: Array,
        alpha: float = 1e-3,
        beta: float = 2.0,
        kappa: float = 0.0,
    ) -> None:
        self.state = np.array(state, float)
        self.covariance = np.array(covariance, float)
        if self.state.shape[-1:] != (16,) or self.covariance.shape[-2:] != (12, 12):
            raise ValueError(
                f"the state is {self.state.shape} and the covariance {self.covariance.shape};"
                " they must be (..., 16) and (..., 12, 12)"
            )
        if not (np.linalg.eigvalsh(self.covariance) > 0).all():
            raise ValueError("the covariance must be positive definite")
        self._sigma = SigmaPoints(12, alpha, beta, kappa)

    def predict(self, process: Model, noise: Array) -> None:
        """Move the state through `process` and add the process noise (..., 12, 12)."""
        root = np.linalg.cholesky(self.covariance)
        self.state, slopes = self._sigma.propagate(
            self.state, root, lambda x: normalize(process(x))
        )
        self.covariance = symmetric(slopes @ transpose(slopes) + noise)

    def update(
        self, reading: Array, model: Model, variance: float | Array, iterations: int = 1
    ) -> None:
        """Take in a reading (..., k) whose errors are independent, of the given variance.

        The cost is linear in k. Each further iteration fits the model again about the result,
        which helps when the reading is much sharper than the prediction.
        """
        reading, variance = np.asarray(reading, float), np.asarray(variance, float)
        if not (np.isfinite(reading).all() and (variance > 0).all()):
            raise ValueError("the reading must be finite and its variance positive")
        weight = np.broadcast_to(variance**-0.5, reading.shape)
        prior, prior_root = self.state, np.linalg.cholesky(self.covariance)
        for iteration in range(iterations):
            root = np.linalg.cholesky(self.covariance) if iteration else prior_root
            points = retract(self.state[..., None, :], self._sigma.errors(root))
            expected, factor = self._sigma.fit(model(points))
            if expected.shape[-1] != reading.shape[-1]:
                raise ValueError(
                    f"the model gives {expected.shape[-1]} numbers, the reading {reading.shape[-1]}"
                )
            innovation, factor = (reading - expected) * weight, factor * weight[..., None, :]
            offset = np.zeros(12)
            if iteration:
                offset = lift(self.state, prior)
                slope = np.linalg.solve(transpose(root), factor[..., :12, :])
                innovation = innovation - apply(transpose(slope), offset)
                factor[..., :12, :] = transpose(prior_root) @ slope
            # The reading is linear in 24 causes of unit variance, the first 12 being the state's
            # error. Solving for those, rather than inverting a k x k matrix, keeps the cost linear.
            information = np.eye(24) + factor @ transpose(factor)
            whitener = np.linalg.inv(np.linalg.cholesky(information))
            spread = prior_root @ transpose(whitener[..., :12])
            correction = apply(spread, apply(whitener, apply(factor, innovation)))
            self.state = retract(self.state, offset + correction)
            self.covariance = symmetric(spread @ transpose(spread))
