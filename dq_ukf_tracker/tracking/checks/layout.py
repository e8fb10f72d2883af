"""Finds the slip in a targets file by which a target's markers fit no pose."""

from __future__ import annotations

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...estimation import measurements
from ...filtering.observation import Observation
from ...vision.cameras.camera import Camera
from ...vision.measurement.pnp import solve_pnp
from ..initial_poses import correspondences

MISFIT_PX = 1.5  # RMS; a layout measured with a ruler, seen through a fair calibration, fits better
_BETTER = 4.0  # times by which a slip must shrink the misfit; chance does not give that
_MAX_MARKERS = 16  # spread over the layout, they tell as much as all
_Y_DOWN = np.diag([1.0, -1.0, 1.0])
_AXES = "a marker's x points right and its y up"
_UNITS = {"centimetres": 0.01, "millimetres": 0.001, "inches": 0.0254}
# Each slip, likeliest first, and the map (3, 3) of the markers' positions that undoes it.
_SLIPS = {
    f"are written with y down; {_AXES}, so negate each y": _Y_DOWN,
    f"are written with x to the left; {_AXES}, so negate each x": np.diag([-1.0, 1.0, 1.0]),
    (
        "are half a turn from its markers; OpenCV draws AprilTags upside down, so exchange family"
        " names such as tag36h11 and DICT_APRILTAG_36h11"
    ): np.diag([-1.0, -1.0, 1.0]),
    f"have x and y exchanged; {_AXES}": np.eye(3)[[1, 0, 2]],
    **{f"are in {unit}; give them in metres": m * np.eye(3) for unit, m in _UNITS.items()},
    **{
        f"are in {unit} and with y down; give them in metres, and negate each y": m * _Y_DOWN
        for unit, m in _UNITS.items()
    },
}


def layout_slip(seen: Observation, camera: Camera) -> str:
    """The end of the sentence "its positions ...". Empty if the layout fits, or no slip does."""
    points, bearings, _ = correspondences(seen, camera)
    step = -(-len(points) // (4 * _MAX_MARKERS)) or 1
    corners, bearings = points.reshape(-1, 4, 3)[::step], bearings.reshape(-1, 4, 3)[::step]
    if len(corners) < 2:
        return ""
    centres = corners.mean(axis=1, keepdims=True)

    def misfit_px(undo: Array) -> float:
        moved = corners - centres + centres @ undo.T
        return _misfit(moved.reshape(-1, 3), bearings.reshape(-1, 3)) * camera.focal_px

    written_px = misfit_px(np.eye(3))
    if written_px < MISFIT_PX:
        return ""
    misfits = {slip: misfit_px(undo) for slip, undo in _SLIPS.items()}
    # Few markers may fit several slips alike.
    limit_px = min(written_px / _BETTER, max(min(misfits.values()) * 1.5, MISFIT_PX), 2 * MISFIT_PX)
    return next((slip for slip, px in misfits.items() if px < limit_px), "")


def _misfit(points: Array, bearings: Array) -> float:
    """RMS, in radians, at the pose that fits best."""
    pose = solve_pnp(points, bearings)
    if pose is None:
        return np.inf
    misses = measurements.bearings(dq.transform_points(pose, points)) - bearings
    return float(np.sqrt((misses**2).sum(axis=-1).mean()))
