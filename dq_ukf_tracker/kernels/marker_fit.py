"""What both ways of fitting a marker share: its place in the image, and the least squares.

The first eight unknowns are the entries of a small homography of the reference square, which has
its corners at x, y = +-1. The rest are each fit's own.
"""

import math

import numpy as np

from ..arrays import Array
from . import cell_grid as cells
from .cell_grid import Blur, CellGrid
from .lens import Lens

PROBE_CELLS = 1e-3  # the step of a finite difference
MAX_PIXEL = 1e5  # nothing farther out, or larger, is in any image
MAX_SIGMA_CELLS = 0.3  # a combination of corners that is no surer is reported as not measured
CORNER_SITES = 12.0  # a corner's variance is about this over the sum of all sites' precisions
BOW_GAIN = 3.0  # a curved print's corners are off by about this times the misfit that it leaves
NOISE_FLOOR_PX = 0.003  # the sites along a line meet the pixel grid alike, and share its error
BIAS_FLOOR_PX = 0.01  # no marker is printed and imaged better
CORNERS = np.array([[-1.0, 1.0], [1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]])
ENTRIES_FROM_MOVES = np.linalg.inv(
    np.vstack(
        [
            [[x, y, 1, 0, 0, 0, -x * x, -x * y], [0, 0, 0, x, y, 1, -x * y, -y * y]]
            for x, y in CORNERS.tolist()
        ]
    )
).copy()


class MarkerFit:
    """Call `aim`, then a subclass's `run`, and if that settles, `report`."""

    def __init__(self, unknowns: int) -> None:
        self.blur, self.size, self.aimed = Blur(), unknowns, False
        self.corners, self.entries_from_moves = CORNERS, ENTRIES_FROM_MOVES
        self.plane, self.bins = np.zeros((3, 3)), np.zeros((18, 2))
        self.rates, self.travel, self.moves = np.zeros((3, 8))
        self.row, self.step, self.damping = np.zeros((3, unknowns + 1))
        self.gram, self.work = np.zeros((2, unknowns + 1, unknowns + 1))
        self.batch = np.zeros((4, unknowns + 1))
        # A site measures the offset of the print along one axis, at one place.
        capacity = 2 * cells.MAX_CELLS * cells.MAX_CELLS
        self.axis = np.zeros(capacity, np.uint8)
        self.x, self.y, self.width_px, self.miss_px, self.weight = np.zeros((5, capacity))
        self.tally = np.zeros((3, 3), np.intc)

    def aim(
        self,
        lens: Lens,
        grid: CellGrid,
        homography: Array,
        velocity_px_s: Array,
        row_s: float,
        middle_row: float,
        as_seen: bool,
    ) -> bool:
        """Place the marker. `row_s` is the time from one row's exposure to the next's."""
        self.aimed = False
        if lens is None or grid is None or homography is None or velocity_px_s is None:
            raise ValueError("a fit needs a lens, a pattern, a homography and a velocity")
        if homography.shape[0] != 3 or homography.shape[1] != 3:
            raise ValueError("the homography must be 3 by 3")
        if velocity_px_s.shape[0] != 4 or velocity_px_s.shape[1] != 2:
            raise ValueError("the velocity must be 4 by 2")
        self.lens, self.grid, self.row_s, self.middle_row = lens, grid, 0.0, middle_row
        for i in range(3):
            for j in range(3):
                self.plane[i, j] = homography[i, j] * (0.5 if j < 2 else 1.0)
        for k in range(4):
            if not self._locate_corner(k):
                return False
            du, dv = self.to_cells(velocity_px_s[k, 0], velocity_px_s[k, 1])
            self.moves[2 * k], self.moves[2 * k + 1] = du / grid.half, dv / grid.half
        self._entries(self.rates)
        if as_seen and row_s != 0:
            for k in range(4):
                self._locate_corner(k)
                self.moves[2 * k] *= row_s * (middle_row - self.py)
                self.moves[2 * k + 1] *= row_s * (middle_row - self.py)
            self._entries(self.step)
            self.move()
        for k in range(8):
            self.travel[k] = 0
        self.row_s = row_s if self.rates[2] != 0 or self.rates[5] != 0 else 0.0
        self.sites = 0
        self.aimed = self.locate(grid.centre_u, grid.centre_v)
        self.cell_px = min(self.width_u, self.width_v)
        self.speed_u = self.rates[2] * grid.half * self.width_u
        self.speed_v = self.rates[5] * grid.half * self.width_v
        vx = (self.rates[2] * self.ux + self.rates[5] * self.vx) * grid.half
        vy = (self.rates[2] * self.uy + self.rates[5] * self.vy) * grid.half
        self.speed_px_s = math.sqrt(vx * vx + vy * vy)
        return self.aimed

    def _entries(self, entries: Array) -> int:
        for i in range(8):
            entries[i] = 0
            for j in range(8):
                entries[i] += self.entries_from_moves[i, j] * self.moves[j]
        return 0

    def flow(self, entries: Array, axis: int, x: float, y: float) -> float:
        """How far a small homography moves a point along an axis."""
        k, depth = 3 * axis, entries[6] * x + entries[7] * y
        return entries[k] * x + entries[k + 1] * y + entries[k + 2] - (y if axis else x) * depth

    def project(self, u: float, v: float) -> int:
        """Set the pixel (`px`, `py`) in which a point appears, at that row's time, and its ray."""
        x, y = (u - self.grid.centre_u) / self.grid.half, (v - self.grid.centre_v) / self.grid.half
        a, b = x, y
        for _ in range(4 if self.row_s != 0 else 1):
            self.rx = self.plane[0, 0] * a + self.plane[0, 1] * b + self.plane[0, 2]
            self.ry = self.plane[1, 0] * a + self.plane[1, 1] * b + self.plane[1, 2]
            self.rz = self.plane[2, 0] * a + self.plane[2, 1] * b + self.plane[2, 2]
            self.px, self.py = self.lens.project(self.rx, self.ry, self.rz)
            if self.row_s != 0:
                t = self.row_s * (self.py - self.middle_row)
                a = x + t * self.flow(self.rates, 0, x, y)
                b = y + t * self.flow(self.rates, 1, x, y)
        return 0

    def locate(self, u: float, v: float) -> bool:
        """Project a point, with a cell's sides and widths there in pixels. False if absurd."""
        self.project(u + PROBE_CELLS, v)
        ux, uy = self.px, self.py
        self.project(u, v + PROBE_CELLS)
        vx, vy = self.px, self.py
        self.project(u, v)
        self.ux, self.uy = (ux - self.px) / PROBE_CELLS, (uy - self.py) / PROBE_CELLS
        self.vx, self.vy = (vx - self.px) / PROBE_CELLS, (vy - self.py) / PROBE_CELLS
        self.area = self.ux * self.vy - self.uy * self.vx
        length_u = math.sqrt(self.ux * self.ux + self.uy * self.uy)
        length_v = math.sqrt(self.vx * self.vx + self.vy * self.vy)
        self.width_u, self.width_v = abs(self.area) / length_v, abs(self.area) / length_u
        extent = abs(self.px) + abs(self.py) + length_u + length_v
        return self.rz > 0 and extent < MAX_PIXEL and abs(self.area) > 0.01

    def grey_at(self, gray: Array, u: float, v: float) -> float:
        """The pixel nearest to a point of the print, or -1 outside the image."""
        self.project(u, v)
        x, y = self.px + 0.5, self.py + 0.5
        if not (0 <= x < gray.shape[1] and 0 <= y < gray.shape[0]):
            return -1
        column, row = int(x), int(y)
        return gray[row, column]

    def _locate_corner(self, k: int) -> bool:
        u = self.grid.centre_u + self.corners[k, 0] * self.grid.half
        return self.locate(u, self.grid.centre_v + self.corners[k, 1] * self.grid.half)

    def to_cells(self, dx: float, dy: float) -> tuple[float, float]:
        scale = 1 / self.area
        return (dx * self.vy - dy * self.vx) * scale, (dy * self.ux - dx * self.uy) * scale

    def move(self) -> int:
        """Apply the first eight entries of `step`."""
        for i in range(3):
            a, b, c = self.plane[i, 0], self.plane[i, 1], self.plane[i, 2]
            self.plane[i, 0] += a * self.step[0] + b * self.step[3] + c * self.step[6]
            self.plane[i, 1] += a * self.step[1] + b * self.step[4] + c * self.step[7]
            self.plane[i, 2] += a * self.step[2] + b * self.step[5]
        for i in range(8):
            self.travel[i] += self.step[i]
        return 0

    def rms_px(self, entries: Array) -> float:
        """How far a small homography moves the sites, by their weights."""
        squares, total = 0.0, 1e-12
        for k in range(self.sites):
            move = self.flow(entries, self.axis[k], self.x[k], self.y[k]) * self.width_px[k]
            squares += self.weight[k] * move * move
            total += self.weight[k]
        return self.grid.half * math.sqrt(squares / total)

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
        """Fill (11, 8): the whitening's rows, the corners on z = 1, their bias, and the optics."""
        if out is None or out.shape[0] != 11 or out.shape[1] != 8:
            raise ValueError("the report must be 11 by 8")
        if not self.aimed:
            return False
        scatter = self.scatter()
        self._whiten(out, scatter)
        bias_px = self._bias_px(scatter)
        for k in range(4):
            if not self._locate_corner(k):
                return False
            x, y = self.rx / self.rz, self.ry / self.rz
            out[8, 2 * k], out[8, 2 * k + 1] = x, y
            # A slanted corner is less sure along its bisector.
            su, sv = bias_px / self.width_u, bias_px / self.width_v
            out[9, 2 * k] = math.hypot(su * self.ux, sv * self.vx)
            out[9, 2 * k + 1] = math.hypot(su * self.uy, sv * self.vy)
            # From moves on the marker to moves on the plane z = 1.
            a, b = self.plane[0, 0] - x * self.plane[2, 0], self.plane[0, 1] - x * self.plane[2, 1]
            c, d = self.plane[1, 0] - y * self.plane[2, 0], self.plane[1, 1] - y * self.plane[2, 1]
            scale = self.rz / (a * d - b * c)
            for i in range(8):
                by_u, by_v = scale * out[i, 2 * k], scale * out[i, 2 * k + 1]
                out[i, 2 * k], out[i, 2 * k + 1] = by_u * d - by_v * c, by_v * a - by_u * b
        out[10, 0], out[10, 1] = self.blur_u, self.blur_v
        out[10, 2], out[10, 3] = self.shift_u, self.shift_v
        self.moved_px = self.rms_px(self.travel)
        return abs(out[0, 0]) + bias_px < MAX_PIXEL * MAX_PIXEL

    def _whiten(self, out: Array, scatter: float) -> int:
        """A pivoted Cholesky factor of the information on the corners' moves on the marker."""
        self._load(8)
        for k in range(self.size - 1, 7, -1):
            self._eliminate(k, 0, k)
        out[:, :] = 0
        floor = NOISE_FLOOR_PX / (self.cell_px * self.grid.half)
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

    def counts(self) -> tuple[int, ...]:
        """The cell sides that were read, in the order of `recognition.Sides`."""
        t = self.tally
        return t[0, 0], t[0, 1] + t[0, 2], t[1, 0], t[1, 1], t[1, 2], t[2, 0], t[2, 2]
