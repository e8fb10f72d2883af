"""Finds a print that lies up to three cells from where it is expected, without decoding it."""

import math

from ...arrays import Array
from .. import indices as ix
from ..aliases import Pair, Vector
from . import cell_grid as cells
from .blur import Blur
from .cell_grid import CellGrid
from .marker_view import MarkerView

MAX_REACH = 6  # half cells that a print is slid
MAX_UNKNOWN = 0.2  # the share of a sample's light that may come from unknown cells


class Slide:
    """Slides a print over a `patch` of greys, two to a cell, which is negative outside the image.

    The patch is `reach` samples larger than the print on every side.
    """

    def sample(self, view: MarkerView, gray: Array, reach: float) -> int:
        grid, self.reach = view.grid, int(cells.clamp(reach, 0, MAX_REACH))
        self.correlation = self.u = self.v = self.du = self.dv = 0.0
        # A cell's four samples lie as they do in the middle one, which saves three projections.
        view.locate(grid.centre_u, grid.centre_v)
        ux, uy, vx, vy = 0.25 * view.ux, 0.25 * view.uy, 0.25 * view.vx, 0.25 * view.vy
        first, rows, at = grid.first + 0.5 - 0.5 * self.reach, grid.rows + self.reach, view.places
        for i in range(grid.columns + self.reach):
            for j in range(rows):
                at.u[j], at.v[j] = first + i, first + j
            view.project_all(0, rows)
            for j in range(rows):
                x, y = at.x[j] + 0.5, at.y[j] + 0.5
                self.patch[2 * i][2 * j] = _grey(gray, x - ux - vx, y - uy - vy)
                self.patch[2 * i][2 * j + 1] = _grey(gray, x - ux + vx, y - uy + vy)
                self.patch[2 * i + 1][2 * j] = _grey(gray, x + ux - vx, y + uy - vy)
                self.patch[2 * i + 1][2 * j + 1] = _grey(gray, x + ux + vx, y + uy + vy)
        return 0

    def by_edges(self, view: MarkerView, gray: Array) -> Vector:
        """The move (u, v), in cells, that best matches the print's edges, and their correlation.

        Only edges count, since a hand over half of the marker is the strongest feature in view.
        """
        if view is None or gray is None or not view.aimed:
            raise ValueError("a slide needs an image, and a view that has been aimed")
        self.sample(view, gray, MAX_REACH)
        self._find_steps(view.grid)
        self._score(view.grid)
        a, b, last = MAX_REACH, MAX_REACH, 2 * MAX_REACH
        for i in range(last + 1):
            for j in range(last + 1):
                if self._scores[i][j] > self._scores[a][b]:
                    a, b = i, j
        u, v, peak = float(a - MAX_REACH), float(b - MAX_REACH), self._scores[a][b]
        if 0 < a < last:
            u += _apex(self._scores[a - 1][b], peak, self._scores[a + 1][b])
        if 0 < b < last:
            v += _apex(self._scores[a][b - 1], peak, self._scores[a][b + 1])
        return 0.5 * u, 0.5 * v, peak / self._most(view.grid, a, b)

    def _find_steps(self, grid: CellGrid) -> int:
        """From each place's cell to the next along each axis; zero if one leaves the image."""
        columns, rows = 2 * (grid.columns + MAX_REACH) - 1, 2 * (grid.rows + MAX_REACH) - 1
        for i in range(columns):
            for j in range(rows):
                a, b = self.patch[i][j], self.patch[i][j + 1]
                c, d = self.patch[i + 1][j], self.patch[i + 1][j + 1]
                self._model[i][j] = a + b + c + d if min(a, b, c, d) >= 0 else -1.0
        for axis in range(2):
            for i in range(columns - 2 + 2 * axis):
                for j in range(rows - 2 * axis):
                    a, b = self._model[i][j], self._model[i + 2 - 2 * axis][j + 2 * axis]
                    self._steps[axis][i][j] = b - a if min(a, b) >= 0 else 0.0
        return 0

    def _score(self, grid: CellGrid) -> int:
        """At every place, add up the steps at the print's edges."""
        for a in range(2 * MAX_REACH + 1):
            for b in range(16):
                self._scores[a][b] = 0
        for n in range(grid.edges):
            axis, left, bottom = _corner_of(grid, n)
            polarity = grid.sides[n, 3]
            for a in range(2 * MAX_REACH + 1):
                for b in range(16):  # a round number; the last three are not used
                    self._scores[a][b] += polarity * self._steps[axis][left + a][bottom + b]
        return 0

    def _most(self, grid: CellGrid, a: int, b: int) -> float:
        """The score that one place would have if all of its steps were the print's."""
        squares = 0.0
        for n in range(grid.side_count):
            axis, left, bottom = _corner_of(grid, n)
            step = self._steps[axis][left + a][bottom + b]
            squares += step * step
        return math.sqrt(grid.edges * squares) + 1e-9

    def correlate(self, grid: CellGrid, blur: Blur, per_blur: Pair, path: Pair) -> float:
        """Try one blur at every place. Returns its best correlation, and keeps the best of all."""
        columns, rows, best = 2 * grid.columns, 2 * grid.rows, 0.0
        self._render(grid, blur, per_blur, path)
        for a in range(2 * self.reach + 1):
            for b in range(2 * self.reach + 1):
                n = s = g = ss = sg = gg = 0.0
                for i in range(columns):
                    for j in range(rows):
                        grey = self.patch[i + a][j + b]
                        known = self._known[i][j]
                        used = known if grey >= 0 else 0.0
                        shade, grey = used * self._model[i][j], used * grey
                        n, s, g = n + used, s + shade, g + grey
                        ss, sg, gg = ss + shade * shade, sg + shade * grey, gg + grey * grey
                if 4 * n < columns * rows:  # so little correlates by chance
                    continue
                best = max(best, self._compare((n, s, g), (ss, sg, gg), a, b, path))
        return best

    def _compare(self, sums: Vector, products: Vector, a: int, b: int, path: Pair) -> float:
        n, s, g = sums
        ss, sg, gg = products[0] - s * s / n, products[1] - s * g / n, products[2] - g * g / n
        correlation = sg / math.sqrt(ss * gg) if ss > 1e-4 * n and gg > 1e-2 * n else 0.0
        if correlation > self.correlation:
            self.correlation, self.du, self.dv = correlation, path[0], path[1]
            self.u, self.v = 0.5 * (a - self.reach), 0.5 * (b - self.reach)
            self.span, self.ink = sg / ss, (g - s * sg / ss) / n
            self.noise = (gg - sg * sg / ss) / n + 1
        return correlation

    def _render(self, grid: CellGrid, blur: Blur, per_blur: Pair, path: Pair) -> int:
        blur.set_path(math.hypot(path[0] * per_blur[0], path[1] * per_blur[1]))
        for j in range(ix.BLOCK):
            blur.per_u[j], blur.per_v[j] = per_blur
            blur.du[j], blur.dv[j] = path
            blur.v[j] = grid.first + 0.5 * j + 0.25
        for i in range(2 * grid.columns):
            for j in range(2 * grid.rows):
                blur.u[j] = grid.first + 0.5 * i + 0.25
            blur.expose(grid, 2 * grid.rows)
            for j in range(2 * grid.rows):
                self._model[i][j], self._known[i][j] = blur.light[j], blur.unknown[j] < MAX_UNKNOWN
        return 0


def _corner_of(grid: CellGrid, n: int) -> tuple:
    """A side's axis, and the first sample of the cell before it."""
    axis = grid.sides[n, 0]
    i, j = grid.sides[n, 1] - 1 + axis, grid.sides[n, 2] - axis
    return axis, 2 * (i - grid.first), 2 * (j - grid.first)


def _grey(gray: Array, x: float, y: float) -> float:
    """That of the pixel that holds a point, counted from the image's corner, or -1."""
    if not (0 <= x < gray.shape[1] and 0 <= y < gray.shape[0]):
        return -1
    column, row = int(x), int(y)
    return gray[row, column]


def _apex(before: float, peak: float, after: float) -> float:
    """Where a triangle through three evenly spaced values peaks, in steps from the middle one."""
    return 0.5 * (after - before) / (peak - min(before, after) + 1e-9)
