"""What is to be tracked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .marker import Marker

MOTIONS = ("free", "static")
AXES = ("x", "y", "z", "-x", "-y", "-z")

# A ruler or a tape places a marker to this share of the body's length, within these bounds, m.
_BY_HAND_SHARE, _BY_HAND_BOUNDS = 0.002, (0.0002, 0.05)
_MOST_BY_HAND_RAD = 0.035  # a sheet that is hung by eye, on a wall that is not quite true


class LayoutError(NamedTuple):
    """The standard deviations, per axis, of the places that a target gives its markers."""

    position: float = 0.0  # m
    angle: float = 0.0  # rad


@dataclass(frozen=True, eq=False)
class Target:
    """A rigid body, known by its markers or by points that another detector finds."""

    name: str
    markers: tuple[Marker, ...] = ()
    points: Mapping[int, Array] = field(default_factory=dict)  # id: position in the target's frame
    motion: str = "free"  # or "static": fixed in the odometry frame
    inertia: Array | None = None  # (3, 3) about the origin, which is then the centre of mass
    frame_id: str = ""  # its TF frame, where that is not `name`
    layout_error: LayoutError | None = None  # None: as if the markers were placed by hand
    up: str = ""  # of a static target, the axis that points up: one of `AXES`

    @cached_property
    def layout_sigmas(self) -> LayoutError:
        """`layout_error`, or its default. A lone marker is exact, since it defines the frame."""
        if self.layout_error is not None:
            return LayoutError(*self.layout_error)
        if len(self.markers) < 2:
            return LayoutError()
        corners = np.concatenate([marker.corners for marker in self.markers])
        length = 2 * np.linalg.norm(corners - corners.mean(axis=0), axis=1).max()
        position = float(np.clip(_BY_HAND_SHARE * length, *_BY_HAND_BOUNDS))
        size = float(np.median([marker.size for marker in self.markers]))
        return LayoutError(position, min(position / size, _MOST_BY_HAND_RAD))

    @property
    def up_axis(self) -> Array | None:
        """`up` as a unit vector."""
        return np.vstack([np.eye(3), -np.eye(3)])[AXES.index(self.up)] if self.up else None


@dataclass(frozen=True)
class Unlisted:
    """Every marker of this family that no target lists is a target of its own."""

    family: str
    size: float
    border_bits: int = 1
    inverted: bool = False

    def target(self, marker_id: int) -> Target:
        marker = Marker(
            self.family, marker_id, self.size, border_bits=self.border_bits, inverted=self.inverted
        )
        return Target(f"tag_{marker_id}", (marker,))


@dataclass(frozen=True)
class Targets:
    """The content of a targets file."""

    listed: tuple[Target, ...] = ()
    unlisted: Unlisted | None = None
