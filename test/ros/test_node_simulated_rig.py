"""`sim_camera_node` with several cameras and a map."""

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, Image

from dq_ukf_tracker.files.config.scenario import read_scenario
from dq_ukf_tracker.files.recordings.messages import stamp_seconds
from dq_ukf_tracker.ros.conversions import TFMessage
from dq_ukf_tracker.ros.processes import command, running
from dq_ukf_tracker.simulation.scenario import BUILT_IN, START_S

REAR_CAMERA = """
more_cameras:
  - resolution: [160, 120]
    intrinsics: [100, 100, 80, 60]
    mount: {position: [-0.2, 0, 0.5], orientation: [-0.5, -0.5, 0.5, 0.5]}
    rate: 10
    phase: 0.03
"""


def test_it_publishes_each_camera_its_place_and_the_robot_in_the_map(probe, tmp_path):
    (file := tmp_path / "hall.yaml").write_text(BUILT_IN["hall"].read_text() + REAR_CAMERA)
    images = probe.record("camera1/image_raw", Image)
    infos = probe.record("camera1/camera_info", CameraInfo)
    truths, static = probe.record("truth/robot/pose", PoseStamped), []
    if TFMessage:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        probe.robot.create_subscription(TFMessage, "/tf_static", static.append, latched)
    with running(command("sim_camera_node", probe.remaps, scenario=str(file), subscribers=0)):
        probe.until(lambda: images and infos and truths and (static or not TFMessage))
    for message in images[0], infos[0]:
        assert (message.header.frame_id, message.width) == ("camera1_optical", 160)
        assert message.header.stamp.nanosec % 10**8 == 3 * 10**7
    t, found = stamp_seconds(truths[-1].header.stamp) - START_S, truths[-1].pose.position
    frame_id, true = read_scenario(file).truths(t)["robot"]
    assert truths[-1].header.frame_id == frame_id == "map"
    np.testing.assert_allclose([found.x, found.y, found.z], true.position, atol=1e-6)
    for message in static:
        children = [link.child_frame_id for link in message.transforms]
        assert children == ["camera_optical", "camera1_optical"]
