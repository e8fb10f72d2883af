"""AprilTag 3's newer layouts, judged by the AprilTag library's own images and detector."""

import ctypes

import cv2
import numpy as np
import pytest
from image_scenes import CAMERA, Film, drifting, facing, hand, is_measured, misses
from point_scenes import dual

from dq_ukf_tracker import InputError, Marker, PnpTracker, Target, Targets, Tracker, Unlisted
from dq_ukf_tracker.files.config.targets import parse_targets
from dq_ukf_tracker.simulation.renderer import Appearance, Renderer
from dq_ukf_tracker.vision.markers import apriltag_library, families
from dq_ukf_tracker.vision.search.detector import Detector, Kind, Window
from dq_ukf_tracker.vision.search.quad_detector import detector_for

needs_library = pytest.mark.skipif(
    not apriltag_library.is_installed(), reason="no AprilTag library"
)
# The cells across the square that the library's README calls the tag's size.
SIDES = dict(zip(families.APRILTAG3_FAMILIES, (5, 6, 5, 5, 6), strict=True))
STANDARD = Marker("tagStandard41h12", 7, 0.08)


def librarys_image(family, marker_id):
    """One pixel for each cell."""
    draw = apriltag_library._library().apriltag_to_image
    draw.restype = ctypes.POINTER(apriltag_library._Image)
    image = draw(apriltag_library._family(family), marker_id).contents
    pixels = np.frombuffer(ctypes.string_at(image.buf, image.height * image.stride), np.uint8)
    return pixels.reshape(image.height, image.stride)[:, : image.width]


def photograph(picture, cell_m, pose, rng):
    """Of a picture in the plane z = 0 of `pose`, by a pinhole camera with `CAMERA`'s matrix."""
    texels, fine = 16, 4
    paper = np.pad(picture, 1, constant_values=255).repeat(texels, 0).repeat(texels, 1)
    step, middle = cell_m / texels, (len(paper) - 1) / 2
    plane = np.array([[step, 0, -step * middle], [0, -step, step * middle], [0, 0, 1]])
    finer = np.array([[fine, 0, (fine - 1) / 2], [0, fine, (fine - 1) / 2], [0, 0, 1]])
    homography = finer @ CAMERA.matrix @ pose[:3, [0, 1, 3]] @ plane
    light = cv2.warpPerspective(paper, homography, (640 * fine, 480 * fine), borderValue=120)
    light = cv2.resize(light, (640, 480), interpolation=cv2.INTER_AREA).astype(np.float32)
    return rng.normal(20 + 0.8 * cv2.GaussianBlur(light, (0, 0), 0.7), 2).round().astype(np.uint8)


@needs_library
@pytest.mark.parametrize("family", SIDES)
def test_the_librarys_image_is_tracked_upright_and_at_its_size(family):
    last, camera = len(families.codes(family)) - 1, type(CAMERA)(640, 480, CAMERA.matrix)
    picture, cells = librarys_image(family, last), families.cells(family, last)
    known = cells.known[1:-1, 1:-1]
    assert np.array_equal(cells.white[1:-1, 1:-1][known], picture[known] > 0)

    pose = facing((0.05, -0.02, 0.6), (0.5, 0.3, 2.0))
    image = photograph(picture, 0.08 / SIDES[family], pose, np.random.default_rng(0))
    targets = Targets(unlisted=Unlisted(family, 0.08))
    (ours,), (plain,) = (
        kind(targets).track_image(0, image, camera) for kind in (Tracker, PnpTracker)
    )
    assert ours.target.name == plain.target.name == f"tag_{last}"
    assert (misses(ours, pose) < (0.0003, 0.003)).all()
    assert (misses(plain, pose) < (0.005, 0.03)).all()


@needs_library
@pytest.mark.parametrize("inverted", [False, True])
def test_a_moving_tag_is_measured_as_finely_as_a_classic_one_and_when_partly_hidden(inverted):
    errors = {}
    # Both prints are 0.144 m wide.
    for marker in Marker("tag36h11", 7, 0.115), Marker(STANDARD.family, 7, 0.08, inverted=inverted):
        film, found = Film(Targets((Target("tag", (marker,)),))), []
        for _ in range(12):
            pose = drifting(film.t)
            found.append(misses(film.show([(marker, pose)])["tag"], pose))
        errors[marker.family] = np.sqrt(np.mean(np.square(found), axis=0))
    assert (errors[STANDARD.family] < 2 * errors["tag36h11"]).all()
    pose = drifting(film.t)
    hidden = film.show([(marker, pose)], hand(film.corners_px(pose, marker), 0.3))["tag"]
    assert is_measured(hidden)
    assert (misses(hidden, pose) < (0.002, 0.02)).all()


@needs_library
@pytest.mark.parametrize(("gain", "cell_px"), [(1, 12), (0.1, 6), (1, 2.0)])
def test_we_read_what_the_library_does_in_a_whole_image(gain, cell_px):
    rng, kind = np.random.default_rng(1), Kind.of(STANDARD)
    markers = [Marker(kind.family, 170 * k, 0.08) for k in range(6)]
    rays = [(0.4 * (k % 3) - 0.4, 0.44 * (k // 3) - 0.22, 1) for k in range(6)]
    tilts = rng.uniform(-1, 1, (6, 3)) * (0.3, 0.3, 3)
    poses = map(facing, np.multiply(rays, 480 * 0.016 / cell_px), tilts)
    image = Renderer(CAMERA, Appearance()).render(zip(markers, map(dual, poses), strict=True))
    image = rng.normal(gain * image + 4, 1).round().astype(np.uint8)
    theirs = {tag.id for tag in apriltag_library.decoder(kind.family)(image, decimation=1.0)}
    ours = {found.id for found in detector_for(kind).search(image, Window(0, 0, 640, 480))}
    assert theirs <= ours == {marker.id for marker in markers}


@needs_library
def test_an_image_too_small_for_the_library_holds_no_tag():
    assert Detector(Kind.of(STANDARD))(np.zeros((3, 40), np.uint8)) == []


@needs_library
@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"markers": [{"family": "standard41h12", "id": 2115, "size": 0.1}]}, "ids 0 to 2114"),
        ({"markers": [{"family": "Circle21h7", "id": 1, "size": 1, "border_bits": 2}]}, "of 1"),
        (
            {
                "grid": {"layout": "opencv", "family": "tagStandard41h12", "columns": 2, "rows": 2}
                | {"size": 0.1, "gap": 0.02}
            },
            "at least 0.08",
        ),
    ],
)
def test_refusals(entry, message):
    with pytest.raises(InputError, match=message):
        parse_targets({"targets": [{"name": "a", **entry}]})


def test_without_the_library_the_refusal_says_what_to_install(monkeypatch):
    monkeypatch.setattr(apriltag_library, "_library", lambda: None)
    with pytest.raises(InputError, match=r"ROS_DISTRO-apriltag.*libapriltag3.*pupil-apriltags"):
        families.canonical_family("tagStandard41h12")
    assert families.canonical_family("36h11") == "tag36h11"
