"""Frames answered and image-to-pose latency over DDS, for tracker_node beside pnp_node.

This process is the camera and the robot: 1280x1024 images of one moving tag in clutter, camera
info, and odometry at 100 Hz. Each node runs alone, as a process. Latency is from just before the
image is published until its pose has come back.
"""

import argparse
import os
import subprocess
import time
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra.quaternion import quaternion_from_rotation_vector
from dq_ukf_tracker.files.recordings.messages import stamp_seconds
from dq_ukf_tracker.ros import conversions, dds
from dq_ukf_tracker.ros.processes import command, running
from dq_ukf_tracker.simulation.renderer import Renderer
from dq_ukf_tracker.vision.camera import Camera
from dq_ukf_tracker.vision.marker import Marker

CAMERA = Camera(1280, 1024, np.array([[900, 0, 640], [0, 900, 512], [0, 0, 1]]))
MARKER = Marker("tag36h11", 0, 0.16)
CYCLE_S, ODOMETRY_HZ = 2.0, 100
WARM_UP_S, TAIL_S, PATIENCE_S = 2.0, 1.0, 30.0
QOS = {"reliable": ReliabilityPolicy.RELIABLE, "best-effort": ReliabilityPolicy.BEST_EFFORT}


def film(rate):
    """One turn of the tag round a circle, some 80 px wide, as image messages."""
    renderer, images = Renderer(CAMERA), []
    for phase in np.linspace(0, 2 * np.pi, round(CYCLE_S * rate), endpoint=False):
        turn = quaternion_from_rotation_vector(np.array([2.7, 0.1 * np.sin(phase), 0.3]))
        pose = dq.pose(turn, np.array([0.1 * np.cos(phase), 0.1 * np.sin(phase), 1.8]))
        images.append(conversions.image(Header(), renderer.render([(MARKER, pose)])))
    return images


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(executable, images, rate, reliability, seconds):
    """The frames sent, the answered ones' latencies in ms, and the node's share of a core."""
    node, executor = rclpy.create_node("camera"), SingleThreadedExecutor()
    executor.add_node(node)
    clock, sent, latency = node.get_clock(), [], {}
    frames = node.create_publisher(Image, "image", QoSProfile(depth=5, reliability=reliability))
    infos = node.create_publisher(CameraInfo, "camera_info", 5)
    odometry = node.create_publisher(Odometry, "odom", 50)
    info, standing = conversions.camera_info(Header(), CAMERA), Odometry(child_frame_id="optical")
    standing.header.frame_id, standing.pose.pose.position.z = "odom", 1.0

    def send_frame():
        header = Header(stamp=clock.now().to_msg(), frame_id="optical")
        t = stamp_seconds(header.stamp)
        image = images[round(t * rate) % len(images)]
        image.header = info.header = header
        frames.publish(image)
        infos.publish(info)
        sent.append(t)

    def send_odometry():
        standing.header.stamp = clock.now().to_msg()
        odometry.publish(standing)

    def receive(message):
        t = stamp_seconds(message.header.stamp)
        latency[t] = 1e3 * (clock.now().nanoseconds / 1e9 - t)

    def spin(duration, done=lambda: False):
        end = time.monotonic() + duration
        while time.monotonic() < end and not done():
            executor.spin_once(timeout_sec=0.1)

    node.create_timer(1 / rate, send_frame)
    node.create_timer(1 / ODOMETRY_HZ, send_odometry)
    node.create_subscription(PoseWithCovarianceStamped, "measured/tag_0/pose", receive, 100)
    words = command(executable, {"__node": "measured"}, family=MARKER.family, size=MARKER.size)
    with running(words, stderr=subprocess.DEVNULL) as process:
        spin(PATIENCE_S, lambda: latency)
        if process.poll() is not None:
            raise SystemExit(f"{executable} has stopped; run it alone to see why")
        spin(WARM_UP_S)
        first, cpu = len(sent), cpu_seconds(process)
        spin(seconds)
        counted, cpu = sent[first:], cpu_seconds(process) - cpu
        spin(TAIL_S)
    node.destroy_node()
    executor.shutdown()
    answered = [latency[t] for t in counted if t in latency]
    return len(counted), answered, cpu / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20.0, help="of each run")
    parser.add_argument("--rates", type=float, nargs="+", default=[30, 300], help="Hz")
    parser.add_argument("--no-profile", action="store_true", help="camera on Fast DDS's defaults")
    args = parser.parse_args()
    dds.isolate_this_process()
    if not args.no_profile:
        os.environ.update(dds.large_image_profile(os.environ))
    rclpy.init()
    print("| Camera | Sent, Hz | Node | Answered | Median, ms | 99%, ms | CPU |")
    print("|---|---|---|---|---|---|---|")
    for rate in args.rates:
        images = film(rate)
        for camera, reliability in QOS.items():
            for executable in "tracker_node", "pnp_node":
                sent, ms, cpu = measure(executable, images, rate, reliability, args.seconds)
                median, worst = np.percentile(ms or [np.nan], [50, 99])
                print(
                    f"| {camera} | {sent / args.seconds:.0f} | `{executable}` |"
                    f" {len(ms) / sent:.1%} | {median:.1f} | {worst:.1f} | {cpu:.0%} |",
                    flush=True,
                )
    rclpy.shutdown()


if __name__ == "__main__":
    main()
