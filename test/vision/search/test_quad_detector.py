"""Our own detector, on rendered images and beside OpenCV's."""

import numpy as np
import pytest
from image_scenes import CAMERA, TAG, facing
from point_scenes import dual, placed

from dq_ukf_tracker import Camera, Marker
from dq_ukf_tracker.simulation.renderer import Appearance, Renderer
from dq_ukf_tracker.vision.markers import families
from dq_ukf_tracker.vision.measurement.forecast import places_of
from dq_ukf_tracker.vision.search.detector import Detector, Kind, Window
from dq_ukf_tracker.vision.search.quad_detector import QuadDetector

FISHEYE = Camera(640, 480, np.array([[200.0, 0, 320], [0, 200, 240], [0, 0, 1]]), [], "equidistant")


def finds(marker, pose, image, camera=CAMERA):
    """Whether it is decoded, with each corner in its own place to a pixel and half a cell."""
    true = camera.project(marker.corners @ pose[:3, :3].T + pose[:3, 3])
    tolerance = 1 + np.linalg.norm(true[0] - true[2]) / 20
    found = QuadDetector(Kind.of(marker)).search(image, Window(0, 0, camera.width, camera.height))
    return any(d.id == marker.id and np.abs(d.corners - true).max() < tolerance for d in found)


@pytest.mark.parametrize("family", families.FAMILIES)
def test_every_family_is_read_whichever_way_up(family):
    renderer, last = Renderer(CAMERA), len(families.codes(family)) - 2
    markers = [
        Marker(family, last - k, 0.1, border_bits=1 + k % 2, inverted=k > 1) for k in range(4)
    ]
    poses = [facing((0.2 * k - 0.3, 0, 0.8), (0.3, 0, 0.2 + k * np.pi / 2)) for k in range(4)]
    image = renderer.render([(m, dual(pose)) for m, pose in zip(markers, poses, strict=True)])
    assert all(finds(m, pose, image) for m, pose in zip(markers, poses, strict=True))


@pytest.mark.parametrize(
    ("camera", "aside", "distance", "gain", "least"),
    [
        pytest.param(CAMERA, 0, 0.9, 11 / 205, 10, id="11 grey levels of contrast"),
        pytest.param(CAMERA, 0, 480 * 0.12 / 14, 1, 10, id="14 px wide"),
        pytest.param(CAMERA, 0, 480 * 0.12 / 10, 1, 5, id="10 px wide"),
        pytest.param(FISHEYE, 1.2, 0.45, 1, 10, id="at a fisheye's edge"),
    ],
)
def test_faint_small_and_bent_markers_are_read(camera, aside, distance, gain, least):
    rng, renderer, count = np.random.default_rng(0), Renderer(camera, Appearance(blur=0.5)), 0
    for _ in range(10):
        tilt = rng.uniform(-1, 1, 3) * (0.2, 0.2, 3)
        pose = placed((0, aside, 0)) @ facing((*rng.normal(0, 0.01, 2), distance), tilt)
        image = rng.normal(gain * renderer.render([(TAG, dual(pose))]) + 4, 1).round().clip(0, 255)
        count += finds(TAG, pose, image.astype(np.uint8), camera)
    assert count >= least


@pytest.mark.parametrize(
    ("contrast", "noise", "distance"), [(10, 1, 1.0), (14, 1, 1.8), (30, 3, 1.0)]
)
def test_dim_markers_are_read_in_a_busy_image(contrast, noise, distance):
    rng, markers = np.random.default_rng(2), [Marker("tag36h11", k, 0.1) for k in range(12)]
    rays = [(0.3 * (k % 4) - 0.45, 0.3 * (k // 4) - 0.3, 1) for k in range(12)]
    tilts = rng.uniform(-1, 1, (12, 3)) * (0.3, 0.3, 3)
    poses = map(dual, map(facing, np.multiply(rays, distance), tilts))
    image = Renderer(CAMERA).render(zip(markers, poses, strict=True))
    image = rng.normal(contrast / 205 * image + 15, noise).round().astype(np.uint8)
    found = QuadDetector(Kind("tag36h11")).search(image, Window(0, 0, 640, 480))
    assert len({d.id for d in found}) >= 11


def test_it_reads_what_opencv_does():
    rng, theirs, ours = np.random.default_rng(1), 0, 0
    for seed in range(12):
        look = Appearance(
            noise=rng.uniform(0, 8), blur=rng.uniform(0.3, 2.5), gamma=rng.uniform(1, 2.2)
        )
        markers = [Marker(("tag36h11", "DICT_4X4_50")[seed % 2], k, 0.1) for k in range(12)]
        rays = [(0.3 * (k % 4) - 0.45, 0.3 * (k // 4) - 0.3, 1) for k in range(12)]
        poses = [
            facing(np.multiply(ray, rng.uniform(0.6, 3)))
            @ placed(rng.uniform(-1, 1, 3) * (0.8, 0.8, 2))
            for ray in rays
        ]
        sightings = [(m, dual(pose)) for m, pose in zip(markers, poses, strict=True)]
        image, kind = Renderer(CAMERA, look, seed).render(sightings), Kind.of(markers[0])
        expected = {d.id for d in Detector(kind)(image)}
        found = {d.id for d in QuadDetector(kind).search(image, Window(0, 0, 640, 480))}
        theirs, ours = theirs + len(expected), ours + len(expected & found)
    assert theirs > 50
    assert ours >= 0.97 * theirs


def test_a_marker_cut_by_a_window_gives_no_false_corners():
    pose = facing((0, 0, 0.7), (0, 0, 0))
    image, detector = Renderer(CAMERA).render([(TAG, dual(pose))]), QuadDetector(Kind.of(TAG))
    right = int(CAMERA.project(np.array([0.06, 0, 0.7]))[0])
    assert detector.search(image, Window(200, 100, right + 9, 400))
    assert not detector.search(image, Window(200, 100, right - 3, 400))


def test_a_measured_print_is_passed_over_but_not_one_that_is_nested_in_it():
    gray, whole = (
        Renderer(CAMERA, Appearance(), seed=0).render([(TAG, dual(facing((0, 0, 0.7))))]),
        Window(0, 0, 640, 480),
    )
    search = QuadDetector(Kind.of(TAG)).search
    (place,) = places_of(search(gray, whole)[0].corners[None])
    pad = place._replace(width=4 * place.width, length=4 * place.length)
    assert not search(gray, Window(100, 50, 640, 480, measured=(place,)))
    assert search(gray, whole._replace(measured=(pad,)))
