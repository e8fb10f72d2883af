"""Keeps the traffic of /tf from the tracker, but for the links that it needs."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Container

from . import cdr

_KEPT = 500  # messages, in case a frame comes to matter: a second's worth on a busy robot


class TransformFilter:
    """Passes on the static links, and the moving ones between a needed frame and the root.

    Most of a robot's joints do not move its camera, and only their names are read. `deliver` gets
    a link and whether it is static. `own_frames` are the node's own, which come back to it.
    """

    def __init__(
        self, deliver: Callable[[cdr.Link, bool], None], own_frames: Container[str]
    ) -> None:
        self._deliver, self._own_frames = deliver, own_frames
        self._needed: set[str] = set()
        self._static_parents: dict[str, str] = {}
        self._recent: deque[tuple[bytes, list[str]]] = deque(maxlen=_KEPT)

    def add_static(self, message: bytes) -> None:
        for link in cdr.links(message):
            self._static_parents[link.child] = link.parent
            self._deliver(link, True)
            if link.child in self._needed:
                self.need(link.parent)

    def add_moving(self, message: bytes) -> None:
        children = cdr.children(message)
        parents = set() if self._needed.isdisjoint(children) else self._pass(message, self._needed)
        self._recent.append((message, children))
        for parent in parents:
            self.need(parent)

    def need(self, frame: str) -> None:
        """From now on pass the links above `frame`, beginning with those that came lately."""
        if frame in self._needed:
            return
        self._needed.add(frame)
        if frame in self._static_parents:
            self.need(self._static_parents[frame])
            return
        parents = set()
        for message, children in self._recent:
            if frame in children:
                parents |= self._pass(message, {frame})
        for parent in parents:
            self.need(parent)

    def _pass(self, message: bytes, children: set[str]) -> set[str]:
        """Deliver the links to these children, and return their parents."""
        parents = set()
        for link in cdr.links(message):
            if link.child in children and link.child not in self._own_frames:
                self._deliver(link, False)
                parents.add(link.parent)
        return parents
