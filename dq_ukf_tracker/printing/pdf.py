"""Sheets of markers drawn as a PDF, in vectors and at true size."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path as Outline

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..vision.markers.artwork import NESTED, cells_of, sheet_size
from ..vision.markers.marker import UNIT_CORNERS, Marker
from .sheets import (
    LABEL_SIZE,
    MARGIN,
    OVERLAP,
    RULER_HEIGHT,
    TILE_INSET,
    Piece,
    Sheet,
    Tile,
    cell_size,
    chessboard_squares,
    tile_window,
)

_MM_PER_INCH = 25.4
_RULER_LENGTH, _ARROW_LENGTH = 100, 4.5  # mm
_AXIS_COLOURS = {"x": "#d01010", "y": "#108010", "z": "#1030d0"}
_END_ON = 0.9  # an axis with more than this along the paper's normal is drawn as a dot or a cross
_MARK: dict[str, Any] = {"color": "black", "lw": 0.3}
_NAME_LENGTH = 36  # characters that fit a label


def write_pdf(path: Path, sheets: Iterable[Sheet]) -> None:
    # A user's own style could crop the page or tint it.
    with matplotlib.style.context("default"), PdfPages(path) as pdf:
        for sheet in sheets:
            width, height = sheet.size
            figure = Figure(figsize=(width / _MM_PER_INCH, height / _MM_PER_INCH))
            axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
            axes.set_axis_off()
            for piece, corner in sheet.pieces:
                _draw_piece(axes, piece, corner)
                if sheet.tile:
                    _crop_to_tile(axes, sheet.size, sheet.tile)
                foot = MARGIN + RULER_HEIGHT + LABEL_SIZE[1] if sheet.tile else corner[1]
                _draw_label(
                    axes, piece, np.array([MARGIN if sheet.tile else max(corner[0], MARGIN), foot])
                )
            _draw_ruler(axes)
            pdf.savefig(figure)


def _draw_piece(axes: Axes, piece: Piece, corner: Array) -> None:
    shift = corner - piece.bounds[0]
    cut_line = Rectangle(tuple(corner), *piece.size, fill=False, color="0.7", lw=0.3, ls="--")
    axes.add_artist(cut_line)
    for marker in piece.markers:
        if marker.inverted:
            low, high = piece.extent(marker) + shift
            _fill(axes, np.array([[low, (high[0], low[1]), high, (low[0], high[1])]]), "black")
    for inverted in False, True:
        board = [m for m in piece.markers if m.chessboard and m.inverted == inverted]
        if squares := [
            square for m in board for square in piece.on_paper(m, chessboard_squares(m))
        ]:
            _fill(axes, np.array(squares) + shift, "white" if inverted else "black")
    # Largest first, so that a marker inside another stays on top, with its own quiet zone.
    largest = max(marker.size for marker in piece.markers)
    for marker in sorted(piece.markers, key=lambda marker: -marker.size):
        ground, ink = ("black", "white") if marker.inverted else ("white", "black")
        if NESTED * marker.size <= largest:
            sheet = piece.on_paper(marker, sheet_size(marker) * UNIT_CORNERS)
            _fill(axes, sheet[None] + shift, ground)
        _fill(axes, piece.on_paper(marker, _inked_cells(marker)) + shift, ink)


def _crop_to_tile(axes: Axes, page: tuple[float, float], tile: Tile) -> None:
    """Keep what lies in the tile's window, and mark the lines along which it is joined."""
    low, high = tile_window(page)
    window = Rectangle(tuple(low), *(high - low), transform=axes.transData)
    for patch in axes.patches:
        patch.set_clip_path(window)
    near, far = 1.0, TILE_INSET
    for x in [low[0]] * (tile.column > 0) + [high[0] - OVERLAP] * (tile.column < tile.columns - 1):
        axes.vlines([x, x], [low[1] - far, high[1] + near], [low[1] - near, high[1] + far], **_MARK)
    for y in [high[1]] * (tile.row > 0) + [low[1] + OVERLAP] * (tile.row < tile.rows - 1):
        axes.hlines([y, y], [low[0] - far, high[0] + near], [low[0] - near, high[0] + far], **_MARK)
    advice = (
        f"Row {tile.row + 1} of {tile.rows} from the top, column {tile.column + 1} of"
        f" {tile.columns} from the left.\n"
        "Cut along the marks at the left and at the top, where there are any.\n"
        f"Glue each cut edge onto the marks of the page before; pages overlap by {OVERLAP:g} mm."
    )
    _write(axes, (MARGIN + LABEL_SIZE[0] + 10, low[1] - TILE_INSET - 2.5), advice, va="top")


def _inked_cells(marker: Marker) -> Array:
    """The corners (n, 4, 3), in the marker's frame, of those that differ from its quiet zone."""
    cells = cells_of(marker).white
    row, column = np.array(np.nonzero(cells == marker.inverted)) - (len(cells) - 1) / 2
    centres = np.stack([column, -row, np.zeros_like(row)], axis=-1)
    return cell_size(marker) * (centres[:, None] + UNIT_CORNERS)


def _fill(axes: Axes, squares: Array, colour: str) -> None:
    """As one shape with no outline: a line would add to its size, and pieces would show seams."""
    shape = Outline.make_compound_path_from_polys(squares)
    axes.add_artist(PathPatch(shape, facecolor=colour, edgecolor="none", linewidth=0, snap=False))


def _draw_label(axes: Axes, piece: Piece, corner: Array) -> None:
    first, last = piece.markers[0], piece.markers[-1]
    lines = [f"{first.family}  id {first.id}", f"size {first.size:g} m"]
    if len(piece.markers) > 1:
        right, up = np.sign(np.round(-np.mean(piece.bounds, axis=0))).astype(int)
        where = f"{('', 'upper ', 'lower ')[up]}{('middle', 'right', 'left')[right]}"
        lines = [f"{lines[0]} ... {last.id}", f"id {first.id}, {where}: {lines[1]}"]
    if first.chessboard:
        lines[1] = f"square {first.chessboard.square:g} m, {lines[1]}"
    centre = dq.translation(first.target_from_marker).round(4) + 0.0
    lines.append("centre ({:g}, {:g}, {:g}) m".format(*centre))
    lines.append(f"in the axes of {piece.target.name}"[:_NAME_LENGTH])
    _write(axes, corner + np.array([16, -2.5]), "\n".join(lines), va="top")
    origin = corner + np.array([7.5, -9])
    directions = dq.rotation_matrix(piece.piece_from_target).T
    for (name, colour), direction in zip(_AXIS_COLOURS.items(), directions, strict=True):
        reach = _ARROW_LENGTH * direction[:2]
        if abs(direction[2]) > _END_ON:
            axes.plot(*origin, marker="o", ms=5, mfc="white", mew=0.6, color=colour)
            axes.plot(*origin, marker="." if direction[2] > 0 else "x", ms=3, mew=0.6, color=colour)
            name_at = origin - 2 * directions[:, :2].sum(axis=0)
        else:
            axes.arrow(
                *origin, *reach, head_width=1, length_includes_head=True, lw=0.6, color=colour
            )
            name_at = origin + reach * (1 + 1.3 / np.linalg.norm(reach))
        _write(axes, name_at, name, color=colour, ha="center", va="center")


def _draw_ruler(axes: Axes) -> None:
    left, base = 2 * MARGIN, MARGIN + 4
    marks = np.arange(_RULER_LENGTH + 1)
    heights = 1.5 + (marks % 5 == 0) + 1.5 * (marks % 10 == 0)
    axes.vlines(left + marks, base, base + heights, color="black", lw=0.3)
    axes.hlines(base, left, left + _RULER_LENGTH, color="black", lw=0.3)
    for mark in marks[::10]:
        _write(axes, (left + mark, base - 1), str(mark), ha="center", va="top")
    advice = (
        f"Print at 100%, not fitted to the page: this ruler must be {_RULER_LENGTH} mm long.\n"
        "Size is the edge of the black square; in a tag with outer code, of the white one.\n"
        "Cut outside the dashed line. An axis with a dot points at you, with a cross away."
    )
    _write(axes, (left + _RULER_LENGTH + 5, base - 3), advice, va="bottom")


def _write(axes: Axes, place: Any, text: str, **style: Any) -> None:
    axes.text(place[0], place[1], text, fontsize=6, **style)
