"""Cameras as drivers really publish them."""

import array

import cv2
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from ros_rig import (
    BEST_EFFORT,
    CAMERA,
    FACING,
    LATCHED,
    RELIABLE,
    assert_near,
    header,
    render,
    values,
)
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, RegionOfInterest

from dq_ukf_tracker.ros import conversions
from dq_ukf_tracker.sensors.cameras.camera import Camera

LENSES = {
    "plumb_bob": [-0.35, 0.12, 0.002, -0.001, 0.0],
    "rational_polynomial": [0.2, 0.05, 0.001, 0.002, 0.0, 0.6, 0.1, 0.0],
    "equidistant": [-0.05, 0.02, 0.0, 0.0],
}


def info_of(camera=CAMERA, **fields):
    info = conversions.camera_info(header(0), camera)
    for name, value in fields.items():
        setattr(info, name, value)
    return info


@pytest.mark.parametrize("model", LENSES)
def test_each_lens_model_gives_the_true_pose(rig, model):
    camera = Camera(CAMERA.width, CAMERA.height, CAMERA.matrix, LENSES[model], model)
    rig.start().camera(info_of(camera))
    assert_near(rig.track(render(camera=camera)).pose.pose, FACING)


def test_an_empty_distortion_is_a_pinhole(rig):
    rig.start().camera(info_of(d=[], distortion_model=""))
    assert_near(rig.track(render()).pose.pose, FACING)


@pytest.mark.parametrize(
    ("topic", "geometry"), [("camera/image_rect", "auto"), ("camera/image_raw", "rectified")]
)
def test_a_rectified_image_uses_p_and_no_distortion(rig, topic, geometry):
    raw = Camera(480, 360, [[500, 0, 230], [0, 500, 190], [0, 0, 1]], LENSES["plumb_bob"])
    rig.start(remaps={"image": topic}, image_geometry=geometry)
    rig.camera(info_of(raw, p=info_of().p), topic)
    assert_near(rig.track(render()).pose.pose, FACING)


def test_binning_and_roi_are_honoured(rig):
    sensor = Camera(1280, 960, [[900, 0, 640], [0, 900, 480], [0, 0, 1]])
    roi = RegionOfInterest(x_offset=400, y_offset=100, width=800, height=600)
    gray = render(camera=sensor)[100:700, 400:1200]
    rig.start().camera(info_of(sensor, binning_x=2, binning_y=2, roi=roi))
    binned = cv2.resize(gray, (400, 300), interpolation=cv2.INTER_AREA)
    assert_near(rig.track(binned).pose.pose, FACING)


@pytest.mark.parametrize(
    ("fields", "saying"),
    [
        ({"k": np.zeros(9), "p": np.zeros(12)}, "uncalibrated"),
        ({"distortion_model": "double_sphere", "d": [0.2, 0.6]}, "double_sphere"),
        ({"width": 1920, "height": 1080}, "1920x1080"),
        ({"k": np.full(9, np.nan)}, "NaN"),
    ],
)
def test_an_unusable_calibration_is_named_and_a_later_good_one_is_used(rig, fields, saying):
    rig.start().camera(info_of(**fields))
    gray = render()
    status = rig.status("camera info", saying, meanwhile=lambda: rig.send(gray))
    assert status.level != DiagnosticStatus.OK
    assert not rig.poses
    rig.infos.publish(info_of())
    assert_near(rig.track(gray).pose.pose, FACING)


def test_camera_info_latched_before_the_node_started(rig):
    rig.robot.create_publisher(CameraInfo, "camera/camera_info", LATCHED).publish(info_of())
    rig.start()
    rig.images = rig.publisher("camera/image_raw", Image)
    assert_near(rig.track(render()).pose.pose, FACING)


def test_camera_info_sent_once_on_another_topic_after_the_image_with_another_stamp(rig):
    rig.start(remaps={"camera_info": "elsewhere"})
    rig.images = rig.publisher("camera/image_raw", Image)
    infos = rig.publisher("elsewhere", CameraInfo)
    t = rig.send(render())
    rig.until(lambda: values(rig.status("images"))["received"] == "1")
    infos.publish(info_of(header=header(5.0)))
    assert_near(rig.answer(t).pose.pose, FACING)
    assert_near(rig.track(render()).pose.pose, FACING)


def test_a_calibration_file_takes_the_place_of_camera_info(rig, tmp_path):
    file = tmp_path / "camera.yaml"
    file.write_text(
        "image_width: 480\nimage_height: 360\n"
        f"camera_matrix: {{rows: 3, cols: 3, data: {CAMERA.matrix.ravel().tolist()}}}\n"
        "distortion_model: plumb_bob\n"
        "distortion_coefficients: {rows: 1, cols: 5, data: [0, 0, 0, 0, 0]}\n"
    )
    rig.start(camera_file=str(file))
    rig.robot.create_publisher(CameraInfo, "camera/camera_info", LATCHED).publish(CameraInfo())
    rig.images = rig.publisher("camera/image_raw", Image)
    assert_near(rig.track(render()).pose.pose, FACING)


def test_a_camera_that_comes_back_with_another_qos(rig):
    rig.start().camera()
    for qos in BEST_EFFORT, RELIABLE:
        rig.track(render())
        rig.robot.destroy_publisher(rig.images)
        rig.images = rig.publisher("camera/image_raw", Image, qos)
    assert_near(rig.track(render()).pose.pose, FACING)


def test_compressed_images_find_their_camera_info(rig):
    topic = "camera/image_raw/compressed"
    rig.start(remaps={"image": topic})
    rig.publisher("camera/camera_info", CameraInfo).publish(info_of())
    jpeg = array.array("B", cv2.imencode(".jpg", render())[1].tobytes())
    rig.publisher(topic, CompressedImage).publish(
        CompressedImage(header=header(7.0), format="mono8; jpeg compressed mono8", data=jpeg)
    )
    assert_near(rig.answer(7.0).pose.pose, FACING)


@pytest.mark.parametrize(
    ("fields", "saying"),
    [({"encoding": "32FC1"}, "32FC1"), ({"data": array.array("B", b"short")}, "5 bytes")],
)
def test_a_malformed_image_is_reported_and_skipped(rig, fields, saying):
    rig.start().camera()
    message = conversions.image(header(50.0), render())
    for name, value in fields.items():
        setattr(message, name, value)
    rig.status("images", saying, meanwhile=lambda: rig.images.publish(message))
    assert not rig.poses
    colour = cv2.cvtColor(render(), cv2.COLOR_GRAY2BGR)
    assert_near(rig.track(colour).pose.pose, FACING)


def test_zero_stamps_become_the_time_of_arrival(rig):
    rig.start().camera()
    before, gray = rig.robot.get_clock().now().to_msg().sec, render()
    rig.status("images", "stamp is zero", meanwhile=lambda: rig.send(gray, t=0.0))
    rig.until(lambda: len(rig.poses) > 1, meanwhile=lambda: rig.send(gray, t=0.0))
    assert rig.poses[0].header.stamp.sec >= before
