"""Families, and how finely and honestly one frame's markers are measured."""

import cv2
import numpy as np
import pytest
from image_scenes import CAMERA, TAG, Film, facing, misses
from moving_prints import nees
from point_scenes import dual

from dq_ukf_tracker import Camera, InputError, Marker, PnpTracker, Target, Targets
from dq_ukf_tracker.estimation.measurements import image_plane
from dq_ukf_tracker.vision.markers import families
from dq_ukf_tracker.vision.measurement.homography import homography_from_rays
from dq_ukf_tracker.vision.measurement.pattern_fit import Start, fit_pattern

FISHEYE = Camera(
    640, 480, CAMERA.matrix * [[0.6, 1, 1], [1, 0.6, 1], [1, 1, 1]], [0.02, -0.01], "equidistant"
)
# Marker 0 of each family, row by row from the top left, as the AprilTag project publishes it.
OFFICIAL = {
    "tag16h5": 0x231B,
    "tag25h9": 0x155CBF1,
    "tag36h10": 0x1CA92A687,
    "tag36h11": 0xD5D628584,
}


@pytest.mark.parametrize("family", OFFICIAL)
def test_apriltags_are_upright_as_the_official_images_are(family):
    bits = "".join(str(int(bit)) for bit in families.codes(family)[0].ravel())
    assert int(bits, 2) == OFFICIAL[family]


@pytest.mark.parametrize("family", [f for f in families.FAMILIES if f.startswith("DICT")])
def test_opencvs_markers_are_upright_as_it_draws_them(family):
    draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
    cells = families.pattern(family, 17)
    assert np.array_equal(cells, draw(families.dictionary(family), 17, len(cells)) > 0)


def test_an_unknown_family_or_id_is_refused():
    with pytest.raises(InputError, match=r"tagCircle21h7.*tag36h11"):
        families.canonical_family("tagSquare21h7")
    with pytest.raises(InputError, match="0 to 49"):
        families.pattern("DICT_4X4_50", 50)


def measure(film, pose, rng, edit=None):
    """The corners' errors on the plane z = 1, and the measurement."""
    image = film.renderer.render([(TAG, dual(pose))])
    image = edit(image) if edit else image
    corners = film.corners_px(pose)
    start = homography_from_rays(film.camera.bearings(corners + rng.normal(0, 0.4, (4, 2))))
    found = fit_pattern(image, film.camera, Start(TAG, start, 1.0))
    return (found.corners - image_plane(film.camera.bearings(corners))).ravel(), found


def shadow(image):
    ramp = np.clip((np.arange(640) - 300) / 60, 0, 1)
    return (image * (1 - 0.6 * ramp)).astype(np.uint8)


def bloom(image):
    return np.minimum(image * 1.8, 255).astype(np.uint8)


def streak(image):
    return cv2.blur(image, (7, 1))


def dim(image):
    """11 grey levels from ink to paper, under noise of about one."""
    noise = np.random.default_rng(int(image.sum())).normal(0, 1, image.shape)
    return np.rint(20 + image * (11 / 205) + noise).astype(np.uint8)


VIEWS = {  # position, tilt, appearance, edit, RMS corner error in pixels
    "plain": ((0, 0, 0.7), (0.3, 0.2, 0.5), {}, None, 0.02),
    "frontal": ((0, 0, 0.7), (0, 0, 0), {}, None, 0.03),
    "small": ((0, 0, 3.0), (0.3, 0.2, 0.5), {}, None, 0.02),
    "10 px": ((0, 0, 5.5), (0.3, 0.2, 0.5), {}, None, 0.04),
    "dim": ((0, 0, 0.7), (0.3, 0.2, 0.5), {}, dim, 0.12),
    "large": ((0, 0, 0.2), (0.3, 0.2, 0.1), {}, None, 0.02),
    "oblique": ((0, 0, 0.7), (1.3, 0, 0.3), {}, None, 0.08),
    "in a corner of the lens": ((0.38, 0.25, 0.7), (0.2, 0.3, 0), {}, None, 0.03),
    "blurred": ((0, 0, 0.7), (0.3, 0.2, 0.5), {"blur": 3.0}, None, 0.04),
    "noisy": ((0, 0, 0.7), (0.3, 0.2, 0.5), {"noise": 15.0}, None, 0.12),
    "gamma": ((0, 0, 1.0), (0.3, 0.2, 0.5), {"blur": 1.3, "gamma": 2.2}, None, 0.04),
    "bloom": ((0, 0, 0.7), (0.3, 0.2, 0.5), {"blur": 1.3}, bloom, 0.04),
    "shadow": ((0, 0, 0.7), (0.3, 0.2, 0.5), {}, shadow, 0.04),
    "motion blur": ((0, 0, 0.7), (0.3, 0.2, 0.1), {}, streak, 0.06),
}


@pytest.mark.parametrize("view", VIEWS)
def test_corners_are_fine_and_count_for_what_they_are_worth(view):
    position, tilt, appearance, edit, limit = VIEWS[view]
    rng, film = np.random.default_rng(0), Film(**appearance)
    poses = [facing(position + rng.normal(0, 0.003, 3), tilt) for _ in range(8)]
    errors, found = zip(*(measure(film, pose, rng, edit) for pose in poses), strict=True)
    assert np.sqrt(np.mean(np.square(errors))) * CAMERA.focal_px < limit
    # From image to image the error is the whitening's; with what persists, the bias's too.
    changes = (errors - np.mean(errors, axis=0)) * np.sqrt(8 / 7)
    new = np.mean([np.square(m.whitening @ e) for m, e in zip(found, changes, strict=True)])
    assert (0.1 if edit is streak else 0.3) < new < 2.2
    assert 0.02 < np.mean([nees(m, e, CAMERA) for m, e in zip(found, errors, strict=True)]) < 2.2
    assert all(measurement.whole for measurement in found)


def test_the_edge_shift_of_a_biased_camera_is_measured_and_removed():
    film, pose = Film(blur=1.3), facing((0, 0, 0.7))
    found = measure(film, pose, np.random.default_rng(0), bloom)[1]
    assert min(found.optics.shift_px) > 0.4
    image = bloom(film.renderer.render([(TAG, dual(pose))]))
    (ours,), (theirs,) = (
        tracker.track_image(0.0, image, CAMERA)
        for tracker in (film.tracker, PnpTracker(film.tracker.targets))
    )
    assert misses(ours, pose)[0] < 0.0005 < 0.005 < misses(theirs, pose)[0]


def test_a_marker_cut_by_the_border_gives_only_what_is_in_the_image():
    rng, film = np.random.default_rng(0), Film()
    pose = facing((0.52, 0, 0.7), (0, 0.4, 0.1))
    assert film.corners_px(pose)[:, 0].max() > 660
    errors, found = zip(*(measure(film, pose, rng) for _ in range(8)), strict=True)
    assert not any(measurement.whole for measurement in found)
    assert 0.1 < np.mean([nees(m, e, CAMERA) for m, e in zip(found, errors, strict=True)]) < 2.2


def test_a_fisheye_lens_is_measured_through():
    pose = facing((0.3, 0.15, 0.3), (-0.3, 0.7, 0.2))
    assert (misses(Film(camera=FISHEYE).show([(TAG, pose)])["tag"], pose) < (0.0002, 0.002)).all()


def test_several_families_borders_and_inks_at_once():
    markers = [
        Marker("tag36h11", 1, 0.1, border_bits=2),
        Marker("tag25h9", 1, 0.1, inverted=True),
        Marker("tag16h5", 1, 0.1),
        Marker("DICT_4X4_50", 1, 0.1),
        Marker("DICT_APRILTAG_36h10", 1, 0.1),
    ]
    poses = [facing((0.16 * (i - 2), 0.1 * (-1) ** i, 0.8)) for i in range(5)]
    targets = Targets(tuple(Target(m.family, (m,)) for m in markers))
    film = Film(targets)
    image = film.renderer.render([(m, dual(pose)) for m, pose in zip(markers, poses, strict=True)])
    for tracker, limit in ((film.tracker, (0.001, 0.01)), (PnpTracker(targets), (0.02, 0.1))):
        found = {e.target.name: e for e in tracker.track_image(0.0, image, CAMERA)}
        for marker, pose in zip(markers, poses, strict=True):
            assert (misses(found[marker.family], pose) < limit).all()
