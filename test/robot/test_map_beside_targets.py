"""A map together with a moving mount, further cameras and an ordinary target."""

import numpy as np
import pytest
from benches import waved
from halls import CAMERA, INSIDE_99, MOUNT, REAR, lap, pose, wall_tags

from dq_ukf_tracker import Marker, Odometry, Points, Settings, Status, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.estimation.state import lift_pose

HALL = Target("hall", tuple(wall_tags()), motion="static", layout_error=(0.001, 0.002))
TOOL = Target("tool", (Marker("tag36h11", 50, 0.1),))
TIMES = np.arange(0, 4, 0.05).tolist()


def at_rest(t):
    return dq.IDENTITY


def corners(target, frame_from_camera, frame_from_target=dq.IDENTITY):
    camera_from_target = dq.multiply(dq.conjugate(frame_from_camera), frame_from_target)
    ids, pixels = [], [np.zeros((0, 2))]
    for marker in target.markers:
        points = dq.transform_points(camera_from_target, marker.corners)
        if (np.abs(points[:, :2]) < [0.6, 0.45] * points[:, 2:]).all():
            ids += range(4 * marker.id, 4 * marker.id + 4)
            pixels.append(CAMERA.project(points))
    return {target.name: Points(ids, np.concatenate(pixels))}


def tool_behind(localize_on, path, knock=at_rest):
    """The last estimate of a tool that only the rear camera sees, and its NEES."""
    tracker = Tracker(Targets((HALL, TOOL)), Settings(localize_on=localize_on))
    tracker.add_transform("base", "front", MOUNT)
    tracker.add_camera("front")
    tracker.add_camera("rear", REAR)
    for t in TIMES:
        front, rear = dq.multiply(path(t), MOUNT), dq.multiply(REAR, knock(t))
        truth = dq.multiply(REAR, waved(t))
        tracker.add_odometry(Odometry(t, path(t), frame_id="odom", child_frame_id="base"))
        tracker.track_points(t, corners(HALL, front), CAMERA, "front")
        seen = corners(HALL, dq.multiply(front, rear)) | corners(TOOL, rear, truth)
        estimates = tracker.track_points(t, seen, CAMERA, "rear")
    (tool,) = (estimate for estimate in estimates if estimate.target.name == "tool")
    error = lift_pose(dq.pose(tool.orientation, tool.position), truth)
    return tool, error @ np.linalg.solve(tool.covariance[:6, :6], error)


def test_a_camera_that_the_map_finds_knocked_is_left_out_for_the_targets_too():
    tool, nees = tool_behind("hall", lap, lambda t: pose(turn=(0, 0.15 * (t > 2), 0)))
    assert tool.status is Status.COASTING and nees < INSIDE_99


def test_a_map_does_not_blur_what_a_further_camera_sees():
    alone, beside = (tool_behind(name, at_rest)[0].covariance[:3, :3] for name in ("", "hall"))
    assert beside.trace() < 1.5 * alone.trace()


def test_a_panning_head_gives_a_standing_robot_no_spin():
    tracker = Tracker(Targets((HALL,)), Settings(localize_on="hall"))
    for t in TIMES[:20]:
        mount = dq.multiply(pose(turn=(0, 0, 0.4 * t)), MOUNT)
        tracker.add_transform("base", "head", mount, t)
        tracker.add_odometry(Odometry(t, dq.IDENTITY, frame_id="odom", child_frame_id="base"))
        tracker.track_points(t, corners(HALL, mount), CAMERA, "head")
    assert tracker.robot_in_map().spin == pytest.approx(np.zeros(3), abs=0.01)


def test_a_late_camera_on_a_joint_is_placed_at_its_exposure():
    def joint(t):
        return pose((0.2, 0, 0), (0, 0.2 * np.sin(2 * t), 0))

    tracker, truth = Tracker(Targets((TOOL,))), waved(0)
    tracker.add_camera("fixed")
    tracker.add_camera("swinging", None, 0.1)
    for k, t in enumerate(TIMES[:30]):
        tracker.add_transform("fixed", "swinging", joint(t), t)
        if k > 5:
            tracker.track_points(t, {}, CAMERA, "fixed")
            seen = corners(TOOL, joint(t - 0.1), truth)
            (tool,) = tracker.track_points(t, seen, CAMERA, "swinging")
    assert tool.position == pytest.approx(dq.translation(truth), abs=0.005)


def test_no_marker_is_in_view_before_the_first_fix():
    tracker = Tracker(Targets((HALL,)), Settings(localize_on="hall"))
    tracker.track_points(0.0, {}, CAMERA)
    assert tracker.map.markers_in_view() == {}
