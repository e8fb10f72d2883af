"""Odometry that is only on TF, as an arm's is."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..transform_tree import TransformTree, frame_name
from .message import Odometry

USUAL_BASE = "base_link"  # REP 105
_SILENCE_S = 1.0  # after which messages have stopped, or a stamp that goes back is a new run


class TfOdometry:
    """The odometry's child frame is `base_link` if that moves and carries the camera. Otherwise it
    is the last frame that moves on the way to the camera, such as an arm's wrist.
    """

    def __init__(self, frames: TransformTree) -> None:
        self._frames = frames
        self._t = -math.inf  # of the latest sample
        self.message_t = -math.inf  # of the latest odometry message, which has precedence
        self.is_joined = False

    def news(self, odom_frame: str, camera_frame: str, t: float) -> Iterator[Odometry]:
        """The samples since the last call. `t` stamps one if nothing on the way ever moves."""
        frames, parent = self._frames, frame_name(odom_frame)
        way = frames.way(parent, camera_frame) or frames.way(parent, USUAL_BASE)
        self.is_joined = bool(way)
        if not way:
            return
        moving = [k for k, (_, moves) in enumerate(way) if moves] or [len(way) - 1]
        names = [name for name, _ in way]
        child = USUAL_BASE if USUAL_BASE in names[moving[0] :] else names[moving[-1]]
        end = frames.known_until(parent, child)
        if (t if end is None else end) < self._t - _SILENCE_S:
            self._t = -math.inf
        for stamp in [t] if end is None else frames.stamps(parent, child, self._t, end):
            pose = frames.lookup(parent, child, stamp)
            if pose is not None and stamp > max(self._t, self.message_t + _SILENCE_S):
                yield Odometry(stamp, pose, frame_id=parent, child_frame_id=child)
            self._t = max(self._t, stamp)
