"""How well a fitted bundle knows its unknowns, and which of them the recording cannot tell."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...algebra.geometry import pose_from_step, step_from_pose
from ...arrays import Array, apply, diagonal
from ..adjustment import lens, mount
from ..adjustment.bundle import Bundle
from ..adjustment.mount import Links
from ..adjustment.unknowns import LENS, MOUNT, SHARED

_CLUSTERS, _THIRDS = 12, 3
# Noise in the odometry looks like motion, and so like information. A value whose variance falls by
# this share when that noise is doubled rests on it.
_NOISE_SHARE = 0.2
_USELESS_MOUNT = 0.1  # m; a vaguer position is not worth writing, even if none is given


def covariance(bundle: Bundle, wide: Bundle | None = None, held: Array | None = None) -> Array:
    """The expected square of the errors of all unknowns.

    `wide` is the bundle with what was given free as well. That counts with the error which its
    prior and the recording together show it to have. The `held` unknowns count with their priors.

    Real errors are shared between neighbouring views, and between views of one point. So the
    covariance is widened to the scatter of what such clusters would each have the answer be.
    """
    held = np.zeros(len(bundle.free), bool) if held is None else held
    wide = replace(wide or bundle, unfolds=False).where(held, free=True, trusted=True)
    wide = wide.where(held, sigmas=bundle.unknowns.sigmas[held])
    fitted, equations = bundle.free[wide.free], wide.equations()
    measured, gradients = equations.reduced(_clusters(wide))
    prior, prior_gradient = wide.prior_and_gradient()
    information, inner = measured + prior, np.ix_(fitted, fitted)
    conditional, coupling = _inverse(information[inner]), information[np.ix_(fitted, ~fitted)]
    carried = np.zeros((len(bundle.free), coupling.shape[1]))  # how the given ones move all
    carried[bundle.free] = -conditional @ coupling
    carried[wide.free & ~bundle.free] = np.eye(carried.shape[1])
    spread = _inverse(information[np.ix_(~fitted, ~fitted)] + coupling.T @ carried[bundle.free])
    shift = spread @ ((gradients[:_CLUSTERS].sum(axis=0) + prior_gradient) @ carried[wide.free])
    spread, untold = spread + np.outer(shift, shift), held[wide.free][~fitted]
    spread[untold], spread[:, untold] = 0.0, 0.0
    spread[untold, untold] = bundle.unknowns.sigmas[held] ** 2
    noisy = conditional - conditional @ prior[inner] @ conditional
    conditional += _excess(bundle, conditional, noisy, gradients[:, fitted])
    result = carried @ spread @ carried.T
    result[np.ix_(bundle.free, bundle.free)] += conditional
    return result


def unobservable(bundle: Bundle) -> Array:
    """Which unknowns the recording tells less well than their prior."""
    unknowns = bundle.unknowns
    indices = np.r_[:SHARED, unknowns.of_cameras[1:].ravel()]
    held, open_ = np.zeros(len(bundle.free), bool), (bundle.free & ~unknowns.trusted)[indices]
    if not open_.any():
        return held
    spreads = [covariance(bundle)[np.ix_(indices, indices)]]
    if tests_noise := bundle.links and open_[MOUNT].any():
        roots = np.linalg.cholesky(bundle.links.covariance)
        draw = apply(roots, np.random.default_rng(0).normal(size=roots.shape[:2]))
        noisier = replace(bundle.links, disturbance=pose_from_step(draw))
        spreads += [_plain_covariance(bundle, links, indices) for links in (None, noisier)]
    if bundle.camera.model == "rational_polynomial":  # its coefficients mean nothing one by one
        open_[lens.COEFFICIENTS] = False
    limits = unknowns.sigmas[indices]
    limits[MOUNT] = np.minimum(limits[MOUNT], _USELESS_MOUNT)
    if bundle.links and tests_noise:
        limits[MOUNT][mount.POSITION][_unturned(bundle.links, bundle.values[MOUNT])] = 1e-12
    while open_.any():
        ratios = np.sqrt(np.abs(np.diag(spreads[0]))) / limits
        if tests_noise:
            before, after = (np.diag(s)[MOUNT] + 1e-30 for s in spreads[1:])
            ratios[MOUNT] = np.maximum(ratios[MOUNT], (1 - after / before) / _NOISE_SHARE)
        k = int((ratios * open_).argmax())
        if ratios[k] <= 1 or not open_[k]:
            break
        held[indices[k]], open_[k], variance = True, False, unknowns.sigmas[indices[k]] ** 2
        spreads = [s - np.outer(s[k], s[k]) / (s[k, k] + variance) for s in spreads]
    return held


def _unturned(links: Links, values: Array) -> Array:
    """Which of the mount's axes the carrier never tilts by more than its noise.

    A base that rocks unknown to its odometry would otherwise show where it rocks, as a height.
    """
    turns = step_from_pose(links.steps(values[mount.OFFSET]))[:, 3:] @ links.axes[0]
    squares = np.mean(turns**2 / diagonal(links.covariance)[:, 3:], axis=0)
    return squares.sum() - squares < 1


def _excess(bundle: Bundle, conditional: Array, noisy: Array, gradients: Array) -> Array:
    """What the clusters add to a covariance. Only its `noisy` part grows, not the priors'."""
    count = len(conditional)
    shifts = (gradients @ conditional).reshape(len(gradients) // _CLUSTERS, _CLUSTERS, count)
    thirds = shifts[0].reshape(_THIRDS, _CLUSTERS // _THIRDS, count).sum(axis=1)
    scatter = np.array([(s**2).sum(axis=0) * len(s) / (len(s) - 1) for s in (*shifts, thirds)])
    scatter /= np.maximum(np.diag(noisy), 1e-6 * np.diag(conditional))
    errors = bundle.factors[0].errors
    misfit = (errors**2).sum() / max(2 * bundle.seen.real.sum() - bundle.freedom, 1)
    bounds = [LENS.stop, MOUNT.start, MOUNT.stop, SHARED + bundle.unknowns.of_parts.size]
    kinds, more = np.digitize(np.flatnonzero(bundle.free), bounds), np.zeros(count)
    for kind in set(kinds.tolist()):
        more[kinds == kind] = max(1.0, misfit, *scatter[:, kinds == kind].mean(axis=1)) - 1
    return noisy * np.sqrt(np.outer(more, more))


def _plain_covariance(bundle: Bundle, links: Links | None, indices: Array) -> Array:
    information = bundle.equations(links).reduced()[0] + bundle.prior_and_gradient()[0]
    columns = bundle.unknowns.columns[indices]
    return np.pad(_inverse(information), (0, 1))[np.ix_(columns, columns)]


def _inverse(information: Array) -> Array:
    scale = np.outer(*[np.abs(np.diag(information)) ** -0.5] * 2)
    # The least that rounding in the elimination may have taken from a direction that nothing fixes.
    return np.linalg.inv(information * scale + 1e-11 * np.eye(len(scale))) * scale


def _clusters(bundle: Bundle) -> list[list[Array]]:
    """Masks of the errors by time, and by what was seen unless the fit has moved that to suit."""
    seen, factors, views = bundle.seen, bundle.factors, np.unique(bundle.seen.view)
    spells = [np.searchsorted(views, f.views)[:, None] * _CLUSTERS // len(views) for f in factors]
    masks = [[spell == k for spell in spells] for k in range(_CLUSTERS)]
    if not bundle.fits_layout and not bundle.links:
        names = seen.ids if seen.lone else np.repeat(seen.part[:, None], 4, axis=1)
        ranks = np.unique(names, return_inverse=True)[1].reshape(-1, 4).repeat(2, axis=1)
        masks += [[ranks * _CLUSTERS // (ranks.max() + 1) == k] for k in range(_CLUSTERS)]
    return masks
