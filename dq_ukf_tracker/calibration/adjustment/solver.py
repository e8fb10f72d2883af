"""The normal equations of a bundle: many poses in a band, and few unknowns that they share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cho_solve_banded, cholesky_banded

from ...arrays import Array, apply, transpose

_BAND = 12  # odometry joins each pose to the next
_TINY = 1e-9  # keeps a pose that its points do not fix from breaking the factorisation


class Factors(NamedTuple):
    """n blocks of r whitened errors, each of which depends on few unknowns."""

    errors: Array  # (n, r)
    H_poses: Array  # (n, r, 6 or 12)
    first_pose: Array  # (n,); a second one is the next
    H_shared: Array  # (n, r, k)
    columns: Array  # (n, k) among the shared unknowns; their count stands for one that is held
    views: Array  # (n,)


class NormalEquations:
    """The poses are eliminated, which leaves their Schur complement on the shared unknowns."""

    def __init__(self, factors: Sequence[Factors], poses: int, shared: int) -> None:
        self._factors, self._size, self._shared = factors, 6 * poses, shared
        size, width = self._size, shared + 1
        band, cross, corner = np.zeros(_BAND * size), np.zeros(size * width), np.zeros(width**2)
        for f in factors:
            rows = _pose_rows(f)
            i, j = np.tril_indices(rows.shape[1])
            products = (transpose(f.H_poses) @ f.H_poses)[:, i, j]
            band += _scatter((i - j) * size + rows[:, j], products, band.size)
            cells = rows[:, :, None] * width + f.columns[:, None]
            cross += _scatter(cells, transpose(f.H_poses) @ f.H_shared, cross.size)
            cells = f.columns[:, :, None] * width + f.columns[:, None]
            corner += _scatter(cells, transpose(f.H_shared) @ f.H_shared, corner.size)
        self._band, self._cross = band.reshape(_BAND, size), cross.reshape(size, width)[:, :-1]
        self._corner = corner.reshape(width, width)[:-1, :-1]

    def step(self, prior: Array, gradient: Array, damping: float) -> tuple[Array, Array, float]:
        """The steps of the poses and of the rest, and the fall in chi-square that they promise.

        The information `prior` and its `gradient` are what else is known of the rest.
        """
        g_poses, g_shared = self._gradients([f.errors for f in self._factors])
        g_shared = g_shared + gradient
        factor, carried, information = self._eliminated(damping)
        shared = np.zeros(0)
        if self._shared:
            root = cho_factor(information + prior, check_finite=False)
            shared = -cho_solve(root, g_shared - carried.T @ g_poses, check_finite=False)
        poses = -cho_solve_banded((factor, True), g_poses, check_finite=False) - carried @ shared
        return (poses.reshape(-1, 6), shared, -float(poses @ g_poses + shared @ g_shared))

    def reduced(self, subsets: Sequence[Sequence[Array]] = ()) -> tuple[Array, Array]:
        """The information on the shared unknowns, and the gradient of each subset of the errors.

        A subset is one mask for each of the factors.
        """
        _, carried, information = self._eliminated(0.0)
        gradients = np.zeros((len(subsets), self._shared))
        for k, masks in enumerate(subsets):
            errors = [f.errors * mask for f, mask in zip(self._factors, masks, strict=True)]
            g_poses, g_shared = self._gradients(errors)
            gradients[k] = g_shared - carried.T @ g_poses
        return information, gradients

    def _gradients(self, errors: Sequence[Array]) -> tuple[Array, Array]:
        """g = H^T e, by the poses and by the shared unknowns."""
        g_poses, g_shared = np.zeros(self._size), np.zeros(self._shared + 1)
        for f, error in zip(self._factors, errors, strict=True):
            g_poses += _scatter(_pose_rows(f), apply(transpose(f.H_poses), error), self._size)
            g_shared += _scatter(f.columns, apply(transpose(f.H_shared), error), self._shared + 1)
        return g_poses, g_shared[:-1]

    def _eliminated(self, damping: float) -> tuple[Array, Array, Array]:
        band = self._band.copy()
        band[0] = band[0] * (1 + damping + _TINY**1.5) + _TINY
        factor = cholesky_banded(band, lower=True, check_finite=False)
        carried = self._cross
        if self._shared:
            carried = cho_solve_banded((factor, True), self._cross, check_finite=False)
        corner = self._corner + np.diag(damping * np.diag(self._corner))
        return factor, carried, corner - self._cross.T @ carried


def _pose_rows(f: Factors) -> Array:
    return 6 * f.first_pose[:, None] + np.arange(f.H_poses.shape[-1])


def _scatter(cells: Array, values: Array, size: int) -> Array:
    return np.bincount(cells.ravel(), values.ravel(), size)
