"""Other packages' tag files keep their axes, and lose nothing in silence."""

import json

import cv2
import numpy as np
import pytest
from user_files import SAVED_FORMS, save

from dq_ukf_tracker import InputError, read_targets
from dq_ukf_tracker.files.config.inputs import InputSettings, read_parameters

HALF = 0.5**0.5
PORT = f"""\
apriltag:
  ros__parameters:
    tag_family: tag25h9
    standalone_tags:
      tag_names: [Charger]
      Charger: {{id: 1, size: 0.1}}
    tag_bundles:
      bundle_names: [cart]
      cart:
        layout:
          ids: [2, 7]
          2: {{size: 0.2}}
          7: {{size: 0.2, x: 1, qw: {HALF}, qz: {HALF}}}
"""
PROPOSED = f"""\
/**:
  ros__parameters:
    family: 25h9
    size: 0.1
    tag: {{ids: [1], frames: [Charger]}}
    tag_bundles:
      bundle_names: [cart]
      cart:
        ids: [2, 7]
        2: {{size: 0.2, transform: [0, 0, 0, 1, 0, 0, 0]}}
        7: {{size: 0.2, transform: [1, 0, 0, {HALF}, 0, 0, {HALF}]}}
"""
BOARDS = """\
- name: door
  first_id: 4
  markers_x: 2
  markers_y: 3
  marker_size: 0.1
  separation: 0.02
  frame_at_center: false
"""
MARKER_MAP = """\
%YAML:1.0
---
aruco_bc_dict: TAG36h11
aruco_bc_nmarkers: 2
aruco_bc_mInfoType: 1
aruco_bc_markers:
   - { id:3, corners:[ [ -1.0e-01, 1.0e-01, 0. ], [ 1.0e-01, 1.0e-01, 0. ], [
       1.0e-01, -1.0e-01, 0. ], [ -1.0e-01, -1.0e-01, 0. ] ] }
   - { id:8, corners:[ [ 2., 0., 1. ], [ 2., -0.3, 1. ], [ 2., -0.3, 0.7 ],
       [ 2., 0., 0.7 ] ] }
"""
CLOVER = """\
# id\tlength\tx\ty\tz\trot_z\trot_y\trot_x
4\t0.33\t1\t0
7\t0.2\t0\t2\t1\t1.5707963268\t0\t1.5707963268
"""
ADLINK = """\
image_transport: 'raw'
family: '25h9'
size: 0.08
z_up: true
tag_ids: [0, 4]
tag_frames: [dock, door]
tag_sizes: [0.1, 0.2]
"""
TURNED = {"W": HALF, "X": 0, "Y": 0, "Z": HALF}
FIELD_POSE = {"translation": {"x": 3, "y": 0, "z": 1}, "rotation": {"quaternion": TURNED}}
FIELD = json.dumps({"tags": [{"ID": 6, "pose": FIELD_POSE}], "field": {"length": 9, "width": 5}})


def read(folder, content, **options):
    return read_targets(save(folder, "tags", content), **options)


@pytest.mark.parametrize("text", [PORT, PROPOSED], ids=["port", "proposed"])
def test_ros_2_bundles_however_they_are_saved(tmp_path, caplog, text):
    for form in SAVED_FORMS.values():
        targets = read(tmp_path, form(text))
        found = [(t.name, m.family, m.id, m.size) for t in targets.listed for m in t.markers]
        assert found == [
            ("Charger", "tag25h9", 1, 0.1),
            ("cart", "tag25h9", 2, 0.2),
            ("cart", "tag25h9", 7, 0.2),
        ]
        # A quarter turn about z takes the top left corner to the bottom left.
        corner = targets.listed[1].markers[1].corners[0]
        np.testing.assert_allclose(corner, [0.9, -0.1, 0], atol=1e-12)
        assert targets.unlisted is None
    assert not caplog.text


def test_an_aruco_marker_map_keeps_its_corners_however_it_is_saved(tmp_path):
    wall = np.array([[2, 0, 1], [2, -0.3, 1], [2, -0.3, 0.7], [2, 0, 0.7]])
    for form in SAVED_FORMS.values():
        (target,) = read(tmp_path, form(MARKER_MAP)).listed
        found = [(m.family, m.id, m.size) for m in target.markers]
        assert (target.motion, found) == ("static", [("tag36h11", 3, 0.2), ("tag36h11", 8, 0.3)])
        np.testing.assert_allclose(target.markers[1].corners, wall, atol=1e-9)
    in_pixels = MARKER_MAP.replace("Type: 1", "Type: 0").replace("aruco_bc_dict: TAG36h11\n", "")
    marker = read(tmp_path, in_pixels, size=0.1).listed[0].markers[1]
    assert marker.family == "DICT_ARUCO_ORIGINAL"
    np.testing.assert_allclose(marker.corners, wall / 2, atol=1e-9)


def test_a_clover_map_rolls_before_it_yaws(tmp_path, caplog):
    floor, wall = read(tmp_path, CLOVER).listed[0].markers
    assert (floor.family, floor.id, wall.id) == ("DICT_4X4_250", 4, 7)
    assert "DICT_4X4_250 is taken" in caplog.text
    np.testing.assert_allclose(floor.corners[0], [0.835, 0.165, 0])
    np.testing.assert_allclose(wall.corners[:2], [[0, 1.9, 1.1], [0, 2.1, 1.1]], atol=1e-9)


def test_adlinks_file_gives_its_listed_tags_or_else_every_tag(tmp_path, caplog):
    targets = read(tmp_path, ADLINK)
    found = [(t.name, m.family, m.id, m.size) for t in targets.listed for m in t.markers]
    assert found == [("dock", "tag25h9", 0, 0.1), ("door", "tag25h9", 4, 0.2)]
    assert targets.unlisted is None and "z_up is not applied" in caplog.text
    assert read(tmp_path, ADLINK.partition("tag_ids")[0]).unlisted.size == 0.08


def test_what_is_not_used_is_named(tmp_path, caplog):
    read(tmp_path, PROPOSED + "      spare: {ids: [9]}\n    detector: {blur: 1.0, threads: 2}\n")
    assert "not used: tag_bundles.spare, detector" in caplog.text


@pytest.mark.skipif(not hasattr(cv2.aruco, "ArucoDetector"), reason="the board's axes before 4.7")
@pytest.mark.parametrize("is_centred", [False, True])
def test_boards_of_ros_aruco_opencv_have_opencvs_corners(tmp_path, is_centred):
    text = BOARDS.replace("false", str(is_centred))
    (board,) = read(tmp_path, text, family="36h11").listed
    book = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
    expected = np.array(cv2.aruco.GridBoard((2, 3), 0.1, 0.02, book).getObjPoints())
    expected -= expected.mean(axis=(0, 1)) * is_centred
    np.testing.assert_allclose([m.corners for m in board.markers], expected, atol=1e-7)
    assert [(m.family, m.id) for m in board.markers][::5] == [
        ("DICT_APRILTAG_36h11", 4),
        ("DICT_APRILTAG_36h11", 9),
    ]
    assert board.frame_id == "board_door"


def test_a_wpilib_field_has_upright_tags_that_face_along_their_x(tmp_path, caplog):
    path = str(save(tmp_path, "field.json", "// practice field\n" + FIELD))
    (field,) = InputSettings(targets_file=path, family="16h5", size=0.2).targets().listed
    assert (field.motion, field.markers[0].family, caplog.text) == ("static", "tag16h5", "")
    # The tag faces +y. Who looks at it has the field's +x to the left.
    corners = [[3.1, 0, 1.1], [2.9, 0, 1.1], [2.9, 0, 0.9], [3.1, 0, 0.9]]
    np.testing.assert_allclose(field.markers[0].corners, corners, atol=1e-12)
    assert read_targets(path).listed[0].markers[0].size == 0.1651
    assert "taken to be tag36h11 of 0.1651 m" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PORT.replace("[2, 7]", "[2]"), "7 is not among its ids"),
        (PORT.replace("[2, 7]", "[2, 7, 8]"), "tag 3: size is missing"),
        (PORT.replace("[cart]", "[cart, bin]"), "tag_bundles.bin is listed but not described"),
        (PORT.replace("bundle_names", "names"), "bundle_names is missing"),
        (PORT.replace("qz:", "yaw:"), "unknown key 'yaw'"),
        (PROPOSED.replace("[0, 0, 0, 1,", "[0, 0, 1,"), "transform has 6 numbers"),
        (BOARDS.replace("first_id: 4", "first_id: 46"), "board 1: it needs ids up to 51"),
        (BOARDS.replace("separation", "gap"), "unknown key 'gap'"),
        ('{"fiducials": []}', "Limelight"),
        ("bodies: []", "TagSLAM"),
        (MARKER_MAP.replace("Type: 1", "Type: 0"), "not in metres"),
        (MARKER_MAP.replace("TAG36h11", "CHILITAGS"), "dictionary 'CHILITAGS'"),
        (MARKER_MAP.replace("nmarkers: 2", "nmarkers: 3"), "not the 2 markers"),
        (MARKER_MAP.replace("[ 2., 0., 1. ]", "[ 2., 0., 1.1 ]"), "marker 2: .* square"),
        (CLOVER + "9 0.3 1\n", "line 4: a line of a Clover map"),
        (CLOVER.replace("0.33", "0,33"), "line 2: size .* decimal point"),
        ("/**: {ros__parameters: {marker_dict: 4X4_50, marker_size: 0.1}}", "ros_aruco_opencv"),
    ],
)
def test_mistakes_and_unread_formats_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"tags: .*{message}"):
        read(tmp_path, text)


def test_inverted_and_border_bits_apply_to_every_marker(tmp_path):
    path = str(save(tmp_path, "tags", PORT))
    inputs = InputSettings(targets_file=path, family="16h5", size=0.1, inverted=True, border_bits=2)
    targets = inputs.targets()
    markers = [
        m for target in (*targets.listed, targets.unlisted.target(0)) for m in target.markers
    ]
    assert [(marker.inverted, marker.border_bits) for marker in markers] == [(True, 2)] * 4


def test_a_choice_matches_in_any_case(tmp_path):
    assert read_parameters(save(tmp_path, "p", "image_geometry: RAW"))[1].image_geometry == "raw"
