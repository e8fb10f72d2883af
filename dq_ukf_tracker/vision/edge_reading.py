"""Reads each edge's offset from where it is expected, by fitting the blurred pattern to its pixels.

Every site has its own brightness and contrast, so shadows and vignetting move nothing. Pixels are
read as they are: no interpolation, and no copy of the image.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, clip, transpose
from .camera import Camera
from .edge_sites import PROBE_CELLS, Sites

# Each site reads two staggered rows of pixels across its edge.
_SAMPLES = 12
_ACROSS = np.linspace(-1, 1, _SAMPLES, dtype=np.float32)[:, None]  # shares of the reach
_ALONG = np.array([-0.2, 0.2] * (_SAMPLES // 2), np.float32)[:, None]  # cells
_REACH_BLURS, _MIN_REACH_PX, _MAX_REACH_CELLS = 3.0, 2.5, 0.55
# The cell sides near a site, in cells: three across its edge, then two along it.
_SIDES = np.array([-1, 0, 1], np.float32)[:, None, None]
_ENDS = np.array([-0.5, 0.5], np.float32)[:, None, None]
# Where the middle side is an edge, its neighbours can only be edges the other way round.
_RELATIVE_POLARITY = np.array([-1, 1, -1], np.float32)[:, None, None]
_CENTRING = (np.eye(_SAMPLES) - 1 / _SAMPLES).astype(np.float32)


class Edges(NamedTuple):
    """One value per site, (b, s)."""

    inside: Array  # bool: its pixels are all in the image
    cell_px: Array  # a cell's width across the edge
    contrast: Array  # grey levels; negative for an edge the wrong way round
    unexplained: Array  # the share of the pixels' variance that the fit leaves
    offset_px: Array  # along the site's axis
    noise: Array  # the pixels' variance about the fit
    sharpness: Array  # information on the offset, per px^2, for pixels of unit variance
    blur_pull: Array  # the sum of these, over the sum of the next, corrects the blur
    blur_weight: Array


def read_edges(
    gray: Array, camera: Camera, sites: Sites, homography: Array, blur_px: Array, shift_px: Array
) -> Edges:
    """`homography` (b, 3, 3) maps a marker's plane, at size 1, into the camera frame.

    `blur_px` and `shift_px` (b, 2) are, along the marker's axes, the blur's standard deviation
    and how far edges have moved towards their dark side.
    """
    shape = sites.real.shape
    pixels = camera.project(sites.probes @ transpose(homography))
    probed = pixels.reshape(shape[0], 3, -1, 2).transpose(1, 3, 0, 2).reshape(3, 2, -1)
    middle = clip(probed[0], -1e6, 1e6)
    whole = np.rint(middle)  # split off so that single precision will do for the rest
    fraction = (middle - whole).astype(np.float32)
    across, along = clip((probed[1:] - probed[0]) / PROBE_CELLS, -1e4, 1e4).astype(np.float32)
    area = across[0] * along[1] - across[1] * along[0]
    area = np.copysign(np.abs(area) + 1e-6, area)
    cell_px = np.abs(area) / (np.hypot(*along) + 1e-6)
    length_px = np.abs(area) / (np.hypot(*across) + 1e-6)
    optics = np.array([blur_px, blur_px[:, ::-1], shift_px])[:, :, None] @ transpose(sites.axis)
    blur, blur_along, shift = optics.reshape(3, -1).astype(np.float32)

    reach = np.minimum(np.maximum(_REACH_BLURS * blur, _MIN_REACH_PX) / cell_px, _MAX_REACH_CELLS)
    moves = np.rint(
        fraction[:, None] + (across * reach)[:, None] * _ACROSS + along[:, None] * _ALONG
    )
    wanted = moves.astype(np.intp) + whole.astype(np.intp)[:, None]
    last = np.array([gray.shape[1] - 1, gray.shape[0] - 1])[:, None, None]
    taken = clip(wanted, 0, last)
    inside = (taken == wanted).reshape(2 * _SAMPLES, -1).all(axis=0)
    x, y = moves - fraction[:, None]
    a = (x * along[1] - y * along[0]) / area  # each pixel's place in cells, across and along
    b = (y * across[0] - x * across[1]) / area

    polarity = sites.polarity.ravel().astype(np.float32)
    z = (a - _SIDES) * (cell_px / blur) + _RELATIVE_POLARITY * (polarity * shift / blur)
    rises, slopes = _blurred_step(z)
    ends = _blurred_step((b - _ENDS) * (length_px / blur_along))[0]
    heights = sites.steps[:, 0] + sites.steps[:, 1] * ends[0] + sites.steps[:, 2] * ends[1]
    slopes *= heights[1:]
    columns = np.empty((4, *a.shape), np.float32)
    columns[0] = heights[0] + (heights[1:] * rises).sum(axis=0)  # the shade
    columns[1] = slopes.sum(axis=0) / -blur  # its change with the edge's offset
    columns[2] = (slopes * z).sum(axis=0) / -blur  # and with the blur
    columns[3] = gray[taken[1], taken[0]]
    columns = _CENTRING @ columns
    gram = np.einsum("ikn,jkn->ijn", columns, columns).astype(float).reshape(4, 4, *shape)
    return _regress(gram, inside.reshape(shape), cell_px.reshape(shape))


def _regress(gram: Array, inside: Array, cell_px: Array) -> Edges:
    """Least squares for each site's contrast and offset, by elimination in its Gram matrix."""
    by_shade = gram[0, 1:] / (gram[0, 0] + 1e-6)
    rest = gram[1:, 1:] - by_shade[:, None] * gram[0, 1:]
    by_offset = rest[0, 1:] / (rest[0, 0] + 1e-9)
    left = rest[1:, 1:] - by_offset[:, None] * rest[0, 1:]
    contrast = by_shade[2] - by_offset[1] * by_shade[0]
    squares = np.maximum(left[1, 1], 0.0)
    return Edges(
        inside,
        cell_px,
        contrast,
        (squares + 1e-3) / (gram[3, 3] + 1e-3),
        by_offset[1] / np.maximum(np.abs(contrast), 1e-3),
        squares / (_SAMPLES - 3) + 1 / 12,  # no less than the rounding to whole grey levels
        np.maximum(rest[0, 0], 0.0) * contrast**2 + 1e-9,
        left[0, 1] * contrast,
        left[0, 0] * contrast**2,
    )


def _blurred_step(z: Array) -> tuple[Array, Array]:
    """The normal distribution and its density, within 0.001, by the much quicker tanh."""
    squared = z * z
    tanh = np.tanh(z * (0.7979 + 0.0357 * squared))
    return 0.5 + 0.5 * tanh, (1 - tanh * tanh) * (0.39895 + 0.05355 * squared)
