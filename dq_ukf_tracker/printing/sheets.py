"""Markers laid out on sheets of paper. Lengths are in millimetres, with y up the page."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..errors import InputError
from ..vision.families import codes
from ..vision.marker import UNIT_CORNERS, Marker
from ..vision.targets import Target

PAPERS = {"a4": (210.0, 297.0), "letter": (215.9, 279.4)}
MARGIN = 5.0  # office printers put no ink nearer to the edge
RULER_HEIGHT = 16.0  # the strip at the foot of each page
LABEL_SIZE = (60.0, 17.0)  # below each piece
_SPACING = 4.0
_FLATNESS = 1e-4  # m, and rad; markers this close to one plane are printed as one board

log = logging.getLogger(__name__)


def cell_size(marker: Marker) -> float:
    """The side of one cell in metres, which is also the width of the quiet zone."""
    return marker.size / (codes(marker.family).shape[1] + 2 * marker.border_bits)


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

    def quiet_zone(self, marker: Marker) -> Array:
        return self.on_paper(marker, UNIT_CORNERS * (marker.size + 2 * cell_size(marker)))

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lower left and upper right corners, quiet zones included."""
        corners = np.concatenate([self.quiet_zone(marker) for marker in self.markers])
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


@dataclass(frozen=True)
class Sheet:
    size: tuple[float, float]
    pieces: list[tuple[Piece, Array]]  # each with the place of its lower left corner


def lay_out(targets: Iterable[Target], paper: str) -> list[Sheet]:
    """Pieces go in rows, in their order. One that fits only sideways gets a sheet of its own."""
    page = PAPERS[paper]
    sheets: list[Sheet] = []
    left, top, row_height = MARGIN, -math.inf, 0.0
    for piece in (piece for target in targets for piece in _pieces(target, paper)):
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


def _pieces(target: Target, paper: str) -> Iterator[Piece]:
    page = PAPERS[paper]
    for markers in _coplanar(target.markers):
        board = Piece(target, tuple(markers))
        if max(board.scale_to_fit(page), board.scale_to_fit(page[::-1])) >= 1:
            yield board
            continue
        singles = [Piece(target, (marker,)) for marker in markers]
        for single, marker in zip(singles, markers, strict=True):
            if (scale := single.scale_to_fit(page)) < 1:
                raise InputError(
                    f"{marker.family} id {marker.id} at {marker.size:g} m does not fit"
                    f" {paper.title()} with its quiet zone; the largest size that does is"
                    f" {math.floor(1000 * scale * marker.size) / 1000:g}"
                )
        log.warning(
            f'target "{target.name}" is larger than the paper, so its markers are printed one by'
            " one; place each as its label says"
        )
        yield from singles


def _coplanar(markers: Sequence[Marker]) -> Iterator[list[Marker]]:
    while markers:
        first_from_target = dq.conjugate(markers[0].target_from_marker)
        poses = dq.multiply(first_from_target, np.array([m.target_from_marker for m in markers]))
        tilt = np.linalg.norm(dq.rotation_matrix(poses)[:, 2] - [0, 0, 1], axis=-1)
        is_flat = np.maximum(tilt, np.abs(dq.translation(poses)[:, 2])) < _FLATNESS
        yield [marker for marker, flat in zip(markers, is_flat, strict=True) if flat]
        markers = [marker for marker, flat in zip(markers, is_flat, strict=True) if not flat]
