"""The search of the whole frame, dealt out over time so that its average cost is bounded."""

from __future__ import annotations

import itertools
import math

from .detector import Window

# Larger frames are searched in stripes of about so many pixels, so that no frame takes them all.
_STRIPE_PIXELS = 1_500_000
# A shrunken copy of the frame finds the markers that are large or blurred. The stripes overlap by
# more than the smallest marker that it can decode.
_SHRINK, _OVERLAP_PX = 3, 160


class Sweep:
    """It goes by the images' stamps, never the wall clock, so a replay gives the same result."""

    def __init__(self) -> None:
        self._t = self._whole_at = -math.inf
        self._owed = 0.0  # windows
        self._next = 0

    def due(
        self, t: float, width: int, height: int, period: float, urgent: bool
    ) -> tuple[list[Window], bool]:
        """The windows to search now, and whether there is time to search them thoroughly.

        The whole frame is due at once after a pause, or if `urgent`, but only once in a period.
        """
        windows = _cover(width, height)
        elapsed, self._t = t - self._t, t
        if elapsed >= period or (urgent and t - self._whole_at >= period):
            self._owed, self._whole_at = 0.0, t
            return windows, True
        self._owed += len(windows) * elapsed / period
        count = int(self._owed)
        due = [windows[(self._next + i) % len(windows)] for i in range(count)]
        self._owed, self._next = self._owed - count, self._next + count
        return due, False


def _cover(width: int, height: int) -> list[Window]:
    count = math.ceil(width * height / _STRIPE_PIXELS)
    tops = [height * i // count for i in range(count + 1)]
    stripes = [
        Window(0, top, width, min(bottom + _OVERLAP_PX, height))
        for top, bottom in itertools.pairwise(tops)
    ]
    return [*stripes, Window(0, 0, width, height, _SHRINK)]
