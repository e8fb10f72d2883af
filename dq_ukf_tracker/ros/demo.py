"""Runs the three nodes as processes, apart from any robot, and records what they publish."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import (
    PoseStamped,
    PoseWithCovarianceStamped,
    TwistStamped,
    TwistWithCovarianceStamped,
)
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import Image
from std_msgs.msg import Empty

from ..algebra import dual_quaternion as dq
from ..algebra.quaternion import quaternion_from_xyzw, xyzw_from_quaternion
from ..arrays import Array
from ..errors import InputError
from ..estimation.state import POSE, TWIST
from ..evaluation.series import Series
from ..files.config.scenario import read_scenario
from ..files.recordings.messages import pose_numbers, stamp_seconds
from ..simulation.trajectories import Motion
from .conversions import TFMessage
from .dds import config_file, isolate_this_process, large_image_profile
from .processes import command, running
from .simulated_camera.node import STEP_TOPIC, SimSettings

TRUTH = "truth"
RUNS = {"dq_ukf_tracker": "tracker_node", "pnp_baseline": "pnp_node"}  # node: executable
_IMAGES = "camera/image_raw"
_DEPTH = 1000
_PATIENCE_S = 120.0  # for a start or for one image, on however slow a computer


class _Recording:
    """The pose and twist topics under one prefix."""

    def __init__(self, node: Node, prefix: str, estimated: bool) -> None:
        self.poses: list[Any] = []
        self.twists: list[Any] = []
        self.topic, self._estimated = f"{prefix}/pose", estimated
        pose = PoseWithCovarianceStamped if estimated else PoseStamped
        twist = TwistWithCovarianceStamped if estimated else TwistStamped
        node.create_subscription(pose, self.topic, self.poses.append, _DEPTH)
        node.create_subscription(twist, f"{prefix}/twist", self.twists.append, _DEPTH)

    def series(self) -> Series:
        twists = {stamp_seconds(m.header.stamp): m.twist for m in self.twists}
        poses = {stamp_seconds(m.header.stamp): m.pose for m in self.poses}
        times = sorted(poses.keys() & twists.keys())
        if not times:
            raise InputError(f"nothing came on {self.topic}; see the nodes' messages above")
        numbers, covariance = np.zeros((len(times), 13)), np.zeros((len(times), 12, 12))
        for row, t in enumerate(times):
            pose, twist = poses[t], twists[t]
            if self._estimated:
                covariance[row, POSE, POSE] = pose.covariance.reshape(6, 6)
                covariance[row, TWIST, TWIST] = twist.covariance.reshape(6, 6)
                pose, twist = pose.pose, twist.twist
            rates = [
                getattr(part, axis) for part in (twist.linear, twist.angular) for axis in "xyz"
            ]
            numbers[row] = pose_numbers(pose.position, pose.orientation) + rates
        position, xyzw, velocity, spin = np.hsplit(numbers, [3, 7, 10])
        motion = Motion(position, quaternion_from_xyzw(xyzw), velocity, spin)
        return Series(np.array(times), motion, covariance if self._estimated else None)


def record(
    scenario: str, speed: float, on_image: Callable[[str, Array], object]
) -> dict[str, dict[str, Series]]:
    """For each target of a built-in scenario, the series of `TRUTH` and of each of `RUNS`.

    `on_image` gets a run's name and each of its debug images. The camera sends an image only when
    both nodes have answered the one before, so none is dropped however slow the computer is.
    """
    played = read_scenario(scenario)
    simulation = SimSettings(scenario=scenario, speed=speed, subscribers=len(RUNS), stepped=True)
    options: dict[str, Any] = {"targets_file": str(config_file(f"{scenario}_targets.yaml"))}
    if played.localize_on:
        options["localize_on"] = played.localize_on
    if not TFMessage and (mount := played.base_from_camera) is not None:
        xyzw = xyzw_from_quaternion(dq.real(mount))
        options["camera_mount"] = np.r_[dq.translation(mount), xyzw].tolist()
    with _isolated_node() as (node, executor), contextlib.ExitStack() as stack:
        recordings = {
            name: {run: _Recording(node, f"{run}/{name}", run != TRUTH) for run in (TRUTH, *RUNS)}
            for name in (body.target.name for body in played.bodies)
        }
        answers: dict[str, list[Image]] = {run: [] for run in RUNS}
        for run, images in answers.items():
            node.create_subscription(Image, f"{run}/debug_image", images.append, 1)
        step = node.create_publisher(Empty, STEP_TOPIC, 1)

        def start(executable: str, **parameters: Any) -> subprocess.Popen:
            words = command(executable, {"image": _IMAGES}, **parameters)
            return stack.enter_context(running(words))

        camera = start("sim_camera_node", **dataclasses.asdict(simulation))
        _spin_until(executor, lambda: step.get_subscription_count() > 0, [camera])
        trackers = [start(e, use_sim_time=True, **options) for e in RUNS.values()]
        _spin_until(executor, lambda: _are_listening(node), [camera, *trackers])
        step.publish(Empty())
        for _ in played.times:
            _spin_until(executor, lambda: all(answers.values()), [camera, *trackers])
            step.publish(Empty())
            for run, images in answers.items():
                image = images.pop()
                pixels = np.frombuffer(image.data, np.uint8)
                on_image(run, pixels.reshape(image.height, image.width, 3))
        _spin_until(executor, lambda: camera.poll() is not None, trackers)  # the last poses come in
        if camera.returncode:
            raise InputError("the simulated camera failed; see its message above")
    return {
        name: {run: recording.series() for run, recording in by_run.items()}
        for name, by_run in recordings.items()
    }


@contextlib.contextmanager
def _isolated_node() -> Iterator[tuple[Node, SingleThreadedExecutor]]:
    isolate_this_process()
    os.environ.update(large_image_profile(os.environ))
    with contextlib.ExitStack() as stack:
        context = rclpy.Context()
        rclpy.init(args=[], context=context)
        stack.callback(context.shutdown)
        node = Node("demo", context=context)
        stack.callback(node.destroy_node)
        executor = SingleThreadedExecutor(context=context)
        stack.callback(executor.shutdown)
        executor.add_node(node)
        yield node, executor


def _are_listening(node: Node) -> bool:
    """A node subscribes as best effort until it has seen that the publisher is reliable."""
    return all(
        sum(
            subscription.qos_profile.reliability == ReliabilityPolicy.RELIABLE
            for subscription in node.get_subscriptions_info_by_topic(node.resolve_topic_name(topic))
        )
        == len(RUNS)
        for topic in (_IMAGES, "camera/camera_info", "odom")
    )


def _spin_until(
    executor: SingleThreadedExecutor, done: Callable[[], bool], needed: Iterable[subprocess.Popen]
) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while not done():
        if any(process.poll() is not None for process in needed):
            raise InputError("a node has stopped; see its message above")
        if time.monotonic() > deadline:
            raise InputError(
                "the nodes do not hear each other; does a firewall block loopback UDP?"
            )
        executor.spin_once(timeout_sec=0.1)
