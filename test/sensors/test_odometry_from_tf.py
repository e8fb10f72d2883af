"""`odom_frame`: the camera's motion from TF alone."""

import numpy as np
import pytest
from halls import CAMERA, INSIDE_99, MOUNT, Hall, pose

from dq_ukf_tracker import Marker, Odometry, Points, Settings, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq

TAG = Marker("tag36h11", 0, 0.05)
PART = pose((0.3, 0, 0.9), (2.8, 0.3, 0))
ON_WRIST = pose((0, 0.05, 0.1))


def joints(t):
    return pose((0, 0, 0.2), (0, 0, 0.2 * np.sin(3 * t))), pose(
        (0.3, 0, 0), (0.1 * np.sin(4 * t), 0, 0)
    )


def watch_from_an_arm(odom_frame, stamps=None):
    """The still part's errors, which is hidden after a second, and the tracker."""
    tracker = Tracker(
        Targets((Target("part", (TAG,), motion="static"),)), Settings(odom_frame=odom_frame)
    )
    tracker.add_transform("wrist", "camera", ON_WRIST)
    errors = []
    for k in np.arange(200) if stamps is None else stamps:
        t, (shoulder, wrist) = k / 100, joints(k / 100)
        tracker.add_transform("arm_base", "upper_arm", shoulder, t)
        tracker.add_transform("upper_arm", "wrist", wrist, t)
        if k % 5 == 0:
            truth = dq.multiply(
                dq.conjugate(dq.multiply(dq.multiply(shoulder, wrist), ON_WRIST)), PART
            )
            seen = {
                "part": Points(range(4), CAMERA.project(dq.transform_points(truth, TAG.corners)))
            }
            for estimate in tracker.track_points(t, seen if t < 1 else {}, CAMERA, "camera"):
                errors.append(np.linalg.norm(estimate.position - dq.translation(truth)))
    return errors, tracker


def test_a_hidden_part_stays_put_while_the_arm_moves():
    (errors, tracker), (blind, _) = watch_from_an_arm("arm_base"), watch_from_an_arm("")
    assert max(errors[20:]) < 0.002 < 0.05 < max(blind) and not tracker.notices
    world = tracker.in_world(tracker.predict(1.95)[0])
    assert world.frame_id == "arm_base" and tracker.mount(1.95)[0] == "wrist"
    np.testing.assert_allclose(world.position, dq.translation(PART), atol=0.002)


def test_an_image_waits_for_the_joints():
    _, tracker = watch_from_an_arm("arm_base", range(50))
    assert tracker.awaits_motion(0.52, "camera") and not tracker.awaits_motion(0.48, "camera")


def test_it_goes_on_when_a_bag_loops():
    errors, _ = watch_from_an_arm("arm_base", [*range(200), *range(200)])
    assert errors[-1] < 0.002


def test_a_frame_that_tf_does_not_join_to_the_camera_is_named():
    _, tracker = watch_from_an_arm("arm_bass", range(20))
    assert (
        'from odom_frame "arm_bass" to the image\'s frame "camera"' in tracker.notices["transform"]
    )


@pytest.mark.parametrize("has_messages", [False, True])
def test_a_robot_is_base_link_and_messages_come_before_tf(has_messages):
    tracker = Tracker(Targets(), Settings(odom_frame="/odom"))
    tracker.add_transform("base_footprint", "base_link", pose((0, 0, 0.1)))
    for t in np.arange(5) / 10:
        tracker.add_transform("odom", "base_footprint", pose((t, 0, 0)), t)
        tracker.add_transform("base_link", "camera", pose(turn=(0, t, 0)), t)
        if has_messages:
            tracker.add_odometry(Odometry(t, pose((t, 0, 0)), None, None, "odom", "base_footprint"))
        tracker.track_points(t, {}, CAMERA, "camera")
    assert tracker.mount(t)[0] == ("base_footprint" if has_messages else "base_link")


def test_a_camera_that_tf_fixes_is_at_rest():
    tracker = Tracker(Targets((Target("part", (TAG,)),)), Settings(odom_frame="world"))
    tracker.add_transform("world", "camera", MOUNT)
    seen = {"part": Points(range(4), CAMERA.project(dq.transform_points(PART, TAG.corners)))}
    for t in np.arange(5) / 10:
        (estimate,) = tracker.track_points(t, seen, CAMERA, "camera")
    expected = dq.translation(dq.multiply(MOUNT, PART))
    np.testing.assert_allclose(tracker.in_world(estimate).position, expected, atol=0.005)


def test_the_map_follows_it_between_tags():
    heard = []

    def on_tf(tracker, t):
        tracker.add_transform("odom", "base", heard[-1], t)

    hall = Hall(6, rate=5, hidden=lambda t, _: t > 3, settings={"odom_frame": "odom"})
    hall.odometry, hall.before_image = lambda t, believed: heard.append(believed), on_tf
    run = hall.run()
    assert len(run.t) == 30 and run.metres[-1] < 0.1 and run.nees[-1] < INSIDE_99
    frame, map_from_odom = run.tracker.map_from_odometry()
    base = dq.translation(dq.multiply(map_from_odom, heard[-1]))
    assert frame == "odom" and np.linalg.norm(base - run.robots[-1].position) < 0.01
