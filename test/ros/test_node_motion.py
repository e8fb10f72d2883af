"""Odometry, TF and time."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from ros_rig import (
    FACING,
    FRAME,
    LATCHED,
    PERIOD,
    T0,
    assert_near,
    header,
    needs_tf,
    pose,
    render,
    values,
    xyz,
)
from rosgraph_msgs.msg import Clock

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.files.poses import numbers_from_pose
from dq_ukf_tracker.files.recordings.messages import stamp_seconds
from dq_ukf_tracker.ros import conversions
from dq_ukf_tracker.ros.conversions import TFMessage
from dq_ukf_tracker.ros.tracker_node import PnpNode
from dq_ukf_tracker.sensors.odometry.message import Odometry

BASE_FROM_LINK = pose([0.2, 0, 0.5])
LINK_FROM_OPTICAL = dq.pose(np.array([0.5, -0.5, 0.5, -0.5]), np.zeros(3))
BASE_FROM_OPTICAL = dq.multiply(BASE_FROM_LINK, LINK_FROM_OPTICAL)
MOUNT = [float(x) for x in numbers_from_pose(BASE_FROM_OPTICAL)]
SPEED = 0.2  # m/s, forwards


def world_from_base(t):
    return dq.multiply(pose([3, 1, 0], [0, 0, 0.7]), pose([SPEED * (t - T0), 0, 0]))


WORLD_FROM_TARGET = dq.multiply(dq.multiply(world_from_base(T0), BASE_FROM_OPTICAL), FACING)


def odometry_at(t, child="base_link"):
    sample = Odometry(t, world_from_base(t), np.r_[SPEED, np.zeros(5)], None, "odom", child)
    return conversions.odometry(conversions.stamp(t), sample)


def link(t, parent, child, parent_from_child):
    place = dq.translation(parent_from_child), dq.real(parent_from_child)
    return conversions.transform(header(t, parent), child, *place)


def view(t, base_from_optical=BASE_FROM_OPTICAL):
    world_from_optical = dq.multiply(world_from_base(t), base_from_optical)
    return dq.multiply(dq.conjugate(world_from_optical), WORLD_FROM_TARGET)


def drive(rig, mount=lambda t: BASE_FROM_OPTICAL, frames=15):
    """Drive at a target that stands still, and check where the node puts it in the world."""
    world, odometry = rig.output("dock/odometry", OdometryMessage), rig.odometry()
    for _ in range(frames):
        t = next(rig.times)
        odometry.publish(odometry_at(t))
        rig.answer(rig.send(render(view(t, mount(t))), t))
    last = rig.answer(t, world)
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "dock")
    assert_near(last.pose.pose, WORLD_FROM_TARGET)
    assert np.linalg.norm(xyz(last.twist.twist.linear)) < SPEED / 4
    return t, last


def test_the_mount_as_a_parameter_and_every_covariance_filled(rig):
    rig.start(camera_mount=MOUNT).camera()
    t, world = drive(rig)
    relative_pose, relative_twist = rig.answer(t), rig.answer(t, rig.twists)
    assert relative_pose.header == relative_twist.header == header(t)
    assert xyz(relative_twist.twist.twist.linear) == pytest.approx([0, 0, -SPEED], abs=SPEED / 4)
    for part in relative_pose.pose, relative_twist.twist, world.pose, world.twist:
        covariance = part.covariance.reshape(6, 6)
        assert covariance == pytest.approx(covariance.T)
        assert np.linalg.eigvalsh(covariance).min() > 0


@needs_tf
def test_a_fixed_mount_latched_on_tf_static(rig):
    chain = [
        link(0, "base_link", "camera_link", BASE_FROM_LINK),
        link(0, "camera_link", FRAME, LINK_FROM_OPTICAL),
    ]
    rig.robot.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
        TFMessage(transforms=chain)
    )
    drive(rig.start().camera())


@needs_tf
def test_a_gimbal_on_tf(rig):
    rig.wait_for_odometry_without_limit()
    rig.start(time_offset=0.0).camera()  # or an image might wait for the next one's odometry
    fixed, moving = rig.publisher("/tf_static", TFMessage, LATCHED), rig.publisher("/tf", TFMessage)
    fixed.publish(TFMessage(transforms=[link(0, "camera_link", FRAME, LINK_FROM_OPTICAL)]))

    def mount(t):
        turned = dq.multiply(BASE_FROM_LINK, pose([0, 0, 0], [0, 0, -0.5 * (t - T0)]))
        moving.publish(TFMessage(transforms=[link(t, "base_link", "camera_link", turned)]))
        return dq.multiply(turned, LINK_FROM_OPTICAL)

    drive(rig, mount)


@needs_tf
def test_a_mount_on_tf_among_other_joints_and_sent_before_the_first_image(rig):
    rig.start(time_offset=0.0).camera()
    moving = rig.publisher("/tf", TFMessage)

    def mount(t):
        chain = [
            link(t, "base_link", "wheel", pose([0, 1, 0])),
            link(t, "mast", FRAME, LINK_FROM_OPTICAL),
            link(t, "base_link", "mast", BASE_FROM_LINK),
        ]
        moving.publish(TFMessage(transforms=chain))
        rig.status("transform")  # the node has had time to read it
        return BASE_FROM_OPTICAL

    world, odometry = rig.output("dock/odometry", OdometryMessage), rig.odometry()
    gray = render(view(T0, mount(T0)))
    odometry.publish(odometry_at(T0))
    rig.until(lambda: values(rig.status("odometry"))["received"] == "1")
    assert_near(rig.answer(rig.send(gray, T0), world).pose.pose, WORLD_FROM_TARGET)


@needs_tf
def test_tf_alone_tells_how_the_camera_moves(rig):
    rig.wait_for_odometry_without_limit()
    rig.start(odom_frame="odom", time_offset=0.0).camera()
    fixed, moving = rig.publisher("/tf_static", TFMessage, LATCHED), rig.publisher("/tf", TFMessage)
    fixed.publish(TFMessage(transforms=[link(0, "base_link", FRAME, BASE_FROM_OPTICAL)]))
    world = rig.output("dock/odometry", OdometryMessage)
    for _ in range(15):
        t = next(rig.times)
        moving.publish(TFMessage(transforms=[link(t, "odom", "base_link", world_from_base(t))]))
        rig.answer(rig.send(render(view(t)), t))
    last = rig.answer(t, world)
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "dock")
    assert_near(last.pose.pose, WORLD_FROM_TARGET)
    assert np.linalg.norm(xyz(last.twist.twist.linear)) < SPEED / 4
    rig.status("odometry", "from TF")


def test_camera_link_is_not_taken_for_the_optical_frame(rig):
    rig.start().camera()
    world, odometry = rig.output("dock/odometry", OdometryMessage), rig.odometry()

    def step():
        t = next(rig.times)
        odometry.publish(odometry_at(t, "camera_link"))
        rig.answer(rig.send(render(), t))

    status = rig.status("transform", "no transform", meanwhile=step)
    assert "camera_link" in status.message and FRAME in status.message
    assert_near(rig.poses[-1].pose.pose, FACING)
    assert not world


@needs_tf
@pytest.mark.parametrize(("options", "child"), [({}, "dock"), ({"kind": PnpNode}, "pnp_dock")])
def test_each_target_is_on_tf(rig, options, child):
    rig.start(**options).camera()
    sent = rig.record("/tf", TFMessage)
    message = rig.track(render())
    rig.until(lambda: len(sent) == 3)
    (transform,) = sent[-1].transforms
    assert (transform.header, transform.child_frame_id) == (message.header, child)
    assert_near(transform.transform, FACING)


@needs_tf
def test_tf_can_be_turned_off(rig):
    rig.start(publish_tf=False).camera()
    sent = rig.record("/tf", TFMessage)
    rig.track(render())
    assert not sent


@pytest.mark.parametrize("time_offset", [0.0, -0.2, -0.4])
def test_odometry_that_comes_after_its_image_is_waited_for(rig, time_offset):
    stopwatch = rig.wait_for_odometry_without_limit()
    rig.start(camera_mount=MOUNT, time_offset=time_offset).camera()
    world, odometry = rig.output("dock/odometry", OdometryMessage), rig.odometry()
    exposed_t = T0 - time_offset
    for t in T0 - 2 * PERIOD, T0 - PERIOD:
        odometry.publish(odometry_at(t))
    rig.until(lambda: values(rig.status("odometry"))["received"] == "2")
    rig.send(render(view(exposed_t)), T0)
    rig.until(lambda: values(rig.status("images"))["received"] == "1")
    stopwatch.now += 0.04 - time_offset  # within odometry_wait of when the odometry is due
    rig.status("images")
    assert not rig.poses
    for t in np.arange(T0, exposed_t + 2 * PERIOD, PERIOD):
        odometry.publish(odometry_at(t))
    assert_near(rig.answer(T0, world).pose.pose, WORLD_FROM_TARGET)


def test_odometry_that_stops_does_not_stop_the_poses(rig):
    rig.start(camera_mount=MOUNT)
    drive(rig.camera())
    t = next(rig.times)
    assert_near(rig.answer(rig.send(render(view(t)), t)).pose.pose, view(t))


def test_malformed_odometry_is_reported_and_skipped(rig):
    rig.start().camera()
    odometry, message = rig.odometry(), odometry_at(T0)
    message.pose.pose.position.x = float("nan")
    rig.status("odometry", "skipped a message", meanwhile=lambda: odometry.publish(message))
    assert_near(rig.track(render()).pose.pose, FACING)


def test_a_looping_bag_starts_afresh_but_one_late_frame_does_not(rig):
    rig.start(use_sim_time=True).camera()
    clock, elsewhere = rig.robot.create_publisher(Clock, "/clock", 10), view(T0 - 1)

    def play(t, gray):
        """Return once the node has taken the frame, answered or not."""
        clock.publish(Clock(clock=conversions.stamp(t)))
        count = int(values(rig.status("images"))["received"])
        rig.send(gray, t)
        rig.until(lambda: int(values(rig.status("images"))["received"]) > count)

    rig.track(render(), frames=10)
    play(T0 - 20, render(elsewhere))
    after = rig.answer(rig.send(render()), rig.twists)
    assert after.twist.covariance[0] < rig.twists[0].twist.covariance[0] / 4  # the same track

    for k in range(3):
        play(T0 - 20 + k * PERIOD, render(elsewhere))
    assert_near(rig.answer(T0 - 20 + 2 * PERIOD).pose.pose, elsewhere)


def test_poses_are_predicted_to_the_simulated_now(rig):
    rig.start(use_sim_time=True, prediction_rate=50.0).camera()
    clock = rig.robot.create_publisher(Clock, "/clock", 10)
    poses = rig.output("dock/predicted/pose", PoseWithCovarianceStamped)
    twists = rig.output("dock/predicted/twist", TwistWithCovarianceStamped)
    for _ in range(20):
        t = next(rig.times)
        measured = rig.answer(rig.send(render(view(t)), t))

    def at(now):
        rig.until(lambda: rig.node.get_clock().now().nanoseconds == round(now * 1e9), tick(now))

    def tick(now):
        return lambda: clock.publish(Clock(clock=conversions.stamp(now)))

    at(t + 0.1)
    at(t + 0.3)
    predicted = rig.answer(t + 0.3, poses)
    assert predicted.header.frame_id == FRAME
    assert_near(predicted.pose.pose, view(t + 0.3), metres=0.3 * SPEED / 3, radians=0.1)
    assert predicted.pose.covariance[0] > measured.pose.covariance[0]
    assert rig.answer(t + 0.3, twists).twist.twist.linear.z == pytest.approx(-SPEED, rel=0.3)
    assert stamp_seconds(rig.poses[-1].header.stamp) == pytest.approx(t)

    at(t + 60)  # long after the last image
    rig.status("images")
    assert stamp_seconds(poses[-1].header.stamp) < t + 1


def test_stamps_on_another_clock_are_pointed_out(rig):
    rig.start().camera()
    rig.status("time", "use_sim_time", meanwhile=lambda: rig.track(render(), 1))
