"""Several cameras in one node, over DDS."""

import numpy as np
import pytest
import yaml
from ros_rig import CAMERA, FACING, LATCHED, T0, assert_near, header, needs_tf, pose, render
from sensor_msgs.msg import CameraInfo, Image

from dq_ukf_tracker import InputError
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.files.recordings.messages import stamp_seconds
from dq_ukf_tracker.ros import conversions

PLACE = pose((0.5, 0, 0.1), (0, -0.5, 0))  # of the second camera
TOPICS, FRAMES = ["front/image", "side/image"], ["front_optical", "side_optical"]
VIEWS = [render(FACING), render(dq.multiply(dq.conjugate(PLACE), FACING))]


def camchain(folder):
    lens = {
        "intrinsics": CAMERA.matrix[[0, 1, 0, 1], [0, 1, 2, 2]].tolist(),
        "distortion_coeffs": [],
    }
    back = dq.conjugate(PLACE)
    matrix = np.block([[dq.rotation_matrix(back), dq.translation(back)[:, None]], [np.eye(4)[3:]]])
    chain = {"cam0": lens, "cam1": lens | {"T_cn_cnm1": matrix.tolist()}}
    (folder / "camchain.yaml").write_text(yaml.safe_dump(chain))
    return str(folder / "camchain.yaml")


def sender(rig):
    publishers = [rig.publisher(topic, Image) for topic in TOPICS]
    rig.until(lambda: rig.node.count_subscribers("~/dock/pose"))

    def send(camera, t):
        gray = VIEWS[camera].copy()
        gray[0, :2] = divmod(round(1000 * t), 256)  # or it would be a repeat
        publishers[camera].publish(conversions.image(header(T0 + t, FRAMES[camera]), gray))
        heard = rig.node._inputs.cameras[camera].images
        count = heard.count
        rig.until(lambda: heard.count > count)

    return send


def stamps(messages):
    return [round(stamp_seconds(message.header.stamp) - T0, 3) for message in messages]


@needs_tf
def test_two_cameras_out_of_step_give_one_unbroken_track_though_one_stops(rig):
    stopwatch = rig.wait_for_odometry_without_limit()
    rig.start(images=TOPICS)
    for topic, frame in zip(TOPICS, FRAMES, strict=True):
        info = rig.publisher(topic.replace("image", "camera_info"), CameraInfo, LATCHED)
        info.publish(conversions.camera_info(header(0, frame), CAMERA))
    link = conversions.transform(
        header(0, FRAMES[0]), FRAMES[1], dq.translation(PLACE), dq.real(PLACE)
    )
    rig.publisher("/tf_static", conversions.TFMessage, LATCHED).publish(
        conversions.TFMessage(transforms=[link])
    )
    rig.until(lambda: all(camera.calibration for camera in rig.node._inputs.cameras))
    rig.until(lambda: rig.node._tracker.lookup(*FRAMES, 0.0) is not None)
    send, drawn = sender(rig), rig.output("cam1/debug_image", Image)

    # The second camera's images come 0.1 s later than the first's, which stops after 0.6 s.
    images = [(t, 0, t) for t in np.arange(0, 0.6, 0.04)]
    images += [(t + 0.1, 1, t) for t in np.arange(0.01, 1.4, 0.06)]
    for arrival, camera, t in sorted(images):
        stopwatch.now = 10 + arrival
        send(camera, t)
    rig.answer(T0 + t)
    assert stamps(rig.poses) == sorted(round(t, 3) for _, _, t in images)
    for message in rig.poses:
        assert message.header.frame_id == FRAMES[0]
        assert_near(message.pose.pose, FACING)
    assert rig.until(lambda: drawn)[-1].header.frame_id == FRAMES[1]

    rig.lose_patience()
    rig._monkeypatch.setattr("dq_ukf_tracker.ros.health.reports._SILENCE_S", 0.3)
    assert "front/image" in rig.status("images cam0", "no images").message


def test_a_triggered_pair_from_a_rigs_file_gives_one_estimate_for_each_stamp(rig, tmp_path):
    stopwatch = rig.wait_for_odometry_without_limit()
    send = sender(rig.start(images=",".join(TOPICS), camera_file=camchain(tmp_path)))
    send(0, 0.0)
    stopwatch.now += 0.2  # a camera that has never been heard holds nothing up for long
    for t in 0.05, 0.1, 0.15:
        send(1, t)
        send(0, t)
    assert_near(rig.answer(T0 + 0.15).pose.pose, FACING)
    assert stamps(rig.poses) == [0, 0.05, 0.1, 0.15]


def test_a_rigs_file_of_another_count_stops_the_node(rig, tmp_path):
    with pytest.raises(InputError, match=r"images from 3 cameras, but .* describes 2"):
        rig.start(images=[*TOPICS, "rear/image"], camera_file=camchain(tmp_path))
