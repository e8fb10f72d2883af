"""Reads a block of edges, each by a few pixels in two staggered rows across it."""

from ...arrays import Array
from .. import indices as ix
from .blur import Blur
from .cell_grid import CellGrid
from .marker_view import Places

ALONG_CELLS = 0.2  # from the site to each row
REACH_BLURS, MIN_REACH_PX, MAX_REACH_CELLS = 3.0, 2.5, 0.55


class EdgeProfiles:
    """`add` up to `BLOCK` sites, and `read` them. The .pxd file lists the results."""

    def __init__(self) -> None:
        self._blur, self.count = Blur(), 0

    def add(self, gray: Array, places: Places, k: int, axis: int, blur_px: list[float]) -> bool:
        """Take a place's edge across `axis`, if its pixels are in the image. Then `describe` it."""
        across_x, along_x = (places.vx[k], places.ux[k]) if axis else (places.ux[k], places.vx[k])
        across_y, along_y = (places.vy[k], places.uy[k]) if axis else (places.uy[k], places.vy[k])
        width = places.width_v[k] if axis else places.width_u[k]
        reach = min(max(REACH_BLURS * blur_px[axis], MIN_REACH_PX) / width, MAX_REACH_CELLS)
        wide = reach * abs(across_x) + ALONG_CELLS * abs(along_x)
        high = reach * abs(across_y) + ALONG_CELLS * abs(along_y)
        if not (wide - 0.45 < places.x[k] < gray.shape[1] - 0.55 - wide):
            return False
        if not (high - 0.45 < places.y[k] < gray.shape[0] - 0.55 - high):
            return False
        n, self.count = self.count, self.count + 1
        self._x[n], self._y[n], self._reach[n] = places.x[k], places.y[k], reach
        self._across_x[n], self._across_y[n] = across_x, across_y
        self._along_x[n], self._along_y[n] = along_x, along_y
        self._per_area[n] = (1 - 2 * axis) / places.area[k]
        self._blur.per_u[n] = width / blur_px[axis]
        self._blur.per_v[n] = (places.width_u[k] if axis else places.width_v[k]) / blur_px[1 - axis]
        return True

    def describe(self, model: CellGrid, axis: int, i: int, j: int, tone: float) -> int:
        """The last site is like the lower side, along `axis`, of the model's cell (i, j)."""
        n, blur = self.count - 1, self._blur
        for a in range(4):
            for b in range(3):
                column, row = (i + b - 1, j + a - 2) if axis else (i + a - 2, j + b - 1)
                blur.patch[a][b][n] = model.shade[column, row]
        self._tone[n] = tone
        return 0

    def read(self, gray: Array) -> int:
        """Regress each site's pixels on the model's shade and its changes with offset and blur."""
        for n in range(ix.EDGE_SAMPLES):
            self._sample(gray, n, self.count)
        self._regress(self.count)
        return 0

    def _sample(self, gray: Array, n: int, count: int) -> int:
        blur = self._blur
        share, side = 2.0 * n / (ix.EDGE_SAMPLES - 1) - 1, ALONG_CELLS * (2 * (n & 1) - 1)
        for k in range(count):
            out = share * self._reach[k]
            column = int(self._x[k] + 0.5 + out * self._across_x[k] + side * self._along_x[k])
            row = int(self._y[k] + 0.5 + out * self._across_y[k] + side * self._along_y[k])
            self._column[k], self._row[k], dx, dy = (
                column,
                row,
                column - self._x[k],
                row - self._y[k],
            )
            blur.u[k] = (dx * self._along_y[k] - dy * self._along_x[k]) * self._per_area[k]
            blur.v[k] = (dy * self._across_x[k] - dx * self._across_y[k]) * self._per_area[k]
        for k in range(count):
            self._columns[ix.GREY][n][k] = (
                gray[self._row[k], self._column[k]] - 128
            )  # for smaller sums
        blur.cross_edges(count)
        for k in range(count):
            curve = 1 / (1 + (self._tone[k] - 1) * blur.light[k])
            gain = self._tone[k] * curve * curve
            self._columns[ix.BRIGHTNESS][n][k] = 1.0
            self._columns[ix.CONTRAST][n][k] = self._tone[k] * blur.light[k] * curve - 0.5
            self._columns[ix.SHIFT][n][k] = -gain * blur.by_u[k]
            self._columns[ix.WIDENING][n][k] = gain * blur.by_blur[k]
        return 0

    def _regress(self, count: int) -> int:
        """By the normal equations."""
        for a in range(5):
            for b in range(a, 5):
                for k in range(count):
                    total = 0.0
                    for n in range(ix.EDGE_SAMPLES):
                        total += self._columns[a][n][k] * self._columns[b][n][k]
                    self.sums[a][b][k] = total
        for k in range(count):  # to outweigh rounding
            self.sums[ix.CONTRAST][ix.CONTRAST][k] += 5e-6
            self.sums[ix.SHIFT][ix.SHIFT][k] += 1e-5 * self.sums[ix.SHIFT][ix.SHIFT][k] + 1e-9
        self._eliminate(ix.BRIGHTNESS, count)
        for k in range(count):
            self.variance[k] = self.sums[ix.GREY][ix.GREY][k]
        self._eliminate(ix.CONTRAST, count)
        self._eliminate(ix.SHIFT, count)
        for k in range(count):
            self.shift[k] = self.sums[ix.SHIFT][ix.GREY][k] / self.sums[ix.SHIFT][ix.SHIFT][k]
            rest = self.sums[ix.CONTRAST][ix.GREY][k]
            rest -= self.sums[ix.CONTRAST][ix.SHIFT][k] * self.shift[k]
            self.contrast[k] = rest / self.sums[ix.CONTRAST][ix.CONTRAST][k]
        return 0

    def _eliminate(self, pivot: int, count: int) -> int:
        for a in range(pivot + 1, 5):
            for k in range(count):
                self._factor[k] = self.sums[pivot][a][k] / self.sums[pivot][pivot][k]
            for b in range(a, 5):
                for k in range(count):
                    self.sums[a][b][k] -= self._factor[k] * self.sums[pivot][b][k]
        return 0
