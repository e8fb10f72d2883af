"""How well a fitted bundle knows its unknowns, and which of them the recording cannot tell."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array
from .. import rigid
from ..adjustment import lens
from ..adjustment.bundle import LENS, MOUNT, SHARED, Bundle
from ..adjustment.mount import Links

_CLUSTERS = 12
# Noise in the odometry looks like motion, and so like information. A value whose variance falls by
# this share when that noise is doubled rests on it.
_NOISE_SHARE = 0.2
_USELESS_MOUNT = 0.1  # m; a vaguer position is not worth writing, even if none is given


def covariance(bundle: Bundle, held: Array | None = None) -> Array:
    """Of all unknowns, zero for those that are given. The priors of `held` ones widen the rest.

    Real errors are shared between neighbouring views, and between views of one point. So the
    covariance is widened to the scatter of what such clusters would each have the answer be.
    """
    considered = bundle.free if held is None else bundle.free | held
    wide, free = replace(bundle, free=considered), bundle.free[considered]
    information, pulls = wide.equations().reduced(_clusters(wide))
    result = np.zeros((len(considered),) * 2)
    own = _inverse((information + np.diag(wide.prior_information()))[np.ix_(free, free)])
    scatter = ((pulls[:, free] @ own) ** 2).reshape(len(pulls) // _CLUSTERS, _CLUSTERS, -1).sum(1)
    scatter *= _CLUSTERS / (_CLUSTERS - 1) / np.diag(own)
    errors = wide.factors[0].errors
    misfit = (errors**2).sum() / max(2 * bundle.seen.real.sum() - bundle.unknowns, 1)
    kinds = np.digitize(np.flatnonzero(bundle.free), [LENS.stop, MOUNT.start, SHARED])
    widening = np.ones(len(own))
    for kind in set(kinds.tolist()):
        widening[kinds == kind] = max(1.0, misfit, *scatter[:, kinds == kind].mean(axis=1)) ** 0.5
    result[np.ix_(bundle.free, bundle.free)] = own * np.outer(widening, widening)
    if held is not None and held.any():
        carried = np.zeros((len(considered), held.sum()))
        carried[bundle.free] = -own @ information[np.ix_(free, ~free)]
        carried[held] = np.eye(held.sum())
        carried *= bundle.prior_sigmas[held[:SHARED]]
        result += carried @ carried.T
    return result


def unobservable(bundle: Bundle, spread: Array) -> Array:
    """Which unknowns the recording, with covariance `spread`, tells less well than their prior."""
    spreads = [spread[:SHARED, :SHARED]]
    if bundle.links:
        draw = np.random.default_rng(0).normal(0, bundle.links.noise)
        noisier = replace(bundle.links, disturbance=rigid.from_step(draw))
        spreads += [_plain_covariance(bundle, links) for links in (None, noisier)]
    held, open_ = np.zeros(len(bundle.free), bool), bundle.free[:SHARED].copy()
    if bundle.camera.model == "rational_polynomial":  # its coefficients mean nothing one by one
        open_[lens.COEFFICIENTS] = False
    limits = bundle.prior_sigmas.copy()
    limits[MOUNT] = np.minimum(limits[MOUNT], _USELESS_MOUNT)
    while open_.any():
        ratios = np.sqrt(np.abs(np.diag(spreads[0]))) / limits
        if bundle.links:
            before, after = (np.diag(s)[MOUNT] + 1e-30 for s in spreads[1:])
            ratios[MOUNT] = np.maximum(ratios[MOUNT], (1 - after / before) / _NOISE_SHARE)
        k = int((ratios * open_).argmax())
        if ratios[k] <= 1 or not open_[k]:
            break
        held[k], open_[k] = True, False
        spreads = [
            s - np.outer(s[k], s[k]) / (s[k, k] + bundle.prior_sigmas[k] ** 2) for s in spreads
        ]
    return held


def _plain_covariance(bundle: Bundle, links: Links | None) -> Array:
    information = bundle.equations(links).reduced()[0] + np.diag(bundle.prior_information())
    free, result = bundle.free[:SHARED], np.zeros((SHARED, SHARED))
    result[np.ix_(free, free)] = _inverse(information)[: free.sum(), : free.sum()]
    return result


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
