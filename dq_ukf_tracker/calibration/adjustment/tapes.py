"""Distances between markers that were measured with a tape. They set the layout's scale."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra.jacobians import point_jacobian
from ...arrays import Array, apply, transpose
from ...errors import InputError
from ...vision.markers.marker import UNIT_CORNERS
from ..views.sightings import Part

CORNERS = ("tl", "tr", "br", "bl")
_READING_M, _STRETCH = 0.001, 0.0003  # a tape's error: in reading it, and as a share of its length


class Spot(NamedTuple):
    id: int
    corner: str = ""  # one of `CORNERS`; empty: the marker's centre

    def __str__(self) -> str:
        return f"{self.id}:{self.corner}".rstrip(":")


class Distance(NamedTuple):
    a: Spot
    b: Spot
    metres: float

    def __str__(self) -> str:
        return f"--distance {self.a} {self.b} {self.metres:g}"


class Tapes(NamedTuple):
    parts: Array  # (n, 2)
    points: Array  # (n, 2, 3) in their frames
    metres: Array  # (n,)

    @staticmethod
    def of(distances: Sequence[Distance], parts: Sequence[Part], body: Array) -> Tapes:
        """`body` is the one that each part lies on, and -1 if it has no place."""
        owners, points = [], []
        for distance in distances:
            for spot in distance[:2]:
                own = [
                    (k, part.marker.size)
                    for k, part in enumerate(parts)
                    if part.marker and part.marker.id == spot.id and body[k] >= 0
                ]
                if len(own) != 1:
                    fault = "is in several families" if own else "was not seen often enough"
                    raise InputError(f"{distance}: marker {spot.id} {fault}; tape another")
                owners.append(own[0][0])
                corner = UNIT_CORNERS[CORNERS.index(spot.corner)] if spot.corner else np.zeros(3)
                points.append(own[0][1] * corner)
            if body[owners[-2]] != body[owners[-1]]:
                raise InputError(
                    f"{distance}: the recording does not join these two markers; record views that"
                    " lead from one to the other"
                )
        metres = np.array([distance.metres for distance in distances])
        return Tapes(np.reshape(owners, (-1, 2)), np.reshape(points, (-1, 2, 3)), metres)

    @property
    def sigmas(self) -> Array:
        return _READING_M + _STRETCH * self.metres

    def lengths(self, body_from_part: Array, scale: float) -> tuple[Array, Array, Array]:
        """In the layout (n,); the Jacobians by both parts' steps (n, 2, 6), and by log `scale`."""
        poses, points = body_from_part[self.parts], scale * self.points
        ends = dq.transform_points(poses, points[..., None, :])[..., 0, :]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=-1)
        outward = (ends - ends[:, ::-1]) / lengths[:, None, None]
        H_points = apply(transpose(dq.rotation_matrix(poses)), outward)
        H_steps = apply(transpose(point_jacobian(points)), H_points)
        return lengths, H_steps, (H_points * points).sum(axis=(1, 2))
