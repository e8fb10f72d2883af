"""Fits the mount to the poses that the images alone give, and learns the links' noise with it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array, apply, transpose
from ..adjustment.bundle import Bundle
from ..adjustment.mount import LEAST_NOISE
from ..adjustment.unknowns import MOUNT
from ..guesses.poses import refine
from ..views.sightings import robust

_LEVELS = np.geomspace(LEAST_NOISE, 0.3, 19)  # m and rad, for a typical step
_MIXES = np.array([[1, 0.01], [1, 0.1], [1, 0.3], [1, 1], [0.3, 1]])  # of a walk and a drift
_PX_PER_LEVEL = 30.0
_PLAUSIBLE_CHI2 = 4.0  # a level is taken as large as this fall in likelihood allows
_ROUNDS = 4


def fitted_alone(bundle: Bundle) -> Bundle:
    """Gauss-Newton on the mount and the stands, in turn with the noise's maximum likelihood.

    Over an arm's whole reach, an error of the lens or the print misplaces each view by more than
    its noise does. That is one more level, shaped as a pixel error would make it.
    """
    seen, links = bundle.in_body, bundle.links
    assert links
    shots = refine(bundle.rig, seen, bundle.noise_px, bundle.poses, bundle.shot)
    plain = replace(seen, variances=np.where(np.isfinite(seen.variances), 0.0, np.inf))
    coarse = refine(bundle.rig, plain, _PX_PER_LEVEL, shots.poses, bundle.shot, steps=0)
    spreads = [np.linalg.inv(shots.information + np.eye(6))]
    spreads.append(np.linalg.inv(coarse.information + 1e-6 * np.eye(6)))
    bundle, is_arm = replace(bundle, poses=shots.poses), links.stands is not None
    shapes = links.shapes
    levels = np.array([0.01, 0.01, LEAST_NOISE, LEAST_NOISE, LEAST_NOISE * is_arm])
    for rounds_left in reversed(range(_ROUNDS)):
        H_poses, H_shared = links.jacobians(bundle.values[MOUNT], bundle.poses, bundle.pivots)
        ends = np.split(H_poses, H_poses.shape[-1] // 6, axis=-1)
        known, of_views = (
            np.sum([e @ s[links.first + k] @ transpose(e) for k, e in enumerate(ends)], axis=0)
            for s in spreads
        )
        every, likeliest = np.array([*shapes, of_views]), levels.copy()
        for own in ([4], [0], [1]) if is_arm else ([0, 2], [1, 3]):
            others = np.tensordot(np.delete(likeliest, own) ** 2, np.delete(every, own, 0), 1)
            likeliest[own], levels[own] = _searched(bundle.link_errors, known + others, every[own])
        levels = likeliest if rounds_left else levels
        covariances = known + np.tensordot(levels**2, every, 1)
        bundle = _stepped(bundle, H_shared, np.linalg.inv(np.linalg.cholesky(covariances)))
        links = bundle.links or links
    view_errors = levels[4] ** 2 * of_views
    return replace(bundle, links=replace(links, levels=levels[:4], extra=view_errors))


def _searched(errors: Array, known: Array, shapes: Array) -> tuple[Array, Array]:
    """The likeliest levels of one or two shapes, and the plausible ones that drift furthest.

    Short links cannot tell a random walk from a steady drift, so those are searched together.
    """
    mixes = _MIXES if len(shapes) == 2 else np.ones((1, 1))
    losses = np.ravel([_losses(errors, known, np.tensordot(mix**2, shapes, 1)) for mix in mixes])
    trials = (mixes[:, None] * _LEVELS[:, None]).reshape(len(losses), -1)
    plausible = trials[losses <= losses.min() + _PLAUSIBLE_CHI2]
    return trials[losses.argmin()], plausible[np.lexsort(plausible.T)[-1]]


def _losses(errors: Array, known: Array, shape: Array) -> Array:
    """Twice the negative log-likelihood of errors (n, 6) with covariance known + level^2 shape."""
    back = np.linalg.inv(np.linalg.cholesky(known))
    scales, axes = np.linalg.eigh(back @ shape @ transpose(back))
    variances = 1 + _LEVELS[:, None, None] ** 2 * np.maximum(scales, 0)
    whitened = apply(transpose(axes) @ back, errors) / np.sqrt(variances)
    losses = robust(whitened.reshape(-1, 6))[0].reshape(len(_LEVELS), -1)
    return losses.sum(axis=1) + np.log(variances).sum(axis=(1, 2))


def _stepped(bundle: Bundle, H_shared: Array, whitening: Array) -> Bundle:
    errors, unknowns = apply(whitening, bundle.link_errors), bundle.unknowns
    weights = robust(errors)[1]
    columns, local = np.unique(unknowns.columns[bundle.link_columns], return_inverse=True)
    picks = np.eye(len(columns))[local.reshape(len(errors), -1)][..., columns < bundle.free.sum()]
    columns = columns[columns < bundle.free.sum()]
    H = (weights[..., None] * whitening @ H_shared @ picks).reshape(errors.size, len(columns))
    prior, steps = unknowns.information[columns], np.zeros(bundle.free.sum())
    gradient = H.T @ (weights * errors).ravel() + prior * unknowns.from_usual[columns]
    steps[columns] = -np.linalg.solve(H.T @ H + np.diag(prior), gradient)
    return bundle.after(np.zeros((len(bundle.poses), 6)), steps)
