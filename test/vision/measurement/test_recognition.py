"""What one fit says of whose print it sees, and of how flat that is."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from moving_prints import CAMERA, TAG, Shot, nees

from dq_ukf_tracker import Marker
from dq_ukf_tracker.kernels.marker_fit.edge_fit import EdgeFit
from dq_ukf_tracker.vision.markers import families
from dq_ukf_tracker.vision.measurement.edge_sites import grid_of
from dq_ukf_tracker.vision.measurement.pattern_fit import fit_pattern

SHOTS = {
    "sharp": Shot(),
    "tiny": Shot(position=(0, 0, 20)),
    "smeared": Shot(velocity=(8, 5, 0), exposure_s=0.025),
}


@pytest.mark.parametrize("family", ["tag36h11", "tag16h5", "DICT_4X4_50", "DICT_ARUCO_ORIGINAL"])
@pytest.mark.parametrize("view", SHOTS)
def test_a_print_is_its_own_marker_and_none_of_the_most_similar(family, view):
    shot = replace(SHOTS[view], marker=Marker(family, 8, 1.0))
    image, codes = shot.image(np.random.default_rng(0)), families.codes(family)
    assert fit_pattern(image, CAMERA, shot.start()).log_odds > 7
    for other in np.argsort((codes != codes[8]).sum(axis=(1, 2)), kind="stable")[1:7].tolist():
        found = fit_pattern(image, CAMERA, shot.start(marker=Marker(family, other, 1.0)))
        assert found is None or found.log_odds < 3


@pytest.mark.parametrize("view", SHOTS)
def test_tiles_and_a_dark_square_are_no_marker(view):
    rng, shot = np.random.default_rng(1), SHOTS[view]
    square = np.pad(np.zeros((8, 8), bool), 1, constant_values=True)
    for white in square, *(rng.random((8, 14, 14)) < 0.5):
        found = fit_pattern(shot.image(rng, white, 8), CAMERA, shot.start(sigma_px=3.0))
        assert found is None or found.log_odds < 3


@pytest.mark.parametrize("grey", [10, 140, 240])
def test_half_a_marker_is_recognised_and_gives_what_it_shows(grey):
    rng, scores = np.random.default_rng(2), []
    for _ in range(6):
        shot = Shot(tilt=(0.3, 0.2, rng.uniform(0, 1.5)))
        image = shot.image(rng)
        cv2.rectangle(image, (0, 0), (100, 160), grey, -1)
        found = fit_pattern(image, CAMERA, shot.start(rng.normal(0, 0.5, 2)))
        assert 0.3 < found.seen_share < 0.6
        assert found.log_odds > 4
        scores.append(nees(found, shot.error(found)))
    assert 0.2 < np.mean(scores) < 2


@pytest.mark.parametrize("view", ["tiny", "smeared"])
def test_a_soft_marker_with_a_corner_hidden_is_still_measured(view):
    rng, shot = np.random.default_rng(6), SHOTS[view]
    corners = shot.corners_px()
    for corner in corners:
        image, radius = shot.image(rng), 0.3 * np.linalg.norm(corners[0] - corners[2])
        cv2.circle(image, np.rint(corner).astype(int).tolist(), round(radius), 140, -1)
        found = fit_pattern(image, CAMERA, shot.start())
        assert shot.error_px(found) < 1
        assert nees(found, shot.error(found)) < 4


def test_a_bowed_print_reports_a_bias_as_large_as_its_error():
    rng, flat, bowed = np.random.default_rng(3), Shot(), Shot(bow=0.006)
    assert flat.measure(rng).bias_px < 0.02
    found = bowed.measure(rng)
    assert bowed.error_px(found) > 0.1
    assert 0.1 < nees(found, bowed.error(found)) < 3


def test_a_read_only_image_with_padded_rows_gives_the_same_corners():
    shot = Shot()
    image = shot.image(np.random.default_rng(4))
    padded = np.pad(image, ((0, 0), (0, 13)))[:, : CAMERA.width]
    padded.flags.writeable = False
    plain, viewed = (fit_pattern(gray, CAMERA, shot.start()) for gray in (image, padded))
    assert np.array_equal(plain.corners, viewed.corners)


def reversed_border(rng):
    """As in tagStandard41h12: a white square in a black one, with code inside and outside."""
    ring = np.abs(np.indices((9, 9)) - 4).max(axis=0)
    coded = (ring < 2) | (ring == 4)
    return np.where(coded, rng.random((9, 9)) < 0.5, ring == 2), coded, 5


def chessboard(rng):
    return np.indices((8, 8)).sum(axis=0) % 2 == 0, np.zeros((8, 8), bool), 6


@pytest.mark.parametrize("layout", [reversed_border, chessboard])
def test_another_layout_needs_only_its_cells(layout):
    rng, shot = np.random.default_rng(5), Shot(TAG, position=(0, 0, 6))
    white, coded, side = layout(rng)
    grid = grid_of(families.Cells(white, np.ones_like(white), coded, side))
    fit, out, start = EdgeFit(), np.empty((10, 8)), shot.start(0.7)
    assert fit.aim(CAMERA.lens, grid, start.homography, np.zeros((4, 2)), 0.0, 0.0, False)
    assert fit.run(shot.image(rng, white, side), (1, 1), (0, 0), 1.0, 0.0)
    assert fit.report(out)
    assert fit.seen_share == 1
    assert (
        np.abs(CAMERA.project(np.c_[out[8].reshape(4, 2), np.ones(4)]) - shot.seen_px()).max()
        < 0.05
    )
