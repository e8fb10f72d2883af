"""The usual mistakes in a set-up are named, and a sound one hears nothing."""

from dataclasses import replace

import numpy as np
import pytest
from image_scenes import CAMERA, TAG, Film, facing
from point_scenes import dual, placed

from dq_ukf_tracker import InputError, Marker, PnpTracker, Target, Targets, Tracker, Unlisted
from dq_ukf_tracker.sensors.cameras.camera_info import Calibration
from dq_ukf_tracker.tracking.checks import diagnosis
from dq_ukf_tracker.vision.markers import apriltag_library, families

POSE = facing((0.02, 0.0, 0.7))
ARUCO = Marker("DICT_4X4_50", 7, 0.12)
needs_library = pytest.mark.skipif(not apriltag_library.is_installed(), reason="no libapriltag")


def picture(markers, seed=0):
    return Film(seed=seed).renderer.render([(marker, dual(POSE)) for marker in markers])


def only(*markers):
    return Targets((Target("tag", markers),))


def notices(image, targets, kind=Tracker, camera=CAMERA):
    tracker = kind(targets)
    for k in range(7):
        tracker.track_image(k / 5, image, camera)
    return tracker.notices


@pytest.mark.parametrize(
    ("printed", "sought", "advice"),
    [
        (TAG, ARUCO, "shows tag36h11 id 5: to track that, set family to tag36h11"),
        (ARUCO, TAG, "shows DICT_4X4_50 id 7: to track that, set family to DICT_4X4_50"),
        (Marker("DICT_5X5_250", 170, 0.12), Marker("DICT_5X5_50", 1, 0.12), "to DICT_5X5_250"),
        (replace(TAG, inverted=True), TAG, "white on black: to track that, set inverted to true"),
        (ARUCO, replace(ARUCO, inverted=True), "set inverted to false"),
        (replace(TAG, border_bits=2), TAG, "to track that, set border_bits to 2"),
        (replace(TAG, border_bits=2), ARUCO, "set family to tag36h11 and border_bits to 2"),
        (replace(TAG, id=9), TAG, "shows tag36h11 id 9: no target has such an id"),
        pytest.param(
            Marker("tagStandard41h12", 3, 0.08), TAG, "to tagStandard41h12", marks=needs_library
        ),
    ],
)
def test_what_is_in_view_instead_is_named(printed, sought, advice):
    assert advice in notices(picture([printed]), only(sought))["setup"]


@pytest.mark.parametrize("kind", [Tracker, PnpTracker])
@pytest.mark.parametrize(
    "marker", [TAG, ARUCO, pytest.param(Marker("tagStandard41h12", 3, 0.08), marks=needs_library)]
)
def test_a_mirrored_image_is_named(marker, kind):
    said = notices(picture([marker])[:, ::-1].copy(), only(marker), kind)["setup"]
    assert "mirrored" in said and f"id {marker.id}" in said and "set " not in said


def test_a_mirrored_image_that_reads_as_another_id_is_named():
    family = "DICT_4X4_1000"
    codes = families.codes(family)
    turns_into_one = np.isin(families.words_of(codes[..., ::-1])[:, 0], families.words(family))
    ids = [turns_into_one.argmax(), *np.flatnonzero(~turns_into_one)[:2]]
    row = [
        Marker(family, int(number), 0.1, dual(placed((0, 0, 0), (0.16 * (k - 1), 0, 0))))
        for k, number in enumerate(ids)
    ]
    image, targets = picture(row), Targets(unlisted=Unlisted(family, 0.1))
    assert notices(image, targets) == {}
    assert notices(image[:, ::-1].copy(), targets)["setup"].startswith("the images are mirrored")


def bundle(undo):
    places = [(-0.1, 0.0, 0.0), (0.1, 0.0, 0.0), (-0.1, 0.14, 0.0), (0.1, 0.14, 0.0)]
    return [
        Marker("tag36h11", k, 0.08, dual(placed((0, 0, 0), np.multiply(place, undo))))
        for k, place in enumerate(places)
    ]


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        ((1, -1, 1), "are written with y down"),
        ((100, 100, 100), "are in centimetres; give"),
        ((1000, -1000, 1000), "are in millimetres and with y down"),
        ((-1, -1, 1), "are half a turn"),
    ],
)
def test_a_slip_in_a_bundle_is_named(slip, advice):
    assert advice in notices(picture(bundle(1)), only(*bundle(slip)))["fit/tag"]


def test_a_layout_that_no_slip_explains_gets_no_such_advice():
    said = notices(picture(bundle(1)), only(*bundle((1.6, 0.6, 1))))
    assert "positions" not in said.get("fit/tag", "")


@pytest.mark.parametrize("markers", [[], [TAG], [ARUCO], bundle(1)])
def test_a_sound_set_up_or_an_empty_view_hears_nothing(markers):
    assert notices(picture(markers, seed=3), only(*markers or [TAG])) == {}


def test_other_markers_are_no_mistake_once_a_target_has_been_found():
    tracker, ours, other = Tracker(only(TAG)), picture([TAG]), picture([ARUCO])
    for k in range(20):
        tracker.track_image(k / 5, ours if k < 6 else other, CAMERA)
    assert tracker.notices.keys() <= {"images"}  # the one image is shown again and again


def test_a_short_code_in_one_image_alone_earns_no_advice():
    tracker, glimpse = Tracker(only(TAG)), picture([ARUCO])
    for k in range(7):
        tracker.track_image(k / 5, glimpse if k == 5 else picture([], seed=k), CAMERA)
        assert not tracker.notices
    assert "DICT_4X4_50" in diagnosis.explain_absence(glimpse, only(TAG))


def test_the_search_for_a_cause_backs_off_and_survives_a_jump_in_time(monkeypatch):
    times, blank = [], np.zeros((CAMERA.height, CAMERA.width), np.uint8)
    monkeypatch.setattr(diagnosis, "explain_absence", lambda *_: times.append(t) or "")
    check = diagnosis.Diagnosis(only(TAG))
    for t in [*np.arange(100, 131, 0.25), *np.arange(0, 11, 0.25)]:
        check.notices(t, blank, CAMERA, [])
    assert times == [101, 105, 115, 125, 10]


def camera_notice(**fields):
    fields = {"matrix": CAMERA.matrix, "size": (640, 480)} | fields
    camera = Calibration(**fields).camera(rectified=True)
    blank = np.zeros((camera.height, camera.width), np.uint8)
    return notices(blank, only(TAG), camera=camera).get("camera", "")


def test_a_principal_point_far_off_centre_is_named_unless_the_image_is_a_crop():
    small = (277, 0, 160, 0, 277, 120, 0, 0, 1)
    assert "principal point (160, 120)" in camera_notice(matrix=small)
    assert camera_notice(roi=(200, 100, 400, 300)) == ""


def test_unlike_focal_lengths_are_named_or_refused():
    assert "fx 400 and fy 520" in camera_notice(matrix=(400, 0, 320, 0, 520, 240, 0, 0, 1))
    with pytest.raises(InputError, match=r"focal lengths fx 20 and fy 100 .* has failed"):
        camera_notice(matrix=(20, 0, 390, 0, 100, 200, 0, 0, 1))


def test_a_stereo_baseline_is_named():
    left = np.column_stack([CAMERA.matrix, np.zeros(3)])
    assert camera_notice(projection=left) == ""
    left[0, 3] = -480 * 0.06
    assert "baseline of 0.06 m" in camera_notice(projection=left)


def test_missing_odometry_is_a_notice_only_for_a_static_target():
    static = Targets((Target("dock", (TAG,), motion="static"),))
    assert "no odometry" in notices(picture([TAG]), static)["odometry"]
