"""A marker's print as the grid of cells that the fits read."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...kernels.marker_fit.cell_grid import CellGrid
from ..markers import apriltag_library, families
from ..markers.artwork import Covered, cells_of
from ..markers.marker import SIDES, Chessboard, Marker

_MAX_SIDE_SITES = 12  # along one side of a chessboard's square
_BITS_IN_BYTE = (
    np.unpackbits(np.arange(256, dtype=np.uint8)).reshape(256, 8).sum(axis=1, dtype="u1")
)


class Print(NamedTuple):
    grid: CellGrid
    nearest_share: float  # of the code's cells, in which the most similar other code differs


def grid_of(cells: families.Cells) -> CellGrid:
    """Only `known` cells are compared with the image, and the middle square's corners measured."""
    white, known, coded = (picture[::-1].T for picture in (cells.white, cells.known, cells.coded))
    return CellGrid(white, known, coded, cells.margin, cells.margin, cells.side)


@lru_cache(maxsize=4096)
def print_of(marker: Marker, covered: Covered = ()) -> Print:
    cells = cells_of(marker)
    known = cells.known.copy()
    for row, column in covered:
        known[row, column] = False
    grid = grid_of(cells._replace(known=known))
    if marker.chessboard:
        half = marker.chessboard.square / marker.size * cells.side / 2
        grid.set_lone_edges(_chessboard_sites(marker.chessboard, half), half - cells.side / 2)
    differing = _fewest_differing(marker.family, marker.id)
    return Print(grid, differing / families.code_bits(marker.family))


def _chessboard_sites(chessboard: Chessboard, half_cells: float) -> Array:
    """A cell or more apart, and a cell or more from the corners, where other edges cross."""
    count = min(int(2 * half_cells) - 1, _MAX_SIDE_SITES)
    along = np.linspace(1 - half_cells, half_cells - 1, count)
    return np.reshape(
        [
            (abs(y), x + y, x * half_cells + abs(y) * t, y * half_cells + abs(x) * t)
            for x, y in (SIDES[side] for side in chessboard.sides)
            for t in along
        ],
        (-1, 4),
    )


def _fewest_differing(family: str, marker_id: int) -> int:
    if family in families.APRILTAG3_FAMILIES:
        return apriltag_library.table(family).distance
    words = families.words(family)
    differing = _BITS_IN_BYTE.take((words.ravel() ^ words[marker_id, 0]).view(np.uint8))
    # The product adds a word's eight counts up in its highest byte.
    counts = differing.view(np.uint64) * np.uint64(0x0101010101010101) >> np.uint64(56)
    return int(counts[counts > 0].min())
