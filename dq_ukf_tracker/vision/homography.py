"""A marker's homography maps its plane, at size 1, into the camera frame, up to scale."""

from __future__ import annotations

import cv2
import numpy as np

from ..arrays import Array, transpose
from .artwork import cells_of
from .camera import Camera
from .marker import UNIT_CORNERS, Marker

HOMOGENEOUS_CORNERS = UNIT_CORNERS + np.array([0.0, 0.0, 1.0])
_FROM_THREE_CORNERS = np.linalg.inv(HOMOGENEOUS_CORNERS[:3].T)
_FOURTH_CORNER = _FROM_THREE_CORNERS @ HOMOGENEOUS_CORNERS[3]
_NUDGE = 1e-14 * np.eye(3)
_SAMPLES_PER_CELL = 3


def homography_from_rays(rays: Array) -> Array:
    """From the directions (..., 4, 3) of the marker's corners."""
    three = transpose(rays[..., :3, :])
    # The nudge keeps corners that lie on a line from raising an error; they then fit no pattern.
    depths = np.linalg.solve(three + _NUDGE, rays[..., 3, :, None])[..., 0] / _FOURTH_CORNER
    return (three * depths[..., None, :]) @ _FROM_THREE_CORNERS


def slide_onto_pattern(
    gray: Array, camera: Camera, marker: Marker, homography: Array, reach_cells: int
) -> Array:
    """The homography moved, within its plane, to where the image is most like the pattern.

    This needs no decoding, so it finds a partly hidden marker that has strayed from its prediction.
    """
    cells = cells_of(marker)
    n, template = cells.side, cells.white.astype(np.float32)
    template = template.repeat(_SAMPLES_PER_CELL, axis=0).repeat(_SAMPLES_PER_CELL, axis=1)
    margin = reach_cells * _SAMPLES_PER_CELL
    count = len(template) + 2 * margin
    ticks = (np.arange(count) - (count - 1) / 2) / (_SAMPLES_PER_CELL * n)
    grid = np.stack([*np.meshgrid(ticks, -ticks), np.ones((count, count))], axis=-1)
    pixels = np.rint(camera.project(grid @ homography.T))
    column, row = np.clip(pixels, 0, (camera.width - 1, camera.height - 1)).astype(int).T
    patch = np.ascontiguousarray(gray[row, column].T, np.float32)
    # Matching detail only, since a hand over half of the marker is the strongest feature in view.
    patch, template = (x - cv2.blur(x, (2 * _SAMPLES_PER_CELL + 1,) * 2) for x in (patch, template))
    x, y = cv2.minMaxLoc(cv2.matchTemplate(patch, template, cv2.TM_CCOEFF))[3]
    moved = homography.copy()
    moved[:, 2] += homography[:, :2] @ np.array([x - margin, margin - y]) / (_SAMPLES_PER_CELL * n)
    return moved
