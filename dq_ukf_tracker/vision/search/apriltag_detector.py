"""AprilTag 3's newer layouts: we find the outlines, and its library decodes them.

The library's own search of an image costs several times ours. So it gets only the likely outlines,
each straightened and brought to one size and contrast, which also helps it with dim and tiny tags.
"""

from __future__ import annotations

import cv2
import numpy as np

from ...arrays import Array
from ...kernels.search.quads import CodeReader
from ..markers import apriltag_library, families
from .detector import Decode, Kind, Window, code_log_odds
from .outlines import outlines

_CELL_PX = 5  # in the straightened picture; odd, so that a pixel lies at each cell's centre
_MIN_BORDER_SHARE = 0.85  # of the border's cells, which must have their own colour
_UNCLEAR = 0.2  # share of the contrast; a cell nearer than this to the threshold says little
_SAME_CELLS = 0.5  # two levels' outlines of one print agree to within this
_NO_CODES = np.zeros(0, np.uint64)


class AprilTagDetector:
    """For one of `families.APRILTAG3_FAMILIES`."""

    def __init__(self, kind: Kind) -> None:
        self._kind, self._decode = kind, apriltag_library.decoder(kind.family)
        self._layout = layout = families.layout(kind.family, kind.border_bits)
        self._locator = CodeReader(_NO_CODES, layout.side - 2, 1, 0)
        border = layout.known & ~layout.coded
        self._light, self._dark = border & layout.white, border & ~layout.white
        # One wrong bit can take four edges away.
        self._fewest_edges = self._edges_within_code(families.codes(kind.family)).min() - 4
        low, high = np.array([layout.margin, layout.margin + layout.side], np.float32)
        self._square = np.array([[low, low], [high, low], [high, high], [low, high]])

    def search(self, gray: Array, window: Window) -> list[Decode]:
        found: list[Decode] = []
        for part, quads, reach_px in outlines(gray, window, light=not self._kind.inverted):
            for i in self._locator.locate_all(part, quads, reach_px):
                quad = quads[i] + window[:2]
                if not any(self._is_same(quad, other.corners) for other in found):
                    found += self._read(gray, quad)
        return found

    def _is_same(self, quad: Array, other: Array) -> bool:
        cell_px = np.linalg.norm(quad[0] - quad[1]) / self._layout.side
        distances = np.linalg.norm(quad[:, None] - other, axis=-1)
        return bool(distances.min(axis=1).max() < _SAME_CELLS * cell_px)

    def _edges_within_code(self, white: Array) -> Array:
        """For pictures (..., n, n) of the print, without the paper round it."""
        coded = self._layout.coded[1:-1, 1:-1]
        down = (white[..., 1:, :] != white[..., :-1, :]) & coded[1:] & coded[:-1]
        across = (white[..., 1:] != white[..., :-1]) & coded[:, 1:] & coded[:, :-1]
        return down.sum(axis=(-2, -1)) + across.sum(axis=(-2, -1))

    def _read(self, gray: Array, quad: Array) -> list[Decode]:
        shades = self._straightened(gray, quad, 1)[0]
        light, dark = float(shades[self._light].mean()), float(shades[self._dark].mean())
        if light == dark:
            return []
        shades = (shades - dark) / (light - dark) - 0.5
        right = np.concatenate([shades[self._light] > 0, shades[self._dark] < 0])
        if right.mean() < _MIN_BORDER_SHARE:
            return []
        if self._edges_within_code(shades[1:-1, 1:-1] > 0) < self._fewest_edges:  # a plain shape
            return []
        picture, image_from_picture = self._straightened(gray, quad, _CELL_PX)
        # The border takes up half of the range, which leaves room for uneven light.
        picture = np.clip(64 + 128 * (picture - dark) / (light - dark), 0, 255).astype(np.uint8)
        unclear, found = int((np.abs(shades[self._layout.coded]) < _UNCLEAR).sum()), []
        for tag in self._decode(picture, decimation=1.0):
            corners = cv2.perspectiveTransform(tag.corners[None], image_from_picture)[0]
            odds = code_log_odds(self._kind.family, tag.id, tag.errors, unclear)
            found.append(Decode(tag.id, corners, odds))
        return found

    def _straightened(self, gray: Array, quad: Array, cell_px: int) -> tuple[Array, Array]:
        """The print that has this outline, and the homography from that picture to the image."""
        homography = cv2.getPerspectiveTransform(
            cell_px * self._square - 0.5, quad.astype(np.float32)
        )
        size, flags = cell_px * len(self._layout.white), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        picture = cv2.warpPerspective(
            gray, homography, (size, size), None, flags, cv2.BORDER_REPLICATE
        )
        return picture.astype(float), homography
