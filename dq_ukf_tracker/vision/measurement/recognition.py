"""The odds that the cell sides which a fit has read are those of its own marker."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array


class Sides(NamedTuple):
    """Counts of the cell sides that lie in the image."""

    outline: int  # edges that every marker of the family has, seen in their place
    outline_missing: int
    agreeing: int  # edges of the code, seen in their place and the right way round
    missing: int
    contrary: int  # the wrong way round
    blank: int  # sides between cells of one colour, which show no edge
    stray: int  # and those that do


_CHANCE, _CHANCE_STRAY = 0.1, 0.06  # that clutter shows a given edge, and one against the print
_FAULT, _FAULT_STRAY = 0.02, 0.003  # that a print in plain view lacks an edge, or adds one
_VISIBLE = np.array([1.0, 0.85, 0.7, 0.55, 0.4, 0.3, 0.2])[:, None]  # shares, equally likely
# The rivals' priors: clutter, any other code, and two ways in which the nearest code differs.
_LOG_PRIORS = np.log([0.5, 0.4, 0.05, 0.05])
_LINED_UP = 8  # edges that the fit's homography can bring into place in any clutter


def _chances(outline: float, missing: float, contrary: float, stray: float) -> Array:
    """Of each of `Sides`."""
    agreeing = 1 - missing - contrary
    return np.array([outline, 1 - outline, agreeing, missing, contrary, 1 - stray, stray])


_CLUTTER = _chances(_CHANCE, 1 - _CHANCE - _CHANCE_STRAY, _CHANCE_STRAY, _CHANCE_STRAY)
# A fit settles where clutter suits it best. Random cells, such as tiles or print, agree with any
# code in a quarter of its edges, and so does most anything that is too blurred to be off the grid.
_SHARP_CLUTTER = np.log([_CLUTTER, _chances(0.3, 0.5, 0.15, 0.3)])
_SOFT_CLUTTER = np.vstack([_SHARP_CLUTTER, np.log(_chances(0.3, 0.65, 0.03, 0.06))])


def _partly_hidden(missing: float, contrary: float, stray: float) -> Array:
    """The log chances of a print's sides for each visible share; the rest is clutter."""
    chances = _chances(1 - _FAULT, missing + _FAULT, contrary + _FAULT_STRAY, stray + _FAULT_STRAY)
    return np.log(_VISIBLE * chances + (1 - _VISIBLE) * _CLUTTER)


@cache
def _prints(nearest_share: float) -> Array:
    """The marker's own print, then the other markers."""
    changed = 2 * nearest_share * (1 - nearest_share)  # of the sides: one of their two cells flips
    return np.array(
        [
            _partly_hidden(0, 0, 0),
            _partly_hidden(0.5, 0.15, 0.5),
            _partly_hidden(changed, 0.6 * nearest_share**2, changed),
            _partly_hidden(1.3 * changed, 0, 0.2 * changed),  # whole islands of cells are absent
        ]
    )


@lru_cache(maxsize=4096)
def log_odds(counts: tuple[int, ...], nearest_share: float, sharp: bool) -> float:
    """The log likelihood ratio of the marker's own print, perhaps partly hidden, to its rivals.

    They are another marker on the same grid, and clutter, which may have a dark square's outline.
    `sharp` says that each edge was placed on the grid by itself, which chance seldom does.
    """
    prints, clutter = _prints(nearest_share), _SHARP_CLUTTER if sharp else _SOFT_CLUTTER
    own, *others = _log_mean(prints @ counts).tolist()
    square = _log_mean(prints[0, :, :2] @ counts[:2])
    outline = np.logaddexp(square, clutter[:, :2] @ counts[:2]) - np.log(2)
    # Only about half of an edge's improbability is in its place; the rest is in its being there.
    lined_up = -0.5 * clutter[:, 2] * min(Sides(*counts).agreeing, _LINED_UP)
    by_chance = _log_mean(outline + clutter[:, 2:] @ counts[2:] + lined_up)
    return float(own - np.logaddexp.reduce(_LOG_PRIORS + np.array([by_chance, *others])))


def _log_mean(logs: Array) -> Array:
    return np.logaddexp.reduce(logs, axis=-1) - np.log(logs.shape[-1])
