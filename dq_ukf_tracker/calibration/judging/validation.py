"""Error on views that the fit has not seen, and the choice of lens model by it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera import Camera
from ..adjustment import lens
from ..adjustment.bundle import Bundle
from ..adjustment.descent import adjusted
from ..adjustment.unknowns import LENS, READOUT
from ..guesses import start, survey
from ..views.cameras import Rig
from ..views.sightings import Part

_FOLDS, _RUN = 4, 3  # every fourth run of views is held out; a lone view is too like its neighbours
_ROUGHLY = 3.0  # in chi-square; enough for a fit that is only judged
_BLUNDER_PX, _BLUNDER_MEDIANS = 3.0, 10.0  # a sighting that misses by both is not part of a misfit
# Most tools take only the first model, so a later one must lower the held-out error by this share.
_MODELS, _WORTHWHILE = ("plumb_bob", "equidistant", "rational_polynomial"), 0.05
_CONFIDENCE = 0.975  # over the views, with which it must do so
# Nearer to the axis plumb_bob's series converges to a fisheye's, which can then win only by chance.
_FISHEYE_RAD = math.pi / 4
_UNFOLDING_SHARES = 0.3, 0.1, 0.0  # of the coefficients, for a fresh start that does not fold


class Choice(NamedTuple):
    bundle: Bundle
    misfits_px: dict[str, float]  # held out, of each model that was tried


def is_held_out(bundle: Bundle) -> Array:
    """For each sighting."""
    views, rank = np.unique(bundle.seen.view, return_inverse=True)
    run = _RUN if len(views) >= 3 * _FOLDS * _RUN else 1
    held_out = rank // run % _FOLDS == 1
    # A marker that only held-out views show would be judged by its own fit.
    if bundle.fits_layout:
        held_out &= np.isin(bundle.seen.part, bundle.seen.part[~held_out])
    return held_out


def sound_points(bundle: Bundle) -> Array:
    """(n, 4): the points that are neither padding nor blunders."""
    misses, real = np.linalg.norm(bundle.errors_px, axis=-1), bundle.seen.real
    if not bundle.seen.lone:
        misses = misses.max(axis=1, keepdims=True).repeat(4, axis=1)
    return real & (misses <= max(_BLUNDER_PX, _BLUNDER_MEDIANS * np.median(misses[real])))


def misfit_px(bundle: Bundle, points: Array) -> float:
    """The RMS error of those points along each axis."""
    return float(np.sqrt(np.mean(bundle.errors_px[points] ** 2))) if points.any() else np.nan


def judged(fitted: Bundle, bundle: Bundle, rows: Array) -> Bundle:
    """Those sightings of `bundle`, with only their poses fitted, under what `fitted` has found."""
    found = replace(fitted, seen=bundle.seen, shot=bundle.shot, poses=bundle.poses)
    return found.only(rows).relocated()


def as_written(bundle: Bundle) -> Bundle:
    """Without the shape errors, for which a targets file has no place."""
    return bundle.where(bundle.unknowns.of_parts[:, 6:], values=0.0)


def held_out_px(bundle: Bundle, sound: Array) -> float:
    """The misfit of the held-out views when the others are fitted alone."""
    rows = is_held_out(bundle)
    if not rows.any():
        return np.nan
    trained = adjusted(bundle.only(~rows), False, _ROUGHLY)
    return misfit_px(judged(as_written(trained), bundle, rows), sound[rows])


def before_px(bundle: Bundle, sound: Array, given: Rig, parts: Sequence[Part]) -> float:
    """The held-out views' misfit with the given lens and layout, and the same readout time."""
    rows, layout = is_held_out(bundle), survey.as_given(parts)
    is_unlisted = any(parts[k].target is None for k in bundle.seen.part)
    if not rows.any() or (bundle.fits_layout and is_unlisted):
        return np.nan
    seen = bundle.seen[rows]
    seen = replace(seen, variances=np.where(sound[rows].repeat(2, axis=1), seen.variances, np.inf))
    try:
        before = start.begin(given, seen[seen.real.any(axis=1)], layout, bundle.values[READOUT], 1)
    except InputError:
        return np.nan
    before = before.with_learned_noise().relocated()
    return misfit_px(before, before.seen.real)


def with_free_lens(bundle: Bundle, camera: Camera, given: Camera | None) -> Bundle:
    """Starting from `camera`. What the recording cannot tell falls back on `given`."""
    usual = bundle.unknowns.usual[LENS].copy()
    if given is None:
        usual[lens.ASPECT], usual[lens.COEFFICIENTS] = 0.0, 0.0
        usual[lens.CENTRE] = (camera.width - 1) / 2, (camera.height - 1) / 2
    else:
        usual = lens.values_of(given) * ((given.model == camera.model) | (np.arange(12) < 4))
    free = np.arange(lens.COUNT) < len(lens.names(camera.model))
    values, sigmas = lens.values_of(camera), lens.prior_sigmas(camera)
    bundle = bundle.where(LENS, values=values, usual=usual, sigmas=sigmas, free=free)
    return replace(bundle, first_rig=Rig.of(camera), fits_lens=True, unfolds=False)


def unfolded(bundle: Bundle) -> Bundle:
    """A fitted bundle, fitted again if need be so that its lens is monotonic out to the corners."""
    if not bundle.fits_lens or lens.is_monotonic(bundle.camera):
        return bundle
    fitted = np.r_[lens.COEFFICIENTS][bundle.free[lens.COEFFICIENTS]]
    for share in 1.0, *_UNFOLDING_SHARES:
        trial = bundle.where(fitted, values=share * bundle.values[fitted])
        trial = adjusted(replace(trial, unfolds=True), False)
        if lens.is_monotonic(trial.camera):
            return trial
    raise InputError(
        f"no {bundle.camera.model} lens both fits the markers and is monotonic out to the image's"
        " corners; show the markers in the corners too, or try another --model"
    )


def choose_model(bundle: Bundle, given: Camera | None, model: str) -> Choice:
    """From a fitted bundle to one with the named model, or the best one, still to be adjusted."""
    rows, sound = is_held_out(bundle), sound_points(bundle)
    rays = bundle.points[sound]
    widest_rad = float(np.arctan2(np.hypot(*rays[:, :2].T), rays[:, 2]).max())
    fitted: dict[str, Bundle] = {}
    misfits_px, view_squares = {}, {}
    names = [name for name in _MODELS if name != "equidistant" or widest_rad > _FISHEYE_RAD]
    for name in [model] if model else names:
        first = fitted.get("plumb_bob", bundle) if name == "rational_polynomial" else bundle
        camera = first.camera
        if camera.model != name:
            camera = lens.converted(camera, name, widest_rad)
        if model or not rows.any():
            return Choice(with_free_lens(bundle, camera, given), {})
        trial = with_free_lens(first if first is not bundle else bundle.only(~rows), camera, given)
        fitted[name] = adjusted(trial, False, _ROUGHLY)
        held_out = judged(as_written(fitted[name]), bundle, rows)
        misfits_px[name] = misfit_px(held_out, sound[rows])
        squares = (held_out.errors_px**2).sum(axis=-1) * sound[rows]
        views = np.unique(held_out.seen.view, return_inverse=True)[1]
        view_squares[name] = np.bincount(views, squares.sum(axis=1))
    best = names[0]
    for name in names[1:]:
        gains = np.log((view_squares[best] + 1e-12) / (view_squares[name] + 1e-12))
        freedom = len(gains) - 1
        is_sure = gains.mean() * freedom**0.5 > stdtrit(freedom, _CONFIDENCE) * gains.std()
        if is_sure and misfits_px[name] < (1 - _WORTHWHILE) * misfits_px[best]:
            best = name
    chosen = judged(fitted[best], bundle, np.ones(len(rows), bool))
    return Choice(with_free_lens(chosen, fitted[best].camera, given), misfits_px)
