"""A print as a grid of black and white cells."""

import numpy as np

from ...arrays import Array

MAX_CELLS = 32  # along each side, margin included
MARGIN = 3  # unknown cells round the print, so that no window of cells leaves the grid
UNKNOWN, FIXED, CODED = 0, 1, 2  # a fixed cell is the same in every marker of the family
TONE_PER_SHIFT = 1.65  # the logistic curve's slope that matches a normal distribution's
MAX_LONE = 64  # places on edges that are off the grid


class CellGrid:
    """Cell (i, j) covers i <= u < i + 1 and j <= v < j + 1, with u along the marker's x.

    `white`, `known` and `coded` are boolean and indexed so; the colour of an unknown cell is a
    guess. The reference square, whose corners are measured, has its lowest
    corner at (`left`, `bottom`) and is `side` cells wide.

    `sides` lists the sides between two known cells, of which the first `edges` part two colours.
    Each is the lower side along an axis of a cell (i, j): (axis, i, j, polarity, whether coded).
    `windows` has, for each corner (i, j), the shades of the four by four cells round it, and
    whether they are unknown. Each takes two bits, and counts in halves.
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
        self.shade, self.kind = shade, kind
        self.lone, self.clearance = np.empty((0, 4)), 1.0
        self.columns, self.rows = white.shape
        self.first, self.end_u, self.end_v = MARGIN, MARGIN + self.columns, MARGIN + self.rows
        self.half = side / 2.0
        self.centre_u, self.centre_v = MARGIN + left + self.half, MARGIN + bottom + self.half
        self.sides, self.side_count = np.empty((2 * columns * rows, 5), np.int8), 0
        self.edges = self._list_sides(True)
        self._list_sides(False)
        self.windows: Array = np.zeros((*shape, 2), np.uint32)
        self._pack_windows()

    def _list_sides(self, are_edges: bool) -> int:
        for axis in range(2):
            for i in range(self.first, self.end_u):
                for j in range(self.first, self.end_v):
                    a, b = i - 1 + axis, j - axis  # the cell before
                    polarity, n = int(self.shade[i, j] - self.shade[a, b]), self.side_count
                    is_known = self.kind[i, j] != UNKNOWN and self.kind[a, b] != UNKNOWN
                    if is_known and (polarity != 0) == are_edges:
                        self.sides[n, 0], self.sides[n, 1], self.sides[n, 2] = axis, i, j
                        self.sides[n, 3], self.side_count = polarity, n + 1
                        self.sides[n, 4] = self.kind[i, j] == CODED or self.kind[a, b] == CODED
        return self.side_count

    def _pack_windows(self) -> int:
        for i in range(2, self.end_u + 2):
            for j in range(2, self.end_v + 2):
                for n in range(16):
                    a, b = i - 2 + n % 4, j - 2 + n // 4
                    halves = int(2 * self.shade[a, b])
                    self.windows[i, j, 0] |= halves << 2 * n
                    halves = 2 if self.kind[a, b] == UNKNOWN else 0
                    self.windows[i, j, 1] |= halves << 2 * n
        return 0

    def set_lone_edges(self, sites: Array, clearance: float) -> None:
        """Edges off the grid, white inside and dark outside, such as a chessboard's.

        Each of `sites` (n, 4) is the axis across an edge, the sign of the dark side along it, and
        the place in cells from the centre. `clearance` cells of white part them from the print.
        """
        if sites.ndim != 2 or sites.shape[1] != 4 or len(sites) > MAX_LONE:
            raise ValueError(f"lone edges must be (n, 4), at up to {MAX_LONE} places")
        self.lone, self.clearance = np.array(sites, float, order="C"), clearance


def clamp(value: float, low: float, high: float) -> float:
    """NaN gives `low`, so the result is safe to make an index of."""
    value = value if value > low else low
    return value if value < high else high
