"""Over-exposed images, and 16-bit ones that use little of their range."""

import cv2
import numpy as np
import pytest
from image_scenes import CAMERA, TAG, facing, misses
from point_scenes import dual, error_of
from scipy.stats import chi2

from dq_ukf_tracker import Status, Target, Targets, Tracker
from dq_ukf_tracker.files.recordings.pixels import gray_from_rows
from dq_ukf_tracker.simulation.renderer import Appearance, Renderer

POSE = facing((0.02, 0.0, 0.9), (0.3, 0.6, 0.1))


@pytest.fixture(scope="module")
def scene():
    """Light from 0 to 1."""
    return Renderer(CAMERA, Appearance(), seed=0).render([(TAG, dual(POSE))]) / 255


def assert_tracked(gray, within_m=0.01):
    (estimate,) = Tracker(Targets((Target("tag", (TAG,)),))).track_image(0.0, gray, CAMERA)
    assert estimate.status is Status.TRACKING
    assert (misses(estimate, POSE) < [within_m, 0.03]).all()
    error = error_of(estimate, POSE)[:6]
    assert error @ np.linalg.solve(estimate.covariance[:6, :6], error) < chi2.ppf(0.99, 6)


def test_a_tag_whose_white_burns_into_its_black_starts_a_track(scene):
    """So much light is beyond the pattern fit, and the detector's rough corners must do."""
    light = 6 * cv2.GaussianBlur((scene - 0.1).clip(0), (0, 0), 1.3)
    assert_tracked(np.rint(255 * light.clip(0, 1) ** (1 / 2.2)).astype(np.uint8), 0.05)


def with_lamp(values, radius_px):
    return cv2.circle(values, (60, 60), radius_px, 65535, -1)


def reflective(scene):
    """Only the print returns an infrared lamp's light."""
    corners = CAMERA.project(1.3 * TAG.corners @ POSE[:3, :3].T + POSE[:3, 3])
    gain = cv2.fillConvexPoly(np.full(scene.shape, 200.0), np.int32(corners), 5000.0)
    return scene * gain


SIXTEEN_BIT = {
    "hot pixels": lambda scene: with_lamp(scene * 1000, 1),
    "a lamp": lambda scene: with_lamp(scene * 1000, 55),
    "thermal": lambda scene: 29_000 + scene * 300,
    "thermal, with a dead row": lambda scene: np.pad(8000 + scene[1:] * 80, ((1, 0), (0, 0))),
    "reflective": lambda scene: with_lamp(reflective(scene), 1),
}


@pytest.mark.parametrize("kind", SIXTEEN_BIT)
def test_a_narrow_band_of_sixteen_bits_is_stretched(scene, kind):
    data = SIXTEEN_BIT[kind](scene).astype("<u2").tobytes()
    gray = gray_from_rows(data, CAMERA.width, CAMERA.height, 0, "mono16")
    assert_tracked(gray)
