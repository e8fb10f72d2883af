"""Which image to track next."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

# Holds a quarter second's wait for odometry at 120 Hz, and bounds memory whatever the wait.
_MOST_HELD = 32
# An image waits this long for an earlier one from another camera: 0.1 s more latency, and a margin.
_REORDER_S = 0.15
_BEHIND_S = 0.1  # one that has waited so much longer than it had to is dropped for a newer one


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
        self._heard = (-math.inf, -math.inf)  # the stamp and the arrival of the latest image
        self._asked = -math.inf
        self._periods: deque[float] = deque(maxlen=8)

    def __len__(self) -> int:
        return len(self._held)

    def add(self, image: QueuedImage) -> None:
        self._held.append(image)
        if 0 < image.t - self._heard[0] < math.inf:
            self._periods.append(image.t - self._heard[0])
        self._heard = image.t, image.arrival

    def may_precede(self, t: float, now: float) -> bool:
        """Whether an image that is stamped `t` or earlier may still come."""
        stamp, arrival = self._heard
        if self._asked == -math.inf:
            self._asked = now  # a camera that is yet to start is waited for from here
        silent_s = now - max(arrival, self._asked)
        if self._held or silent_s > _REORDER_S + 2 * max(self._periods, default=0.5):
            return False  # it has stalled, and must hold up no other
        return t > stamp + 0.9 * min(self._periods, default=0.0)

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


def take_earliest(
    queues: Sequence[ImageQueue],
    is_ready: Callable[[QueuedImage], bool],
    on_drop: Callable[[QueuedImage], None],
    now: float,
) -> list[tuple[int, QueuedImage]]:
    """Several cameras' images of the earliest stamp, each with its queue's index, once none that
    is earlier can still come.
    """
    for queue in queues:
        held = queue._held
        while len(held) > _MOST_HELD or (
            len(held) > 1 and now - held[0].arrival > _REORDER_S + _BEHIND_S and is_ready(held[1])
        ):
            on_drop(held.popleft())
            queue.dropped += 1
    heads = {k: queue._held[0] for k, queue in enumerate(queues) if queue._held}
    t = min((image.t for image in heads.values()), default=0.0)
    due = {k: image for k, image in heads.items() if image.t == t}
    is_fresh = all(now - image.arrival < _REORDER_S for image in due.values())
    if is_fresh and any(queue.may_precede(t, now) for queue in queues):
        return []
    if not all(map(is_ready, due.values())):
        return []
    return [(k, queues[k]._held.popleft()) for k in due]
