"""The two doors: the node, fed a bag's messages over DDS, and `dq-ukf track` on that bag."""

from collections import Counter

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from ros_rig import dual_pose, values, xyz
from rosbags.rosbag2 import Reader
from sensor_msgs.msg import CameraInfo, Image

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.files.recordings.messages import stamp_seconds
from dq_ukf_tracker.files.results.tracks import read_track
from dq_ukf_tracker.ros.tracker_node import PnpNode, TrackerNode

# Odometry at a rate of its own, a lens, and two targets, of which one is hidden for a while.
SCENARIO = """
duration: 1.5
rate: 20
odometry_rate: 34
camera:
  resolution: [480, 360]
  intrinsics: [420, 420, 240, 180]
  distortion: [-0.2, 0.05, 0, 0, 0]
  trajectory: {position: [0, 0, 0], velocity: [0.05, 0, 0.1], spin: [0, 0.05, 0.1]}
targets:
  - name: dock
    motion: static
    markers: [{family: tag36h11, id: 7, size: 0.16, orientation: [0.97, 0, 0.243, 0]}]
    trajectory: {position: [-0.15, 0, 0.9]}
  - name: part
    markers: [{family: DICT_4X4_50, id: 2, size: 0.12, orientation: [0.97, 0, 0, 0.243]}]
    trajectory: {position: [0.25, 0, 0.9], velocity: [0, 0.05, 0], spin: [0, 0, 0.5]}
    hidden: [{from: 0.6, until: 0.9}]
"""
TOPICS = {"/camera/image_raw": Image, "/camera/camera_info": CameraInfo, "/odom": Odometry}


@pytest.mark.parametrize(
    ("method", "kind"), [("dqukf", TrackerNode), ("paper", TrackerNode), ("pnp", PnpNode)]
)
def test_both_doors_give_the_same_numbers(rig, tmp_path, method, kind):
    (tmp_path / "scenario.yaml").write_text(SCENARIO)
    bag, targets, out = tmp_path / "sim/bag", str(tmp_path / "sim/targets.yaml"), tmp_path / "run"
    assert main(["simulate", str(tmp_path / "scenario.yaml"), "--out", str(bag.parent)]) == 0
    flags = ["--targets", targets, "--out", str(out), "--method", method]
    assert main(["track", str(bag), *flags]) == 0

    stopwatch = rig.wait_for_odometry_without_limit()
    rig.start(kind, targets_file=targets, **({"method": method} if method == "paper" else {}))
    heard = {
        "dock": (rig.poses, rig.twists),
        "part": (
            rig.output("part/pose", PoseWithCovarianceStamped),
            rig.output("part/twist", TwistWithCovarianceStamped),
        ),
    }
    publishers = {topic: rig.publisher(topic[1:], kind) for topic, kind in TOPICS.items()}
    sent = Counter()
    waiting = []  # an image is answered once odometry has reached it
    with Reader(bag) as reader:
        for connection, _, data in reader.messages():
            if connection.topic in TOPICS:
                message = deserialize_message(bytes(data), TOPICS[connection.topic])
                t = stamp_seconds(message.header.stamp)
                if isinstance(message, Image):
                    for earlier in waiting[-1:]:
                        rig.answer(earlier)
                    waiting.append(t)
                publishers[connection.topic].publish(message)
                sent[connection.topic] += 1
    for part, topic in ("odometry", "/odom"), ("images", "/camera/image_raw"):
        rig.until(lambda p=part, n=sent[topic]: int(values(rig.status(p))["received"]) == n)
    stopwatch.now += 1  # the last image may be waiting for odometry that the bag does not have

    for name, (poses, twists) in heard.items():
        track = read_track(out / f"{name}.csv")
        rig.answer(track.t[-1], poses), rig.answer(track.t[-1], twists)
        assert len(track.t) > 20
        assert [stamp_seconds(m.header.stamp) for m in poses] == pytest.approx(track.t, abs=1e-6)
        for row, (pose, twist) in enumerate(zip(poses, twists, strict=True)):
            placed, moving = dual_pose(pose.pose.pose), twist.twist.twist
            for ours, theirs in [
                (dq.translation(placed), track.position[row]),
                (dq.rotation_matrix(placed), dq.rotation_matrix(track.orientation[row])),
                (np.r_[xyz(moving.linear), xyz(moving.angular)], track.twist[row]),
            ]:
                np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)
            for ours, part in (pose.pose, np.s_[:6, :6]), (twist.twist, np.s_[6:, 6:]):
                theirs = track.covariance[row][part].ravel()
                np.testing.assert_allclose(ours.covariance, theirs, rtol=1e-9, atol=1e-18)
