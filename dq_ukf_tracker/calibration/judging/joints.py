"""Finds a joint that moves too little to show in a pair of markers, but spoils the whole fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ..adjustment.bundle import Bundle
from ..guesses.poses import refine
from ..guesses.survey import Layout

_SUSPECT_PX = 0.3  # a body that fits better is rigid for every purpose
# Two poses fit a wrong lens or a bent sheet a little better than one, but a joint this much better.
_BETTER = 2.5
_PROMISING = 1.3  # the same before the markers are fitted again, which is worth trying from here
_CUTS = 8


def split_at_joint(
    bundle: Bundle, layout: Layout, refit: Callable[[Layout], Bundle]
) -> tuple[Layout, Bundle] | None:
    """The layout with one body cut in two, if its halves fit far better with poses of their own."""
    bodies = layout.body[bundle.seen.part]
    for body in np.unique(bodies):
        rows = bodies == body
        parts, whole_px = np.unique(bundle.seen.part[rows]), _misfit_px(bundle.errors_px[rows])
        if len(parts) < 4 or whole_px < _SUSPECT_PX:
            continue
        centres = dq.translation(bundle.body_from_part[parts])
        longest = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[2][0]
        parts = parts[np.argsort(centres @ longest)]
        cuts = np.unique(np.linspace(2, len(parts) - 2, _CUTS).astype(int))
        misfits_px = [_apart_px(bundle, rows, parts[:cut]) for cut in cuts]
        if _PROMISING * min(misfits_px) > whole_px:
            continue
        halves, owners = np.split(parts, [cuts[np.argmin(misfits_px)]]), layout.body.copy()
        for half in halves:
            owners[half] = half.min()
        roots = frozenset(int(half.min()) for half in halves)
        others = [pair - {body} for pair in layout.apart if body in pair]
        apart = {roots, *(other | {root} for other in others for root in roots)}
        split = Layout(owners, bundle.body_from_part, layout.apart | apart)
        trial = refit(split)
        if _BETTER * _misfit_px(trial.errors_px[np.isin(trial.seen.part, parts)]) < whole_px:
            return split, trial
    return None


def _apart_px(bundle: Bundle, rows: Array, half: Array) -> float:
    seen = bundle.in_body[rows]
    keys, shot = np.unique(2 * bundle.shot[rows] + np.isin(seen.part, half), return_inverse=True)
    poses = refine(bundle.rig, seen, bundle.noise_px, bundle.poses[keys // 2], shot).poses
    errors = bundle.rig.project(seen, dq.transform_points(poses[shot], seen.points)) - seen.pixels
    # What two poses absorb by having more freedom is no gain.
    left = [max(errors.size - 6 * count, 1) for count in (len(np.unique(keys // 2)), len(keys))]
    return _misfit_px(errors) * (left[0] / left[1]) ** 0.5


def _misfit_px(errors: Array) -> float:
    """High enough in the order to see a joint that moves now and then, but not a few blunders."""
    return float(np.quantile(np.abs(errors), 0.85))
