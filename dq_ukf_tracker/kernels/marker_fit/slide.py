"""Finds a print that lies up to three cells from where it is expected, without decoding it."""

import math

import numpy as np

from ...arrays import Array
from ..aliases import Vector
from . import cell_grid as cells
from . import marker_view
from .cell_grid import Blur, CellGrid
from .marker_view import MarkerView

MAX_REACH = 6  # half cells that a print is slid
MAX_UNKNOWN = 0.2  # the share of a sample's light that may come from unknown cells


class Slide:
    """Slides a print over a `patch` of greys, two to a cell, which is negative outside the image.

    The patch is `reach` samples larger than the print on every side.
    """

    def __init__(self) -> None:
        side = 2 * (cells.MAX_CELLS + MAX_REACH)
        self.patch, self.model = np.zeros((2, side, side))
        self.scores = np.zeros((2 * MAX_REACH + 1, 2 * MAX_REACH + 1))

    def sample(self, view: MarkerView, gray: Array, reach: float) -> int:
        grid, self.reach = view.grid, int(cells.clamp(reach, 0, MAX_REACH))
        self.correlation = self.u = self.v = self.du = self.dv = 0.0
        # A cell's four samples lie as they do in the middle one, which saves three projections.
        view.locate(grid.centre_u, grid.centre_v)
        ux, uy, vx, vy = 0.25 * view.ux, 0.25 * view.uy, 0.25 * view.vx, 0.25 * view.vy
        first = grid.first + 0.5 - 0.5 * self.reach
        for i in range(grid.columns + self.reach):
            for j in range(grid.rows + self.reach):
                view.project(first + i, first + j)
                for k in range(4):
                    a, b = 2 * (k // 2) - 1, 2 * (k % 2) - 1
                    x, y = view.px + a * ux + b * vx, view.py + a * uy + b * vy
                    self.patch[2 * i + k // 2, 2 * j + k % 2] = marker_view.nearest_grey(gray, x, y)
        return 0

    def by_edges(self, view: MarkerView, gray: Array) -> Vector:
        """The move (u, v), in cells, that best matches the print's edges, and their correlation.

        Only edges count, since a hand over half of the marker is the strongest feature in view.
        """
        if view is None or gray is None or not view.aimed:
            raise ValueError("a slide needs an image, and a view that has been aimed")
        self.sample(view, gray, MAX_REACH)
        self.scores[:, :] = 0
        self._add_steps(view.grid, 1, 0)
        self._add_steps(view.grid, 0, 1)
        a, b, last = MAX_REACH, MAX_REACH, 2 * MAX_REACH
        for i in range(last + 1):
            for j in range(last + 1):
                if self.scores[i, j] > self.scores[a, b]:
                    a, b = i, j
        u, v, peak = float(a - MAX_REACH), float(b - MAX_REACH), self.scores[a, b]
        if 0 < a < last:
            u += _apex(self.scores[a - 1, b], peak, self.scores[a + 1, b])
        if 0 < b < last:
            v += _apex(self.scores[a, b - 1], peak, self.scores[a, b + 1])
        return 0.5 * u, 0.5 * v, peak / self._most(view.grid, a, b)

    def _add_steps(self, grid: CellGrid, di: int, dj: int) -> int:
        """Score every place by the print's edges between a cell and the next along one axis."""
        places = 2 * MAX_REACH + 1
        for i in range(2 * (grid.columns + MAX_REACH - di) - 1):
            for j in range(2 * (grid.rows + MAX_REACH - dj) - 1):
                self.model[i, j] = self._step(i, j, di, dj)
        for i in range(grid.first, grid.end_u - di):
            for j in range(grid.first, grid.end_v - dj):
                polarity = grid.shade[i + di, j + dj] - grid.shade[i, j]
                if polarity and not grid.unknown[i + di, j + dj] + grid.unknown[i, j]:
                    left, bottom = 2 * (i - grid.first), 2 * (j - grid.first)
                    for a in range(places):
                        for b in range(places):
                            self.scores[a, b] += polarity * self.model[left + a, bottom + b]
        return 0

    def _most(self, grid: CellGrid, a: int, b: int) -> float:
        """The score that one place would have if all of its steps were the print's."""
        edges = squares = 1e-9
        for axis in range(2):
            for i in range(grid.first, grid.end_u - 1 + axis):
                for j in range(grid.first, grid.end_v - axis):
                    if not grid.unknown[i + 1 - axis, j + axis] + grid.unknown[i, j]:
                        left, bottom = a + 2 * (i - grid.first), b + 2 * (j - grid.first)
                        step = self._step(left, bottom, 1 - axis, axis)
                        edges += grid.shade[i + 1 - axis, j + axis] != grid.shade[i, j]
                        squares += step * step
        return math.sqrt(edges * squares)

    def _step(self, i: int, j: int, di: int, dj: int) -> float:
        before, after = self._cell(i, j), self._cell(i + 2 * di, j + 2 * dj)
        return after - before if min(before, after) >= 0 else 0.0

    def _cell(self, i: int, j: int) -> float:
        """The sum of a cell's four samples, or -1 if it reaches out of the image."""
        a, b = self.patch[i, j], self.patch[i, j + 1]
        c, d = self.patch[i + 1, j], self.patch[i + 1, j + 1]
        return a + b + c + d if min(a, b, c, d) >= 0 else -1.0

    def correlate(self, grid: CellGrid, blur: Blur) -> float:
        """Try one blur at every place. Returns its best correlation, and keeps the best of all."""
        columns, rows, best = 2 * grid.columns, 2 * grid.rows, 0.0
        for i in range(columns):
            for j in range(rows):
                light = blur.expose(grid, grid.first + 0.5 * i + 0.25, grid.first + 0.5 * j + 0.25)
                self.model[i, j] = max(light, 0.0) if blur.unknown < MAX_UNKNOWN else -1.0
        for a in range(2 * self.reach + 1):
            for b in range(2 * self.reach + 1):
                n = s = g = ss = sg = gg = 0.0
                for i in range(columns):
                    for j in range(rows):
                        shade, grey = self.model[i, j], self.patch[i + a, j + b]
                        if shade >= 0 and grey >= 0:
                            n, s, g = n + 1, s + shade, g + grey
                            ss, sg, gg = ss + shade * shade, sg + shade * grey, gg + grey * grey
                if 4 * n < columns * rows:  # so little correlates by chance
                    continue
                ss, sg, gg = ss - s * s / n, sg - s * g / n, gg - g * g / n
                correlation = sg / math.sqrt(ss * gg + 1e-9)
                best = max(best, correlation)
                if correlation > self.correlation:
                    self.correlation, self.du, self.dv = correlation, blur.du, blur.dv
                    self.u, self.v = 0.5 * (a - self.reach), 0.5 * (b - self.reach)
                    self.span, self.ink = sg / ss, (g - s * sg / ss) / n
                    self.noise = (gg - sg * sg / ss) / n + 1
        return best


def _apex(before: float, peak: float, after: float) -> float:
    """Where a triangle through three evenly spaced values peaks, in steps from the middle one."""
    return 0.5 * (after - before) / (peak - min(before, after) + 1e-9)
