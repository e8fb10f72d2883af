"""What both ways of fitting a marker share: the least squares, and the account of their errors.

The first eight unknowns are a small move of the marker. The rest are each fit's own.
"""

import math

import numpy as np

from ...arrays import Array
from ..aliases import Pair, Vector
from . import cell_grid as cells
from . import outline
from .marker_view import MarkerView

MAX_SIGMA_CELLS = 0.3  # a combination of corners that is no surer is reported as not measured
SHARED_NOISE = 2.0  # the factor on a site's variance that demosaicing and compression can cause
CORNER_SITES = 12.0  # a corner's variance is about this over the sum of all sites' precisions
BOW_GAIN = 5.0  # a curved print's corners are off by about this times the misfit that it leaves
NOISE_FLOOR_PX = 0.003  # the sites along a line meet the pixel grid alike, and share its error
BIAS_FLOOR_PX = 0.01  # no marker is printed and imaged better
# The model of a lone edge is the middle of a side of a white square, known to a cell's depth.
_RINGS = np.abs(np.indices((9, 9)) - 4).max(axis=0)
LONE_MODEL = cells.CellGrid(_RINGS <= 2, _RINGS >= 2, _RINGS < 0, 2, 2, 5)


class MarkerFit(MarkerView):
    """Call `aim`, then a subclass's `run`, and if that settles, `report`."""

    def __init__(self, unknowns: int) -> None:
        MarkerView.__init__(self)
        self.size, self.sites = unknowns, 0
        self.lone_model = LONE_MODEL
        # What `run` finds: the fields of a `Measurement`, and the blur in cells.
        self.blur_u = self.blur_v = self.shift_u = self.shift_v = self.softness = 0.0
        self.smear_px2 = self.smear_sigma_px2 = self.speed_px2_s2 = self.seen_share = 0.0
        self.model_px = 0.0  # the error of its model, which persists
        self.ink = self.span = self.noise = 0.0  # grey levels, for a fit that has one of each
        self.bins = np.zeros((18, 2))
        # A site measures the offset of the print along one axis, at one place.
        capacity = 2 * cells.MAX_CELLS * cells.MAX_CELLS
        self.axis = np.zeros(capacity, np.uint8)
        self.x, self.y, self.width_px, self.miss_px, self.weight = np.zeros((5, capacity))
        self.tally = np.zeros((3, 3), np.intc)

    def rms_px(self, entries: Array) -> float:
        """How far a small homography moves the sites, by their weights."""
        squares, total = 0.0, 1e-12
        for k in range(self.sites):
            move = self.flow(entries, self.axis[k], self.x[k], self.y[k]) * self.width_px[k]
            squares += self.weight[k] * move * move
            total += self.weight[k]
        return self.grid.half * math.sqrt(squares / total)

    def check(self, gray: Array) -> bool:
        """Whether there is anything to run on."""
        if gray is None:
            raise ValueError("a fit needs an image")
        self.tally[:, :] = 0
        return self.aimed and self.locate(self.grid.centre_u, self.grid.centre_v)

    def lone_site(self, n: int) -> tuple[float, float, float, float]:
        """The place (u, v) of one of the grid's lone edges, and the like place in `lone_model`."""
        grid, model = self.grid, self.lone_model
        out = grid.lone[n, 1] * model.half
        return (
            grid.centre_u + grid.lone[n, 2],
            grid.centre_v + grid.lone[n, 3],
            model.centre_u + (0.0 if grid.lone[n, 0] else out),
            model.centre_v + (out if grid.lone[n, 0] else 0.0),
        )

    def clear(self) -> int:
        for i in range(self.size + 1):
            for j in range(20):
                self.gram[i][j] = 0
        return 0

    def add_equations(self, count: int) -> int:
        """Each is of the point (`at_x`, `at_y`), with derivatives `by_x` and `by_y` by its move.

        `equations` must hold their other derivatives, and last their residuals. Returns zero.
        """
        for k in range(count):
            by_x, by_y, x, y = self.by_x[k], self.by_y[k], self.at_x[k], self.at_y[k]
            self.equations[0][k], self.equations[1][k] = by_x * x, by_x * y
            self.equations[3][k], self.equations[4][k] = by_y * x, by_y * y
            self.equations[2][k], self.equations[5][k] = by_x, by_y
            self.equations[6][k] = -(by_x * x + by_y * y) * x
            self.equations[7][k] = -(by_x * x + by_y * y) * y
        for i in range(0, self.size, 2):  # two rows by three columns share each load
            for k in range(count):
                self._first[k] = self.weights[k] * self.equations[i][k]
                self._second[k] = self.weights[k] * self.equations[i + 1][k]
            for j in range(i, self.size + 1, 3):
                a = b = c = d = e = f = 0.0
                for k in range(count):
                    x, y = self._first[k], self._second[k]
                    a, d = a + x * self.equations[j][k], d + y * self.equations[j][k]
                    b, e = b + x * self.equations[j + 1][k], e + y * self.equations[j + 1][k]
                    c, f = c + x * self.equations[j + 2][k], f + y * self.equations[j + 2][k]
                self._add_sums(i, j, a, b, c)
                self._add_sums(i + 1, j, d, e, f)
        return 0

    def _add_sums(self, i: int, j: int, a: float, b: float, c: float) -> None:
        self.gram[i][j] += a
        self.gram[i][j + 1] += b
        self.gram[i][j + 2] += c

    def _load(self, first_damped: int) -> int:
        for i in range(self.size + 1):
            for j in range(i, self.size + 1):
                self.work[i][j] = self.work[j][i] = self.gram[i][j]
            if i >= first_damped:
                self.work[i][i] += self.damping[i]
        return 0

    def _eliminate(self, k: int, first: int, last: int) -> int:
        """Take unknown k out of the equations from `first` to before `last`."""
        for i in range(first, last):
            if i != k:
                factor = self.work[i][k] / self.work[k][k]
                for j in range(first, self.size + 1):
                    self.work[i][j] -= factor * self.work[k][j]
        return 0

    def solve(self) -> int:
        """Set `step`. What is not seen stays in place, to about a cell."""
        for k in range(8):
            self.damping[k] = self.grid.half * self.grid.half
        self._load(0)
        for k in range(self.size):
            self._eliminate(k, k + 1, self.size)
        for k in range(self.size - 1, -1, -1):
            rest = self.work[k][self.size]
            for j in range(k + 1, self.size):
                rest -= self.work[k][j] * self.step[j]
            self.step[k] = rest / self.work[k][k]
        return 0

    def scatter(self) -> float:
        """The sites' squared misses over what the pixels' noise explains; 1 if few are to spare."""
        squares, count = 0.0, 0.0
        for k in range(self.sites):
            squares += self.weight[k] * self.miss_px[k] * self.miss_px[k]
            count += self.weight[k] > 0
        return (squares + 4) / (max(count - 10, 0.0) + 4)

    def _bias_px(self, scatter: float) -> float:
        """From raggedness, and from misses that whole ninths of the print have in common."""
        self.bins[:, :] = 0
        for k in range(self.sites):
            column = int(cells.clamp(1.5 * self.x[k] + 1.5, 0, 2))
            row = int(cells.clamp(1.5 * self.y[k] + 1.5, 0, 2))
            b = 9 * self.axis[k] + 3 * column + row
            self.bins[b, 0] += self.weight[k]
            self.bins[b, 1] += self.weight[k] * self.miss_px[k]
        common, total, freedom = 0.0, 1e-12, -8.0
        for k in range(18):
            if self.bins[k, 0] > 0:
                common += self.bins[k, 1] * self.bins[k, 1] / self.bins[k, 0]
                total, freedom = total + self.bins[k, 0], freedom + 1
        freedom = max(freedom, 2.0)
        bowed = max(common - scatter * (freedom + 2 * math.sqrt(2 * freedom)), 0.0)
        variance = (CORNER_SITES * max(scatter - 1, 0.0) + BOW_GAIN * BOW_GAIN * bowed) / total
        return math.sqrt(variance + self.model_px * self.model_px + BIAS_FLOOR_PX * BIAS_FLOOR_PX)

    def report(self, out: Array) -> bool:
        """Fill (10, 8): the whitening's rows, the corners on the plane z = 1, and their rows as
        `Observation.row_shares`. Sets `outline`, `bias_px` and `moved_px`.
        """
        if out is None or out.shape[0] != 10 or out.shape[1] != 8:
            raise ValueError("the report must be 10 by 8")
        if not (self.aimed and self.locate(self.grid.centre_u, self.grid.centre_v)):
            return False
        scatter = self.scatter()
        # Noise that neighbouring pixels share explains some scatter. Beyond that one image cannot
        # tell what will persist, and the geometric mean is the least wrong guess.
        self._whiten(out, min(scatter, math.sqrt(SHARED_NOISE * scatter)))
        bias_px, pixels, stretch = self._bias_px(scatter), [0.0] * 8, 0.0
        if not self.locate_corners():
            return False
        at = self.places
        for k in range(4):
            x, y = at.ray_x[k] / at.ray_z[k], at.ray_y[k] / at.ray_z[k]
            out[8, 2 * k], out[8, 2 * k + 1] = x, y
            pixels[2 * k], pixels[2 * k + 1] = at.x[k], at.y[k]
            out[9, k] = 0.5 * (at.y[k] / self.middle_row - 1)
            # A slanted corner is less sure along its bisector.
            stretch += (at.ux[k] * at.ux[k] + at.uy[k] * at.uy[k]) / (at.width_u[k] * at.width_u[k])
            stretch += (at.vx[k] * at.vx[k] + at.vy[k] * at.vy[k]) / (at.width_v[k] * at.width_v[k])
            # From moves on the marker to moves on the plane z = 1.
            a, b = self.plane[0][0] - x * self.plane[2][0], self.plane[0][1] - x * self.plane[2][1]
            c, d = self.plane[1][0] - y * self.plane[2][0], self.plane[1][1] - y * self.plane[2][1]
            scale = at.ray_z[k] / (a * d - b * c)
            for i in range(8):
                by_u, by_v = scale * out[i, 2 * k], scale * out[i, 2 * k + 1]
                out[i, 2 * k], out[i, 2 * k + 1] = by_u * d - by_v * c, by_v * a - by_u * b
        self.outline, self.bias_px = outline.outline_of(pixels), bias_px * math.sqrt(stretch / 8)
        self.moved_px = self.rms_px(self.travel)
        return out[0, 0] == out[0, 0] and bias_px < self.cell_px

    def _whiten(self, out: Array, scatter: float) -> int:
        """A pivoted Cholesky factor of the information on the corners' moves on the marker."""
        self._load(8)
        for k in range(self.size - 1, 7, -1):
            self._eliminate(k, 0, k)
        out[:, :] = 0
        floor = NOISE_FLOOR_PX / (math.sqrt(abs(self.area)) * self.grid.half)
        least = scatter * (self.grid.half / MAX_SIGMA_CELLS) * (self.grid.half / MAX_SIGMA_CELLS)
        for i in range(8):
            k = 0
            for j in range(8):
                k = j if self.work[j][j] > self.work[k][k] else k
            if not self.work[k][k] > least:
                break
            scale = 1 / (self.work[k][k] * math.sqrt(scatter / self.work[k][k] + floor * floor))
            for m in range(8):
                total = 0.0
                for j in range(8):
                    total += self.work[k][j] * self.entries_from_moves[j, m]
                out[i, m] = scale * total
            self._eliminate(k, 0, 8)
            for j in range(8):
                self.work[k][j] = 0
        return 0

    def optics(self) -> tuple[Pair, Pair, Vector]:
        """The fields of `pattern_fit.Optics`."""
        greys = self.ink, self.span, self.noise
        return (self.blur_u, self.blur_v), (self.shift_u, self.shift_v), greys

    def smear(self) -> Vector:
        """The fields of `pattern_fit.Smear`."""
        return self.smear_px2, self.smear_sigma_px2, self.speed_px2_s2

    def counts(self) -> tuple[int, ...]:
        """The cell sides that were read, in the order of `recognition.Sides`."""
        t = self.tally
        return t[0, 0], t[0, 1] + t[0, 2], t[1, 0], t[1, 1], t[1, 2], t[2, 0], t[2, 2]
