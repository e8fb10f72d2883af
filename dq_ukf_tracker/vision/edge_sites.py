"""Where a marker's pattern has edges: one site in the middle of each cell side that is an edge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array
from . import families
from .marker import UNIT_CORNERS, Marker

_CORNERS = UNIT_CORNERS[:, :2]


def _generators(points: Array) -> Array:
    """How the 8 free entries of a homography near the identity move points (n, 2): (n, 2, 8)."""
    x, y = points.T
    one, zero = np.ones_like(x), np.zeros_like(x)
    rows = [
        [x, y, one, zero, zero, zero, -x * x, -x * y],
        [zero, zero, zero, x, y, one, -x * y, -y * y],
    ]
    return np.moveaxis(np.array(rows), -1, 0)


# From small moves of the four corners (8,) to those entries.
ENTRIES_FROM_MOVES = np.linalg.inv(_generators(_CORNERS).reshape(8, 8))


@dataclass(frozen=True, eq=False)
class Sites:
    """The sites of b markers, padded to s each. Places are in the marker's frame, for size 1."""

    cells: Array  # (b,) across the marker
    real: Array  # (b, s) bool: not padding
    inner: Array  # (b, s) bool: not on the outline, which any dark square has
    axis: Array  # (b, s, 2) one-hot: whether the edge is crossed along x or along y
    polarity: Array  # (b, s): 1 if it gets lighter that way, else -1
    probes: Array  # (b, 3 s, 3) homogeneous: each site, then a little across, then a little along
    design: Array  # (b, s, 8): how far moving the corners moves each edge across itself
    # (4, 3, 1, b s): the shade near a site is bilinear in the steps at the 3 nearest cell sides
    # across the edge and the 2 along it, each list with a leading 1. These are the coefficients.
    steps: Array


PROBE_CELLS = 1e-3


def sites_of(markers: Sequence[Marker]) -> Sites:
    return _stacked(tuple((m.family, m.id, m.border_bits, m.inverted) for m in markers))


@lru_cache(maxsize=16)
def _stacked(prints: tuple[tuple[str, int, int, bool], ...]) -> Sites:
    patterns = [_sites(*key) for key in prints]
    counts = np.array([len(columns[0]) for _, columns in patterns])
    rows = np.arange(counts.max())
    inner, axis, polarity, probes, design, steps = (
        np.array([column[rows % len(column)] for column in field])
        for field in zip(*(columns for _, columns in patterns), strict=True)
    )
    return Sites(
        np.array([cells for cells, _ in patterns]),
        rows < counts[:, None],
        inner,
        axis,
        polarity,
        probes.swapaxes(1, 2).reshape(len(prints), -1, 3),
        design,
        np.ascontiguousarray(np.moveaxis(steps.reshape(-1, 4, 3, 1), 0, -1), np.float32),
    )


@lru_cache(maxsize=4096)
def _sites(
    family: str, marker_id: int, border_bits: int, inverted: bool
) -> tuple[int, tuple[Array, ...]]:
    cells = families.pattern(family, marker_id, border_bits, inverted)
    n = len(cells)
    shade = np.pad(cells, 2, constant_values=not inverted)[::-1].T.astype(float)  # by x, then y
    rows = []
    for axis, grid in enumerate([shade, shade.T]):
        across, along = np.eye(2)[axis], np.eye(2)[1 - axis]
        for i, j in np.argwhere(np.diff(grid, axis=0)):
            place = (across * (i - 1) + along * (j - 1.5)) / n - 0.5
            probes = place + PROBE_CELLS / n * np.array([np.zeros(2), across, along])
            near = grid[i - 1 : i + 3, j - 1 : j + 2]
            rows.append(
                (
                    1 < i < n + 1,
                    across,
                    grid[i + 1, j] - grid[i, j],
                    np.column_stack([probes, np.ones(3)]),
                    across @ _generators(place[None])[0] @ ENTRIES_FROM_MOVES,
                    np.diff(np.diff(near, axis=0, prepend=0), axis=1, prepend=0),
                )
            )
    return n, tuple(np.array(column) for column in zip(*rows, strict=True))
