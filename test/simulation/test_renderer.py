"""The renderer against ray tracing, OpenCV's detector and the moments of its own edges."""

import cv2
import numpy as np
import pytest

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.sensors.cameras.camera import Camera
from dq_ukf_tracker.simulation.renderer import INK, PAPER, WALL, Appearance, Renderer
from dq_ukf_tracker.simulation.view import in_view
from dq_ukf_tracker.vision.markers.families import dictionary, pattern
from dq_ukf_tracker.vision.markers.marker import Marker

MATRIX = np.array([[100, 0.4, 47.2], [0, 103, 36.6], [0, 0, 1]])
LENSES = {
    "plumb_bob": [-0.3, 0.05, 0.002, -0.001, -0.01],  # folds back outside the image
    "rational_polynomial": [0.4, -0.1, 0.001, 0.002, 0.01, 0.7, -0.05, 0.02],
    "equidistant": [-0.02, 0.04, -0.03, 0.005],
}
PINHOLE = Camera(200, 160, [[300, 0, 100], [0, 300, 80], [0, 0, 1]])
SHARP = Appearance(noise=0, blur=0, clutter=0)
TAG = Marker("tag36h11", 5, 0.2)


def facing(position, turn=(0, 0, 0)):
    tilt = quaternion.quaternion_from_rotation_vector(np.array(turn, float))
    return dq.pose(quaternion.multiply(tilt, np.array([0.0, 1, 0, 0])), np.array(position, float))


def ray_traced(camera, marker, pose):
    """Grey levels from 233 rays a pixel, on a Fibonacci lattice."""
    lattice = np.stack([np.arange(233), np.arange(233) * 144 % 233], axis=-1) / 233 - 0.498
    corners = np.stack(np.meshgrid(np.arange(camera.width + 1), np.arange(camera.height + 1)), -1)
    rays = camera.bearings(corners - 0.5) @ dq.rotation_matrix(pose)
    eye = dq.translation(dq.conjugate(pose))
    white = pattern(marker.family, marker.id, marker.border_bits, marker.inverted)
    cells = np.where(np.pad(white, 1, constant_values=not marker.inverted), PAPER, INK)
    cells = np.pad(cells, 1, constant_values=WALL)
    total = 0
    for a, b in lattice + 0.5:
        rows = (1 - a) * rays[:, :-1] + a * rays[:, 1:]
        ray = (1 - b) * rows[:-1] + b * rows[1:]
        reach = -eye[2] / ray[..., 2:]
        hit = (eye + reach * ray)[..., :2] * [1, -1] * len(white) / marker.size + len(cells) / 2
        column, row = np.clip(hit, 0, len(cells) - 1).astype(int).transpose(2, 0, 1)
        total = total + np.where(reach[..., 0] > 0, cells[row, column], WALL)
    return 255 * total / len(lattice)


@pytest.mark.parametrize("model", LENSES)
@pytest.mark.parametrize(
    "marker, pose",
    [
        (TAG, facing([0.02, 0.01, 0.5], [0.5, -0.4, 0.7])),
        (Marker("DICT_4X4_50", 3, 0.2, border_bits=2), facing([0.2, 0.12, 0.45], [0.2, 0.3, 2])),
        (Marker("tag16h5", 2, 0.2, inverted=True), facing([-0.2, -0.1, 0.4], [0.1, 0.2, -0.3])),
        (Marker("tag36h11", 1, 2.0), facing([0, 0.1, 0.3], [-1.45, 0.1, 0])),
        (TAG, facing([0, 0, 0.1], [0.1, 0, 0.2])),
    ],
    ids=["oblique", "two_bits_cut", "inverted_cut", "reaches_behind", "fills_the_view"],
)
def test_every_pixel_agrees_with_ray_tracing(model, marker, pose):
    camera = Camera(96, 72, MATRIX, LENSES[model], model)
    image = Renderer(camera, SHARP).render([(marker, pose)])
    expected = ray_traced(camera, marker, pose)
    on_edges = np.abs(expected[..., None] - 255 * np.array([INK, PAPER, WALL])).min(-1) > 5
    assert on_edges.sum() > 100
    miss_px = (image - expected)[on_edges] / (255 * (PAPER - INK))
    assert np.sqrt(np.mean(miss_px**2)) < 0.01
    assert np.abs(image - expected).max() < 8


@pytest.mark.parametrize("blur", [0, 0.6, 1.2])
@pytest.mark.parametrize("shift_px", [0, 0.13, 0.5, 0.81])
def test_blur_leaves_an_edge_where_it_is(blur, shift_px):
    pose = facing([shift_px * 0.5 / 300, 0, 0.5])
    image = Renderer(PINHOLE, Appearance(noise=0, blur=blur)).render([(TAG, pose)])
    across = (image[80, 33:48] / 255 - INK) / (PAPER - INK)  # paper, then the left border
    assert 32.5 + across.sum() == pytest.approx(40 + shift_px, abs=0.01)
    slope = -np.diff(across)
    spread = np.sqrt(slope @ (np.arange(33.5, 47) - 40 - shift_px) ** 2)
    assert spread == pytest.approx(np.hypot(blur, 6**-0.5), abs=0.15 if blur else 0.5)


def test_opencv_finds_the_marker_upright_through_its_mount():
    mount = facing([0.1, 0, 0], [0, 0.3, 0.4])
    marker = Marker("DICT_5X5_100", 42, 0.2, mount)
    camera_from_target = dq.pose(quaternion.IDENTITY, np.array([-0.1, 0, 0.8]))
    image = Renderer(PINHOLE).render([(marker, camera_from_target)])
    if hasattr(cv2.aruco, "ArucoDetector"):
        corners, ids, _ = cv2.aruco.ArucoDetector(dictionary(marker.family)).detectMarkers(image)
    else:
        corners, ids, _ = cv2.aruco.detectMarkers(image, dictionary(marker.family))
    assert ids.ravel().tolist() == [42]
    expected = PINHOLE.project(dq.transform_points(camera_from_target, marker.corners))
    assert np.abs(corners[0].reshape(4, 2) - expected).max() < 1.5


@pytest.mark.parametrize(
    "pose",
    [facing([0, 0, 1], [0, np.pi, 0]), facing([0, 0, -1], [0, np.pi, 0]), facing([1.75, 0, 1])],
    ids=["its_back", "behind", "past_the_fold"],
)
def test_what_cannot_be_seen_is_not_drawn(pose):
    camera = Camera(96, 72, MATRIX, LENSES["plumb_bob"])
    assert np.ptp(Renderer(camera, SHARP).render([(TAG, pose)])) == 0


def test_a_point_past_the_fold_of_the_lens_is_not_in_view():
    camera = Camera(96, 72, MATRIX, LENSES["plumb_bob"])
    points = np.array([[0.1, 0, 1], [1.85, 0, 1], [0.7, 0, 1], [0, 0, -1]])
    assert 0 < camera.project(points)[1, 0] < 96
    assert in_view(camera, points).tolist() == [True, False, False, False]


def test_the_nearer_marker_covers_the_farther():
    near, far = (TAG, facing([0, 0, 0.6])), (Marker("tag36h11", 9, 0.2), facing([0, 0, 1]))
    renderer = Renderer(PINHOLE, SHARP)
    assert np.array_equal(renderer.render([near, far]), renderer.render([near]))


def test_noise_gamma_and_clutter():
    renderer = Renderer(PINHOLE, Appearance(noise=3, gamma=2.2, clutter=0), seed=1)
    first, second = renderer.render([]), renderer.render([])
    assert first.mean() == pytest.approx(255 * WALL ** (1 / 2.2), abs=0.1)
    assert first.std() == pytest.approx(3, rel=0.03)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.03
    cluttered = [Renderer(PINHOLE, seed=seed).render([]) for seed in (0, 0, 1)]
    assert cluttered[0].std() > 20
    assert np.array_equal(*cluttered[:2]) and not np.array_equal(*cluttered[1:])
