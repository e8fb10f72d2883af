"""A scenario played as a camera driver and a robot would publish it, with the truth beside it."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from ..algebra import dual_quaternion as dq
from ..files.config.scenario import read_scenario
from ..parameters import Parameters, parameter
from ..simulation.renderer import Renderer
from ..simulation.scenario import CAMERA_FRAME, START_S, WORLD_FRAME
from . import conversions, declaration
from .conversions import TFMessage

_DEPTH = 100
_IDLE_PERIOD_S = 0.1
_SETTLE_S = 1.0  # for connections to form before the first frame, and to empty after the last


@dataclass(frozen=True, kw_only=True)
class SimSettings(Parameters):
    scenario: str = parameter("flyby", "flyby, workshop or a scenario file.", tunable=False)
    loop: bool = parameter(
        False, "Start again at the end, as a looping bag does. Otherwise exit.", tunable=False
    )
    speed: float = parameter(
        1.0, "Simulated seconds per second.", low=0.01, high=100.0, tunable=False
    )
    subscribers: int = parameter(
        1, "Start when the images have this many subscribers.", low=0, tunable=False
    )


class SimCameraNode(Node):
    """It owns /clock. On a slow computer that clock runs slow, and no frame is left out."""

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
        self._truth = [
            (
                body,
                self.create_publisher(PoseStamped, f"truth/{body.target.name}/pose", _DEPTH),
                self.create_publisher(TwistStamped, f"truth/{body.target.name}/twist", _DEPTH),
            )
            for body in scenario.bodies
        ]

        self._events: deque[tuple[float, Callable[[float], None]]] = deque()
        self._origin = 0.0  # the steady clock's reading at the scenario's time zero
        self._step: Callable[[], float] = self._wait_for_subscribers
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(_IDLE_PERIOD_S, self._tick, clock=steady)

    def _tick(self) -> None:
        """Each step returns the seconds until the next."""
        self._timer.timer_period_ns = max(round(1e9 * self._step()), 1)
        self._timer.reset()

    def _wait_for_subscribers(self) -> float:
        if self._images.get_subscription_count() < self._settings.subscribers:
            return _IDLE_PERIOD_S
        self._step = self._begin
        return _SETTLE_S

    def _begin(self) -> float:
        scenario = self._scenario
        self.get_logger().info(
            f"playing {self._settings.scenario}: {scenario.duration:g} s at {scenario.rate:g} Hz",
            once=True,
        )
        events = [(t, self._send_odometry) for t in scenario.odometry_times.tolist()]
        events += [(t, self._send_frame) for t in scenario.times.tolist()]
        self._events = deque(sorted(events, key=lambda event: event[0]))
        self._origin, self._step = time.monotonic(), self._play
        return 0.0

    def _play(self) -> float:
        t, send = self._events.popleft()
        self._time.publish(ClockMessage(clock=conversions.stamp(START_S + t)))
        send(t)
        if not self._events:
            self._step = self._begin if self._settings.loop else self._finish
            return _SETTLE_S
        now, speed = time.monotonic(), self._settings.speed
        # Lost time is made up only within a frame: more would send frames in a burst.
        self._origin = max(self._origin, now - (t + 1 / self._scenario.rate) / speed)
        return self._origin + self._events[0][0] / speed - now

    def _finish(self) -> float:
        raise SystemExit(0)

    def _send_odometry(self, t: float) -> None:
        sample, when = self._scenario.odometry(t), conversions.stamp(START_S + t)
        self._odometry.publish(conversions.odometry(when, sample))
        if self._tf and sample.pose is not None:
            header = Header(stamp=when, frame_id=WORLD_FRAME)
            place = dq.translation(sample.pose), dq.real(sample.pose)
            self._tf.publish(
                TFMessage(transforms=[conversions.transform(header, CAMERA_FRAME, *place)])
            )

    def _send_frame(self, t: float) -> None:
        header = Header(stamp=conversions.stamp(START_S + t), frame_id=CAMERA_FRAME)
        gray = self._renderer.render(self._scenario.sightings(t))
        self._infos.publish(conversions.camera_info(header, self._scenario.camera))
        self._images.publish(conversions.image(header, gray))
        for body, poses, twists in self._truth:
            truth = self._scenario.truth(body, t)
            pose = conversions.pose(truth.position, truth.orientation)
            poses.publish(PoseStamped(header=header, pose=pose))
            twists.publish(
                TwistStamped(header=header, twist=conversions.twist(truth.velocity, truth.spin))
            )
