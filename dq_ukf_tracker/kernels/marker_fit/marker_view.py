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


class MarkerView:
    """`project` and `locate` leave their results in the attributes."""

    def __init__(self) -> None:
        self.corners, self.entries_from_moves = CORNERS, ENTRIES_FROM_MOVES
        self.plane, self.goal, self.aimed = np.zeros((3, 3)), np.zeros((4, 2)), False
        self.rates, self.travel, self.moves, self.nudge = np.zeros((4, 8))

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
        self.per_half, self.row_steps, self.centre_s = 1 / grid.half, 1, 0.0
        for i in range(3):
            for j in range(3):
                self.plane[i, j] = homography[i, j] * (0.5 if j < 2 else 1.0)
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
        for k in range(4):
            if not self.locate_corner(k):
                return False
            self._set_move(k, velocity_px_s[k, 0], velocity_px_s[k, 1])
        self._entries(self.rates)
        return True

    def _rewind(self, velocity_px_s: Array, row_s: float) -> int:
        """Move each corner from where it appears to where it was at the middle row's time."""
        for k in range(4):
            self.locate_corner(k)
            t = row_s * (self.py - self.middle_row)
            self.goal[k, 0] = self.px - t * velocity_px_s[k, 0]
            self.goal[k, 1] = self.py - t * velocity_px_s[k, 1]
        for _ in range(2):
            for k in range(4):
                self.locate_corner(k)
                self._set_move(k, self.goal[k, 0] - self.px, self.goal[k, 1] - self.py)
            self._entries(self.nudge)
            self.move(self.nudge)
        return self._set_rates(velocity_px_s)

    def _set_move(self, k: int, dx: float, dy: float) -> int:
        du, dv = self.to_cells(dx, dy)
        self.moves[2 * k], self.moves[2 * k + 1] = du / self.grid.half, dv / self.grid.half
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

    def project(self, u: float, v: float) -> int:
        """Set the pixel (`px`, `py`) in which a point appears, at that row's time, and its ray."""
        x, y = (u - self.grid.centre_u) * self.per_half, (v - self.grid.centre_v) * self.per_half
        t, speed_x, speed_y = self.centre_s, 0.0, 0.0
        if self.row_s != 0:
            speed_x, speed_y = _flow(self.rates, 0, x, y), _flow(self.rates, 1, x, y)
        for _ in range(self.row_steps):
            a, b = x + t * speed_x, y + t * speed_y
            self.rx = self.plane[0, 0] * a + self.plane[0, 1] * b + self.plane[0, 2]
            self.ry = self.plane[1, 0] * a + self.plane[1, 1] * b + self.plane[1, 2]
            self.rz = self.plane[2, 0] * a + self.plane[2, 1] * b + self.plane[2, 2]
            self.px, self.py = self.lens.project(self.rx, self.ry, self.rz)
            t = self.row_s * (self.py - self.middle_row)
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
        return self.rz > 0 and extent < MAX_PIXEL and abs(self.area) > MIN_CELL_PX2

    def grey_at(self, gray: Array, u: float, v: float) -> float:
        """`nearest_grey` at a point of the print."""
        self.project(u, v)
        return nearest_grey(gray, self.px, self.py)

    def locate_corner(self, k: int) -> bool:
        u = self.grid.centre_u + self.corners[k, 0] * self.grid.half
        return self.locate(u, self.grid.centre_v + self.corners[k, 1] * self.grid.half)

    def to_cells(self, dx: float, dy: float) -> tuple[float, float]:
        scale = 1 / self.area
        return (dx * self.vy - dy * self.vx) * scale, (dy * self.ux - dx * self.uy) * scale

    def shift(self, u: float, v: float) -> int:
        """Move the marker within its plane, by so many cells."""
        self.nudge[:] = 0
        self.nudge[2], self.nudge[5] = u * self.per_half, v * self.per_half
        return self.move(self.nudge)

    def move(self, step: Array) -> int:
        """Apply a small homography, and add it to `travel`."""
        for i in range(3):
            a, b, c = self.plane[i, 0], self.plane[i, 1], self.plane[i, 2]
            self.plane[i, 0] += a * step[0] + b * step[3] + c * step[6]
            self.plane[i, 1] += a * step[1] + b * step[4] + c * step[7]
            self.plane[i, 2] += a * step[2] + b * step[5]
        for i in range(8):
            self.travel[i] += step[i]
        return 0


def nearest_grey(gray: Array, x: float, y: float) -> float:
    """That of the pixel nearest to a point of the image, or -1 outside it."""
    if not (0 <= x + 0.5 < gray.shape[1] and 0 <= y + 0.5 < gray.shape[0]):
        return -1
    column, row = int(x + 0.5), int(y + 0.5)
    return gray[row, column]


def _flow(entries: Array, axis: int, x: float, y: float) -> float:
    """Apart from the class, whose methods the compiler cannot inline."""
    k, depth = 3 * axis, entries[6] * x + entries[7] * y
    return entries[k] * x + entries[k + 1] * y + entries[k + 2] - (y if axis else x) * depth
