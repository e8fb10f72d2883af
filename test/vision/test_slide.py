"""A print that lies some cells from its prediction."""

import numpy as np
import pytest
from moving_prints import CAMERA, TAG, Shot

from dq_ukf_tracker import Marker
from dq_ukf_tracker.vision.pattern_fit import fit_pattern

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


def test_a_half_hidden_print_is_found_if_it_may_be_hidden():
    rng, shot = np.random.default_rng(2), Shot()
    image = shot.image(rng)
    image[:, 105:] = 20
    start = shot.start((2 * CELL_PX, -CELL_PX), may_be_hidden=True)
    found = fit_pattern(image, CAMERA, start)
    assert 0.3 < found.seen_share < 0.7 and shot.error_px(found) < 0.3


def test_another_code_is_not_taken_for_the_print_wherever_it_is_slid():
    rng = np.random.default_rng(3)
    for other in range(6, 26):
        image = Shot(Marker("tag36h11", other, 1.0)).image(rng)
        start = Shot().start(rng.normal(0, CELL_PX, 2), may_be_hidden=True)
        assert fit_pattern(image, CAMERA, start) is None
