"""Where in the image a target's markers are expected, and how surely."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra.quaternion import skew
from ..arrays import Array
from ..estimation.state import POSE, POSITION, ROTATION
from . import families
from .camera import Camera
from .homography import HOMOGENEOUS_CORNERS
from .marker import Marker
from .pnp import solve_pnp
from .targets import Target

_MIN_CELL_PX = 1.0  # across the marker's narrower way; below it the pattern is a smear
_STEP_S = 1e-4  # over which the corners' velocity is differenced
# From four corners to their centre, and the mean sides across and down.
_SHAPE = np.array([[1, 1, 1, 1], [-2, 2, 2, -2], [-2, -2, 2, 2]]) / 4


class Predictions(NamedTuple):
    """The live tracks' origins relative to the camera, in the conventions of an estimate."""

    targets: Sequence[Target]
    poses: Array  # (n, 8) dual poses
    twists: Array  # (n, 6) velocity, then spin
    covariances: Array  # (n, 12, 12), wide enough for a manoeuvre that starts now


class Place(NamedTuple):
    """Where a print is in the image, in pixels."""

    centre: complex  # x + iy, so that a distance is `abs`
    width: float  # across its narrower way; negative if it is seen from behind
    length: float


def places_of(corners_px: Array) -> list[Place]:
    """From corners (n, 4, 2)."""
    places = []
    for centre, across, down in (_SHAPE @ corners_px).view(complex)[..., 0].tolist():
        length = max(abs(across), abs(down), 1e-9)
        places.append(Place(centre, (across.conjugate() * down).imag / length, length))
    return places


class Forecast(NamedTuple):
    marker: Marker
    homography: Array
    velocity_px_s: Array  # (4, 2) of the corners
    place: Place
    visible: bool  # facing the camera, large enough, and at least partly in the image
    predictions: Predictions
    row: int  # of its target in them

    def sigma_px(self, camera: Camera) -> float:
        """The standard deviation of its centre, along each axis of the image."""
        centre = self.homography[:, 2]
        moves = np.zeros((3, 6))
        moves[:, POSITION] = np.eye(3)
        moves[:, ROTATION] = skew(dq.translation(self.predictions.poses[self.row]) - centre)
        across = skew(centre) @ moves / (centre @ centre + 1e-12)
        variance = np.vdot(across @ self.predictions.covariances[self.row, POSE, POSE], across)
        return camera.focal_px * max(0.5 * float(variance), 0.0) ** 0.5


def forecast(camera: Camera, predictions: Predictions | None) -> dict[Marker, Forecast]:
    """For every marker of the targets."""
    layouts = tuple(target.markers for target in predictions.targets) if predictions else ()
    if not predictions or not any(layouts):
        return {}
    markers, rows, planes, cells = _stacked(layouts)
    position, twists = dq.translation(predictions.poses)[rows], predictions.twists[rows]
    homography = dq.rotation_matrix(predictions.poses)[rows] @ planes
    rate = skew(twists[:, 3:]) @ homography
    homography[..., 2] += position
    rate[..., 2] += twists[:, :3]
    rays = HOMOGENEOUS_CORNERS @ np.array([homography, homography + _STEP_S * rate]).swapaxes(2, 3)
    corners, later = camera.project(rays)
    velocity = (later - corners) / _STEP_S
    overlaps = (corners.max(axis=1) > 0) & (corners.min(axis=1) < (camera.width, camera.height))
    in_view = (overlaps.all(axis=1) & (rays[0, :, :, 2].min(axis=1) > 0)).tolist()
    forecasts = {}
    for k, (marker, place, row) in enumerate(
        zip(markers, places_of(corners), rows.tolist(), strict=True)
    ):
        visible = in_view[k] and place.width > _MIN_CELL_PX * cells[k]
        forecasts[marker] = Forecast(
            marker, homography[k], velocity[k], place, visible, predictions, row
        )
    return forecasts


def forecast_rest(target: Target, seen: Mapping[Marker, Array], camera: Camera) -> list[Forecast]:
    """The target's other markers that are in view, given some corners on the plane z = 1."""
    found = [marker for marker in target.markers if marker in seen]
    if len(found) in (0, len(target.markers)):
        return []
    readings = np.concatenate([seen[marker] for marker in found])
    rays = np.column_stack([readings, np.ones(len(readings))])
    points = np.concatenate([marker.corners for marker in found])
    pose = solve_pnp(points, rays / np.linalg.norm(rays, axis=1, keepdims=True))
    if pose is None:
        return []
    known = Predictions([target], pose[None], np.zeros((1, 6)), np.zeros((1, 12, 12)))
    return [f for f in forecast(camera, known).values() if f.visible and f.marker not in seen]


@lru_cache(maxsize=8)
def _stacked(
    layouts: tuple[tuple[Marker, ...], ...],
) -> tuple[list[Marker], Array, Array, list[int]]:
    markers = [marker for layout in layouts for marker in layout]
    rows = np.repeat(np.arange(len(layouts)), [len(layout) for layout in layouts])
    corners = np.array([marker.corners for marker in markers])
    planes = (np.linalg.pinv(HOMOGENEOUS_CORNERS) @ corners).swapaxes(1, 2)
    return markers, rows, planes, [cells_across(marker) for marker in markers]


def cells_across(marker: Marker) -> int:
    return families.layout(marker.family, marker.border_bits).side
