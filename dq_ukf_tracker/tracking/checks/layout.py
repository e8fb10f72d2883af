"""Finds the slip in a targets file by which a target's markers fit no pose."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...estimation import measurements
from ...sensors.cameras.camera import Camera
from ...sensors.observation import Observation
from ...vision.markers.targets import Target
from ...vision.measurement.initial_poses import correspondences
from ...vision.measurement.pnp import solve_pnp

MISFIT_PX = 1.5  # RMS; a layout measured with a ruler, seen through a fair calibration, fits better
_BETTER = 4.0  # times by which a slip must shrink the misfit; chance does not give that
_MAX_MARKERS = 16  # spread over the layout, they tell as much as all
_OFF_THE_GRID = 0.05  # cells
_OLD_PATTERN = "OpenCV changed its ChArUco pattern in version 4.6"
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


def layout_slip(seen: Observation, camera: Camera, target: Target) -> str:
    """The end of the sentence "its positions ...". Empty if the layout fits, or no slip does."""
    points, bearings, _ = correspondences(seen, camera)
    return slip_of(target, points.reshape(-1, 4, 3), bearings.reshape(-1, 4, 3), camera)


def slip_of(
    target: Target,
    corners: Array,
    bearings: Array,
    camera: Camera,
    fits_px: float = MISFIT_PX,
) -> str:
    """Likewise, from markers' corners (n, 4, 3) in the target's frame and their bearings."""
    step = -(-len(corners) // _MAX_MARKERS) or 1
    corners, bearings = corners[::step], bearings[::step]
    if len(corners) < 2:
        return ""
    centres = corners.mean(axis=1)

    def misfit_px(places: Array) -> float:
        moved = corners + (places - centres)[:, None]
        return _misfit(moved.reshape(-1, 3), bearings.reshape(-1, 3)) * camera.focal_px

    written_px = misfit_px(centres)
    if written_px < fits_px:
        return ""
    trials = list(_other_boards(target, centres))
    trials += [(slip, centres @ undo.T) for slip, undo in _SLIPS.items()]
    misfits = [misfit_px(places) for _, places in trials]
    # Few markers may fit several slips alike.
    limit_px = min(written_px / _BETTER, max(min(misfits) * 1.5, MISFIT_PX), 2 * fits_px)
    return next((slip for (slip, _), px in zip(trials, misfits, strict=True) if px < limit_px), "")


def _other_boards(target: Target, centres: Array) -> Iterator[tuple[str, Array]]:
    """If the target is a grid: each slip in describing one, and where it puts those markers."""
    markers = sorted(target.markers, key=lambda marker: marker.id)
    every = np.array([marker.corners.mean(axis=0) for marker in markers])
    axes, board = dq.rotation_matrix(markers[0].target_from_marker), markers[0].chessboard
    pitch = board.square if board else float(np.linalg.norm(every[1] - every[0]))
    cells = (every - every[0]) @ axes / (pitch or 1.0)
    down = -1 if cells[-1, 1] > 0.5 else 1  # Kalibr's rows run up the page
    x, y = np.rint(cells[:, :2] * [1, -down]).astype(int).T
    columns, rows, legacy = int(np.ptp(x)) + 1, int(np.ptp(y)) + 1, bool(board and x.min() == 0)

    def spots(columns: int, legacy: bool) -> Array:
        """Of every marker, in cells from the first one."""
        row, column = np.divmod(np.arange(2 * len(markers) + 2), columns)
        white = (row + column + legacy) % 2 == 1 if board else row >= 0
        found = np.c_[column, -down * row, 0 * row][white][: len(markers)]
        return found - found[0]

    if np.abs(spots(columns, legacy) - cells).max() > _OFF_THE_GRID:
        return
    # Only the columns and the pattern move a marker, so two slips may look the same.
    shapes: dict[int, dict[int, str]] = {columns: {rows: _OLD_PATTERN}}
    slips = [(rows, columns, "columns and rows are exchanged")]
    if board:
        slips.append((columns + 1, rows + 1, "inner corners are counted, and not squares"))
        slips.append((rows + 1, columns + 1, "inner corners are counted, and the other way round"))
    for across, along, fault in slips:
        shapes.setdefault(across, {}).setdefault(along, fault)
    which = np.linalg.norm(centres[:, None] - every, axis=-1).argmin(axis=1)
    for (across, faults), old in itertools.product(
        shapes.items(), (False, True)[: 1 + bool(board)]
    ):
        # With odd rows both patterns are the same.
        if own := {along: fault for along, fault in faults.items() if not (old and along % 2)}:
            fix = f"columns: {across}, rows: {' or '.join(map(str, own))}"
            fix += f", legacy: {str(old).lower()}" * (old or legacy)
            places = every[0] + pitch * spots(across, old)[which] @ axes.T
            yield f"are those of another board: {', or '.join(own.values())}; set {fix}", places


def _misfit(points: Array, bearings: Array) -> float:
    """RMS, in radians, at the pose that fits best."""
    pose = solve_pnp(points, bearings)
    if pose is None:
        return np.inf
    misses = measurements.bearings(dq.transform_points(pose, points)) - bearings
    return float(np.sqrt((misses**2).sum(axis=-1).mean()))
