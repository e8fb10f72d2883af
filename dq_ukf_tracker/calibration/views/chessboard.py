"""A plain chessboard as a target: its inner corners are points that OpenCV finds."""

from __future__ import annotations

import cv2
import numpy as np

from ...arrays import Array
from ...sensors.cameras.camera import Camera
from ...tracking.points import Points
from ...vision.markers.targets import Target, Targets
from .measure import Measurer
from .sightings import Sightings

NAME = "chessboard"
LEAST_CORNERS = 3  # along a side, for OpenCV
_SEARCHED_PX = 1000  # a longer image is searched at a smaller size
_FLAGS = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
_WINDOW_SHARE = 0.4  # of the distance between corners, to either side of one
_SETTLED = cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 1e-3


class ChessboardMeasurer(Measurer):
    """The board's x runs along its columns and y down its rows, from the first inner corner."""

    def __init__(self, shape: tuple[int, int], square_m: float) -> None:
        self._shape = columns, rows = shape
        points = {
            k: square_m * np.array([k % columns, k // columns, 0.0]) for k in range(columns * rows)
        }
        super().__init__(Targets((Target(NAME, points=points),)))
        self.absence = (
            f"no whole chessboard of {columns}x{rows} inner corners was found; count where four"
            " squares meet, and leave a white margin round the board"
        )

    def image(self, gray: Array, camera: Camera) -> Sightings | None:
        """Only a whole board is found."""
        small, scale = _reduced(gray)
        found, corners = cv2.findChessboardCorners(small, self._shape, flags=_FLAGS)
        if not found:
            found, corners = cv2.findChessboardCornersSB(small, self._shape)
        if not found:
            return None
        grid = (corners.reshape(*self._shape[::-1], 2) + 0.5) * scale - 0.5
        pixels = _refined(gray, _oriented(gray, grid)).reshape(-1, 2)
        return self.points({NAME: Points(range(len(pixels)), pixels)})


def advice(gray: Array) -> str:
    """How to calibrate from the chessboard that the image shows. Empty if it shows none."""
    found, _, meta = cv2.findChessboardCornersSBWithMeta(
        _reduced(gray)[0], (LEAST_CORNERS,) * 2, cv2.CALIB_CB_LARGER
    )
    if not found:
        return ""
    size = f"{max(meta.shape)}x{min(meta.shape)}"
    return (
        f"no target is found, but an image shows a plain chessboard with {size} inner corners; to"
        f" use it, name the target with --chessboard {size}"
    )


def _reduced(gray: Array) -> tuple[Array, float]:
    scale = max(max(gray.shape) / _SEARCHED_PX, 1.0)
    return cv2.resize(gray, None, fx=1 / scale, fy=1 / scale, interpolation=cv2.INTER_AREA), scale


def _oriented(gray: Array, grid: Array) -> Array:
    """Corners (rows, columns, 2) in an order that stays with the board, as far as it has one.

    It is seen from the front, and begins at a dark square. If both ends do, the upper comes first.
    """
    (ux, uy), (vx, vy) = grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]
    grid = grid if ux * vy > uy * vx else grid[::-1]
    if sum(grid.shape[:2]) % 2 == 0:
        return grid if grid[0, 0].sum() < grid[-1, -1].sum() else grid[::-1, ::-1]
    x, y = np.moveaxis(np.rint((grid[1:, 1:] + grid[:-1, :-1]) / 2).astype(int), -1, 0)
    shades, odd = gray[y, x], np.indices(x.shape).sum(axis=0) % 2 == 1
    return grid if shades[~odd].mean() < shades[odd].mean() else grid[::-1, ::-1]


def _refined(gray: Array, grid: Array) -> Array:
    along, down = np.diff(grid, axis=1)[1:], np.diff(grid, axis=0)[:, 1:]
    areas = np.abs(along[..., 0] * down[..., 1] - along[..., 1] * down[..., 0])
    widths = areas / np.maximum(np.linalg.norm(along, axis=-1), np.linalg.norm(down, axis=-1))
    half = max(int(_WINDOW_SHARE * widths.min()), 2)
    corners = np.ascontiguousarray(grid, np.float32).reshape(-1, 1, 2)
    return cv2.cornerSubPix(gray, corners, (half, half), (-1, -1), _SETTLED).astype(float)
