"""Which image to track next."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# Holds a quarter second's wait for odometry at 120 Hz, and bounds memory whatever the wait.
_MOST_HELD = 32


@dataclass(frozen=True)
class QueuedImage:
    message: Any
    t: float  # its stamp, s
    frame_id: str
    arrival: float  # on a steady clock, s


class ImageQueue:
    """Gives the newest image that is ready, and drops all older ones.

    An image that waits for odometry is not pushed out by a newer one that waits too: with odometry
    later than the images' period, none would ever pass.
    """

    def __init__(self) -> None:
        self.dropped = 0
        self._held: deque[QueuedImage] = deque()

    def __len__(self) -> int:
        return len(self._held)

    def add(self, image: QueuedImage) -> None:
        self._held.append(image)

    def take(
        self,
        is_ready: Callable[[QueuedImage], bool],
        on_drop: Callable[[float], None] = lambda stamp: None,
    ) -> QueuedImage | None:
        for index in reversed(range(len(self._held))):
            if len(self._held) - index >= _MOST_HELD or is_ready(self._held[index]):
                for _ in range(index):
                    on_drop(self._held.popleft().t)
                self.dropped += index
                return self._held.popleft()
        return None

    def clear(self) -> None:
        self._held.clear()
