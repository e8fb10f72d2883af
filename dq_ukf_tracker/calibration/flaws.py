"""A marker never measures quite square: ink spreads, paper bends, and glare moves its edges.

That error is the same in every view, so it must not be allowed to average out. Each marker gets
five small numbers for it, which leaves its tilt and depth to be found by parallax.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, apply
from .poses import sums

COUNT = 5  # scale, aspect, shear, and two keystones; each a share of half the marker's side
_SIGNIFICANCE = 3.0  # standard errors by which noise could have made as much


def shapes(corners: Array) -> Array:
    """How each flaw moves corners (..., 3) of a marker's frame: (..., 3, 5)."""
    x, y = corners[..., 0], corners[..., 1]
    twist, zero = np.sign(x) * y, np.zeros_like(x)
    rows = [x, x, y, twist, zero], [y, -y, x, zero, twist], [zero] * COUNT
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def spread(part: Array, errors: Array, slopes: Array) -> float:
    """The flaws' standard deviation, or zero if noise explains them.

    It is judged by the keystones, which no pose can hide, from whitened errors (n, 8) and their
    slopes (n, 8, 5) by the flaws.
    """
    count, by_keystones = int(part.max()) + 1, slopes[..., 3:].swapaxes(1, 2)
    pulls, weights = apply(by_keystones, errors), (by_keystones**2).sum(axis=-1)
    # Products between different views of a marker: noise cancels, and what they share stays.
    shared, pairs, squares = (
        (sums(part, values, count) ** 2).sum() - (values**2).sum()
        for values in (pulls, weights, pulls**2)
    )
    significant = shared > _SIGNIFICANCE * np.sqrt(2 * max(squares, 0.0)) and pairs > 0
    return float(np.sqrt(shared / pairs)) if significant else 0.0
