"""Calibration files of every tool, and the camera that they give for a stream."""

import dataclasses

import cv2
import numpy as np
import pytest
from user_files import SAVED_FORMS, save

from dq_ukf_tracker import Points, Target, Targets, Tracker
from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.files.config.calibration import read_calibration
from dq_ukf_tracker.sensors.cameras.camera_info import Calibration

K = np.array([[500.5, 0, 322], [0, 501, 238], [0, 0, 1]])
D = np.array([-0.2, 0.05, 1e-3, -2e-3, 0.01])
PLAIN = Calibration(K, D, "plumb_bob", size=(640, 480))
POINTS = np.array([[0.1, -0.2, 1.0], [-0.4, 0.3, 1.5], [0.0, 0.0, 2.0]])

ROS_YAML = """\
image_width: 640
image_height: 480
camera_name: 00123
camera_matrix:
  rows: 3
  cols: 3
  data: [500.5, 0., 322, 0, 501, 238, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.2, .05, 1e-3, -2E-3, 0.01]
"""
ROS_INI = """\
# Camera intrinsics
[image]
width
640
height
480
[narrow]
camera matrix
500.5 0 322
0 501 238
0 0 1
distortion
-0.2 0.05 1e-3 -0.002 0.01
rectification
1 0 0
0 1 0
0 0 1
projection
480 0 320 0
0 480 240 0
0 0 1 0
"""
KALIBR = """\
cam0:
  camera_model: pinhole
  intrinsics: [500.5, 501, 322, 238]
  distortion_model: radtan
  distortion_coeffs: [-0.2, 0.05, 1e-3, -2e-3, 0.01]
  resolution: [640, 480]
  rostopic: /left/image_raw
"""
ECHO = """\
header:
  stamp:
    sec: 5
    nanosec: 0
  frame_id: optical
height: 480
width: 640
distortion_model: plumb_bob
d:
{}k:
{}binning_x: 0
binning_y: 0
roi:
  x_offset: 0
  y_offset: 0
  height: 0
  width: 0
  do_rectify: false
---
""".format(*("".join(f"- {value}\n" for value in values.ravel()) for values in (D, K)))


def opencv_text(suffix):
    file = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    file.write("calibration_time", "Mon 10:30")
    file.write("image_width", 640)
    file.write("image_height", 480)
    file.write("camera_matrix", K)
    file.write("distortion_coefficients", D[:, None])
    return file.releaseAndGetString()


FORMATS = {
    "ros yaml": ROS_YAML,
    "ros yaml in capitals under a title": "Front camera\n" + ROS_YAML.replace("image_", "IMAGE_"),
    "ros ini": ROS_INI,
    "kalibr": KALIBR,
    "kalibr, pasted": f"```yaml\n{KALIBR}```\n",
    "ros 2 echo, cut off by ctrl-c": ECHO + ECHO + "header:\n  sta",
    "ros 1 echo": ECHO.replace("\nd:", "\nD:").replace("\nk:", "\nK:"),
    "opencv yaml": opencv_text(".yml"),
    "opencv yaml with the old header": "%YAML:1.0\n" + ROS_YAML,
    "opencv xml": opencv_text(".xml"),
    "opencv json": opencv_text(".json"),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_in_every_saved_form_gives_the_same_camera(tmp_path, name):
    for form in SAVED_FORMS.values():
        camera = read_calibration(save(tmp_path, "no_suffix", form(FORMATS[name]))).camera()
        assert (camera.width, camera.height, camera.model) == (640, 480, "plumb_bob")
        np.testing.assert_array_equal(camera.matrix, K)
        np.testing.assert_array_equal(camera.distortion, D)


def test_rectified_images_use_p_and_no_distortion(tmp_path):
    camera = read_calibration(save(tmp_path, "ost.txt", ROS_INI)).camera(640, 480, rectified=True)
    np.testing.assert_allclose(
        camera.project(POINTS), POINTS[:, :2] / POINTS[:, 2:] * 480 + [320, 240]
    )


def test_a_turned_rectified_view_keeps_the_optical_frame():
    turn = cv2.Rodrigues(np.array([0.01, 0.03, -0.02]))[0]
    projection = np.array([[480.0, 0, 300, -48], [0, 480, 250, 0], [0, 0, 1, 0]])
    calibration = dataclasses.replace(PLAIN, rectification=turn, projection=projection)
    raw, rectified = calibration.camera(), calibration.camera(rectified=True)
    expected = cv2.undistortPoints(raw.project(POINTS)[:, None], K, D, R=turn, P=projection)[:, 0]
    np.testing.assert_allclose(rectified.project(POINTS), expected, atol=1e-3)
    np.testing.assert_allclose(
        rectified.bearings(expected), raw.bearings(raw.project(POINTS)), atol=1e-5
    )


def test_pixels_of_a_turned_rectified_view_give_a_pose_in_the_optical_frame():
    turn = cv2.Rodrigues(np.array([0.01, 0.03, -0.02]))[0]
    camera = dataclasses.replace(PLAIN, rectification=turn).camera(rectified=True)
    corners = 0.1 * np.indices((2, 2, 2)).reshape(3, 8).T
    tracker = Tracker(Targets([Target("box", points=dict(enumerate(corners)))]))
    position = np.array([0.1, -0.05, 1.0])
    seen = {"box": Points(range(8), camera.project(corners + position))}
    for k in range(5):
        (estimate,) = tracker.track_points(k / 30, seen, camera)
        np.testing.assert_allclose(estimate.position, position, atol=0.005)


def test_skew_is_kept(tmp_path):
    path = save(tmp_path, "c", ROS_YAML.replace("500.5, 0.,", "500.5, 2.5,"))
    assert read_calibration(path).camera(320, 240).matrix[0, 1] == 1.25


@pytest.mark.parametrize("model", ["plumb_bob", "radtan", ""])
def test_eight_coefficients_mean_the_rational_model_whatever_the_name(model):
    eight = np.r_[D, 0.3, -0.02, 0.001]
    camera = Calibration(K, np.r_[eight, np.zeros(6)], model).camera()
    expected = cv2.projectPoints(POINTS, np.zeros(3), np.zeros(3), K, eight)[0][:, 0]
    np.testing.assert_allclose(camera.project(POINTS), expected)


@pytest.mark.parametrize(
    ("changes", "crop", "size"),
    [
        ({}, np.s_[:, :], (320, 240)),
        ({"binning": (2, 4)}, np.s_[:, :], (320, 120)),
        ({"roi": (200, 100, 400, 200)}, np.s_[100:300, 200:600], (400, 200)),
        ({"roi": (200, 100, 400, 200), "binning": (2, 2)}, np.s_[100:300, 200:600], (200, 100)),
    ],
)
def test_a_point_lands_where_resizing_and_cropping_put_it(changes, crop, size):
    u, v = PLAIN.camera().project(POINTS[0])
    rows, columns = np.mgrid[:480, :640]
    blob = np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 50)
    moments = cv2.moments(cv2.resize(blob[crop], size, interpolation=cv2.INTER_AREA))
    camera = dataclasses.replace(PLAIN, **changes).camera(*size)
    centre = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
    np.testing.assert_allclose(camera.project(POINTS[0]), centre, atol=0.01)


def test_another_shape_is_refused_with_both_sizes():
    with pytest.raises(InputError, match=r"640x480.*1280x720"):
        PLAIN.camera(1280, 720)


def test_a_calibration_without_a_size_serves_only_images_that_it_is_centred_in():
    np.testing.assert_array_equal(Calibration(K).camera(640, 480).matrix, K)
    with pytest.raises(InputError, match=r"644x476.*1280x960.*image_width"):
        Calibration(K).camera(1280, 960)


def test_equal_calibrations_share_one_camera():
    assert dataclasses.replace(PLAIN).camera(640, 480) is PLAIN.camera(640, 480)


def test_a_chain_gives_the_camera_that_is_named_or_that_has_the_topic(tmp_path):
    second = KALIBR.replace("cam0", "cam1").replace("left", "right").replace("500.5", "600")
    path = save(tmp_path, "chain.yaml", KALIBR + second)
    assert read_calibration(f"{path}:cam1").matrix[0] == 600
    assert read_calibration(path, "/right/image_raw/compressed").matrix[0] == 600
    assert read_calibration(path, "/left/image_raw").matrix[0] == 500.5
    with pytest.raises(InputError, match=r"cam0, cam1.*chain.yaml:cam0"):
        read_calibration(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROS_YAML.replace("500.5", "0"), "uncalibrated"),
        (ROS_YAML.replace("500.5", ".nan"), "camera_matrix is nan"),
        (ROS_INI.replace("-0.2", "nan"), "distortion is nan"),
        (ROS_INI.replace("500.5", "500,5"), "decimal point"),
        (ROS_YAML.replace("500.5", "500,5"), "camera_matrix has 10 numbers"),
        (ROS_YAML.replace("322, 0, 501, 238, 0, 0,", "0, 0, 501, 0, 322, 238,"), "transposed"),
        (ROS_YAML.replace("camera_matrix", "camera_matrx"), "is camera_matrx misspelt"),
        (ROS_YAML.replace("_coefficients", "_coefficents"), "distortion_coefficents misspelt"),
        (ROS_YAML.replace("distortion_model", "distorsion_model"), "distorsion_model misspelt"),
        (ROS_YAML.replace("plumb_bob", "double_sphere"), "'double_sphere'.*equidistant"),
        (ROS_YAML.replace("0.01]", "0.01, 0, 0, 0, 0.1, 0, 0, 0]"), "thin-prism"),
        (ROS_YAML.replace("plumb_bob", "").replace(", 0.01]", "]"), "four distortion coefficients"),
        (KALIBR.replace("pinhole", "omni"), "cam0: camera_model 'omni'"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>", "DOCTYPE"),
        ("shopping list", "not a calibration"),
        ("\x89PNG\0\0", "not a text file"),
    ],
)
def test_mistakes_name_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"camera.txt: .*{message}"):
        read_calibration(save(tmp_path, "camera.txt", text))
