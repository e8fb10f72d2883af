"""A real node and a stand-in robot round it, joined by DDS. Every wait is for an event."""

import itertools
import time
from types import SimpleNamespace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.files.poses import pose_from_numbers
from dq_ukf_tracker.files.recordings.messages import pose_numbers, stamp_seconds
from dq_ukf_tracker.ros import conversions, tracker_node
from dq_ukf_tracker.ros.health import reports as health
from dq_ukf_tracker.ros.inputs import camera_input
from dq_ukf_tracker.sensors.cameras.camera import Camera
from dq_ukf_tracker.simulation.renderer import Appearance, Renderer
from dq_ukf_tracker.vision.markers.marker import Marker

PATIENCE_S = 60  # only a failing test waits this long
RELIABLE = QoSProfile(depth=100)
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

FRAME = "optical"
CAMERA = Camera(480, 360, [[420, 0, 243], [0, 424, 176], [0, 0, 1]])
MARKER = Marker("tag36h11", 7, 0.16)
TARGETS = "targets: [{name: dock, markers: [{family: tag36h11, id: 7, size: 0.16}]}]"
T0, PERIOD = 100.0, 0.04

needs_tf = pytest.mark.skipif(conversions.TFMessage is None, reason="tf2_msgs is not installed")
_numbers = itertools.count()


def pose(position, rotation=(0, 0, 0)):
    turn = quaternion.quaternion_from_rotation_vector(np.array(rotation, float))
    return dq.pose(turn, np.array(position, float))


FACING = dq.multiply(pose([0.14, -0.08, 0.7], [0.3, 0.4, 0.1]), pose([0, 0, 0], [np.pi, 0, 0]))


def header(t, frame_id=FRAME):
    return Header(stamp=conversions.stamp(t), frame_id=frame_id)


def render(camera_from_target=FACING, camera=CAMERA):
    sightings = [] if camera_from_target is None else [(MARKER, camera_from_target)]
    return Renderer(camera, Appearance(noise=1.0, clutter=0.0)).render(sightings)


def dual_pose(message):
    """Of a geometry_msgs Pose or Transform."""
    if hasattr(message, "translation"):
        return pose_from_numbers(pose_numbers(message.translation, message.rotation))
    return pose_from_numbers(pose_numbers(message.position, message.orientation))


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def assert_near(message, expected, metres=0.005, radians=0.03):
    miss = dq.multiply(dq.conjugate(expected), dual_pose(message))
    assert np.linalg.norm(dq.translation(miss)) < metres
    assert np.linalg.norm(quaternion.rotation_vector_from_quaternion(dq.real(miss))) < radians


class Probe:
    """A node that publishes and records, in a namespace of its own."""

    def __init__(self):
        self.namespace = f"/rig{next(_numbers)}"
        # The global topics too, so that nothing is left over for the next test.
        self.remaps = {"__ns": self.namespace} | {
            topic: self.namespace + topic
            for topic in ("/tf", "/tf_static", "/clock", "/diagnostics")
        }
        self.robot = Node("robot", cli_args=self.arguments())
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.robot)
        self.diagnostics = self.record("/diagnostics", DiagnosticArray)

    def close(self):
        for node in self.executor.get_nodes():
            node.destroy_node()
        self.executor.shutdown()

    def arguments(self, **remaps):
        rules = [f"{name}:={topic}" for name, topic in (self.remaps | remaps).items()]
        return ["--ros-args", *(word for rule in rules for word in ("-r", rule))]

    def until(self, condition, meanwhile=None):
        """Spin until `condition` is true, and return its value."""
        deadline, again = time.monotonic() + PATIENCE_S, 0.0
        while not (value := condition()):
            assert time.monotonic() < deadline, self.diagnostics[-1:]
            if meanwhile and time.monotonic() > again:
                meanwhile()
                again = time.monotonic() + PERIOD
            self.executor.spin_once(timeout_sec=0.01)
        return value

    def record(self, topic, kind):
        messages = []
        self.robot.create_subscription(kind, topic, messages.append, 1000)
        return messages

    def connect(self, publisher):
        """Wait until the node has suited its subscription to `publisher`."""

        def suited():
            wanted = publisher.qos_profile
            offers = self.robot.get_subscriptions_info_by_topic(publisher.topic_name)
            return publisher.get_subscription_count() and any(
                offer.node_name != "robot"
                and offer.qos_profile.reliability == wanted.reliability
                and offer.qos_profile.durability == wanted.durability
                for offer in offers
            )

        self.until(suited)
        return publisher

    def publisher(self, topic, kind, qos=RELIABLE):
        return self.connect(self.robot.create_publisher(kind, topic, qos))

    def call(self, service, kind, **fields):
        client = self.robot.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def status(self, part, saying="", meanwhile=None):
        """Wait for a new diagnostic of `part` whose message has `saying` in it."""
        self.diagnostics.clear()

        def found():
            for status in (status for array in self.diagnostics for status in array.status):
                if status.name.endswith(f": {part}") and saying in status.message:
                    return status

        return self.until(found, meanwhile)


class Rig(Probe):
    """With the node in this process, so that one executor runs both in a known order."""

    def __init__(self, folder, monkeypatch):
        super().__init__()
        self.targets_file = folder / "targets.yaml"
        self.targets_file.write_text(TARGETS)
        self.times = (T0 + PERIOD * k for k in itertools.count())
        # The same behaviour, sooner.
        monkeypatch.setattr(tracker_node, "_MATCH_PERIOD_S", 0.02)
        monkeypatch.setattr(tracker_node, "_REPORT_PERIOD_S", 0.1)
        self._monkeypatch = monkeypatch

    def lose_patience(self):
        """Have a topic that was never heard count as silent at once."""
        self._monkeypatch.setattr(health, "_DISCOVERY_S", 0.05)

    def wait_for_odometry_without_limit(self):
        """Stop the node's stopwatch, so that a busy computer cannot make the wait run out."""
        stopwatch = SimpleNamespace(now=1.0, monotonic=lambda: stopwatch.now)
        for module in tracker_node, camera_input:
            self._monkeypatch.setattr(module, "time", stopwatch)
        return stopwatch

    def start(self, kind=tracker_node.TrackerNode, remaps=None, **parameters):
        parameters = {"targets_file": str(self.targets_file)} | parameters
        self.node = kind(
            cli_args=self.arguments(**{"image": "camera/image_raw"} | (remaps or {})),
            parameter_overrides=[Parameter(n, value=v) for n, v in parameters.items()],
        )
        self.executor.add_node(self.node)
        self.poses = self.output("dock/pose", PoseWithCovarianceStamped)
        self.twists = self.output("dock/twist", TwistWithCovarianceStamped)
        return self

    def set_parameter(self, name, value):
        service, new = f"{self.node.get_name()}/set_parameters", Parameter(name, value=value)
        return self.call(service, SetParameters, parameters=[new.to_parameter_msg()]).results[0]

    def output(self, topic, kind):
        return self.record(f"{self.node.get_name()}/{topic}", kind)

    def camera(self, info=None, topic="camera/image_raw", qos=RELIABLE):
        """A camera whose info is latched, and sent once."""
        self.infos = self.publisher("camera/camera_info", CameraInfo, LATCHED)
        self.infos.publish(info or conversions.camera_info(header(0), CAMERA))
        self.images = self.publisher(topic, Image, qos)
        return self

    def odometry(self):
        return self.publisher("odom", Odometry)

    def send(self, gray, t=None, frame_id=FRAME):
        t = next(self.times) if t is None else t
        self.images.publish(conversions.image(header(t, frame_id), gray))
        return t

    def answer(self, t, messages=None):
        """Wait for the message stamped `t`, by default the pose."""
        messages = self.poses if messages is None else messages
        return self.until(
            lambda: [m for m in messages if abs(stamp_seconds(m.header.stamp) - t) < 1e-6]
        )[-1]

    def track(self, gray, frames=3):
        """Send frames one by one, and return the last one's pose message."""
        for _ in range(frames):
            message = self.answer(self.send(gray))
        return message


def values(status):
    return {pair.key: pair.value for pair in status.values}
