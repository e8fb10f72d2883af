"""The executables as processes."""

import re
import signal
import subprocess
import sys
import time

import cv2
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from ros_rig import BEST_EFFORT, FACING, PATIENCE_S, RELIABLE, assert_near, header, render, values
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Empty

from dq_ukf_tracker.ros import conversions
from dq_ukf_tracker.ros.processes import command, running
from dq_ukf_tracker.sensors.cameras.camera import Camera
from dq_ukf_tracker.simulation.scenario import BUILT_IN

TAG = {"family": "tag36h11", "size": 0.16}
CAPTURED = {"stderr": subprocess.PIPE, "text": True}


def without(modules, words):
    """The same command, in a Python where these modules are not installed."""
    code = (
        f"import runpy, sys; sys.modules.update(dict.fromkeys({modules}));"
        f" runpy.run_module({words[2]!r}, run_name='__main__')"
    )
    return [words[0], "-c", code, *words[3:]]


def test_the_demo_drops_no_image_warns_of_nothing_and_shows_the_point(tmp_path):
    words = [sys.executable, "-m", "dq_ukf_tracker.cli.main", "demo", "--speed", "100"]
    words += ["--out", str(tmp_path)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=10 * PATIENCE_S)
    assert done.returncode == 0, done.stderr
    assert all(line.startswith("[INFO]") for line in done.stderr.splitlines()), done.stderr
    ours, pnp = (
        [float(n) for n in re.findall(r"[\d.]+", re.search(rf"target +{run} (.*)", done.stdout)[1])]
        for run in ("dq_ukf_tracker", "pnp_baseline")
    )
    poses, images, millimetres, degrees, speed_error, _, inside = ours
    assert poses == images == 151 and 60 < pnp[0] < 120, done.stdout
    # The target is 5 to 11 m away, and moves at up to 2 m/s.
    assert millimetres < min(15, pnp[2] / 2) and degrees < min(0.5, pnp[3]), done.stdout
    assert speed_error < 100 and inside > 90, done.stdout
    assert cv2.imread(str(tmp_path / "target.png")).std() > 10
    (video,) = tmp_path.glob("tracking.*")
    assert cv2.VideoCapture(str(video)).get(cv2.CAP_PROP_FRAME_COUNT) == 151


def test_a_stepped_camera_sends_one_image_for_each_step(probe):
    words = command("sim_camera_node", probe.remaps, speed=100, subscribers=0, stepped=True)
    truths = probe.record("truth/target/pose", PoseStamped)
    with running(words, **CAPTURED):
        step = probe.publisher("sim_camera/step", Empty)
        for count in 1, 2, 3:
            step.publish(Empty())
            probe.until(lambda count=count: len(truths) >= count)
            later = time.monotonic() + 0.3  # a free camera would send several images
            probe.until(lambda later=later: time.monotonic() > later)
            assert len(truths) == count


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


def test_the_workshop_has_several_targets_and_loops(probe, tmp_path):
    short = tmp_path / "workshop.yaml"
    short.write_text(BUILT_IN["workshop"].read_text().replace("duration: 12", "duration: 1.3"))
    words = command(
        "sim_camera_node", probe.remaps, scenario=str(short), loop=True, speed=100, subscribers=0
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
