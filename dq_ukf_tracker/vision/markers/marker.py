"""A printed marker and its place on a target."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array

# Of a marker of size 1, seen upright: top left, top right, bottom right, bottom left.
UNIT_CORNERS = np.array([[-0.5, 0.5, 0], [0.5, 0.5, 0], [0.5, -0.5, 0], [-0.5, -0.5, 0]])
SIDES = {"left": (-1, 0), "right": (1, 0), "bottom": (0, -1), "top": (0, 1)}  # along x and y


class Chessboard(NamedTuple):
    """What lies round a marker of a ChArUco board."""

    square: float  # edge of the white square in whose middle it is, m
    sides: tuple[str, ...] = tuple(SIDES)  # on which a black square adjoins that one


@dataclass(frozen=True, eq=False)
class Marker:
    """Its frame: origin at the centre, x right, y up, z out of the printed face."""

    family: str  # a canonical name, such as tag36h11 or DICT_4X4_50
    id: int
    size: float  # edge of the black square, or of AprilTag 3's white one, m
    target_from_marker: Array = field(default_factory=dq.IDENTITY.copy)
    border_bits: int = 1  # Kalibr's grids have 2
    inverted: bool = False  # white on black
    chessboard: Chessboard | None = None

    @cached_property
    def corners(self) -> Array:
        """(4, 3) in the target's frame, in the order of `UNIT_CORNERS`."""
        return dq.transform_points(self.target_from_marker, self.size * UNIT_CORNERS)
