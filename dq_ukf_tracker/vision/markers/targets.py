"""What is to be tracked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...arrays import Array
from .marker import Marker

MOTIONS = ("free", "static")


@dataclass(frozen=True, eq=False)
class Target:
    """A rigid body, known by its markers or by points that another detector finds."""

    name: str
    markers: tuple[Marker, ...] = ()
    points: Mapping[int, Array] = field(default_factory=dict)  # id: position in the target's frame
    motion: str = "free"  # or "static": fixed in the odometry frame
    inertia: Array | None = None  # (3, 3) about the origin, which is then the centre of mass
    frame_id: str = ""  # its TF frame, where that is not `name`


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
