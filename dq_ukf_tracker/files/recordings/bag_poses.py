"""A bag's pose topics, read as if each were a track file."""

from __future__ import annotations

import math
from array import array
from collections.abc import Collection
from typing import Any

import numpy as np

from ...algebra import quaternion
from ...arrays import Array
from ...errors import InputError
from ..poses import check_finite, unit_quaternion
from ..results.tracks import TrackFile
from .bag import Bag
from .bag_topics import ODOMETRY
from .messages import pose_numbers

POSE_TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
    ODOMETRY,
)
_TWIST_TYPES = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")
_NO_COVARIANCE = [math.nan] * 36


def read_poses(bag: Bag, topics: Collection[str]) -> dict[str, TrackFile]:
    """Each topic's poses, in the order of recording, with twists in the pose's parent frame.

    The twist is an odometry message's own, or that of the same stamp on `twist` beside `pose`.
    """
    beside = {topic: topic.removesuffix("/pose") + "/twist" for topic in topics}
    twist_topics = {name for name, topic in bag.topics.items() if topic.type in _TWIST_TYPES}
    beside = {topic: twist for topic, twist in beside.items() if twist in twist_topics}
    poses = {topic: array("d") for topic in topics}
    twists: dict[str, dict[float, array[float]]] = {
        name: {} for name in (*topics, *beside.values())
    }
    for topic, t, message in bag.messages(twists.keys()):
        try:
            if topic in poses:
                poses[topic].extend([t, *_pose(message)])
            if hasattr(message, "twist"):
                twists[topic].setdefault(t, array("d", _twist(message.twist)))
        except InputError as error:
            bag.skip(topic, error)
    return {
        topic: _track(
            np.reshape(poses[topic], (-1, 44)),
            twists[topic] or twists[beside.get(topic, topic)],
            in_own_axes=bag.topics[topic].type == ODOMETRY,
        )
        for topic in topics
    }


def _pose(message: Any) -> list[float]:
    """Position, unit quaternion and covariance."""
    if hasattr(message, "transform"):
        numbers = pose_numbers(message.transform.translation, message.transform.rotation)
        covariance = _NO_COVARIANCE
    else:
        pose = getattr(message.pose, "pose", message.pose)
        numbers = pose_numbers(pose.position, pose.orientation)
        covariance = getattr(message.pose, "covariance", _NO_COVARIANCE)
    check_finite("the pose", numbers)
    return [*numbers[:3], *unit_quaternion(numbers[3:]), *covariance]


def _twist(field: Any) -> list[float]:
    twist = getattr(field, "twist", field)
    numbers = [getattr(part, axis) for part in (twist.linear, twist.angular) for axis in "xyz"]
    return [*numbers, *getattr(field, "covariance", _NO_COVARIANCE)]


def _track(poses: Array, twists: dict[float, array[float]], in_own_axes: bool) -> TrackFile:
    t, orientation = poses[:, 0], poses[:, 4:8]
    missing = array("d", [math.nan] * 42)
    rows = np.reshape([twists.get(stamp, missing) for stamp in t.tolist()], (-1, 42))
    rows[~np.isfinite(rows)] = np.nan
    twist, twist_covariance = rows[:, :6], rows[:, 6:].reshape(-1, 6, 6)
    if in_own_axes:
        axes = np.zeros((len(t), 6, 6))
        axes[:, :3, :3] = axes[:, 3:, 3:] = quaternion.matrix_from_quaternion(orientation)
        twist = np.einsum("nij,nj->ni", axes, twist)
        twist_covariance = axes @ twist_covariance @ axes.swapaxes(1, 2)
        if not np.nan_to_num(twist).any():  # a source of poses alone leaves the twist at zero
            twist[:] = np.nan
    covariance = None
    if np.nan_to_num(poses[:, 8:]).any():
        covariance = np.zeros((len(t), 12, 12))
        covariance[:, :6, :6], covariance[:, 6:, 6:] = (
            poses[:, 8:].reshape(-1, 6, 6),
            twist_covariance,
        )
    return TrackFile(t, None, poses[:, 1:4], orientation, twist, covariance, None)
