"""`localize_on` over DDS: rendered images in, and the robot found through /tf as Nav2 finds it."""

from dataclasses import replace

import numpy as np
import pytest
from halls import MOUNT, lap, wall_tags
from nav_msgs.msg import Odometry as OdometryMessage
from ros_rig import CAMERA, FRAME, T0, assert_near, dual_pose, needs_tf, pose, xyz
from visualization_msgs.msg import MarkerArray

from dq_ukf_tracker import InputError, Odometry, Target, Targets
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.files.config.targets import write_targets
from dq_ukf_tracker.files.poses import numbers_from_pose
from dq_ukf_tracker.files.recordings.messages import stamp_seconds
from dq_ukf_tracker.ros import conversions
from dq_ukf_tracker.ros.outputs import map_outputs
from dq_ukf_tracker.simulation.renderer import Appearance, Renderer

TAGS = [replace(tag, size=0.3) for tag in wall_tags()]
MAP_FROM_ODOM = pose((3, -2, 0), (0, 0, 0.8))


def start(rig, **parameters):
    write_targets(rig.targets_file, Targets((Target("map", tuple(TAGS), motion="static", up="z"),)))
    return rig.start(camera_mount=numbers_from_pose(MOUNT), **parameters)


@needs_tf
def test_the_robot_is_found_through_tf_between_tags_and_after_the_camera_stalls(rig):
    start(rig, localize_on="map").camera()
    odometry, robots = rig.odometry(), rig.output("robot_odometry", OdometryMessage)
    transforms, shown = rig.record("/tf", conversions.TFMessage), rig.output("markers", MarkerArray)
    rig.until(
        lambda: (
            rig.node.count_subscribers("~/robot_odometry")
            and rig.node.count_subscribers("~/markers")
        )
    )
    renderer, blank = Renderer(CAMERA, Appearance(noise=1.0, clutter=0.0)), []

    def drive(t, map_from_odom=MAP_FROM_ODOM):
        base = dq.multiply(dq.conjugate(map_from_odom), lap(t))
        sample = Odometry(T0 + t, base, np.zeros(6), None, "odom", "base_link")
        odometry.publish(conversions.odometry(conversions.stamp(sample.t), sample))
        return base

    def found_through_tf(base):
        transforms.clear()
        asked = rig.robot.get_clock().now().nanoseconds / 1e9
        rig.until(lambda: len(transforms) > 2)
        (link,) = transforms[-1].transforms
        assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")
        assert stamp_seconds(link.header.stamp) > asked  # so a lookup at that time succeeds
        return conversions.dual_pose(dq.multiply(dual_pose(link.transform), base))

    for t in np.arange(16) / 10:
        base, camera_from_map = drive(t), dq.conjugate(dq.multiply(lap(t), MOUNT))
        scene = [(tag, camera_from_map) for tag in TAGS] if t < 1 else blank
        robot = rig.answer(rig.send(renderer.render(scene), T0 + t), robots)
    assert (robot.header.frame_id, robot.child_frame_id) == ("map", "base_link")
    assert_near(robot.pose.pose, lap(t), 0.04, 0.015)
    np.testing.assert_allclose(xyz(robot.twist.twist.linear), [0.5, 0, 0], atol=0.12)
    assert_near(found_through_tf(base), lap(t), 0.04, 0.015)
    assert not any(m.header.frame_id == FRAME for message in transforms for m in message.transforms)

    drawn = {m.id: len(m.points) // 8 for array in shown for m in array.markers if m.points}
    assert drawn[map_outputs.TAGS] == 12 and 0 < drawn[map_outputs.IN_VIEW] < 5
    ellipses = [m for array in shown for m in array.markers if m.id == map_outputs.ELLIPSE]
    assert 0 < ellipses[-7].scale.x < ellipses[-1].scale.x  # its narrow way grows

    for t in np.arange(16, 24) / 10:  # no image comes, and the odometry relocalises
        base = drive(t, MAP_FROM_ODOM if t < 2 else pose((1, 1, 0)))
    assert_near(found_through_tf(base), lap(t), 0.05, 0.02)


def test_a_name_that_is_no_target_stops_the_node(rig):
    with pytest.raises(InputError, match="the static targets are: map"):
        start(rig, localize_on="hall")
