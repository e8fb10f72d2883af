"""A scenario written as a ROS 2 bag, with the topics that `sim_camera_node` publishes."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ...algebra import quaternion
from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera import Camera
from ...simulation.renderer import Renderer
from ...simulation.scenario import START_S, WORLD_FRAME, Scenario
from ...simulation.trajectories import AT_REST, Motion

STORAGES = {"mcap": StoragePlugin.MCAP, "sqlite3": StoragePlugin.SQLITE3}
# Jazzy reads version 8 of the metadata as well as 9; Humble stops at the QoS list of 9.
_METADATA_VERSION: Any = 8
_MARK = "dq_ukf_simulated"
_UNLIMITED = QosTime(0, 0)
# `ros2 bag play` offers what was recorded, and listeners to /tf_static insist on this.
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNLIMITED,
    lifespan=_UNLIMITED,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNLIMITED,
    avoid_ros_namespace_conventions=False,
)

_Message = tuple[float, str, Any]  # time in the scenario, topic, message


def is_simulated(bag: Path) -> bool:
    metadata = bag / "metadata.yaml"
    return metadata.is_file() and _MARK.encode() in metadata.read_bytes()


def write_bag(
    path: Path,
    scenario: Scenario,
    storage: str = "mcap",
    seed: int = 0,
    on_frame: Callable[[], object] = lambda: None,
) -> None:
    if storage == "sqlite3" and set("?#%") & set(str(path)):  # rosbags opens it as a URI
        raise InputError("an SQLite bag cannot be written to a path with ?, # or % in it")
    builder = _Builder(scenario)
    # At equal times odometry comes first, so that no image has to wait for it.
    messages = heapq.merge(
        builder.mounts(), builder.odometry(), builder.images(seed, on_frame), key=lambda m: m[0]
    )
    with Writer(path, version=_METADATA_VERSION, storage_plugin=STORAGES[storage]) as writer:
        writer.set_custom_data(_MARK, "true")
        connections = {}
        for t, topic, message in messages:
            kind = message.__msgtype__
            if topic not in connections:
                offered = [_LATCHED] if topic == "/tf_static" else []
                connections[topic] = writer.add_connection(
                    topic, kind, typestore=builder.store, offered_qos_profiles=offered
                )
            data = builder.store.serialize_cdr(message, kind)
            writer.write(connections[topic], _nanoseconds(START_S + t), data)


def _nanoseconds(stamp: float) -> int:
    return round(1e9 * stamp)


class _Builder:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.store = get_typestore(Stores.ROS2_JAZZY)

    def mounts(self) -> Iterator[_Message]:
        links = [
            self._link(self._header(START_S, parent), child, AT_REST.carrying(place))
            for parent, child, place in self._scenario.static_links
        ]
        if links:  # in one message, as only the last is latched
            yield 0.0, "/tf_static", self._new("tf2_msgs/TFMessage", links)

    def odometry(self) -> Iterator[_Message]:
        child = self._scenario.odometry_frame
        for t in self._scenario.odometry_times:
            motion = self._scenario.odometry_trajectory(t)
            header = self._header(START_S + t, WORLD_FRAME)
            twist = self._twist(*motion.body_twist.reshape(2, 3))
            unstated = np.zeros(36)
            with_covariances = (
                self._new("geometry_msgs/PoseWithCovariance", self._pose(motion), unstated),
                self._new("geometry_msgs/TwistWithCovariance", twist, unstated),
            )
            yield t, "/odom", self._new("nav_msgs/Odometry", header, child, *with_covariances)
            yield t, "/tf", self._new("tf2_msgs/TFMessage", [self._link(header, child, motion)])

    def images(self, seed: int, on_frame: Callable[[], object]) -> Iterator[_Message]:
        views = self._scenario.views
        renderers = [
            Renderer(view.camera, view.appearance, seed + k) for k, view in enumerate(views)
        ]
        for sent, number, t, has_truth in self._scenario.shots:
            view, camera = views[number], views[number].camera
            header, size = self._header(view.stamp(t), view.frame_id), (camera.height, camera.width)
            yield sent, f"/{view.namespace}/camera_info", self._camera_info(header, camera)
            gray = renderers[number].render(view.scene(t)).ravel()
            image = self._new("sensor_msgs/Image", header, *size, "mono8", 0, camera.width, gray)
            yield sent, f"/{view.image_topic}", image
            if has_truth:
                yield from self._truths(sent, t, view.stamp(t))
            on_frame()

    def _truths(self, sent: float, t: float, stamp: float) -> Iterator[_Message]:
        for name, (frame_id, truth) in self._scenario.truths(t).items():
            header, topic = self._header(stamp, frame_id), f"/truth/{name}"
            pose, twist = self._pose(truth), self._twist(truth.velocity, truth.spin)
            yield sent, f"{topic}/pose", self._new("geometry_msgs/PoseStamped", header, pose)
            yield sent, f"{topic}/twist", self._new("geometry_msgs/TwistStamped", header, twist)

    def _camera_info(self, header: Any, camera: Camera) -> Any:
        calibration = (
            camera.model,
            camera.distortion,
            camera.matrix.ravel(),
            np.eye(3).ravel(),
            (camera.matrix @ np.eye(3, 4)).ravel(),
        )
        whole = (0, 0, self._new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False))
        size = camera.height, camera.width
        return self._new("sensor_msgs/CameraInfo", header, *size, *calibration, *whole)

    def _new(self, kind: str, *fields: Any) -> Any:
        return self.store.types[kind.replace("/", "/msg/")](*fields)

    def _header(self, t: float, frame_id: str) -> Any:
        stamp = self._new("builtin_interfaces/Time", *divmod(_nanoseconds(t), 10**9))
        return self._new("std_msgs/Header", stamp, frame_id)

    def _link(self, header: Any, child: str, motion: Motion) -> Any:
        position, rotation = self._vector(motion.position), self._rotation(motion)
        place = self._new("geometry_msgs/Transform", position, rotation)
        return self._new("geometry_msgs/TransformStamped", header, child, place)

    def _vector(self, vector: Array) -> Any:
        return self._new("geometry_msgs/Vector3", *vector)

    def _rotation(self, motion: Motion) -> Any:
        xyzw = quaternion.xyzw_from_quaternion(motion.orientation)
        return self._new("geometry_msgs/Quaternion", *xyzw)

    def _pose(self, motion: Motion) -> Any:
        position = self._new("geometry_msgs/Point", *motion.position)
        return self._new("geometry_msgs/Pose", position, self._rotation(motion))

    def _twist(self, linear: Array, angular: Array) -> Any:
        return self._new("geometry_msgs/Twist", self._vector(linear), self._vector(angular))
