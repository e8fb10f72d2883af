"""The lens: its stated uncertainty, the choice of model, and what a recording cannot tell."""

import numpy as np
import pytest
from calibration_scenes import (
    BARREL,
    FACING,
    GUESS,
    MATRIX,
    UNLISTED,
    bodies,
    by_name,
    calibrated,
    corners,
    film,
    grid,
    listed,
    project,
    views,
)
from point_scenes import placed, swaying
from scipy.spatial.transform import Rotation

from dq_ukf_tracker import Camera
from dq_ukf_tracker.calibration.adjustment import lens
from dq_ukf_tracker.calibration.judging.given import Errors
from dq_ukf_tracker.errors import InputError

BOARD = grid()
TARGETS = listed(BOARD)


def frontal(rng):
    shifts = rng.uniform([-0.2, -0.2, 0.6], [0.2, 0.2, 1], (16, 3))
    return film(rng, BOARD, [placed((0, 0, rng.uniform(-1, 1)), at) @ FACING for at in shifts])


def test_the_stated_uncertainty_is_true():
    scores, pixel_scores, pixels = [], [], lens.grid(BARREL).reshape(-1, 2)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        frames = film(rng, BOARD, views(rng, 14))
        found = calibrated(frames, TARGETS, GUESS, "lens", model="plumb_bob")
        error = (lens.values_of(found.camera) - lens.values_of(BARREL))[:9]
        scores.append(error / np.sqrt(np.diag(found.fit.covariance)[:9]))
        rays, visited = BARREL.bearings(pixels), found.maps[0].counts.ravel() > 0
        turn = Rotation.align_vectors(found.camera.bearings(pixels)[visited], rays[visited])[0]
        misses = project(found.camera, turn.apply(rays)) - pixels
        pixel_scores.append(misses / found.maps[0].sigmas_px.reshape(-1, 1))
    assert 0.65 < np.sqrt(np.mean(np.square(scores))) < 1.25
    assert 0.55 < np.sqrt(np.mean(np.square(pixel_scores))) < 1.3


def test_a_bowed_board_is_not_taken_for_the_lens():
    """Its error is the same in every view. Taken as flat, it moves the focal length by 0.7%."""
    bowed = {
        k: p @ placed((0, -0.06 * p[0, 3], 0), (0, 0, 0.03 * p[0, 3] ** 2))
        for k, p in BOARD.items()
    }
    rng = np.random.default_rng(0)
    frames = film(rng, bowed, views(rng, 20), noise_px=0.05)
    found = calibrated(frames, TARGETS, BARREL, "lens", model="plumb_bob")
    focal = by_name(found)["focal length"]
    assert abs(focal.value - MATRIX[0, 0]) < 3 * focal.sigma < 1
    assert found.parameters["calibration_error"] > 0.08  # the tracker takes the board as flat


@pytest.mark.parametrize("aspect", [1.0, 1.09])
def test_pixels_are_square_unless_the_views_show_otherwise(aspect):
    """A board that is never turned cannot tell its own aspect, here 0.4% off, from the lens's."""
    rng, camera = (
        np.random.default_rng(0),
        Camera(640, 480, [[520, 0, 327], [0, 520 * aspect, 233], [0, 0, 1]]),
    )
    printed = {k: placed(position=p[:3, 3] * [1, 1.004, 1]) for k, p in BOARD.items()}
    poses = [
        placed((*rng.normal(0, 0.2, 2), 0), (*rng.normal(0, 0.05, 2), 0.9)) @ FACING
        for _ in range(12)
    ]
    frames = film(rng, printed, poses, camera, noise_px=0.05)
    found = calibrated(frames, TARGETS, GUESS, "lens", errors=Errors(0.4, 0.002))
    ratio = by_name(found)["aspect ratio"]
    assert ratio.held == (aspect == 1) and ratio.value == pytest.approx(
        aspect, abs=0.005 * (aspect > 1)
    )
    assert list(found.fit.models_px) == ["plumb_bob", "rational_polynomial"]  # too narrow a view


@pytest.mark.parametrize(
    ("model", "zoom", "distortion", "aside", "distance"),
    [
        ("plumb_bob", 4.0, [0.1], 0.08, 2.8),
        ("equidistant", 0.45, [0.02, -0.01], 0.9, 0.4),
        ("rational_polynomial", 0.7, [0.6, 0.05, 0.004, -0.003, 0, 1.2, 0.1, 0], 0.7, 0.5),
    ],
)
def test_the_model_is_found_with_neither_lens_nor_layout(model, zoom, distortion, aside, distance):
    rng = np.random.default_rng(1)
    camera = Camera(640, 480, MATRIX @ np.diag([zoom, zoom, 1]), np.array(distortion), model)
    frames = film(rng, BOARD, views(rng, 24, aside=aside, distance=distance), camera, noise_px=0.05)
    found = calibrated(frames, UNLISTED, GUESS, "lens,layout")
    assert found.camera.model == model
    assert found.camera.focal_px == pytest.approx(camera.focal_px, rel=0.003)
    assert bodies(found) == [list(BOARD)]
    assert found.fit.after_px == pytest.approx(0.05, rel=0.25)


def test_a_board_seen_only_from_the_front_gives_no_focal_length():
    frames = frontal(np.random.default_rng(0))
    with pytest.raises(InputError, match=r"focal length.*tilted"):
        calibrated(frames, TARGETS, GUESS, "lens")
    found = calibrated(frames, TARGETS, BARREL, "lens")
    assert by_name(found)["focal length"].held
    assert found.camera.matrix[0, 0] == pytest.approx(MATRIX[0, 0], rel=1e-12)
    assert "focal length" in found.findings[0] and "tilted" in found.findings[0]
    assert found.parameters["size_error"] >= 0.03


def test_unvisited_corners_are_reported_and_reach_the_tracker():
    rng = np.random.default_rng(0)
    middle, everywhere = (
        calibrated(film(rng, BOARD, poses), TARGETS, GUESS, "lens", model="plumb_bob")
        for poses in (views(rng, 20, aside=0.02, distance=1.4), views(rng, 30))
    )
    assert by_name(middle)["k3"].held and middle.camera.distortion[4] == 0
    assert "top left" in middle.findings[0] and "each corner" in middle.findings[0]
    assert everywhere.findings == []
    assert (
        middle.parameters["calibration_error"] > 1 > 4 * everywhere.parameters["calibration_error"]
    )


def test_the_lens_is_monotonic_where_the_best_fit_folds():
    folding = Camera(640, 480, MATRIX, np.array([-0.4, 0.0, 0, 0, 0]))
    rng = np.random.default_rng(0)
    frames = film(rng, BOARD, views(rng, 20, aside=0.1, distance=1.0), folding)
    found = calibrated(frames, TARGETS, GUESS, "lens", model="plumb_bob")
    rays = np.linspace([0, 0, 1], [-2.6, 2.0, 1], 2000)  # through the furthest corner
    for camera, reaches in (folding, False), (found.camera, True):
        radii = np.linalg.norm(project(camera, rays) - camera.matrix[:2, 2], axis=1)
        rising = np.logical_and.accumulate(np.diff(radii) > 0)
        assert (radii[1:][rising].max() > np.hypot(327, 246)) == reaches
    assert found.misfit_px < 0.22


def test_a_rolling_shutter_is_fitted():
    rng, readout_s, times = np.random.default_rng(0), 0.025, np.arange(45) / 30
    path = swaying(rng, 0.6, 0.15, 0.8, at=(0, 0, 0.8))

    def seen(t):
        return corners(rng, BARREL, {k: path(t) @ FACING @ p for k, p in BOARD.items()}, 0.0)

    frames = []
    for t in times:
        early, now, late = (seen(t + shift) for shift in (-1e-3, 0, 1e-3))
        frames.append({})
        for k in early.keys() & late.keys():
            velocity = (late[k] - early[k]) / 2e-3
            # The shutter meets each point in the row to which it has moved by then.
            delay_s = (now[k][:, 1:] - 479 / 2) / (479 / readout_s - velocity[:, 1:])
            frames[-1][k] = rng.normal(now[k] + delay_s * velocity, 0.1)
    fitted, ignored = (
        calibrated(frames, TARGETS, BARREL, "lens", times, model="plumb_bob", readout_s=given)
        for given in (None, 0.0)
    )
    error_ms = 1e3 * abs(fitted.parameters["readout_time"] - readout_s)
    assert error_ms < 3 * by_name(fitted)["readout time"].sigma < 3
    assert fitted.misfit_px < 0.2 < ignored.misfit_px / 2
    assert "readout_time" not in ignored.parameters
