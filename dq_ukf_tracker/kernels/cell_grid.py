"""A print as a grid of black and white cells, and the light that it sends through a blur."""

import math

import numpy as np

from ..arrays import Array

MAX_CELLS = 32  # along each side, margin included
MARGIN = 3  # unknown cells round the print, so that no window of cells leaves the grid
UNKNOWN, FIXED, CODED = 0, 1, 2  # a fixed cell is the same in every marker of the family
NARROW_CELLS = 0.2  # under this blur only the nearest cell side along each axis matters
TABLE_SIGMAS, TABLE_STEPS = 4.0, 32.0  # of the normal distribution: its reach, and steps per sigma


class CellGrid:
    """Cell (i, j) covers i <= u < i + 1 and j <= v < j + 1, with u along the marker's x.

    `white`, `known` and `coded` are boolean and indexed so; the colour of an unknown cell is a
    guess. The reference square, whose corners are measured, has its lowest corner at (`left`, `bottom`) and is `side` cells wide.
    """

    def __init__(
        self, white: Array, known: Array, coded: Array, left: int, bottom: int, side: int
    ) -> None:
        if white.ndim != 2 or white.shape != known.shape or white.shape != coded.shape:
            raise ValueError("the cells and their masks must be grids of one shape")
        if max(white.shape) > MAX_CELLS - 2 * MARGIN or side < 1:
            raise ValueError(f"a pattern must be 1 to {MAX_CELLS - 2 * MARGIN} cells wide")
        self.shade = np.pad(white.astype(float), MARGIN, constant_values=0.5).copy()
        self.unknown = np.pad(np.where(known, 0.0, 1.0), MARGIN, constant_values=1.0).copy()
        kind = np.where(known, np.where(coded, CODED, FIXED), UNKNOWN)
        self.kind = np.pad(kind, MARGIN).astype(np.uint8, order="C")
        self.columns, self.rows = white.shape
        self.first, self.end_u, self.end_v = MARGIN, MARGIN + self.columns, MARGIN + self.rows
        self.half = side / 2.0
        self.centre_u, self.centre_v = MARGIN + left + self.half, MARGIN + bottom + self.half


class Blur:
    """A Gaussian blur. `look` leaves its results in the attributes."""

    def __init__(self) -> None:
        z = np.arange(2 * TABLE_SIGMAS * TABLE_STEPS + 2) / TABLE_STEPS - TABLE_SIGMAS
        self.table = np.array([0.5 * math.erfc(-value / math.sqrt(2)) for value in z])
        self.set(1.0, 1.0)

    def set(self, sigma_u_cells: float, sigma_v_cells: float) -> int:
        self.per_u, self.per_v = 1 / sigma_u_cells, 1 / sigma_v_cells
        self.narrow = max(sigma_u_cells, sigma_v_cells) < NARROW_CELLS
        return 0

    def rise(self, z: float) -> float:
        """The normal distribution."""
        place = TABLE_STEPS * (clamp(z, -TABLE_SIGMAS, TABLE_SIGMAS) + TABLE_SIGMAS)
        k = int(place)
        return self.table[k] + (place - k) * (self.table[k + 1] - self.table[k])

    def density(self, z: float) -> float:
        place = TABLE_STEPS * (clamp(z, -TABLE_SIGMAS, TABLE_SIGMAS) + TABLE_SIGMAS)
        k = int(place)
        return TABLE_STEPS * (self.table[k + 1] - self.table[k])

    def look(self, grid: CellGrid, u: float, v: float) -> int:
        """The `light` at (u, v), from 0 for ink to 1 for paper, and its share that is `unknown`.

        `by_u` and `by_v` are its derivatives by the place, and `by_blur_u` and `by_blur_v` by the
        logarithm of the blur.
        """
        u, v = clamp(u, 2.0, grid.end_u + 1.0), clamp(v, 2.0, grid.end_v + 1.0)
        i, j = int(u + 0.5), int(v + 0.5)
        zu, zv = (u - i) * self.per_u, (v - j) * self.per_v
        if not self.narrow:
            return self._look_wide(grid, i, j, zu, zv)
        right, up = self.rise(zu), self.rise(zv)
        base = grid.shade[i - 1, j - 1]
        step_u, step_v = grid.shade[i, j - 1] - base, grid.shade[i - 1, j] - base
        twist = grid.shade[i, j] - base - step_u - step_v
        slope_u = (step_u + twist * up) * self.density(zu)
        slope_v = (step_v + twist * right) * self.density(zv)
        below = grid.unknown[i - 1, j - 1] * (1 - right) + grid.unknown[i, j - 1] * right
        above = grid.unknown[i - 1, j] * (1 - right) + grid.unknown[i, j] * right
        self.light = base + step_u * right + (step_v + twist * right) * up
        self.unknown = below + (above - below) * up
        self.by_u, self.by_v = slope_u * self.per_u, slope_v * self.per_v
        self.by_blur_u, self.by_blur_v = -slope_u * zu, -slope_v * zv
        return 0

    def _look_wide(self, grid: CellGrid, i: int, j: int, zu: float, zv: float) -> int:
        """The same from the four by four cells round the corner (i, j)."""
        z0, z2 = zu + self.per_u, zu - self.per_u
        r0, r1, r2 = self.rise(z0), self.rise(zu), self.rise(z2)
        d0, d1, d2 = self.density(z0), self.density(zu), self.density(z2)
        light = unknown = slope_u = slope_v = blur_u = blur_v = 0.0
        rise, density, z = 1.0, 0.0, 0.0  # at the row's lower side
        for row in range(j - 2, j + 2):
            next_z = zv + (j - 1 - row) * self.per_v
            next_rise = self.rise(next_z) if row <= j else 0.0
            next_density = self.density(next_z) if row <= j else 0.0
            weight = rise - next_rise
            s0 = grid.shade[i - 1, row] - grid.shade[i - 2, row]
            s1 = grid.shade[i, row] - grid.shade[i - 1, row]
            s2 = grid.shade[i + 1, row] - grid.shade[i, row]
            value = grid.shade[i - 2, row] + s0 * r0 + s1 * r1 + s2 * r2
            light += weight * value
            slope_u += weight * (s0 * d0 + s1 * d1 + s2 * d2)
            blur_u -= weight * (s0 * d0 * z0 + s1 * d1 * zu + s2 * d2 * z2)
            slope_v += (density - next_density) * value
            blur_v -= (density * z - next_density * next_z) * value
            outer = grid.unknown[i - 2, row] * (1 - r0) + grid.unknown[i + 1, row] * r2
            inner = grid.unknown[i - 1, row] * (r0 - r1) + grid.unknown[i, row] * (r1 - r2)
            unknown += weight * (outer + inner)
            rise, density, z = next_rise, next_density, next_z
        self.light, self.unknown = light, unknown
        self.by_u, self.by_v = slope_u * self.per_u, slope_v * self.per_v
        self.by_blur_u, self.by_blur_v = blur_u, blur_v
        return 0


def clamp(value: float, low: float, high: float) -> float:
    """NaN gives `low`, so the result is safe to make an index of."""
    value = value if value > low else low
    return value if value < high else high
