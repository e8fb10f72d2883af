"""A wrongly described board is told what to set."""

import numpy as np
import pytest
from calibration_scenes import BARREL
from point_scenes import placed

from dq_ukf_tracker.files.config.targets import parse_targets
from dq_ukf_tracker.tracking.checks.layout import slip_of

LOOKS = {
    "charuco": {"family": "4x4_50", "square": 0.04, "size": 0.03},
    "kalibr": {"size": 0.03, "gap": 0.01},
    "opencv": {"family": "4x4_50", "size": 0.03, "gap": 0.01},
}


def board(layout, columns, rows, legacy=False):
    grid = {"layout": layout, "columns": columns, "rows": rows, "position": [1, 2, 3]}
    grid |= LOOKS[layout] | ({"legacy": True} if legacy else {})
    return parse_targets({"targets": [{"name": "board", "grid": grid}]}).listed[0]


@pytest.mark.parametrize(
    ("layout", "printed", "described", "ending"),
    [
        ("charuco", (8, 6, True), (8, 6, True), ""),
        ("charuco", (8, 6, True), (8, 6), "version 4.6; set columns: 8, rows: 6, legacy: true"),
        ("charuco", (8, 6), (8, 6, True), "set columns: 8, rows: 6, legacy: false"),
        ("charuco", (5, 7), (7, 5), "are exchanged; set columns: 5, rows: 7"),
        ("charuco", (8, 6, True), (7, 5, True), "squares; set columns: 8, rows: 6, legacy: true"),
        ("charuco", (4, 5), (3, 4), "set columns: 4, rows: 3 or 5"),
        ("kalibr", (6, 4), (4, 6), "are exchanged; set columns: 6, rows: 4"),
        ("opencv", (3, 5), (5, 3), "are exchanged; set columns: 3, rows: 5"),
    ],
)
def test_the_slip_is_named(layout, printed, described, ending):
    target, true = board(layout, *described), board(layout, *printed)
    corners = np.array([marker.corners for marker in target.markers])
    seen = np.array([marker.corners for marker in true.markers[: len(corners)]])
    pose = placed((0.3, 0.2, 0.1), (0, 0, 0.6)) @ placed(position=(-1.1, -2.1, -3))
    bearings = BARREL.bearings(BARREL.project(seen @ pose[:3, :3].T + pose[:3, 3]))
    slip = slip_of(target, corners, bearings, BARREL)
    assert slip.endswith(ending) and bool(slip) == bool(ending)
