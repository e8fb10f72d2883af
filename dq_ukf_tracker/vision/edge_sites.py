"""A marker's print as the grid of cells that the fits read."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels.cell_grid import CellGrid
from . import families


class Print(NamedTuple):
    grid: CellGrid
    nearest_share: float  # of the code's cells, in which the most similar other code differs


def grid_of(white: Array, known: Array, coded: Array, left: int, top: int, side: int) -> CellGrid:
    """Any layout of cells, as upright boolean pictures of one shape.

    Only `known` cells are compared with the image. `coded` ones differ between the markers of a
    family. The corners that are measured are those of the square of `side` cells whose top left
    cell is in column `left` and row `top`.
    """
    bottom = len(white) - top - side
    return CellGrid(white[::-1].T, known[::-1].T, coded[::-1].T, left, bottom, side)


@lru_cache(maxsize=4096)
def print_of(family: str, marker_id: int, border_bits: int, inverted: bool) -> Print:
    """A square marker in its quiet zone."""
    cells = families.pattern(family, marker_id, border_bits, inverted)
    white = np.pad(cells, 1, constant_values=not inverted)
    known = np.ones(white.shape, bool)
    known[:: len(white) - 1, :: len(white) - 1] = False  # on a board, squares touch at the corners
    coded = np.pad(np.ones((len(cells) - 2 * border_bits,) * 2, bool), border_bits + 1)
    return Print(grid_of(white, known, coded, 1, 1, len(cells)), _nearest_share(family, marker_id))


def _nearest_share(family: str, marker_id: int) -> float:
    codes = families.codes(family)
    turned = [np.rot90(codes[marker_id], turns) for turns in range(4)]
    differing = np.array([(codes != code).sum(axis=(1, 2)) for code in turned])
    return int(differing[differing > 0].min()) / codes[0].size
