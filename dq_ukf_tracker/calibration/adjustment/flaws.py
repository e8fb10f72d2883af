"""A marker never measures quite square: ink spreads, paper bends, and glare moves its edges.

That error is the same in every view, so it must not be allowed to average out. Each marker gets
five small numbers for it, which leaves its tilt and depth to be found by parallax. Where the
layout is not fitted, each board gets five instead. Its bows are fitted, or the lens would take them
up. Its aspect and shear are not, since they trade against the lens's own and are far smaller.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra.geometry import compose, pose_from_axes
from ...arrays import Array, apply, transpose
from ..guesses.poses import sums
from ..views.sightings import Sightings

COUNT = 5  # scale, aspect, shear, and two keystones; each a share of half the marker's side
_SIGNIFICANCE = 3.0  # standard errors by which noise could have made as much
# Of a board's radius: a printer's aspect and shear, then the bows and the twist of a sheet.
BOARD_SIGMAS, BOWS = np.array([0.0015, 0.0015, 0.01, 0.01, 0.01]), np.arange(COUNT) >= 2


class Boards(NamedTuple):
    """For each part, the board that it lies on."""

    owner: Array  # the part that stands for the board
    board_from_part: Array  # (parts, 8); z is the board's normal
    radius: Array

    @staticmethod
    def of(seen: Sightings, body: Array, body_from_part: Array) -> Boards:
        points = dq.transform_points(body_from_part[seen.part], seen.points)
        frames, radius = body_from_part.copy(), np.ones(len(body))
        for owner in np.unique(body[seen.part]):
            on_board = points[body[seen.part] == owner].reshape(-1, 3)
            variances, axes = np.linalg.eigh(np.cov(on_board.T))
            axes = axes[:, ::-1] * np.linalg.det(axes[:, ::-1])
            board_from_body = dq.conjugate(pose_from_axes(axes, on_board.mean(axis=0)))
            frames[body == owner] = compose(board_from_body, frames[body == owner])
            radius[body == owner] = np.sqrt(variances.sum())
        return Boards(body, frames, radius)

    def shapes(self, seen: Sightings) -> Array:
        """How aspect, shear, two bows and a twist move the points: (n, 4, 3, 5)."""
        frames, radius = self.board_from_part[seen.part], self.radius[seen.part, None]
        x, y, _ = np.moveaxis(dq.transform_points(frames, seen.points), -1, 0)
        bows, zero = [x * x / radius, y * y / radius, x * y / radius], np.zeros_like(x)
        rows = [x, y, zero, zero, zero], [-y, x, zero, zero, zero], [zero, zero, *bows]
        moves = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
        return transpose(dq.rotation_matrix(frames))[:, None] @ moves


def marker_shapes(corners: Array) -> Array:
    """How each flaw moves corners (..., 3) of a marker's frame: (..., 3, 5)."""
    x, y = corners[..., 0], corners[..., 1]
    twist, zero = np.sign(x) * y, np.zeros_like(x)
    rows = [x, x, y, twist, zero], [y, -y, x, zero, twist], [zero] * COUNT
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def spread(part: Array, errors: Array, H_flaws: Array) -> float:
    """The flaws' standard deviation, or zero if noise explains them.

    It is judged by the keystones, which no pose can hide, from whitened errors (n, 8) and their
    Jacobians (n, 8, 5).
    """
    count, H_keystones = int(part.max()) + 1, H_flaws[..., 3:]
    gradients, weights = apply(transpose(H_keystones), errors), (H_keystones**2).sum(axis=1)
    # Products between different views of a marker: noise cancels, and what they share stays.
    shared, pairs, squares = (
        (sums(part, values, count) ** 2).sum() - (values**2).sum()
        for values in (gradients, weights, gradients**2)
    )
    significant = shared > _SIGNIFICANCE * np.sqrt(2 * max(squares, 0.0)) and pairs > 0
    return float(np.sqrt(shared / pairs)) if significant else 0.0
