"""Images answered, latency and CPU over DDS, for tracker_node beside pnp_node.

This process is the camera and the robot: 1280x1024 images of one moving tag in clutter, camera
info, odometry at 100 Hz and, in some rows, an arm's six joints on /tf. Each node runs alone, as a
process. Latency is from just before the image is published until its pose has come back. The
ratio is of the two nodes' CPU, and is fair only where both answer every image.
"""

import argparse
import itertools
import os
import subprocess
import threading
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
from dq_ukf_tracker.vision.cameras.camera import Camera
from dq_ukf_tracker.vision.markers.marker import Marker

CAMERA = Camera(1280, 1024, np.array([[900, 0, 640], [0, 900, 512], [0, 0, 1]]))
MARKER = Marker("tag36h11", 0, 0.16)
CYCLE_S, ODOMETRY_HZ = 2.0, 100
WARM_UP_S, TAIL_S, PATIENCE_S = 1.5, 0.5, 30.0
JOINTS, ODOMETRY_NOISE = 6, 1e-3  # m/s and rad/s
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


def move_arm(node, rate, stop):
    """Publish joints that have nothing to do with the camera. A timer could not hold the rate."""
    publisher, start = node.create_publisher(conversions.TFMessage, "/tf", 100), time.monotonic()
    header, place = Header(frame_id="arm"), (np.ones(3), dq.real(dq.IDENTITY))
    joints = [conversions.transform(header, f"joint_{i}", *place) for i in range(JOINTS)]
    message = conversions.TFMessage(transforms=joints)
    for count in itertools.count():
        if stop.wait(start + count / rate - time.monotonic()):
            return
        header.stamp = node.get_clock().now().to_msg()
        publisher.publish(message)


def measure(executable, images, rate, reliability, tf_rate, seconds):
    """The images sent, the answered ones' latencies in ms, and the node's share of a core."""
    node, executor = rclpy.create_node("camera"), SingleThreadedExecutor()
    executor.add_node(node)
    clock, rng, sent, latency = node.get_clock(), np.random.default_rng(0), [], {}
    pictures = node.create_publisher(Image, "image", QoSProfile(depth=5, reliability=reliability))
    infos = node.create_publisher(CameraInfo, "camera_info", 5)
    odometry = node.create_publisher(Odometry, "odom", 50)
    info, standing = conversions.camera_info(Header(), CAMERA), Odometry(child_frame_id="optical")
    standing.header.frame_id, standing.pose.pose.position.z = "odom", 1.0

    def send_image():
        header = Header(stamp=clock.now().to_msg(), frame_id="optical")
        t = stamp_seconds(header.stamp)
        image = images[round(t * rate) % len(images)]
        image.header = info.header = header
        pictures.publish(image)
        infos.publish(info)
        sent.append(t)

    def send_odometry():
        standing.header.stamp = clock.now().to_msg()
        noise = rng.normal(0, ODOMETRY_NOISE, (2, 3))
        standing.twist.twist = conversions.twist(*noise)
        standing.pose.pose.position.x += float(noise[0, 0]) / ODOMETRY_HZ
        odometry.publish(standing)

    def receive(message):
        t = stamp_seconds(message.header.stamp)
        latency[t] = 1e3 * (clock.now().nanoseconds / 1e9 - t)

    def spin(duration, done=lambda: False):
        end = time.monotonic() + duration
        while time.monotonic() < end and not done():
            executor.spin_once(timeout_sec=0.1)

    node.create_timer(1 / rate, send_image)
    node.create_timer(1 / ODOMETRY_HZ, send_odometry)
    node.create_subscription(PoseWithCovarianceStamped, "measured/tag_0/pose", receive, 100)
    words = command(executable, {"__node": "measured"}, family=MARKER.family, size=MARKER.size)
    with running(words, stderr=subprocess.DEVNULL) as process:
        spin(PATIENCE_S, lambda: latency)
        if process.poll() is not None:
            raise SystemExit(f"{executable} has stopped; run it alone to see why")
        stop = threading.Event()
        arm = threading.Thread(target=move_arm, args=(node, tf_rate, stop), daemon=True)
        if tf_rate:
            arm.start()
        spin(WARM_UP_S)
        first, cpu = len(sent), cpu_seconds(process)
        spin(seconds)
        counted, cpu = sent[first:], cpu_seconds(process) - cpu
        spin(TAIL_S)
        stop.set()
        if tf_rate:
            arm.join()
    node.destroy_node()
    executor.shutdown()
    answered = [latency[t] for t in counted if t in latency]
    return len(counted), answered, cpu / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0, help="of each row")
    parser.add_argument("--rates", type=float, nargs="+", default=[30], help="of images, Hz")
    parser.add_argument("--tf-rates", type=float, nargs="+", default=[0, 500], help="Hz")
    parser.add_argument("--cameras", nargs="+", choices=QOS, default=["reliable"], help="its QoS")
    parser.add_argument("--no-profile", action="store_true", help="camera on Fast DDS's defaults")
    args = parser.parse_args()
    if any(args.tf_rates) and conversions.TFMessage is None:
        parser.error("tf2_msgs is not installed; use --tf-rates 0")
    dds.isolate_this_process()
    if not args.no_profile:
        os.environ.update(dds.large_image_profile(os.environ))
    rclpy.init()
    print("| Camera | Sent, Hz | /tf, Hz | Node | Answered | Median, ms | 99%, ms | CPU | Ratio |")
    print("|---" * 9 + "|")
    for rate in args.rates:
        images = film(rate)
        for camera, tf_rate in itertools.product(args.cameras, args.tf_rates):
            runs = {
                executable: measure(executable, images, rate, QOS[camera], tf_rate, args.seconds)
                for executable in ("tracker_node", "pnp_node")
            }
            for executable, (sent, ms, cpu) in runs.items():
                median, worst = np.percentile(ms or [np.nan], [50, 99])
                print(
                    f"| {camera} | {sent / args.seconds:.0f} | {tf_rate:.0f} | `{executable}` |"
                    f" {len(ms) / sent:.1%} | {median:.1f} | {worst:.1f} | {cpu:.0%} |"
                    f" {cpu / runs['pnp_node'][2]:.2f} |",
                    flush=True,
                )
    rclpy.shutdown()


if __name__ == "__main__":
    main()
