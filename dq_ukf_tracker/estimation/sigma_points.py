"""The unscented transform, written as the linear model that it fits through its sigma points."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Array, transpose
from .state import Parts, difference, parts_from_state, retract

# Maps states (..., 16) to states (..., 16), or to readings (..., k).
Model = Callable[[Array], Array]


class SigmaPoints:
    """The scaled set of 2n + 1 points for an error of dimension n."""

    def __init__(self, n: int, alpha: float = 1e-3, beta: float = 2.0, kappa: float = 0.0) -> None:
        if alpha <= 0 or n + kappa <= 0 or alpha**2 * kappa + n * beta < 0:
            raise ValueError(
                f"alpha={alpha}, beta={beta}, kappa={kappa} can make a covariance indefinite; we"
                f" need alpha > 0, kappa > -{n} and alpha^2 kappa + {n} beta >= 0"
            )
        reach = alpha * math.sqrt(n + kappa)  # in standard deviations
        eye, zero, one = np.eye(n), np.zeros((n, 1)), np.ones((n, 1))
        self._pattern = reach * np.hstack([zero, eye, -eye]).T
        slopes = np.hstack([zero, eye, -eye]) / (2 * reach)
        bends = np.hstack([-2 * one, eye, eye]) / (2 * reach**2)
        shift = bends.sum(axis=0, keepdims=True)
        # The centre's weight is negative for small alpha. Sharing it among the bends gives the
        # same covariance as a sum of squares, which cannot turn indefinite.
        share = (math.sqrt(alpha**2 * kappa + n * beta) - reach) / n
        self._fit = np.vstack([slopes, reach * bends + share * shift, shift])
        self._n = n

    def errors(self, root: Array) -> Array:
        """The points (..., 2n + 1, n) of a covariance with Cholesky factor `root`."""
        return self._pattern @ transpose(root)

    def fit(self, values: Array) -> tuple[Array, Array]:
        """The mean (..., k) and a factor A (..., 2n, k) of the values (..., 2n + 1, k).

        A^T A is their covariance. Its first n rows are the slopes along the columns of `root`;
        the rest are what a line cannot explain.
        """
        centre = values[..., :1, :]
        fitted = self._fit @ (values - centre)
        return centre[..., 0, :] + fitted[..., -1, :], fitted[..., :-1, :]

    def propagate(self, state: Array, root: Array, process: Model) -> tuple[Array, Array]:
        """The central point after `process`, and the slopes (..., 12, 12) of the error about it."""
        moved = process(retract(state[..., None, :], self.errors(root)))
        parts = parts_from_state(moved)
        centre = Parts(*(part[..., :1, :] for part in parts))
        slopes = self._fit[: self._n] @ difference(centre, parts)
        return moved[..., 0, :], transpose(slopes)
