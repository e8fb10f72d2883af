"""What both ways of fitting a marker share: the least squares, and the account of their errors.

The first eight unknowns are a small move of the marker. The rest are each fit's own.
"""

import math

import numpy as np

from ...arrays import Array
from ..aliases import Pair, Vector
from . import cell_grid as cells
from . import outline
from .cell_grid import Blur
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
        self.blur, self.size, self.sites = Blur(), unknowns, 0
        self.lone_model = LONE_MODEL
        # What `run` finds: the fields of a `Measurement`, and the blur in cells.
        self.blur_u = self.blur_v = self.shift_u = self.shift_v = self.softness = 0.0
        self.smear_px2 = self.smear_sigma_px2 = self.speed_px2_s2 = self.seen_share = 0.0
        self.model_px = 0.0  # the error of its model, which persists
        self.ink = self.span = self.noise = 0.0  # grey levels, for a fit that has one of each
        self.bins = np.zeros((18, 2))
        self.row, self.step, self.damping = np.zeros((3, unknowns + 1))
        self.gram, self.work = np.zeros((2, unknowns + 1, unknowns + 1))
        self.batch = np.zeros((4, unknowns + 1))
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
        self.gram[:, :] = 0
        self.waiting = 0
        return 0

    def add(self, by_x: float, by_y: float, x: float, y: float, weight: float) -> int:
        """Add an equation. `row` holds its other derivatives, and last its residual."""
        self.row[0], self.row[1], self.row[2] = by_x * x, by_x * y, by_x
        self.row[3], self.row[4], self.row[5] = by_y * x, by_y * y, by_y
        self.row[6], self.row[7] = -(by_x * x + by_y * y) * x, -(by_x * x + by_y * y) * y
        root, k = math.sqrt(weight), self.waiting
        for i in range(self.size + 1):
            self.batch[k, i] = root * self.row[i]
        self.waiting += 1
        return self._flush(self.gram, self.batch) if self.waiting == 4 else 0

    def _flush(self, gram: Array, rows: Array) -> int:
        """Four equations at a time take a third as long as one by one."""
        count = self.size + 1
        for k in range(self.waiting, 4):
            rows[k, :] = 0
        for i in range(count):
            a, b, c, d = rows[0, i], rows[1, i], rows[2, i], rows[3, i]
            for j in range(i, count):
                gram[i, j] += a * rows[0, j] + b * rows[1, j] + c * rows[2, j] + d * rows[3, j]
        self.waiting = 0
        return 0

    def _load(self, first_damped: int) -> int:
        for i in range(self.size + 1):
            for j in range(i, self.size + 1):
                self.work[i, j] = self.work[j, i] = self.gram[i, j]
            if i >= first_damped:
                self.work[i, i] += self.damping[i]
        return 0

    def _eliminate(self, k: int, first: int, last: int) -> int:
        """Take unknown k out of the equations from `first` to before `last`."""
        for i in range(first, last):
            if i != k:
                factor = self.work[i, k] / self.work[k, k]
                for j in range(first, self.size + 1):
                    self.work[i, j] -= factor * self.work[k, j]
        return 0

    def solve(self) -> int:
        """Set `step`. What is not seen stays in place, to about a cell."""
        for k in range(8):
            self.damping[k] = self.grid.half * self.grid.half
        self._flush(self.gram, self.batch)
        self._load(0)
        for k in range(self.size):
            self._eliminate(k, k + 1, self.size)
        for k in range(self.size - 1, -1, -1):
            rest = self.work[k, self.size]
            for j in range(k + 1, self.size):
                rest -= self.work[k, j] * self.step[j]
            self.step[k] = rest / self.work[k, k]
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
            column, row = (
                cells.clamp(1.5 * self.x[k] + 1.5, 0, 2),
                cells.clamp(1.5 * self.y[k] + 1.5, 0, 2),
            )
            b = int(9 * self.axis[k] + 3 * math.floor(column) + row)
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
        for k in range(4):
            if not self.locate_corner(k):
                return False
            x, y = self.rx / self.rz, self.ry / self.rz
            out[8, 2 * k], out[8, 2 * k + 1] = x, y
            pixels[2 * k], pixels[2 * k + 1] = self.px, self.py
            out[9, k] = 0.5 * (self.py / self.middle_row - 1)
            # A slanted corner is less sure along its bisector.
            stretch += (self.ux * self.ux + self.uy * self.uy) / (self.width_u * self.width_u)
            stretch += (self.vx * self.vx + self.vy * self.vy) / (self.width_v * self.width_v)
            # From moves on the marker to moves on the plane z = 1.
            a, b = self.plane[0, 0] - x * self.plane[2, 0], self.plane[0, 1] - x * self.plane[2, 1]
            c, d = self.plane[1, 0] - y * self.plane[2, 0], self.plane[1, 1] - y * self.plane[2, 1]
            scale = self.rz / (a * d - b * c)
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
                k = j if self.work[j, j] > self.work[k, k] else k
            if not self.work[k, k] > least:
                break
            scale = 1 / (self.work[k, k] * math.sqrt(scatter / self.work[k, k] + floor * floor))
            for j in range(8):
                for m in range(8):
                    out[i, m] += scale * self.work[k, j] * self.entries_from_moves[j, m]
            self._eliminate(k, 0, 8)
            self.work[k, :] = 0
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
