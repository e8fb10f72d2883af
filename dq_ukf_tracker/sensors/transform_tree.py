"""A small TF tree, so that bags and live topics resolve the camera's mount in the same way."""

from __future__ import annotations

import bisect
from dataclasses import dataclass, field

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from .clock import Arrival, Clock

HISTORY_S = 10.0  # as in tf2
# A moving joint's last sample still serves this long after its stamp, or for two of its periods.
_HOLD_S = 0.2


@dataclass
class _Link:
    parent: str
    poses: list[Array] = field(default_factory=list)
    times: list[float] = field(default_factory=list)  # empty if static
    clock: Clock = field(default_factory=Clock)

    def pose_at(self, t: float) -> Array | None:
        if not self.times:
            return self.poses[0]
        after = bisect.bisect_left(self.times, t)
        if after == len(self.times):
            period = self.times[-1] - self.times[max(after - 2, 0)]
            return self.poses[-1] if t - self.times[-1] <= max(_HOLD_S, 2 * period) else None
        if after == 0:
            return self.poses[0] if self.times[0] - t <= _HOLD_S else None
        start, end = self.times[after - 1 : after + 1]
        return dq.interpolate(self.poses[after - 1], self.poses[after], (t - start) / (end - start))


def frame_name(name: str) -> str:
    """ROS 1 allowed a leading slash."""
    return name.lstrip("/")


class TransformTree:
    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, parent: str, child: str, parent_from_child: Array, t: float | None) -> None:
        """Record a transform; `t` is None for a static one."""
        parent, child = frame_name(parent), frame_name(child)
        link = self._links.get(child)
        if t is None:
            self._links[child] = _Link(parent, [parent_from_child])
            return
        if link is None or link.parent != parent or not link.times:
            link = self._links[child] = _Link(parent)
        arrival = link.clock.admit(t)
        if arrival is Arrival.LATE:
            return
        stale = None if arrival is Arrival.JUMP else bisect.bisect(link.times, t - HISTORY_S)
        del link.times[:stale], link.poses[:stale]
        link.times.append(t)
        link.poses.append(parent_from_child)

    def lookup(self, frame: str, other: str, t: float) -> Array | None:
        """`frame_from_other` at time t, or None if nothing joins them then."""
        paths = self._paths(frame, other)
        if paths is None:
            return None
        ends = []
        for path in paths:
            root_from_end = dq.IDENTITY
            for link in path:
                if (pose := link.pose_at(t)) is None:
                    return None
                root_from_end = dq.multiply(pose, root_from_end)
            ends.append(root_from_end)
        return dq.multiply(dq.conjugate(ends[0]), ends[1])

    def known_until(self, frame: str, other: str) -> float | None:
        """The last stamp that all moving joints between two frames have reached, if any moves."""
        up, down = self._paths(frame, other) or ([], [])
        return min((link.times[-1] for link in up + down if link.times), default=None)

    def stamps(self, frame: str, other: str, after: float, until: float) -> list[float]:
        """Those of the moving joints between two frames, in order."""
        up, down = self._paths(frame, other) or ([], [])
        later = (link.times[bisect.bisect(link.times, after) :] for link in up + down)
        return sorted({t for times in later for t in times if t <= until})

    def way(self, frame: str, other: str) -> list[tuple[str, bool]]:
        """The frames after `frame` up to `other`, each with whether its joint moves."""
        up, down = self._paths(frame, other) or ([], [])
        names = [link.parent for link in up] + self._ancestors(other)[: len(down)][::-1]
        return [(name, bool(k.times)) for name, k in zip(names, up + down[::-1], strict=True)]

    def _paths(self, frame: str, other: str) -> tuple[list[_Link], list[_Link]] | None:
        """The links from each frame up to their nearest common ancestor."""
        ours, theirs = self._ancestors(frame), self._ancestors(other)
        common = next((name for name in ours if name in theirs), None)
        if common is None:
            return None
        return (
            [self._links[name] for name in ours[: ours.index(common)]],
            [self._links[name] for name in theirs[: theirs.index(common)]],
        )

    def _ancestors(self, frame: str) -> list[str]:
        names = [frame_name(frame)]
        while (link := self._links.get(names[-1])) and link.parent not in names:
            names.append(link.parent)
        return names
