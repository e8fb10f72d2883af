"""Which image to track next."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# Holds the longest usual wait for odometry at 240 Hz, and bounds memory whatever the wait.
_MOST_HELD = 16


@dataclass(frozen=True)
class QueuedImage:
    message: Any
    t: float  # its stamp, s
    frame_id: str
    arrival: float  # on a steady clock, s


class ImageQueue:
    """Gives the newest frame that is ready, and drops all older ones.

    A frame that waits for odometry is not pushed out by a newer one that waits too: with odometry
    later than the frame period, none would ever pass.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._held: deque[QueuedImage] = deque()

    def __len__(self) -> int:
        return len(self._held)

    def add(self, frame: QueuedImage) -> None:
        self._held.append(frame)

    def take(self, is_ready: Callable[[QueuedImage], bool]) -> QueuedImage | None:
        for index in reversed(range(len(self._held))):
            if len(self._held) - index >= _MOST_HELD or is_ready(self._held[index]):
                for _ in range(index):
                    self._held.popleft()
                self.dropped += index
                return self._held.popleft()
        return None

    def clear(self) -> None:
        self._held.clear()
