"""Where the cells of a moving marker appear in an image, through the lens and a rolling shutter.

Small moves of the marker, and its velocity, are the eight entries of a homography near the identity
on its reference square, which has its corners at x, y = +-1.
"""

import math

import numpy as np

from ...arrays import Array
from ..lens import Lens
from .cell_grid import CellGrid

PROBE_CELLS = 1e-3  # the step of a finite difference
MAX_PIXEL = 1e5  # nothing farther out, or larger, is in any image
MIN_CELL_PX2 = 0.01
ROW_STEPS = 4  # to find a point's row: each leaves a twentieth of the miss, even in a fast pan
ROW_MISS_PX = 1e-3  # fewer steps are taken where they leave no more than this
CORNERS = np.array([[-1.0, 1.0], [1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]])
ENTRIES_FROM_MOVES = np.linalg.inv(
    np.vstack(
        [
            [[x, y, 1, 0, 0, 0, -x * x, -x * y], [0, 0, 0, x, y, 1, -x * y, -y * y]]
            for x, y in CORNERS.tolist()
        ]
    )
).copy()


class Places:
    """Points (`u`, `v`) of a print, their rays, and the pixels (`x`, `y`) in which they appear.

    The first `BLOCK` can have a cell's sides (`ux`, `uy`) and (`vx`, `vy`), area and widths.
    """

    def copy_shifted(self, count: int, copy: int, du: float, dv: float) -> int:
        """Make the points from `copy` times `count` a shifted copy of the first `count`."""
        for k in range(count):
            self.u[copy * count + k], self.v[copy * count + k] = self.u[k] + du, self.v[k] + dv
        return 0

    def differentiate(self, count: int) -> int:
        """From two copies that are shifted by `PROBE_CELLS`."""
        scale = 1 / PROBE_CELLS
        for k in range(count):
            x, y = self.x[k], self.y[k]
            ux, uy = (self.x[count + k] - x) * scale, (self.y[count + k] - y) * scale
            vx, vy = (self.x[2 * count + k] - x) * scale, (self.y[2 * count + k] - y) * scale
            length_u, length_v = math.sqrt(ux * ux + uy * uy), math.sqrt(vx * vx + vy * vy)
            self.ux[k], self.uy[k], self.vx[k], self.vy[k] = ux, uy, vx, vy
            self.area[k] = area = ux * vy - uy * vx
            self.width_u[k], self.width_v[k] = abs(area) / length_v, abs(area) / length_u
            self.extent[k] = abs(x) + abs(y) + length_u + length_v
        return 0

    def is_sound(self, k: int) -> bool:
        return self.ray_z[k] > 0 and self.extent[k] < MAX_PIXEL and abs(self.area[k]) > MIN_CELL_PX2

    def to_cells(self, k: int, dx: float, dy: float) -> tuple[float, float]:
        scale = 1 / self.area[k]
        du, dv = dx * self.vy[k] - dy * self.vx[k], dy * self.ux[k] - dx * self.uy[k]
        return du * scale, dv * scale


class MarkerView:
    """`project_all` and `locate_all` work on `places`. `locate` uses them, and sets attributes."""

    def __init__(self) -> None:
        self.corners, self.entries_from_moves = CORNERS, ENTRIES_FROM_MOVES
        self.goal, self.aimed = np.zeros((4, 2)), False
        self.places = Places()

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
        self._centre_u, self._centre_v = grid.centre_u, grid.centre_v
        self.per_half, self.row_steps, self.centre_s = 1 / grid.half, 1, 0.0
        for i in range(3):
            for j in range(3):
                self.plane[i][j] = homography[i, j] * (0.5 if j < 2 else 1.0)
        for k in range(8):  # the last marker's may be NaN, which a time of zero does not cancel
            self.rates[k] = 0
        if not self._set_rates(velocity_px_s):
            return False
        if as_seen and row_s != 0:
            self._rewind(velocity_px_s, row_s)
        for k in range(8):
            self.travel[k] = 0
            if self.rates[k] != 0 and row_s != 0:
                self.row_s, self.row_steps = row_s, ROW_STEPS
        self.aimed = self.locate(grid.centre_u, grid.centre_v)
        self.cell_px = min(self.width_u, self.width_v)
        self.speed_u = self.rates[2] * grid.half * self.width_u
        self.speed_v = self.rates[5] * grid.half * self.width_v
        vx = (self.rates[2] * self.ux + self.rates[5] * self.vx) * grid.half
        vy = (self.rates[2] * self.uy + self.rates[5] * self.vy) * grid.half
        self.speed_px_s = math.sqrt(vx * vx + vy * vy)
        if self.aimed and self.row_s != 0:
            self._count_row_steps(velocity_px_s)
        return self.aimed

    def _count_row_steps(self, velocity_px_s: Array) -> int:
        """Every point starts from the centre's time, and a step shrinks its miss by `drift`."""
        drift = 0.0  # pixels that the marker moves from one row's time to the next's
        for k in range(4):
            drift = max(drift, abs(velocity_px_s[k, 0]) + abs(velocity_px_s[k, 1]))
        drift *= abs(self.row_s)
        miss_px = drift * 2 * self.grid.half * (abs(self.uy) + abs(self.vy))
        self.centre_s, self.row_steps = self.row_s * (self.py - self.middle_row), 1
        while miss_px > ROW_MISS_PX and self.row_steps < ROW_STEPS:
            miss_px, self.row_steps = miss_px * drift, self.row_steps + 1
        return 0

    def _set_rates(self, velocity_px_s: Array) -> bool:
        if not self.locate_corners():
            return False
        for k in range(4):
            self._set_move(k, velocity_px_s[k, 0], velocity_px_s[k, 1])
        self._entries(self.rates)
        return True

    def _rewind(self, velocity_px_s: Array, row_s: float) -> int:
        """Move each corner from where it appears to where it was at the middle row's time."""
        at = self.places
        for k in range(4):
            t = row_s * (at.y[k] - self.middle_row)
            self.goal[k, 0] = at.x[k] - t * velocity_px_s[k, 0]
            self.goal[k, 1] = at.y[k] - t * velocity_px_s[k, 1]
        for _ in range(2):
            for k in range(4):
                self._set_move(k, self.goal[k, 0] - at.x[k], self.goal[k, 1] - at.y[k])
            self._entries(self.nudge)
            self.move(self.nudge)
            self._set_rates(velocity_px_s)
        return 0

    def _set_move(self, k: int, dx: float, dy: float) -> int:
        du, dv = self.places.to_cells(k, dx, dy)
        self.moves[2 * k], self.moves[2 * k + 1] = du * self.per_half, dv * self.per_half
        return 0

    def _entries(self, entries: Array) -> int:
        for i in range(8):
            entries[i] = 0
            for j in range(8):
                entries[i] += self.entries_from_moves[i, j] * self.moves[j]
        return 0

    def flow(self, entries: Array, axis: int, x: float, y: float) -> float:
        """How far a small homography moves a point along an axis."""
        return _flow(entries, axis, x, y)

    def project_all(self, first: int, end: int) -> int:
        """Each point appears where it is at the time of its own row."""
        at = self.places
        for step in range(self.row_steps):
            for k in range(first, end):
                at.t[k] = self.row_s * (at.y[k] - self.middle_row) if step else self.centre_s
            for k in range(first, end):
                x = (at.u[k] - self._centre_u) * self.per_half
                y = (at.v[k] - self._centre_v) * self.per_half
                a = x + at.t[k] * _flow(self.rates, 0, x, y)
                b = y + at.t[k] * _flow(self.rates, 1, x, y)
                at.ray_x[k] = self.plane[0][0] * a + self.plane[0][1] * b + self.plane[0][2]
                at.ray_y[k] = self.plane[1][0] * a + self.plane[1][1] * b + self.plane[1][2]
                at.ray_z[k] = self.plane[2][0] * a + self.plane[2][1] * b + self.plane[2][2]
            self.lens.project_rays(at.ray_x, at.ray_y, at.ray_z, at.x, at.y, first, end)
        return 0

    def locate_all(self, count: int) -> int:
        """Project up to `BLOCK` points, and find a cell's shape at each."""
        self.places.copy_shifted(count, 1, PROBE_CELLS, 0.0)
        self.places.copy_shifted(count, 2, 0.0, PROBE_CELLS)
        self.project_all(0, 3 * count)
        return self.places.differentiate(count)

    def locate(self, u: float, v: float) -> bool:
        """As the first of the places. False if the result is absurd."""
        at = self.places
        at.u[0], at.v[0] = u, v
        self.locate_all(1)
        self.py, self.area = at.y[0], at.area[0]
        self.ux, self.uy, self.vx, self.vy = at.ux[0], at.uy[0], at.vx[0], at.vy[0]
        self.width_u, self.width_v = at.width_u[0], at.width_v[0]
        return at.is_sound(0)

    def grey_of(self, gray: Array, k: int) -> float:
        """That of the pixel nearest to one of the places, or -1 outside the image."""
        x, y = self.places.x[k] + 0.5, self.places.y[k] + 0.5
        if not (0 <= x < gray.shape[1] and 0 <= y < gray.shape[0]):
            return -1
        column, row = int(x), int(y)
        return gray[row, column]

    def locate_corners(self) -> bool:
        """As the first four places. False if any is absurd."""
        at = self.places
        for k in range(4):
            at.u[k] = self._centre_u + self.corners[k, 0] * self.grid.half
            at.v[k] = self._centre_v + self.corners[k, 1] * self.grid.half
        self.locate_all(4)
        return at.is_sound(0) and at.is_sound(1) and at.is_sound(2) and at.is_sound(3)

    def shift(self, u: float, v: float) -> int:
        """Move the marker within its plane, by so many cells."""
        for k in range(8):
            self.nudge[k] = 0
        self.nudge[2], self.nudge[5] = u * self.per_half, v * self.per_half
        return self.move(self.nudge)

    def move(self, step: Array) -> int:
        """Apply a small homography, and add it to `travel`."""
        for i in range(3):
            a, b, c = self.plane[i][0], self.plane[i][1], self.plane[i][2]
            self.plane[i][0] += a * step[0] + b * step[3] + c * step[6]
            self.plane[i][1] += a * step[1] + b * step[4] + c * step[7]
            self.plane[i][2] += a * step[2] + b * step[5]
        for i in range(8):
            self.travel[i] += step[i]
        return 0


def _flow(entries: Array, axis: int, x: float, y: float) -> float:
    """Apart from the class, whose methods the compiler cannot inline."""
    k, depth = 3 * axis, entries[6] * x + entries[7] * y
    return entries[k] * x + entries[k + 1] * y + entries[k + 2] - (y if axis else x) * depth
