"""The four-sided outlines of dark regions, in each level of an image pyramid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from ...arrays import Array
from ...kernels.search.quads import find_quads, unmeasured
from ...kernels.search.shading import dark_mask, median_distance, tile_contrast
from .detector import Window

# A pixel is dark if it lies below the mean of a square of this radius, by so many medians of
# the pixels' distances from those means. At full size the median is noise, and this is 2.5 sigma.
# In a shrunken level it is mostly texture, and a dim marker's outline would have gaps.
_FULL_SIZE, _SHRUNKEN = (2, 3.7), (3, 2.2)
_MIN_DARK, _MAX_DARK = 1, 7  # grey levels; in a busy image the median is texture, not noise
_MIN_LEVEL_PX = 16  # a smaller level of the pyramid holds no outline
_REACH_PX = 2.0  # an outline lies this near its edge, in its level's pixels
# A level of more pixels is screened for small markers. Larger ones are left to the next level.
_SCREEN_PIXELS, _TILE_PX = 100_000, 4
_MARGIN_TILES = 24  # no marker that passes the screen reaches further from any of its tiles
# Each tile of a block must have this many thresholds of contrast, and this share of the best's.
_BUSY_THRESHOLDS, _BUSY_RATIO = 2.5, 4
_BLOCK, _LEFTWARDS = np.ones((3, 3), np.uint8), np.ones((3, 7), np.uint8)
_ONE_TILE = np.zeros((1, 2), np.int32)


def outlines(gray: Array, window: Window, light: bool) -> Iterator[tuple[Array, Array, float]]:
    """For each level: the window's pixels, the quads (n, 4, 2) in them, and how far off those are.

    For `light` outlines the pixels are negated.
    """
    part = gray[window.top : window.bottom, window.left : window.right]
    if min(part.shape) < _MIN_LEVEL_PX:
        return
    if light:
        part = cv2.bitwise_not(part)
    left, top = window[:2]
    prints = np.array([(at.real - left, at.imag - top, width) for at, width, _ in window.measured])
    for scale, level in _pyramid(np.ascontiguousarray(part), window.scales):
        radius, medians = _FULL_SIZE if scale == 1 else _SHRUNKEN
        median = median_distance(level, radius)
        threshold = int(_threshold(median, medians))
        if level.size <= _SCREEN_PIXELS:
            quads = find_quads(dark_mask(level, radius, threshold), _ONE_TILE, max(level.shape))
        elif len(tiles := _busy(level, median)):
            quads = _quads_near(tiles, level, radius, threshold)
        else:
            continue
        quads = quads * scale + (scale - 1) / 2
        if window.measured:
            quads = quads.take(unmeasured(quads, prints), axis=0)
        yield part, quads, _REACH_PX * scale


def _quads_near(tiles: Array, level: Array, radius: int, threshold: int) -> Array:
    """Only the box round the tiles is looked at, which spares a plain wall or floor."""
    x, y, columns, rows = cv2.boundingRect(tiles)
    first = np.maximum([x - _MARGIN_TILES, y - _MARGIN_TILES], 0, dtype=np.int32)
    left, top = _TILE_PX * first
    right, bottom = (_TILE_PX * (end - 1 + _MARGIN_TILES) for end in (x + columns, y + rows))
    mask = dark_mask(np.ascontiguousarray(level[top:bottom, left:right]), radius, threshold)
    return find_quads(mask, tiles - first, _TILE_PX) + _TILE_PX * first


def _pyramid(level: Array, scales: Sequence[int]) -> Iterator[tuple[int, Array]]:
    scale = 1
    while True:
        if scale in scales:
            yield scale, level
        height, width = level.shape[0] // 2, level.shape[1] // 2
        if scale >= scales[-1] or min(height, width) < _MIN_LEVEL_PX:
            return
        level = cv2.resize(
            level[: 2 * height, : 2 * width], (width, height), interpolation=cv2.INTER_AREA
        )
        scale *= 2


def _threshold(median: float, medians: float) -> float:
    return min(max(medians * median, _MIN_DARK), _MAX_DARK)


def _busy(level: Array, median: float) -> Array:
    """The tiles (n, 2) in which the left side of a small marker may lie.

    Such a marker has contrast in every tile of a block, and a lone edge or corner has not.
    """
    contrast = tile_contrast(level)
    least, most = cv2.erode(contrast, _BLOCK), cv2.dilate(contrast, _BLOCK)
    busy = (least > int(_BUSY_THRESHOLDS * _threshold(median, _FULL_SIZE[1]))) & (
        least > most // _BUSY_RATIO
    )
    tiles = cv2.findNonZero(cv2.dilate(busy.view(np.uint8), _LEFTWARDS, anchor=(0, 1)))
    return _ONE_TILE[:0] if tiles is None else tiles.reshape(-1, 2)
