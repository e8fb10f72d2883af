"""A print that lies some cells from its prediction."""

import cv2
import numpy as np
import pytest
from image_scenes import Film, facing, is_measured, misses
from moving_prints import CAMERA, TAG, Shot

from dq_ukf_tracker import Marker, Target, Targets
from dq_ukf_tracker.vision.measurement.pattern_fit import fit_pattern

CELL_PX = CAMERA.focal_px / Shot.position[2] / 8


def by_edges(found):
    return found.optics.greys == (0, 0, 0)


@pytest.mark.parametrize("marker", [TAG, Marker("DICT_4X4_50", 3, 1.0)])
def test_a_sharp_print_is_measured_alike_from_anywhere_within_reach(marker):
    rng, shot = np.random.default_rng(0), Shot(marker)
    image = shot.image(rng)
    exact = fit_pattern(image, CAMERA, shot.start())
    for angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
        off_px = rng.uniform(0.5, 2.5) * CELL_PX * np.array([np.cos(angle), np.sin(angle)])
        found = fit_pattern(image, CAMERA, shot.start(off_px))
        assert by_edges(found) and found.whole
        assert np.abs(found.corners - exact.corners).max() * CAMERA.focal_px < 0.05
        # The next image's start and the exposure's evidence go by the whole miss.
        assert found.moved_px == pytest.approx(np.hypot(*off_px) / np.sqrt(2), rel=0.25)


def test_a_print_at_the_border_is_not_drawn_to_the_border():
    shot = Shot(position=(1.15, 0, 4.5), tilt=(0, 0, 0))
    assert shot.corners_px()[:, 0].max() > CAMERA.width + CELL_PX
    found = shot.measure(np.random.default_rng(1), (-2 * CELL_PX, CELL_PX))
    assert by_edges(found) and shot.error_px(found) < 0.1


def test_a_half_hidden_print_is_found_if_any_match_will_do():
    rng, shot = np.random.default_rng(2), Shot()
    image = shot.image(rng)
    image[:, 105:] = 20
    start = shot.start((2 * CELL_PX, -CELL_PX), least_correlation=-1)
    found = fit_pattern(image, CAMERA, start)
    assert 0.3 < found.seen_share < 0.7 and shot.error_px(found) < 0.3


def test_another_code_is_not_taken_for_the_print_wherever_it_is_slid():
    rng = np.random.default_rng(3)
    for other in range(6, 26):
        image = Shot(Marker("tag36h11", other, 1.0)).image(rng)
        start = Shot().start(rng.normal(0, CELL_PX, 2), least_correlation=-1)
        assert fit_pattern(image, CAMERA, start) is None


@pytest.mark.parametrize("seed", [2, 21, 32])  # few smears match anywhere, and these do
def test_a_smeared_marker_that_matches_its_edges_at_a_wrong_place_is_still_measured(seed):
    marker, rng = Marker("DICT_4X4_50", 3, 0.1), np.random.default_rng(seed)
    film = Film(Targets((Target("tag", (marker,)),)), clutter=0)
    depth, tilt, angle = rng.uniform(0.5, 1.2), rng.uniform(-0.4, 0.4, 3), rng.uniform(0, 7)
    for _ in range(3):
        film.show([(marker, facing((0, 0, depth), tilt))])
    way, path = np.array([np.cos(angle), np.sin(angle)]), np.zeros((61, 61))
    for step_px in np.linspace(-0.5, 0.5, 200) * 26 / depth:  # over half of the marker
        path[tuple(np.rint(30 + step_px * way[::-1]).astype(int))] += 1 / 200
    pose = facing((*rng.uniform(0.01, 0.045) * way, depth), tilt)
    shown = film.show([(marker, pose)], lambda image: cv2.filter2D(image, -1, path, image))
    assert is_measured(shown["tag"]) and misses(shown["tag"], pose)[0] < 0.03
