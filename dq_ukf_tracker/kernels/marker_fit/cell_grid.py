"""A print as a grid of black and white cells, and the light that it sends through a blur."""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from ..aliases import Look

MAX_CELLS = 32  # along each side, margin included
MARGIN = 3  # unknown cells round the print, so that no window of cells leaves the grid
UNKNOWN, FIXED, CODED = 0, 1, 2  # a fixed cell is the same in every marker of the family
NARROW_CELLS = 0.2  # under this blur only the nearest cell side along each axis matters
INSTANT_BLURS, MAX_INSTANTS = 1.8, 20  # copies of an edge this far apart add up to a smooth ramp
TONE_PER_SHIFT = 1.65  # the logistic curve's slope that matches a normal distribution's
MAX_LONE = 64  # places on edges that are off the grid


class CellGrid:
    """Cell (i, j) covers i <= u < i + 1 and j <= v < j + 1, with u along the marker's x.

    `white`, `known` and `coded` are boolean and indexed so; the colour of an unknown cell is a
    guess. The reference square, whose corners are measured, has its lowest
    corner at (`left`, `bottom`) and is `side` cells wide.
    """

    def __init__(
        self, white: Array, known: Array, coded: Array, left: int, bottom: int, side: int
    ) -> None:
        if white.ndim != 2 or white.shape != known.shape or white.shape != coded.shape:
            raise ValueError("the cells and their masks must be grids of one shape")
        if max(white.shape) > MAX_CELLS - 2 * MARGIN or side < 1:
            raise ValueError(f"a pattern must be 1 to {MAX_CELLS - 2 * MARGIN} cells wide")
        columns, rows = white.shape
        inside, shape = (
            np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN],
            (columns + 2 * MARGIN, rows + 2 * MARGIN),
        )
        shade, kind = np.full(shape, 0.5), np.zeros(shape, np.uint8)
        shade[inside], kind[inside] = white, np.where(coded, CODED, FIXED) * known
        self.shade, self.kind, self.unknown = shade, kind, (kind == UNKNOWN).astype(float)
        self.lone, self.clearance = np.empty((0, 4)), 1.0
        self.columns, self.rows = white.shape
        self.first, self.end_u, self.end_v = MARGIN, MARGIN + self.columns, MARGIN + self.rows
        self.half = side / 2.0
        self.centre_u, self.centre_v = MARGIN + left + self.half, MARGIN + bottom + self.half

    def set_lone_edges(self, sites: Array, clearance: float) -> None:
        """Edges off the grid, white inside and dark outside, such as a chessboard's.

        Each of `sites` (n, 4) is the axis across an edge, the sign of the dark side along it, and
        the place in cells from the centre. `clearance` cells of white part them from the print.
        """
        if sites.ndim != 2 or sites.shape[1] != 4 or len(sites) > MAX_LONE:
            raise ValueError(f"lone edges must be (n, 4), at up to {MAX_LONE} places")
        self.lone, self.clearance = np.array(sites, float, order="C"), clearance


class Blur:
    """A Gaussian blur and a straight smear. `expose` leaves its results in attributes."""

    def __init__(self) -> None:
        z = (np.arange(2 * ix.TABLE_MIDDLE + 2) - ix.TABLE_MIDDLE) / ix.TABLE_STEPS
        self.table = np.array([0.5 * math.erfc(-value / math.sqrt(2)) for value in z])
        self.lowest, self.highest = 0, 2 * ix.TABLE_MIDDLE  # constants would compile to branches
        self.set(1.0, 1.0, 0.0, 0.0)

    def set(self, sigma_u: float, sigma_v: float, du: float, dv: float) -> int:
        """The blur, and the path (du, dv) during the exposure, in cells."""
        self.per_u, self.per_v, self.du, self.dv = 1 / sigma_u, 1 / sigma_v, du, dv
        self.narrow = max(sigma_u, sigma_v) < NARROW_CELLS
        self.instants, self.spacing = 1, 0.0
        if du != 0 or dv != 0:
            blurs = math.hypot(du * self.per_u, dv * self.per_v)
            self.instants = int(clamp(blurs / INSTANT_BLURS + 1.7, 1, MAX_INSTANTS))
            # Spaced so that they have the variance of the whole path.
            self.spacing = 1 / math.sqrt(max(self.instants * self.instants - 1.0, 1.0))
        return 0

    def rise(self, z: float) -> float:
        """The normal distribution."""
        place = clamp(z * ix.TABLE_STEPS + ix.TABLE_MIDDLE, self.lowest, self.highest)
        k = int(place)
        return self.table[k] + (place - k) * (self.table[k + 1] - self.table[k])

    def density(self, z: float) -> float:
        place = clamp(z * ix.TABLE_STEPS + ix.TABLE_MIDDLE, self.lowest, self.highest)
        k = int(place)
        return ix.TABLE_STEPS * (self.table[k + 1] - self.table[k])

    def look_along(self, grid: CellGrid, axis: int, samples: Array) -> int:
        """Rows that begin with (u, v) become the light and its two derivatives along the axis."""
        for n in range(ix.EDGE_SAMPLES):
            light, _, by_u, by_v, blur_u, blur_v = self._look(grid, samples[n, 0], samples[n, 1])
            samples[n, 0] = light
            samples[n, 1], samples[n, 2] = by_v if axis else by_u, blur_v if axis else blur_u
        return 0

    def _look(self, grid: CellGrid, u: float, v: float) -> Look:
        u, v = clamp(u, 2.0, grid.end_u + 1.0), clamp(v, 2.0, grid.end_v + 1.0)
        i, j = int(u + 0.5), int(v + 0.5)
        zu, zv = (u - i) * self.per_u, (v - j) * self.per_v
        if self.narrow:
            return self._look_narrow(grid, i, j, zu, zv)
        return self._look_wide(grid, i, j, zu, zv)

    def _look_narrow(self, grid: CellGrid, i: int, j: int, zu: float, zv: float) -> Look:
        """From the four cells round the corner (i, j), which lies `zu` and `zv` blurs away."""
        right, up = self.rise(zu), self.rise(zv)
        base = grid.shade[i - 1, j - 1]
        step_u, step_v = grid.shade[i, j - 1] - base, grid.shade[i - 1, j] - base
        twist = grid.shade[i, j] - base - step_u - step_v
        slope_u = (step_u + twist * up) * self.density(zu)
        slope_v = (step_v + twist * right) * self.density(zv)
        below = grid.unknown[i - 1, j - 1] * (1 - right) + grid.unknown[i, j - 1] * right
        above = grid.unknown[i - 1, j] * (1 - right) + grid.unknown[i, j] * right
        light = base + step_u * right + (step_v + twist * right) * up
        unknown = below + (above - below) * up
        return (
            light,
            unknown,
            slope_u * self.per_u,
            slope_v * self.per_v,
            -slope_u * zu,
            -slope_v * zv,
        )

    def _look_wide(self, grid: CellGrid, i: int, j: int, zu: float, zv: float) -> Look:
        """From the four by four cells round the corner (i, j)."""
        z0, z2 = zu + self.per_u, zu - self.per_u
        r0, r1, r2 = self.rise(z0), self.rise(zu), self.rise(z2)
        d0, d1, d2 = self.density(z0), self.density(zu), self.density(z2)
        light = unknown = slope_u = slope_v = blur_u = blur_v = 0.0
        rise, density, z = 1.0, 0.0, 0.0  # at the row's lower side
        for k in range(4):
            row, next_z = j - 2 + k, zv + (1 - k) * self.per_v
            next_rise = self.rise(next_z) if k < 3 else 0.0
            next_density = self.density(next_z) if k < 3 else 0.0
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
        return light, unknown, slope_u * self.per_u, slope_v * self.per_v, blur_u, blur_v

    def expose(self, grid: CellGrid, u: float, v: float) -> float:
        """The mean light along the path. Sets the rest of a `Look`, with `by_du` and `by_dv`."""
        light = unknown = by_u = by_v = by_du = by_dv = by_blur = 0.0
        for k in range(self.instants):
            t = (k - 0.5 * (self.instants - 1)) * self.spacing
            look = self._look(grid, u + t * self.du, v + t * self.dv)
            light, unknown = light + look[0], unknown + look[1]
            by_u, by_v = by_u + look[2], by_v + look[3]
            by_du, by_dv = by_du + t * look[2], by_dv + t * look[3]
            by_blur += look[4] + look[5]
        each = 1.0 / self.instants
        self.by_u, self.by_v, self.unknown = by_u * each, by_v * each, unknown * each
        self.by_du, self.by_dv, self.by_blur = by_du * each, by_dv * each, by_blur * each
        return light * each

    def response(self) -> float:
        """The share of a cell's light that stays within it."""
        per_u = 1 / math.sqrt(1 / (self.per_u * self.per_u) + 1.0 / 12)
        per_v = 1 / math.sqrt(1 / (self.per_v * self.per_v) + 1.0 / 12)
        total = 0.0
        for k in range(self.instants):
            t = (k - 0.5 * (self.instants - 1)) * self.spacing
            u, v = t * self.du, t * self.dv
            wide = self.rise((u + 0.5) * per_u) - self.rise((u - 0.5) * per_u)
            total += wide * (self.rise((v + 0.5) * per_v) - self.rise((v - 0.5) * per_v))
        return total / self.instants


def clamp(value: float, low: float, high: float) -> float:
    """NaN gives `low`, so the result is safe to make an index of."""
    value = value if value > low else low
    return value if value < high else high
