"""Which parts of the image are searched: round a prediction, and all of it, dealt out over time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cache

from ...sensors.cameras.camera import Camera
from ..measurement.forecast import Place
from .detector import SCALES, Window

_STRIPE_PIXELS = 450_000  # about as costly as the shrunken levels of a megapixel
_STRIPE_OVERLAP_PX = 48  # a larger marker is found in those levels
_TILE_PX, _TILE_OVERLAP_PX = 320, 80
_OVERVIEW_WIDTH_PX = 24  # half of it is an outline that is seldom missed
_TURNED = 0.8  # sides from its centre within which a square lies, turned and in perspective
_LEVEL_WIDTH_PX = 8  # a marker is looked for in the levels in which it is at least this wide


class Sweep:
    """It goes by the images' stamps, never the wall clock, so a replay gives the same result."""

    def __init__(self, cover: Callable[[int, int], list[Window]]) -> None:
        self._cover = cover
        self._owed = 0.0  # windows
        self._next = 0

    def due(self, elapsed_s: float, period_s: float, camera: Camera) -> list[Window]:
        """The windows to search now, so that each has its turn once in a period."""
        windows = self._cover(camera.width, camera.height)
        if elapsed_s >= period_s:
            return windows
        self._owed += len(windows) * elapsed_s / period_s
        count = int(self._owed)
        due = [windows[(self._next + i) % len(windows)] for i in range(count)]
        self._owed, self._next = self._owed - count, self._next + count
        return due


@cache
def stripes(width: int, height: int) -> list[Window]:
    """The image at full size in stripes, and then whole in its shrunken levels."""
    count = math.ceil(width * height / _STRIPE_PIXELS)
    rows = _spans(height, count, _STRIPE_OVERLAP_PX)
    fine = [Window(0, top, width, bottom, SCALES[:1]) for top, bottom in rows]
    return [*fine, Window(0, 0, width, height, SCALES[1:])]


def overview(width_px: float, camera: Camera) -> list[Window]:
    """The whole image, in the levels that show a marker of half that width or more."""
    finest = max((s for s in SCALES if width_px >= _OVERVIEW_WIDTH_PX * s), default=1)
    if finest == 1:
        return stripes(camera.width, camera.height)
    return [Window(0, 0, camera.width, camera.height, SCALES[SCALES.index(finest) :])]


@cache
def tiles(width: int, height: int) -> list[Window]:
    columns, rows = (_spans(n, math.ceil(n / _TILE_PX), _TILE_OVERLAP_PX) for n in (width, height))
    return [Window(left, top, right, bottom) for top, bottom in rows for left, right in columns]


def _spans(size: int, count: int, overlap: int) -> list[tuple[int, int]]:
    step = max(size - overlap, 0) / count
    return [(int(k * step), min(math.ceil((k + 1) * step) + overlap, size)) for k in range(count)]


def window_round(places: Iterable[Place], extent: float, reach_px: float, camera: Camera) -> Window:
    """A window that holds prints of `extent` times the markers' size, though `reach_px` away."""
    left, top, right, bottom, narrowest = math.inf, math.inf, 0.0, 0.0, math.inf
    for centre, width, length in places:
        half = _TURNED * extent * length + reach_px + 6
        left, right = min(left, centre.real - half), max(right, centre.real + half)
        top, bottom = min(top, centre.imag - half), max(bottom, centre.imag + half)
        narrowest = min(narrowest, width)
    scales = tuple(scale for scale in SCALES if scale == 1 or narrowest >= _LEVEL_WIDTH_PX * scale)
    box = max(left, 0), max(top, 0), min(right, camera.width), min(bottom, camera.height)
    return Window(int(box[0]), int(box[1]), int(box[2]), int(box[3]), scales)
