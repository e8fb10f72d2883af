"""Exact area coverage of a flat, chequered sheet seen through a lens.

Only the edges between cells are projected. Each short piece of edge leaves its step in brightness
in the pixel that it crosses, and a running sum along the rows fills the cells in. So no pixel is
point-sampled and the lens is never inverted.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array

# A lens bends an edge. Over this length the bow is far below a hundredth of a pixel.
STRAIGHT_PX = 6.0
# Perspective makes equal parts of an edge unequal in the image, so each round cuts a bit finer
# than needed. Two rounds do, except for a sheet that reaches past the camera.
_OVERCUT = 1.3
_MOST_ROUNDS = 12


class Edges(NamedTuple):
    """The edges run along the last axis, which is what NumPy is fast at."""

    start: Array  # (d, n)
    end: Array  # (d, n)
    step: Array  # (channels, n): the value on the left of the way, as seen, minus that on the right


def cell_edges(values: Array, x: Array, y: Array) -> Edges:
    """The edges of cells `values` (channels, rows, columns), which have zero all round them.

    `x` bounds the columns from left to right and `y` the rows from top to bottom.
    """
    grid = np.stack(np.meshgrid(x, y))
    padded = np.pad(values, ((0, 0), (1, 1), (1, 1)))
    downward = grid[:, :-1], grid[:, 1:], np.diff(padded[:, 1:-1], axis=2)
    rightward = grid[..., :-1], grid[..., 1:], -np.diff(padded[..., 1:-1], axis=1)
    edges = _joined([Edges(*(a.reshape(len(a), -1) for a in e)) for e in (downward, rightward)])
    return _chosen(edges, np.abs(edges.step).sum(axis=0) > 0)


def projected(edges: Edges, project: Callable[[Array], Array]) -> Edges:
    """The edges in the image, cut into pieces that are as good as straight."""
    done = []
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        pixels = project(np.hstack([edges.start, edges.end]))
        count = edges.step.shape[1]
        seen = Edges(pixels[:, :count], pixels[:, count:], edges.step)
        excess = _span(seen) / STRAIGHT_PX
        if excess.max() <= 1 or not rounds_left:
            break
        done.append(_chosen(seen, excess <= 1))
        edges = _cut(edges, _OVERCUT * excess * (excess > 1))
    return _joined([*done, seen])


def coverage(edges: Edges, width: int, height: int) -> list[Array]:
    """Each channel's mean over each pixel (height, width). Pixel (0, 0) spans 0 to 1 each way.

    The edges must keep two pixels clear of the border.
    """
    start, end, steps = _cut(edges, _span(edges))
    way = end - start
    # A piece now crosses at most one column line and one row line, which makes three parts of it.
    crossing = (np.floor(np.maximum(start, end)) - start) / np.where(way == 0, 1, way)
    crossing = np.clip(crossing, 0, 1)
    cuts = np.zeros((4, way.shape[1]))
    cuts[1], cuts[2], cuts[3] = crossing.min(axis=0), crossing.max(axis=0), 1
    x, y = start[:, None] + 0.5 * (cuts[1:] + cuts[:-1]) * way[:, None]
    drop = (cuts[1:] - cuts[:-1]) * way[1]

    column = x.astype(int)
    passed_on = drop * (x - column)  # the part of the pixel before the edge counts from the next on
    index = (y.astype(int) * width + column).ravel()
    channels = []
    for step in steps:
        sums = np.bincount(index, ((drop - passed_on) * step).ravel(), height * width)
        sums[1:] += np.bincount(index, (passed_on * step).ravel(), height * width - 1)
        channels.append(sums.reshape(height, width).cumsum(axis=1).astype(np.float32))
    return channels


def _span(edges: Edges) -> Array:
    return np.abs(edges.end - edges.start).max(axis=0)


def _cut(edges: Edges, parts: Array) -> Edges:
    """Each edge in at least that many equal parts; zero drops it."""
    counts = np.ceil(parts).astype(int)
    place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    part = np.repeat((edges.end - edges.start) / np.maximum(counts, 1), counts, axis=1)
    start = np.repeat(edges.start, counts, axis=1) + place * part
    return Edges(start, start + part, np.repeat(edges.step, counts, axis=1))


def _chosen(edges: Edges, mask: Array) -> Edges:
    return Edges(*(array.compress(mask, axis=1) for array in edges))


def _joined(groups: list[Edges]) -> Edges:
    return Edges(*(np.concatenate(arrays, axis=1) for arrays in zip(*groups, strict=True)))
