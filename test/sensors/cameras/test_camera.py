"""The lens models against OpenCV's."""

import cv2
import numpy as np
import pytest

from dq_ukf_tracker import Camera, InputError

MATRIX = np.array([[420.0, 0, 322], [0, 415, 236], [0, 0, 1]])
LENSES = {
    "plumb_bob": [-0.29, 0.08, 0.001, -0.002, -0.004],
    "rational_polynomial": [0.3, -0.02, 0.001, 0.002, 0.001, 0.6, 0.03, -0.002],
    "equidistant": [-0.02, 0.03, -0.02, 0.004],
}


@pytest.mark.parametrize("model", LENSES)
def test_projection_agrees_with_opencv_and_bearings_undo_it(model):
    camera = Camera(640, 480, MATRIX, np.array(LENSES[model]), model)
    pixels = np.stack(np.meshgrid(np.linspace(0, 639, 9), np.linspace(0, 479, 7)), axis=-1)
    points = 2.5 * camera.bearings(pixels)
    lens = cv2.fisheye if model == "equidistant" else cv2
    zero = np.zeros(3)
    theirs = lens.projectPoints(points.reshape(-1, 1, 3), zero, zero, MATRIX, camera.distortion)[0]
    assert np.allclose(theirs.reshape(pixels.shape), pixels, atol=1e-6)
    assert np.allclose(camera.project(points), pixels, atol=1e-6)


def test_a_fisheye_sees_behind_itself():
    camera = Camera(1600, 1600, MATRIX, model="equidistant")
    ray = np.array([np.sin(1.7), 0, np.cos(1.7)])
    assert np.allclose(camera.project(ray), [322 + 420 * 1.7, 236])
    assert np.allclose(camera.bearings(camera.project(ray)), ray)


def test_skew_is_honoured():
    camera = Camera(640, 480, MATRIX + 3 * np.eye(3, k=1) * [[1], [0], [0]])
    assert np.allclose(camera.project(np.array([0, 0.5, 1])), [323.5, 443.5])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.zeros((3, 3)),), "uncalibrated"),
        ((MATRIX, [], "omni"), "'omni'.*plumb_bob"),
        ((MATRIX, [np.nan]), "NaN"),
        ((MATRIX, [0.1] * 5, "equidistant"), "takes 4"),
    ],
)
def test_a_bad_calibration_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Camera(640, 480, *arguments)
