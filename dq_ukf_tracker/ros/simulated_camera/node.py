"""A scenario played as a camera driver and a robot would publish it, with the truth beside it."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Empty, Header
from visualization_msgs.msg import MarkerArray

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...files.config.scenario import read_scenario
from ...parameters import Parameters, parameter
from ...simulation.renderer import Renderer
from ...simulation.scenario import START_S, WORLD_FRAME, Shot
from .. import conversions, declaration
from ..conversions import TFMessage
from ..outputs.markers import truth_markers

STEP_TOPIC = "sim_camera/step"
_DEPTH = 100
_IDLE_PERIOD_S = 0.1
_SETTLE_S = 1.0  # for connections to form before the first image, and to empty after the last


@dataclass(frozen=True, kw_only=True)
class SimSettings(Parameters):
    scenario: str = parameter("flyby", "A built-in scenario's name, or a file.", tunable=False)
    loop: bool = parameter(
        False, "Start again at the end, as a looping bag does. Otherwise exit.", tunable=False
    )
    speed: float = parameter(
        1.0, "Simulated seconds per second.", low=0.01, high=100.0, tunable=False
    )
    subscribers: int = parameter(
        1, "Start when the first camera's images have this many subscribers.", low=0, tunable=False
    )
    stepped: bool = parameter(
        False, f"Send one image for each message on {STEP_TOPIC}.", tunable=False
    )


class SimCameraNode(Node):
    """It owns /clock. On a slow computer that clock runs slow, and no image is left out."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("sim_camera", **node_options)
        self._settings = declaration.declare(self, SimSettings())
        declaration.warn_of_typos(self)
        self._scenario = scenario = read_scenario(self._settings.scenario)
        views = scenario.views
        self._renderers = [
            Renderer(view.camera, view.appearance, k) for k, view in enumerate(views)
        ]

        self._time = self.create_publisher(ClockMessage, "/clock", 1)
        self._images = [self.create_publisher(Image, view.image_topic, 5) for view in views]
        self._infos = [
            self.create_publisher(CameraInfo, f"{view.namespace}/camera_info", _DEPTH)
            for view in views
        ]
        self._odometry = self.create_publisher(Odometry, "odom", _DEPTH)
        self._tf = self.create_publisher(TFMessage, "/tf", _DEPTH) if TFMessage else None
        if TFMessage and scenario.static_links:
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            links = [_link(START_S, *link) for link in scenario.static_links]
            static = self.create_publisher(TFMessage, "/tf_static", latched)
            static.publish(TFMessage(transforms=links))
        self._markers = self.create_publisher(MarkerArray, "truth/markers", _DEPTH)
        self._truth = {
            name: (
                self.create_publisher(PoseStamped, f"truth/{name}/pose", _DEPTH),
                self.create_publisher(TwistStamped, f"truth/{name}/twist", _DEPTH),
            )
            for name in scenario.truths(0.0)
        }

        self._events: deque[tuple[float, Shot | None]] = deque()  # when, and an image or odometry
        self._allowance = 0.0 if self._settings.stepped else math.inf  # images that may be sent
        self._rendered: Array | None = None  # the next image, while it waits
        if self._settings.stepped:
            self.create_subscription(Empty, STEP_TOPIC, self._allow, _DEPTH)
        self._origin = 0.0  # the steady clock's reading at the scenario's time zero
        self._step: Callable[[], float] = self._wait_for_subscribers
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(_IDLE_PERIOD_S, self._tick, clock=steady)

    def _tick(self) -> None:
        """Each step returns the seconds until the next."""
        self._timer.timer_period_ns = max(round(1e9 * self._step()), 1)
        self._timer.reset()

    def _allow(self, _: Empty) -> None:
        self._allowance += 1
        if self._rendered is not None:
            self._tick()

    def _wait_for_subscribers(self) -> float:
        if (
            self._images[0].get_subscription_count() < self._settings.subscribers
            or not self._allowance
        ):
            return _IDLE_PERIOD_S
        self._step = self._begin
        return _SETTLE_S

    def _begin(self) -> float:
        scenario = self._scenario
        self.get_logger().info(
            f"playing {self._settings.scenario}: {scenario.duration:g} s at {scenario.rate:g} Hz",
            once=True,
        )
        events: list[tuple[float, Shot | None]] = [(t, None) for t in scenario.odometry_times]
        events += [(shot.sent, shot) for shot in scenario.shots]
        self._events = deque(sorted(events, key=lambda event: event[0]))
        self._origin, self._step = time.monotonic(), self._play
        return 0.0

    def _play(self) -> float:
        t, shot = self._events[0]
        if shot is not None:
            if self._rendered is None:
                scene = self._scenario.views[shot.number].scene(shot.t)
                self._rendered = self._renderers[shot.number].render(scene)
            if not self._allowance:
                return _IDLE_PERIOD_S
        self._events.popleft()
        self._time.publish(ClockMessage(clock=conversions.stamp(START_S + t)))
        if shot is not None and self._rendered is not None:
            self._send_image(shot, self._rendered)
            self._rendered, self._allowance = None, self._allowance - 1
        else:
            self._send_odometry(t)
        if not self._events:
            self._step = self._begin if self._settings.loop else self._finish
            return _SETTLE_S
        now, speed = time.monotonic(), self._settings.speed
        # Lost time is made up only within one period: more would send images in a burst.
        self._origin = max(self._origin, now - (t + 1 / self._scenario.rate) / speed)
        return self._origin + self._events[0][0] / speed - now

    def _finish(self) -> float:
        if not self._allowance:  # the last image has not been dealt with yet
            return _IDLE_PERIOD_S
        raise SystemExit(0)

    def _send_odometry(self, t: float) -> None:
        sample = self._scenario.odometry(t)
        self._odometry.publish(conversions.odometry(conversions.stamp(START_S + t), sample))
        if self._tf and sample.pose is not None:
            link = _link(START_S + t, WORLD_FRAME, sample.child_frame_id, sample.pose)
            self._tf.publish(TFMessage(transforms=[link]))

    def _send_image(self, shot: Shot, gray: Array) -> None:
        scenario, view = self._scenario, self._scenario.views[shot.number]
        header = Header(stamp=conversions.stamp(view.stamp(shot.t)), frame_id=view.frame_id)
        self._infos[shot.number].publish(conversions.camera_info(header, view.camera))
        self._images[shot.number].publish(conversions.image(header, gray))
        truths = scenario.truths(shot.t) if shot.has_truth else {}
        for name, (frame_id, truth) in truths.items():
            (poses, twists), own = self._truth[name], Header(stamp=header.stamp, frame_id=frame_id)
            pose = conversions.pose(truth.position, truth.orientation)
            twist = conversions.twist(truth.velocity, truth.spin)
            poses.publish(PoseStamped(header=own, pose=pose))
            twists.publish(TwistStamped(header=own, twist=twist))
        if self._markers.get_subscription_count():
            placed = [(body.target, view.truth(body, shot.t).pose) for body in view.bodies]
            shown = truth_markers(header, view.camera, placed)
            shown.markers[-1].ns = view.namespace  # its field of view
            self._markers.publish(shown)


def _link(stamp: float, parent: str, child: str, parent_from_child: Array) -> Any:
    header = Header(stamp=conversions.stamp(stamp), frame_id=parent)
    place = dq.translation(parent_from_child), dq.real(parent_from_child)
    return conversions.transform(header, child, *place)
