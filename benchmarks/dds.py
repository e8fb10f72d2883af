"""Images answered, latency and CPU over DDS, for tracker_node beside pnp_node.

This process is the camera and the robot: 1280x1024 images of one moving tag in clutter, camera
info, odometry at 100 Hz and, in some rows, an arm's six joints on /tf. Each node runs alone, as a
process. Latency is from just before the image is published until its pose has come back. The
ratio is of the two nodes' CPU, and is fair only where both answer every image.

With --rig N there are N such cameras side by side, evenly out of step, and all see the tag. One
node that takes them all is compared with N nodes that take one each, and their CPU is summed.
"""

import argparse
import contextlib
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
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra.quaternion import quaternion_from_rotation_vector
from dq_ukf_tracker.files.recordings.messages import stamp_seconds
from dq_ukf_tracker.ros import conversions, dds
from dq_ukf_tracker.ros.processes import command, running
from dq_ukf_tracker.sensors.cameras.camera import Camera
from dq_ukf_tracker.simulation.renderer import Renderer
from dq_ukf_tracker.vision.markers.marker import Marker

CAMERA = Camera(1280, 1024, np.array([[900, 0, 640], [0, 900, 512], [0, 0, 1]]))
MARKER = Marker("tag36h11", 0, 0.16)
CYCLE_S, ODOMETRY_HZ = 2.0, 100
SPACING_M = 0.25  # between a rig's cameras
WARM_UP_S, TAIL_S, PATIENCE_S = 1.5, 0.5, 30.0
JOINTS, ODOMETRY_NOISE = 6, 1e-3  # m/s and rad/s
QOS = {"reliable": ReliabilityPolicy.RELIABLE, "best-effort": ReliabilityPolicy.BEST_EFFORT}


def film(rate, cameras):
    """One turn of the tag round a circle, some 80 px wide, as the cameras' messages in turn."""
    renderers, images = [Renderer(CAMERA, seed=number) for number in range(cameras)], []
    phases = np.linspace(0, 2 * np.pi, round(CYCLE_S * rate) * cameras, endpoint=False)
    for phase, number in zip(phases, itertools.cycle(range(cameras))):
        turn = quaternion_from_rotation_vector(np.array([2.7, 0.1 * np.sin(phase), 0.3]))
        across = 0.1 * np.cos(phase) + SPACING_M * ((cameras - 1) / 2 - number)
        pose = dq.pose(turn, np.array([across, 0.1 * np.sin(phase), 1.8]))
        images.append(conversions.image(Header(), renderers[number].render([(MARKER, pose)])))
    return images


def place_cameras(node, cameras):
    header, level = Header(frame_id="optical0"), dq.real(dq.IDENTITY)
    links = [
        conversions.transform(header, f"optical{k}", np.array([k * SPACING_M, 0, 0]), level)
        for k in range(1, cameras)
    ]
    if links:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        static = node.create_publisher(conversions.TFMessage, "/tf_static", latched)
        static.publish(conversions.TFMessage(transforms=links))


def node_command(executable, number, cameras):
    topics, remaps = [f"camera{k}/image" for k in cameras], {"__node": f"measured{number}"}
    values = {"family": MARKER.family, "size": MARKER.size, "frame_prefix": f"node{number}_"}
    if len(topics) > 1:
        return command(executable, remaps, images=topics, **values)
    return command(executable, remaps | {"image": topics[0]}, **values)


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


def measure(executable, groups, images, rate, reliability, tf_rate, seconds):
    """The images sent, the answered ones' latencies in ms, and the nodes' share of a core.

    `groups` has the numbers of each node's cameras.
    """
    node, executor = rclpy.create_node("camera"), SingleThreadedExecutor()
    executor.add_node(node)
    clock, rng, sent, latency = node.get_clock(), np.random.default_rng(0), {}, {}
    cameras, qos = range(sum(map(len, groups))), QoSProfile(depth=5, reliability=reliability)
    pictures = [node.create_publisher(Image, f"camera{k}/image", qos) for k in cameras]
    infos = [node.create_publisher(CameraInfo, f"camera{k}/camera_info", 5) for k in cameras]
    odometry = node.create_publisher(Odometry, "odom", 50)
    info, standing = conversions.camera_info(Header(), CAMERA), Odometry(child_frame_id="optical0")
    standing.header.frame_id, standing.pose.pose.position.z = "odom", 1.0
    place_cameras(node, len(cameras))
    period, tick, start, heard = 1 / (rate * len(cameras)), -1, None, set()

    def send_image():
        """Stamps lie on the ticks, as the film's poses do. A tick that is long past is dropped."""
        nonlocal tick, start
        now = clock.now().nanoseconds / 1e9
        start = start or now
        due = int((now - start) / period + 0.5)
        for tick in range(max(tick + 1, due + 1 - len(cameras)), due + 1):  # noqa: B020
            number, image = tick % len(cameras), images[tick % len(images)]
            stamp = conversions.stamp(start + tick * period)
            image.header = info.header = Header(stamp=stamp, frame_id=f"optical{number}")
            sent[stamp_seconds(stamp)] = time.monotonic()
            pictures[number].publish(image)
            infos[number].publish(info)

    def send_odometry():
        standing.header.stamp = clock.now().to_msg()
        noise = rng.normal(0, ODOMETRY_NOISE, (2, 3))
        standing.twist.twist = conversions.twist(*noise)
        standing.pose.pose.position.x += float(noise[0, 0]) / ODOMETRY_HZ
        odometry.publish(standing)

    def receive(message):
        t = stamp_seconds(message.header.stamp)
        latency[t] = 1e3 * (time.monotonic() - sent[t])
        heard.add(round((t - start) / period) % len(cameras))

    def spin(duration, done=lambda: False):
        end = time.monotonic() + duration
        while time.monotonic() < end and not done():
            executor.spin_once(timeout_sec=0.1)

    node.create_timer(period, send_image)
    node.create_timer(1 / ODOMETRY_HZ, send_odometry)
    with contextlib.ExitStack() as stack:
        processes = []
        for number, group in enumerate(groups):
            topic = f"measured{number}/tag_0/pose"
            node.create_subscription(PoseWithCovarianceStamped, topic, receive, 100)
            words = node_command(executable, number, group)
            processes.append(stack.enter_context(running(words, stderr=subprocess.DEVNULL)))
        spin(PATIENCE_S, lambda: len(heard) == len(cameras))
        if any(process.poll() is not None for process in processes):
            raise SystemExit(f"{executable} has stopped; run it alone to see why")
        stop = threading.Event()
        arm = threading.Thread(target=move_arm, args=(node, tf_rate, stop), daemon=True)
        if tf_rate:
            arm.start()
        spin(WARM_UP_S)
        first, cpu = len(sent), sum(map(cpu_seconds, processes))
        spin(seconds)
        counted, cpu = list(sent)[first:], sum(map(cpu_seconds, processes)) - cpu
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
    parser.add_argument("--tf-rates", type=float, nargs="+", help="Hz; 0 and 500, or 0 for a rig")
    parser.add_argument("--rig", type=int, default=1, metavar="N", help="number of cameras")
    parser.add_argument("--cameras", nargs="+", choices=QOS, default=["reliable"], help="its QoS")
    parser.add_argument("--no-profile", action="store_true", help="camera on Fast DDS's defaults")
    args = parser.parse_args()
    tf_rates = args.tf_rates or ([0] if args.rig > 1 else [0, 500])
    if args.rig < 1:
        parser.error("--rig must be 1 or more")
    if (any(tf_rates) or args.rig > 1) and conversions.TFMessage is None:
        parser.error("tf2_msgs is not installed; use --tf-rates 0, and no --rig")
    setups = {f"`{executable}`": (executable, [[0]]) for executable in ("tracker_node", "pnp_node")}
    if args.rig > 1:
        setups = {
            f"one with {args.rig} cameras": ("tracker_node", [range(args.rig)]),
            f"{args.rig} with one each": ("tracker_node", [[k] for k in range(args.rig)]),
        }
    dds.isolate_this_process()
    if not args.no_profile:
        os.environ.update(dds.large_image_profile(os.environ))
    rclpy.init()
    print("| Camera | Sent, Hz | /tf, Hz | Node | Answered | Median, ms | 99%, ms | CPU | Ratio |")
    print("|---" * 9 + "|")
    for rate in args.rates:
        images = film(rate, args.rig)
        for camera, tf_rate in itertools.product(args.cameras, tf_rates):
            runs = {
                name: measure(*setup, images, rate, QOS[camera], tf_rate, args.seconds)
                for name, setup in setups.items()
            }
            *_, (_, _, peer_cpu) = runs.values()
            for name, (sent, ms, cpu) in runs.items():
                median, worst = np.percentile(ms or [np.nan], [50, 99])
                print(
                    f"| {camera} | {sent / args.seconds:.0f} | {tf_rate:.0f} | {name} |"
                    f" {len(ms) / sent:.1%} | {median:.1f} | {worst:.1f} | {cpu:.0%} |"
                    f" {cpu / peer_cpu:.2f} |",
                    flush=True,
                )
    rclpy.shutdown()


if __name__ == "__main__":
    main()
