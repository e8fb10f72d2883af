"""Tells a late message from a clock that has jumped back, as when a bag loops."""

from __future__ import annotations

import math
from enum import Enum, auto

# Messages overtake one another by less than this, s.
_REORDERING_S = 1.0
# So many messages in a row, in order among themselves but behind the clock, mean a jump.
_RUN_IF_FAR, _RUN_IF_NEAR = 2, 5


class Arrival(Enum):
    NEXT = auto()
    LATE = auto()  # skip it
    JUMP = auto()  # start afresh with it


class Clock:
    def __init__(self) -> None:
        self.now = -math.inf
        self._last_late = -math.inf
        self._run = 0

    def admit(self, t: float) -> Arrival:
        if t > self.now:
            self.now, self._run = t, 0
            return Arrival.NEXT
        self._run = self._run + 1 if t > self._last_late else 1
        self._last_late = t
        if self._run < (_RUN_IF_FAR if self.now - t > _REORDERING_S else _RUN_IF_NEAR):
            return Arrival.LATE
        self.now, self._run = t, 0
        return Arrival.JUMP
