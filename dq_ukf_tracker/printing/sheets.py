"""Markers laid out on sheets of paper. Lengths are in millimetres, with y up the page."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..errors import InputError
from ..vision.markers.artwork import sheet_size
from ..vision.markers.families import layout
from ..vision.markers.marker import SIDES, UNIT_CORNERS, Marker
from ..vision.markers.targets import Target

PAPERS = {"a4": (210.0, 297.0), "letter": (215.9, 279.4)}
MARGIN = 5.0  # office printers put no ink nearer to the edge
RULER_HEIGHT = 16.0  # the strip at the foot of each page
LABEL_SIZE = (60.0, 17.0)  # below each piece
OVERLAP = 10.0  # of a tile with the next, to glue on
TILE_INSET = 4.0  # inside the margin, for the marks to cut by
_MAX_TILES = 100
_SPACING = 4.0
_FLATNESS = 1e-4  # m, and rad; markers this close to one plane are printed as one board

log = logging.getLogger(__name__)


def cell_size(marker: Marker) -> float:
    """The side of one cell in metres, which is also the width of the quiet zone."""
    return marker.size / layout(marker.family, marker.border_bits).side


def chessboard_squares(marker: Marker) -> Array:
    """The corners (n, 4, 3), in its frame, of the black squares beside a ChArUco board's marker."""
    if marker.chessboard is None:
        return np.empty((0, 4, 3))
    centres = np.reshape([(*SIDES[side], 0) for side in marker.chessboard.sides], (-1, 1, 3))
    return marker.chessboard.square * (centres + UNIT_CORNERS)


@dataclass(frozen=True, eq=False)
class Piece:
    """What is cut out in one: a marker, or a board of them. Its first marker is upright."""

    target: Target
    markers: tuple[Marker, ...]

    @property
    def piece_from_target(self) -> Array:
        return dq.conjugate(self.markers[0].target_from_marker)

    def on_paper(self, marker: Marker, points: Array) -> Array:
        """Points (..., n, 3) of a marker's frame, in metres, as places (..., n, 2) on the piece."""
        piece_from_marker = dq.multiply(self.piece_from_target, marker.target_from_marker)
        return 1000 * dq.transform_points(piece_from_marker, points)[..., :2]

    def extent(self, marker: Marker) -> Array:
        """The lower left and upper right corners of all that the marker needs of the paper."""
        squares = chessboard_squares(marker) + 2 * cell_size(marker) * UNIT_CORNERS
        outlines = np.concatenate([sheet_size(marker) * UNIT_CORNERS, *squares])
        corners = self.on_paper(marker, outlines)
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lower left and upper right corners, quiet zones included."""
        corners = np.concatenate([self.extent(marker) for marker in self.markers])
        return corners.min(axis=0), corners.max(axis=0)

    @property
    def size(self) -> Array:
        return self.bounds[1] - self.bounds[0]

    def scale_to_fit(self, page: Sequence[float]) -> float:
        """At least 1 if it fits. A white quiet zone needs no ink, so it may lie in the margin."""
        blank = min(0 if m.inverted else 1000 * cell_size(m) for m in self.markers)
        width = page[0] - 2 * max(MARGIN - blank, 0)
        height = page[1] - 2 * MARGIN - RULER_HEIGHT - LABEL_SIZE[1]
        return float(min(width / self.size[0], height / self.size[1])) + 1e-9


class Tile(NamedTuple):
    """One page's part of a piece that is larger than the paper."""

    column: int
    row: int  # from the top
    columns: int
    rows: int


@dataclass(frozen=True)
class Sheet:
    size: tuple[float, float]
    pieces: list[tuple[Piece, Array]]  # each with the place of its lower left corner
    tile: Tile | None = None


def tile_window(page: Sequence[float]) -> tuple[Array, Array]:
    """The lower left and upper right corners of what a page shows of a tiled piece."""
    inset = MARGIN + TILE_INSET
    return np.array([inset, inset + RULER_HEIGHT + LABEL_SIZE[1]]), np.subtract(page, inset)


def lay_out(targets: Iterable[Target], paper: str) -> list[Sheet]:
    """Pieces go in rows, in their order. One that fits only sideways gets a sheet of its own."""
    page = PAPERS[paper]
    sheets: list[Sheet] = []
    left, top, row_height = MARGIN, -math.inf, 0.0
    for piece in (piece for target in targets for piece in _pieces(target, page)):
        if _best_scale(piece, page) < 1:
            sheets += _tiles(piece, paper)
            top = -math.inf
            continue
        size = page if piece.scale_to_fit(page) >= 1 else (page[1], page[0])
        width, height = max(piece.size[0], LABEL_SIZE[0]), piece.size[1] + LABEL_SIZE[1]
        if left + width > size[0] - MARGIN:
            left, top, row_height = MARGIN, top - row_height - _SPACING, 0.0
        if top - height < MARGIN + RULER_HEIGHT or size != sheets[-1].size:
            sheets.append(Sheet(size, []))
            left, top, row_height = MARGIN, size[1] - MARGIN, 0.0
        overhang = max(width - (size[0] - 2 * MARGIN), 0) / 2  # of a white quiet zone
        corner = np.array([left - overhang, top - piece.size[1]])
        sheets[-1].pieces.append((piece, corner))
        left, row_height = left + width + _SPACING, max(row_height, height)
    return sheets


def _best_scale(piece: Piece, page: Sequence[float]) -> float:
    return max(piece.scale_to_fit(page), piece.scale_to_fit(page[::-1]))


def _tiles(piece: Piece, paper: str) -> list[Sheet]:
    """On upright or sideways pages, whichever are fewer."""
    upright, options = PAPERS[paper], []
    for page in upright, (upright[1], upright[0]):
        low, high = tile_window(page)
        step = high - low - OVERLAP
        columns, rows = np.maximum(np.ceil((piece.size - OVERLAP) / step), 1).astype(int).tolist()
        options.append((columns * rows, page, columns, rows, step, np.array([low[0], high[1]])))
    count, page, columns, rows, step, top_left = min(options, key=lambda option: option[0])
    first = max(piece.markers, key=lambda marker: marker.size)
    fitting = math.floor(1000 * _best_scale(piece, upright) * first.size) / 1000
    problem = (
        f'target "{piece.target.name}" at size {first.size:g} needs {count} {paper.title()} pages'
    )
    if count > _MAX_TILES:
        raise InputError(f"{problem}, over the limit of {_MAX_TILES}; is the size in metres?")
    log.warning(
        f"{problem}, to be joined as they say; the largest size that fits one is {fitting:g}"
    )
    corner = top_left - (0, piece.size[1])
    return [
        Sheet(page, [(piece, corner + step * (-column, row))], Tile(column, row, columns, rows))
        for row in range(rows)
        for column in range(columns)
    ]


def _pieces(target: Target, page: Sequence[float]) -> Iterator[Piece]:
    """A board is one piece. If it is too large, markers that stand apart are cut out apart."""
    for markers in _coplanar(target.markers):
        board = Piece(target, tuple(markers))
        groups = [markers] if _best_scale(board, page) >= 1 else _clusters(board)
        if len(groups) > 1:
            log.warning(
                f'target "{target.name}" is larger than the paper, so its markers are printed one'
                " by one; place each as its label says"
            )
        yield from (Piece(target, tuple(group)) for group in groups)


def _clusters(board: Piece) -> list[list[Marker]]:
    """Markers belong together where less than half a marker of blank paper lies between them."""
    low, high = np.stack([board.extent(marker) for marker in board.markers], axis=1)
    reach = 500 * np.array([marker.size for marker in board.markers])[:, None]
    near = np.array(
        [
            ((low - b < reach) & (a - high < reach)).all(axis=1)
            for a, b in zip(low, high, strict=True)
        ]
    )
    count, labels = connected_components(near, directed=False)
    return [[board.markers[k] for k in np.flatnonzero(labels == label)] for label in range(count)]


def _coplanar(markers: Sequence[Marker]) -> Iterator[list[Marker]]:
    while markers:
        first_from_target = dq.conjugate(markers[0].target_from_marker)
        poses = dq.multiply(first_from_target, np.array([m.target_from_marker for m in markers]))
        tilt = np.linalg.norm(dq.rotation_matrix(poses)[:, 2] - [0, 0, 1], axis=-1)
        is_flat = np.maximum(tilt, np.abs(dq.translation(poses)[:, 2])) < _FLATNESS
        yield [marker for marker, flat in zip(markers, is_flat, strict=True) if flat]
        markers = [marker for marker, flat in zip(markers, is_flat, strict=True) if not flat]
