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

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..files.config.scenario import read_scenario
from ..parameters import Parameters, parameter
from ..simulation.renderer import Renderer
from ..simulation.scenario import BASE_FRAME, CAMERA_FRAME, START_S, WORLD_FRAME
from . import conversions, declaration
from .conversions import TFMessage
from .markers import truth_markers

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
        1, "Start when the images have this many subscribers.", low=0, tunable=False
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
        self._renderer = Renderer(scenario.camera, scenario.appearance)

        self._time = self.create_publisher(ClockMessage, "/clock", 1)
        self._images = self.create_publisher(Image, "camera/image_raw", 5)
        self._infos = self.create_publisher(CameraInfo, "camera/camera_info", _DEPTH)
        self._odometry = self.create_publisher(Odometry, "odom", _DEPTH)
        self._tf = self.create_publisher(TFMessage, "/tf", _DEPTH) if TFMessage else None
        if TFMessage and (mount := scenario.base_from_camera) is not None:
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            header = Header(stamp=conversions.stamp(START_S), frame_id=BASE_FRAME)
            link = conversions.transform(
                header, CAMERA_FRAME, dq.translation(mount), dq.real(mount)
            )
            static = self.create_publisher(TFMessage, "/tf_static", latched)
            static.publish(TFMessage(transforms=[link]))
        self._markers = self.create_publisher(MarkerArray, "truth/markers", _DEPTH)
        self._truth = [
            (
                body,
                self.create_publisher(PoseStamped, f"truth/{body.target.name}/pose", _DEPTH),
                self.create_publisher(TwistStamped, f"truth/{body.target.name}/twist", _DEPTH),
            )
            for body in scenario.bodies
        ]

        self._events: deque[tuple[float, float | None]] = deque()  # when, and an image's own time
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
            self._images.get_subscription_count() < self._settings.subscribers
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
        events: list[tuple[float, float | None]] = [(t, None) for t in scenario.odometry_times]
        events += [(scenario.arrival(t), t) for t in scenario.times]
        self._events = deque(sorted(events, key=lambda event: event[0]))
        self._origin, self._step = time.monotonic(), self._play
        return 0.0

    def _play(self) -> float:
        t, exposed = self._events[0]
        if exposed is not None:
            if self._rendered is None:
                self._rendered = self._renderer.render(self._scenario.scene(exposed))
            if not self._allowance:
                return _IDLE_PERIOD_S
        self._events.popleft()
        self._time.publish(ClockMessage(clock=conversions.stamp(START_S + t)))
        if exposed is not None and self._rendered is not None:
            self._send_image(exposed, self._rendered)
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
        sample, when = self._scenario.odometry(t), conversions.stamp(START_S + t)
        self._odometry.publish(conversions.odometry(when, sample))
        if self._tf and sample.pose is not None:
            header = Header(stamp=when, frame_id=WORLD_FRAME)
            place = dq.translation(sample.pose), dq.real(sample.pose)
            self._tf.publish(
                TFMessage(transforms=[conversions.transform(header, sample.child_frame_id, *place)])
            )

    def _send_image(self, t: float, gray: Array) -> None:
        header = Header(stamp=conversions.stamp(self._scenario.stamp(t)), frame_id=CAMERA_FRAME)
        self._infos.publish(conversions.camera_info(header, self._scenario.camera))
        self._images.publish(conversions.image(header, gray))
        placed = []
        for body, poses, twists in self._truth:
            truth = self._scenario.truth(body, t)
            placed.append((body.target, truth.pose))
            pose = conversions.pose(truth.position, truth.orientation)
            poses.publish(PoseStamped(header=header, pose=pose))
            twists.publish(
                TwistStamped(header=header, twist=conversions.twist(truth.velocity, truth.spin))
            )
        if self._markers.get_subscription_count():
            self._markers.publish(truth_markers(header, self._scenario.camera, placed))
