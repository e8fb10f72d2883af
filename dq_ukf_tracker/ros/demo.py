"""Runs the three nodes as processes, apart from any robot, and records what they publish."""

from __future__ import annotations

import contextlib
import dataclasses
import subprocess
import time
from collections.abc import Callable, Iterable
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

from ..algebra.quaternion import quaternion_from_xyzw
from ..errors import InputError
from ..estimation.state import POSE, TWIST
from ..evaluation.series import Series
from ..files.config.scenario import read_scenario
from ..files.recordings.messages import pose_numbers, stamp_seconds
from ..simulation.trajectories import Motion
from .dds import config_file, isolate_this_process
from .processes import command, running
from .sim_camera_node import SimSettings

TRUTH = "truth"
RUNS = {"dq_ukf_tracker": "tracker_node", "pnp_baseline": "pnp_node"}  # node: executable
_DEPTH = 1000
_PATIENCE_S = 120.0  # beyond the time that a stage should take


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


def record(scenario: str, speed: float) -> dict[str, dict[str, Series]]:
    """For each target of a built-in scenario, the series of `TRUTH` and of each of `RUNS`."""
    simulation = SimSettings(scenario=scenario, speed=speed, subscribers=len(RUNS))
    played = read_scenario(scenario)
    names = [body.target.name for body in played.bodies]
    targets_file = str(config_file(f"{scenario}_targets.yaml"))
    isolate_this_process()
    with contextlib.ExitStack() as stack:
        context = rclpy.Context()
        rclpy.init(args=[], context=context)
        stack.callback(context.shutdown)
        node = Node("demo", context=context)
        stack.callback(node.destroy_node)
        executor = SingleThreadedExecutor(context=context)
        stack.callback(executor.shutdown)
        executor.add_node(node)
        recordings = {
            name: {run: _Recording(node, f"{run}/{name}", run != TRUTH) for run in (TRUTH, *RUNS)}
            for name in names
        }

        def start(executable: str, **parameters: Any) -> subprocess.Popen:
            words = command(executable, {"image": "camera/image_raw"}, **parameters)
            return stack.enter_context(running(words))

        camera = start("sim_camera_node", **dataclasses.asdict(simulation))
        _spin_until(executor, lambda: node.count_publishers("odom") > 0, [camera])
        trackers = [start(e, targets_file=targets_file, use_sim_time=True) for e in RUNS.values()]
        _spin_until(executor, lambda: camera.poll() is not None, trackers, played.duration / speed)
        if camera.returncode:
            raise InputError("the simulated camera failed; see its message above")
    return {
        name: {run: recording.series() for run, recording in by_run.items()}
        for name, by_run in recordings.items()
    }


def _spin_until(
    executor: SingleThreadedExecutor,
    done: Callable[[], bool],
    needed: Iterable[subprocess.Popen],
    expected_s: float = 0.0,
) -> None:
    deadline = time.monotonic() + expected_s + _PATIENCE_S
    while not done():
        if any(process.poll() is not None for process in needed):
            raise InputError("a node has stopped; see its message above")
        if time.monotonic() > deadline:
            raise InputError(
                "the nodes do not find each other; does a firewall block loopback UDP?"
            )
        executor.spin_once(timeout_sec=0.1)
