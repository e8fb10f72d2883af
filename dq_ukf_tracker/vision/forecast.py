"""Where in the image a target's markers are expected, and how surely."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra.quaternion import skew
from ..arrays import Array, squared_norm, transpose
from ..estimation.measurements import bearings
from ..estimation.state import POSITION, ROTATION
from . import families
from .camera import Camera
from .detector import Window
from .homography import HOMOGENEOUS_CORNERS
from .marker import Marker

_MIN_CELL_PX = 1.3  # across the marker's narrower way; below it the pattern is a smear
_WINDOW_SIGMAS = 4.0
_MAX_DOUBT = 0.08  # of the image's diagonal
_DECODE_CELL_PX = 5.0  # a window is shrunk until a cell is about this wide
_PROBES = np.vstack([HOMOGENEOUS_CORNERS, [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class Forecast:
    marker: Marker
    homography: Array
    corners_px: Array  # (4, 2)
    cell_px: float  # across the marker's narrower way
    visible: bool  # facing the camera, large enough, and at least partly in the image
    pose_covariance: Array  # (6, 6) of the target
    target_position: Array

    def sigma_px(self, camera: Camera) -> float:
        """The standard deviation of the least sure corner."""
        corners = HOMOGENEOUS_CORNERS @ self.homography.T
        moves = np.zeros((4, 3, 6))
        moves[..., POSITION], moves[..., ROTATION] = (
            np.eye(3),
            -skew(corners - self.target_position),
        )
        across = skew(bearings(corners)) @ moves
        variance = ((across @ self.pose_covariance) * across).sum(axis=(1, 2))
        return camera.focal_px * float(np.sqrt((variance / squared_norm(corners)).max()))

    def window(self, camera: Camera) -> Window:
        """Sized by the covariance, up to a bound on its cost; the sweep covers the rest."""
        limit = _MAX_DOUBT * np.hypot(camera.width, camera.height)
        sigma_px = min(_WINDOW_SIGMAS * self.sigma_px(camera), limit)
        return window_round(self.corners_px, self.cell_px, sigma_px, camera)


def window_round(corners_px: Array, cell_px: float, sigma_px: float, camera: Camera) -> Window:
    """A window that holds a marker with its quiet zone, though it be `sigma_px` away."""
    margin = sigma_px + 0.25 * np.ptp(corners_px, axis=0).max() + 6
    box = [corners_px.min(axis=0) - margin, corners_px.max(axis=0) + margin]
    left, top, right, bottom = (
        np.clip(box, 0, (camera.width, camera.height)).astype(int).ravel().tolist()
    )
    return Window(left, top, right, bottom, max(int(cell_px / _DECODE_CELL_PX), 1))


def forecast(
    camera: Camera, layouts: Sequence[tuple[Marker, ...]], poses: Array, covariances: Array
) -> list[Forecast]:
    """For every marker of targets at dual poses (n, 8) with covariances (n, 6, 6)."""
    markers, owner, planes, cells = _stacked(tuple(layouts))
    position = dq.translation(poses)
    homography = dq.rotation_matrix(poses)[owner] @ planes
    homography[..., 2] += position[owner]
    rays = _PROBES @ transpose(homography)
    pixels = camera.project(rays)
    corners = pixels[:, :4]
    a, b = corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]
    area = 0.5 * (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])  # negative when seen from behind
    longest = np.sqrt(0.25 * np.maximum(squared_norm(a + b), squared_norm(a - b))) + 1e-9
    cell_px = area / longest / cells
    overlaps = (pixels.max(axis=1) > 0) & (pixels.min(axis=1) < (camera.width, camera.height))
    visible = (cell_px > _MIN_CELL_PX) & overlaps.all(axis=-1) & (rays[..., 2].min(axis=-1) > 0)
    return [
        Forecast(marker, homography[k], corners[k], size, shown, covariances[i], position[i])
        for k, (marker, i, size, shown) in enumerate(
            zip(markers, owner.tolist(), cell_px.tolist(), visible.tolist(), strict=True)
        )
    ]


@lru_cache(maxsize=8)
def _stacked(layouts: tuple[tuple[Marker, ...], ...]) -> tuple[list[Marker], Array, Array, Array]:
    markers = [marker for layout in layouts for marker in layout]
    owner = np.repeat(np.arange(len(layouts)), [len(layout) for layout in layouts])
    corners = np.array([marker.corners for marker in markers])
    planes = transpose(np.linalg.pinv(HOMOGENEOUS_CORNERS) @ corners)
    return markers, owner, planes, np.array([cells_across(marker) for marker in markers])


def cells_across(marker: Marker) -> int:
    return families.codes(marker.family).shape[1] + 2 * marker.border_bits
