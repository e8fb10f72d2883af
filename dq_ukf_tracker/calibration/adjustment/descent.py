"""Levenberg-Marquardt on a bundle."""

from __future__ import annotations

import contextlib

import numpy as np

from .bundle import Bundle

_SETTLED = 0.3  # in chi-square: a fraction of a standard deviation in any direction
_NOISE_CHANGE = 1.15  # a smaller factor does not change the weights enough to matter
_MOST_STEPS = 60
_FIRST_DAMPING, _DAMPING_RANGE = 1e-7, (1e-10, 1e3)


def adjusted(bundle: Bundle, learns_noise: bool = True, settled: float = _SETTLED) -> Bundle:
    """The noise follows the errors down, which tightens the gate as the fit improves."""
    bundle, damping = bundle.with_learned_noise() if learns_noise else bundle, _FIRST_DAMPING
    for _ in range(_MOST_STEPS):
        if (descent := _better(bundle, damping, settled)) is None:
            break
        gain = bundle.loss - descent[0].loss
        bundle, damping = descent[0], max(descent[1] / 10, _DAMPING_RANGE[0])
        learned = bundle.with_learned_noise() if learns_noise else bundle
        if abs(np.log(learned.noise_px / bundle.noise_px)) > np.log(_NOISE_CHANGE):
            bundle = learned
        elif gain < settled:
            break
    return bundle


def _better(bundle: Bundle, damping: float, settled: float) -> tuple[Bundle, float] | None:
    """One step downhill, and the damping that it took. None if there is none worth taking."""
    equations, prior = bundle.equations(), bundle.prior_and_gradient()
    while damping < _DAMPING_RANGE[1]:
        # Rounding can break the factorisation in a direction that nothing fixes; damping cures it.
        with contextlib.suppress(np.linalg.LinAlgError):
            poses, shared, promise = equations.step(*prior, damping)
            if promise < settled:
                return None
            if np.isfinite(promise) and (trial := bundle.after(poses, shared)).loss < bundle.loss:
                return trial, damping
        damping *= 10
    return None
