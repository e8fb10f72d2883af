"""What is on the paper: each marker's picture, and which markers are printed over which."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from . import families
from .marker import SIDES, UNIT_CORNERS, Marker

NESTED = 2.0  # a marker can be printed inside one that is at least this many times its size
_FLAT_SIZES = 0.05  # it lies in the larger one's plane to within this share of its size
_SLIVER_CELLS = 0.05  # an overlap of less is rounding

Covered = tuple[tuple[int, int], ...]  # the rows and columns of some of a marker's `Cells`


class Artwork(NamedTuple):
    """An upright picture of a marker of size 1."""

    bounds: Array  # (n + 1,) of its columns along x, and of its rows along -y
    white: Array  # (n, n)
    printed: Array  # (n, n) false where it leaves what is beneath


def cells_of(marker: Marker) -> families.Cells:
    return families.cells(marker.family, marker.id, marker.border_bits, marker.inverted)


def artwork(marker: Marker) -> Artwork:
    """The pictures of a ChArUco board's markers overlap, and join without a seam in any order."""
    cells = cells_of(marker)
    bounds = (np.arange(len(cells.white) + 1) - len(cells.white) / 2) / cells.side
    if marker.chessboard is None:
        return Artwork(bounds, cells.white, np.ones_like(cells.white))
    # It ends in mid-colour, short of the next squares' far edges and of the next markers.
    square = marker.chessboard.square / marker.size
    slack = (square - 1) / 4
    outer = np.array([square / 2, square / 2 + slack, 1.5 * square - slack])
    white = np.pad(cells.white[1:-1, 1:-1], 3, constant_values=not marker.inverted)
    printed, last = np.ones_like(white), len(white) - 1
    printed[::last, ::last] = False
    span = {-1: np.s_[:2], 0: np.s_[2:-2], 1: np.s_[-2:]}
    for x, y in (SIDES[side] for side in marker.chessboard.sides):
        white[span[-y], span[x]] = marker.inverted
    return Artwork(np.concatenate([-outer[::-1], bounds[1:-1], outer]), white, printed)


def sheet_size(marker: Marker) -> float:
    """The edge in metres of the marker's print, with the cell of paper round it."""
    layout = families.layout(marker.family, marker.border_bits)
    return marker.size * len(layout.white) / layout.side


def covered_cells(markers: Sequence[Marker]) -> dict[Marker, Covered]:
    """For each marker that has smaller ones printed on it, as on a landing pad, what they hide."""
    sizes, covered = np.array([marker.size for marker in markers]), {}
    hosts = np.flatnonzero(sizes >= NESTED * sizes.min(initial=np.inf))
    poses = np.array([marker.target_from_marker for marker in markers])
    for host in (markers[k] for k in hosts.tolist()):
        layout = families.layout(host.family, host.border_bits)
        host_from_others = dq.multiply(dq.conjugate(host.target_from_marker), poses)
        offsets = np.abs(dq.translation(host_from_others))
        inside = offsets[:, :2].max(axis=1) < sheet_size(host) / 2
        inside &= (offsets[:, 2] < _FLAT_SIZES * sizes) & (NESTED * sizes <= host.size)
        hidden = np.zeros_like(layout.known)
        for k in np.flatnonzero(inside).tolist():
            outline = sheet_size(markers[k]) * UNIT_CORNERS
            x, y, _ = dq.transform_points(host_from_others[k], outline).T * layout.side / host.size
            hidden |= np.outer(_overlapped(-y, len(hidden)), _overlapped(x, len(hidden)))
        if places := np.argwhere(hidden & layout.known).tolist():
            covered[host] = tuple((row, column) for row, column in places)
    return covered


def _overlapped(places: Array, count: int) -> Array:
    """Which of a row of cells lie between the least and the greatest place, from its middle."""
    centres, reach = np.arange(count) - (count - 1) / 2, 0.5 - _SLIVER_CELLS
    return (centres + reach > places.min()) & (centres - reach < places.max())
