"""The light that a print sends through a Gaussian blur and a straight smear, at a block of places.

Each loop takes the same steps at every place, so the compiler works on several at once.
"""

import math

from .. import indices as ix
from .cell_grid import CellGrid

INSTANT_BLURS, MAX_INSTANTS = 1.8, 20  # copies of an edge this far apart add up to a smooth ramp


class Blur:
    """Set the places (`u`, `v`), the inverse blurs (`per_u`, `per_v`) and the paths (`du`, `dv`).

    All are in cells. `light` is from 0 for ink to 1 for paper, and `unknown` is its share that the
    print does not tell. The `by_` arrays are its derivatives, `by_blur` by the blur's logarithm.
    """

    def __init__(self) -> None:
        for k in range(ix.BLOCK):
            self._rise[1][0][k] = 1.0
        self.set_path(0.0)

    def set_path(self, blurs: float) -> int:
        """Take enough instants for a path of so many blurs. Returns their number."""
        self.instants = int(_within(blurs / INSTANT_BLURS + 1.7, 1, MAX_INSTANTS))
        # Spaced so that they have the variance of the whole path.
        self._spacing = 1 / math.sqrt(max(self.instants * self.instants - 1.0, 1.0))
        return self.instants

    def expose(self, grid: CellGrid, count: int) -> int:
        """The means along the paths, each from the four by four cells round the nearest corner."""
        count = _whole_vectors(count)
        for k in range(count):
            self.light[k] = self.unknown[k] = self.by_u[k] = self.by_v[k] = 0.0
            self.by_du[k] = self.by_dv[k] = self.by_blur[k] = 0.0
        for n in range(self.instants):
            t = (n - 0.5 * (self.instants - 1)) * self._spacing
            self._find_corners(grid, t, count)
            for row in range(4):
                self._add_row(row, t, count)
        return 0

    def respond(self, count: int) -> int:
        """Set `light` to the share of a cell's light that stays within it."""
        for k in range(count):
            self.light[k] = 0.0
            self.by_u[k] = 1 / math.sqrt(1 / (self.per_u[k] * self.per_u[k]) + 1.0 / 12)
            self.by_v[k] = 1 / math.sqrt(1 / (self.per_v[k] * self.per_v[k]) + 1.0 / 12)
        each = 1.0 / self.instants
        for n in range(self.instants):
            t = (n - 0.5 * (self.instants - 1)) * self._spacing
            for k in range(count):
                u, v, per_u, per_v = t * self.du[k], t * self.dv[k], self.by_u[k], self.by_v[k]
                wide = _rise((u + 0.5) * per_u) - _rise((u - 0.5) * per_u)
                self.light[k] += each * wide * (_rise((v + 0.5) * per_v) - _rise((v - 0.5) * per_v))
        return 0

    def cross_edges(self, count: int) -> int:
        """Without a path, at (`u`, `v`) across and along an edge from its middle.

        `patch` has the shades of four cells across by three along. Sets `light`, `by_u`, and
        `by_blur` for the blur across.
        """
        for k in range(_whole_vectors(count)):
            low = _rise((self.v[k] + 0.5) * self.per_v[k])
            high = _rise((self.v[k] - 0.5) * self.per_v[k])
            first = self._along(0, k, low, high)
            second = self._along(1, k, low, high)
            third = self._along(2, k, low, high)
            s0, s1, s2 = second - first, third - second, self._along(3, k, low, high) - third
            z1 = self.u[k] * self.per_u[k]
            z0, z2 = z1 + self.per_u[k], z1 - self.per_u[k]
            d0, d1, d2 = s0 * _density(z0), s1 * _density(z1), s2 * _density(z2)
            self.light[k] = first + s0 * _rise(z0) + s1 * _rise(z1) + s2 * _rise(z2)
            self.by_u[k] = (d0 + d1 + d2) * self.per_u[k]
            self.by_blur[k] = -(d0 * z0 + d1 * z1 + d2 * z2)
        return 0

    def _along(self, i: int, k: int, low: float, high: float) -> float:
        ends = self.patch[i][0][k] * (1 - low) + self.patch[i][2][k] * high
        return ends + self.patch[i][1][k] * (low - high)

    def _find_corners(self, grid: CellGrid, t: float, count: int) -> int:
        last_u, last_v = grid.end_u + 1, grid.end_v + 1
        for k in range(count):
            u = _within(self.u[k] + t * self.du[k], 2, last_u)
            v = _within(self.v[k] + t * self.dv[k], 2, last_v)
            self._i[k], self._j[k] = int(u + 0.5), int(v + 0.5)
            self._off[0][k], self._off[1][k] = u - self._i[k], v - self._j[k]
        for k in range(count):
            i, j = int(self._i[k]), int(self._j[k])
            self._shades[k], self._unknowns[k] = grid.windows[i, j, 0], grid.windows[i, j, 1]
        for axis in range(2):
            for side in range(1, 4):
                before = 2 - side
                for k in range(count):
                    z = (self._off[axis][k] + before) * (self.per_v[k] if axis else self.per_u[k])
                    self._rise[axis][side][k] = _rise(z)
                    self._density[axis][side][k] = _density(z)
                    self._spread[axis][side][k] = _density(z) * z
        return 0

    def _add_row(self, row: int, t: float, count: int) -> int:
        """What one row of four cells sends at one instant. `CellGrid.windows` holds them."""
        each, shift = 1.0 / self.instants, 8 * row
        for k in range(count):
            bits = self._shades[k] >> shift
            first, second, third = _cell(bits, 0), _cell(bits, 1), _cell(bits, 2)
            s0, s1, s2 = second - first, third - second, _cell(bits, 3) - third
            r0, r1, r2 = self._rise[0][1][k], self._rise[0][2][k], self._rise[0][3][k]
            value = each * (first + s0 * r0 + s1 * r1 + s2 * r2)
            slope = s0 * self._density[0][1][k] + s1 * self._density[0][2][k]
            slope += s2 * self._density[0][3][k]
            spread = s0 * self._spread[0][1][k] + s1 * self._spread[0][2][k]
            spread += s2 * self._spread[0][3][k]
            share = self._rise[1][row][k] - self._rise[1][row + 1][k]
            by_u = each * share * slope * self.per_u[k]
            by_v = (self._density[1][row][k] - self._density[1][row + 1][k]) * value * self.per_v[k]
            self.light[k] += share * value
            self.by_u[k] += by_u
            self.by_v[k] += by_v
            self.by_du[k] += t * by_u
            self.by_dv[k] += t * by_v
            self.by_blur[k] -= each * share * spread
            self.by_blur[k] -= (self._spread[1][row][k] - self._spread[1][row + 1][k]) * value
            bits = self._unknowns[k] >> shift
            outer = _cell(bits, 0) * (1 - r0) + _cell(bits, 3) * r2
            inner = _cell(bits, 1) * (r0 - r1) + _cell(bits, 2) * (r1 - r2)
            self.unknown[k] += each * share * (outer + inner)
        return 0


def _whole_vectors(count: int) -> int:
    """Eight places cost as much as one, so a few spare ones are cheaper than a remainder."""
    return (count + 7) & ~7


def _cell(bits: int, column: int) -> float:
    halves = (bits >> 2 * column) & 3
    return 0.5 * halves


def _rise(z: float) -> float:
    """The normal distribution, within 0.0003, by a polynomial that levels off at 3.5."""
    x = _within(z * (1 / 3.5), -1, 1)
    s = x * x
    tail = 4.429344 + s * (-4.57456 + s * (2.654663 - s * 0.650381))
    return 0.5 + x * (1.392692 + s * (-2.751758 + s * tail))


def _density(z: float) -> float:
    """The derivative of `_rise`."""
    x = _within(z * (1 / 3.5), -1, 1)
    s = x * x
    tail = 6.327634 + s * (-9.14912 + s * (6.826276 - s * 2.044053))
    return 0.397912 + s * (-2.358649 + s * tail)


def _within(value: float, low: float, high: float) -> float:
    """`cell_grid.clamp`, where the compiler can inline it."""
    value = value if value > low else low
    return value if value < high else high
