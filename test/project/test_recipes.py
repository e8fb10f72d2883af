"""Each recipe's values, put through the tracker and then through what its consumer computes.

The consumers' steps are those of Nav2's SimpleChargingDock, MAVROS's landing_target plugin, PX4's
MAVLink receiver, ArduPilot's AC_PrecLand_MAVLink and robot_localization's measurement queue.
"""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from point_scenes import CAMERA, dual, odometry_of, placed
from scipy.spatial.transform import Rotation

from dq_ukf_tracker import Points, Tracker, read_targets
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.files.config.inputs import read_parameters

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/recipes.md").read_text(encoding="utf-8")
OPTICAL = [0.5, -0.5, 0.5, -0.5]  # looks along the base's x


def block(heading, start):
    """The first code block after a heading that starts so."""
    return re.search(rf"# {heading}.*?```\w+\n({re.escape(start)}.*?)```", PAGE, re.DOTALL)[1]


def saved(folder, heading, name):
    (folder / name).write_text(block(heading, f"# {name}"))
    return folder / name


def matrix(xyzw, position):
    return placed(Rotation.from_quat(xyzw).as_rotvec(), position)


def estimate_of(tracker, camera_from_target):
    (target,) = tracker.targets.listed
    marker = target.markers[0]
    corners = marker.corners @ camera_from_target[:3, :3].T + camera_from_target[:3, 3]
    points = Points(range(4 * marker.id, 4 * marker.id + 4), CAMERA.project(corners))
    return tracker.track_points(0.0, {target.name: points}, CAMERA, "camera")[0]


@pytest.mark.parametrize("axes", ["YXZ", "xyz"], ids=["jazzy", "later"])
def test_nav2_docks_before_the_tag_and_facing_it(tmp_path, axes):
    tracker = Tracker(read_targets(saved(tmp_path, "Docking", "dock.yaml")))
    into_dock, tag = 0.5, np.array([1.2, 0.3, 0.3])
    upright = placed((0, 0, into_dock), tag) @ matrix([0.5, -0.5, -0.5, 0.5], (0, 0, 0))
    odom_from_camera = matrix(OPTICAL, (0.1, 0, 0.2))
    seen = estimate_of(tracker, np.linalg.inv(odom_from_camera) @ upright)
    detected = odom_from_camera @ matrix(np.roll(seen.orientation, -1), seen.position)

    server = yaml.safe_load(block("Docking", "# nav2_params.yaml"))["docking_server"]
    dock = server["ros__parameters"]["simple_charging_dock"]
    roll, pitch, yaw = (dock[f"external_detection_rotation_{a}"] for a in ("roll", "pitch", "yaw"))
    turn = Rotation.from_euler(axes, [pitch, roll, yaw] if axes == "YXZ" else [roll, pitch, yaw])
    forward = detected[:3, :3] @ turn.apply([1, 0, 0])
    heading = np.arctan2(forward[1], forward[0])
    shift = [*(dock[f"external_detection_translation_{axis}"] for axis in "xy"), 0]
    goal = detected[:3, 3] + Rotation.from_rotvec([0, 0, heading]).apply(shift)

    assert dock["use_external_detection_pose"]
    assert heading == pytest.approx(into_dock, abs=0.03)
    before_tag = tag[:2] - 0.2 * np.array([np.cos(into_dock), np.sin(into_dock)])
    np.testing.assert_allclose(goal[:2], before_tag, atol=0.015)


def landing_target(folder, autopilot, map_from_base, pad):
    """The frame's name and the position that MAVROS sends."""
    file = saved(folder, autopilot, "landing.yaml")
    settings, _, outputs = read_parameters(file)
    tracker = Tracker(read_targets(saved(folder, "Precision landing", "pad.yaml")), settings)
    (link,) = ElementTree.fromstring(block("Precision landing", "<launch>")).iter("node")
    _, parent, _, child, _, yaw = link.get("args").split()
    tracker.add_transform(parent, child, dual(placed((0, 0, float(yaw)))))
    frames = {"frame_id": "map", "child_frame_id": "base_link"}
    for t in -0.02, 0.0, 0.02:
        tracker.add_odometry(odometry_of(lambda _: map_from_base, t, **frames))
    # Below the base, with the image's right to the vehicle's right and its top forward.
    base_from_camera = np.array([[0, -1, 0, 0], [-1, 0, 0, 0], [0, 0, -1, -0.1], [0, 0, 0, 1]])
    seen = estimate_of(
        tracker, np.linalg.inv(map_from_base @ base_from_camera) @ placed((0, 0, 0.3), pad)
    )
    world = tracker.in_world(seen)
    position = world.position
    if outputs.detected_pose_frame != world.frame_id:
        base, mount = tracker.mount(seen.t)
        camera = dq.multiply(tracker.lookup(outputs.detected_pose_frame, base, seen.t), mount)
        position = dq.transform_points(camera, seen.position[None])[0]
    plugin = yaml.safe_load(file.read_text())["/**/landing_target"]["ros__parameters"]
    return plugin["mav_frame"], position[[1, 0, 2]] * [1, 1, -1]


def test_px4_gets_the_pad_in_north_east_down(tmp_path):
    east, north, up = 5.4, -2.3, 0.2
    vehicle = placed((0.1, -0.1, 1.0), (5, -2, 3))
    frame, position = landing_target(tmp_path, "PX4", vehicle, (east, north, up))
    assert frame == "LOCAL_NED"
    np.testing.assert_allclose(position, [north, east, -up], atol=0.02)


def test_ardupilot_gets_the_pad_in_forward_right_down(tmp_path):
    forward, right, down = 0.5, -0.3, 2.8
    vehicle = placed((0.1, -0.1, 1.0), (5, -2, 3))
    pad = (vehicle @ [forward, -right, -down, 1])[:3]
    frame, position = landing_target(tmp_path, "ArduPilot", vehicle, pad)
    assert frame == "BODY_FRD"
    np.testing.assert_allclose(position, [forward, right, down], atol=0.02)


def test_robot_localization_can_rewind_to_a_late_pose_of_its_own_frames(tmp_path):
    file = saved(tmp_path, "", "localisation.yaml")
    outputs = read_parameters(file)[2]
    ekf = yaml.safe_load(file.read_text())["ekf_filter_node"]["ros__parameters"]
    # It rewinds only with this flag, and only as far as its history reaches.
    slowest_camera_s = 0.5
    assert ekf["smooth_lagged_data"]
    assert ekf["history_length"] > slowest_camera_s + outputs.odometry_wait
    assert not (ekf["pose0_differential"] or ekf["pose0_relative"])
    assert ekf["world_frame"] == ekf["map_frame"] == outputs.robot_pose_frame
    assert ekf["base_link_frame"] == outputs.base_frame


def test_the_manifest_has_no_key_that_rosdep_or_bloom_refuses():
    manifest = ElementTree.parse(ROOT / "package.xml")
    keys = {element.text for element in manifest.iter() if element.tag.endswith("depend")}
    assert not [key for key in keys if key.endswith("-pip") or key == "build-essential"]
    assert "--skip-keys" not in (ROOT / "README.md").read_text(encoding="utf-8")
