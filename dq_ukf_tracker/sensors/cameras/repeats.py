"""Tells a new image from one that is sent again with a new stamp."""

from __future__ import annotations

import statistics
from collections import deque
from enum import Enum, auto

import numpy as np

from ...arrays import Array

_PROBE_ROWS = 4
_ROW_STEP = 8  # every marker that can be read crosses one of these rows
# A timer fills the gaps between a camera's images. So an image is a repeat for twice the usual
# gap, within these limits, s. Beyond that, nothing new is coming.
_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 0.2, 1.0


class Novelty(Enum):
    NEW = auto()
    REPEAT = auto()  # it shows an earlier time than its stamp
    STANDING = auto()  # a simulator has come to rest, or the camera has frozen


class Repeats:
    """Of one camera, whose stamps increase."""

    def __init__(self) -> None:
        self._probe = b""  # a few rows, in which a real camera's noise differs
        self._rows: Array | None = None
        self._changed_at = 0.0
        self._gaps_s: deque[float] = deque(maxlen=5)  # between different images

    def judge(self, stamp: float, gray: Array) -> Novelty:
        age_s = stamp - self._changed_at
        is_first = self._rows is None
        if self._differs(gray):
            if not is_first:
                self._gaps_s.append(age_s)
            self._changed_at = stamp
            return Novelty.NEW
        if not self._gaps_s:  # nothing has ever moved, so the image is as true now as it was
            return Novelty.NEW
        wait_s = min(max(2 * statistics.median(self._gaps_s), _SHORTEST_WAIT_S), _LONGEST_WAIT_S)
        return Novelty.REPEAT if age_s < wait_s else Novelty.STANDING

    def _differs(self, gray: Array) -> bool:
        rows, probe = gray[::_ROW_STEP], gray[:: max(len(gray) // _PROBE_ROWS, 1)].tobytes()
        if probe != self._probe:
            self._probe, self._rows = probe, rows
            return True
        # Only a copy is safe from a caller that draws each image into the same memory.
        before, self._rows = self._rows, rows.copy()
        return before is None or not np.array_equal(before, rows)
