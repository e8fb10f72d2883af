"""A forecast marker is where the camera's own projection puts it, for inputs of any shape."""

import contextlib

import numpy as np
import pytest

from dq_ukf_tracker import Camera
from dq_ukf_tracker.algebra.quaternion import matrix_from_quaternion
from dq_ukf_tracker.kernels.marker_fit.outline import foresee, outlines_of
from dq_ukf_tracker.vision.measurement.homography import HOMOGENEOUS_CORNERS

pytestmark = pytest.mark.kernel_inputs

CAMERA = Camera(640, 480, np.array([[500, 0, 320], [0, 500, 240], [0, 0, 1]]), [-0.2, 0.05])
PLANE = np.array([[[0.1, 0, 0.03], [0, 0.1, -0.02], [0, 0, 0.01]]])
TURN, VELOCITY, SPIN = (0.1, 0.9, 0.3, 0.3), (0.5, -0.2, 1.0), (1.0, 2.0, -0.5)


def foreseen(position, planes=PLANE, shapes=((1, 3, 3), (1, 4, 2))):
    out = [np.empty(shape) for shape in shapes]
    (found,) = foresee(CAMERA.lens, (640, 480), [(position, TURN, VELOCITY, SPIN)], planes, *out)
    return found, *out


def test_corners_and_their_speeds():
    (outline, in_view), homographies, speeds = foreseen((0.2, 0.1, 1.0))
    arms = HOMOGENEOUS_CORNERS @ PLANE[0].T @ matrix_from_quaternion(np.array(TURN)).T
    points = arms + np.array([0.2, 0.1, 1.0])
    pixels = CAMERA.project(points)
    later = CAMERA.project(points + 1e-6 * (VELOCITY + np.cross(SPIN, arms)))
    assert in_view and np.allclose(HOMOGENEOUS_CORNERS @ homographies[0].T, points)
    assert np.allclose(speeds[0], (later - pixels) / 1e-6, atol=0.1)
    assert outline == pytest.approx(outlines_of(pixels[None])[0])


def test_an_outline_seen_from_behind_has_a_negative_width():
    corners = np.array([[[0.0, 0], [8, 0], [8, 2], [0, 2]]])
    assert outlines_of(corners) == [(4 + 1j, 2, 8)]
    assert outlines_of(corners[:, ::-1]) == [(4 + 1j, -2, 8)]


@pytest.mark.parametrize("position", [(0, 0, -1), (1, 0, 1), (0, -0.8, 1), (np.nan, 0, 1)])
def test_a_marker_outside_the_image_is_not_in_view(position):
    assert not foreseen(position)[0][1]


def test_arrays_of_other_shapes_are_refused():
    rng, accepted = np.random.default_rng(0), []
    for _ in range(200):
        shapes = np.array([(1, 3, 3), (1, 3, 3), (1, 4, 2)])
        shapes.flat[rng.integers(9)] += rng.choice([-1, 1])
        with contextlib.suppress(ValueError):
            accepted.append(foreseen((0, 0, 1), np.ones(shapes[0]), shapes[1:]))
    assert not accepted
    with pytest.raises(ValueError, match="corners"):
        outlines_of(np.ones((1, 3, 2)))
