"""What the search needs of every pixel of an image: which are dark, and where there is contrast."""

import numpy as np

from ...arrays import Array

MEDIAN_ROWS = 24  # of the grid of pixels from which a median is taken, along the shorter side


def dark_mask(level: Array, radius: int, threshold: int) -> Array:
    """One where a pixel is over `threshold` greys below the rounded mean of the square round it.

    The square has a `radius` of 2 or 3, and is reflected at the image's border.
    """
    _check(level, radius)
    height, width, area = level.shape[0], level.shape[1], (2 * radius + 1) * (2 * radius + 1)
    result, columns = np.empty((height, width), np.uint8), np.zeros(width + 6, np.short)
    mask, least, ends = result, area * (min(max(threshold, 0), 255) + 1) - area // 2, radius - 2
    for y in range(-2 * radius, height):
        entering, leaving = (
            _reflected(y + radius, height),
            _reflected(max(y - radius - 1, -radius), height),
        )
        leaves = y > 0  # until the square is full, no row leaves it
        for x in range(width):
            columns[x + 3] += level[entering, x] - leaves * level[leaving, x]
        for k in range(1, 4):
            columns[3 - k], columns[width + 2 + k] = columns[3 + k], columns[width + 2 - k]
        for x in range(width if y >= 0 else 0):
            total = columns[x + 1] + columns[x + 2] + columns[x + 3] + columns[x + 4]
            total += columns[x + 5] + ends * (columns[x] + columns[x + 6]) - area * level[y, x]
            mask[y, x] = total >= least
    return result


def median_distance(level: Array, radius: int) -> float:
    """Of a pixel from that mean, interpolated between whole greys."""
    _check(level, radius)
    height, width, area = level.shape[0], level.shape[1], (2 * radius + 1) * (2 * radius + 1)
    counts, step, left = [0] * 256, max(min(height, width) // MEDIAN_ROWS, 1), 0.0
    for i in range((height + step - 1) // step):
        for j in range((width + step - 1) // step):
            total, x = area // 2, j * step
            for y in range(i * step - radius, i * step + radius + 1):
                row = _reflected(y, height)
                if 3 <= x < width - 3:
                    total += level[row, x - 2] + level[row, x - 1] + level[row, x]
                    total += level[row, x + 1] + level[row, x + 2]
                    total += (radius - 2) * (level[row, x - 3] + level[row, x + 3])
                else:
                    for column in range(x - radius, x + radius + 1):
                        total += level[row, _reflected(column, width)]
            distance = total // area - level[i * step, j * step]
            counts[max(distance, -distance)] += 1
            left += 0.5
    for distance in range(256):
        if counts[distance] > left:
            return distance - 0.5 + left / counts[distance] if distance else 0.5
        left -= counts[distance]
    return 255.5


def tile_contrast(level: Array) -> Array:
    """The lightest pixel less the darkest, in each whole tile of four by four."""
    rows, columns = level.shape[0] // 4, level.shape[1] // 4
    result = np.empty((rows, columns), np.uint8)
    contrast = result
    light, dark = np.empty((2, 4 * columns), np.uint8)
    for i in range(rows):
        for x in range(4 * columns):
            a, b = level[4 * i, x], level[4 * i + 1, x]
            c, d = level[4 * i + 2, x], level[4 * i + 3, x]
            light[x], dark[x] = max(a, b, c, d), min(a, b, c, d)
        for j in range(columns):
            a = max(light[4 * j], light[4 * j + 1], light[4 * j + 2], light[4 * j + 3])
            contrast[i, j] = a - min(dark[4 * j], dark[4 * j + 1], dark[4 * j + 2], dark[4 * j + 3])
    return result


def _check(level: Array, radius: int) -> int:
    if not 2 <= radius <= 3 or min(level.shape[0], level.shape[1]) < 8:
        raise ValueError("the radius must be 2 or 3, in an image of at least 8 by 8 pixels")
    return 0


def _reflected(index: int, size: int) -> int:
    return -index if index < 0 else min(index, 2 * size - 2 - index)
