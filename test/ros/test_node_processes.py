"""The executables as processes."""

import re
import signal
import subprocess
import sys

import cv2
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from ros_rig import BEST_EFFORT, FACING, PATIENCE_S, RELIABLE, assert_near, header, render, values
from sensor_msgs.msg import CameraInfo, Image

from dq_ukf_tracker.ros import conversions
from dq_ukf_tracker.ros.processes import command, running
from dq_ukf_tracker.vision.camera import Camera

TAG = {"family": "tag36h11", "size": 0.16}
CAPTURED = {"stderr": subprocess.PIPE, "text": True}


def without(modules, words):
    """The same command, in a Python where these modules are not installed."""
    code = (
        f"import runpy, sys; sys.modules.update(dict.fromkeys({modules}));"
        f" runpy.run_module({words[2]!r}, run_name='__main__')"
    )
    return [words[0], "-c", code, *words[3:]]


def test_the_demo_runs_three_nodes_whose_output_matches_the_truth(tmp_path):
    words = [sys.executable, "-m", "dq_ukf_tracker.cli.main", "demo", "--speed", "1"]
    words += ["--out", str(tmp_path / "demo")]
    done = subprocess.run(words, capture_output=True, text=True, timeout=5 * PATIENCE_S)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    for run in "dq_ukf_tracker", "pnp_baseline":
        row = re.search(rf"target +{run} (.*)", done.stdout)[1].replace("%", "").split()
        frames, millimetres, degrees, speed_error, _, inside = map(float, row)
        # The target is 5 to 11 m away, and moves at up to 2 m/s.
        assert frames >= 5 and millimetres < 40 and degrees < 1 and inside > 80, done.stdout
        assert speed_error < 300, done.stdout
    assert cv2.imread(str(tmp_path / "demo/target.png")).std() > 10


def test_large_images_from_either_camera_with_no_offline_library_and_no_tf2_msgs(probe):
    camera = Camera(1280, 1024, [[900, 0, 640], [0, 900, 512], [0, 0, 1]])
    gray, words = render(camera=camera), command("tracker_node", probe.remaps, **TAG)
    poses = probe.record("dq_ukf_tracker/tag_7/pose", PoseWithCovarianceStamped)
    stamps = (header(10 + k / 30) for k in range(10**6))
    with running(without(["rosbags", "matplotlib", "tqdm", "tf2_msgs"], words), **CAPTURED) as node:
        infos = probe.publisher("camera_info", CameraInfo)
        for qos in BEST_EFFORT, RELIABLE:
            images = probe.publisher("image", Image, qos)

            def send(images=images):
                stamp = next(stamps)
                infos.publish(conversions.camera_info(stamp, camera))
                images.publish(conversions.image(stamp, gray))
                return stamp

            poses.clear()
            probe.until(lambda: poses, meanwhile=send)
            for _ in range(10):  # not one may be lost
                stamp = send()
                probe.until(lambda stamp=stamp: poses[-1].header == stamp)
            assert_near(poses[-1].pose.pose, FACING)
            probe.robot.destroy_publisher(images)
        assert "camera_mount" in probe.status("transform", "tf2_msgs is not installed").message
        assert values(probe.status("images"))["geometry"] == "raw"
    assert node.returncode == 0 and "Traceback" not in node.stderr.read()


def test_the_workshop_has_several_targets_and_loops(probe):
    words = command(
        "sim_camera_node", probe.remaps, scenario="workshop", loop=True, speed=100, subscribers=0
    )
    truths = [probe.record(f"truth/{name}/pose", PoseStamped) for name in ("dock", "cube", "cart")]
    with running(words, **CAPTURED) as node:
        seconds = probe.until(
            lambda: (
                all(truths)
                and (s := [m.header.stamp.sec for m in truths[0]])[-1] < max(s)
                and set(s)
            )
        )
    assert len(seconds) > 1
    assert node.returncode == 0 and "Traceback" not in node.stderr.read()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_repeated_stop_signals_exit_cleanly(probe, number):
    with running(command("pnp_node", probe.remaps, **TAG), **CAPTURED) as node:
        probe.status("images")
        probe.until(lambda: node.poll() is not None, meanwhile=lambda: node.send_signal(number))
    assert node.returncode == 0 and "Traceback" not in node.stderr.read()


@pytest.mark.parametrize(
    ("words", "saying"),
    [
        (command("tracker_node", {}, targets_file="absent.yaml"), "absent.yaml"),
        (command("sim_camera_node", {}, scenario="orbit"), "orbit"),
        (without(["rclpy"], command("tracker_node", {})), "source ROS 2"),
    ],
    ids=["missing file", "unknown scenario", "no ROS"],
)
def test_bad_input_gets_one_line_and_a_failure(ros, words, saying):
    done = subprocess.run(words, **CAPTURED, timeout=PATIENCE_S)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and saying in line
