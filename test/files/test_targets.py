"""Targets files, ours and other packages', and the parameter file."""

import re

import cv2
import numpy as np
import pytest
from user_files import SAVED_FORMS, save

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.files.config.inputs import InputSettings, read_parameters
from dq_ukf_tracker.files.config.targets import read_targets, write_targets
from dq_ukf_tracker.vision.markers.targets import Unlisted

OURS = """\
targets:
  - name: dock
    motion: static
    markers:
      - &big {family: 36h11, id: 7, size: 16e-2}
  - name: cube
    inertia: [1, 2, 2]
    markers:
      - {<<: *big, id: 8, position: [0.1, 0, 0], orientation: [0, 0.7071, 0, 0.7071]}
      - {family: 4x4_50, id: 7, size: 0.05, border_bits: 2, inverted: yes}
  - name: beacons
    points:
      - {id: 0, position: [1, 1, 0]}
      - {id: 1, position: [-1, 1, 0]}
      - {id: 5, position: [1, -1, 0]}
unlisted: {family: DICT_5X5_100, size: 0.1}
"""
ROS1 = """\
standalone_tags:
  [
    {id: 1, size: 0.05},
    {id: 2, size: 0.06, name: "cart/left"},
    {id: 3, size: 0.1},
  ]
tag_bundles:
  [
    {name: 'pallet', layout: [{id: 3, size: 0.1}, {id: 4, size: 0.2, x: 1, qz: 1, qw: 1}]},
    {layout: [{id: 5, size: 0.1, z: 0.5}]},
  ]
"""
ROS2 = """\
apriltag:
  ros__parameters:
    family: 25h9
    size: 0.2
    detector: {threads: 2}
    tag:
      ids: [3, 4]
      frames: [base, hand/tip]
      sizes: [0.1, 0.15]
"""


def read(folder, content, **options):
    return read_targets(save(folder, "targets.yaml", content), **options)


def check_ours(targets):
    dock, cube, beacons = targets.listed
    assert [(t.name, t.motion) for t in (dock, cube)] == [("dock", "static"), ("cube", "free")]
    looks = [
        (m.family, m.id, m.size, m.border_bits, m.inverted) for m in dock.markers + cube.markers
    ]
    assert looks == [
        ("tag36h11", 7, 0.16, 1, False),
        ("tag36h11", 8, 0.16, 1, False),
        ("DICT_4X4_50", 7, 0.05, 2, True),
    ]
    np.testing.assert_allclose(cube.markers[0].corners[0], [0.1, 0.08, 0.08])
    np.testing.assert_array_equal(cube.inertia, np.diag([1, 2, 2]))
    assert {i: p.tolist() for i, p in beacons.points.items()}[5] == [1, -1, 0]
    assert targets.unlisted == Unlisted("DICT_5X5_100", 0.1)


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_our_file_in_every_saved_form(tmp_path, form):
    check_ours(read(tmp_path, SAVED_FORMS[form](OURS)))


def test_a_title_capitals_and_a_comment_in_a_code_page_do_no_harm(tmp_path):
    text = "My targets\n# Größe\n" + re.sub(r"\w+(?=:)", lambda key: key[0].title(), OURS)
    check_ours(read(tmp_path, text.encode("cp1252")))


def test_written_targets_read_back(tmp_path):
    write_targets(tmp_path / "copy.yaml", read(tmp_path, OURS))
    check_ours(read_targets(tmp_path / "copy.yaml"))


def test_apriltag_ros_1(tmp_path, caplog):
    targets = read(tmp_path, ROS1)
    frames = [t.frame_id or t.name for t in targets.listed]
    assert frames == ["tag_1", "cart/left", "pallet", "bundle_1"]
    assert targets.listed[1].name == "cart_left"
    assert targets.unlisted is None
    # A quarter turn about z takes the top left corner to the bottom left.
    np.testing.assert_allclose(targets.listed[2].markers[1].corners[0], [0.9, -0.1, 0], atol=1e-12)
    assert "[3] are in a bundle too" in caplog.text


def test_apriltag_ros_1_takes_its_family_from_the_user_or_its_settings_file(tmp_path):
    def family(**options):
        return read(tmp_path, ROS1, **options).listed[0].markers[0].family

    assert family() == "tag36h11"
    save(tmp_path, "settings.yaml", "tag_family: 'tag16h5'\n")
    assert family() == "tag16h5"
    assert family(family="tag25h9") == "tag25h9"


def test_apriltag_ros_2_with_frames_tracks_only_those(tmp_path):
    targets = read(tmp_path, ROS2)
    found = [
        (t.frame_id or t.name, m.family, m.id, m.size) for t in targets.listed for m in t.markers
    ]
    assert found == [("base", "tag25h9", 3, 0.1), ("hand/tip", "tag25h9", 4, 0.15)]
    assert targets.unlisted is None


def test_apriltag_ros_2_without_frames_tracks_the_whole_family(tmp_path):
    targets = read(tmp_path, re.sub(r".*frames.*\n", "", ROS2))
    listed, other = targets.listed[1], targets.unlisted.target(9)
    assert (listed.name, listed.frame_id, listed.markers[0].size) == ("tag_4", "tag25h9:4", 0.15)
    assert (other.name, other.frame_id, other.markers[0].size) == ("tag_9", "tag25h9:9", 0.2)


@pytest.mark.skipif(not hasattr(cv2.aruco, "ArucoDetector"), reason="the board's axes before 4.7")
def test_an_opencv_grid_has_opencvs_corners(tmp_path):
    grid = "{layout: opencv, family: 4x4_50, columns: 3, rows: 2, size: 0.1, gap: 0.02}"
    (board,) = read(tmp_path, f"targets: [{{name: board, grid: {grid}}}]").listed
    book = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    expected = cv2.aruco.GridBoard((3, 2), 0.1, 0.02, book).getObjPoints()
    np.testing.assert_allclose([m.corners for m in board.markers], expected, atol=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        "targets: [{name: a, grid: {layout: kalibr, columns: 3, rows: 2, size: 0.1, gap: 0.03}}]",
        "target_type: 'aprilgrid'\ntagCols: 3\ntagRows: 2\ntagSize: 0.1\ntagSpacing: 0.3\n",
    ],
)
def test_a_kalibr_grid_counts_from_the_lower_left_corner(tmp_path, text):
    markers = read(tmp_path, text).listed[0].markers
    assert [(m.family, m.id, m.border_bits) for m in markers] == [
        ("tag36h11", i, 2) for i in range(6)
    ]
    bottom_left = [markers[i].corners[3] for i in (0, 2, 3)]
    np.testing.assert_allclose(bottom_left, [[0, 0, 0], [0.26, 0, 0], [0, 0.13, 0]], atol=1e-12)


def test_a_grid_can_be_placed_and_numbered(tmp_path):
    grid = "layout: kalibr, columns: 1, rows: 1, size: 0.2, gap: 0.1"
    grid += ", first_id: 40, position: [0, 0, 1]"
    (marker,) = read(tmp_path, f"targets: [{{name: a, grid: {{{grid}}}}}]").listed[0].markers
    assert marker.id == 40
    np.testing.assert_allclose(dq.translation(marker.target_from_marker), [0.1, 0.1, 1])


@pytest.mark.parametrize(
    ("written", "name", "frame"),
    [
        ("../../etc/passwd", "etc_passwd", ""),
        ("/robot/dock", "robot_dock", "robot/dock"),
        ("Würfel #2", "Wurfel_2", ""),
        ("007", "target_007", "007"),
        ("标签", "u6807u7b7e", ""),
    ],
)
def test_names_become_valid_topics_frames_and_file_names(tmp_path, written, name, frame):
    target = read(tmp_path, OURS.replace("dock", f"'{written}'")).listed[0]
    assert (target.name, target.frame_id) == (name, frame)


GRID = "targets: [{name: a, grid: {layout: kalibr, columns: 6, rows: 6, size: 0.1, gap: 0.03}}]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OURS.replace("16e-2", "160"), 'target "dock": .*size is 160; .*did you mean 0.16'),
        (OURS.replace("16e-2", "0,16"), "decimal point"),
        (OURS.replace("16e-2", "16 cm"), "size is '16 cm'"),
        (OURS.replace("16e-2", "-0.1"), "size is -0.1"),
        (OURS.replace("16e-2", ".NaN"), "size is nan"),
        (OURS.replace("motion", "moton"), "unknown key 'moton'; did you mean motion"),
        (OURS.replace("static", "statc"), "did you mean static"),
        (OURS.replace("id: 8", "id: 7"), 'target "cube": tag36h11 id 7 is in target "dock" too'),
        (OURS.replace("36h11", "4x4_1000"), "id 7 is in target"),
        (OURS.replace("id: 8", "id: 587"), "ids 0 to 586"),
        (OURS.replace("id: 8", "id:8"), "space after the colon"),
        (OURS.replace("0.7071", "0"), "orientation: the quaternion is zero"),
        (OURS.replace("[1, -1, 0]", "[3, 1, 0]"), 'target "beacons": its points are collinear'),
        (OURS.replace("id: 5", "id: 1"), "id 1 is listed twice"),
        (OURS.replace("[1, 2, 2]", "[1, -2, 2]"), "inertia"),
        (OURS.replace("36h11", "Standard40h12"), "'Standard40h12'.*tag36h11.*DICT_4X4_50"),
        (OURS.replace("cube", "Dock"), "two targets"),
        (OURS.replace("cube", ".."), "letters or digits"),
        (OURS.replace("cube", "Würfel").encode("cp1252"), "save the file as UTF-8"),
        (OURS.replace("    motion", "\tmotion"), "line 3 .*not tabs"),
        (OURS + "targets: []\n", "line 17: 'targets' is given twice"),
        (OURS + "---\n" + OURS, "several documents"),
        (OURS.replace("16e-2", "16"), r"did you mean 0.16 \(16 cm\) or 0.016 \(16 mm\)"),
        (GRID.replace("0.03", "0.3"), "ratio: did you mean 0.03"),
        (GRID.replace("rows: 6", "rows: 600"), "ids up to 3599"),
        (ROS1.replace("qz: 1, qw: 1", "qw: 0"), "entry 1: tag 2: the quaternion is zero"),
        (ROS2.replace("[0.1, 0.15]", "[0.1]"), "tag.sizes has 1 entries, but tag.ids has 2"),
        (ROS2.replace("sizes", "size"), "did you mean tag.sizes"),
        ("targets: []", "no targets"),
        ("", "no `key: value` lines"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_mistakes_name_the_file_the_field_and_the_fix(tmp_path, text, message):
    with pytest.raises(InputError, match=f"targets.yaml: .*{message}"):
        read(tmp_path, text)


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(25))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("targets: " + "[" * 100_000, "line 1.*nest"),
        (ALIASES, "300,000 values"),
        (ALIASES.replace(", *a", ", a") + "b: " + "[" * 20 + "*a25" + "]" * 20, "nested deeper"),
        ("targets: &a [*a]", "no finished anchor"),
        ("#" * 4_000_001, "4,000,000 characters"),
        ("targets: [" + "{name: a}," * 2001 + "]", "2,001 targets"),
    ],
    ids=["nesting", "aliases", "nesting by aliases", "a loop", "size", "targets"],
)
def test_limits(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_family_and_size_stand_for_a_file_or_add_to_one(tmp_path):
    assert InputSettings(family="36h11", size=0.1).targets().unlisted == Unlisted("tag36h11", 0.1)
    path = str(save(tmp_path, "t.yaml", OURS))
    both = InputSettings(targets_file=path, family="16h5", size=0.3).targets()
    assert (len(both.listed), both.unlisted) == (3, Unlisted("tag16h5", 0.3))
    for given in {}, {"family": "36h11"}, {"size": 0.1}, {"family": "36h11", "size": 160}:
        with pytest.raises(InputError):
            InputSettings(**given).targets()


def test_rect_must_be_a_word_of_the_topic():
    topics = ["/a/image_rect_color", "/rect/image/compressed", "/direct/image", "/a/image_raw"]
    assert [InputSettings().is_rectified(topic) for topic in topics] == [True, True, False, False]
    assert not InputSettings(image_geometry="raw").is_rectified(topics[0])
    assert InputSettings(image_geometry="rectified").is_rectified(topics[3])


PARAMETERS = """\
/**:
  ros__parameters: {use_sim_time: true, max_coast: 1, fan_speed: 20, size: 1e-1}
robot:
  dq_ukf_tracker:
    ros__parameters:
      max_coast: 5
      publish_tf: off
      qos_overrides: {/tf: {publisher: {depth: 1}}}
  driver:
    ros__parameters: {size: 640}
"""


def test_a_parameter_file_gives_our_node_its_own_and_the_shared_parameters(tmp_path):
    settings, inputs, node = read_parameters(save(tmp_path, "p.yaml", PARAMETERS))
    assert (settings.max_coast, inputs.size, node.publish_tf) == (5.0, 0.1, False)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_coast: 1", "max_cost: 1", "did you mean max_coast"),
        ("publish_tf", "zoom", "unknown parameter 'zoom'"),
        ("max_coast: 5", "max_coast: -5", "max_coast is -5.0; it must be at least 0"),
    ],
)
def test_bad_parameters_are_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"p.yaml: .*{message}"):
        read_parameters(save(tmp_path, "p.yaml", PARAMETERS.replace(old, new)))


MAP = """\
targets:
  - name: hall
    motion: static
    markers:
      - {family: 36h11, id: 0, size: 0.16}
      - {family: 36h11, id: 1, size: 0.16, position: [10, 0, 0]}
"""


def test_layout_error_and_up_survive_writing(tmp_path):
    keys = "    up: -Y\n    layout_error: {position: 0.01, angle: 0.02}\n"
    write_targets(tmp_path / "again.yaml", read_targets(save(tmp_path, "t.yaml", MAP + keys)))
    (hall,) = read_targets(tmp_path / "again.yaml").listed
    assert hall.layout_sigmas == (0.01, 0.02) and hall.up_axis.tolist() == [0, -1, 0]


def test_the_default_layout_error_suits_the_bodys_size_and_a_grid_has_none(tmp_path):
    def sigmas(text):
        return read_targets(save(tmp_path, "t.yaml", text)).listed[0].layout_sigmas

    assert sigmas(MAP) == pytest.approx((0.02, 0.035), rel=0.02)
    assert sigmas(MAP.replace("[10,", "[0.34,")) == pytest.approx((0.001, 0.0065), rel=0.06)
    grid = "{layout: kalibr, columns: 2, rows: 2, size: 0.1, gap: 0.03}"
    assert sigmas(f"targets: [{{name: board, grid: {grid}}}]") == (0, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MAP + "    layout_error: {position: 0.01, angle: 3}", "angle is 3; .* in radians"),
        (MAP + "    layout_error: {position: 30, angle: 0}", "position is 30; .* in metres"),
        (MAP + "    layout_error: {position: 0.01}", "layout_error: angle is missing"),
        (MAP + "    up: w", "up is .w"),
        (MAP.replace("motion: static", "up: z"), "add motion: static"),
    ],
)
def test_a_slip_in_a_maps_keys_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_targets(save(tmp_path, "t.yaml", text))
