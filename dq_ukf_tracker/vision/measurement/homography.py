"""A marker's homography maps its plane, at size 1, into the camera frame, up to scale."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, transpose
from ..markers.marker import UNIT_CORNERS

HOMOGENEOUS_CORNERS = UNIT_CORNERS + np.array([0.0, 0.0, 1.0])
_FROM_THREE_CORNERS = np.linalg.inv(HOMOGENEOUS_CORNERS[:3].T)
_FOURTH_CORNER = _FROM_THREE_CORNERS @ HOMOGENEOUS_CORNERS[3]
_NUDGE = 1e-14 * np.eye(3)


def homography_from_rays(rays: Array) -> Array:
    """From the directions (..., 4, 3) of the marker's corners."""
    three = transpose(rays[..., :3, :])
    # The nudge keeps corners that lie on a line from raising an error; they then fit no pattern.
    depths = np.linalg.solve(three + _NUDGE, rays[..., 3, :, None])[..., 0] / _FOURTH_CORNER
    return (three * depths[..., None, :]) @ _FROM_THREE_CORNERS
