"""When each pixel is exposed, and where a moving sheet is at that time.

Times here are in units of half the image's `capture_time`, from the middle of the middle row's
exposure: the top row opens at -1 and the bottom row closes at 1.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from . import raster

# A quartic through the poses at these times follows a shake of half a cycle an image to 0.5%.
INSTANTS = np.sin(np.linspace(-0.5, 0.5, 5) * np.pi)
_COEFFICIENTS_FROM_SAMPLES = np.linalg.inv(np.vander(INSTANTS, increasing=True))
_ROW_TOLERANCE_PX = 0.01
# Each round shrinks the error by the share of the image's height that a point crosses in a readout.
_MOST_ROUNDS = 12
# Copies of an edge add up to an even ramp if they are a pixel apart, or two sigmas of the blur.
_COPY_SPACING_PX, _COPY_SPACING_SIGMAS = 1.0, 2.0
_MOST_COPIES = 128

Projection = Callable[[Array], Array]


class MovingSheet:
    """A plane's points in the image, each at the time at which its row is exposed.

    `planes` (instants, 3, 3) take (x, y, 1) on the sheet to the camera frame at `INSTANTS`.
    `pixels` takes points (3, n) of the camera frame to (2, n), where the top row spans 0 to 1.
    """

    def __init__(
        self, planes: Array, pixels: Projection, height: int, exposure: float, readout: float
    ) -> None:
        self._coefficients = _COEFFICIENTS_FROM_SAMPLES @ planes.reshape(len(INSTANTS), 9)
        self._pixels, self._height = pixels, height
        half = (exposure + abs(readout)) / 2
        self._exposure, self._readout = exposure / half, readout / half

    def copies(self, edges: raster.Edges, blur_px: float) -> raster.Edges:
        """Faint copies of the edges, spread over the exposure. Their third axis is that time."""
        opening, closing = (
            self.project(np.vstack([edges.start, np.full(edges.start.shape[1], time)]))
            for time in (-self._exposure / 2, self._exposure / 2)
        )
        smear_px = np.hypot(*(closing - opening)).max()
        spacing_px = max(_COPY_SPACING_PX, _COPY_SPACING_SIGMAS * blur_px)
        count = int(np.clip(np.ceil(smear_px / spacing_px), 1, _MOST_COPIES))
        times = self._exposure * ((np.arange(count) + 0.5) / count - 0.5)
        times = np.repeat(times, edges.start.shape[1])
        start, end = (np.vstack([np.tile(ends, count), times]) for ends in edges[:2])
        return raster.Edges(start, end, np.tile(edges.step, count) / count)

    def project(self, points: Array) -> Array:
        """The pixels (2, n) of points (x, y, time within their row's exposure)."""
        pixels = self._pixels(self._placed(points, points[2]))
        for _ in range(_MOST_ROUNDS if self._readout else 0):
            rows = pixels[1]
            delay = self._readout * (np.clip((rows - 0.5) / max(self._height - 1, 1), 0, 1) - 0.5)
            pixels = self._pixels(self._placed(points, points[2] + delay))
            if np.abs(pixels[1] - rows).max() < _ROW_TOLERANCE_PX:
                break
        return pixels

    def _placed(self, points: Array, times: Array) -> Array:
        powers = np.ones((len(INSTANTS), len(times)))
        for degree in range(1, len(powers)):
            powers[degree] = powers[degree - 1] * times
        planes = (self._coefficients.T @ powers).reshape(3, 3, -1)
        return planes[:, 0] * points[0] + planes[:, 1] * points[1] + planes[:, 2]
