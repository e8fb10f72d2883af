"""Where in the image a target's markers are expected, and how surely."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...algebra.quaternion import skew
from ...arrays import Array
from ...estimation.state import POSITION, ROTATION
from ...kernels.aliases import State
from ...kernels.marker_fit.outline import foresee, outlines_of
from ...sensors.cameras.camera import Camera
from ...sensors.mirror import at_rest
from ..markers import families
from ..markers.marker import Marker
from ..markers.targets import Target
from .homography import HOMOGENEOUS_CORNERS
from .pnp import solve_pnp

_MIN_CELL_PX = 1.0  # across the marker's narrower way; below it the pattern is a smear


class Predictions(NamedTuple):
    """The live tracks' origins relative to the camera, in the conventions of an estimate."""

    targets: Sequence[Target]
    states: Sequence[State]
    # Of one row's pose (6, 6), wide enough for a manoeuvre that starts now. It is seldom needed.
    covariance: Callable[[int], Array]


def joined(a: Predictions | None, b: Predictions | None) -> Predictions | None:
    if a is None or b is None:
        return a or b
    count = len(a.targets)
    return Predictions(
        [*a.targets, *b.targets],
        [*a.states, *b.states],
        lambda row: a.covariance(row) if row < count else b.covariance(row - count),
    )


class Place(NamedTuple):
    """Where a print is in the image, in pixels."""

    centre: complex  # x + iy, so that a distance is `abs`
    width: float  # across its narrower way; negative if it is seen from behind
    length: float


def places_of(corners_px: Array) -> list[Place]:
    """From corners (n, 4, 2)."""
    return [Place(*outline) for outline in outlines_of(np.asarray(corners_px, float))]


@dataclass(eq=False, slots=True)
class Forecast:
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
        moves[:, ROTATION] = skew(self.predictions.states[self.row][0] - centre)
        across = skew(centre) @ moves / (centre @ centre + 1e-12)
        variance = np.vdot(across @ self.predictions.covariance(self.row), across)
        return camera.focal_px * max(0.5 * float(variance), 0.0) ** 0.5


def forecast(camera: Camera, predictions: Predictions | None) -> dict[Marker, Forecast]:
    """For every marker of the targets."""
    layouts = tuple(target.markers for target in predictions.targets) if predictions else ()
    if not predictions or not any(layouts):
        return {}
    markers, rows, planes, cells = _stacked(layouts)
    homographies, velocities = np.empty((len(rows), 3, 3)), np.empty((len(rows), 4, 2))
    states, size = [predictions.states[row] for row in rows], (camera.width, camera.height)
    outlines = foresee(camera.lens, size, states, planes, homographies, velocities)
    forecasts = {}
    for k, (outline, in_view) in enumerate(outlines):
        marker, place = markers[k], Place(*outline)
        visible = in_view and place.width > _MIN_CELL_PX * cells[k]
        forecasts[marker] = Forecast(
            marker, homographies[k], velocities[k], place, visible, predictions, rows[k]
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
    known = Predictions([target], [at_rest(pose)], lambda _: np.zeros((6, 6)))
    return [f for f in forecast(camera, known).values() if f.visible and f.marker not in seen]


@lru_cache(maxsize=8)
def _stacked(
    layouts: tuple[tuple[Marker, ...], ...],
) -> tuple[list[Marker], list[int], Array, list[int]]:
    markers = [marker for layout in layouts for marker in layout]
    rows = [row for row, layout in enumerate(layouts) for _ in layout]
    corners = np.array([marker.corners for marker in markers])
    planes = (np.linalg.pinv(HOMOGENEOUS_CORNERS) @ corners).swapaxes(1, 2)
    return markers, rows, planes, [cells_across(marker) for marker in markers]


def cells_across(marker: Marker) -> int:
    return families.layout(marker.family, marker.border_bits).side
