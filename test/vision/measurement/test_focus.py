"""A lens that hunts for focus is named, and the covariance covers what it does to the range."""

import cv2
import numpy as np
from image_scenes import CAMERA, TAG, Film, facing
from point_scenes import error_of
from scipy.stats import chi2

F_NUMBER = 2.4


def lens(defocus_px):
    """Blurs, and magnifies as a thin lens that has moved so far out of focus."""
    zoom = 1 + 4 * F_NUMBER * defocus_px / CAMERA.focal_px
    warp = cv2.getRotationMatrix2D(tuple(CAMERA.matrix[:2, 2]), 0, zoom)

    def edit(image):
        zoomed = cv2.warpAffine(image, warp, image.shape[::-1], flags=cv2.INTER_CUBIC)
        image[:] = cv2.GaussianBlur(zoomed, (0, 0), defocus_px + 0.01)

    return edit


def test_hunting_is_named_and_covered():
    film, pose, scores = Film(), facing((0.03, 0.0, 0.55)), []
    for k in range(50):
        estimate = film.show([(TAG, pose)], lens(2 * np.sin(max(k - 6, 0) / 7) ** 2))["tag"]
        error = error_of(estimate, pose)[:6]
        scores.append(error @ np.linalg.solve(estimate.covariance[:6, :6], error))
    assert "autofocus" in film.tracker.notices["focus"]
    assert max(scores[20:]) < chi2.ppf(0.99, 6)


def test_a_fixed_lens_that_blurs_what_comes_near_is_not_taken_to_hunt():
    film = Film()
    for range_m in np.linspace(0.8, 0.4, 30):

        def blur(image, sigma_px=1.8 * (1 / range_m - 1.24)):
            image[:] = cv2.GaussianBlur(image, (0, 0), sigma_px)

        film.show([(TAG, facing((0, 0, range_m)))], blur)
        assert not film.tracker.notices
