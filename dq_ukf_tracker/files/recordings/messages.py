"""ROS messages to the tracker's inputs. Any object with the right fields will do.

So the node's rclpy messages and a bag's ROS 1 or ROS 2 ones go through the same code.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera_info import Calibration
from ...sensors.odometry.message import Odometry
from ...sensors.transform_tree import frame_name
from ..poses import check_finite, pose_from_numbers
from ..text import located
from .pixels import gray_from_encoded, gray_from_rows

Transform = tuple[str, str, Array, float]  # parent, child, parent_from_child, t


def stamp_seconds(stamp: Any) -> float:
    return (int(stamp.sec) * 10**9 + int(stamp.nanosec)) / 10**9


def gray_from_image(message: Any) -> Array:
    """A sensor_msgs/Image as uint8 (h, w). It may be a read-only view of the message."""
    return gray_from_rows(
        message.data,
        message.width,
        message.height,
        message.step,
        message.encoding,
        bool(message.is_bigendian),
    )


def gray_from_compressed(message: Any) -> Array:
    """A sensor_msgs/CompressedImage as uint8 (h, w)."""
    if "compresseddepth" in message.format.lower():
        raise InputError("this is a depth image; choose the camera's colour or grey topic")
    source, _, packing = message.format.lower().partition(";")
    # In "bayer_rggb8; jpeg compressed mono8" the mosaic was resolved before it was compressed.
    stored = packing.partition("compressed")[2].strip() or source.strip()
    with located(f"format {message.format!r}"):
        return gray_from_encoded(message.data, stored)


def calibration_from_camera_info(message: Any) -> Calibration:
    k, d, r, p = (getattr(message, n if hasattr(message, "k") else n.upper()) for n in "kdrp")
    roi = message.roi
    return Calibration(
        matrix=k,
        distortion=d,
        model=message.distortion_model,
        rectification=r,
        projection=p,
        size=(message.width, message.height),
        binning=(message.binning_x, message.binning_y),
        roi=(roi.x_offset, roi.y_offset, roi.width, roi.height),
    )


def pose_numbers(position: Any, orientation: Any) -> list[float]:
    return [*_xyz(position), *_xyz(orientation), orientation.w]


def odometry_from_message(message: Any, t: float | None = None) -> Odometry:
    """A nav_msgs/Odometry, at its header's stamp unless `t` is given.

    A source marks the half that it lacks with NaN throughout, a negative first variance or, for the
    pose, a zero quaternion.
    """
    place, motion = message.pose.pose, message.twist.twist
    pose = pose_numbers(place.position, place.orientation)
    twist = [*_xyz(motion.linear), *_xyz(motion.angular)]
    has_pose = any(pose[3:]) and _is_given(pose, message.pose.covariance)
    has_twist = _is_given(twist, message.twist.covariance)
    if not (has_pose or has_twist):
        raise InputError("the odometry holds neither a pose nor a twist")
    covariance = None
    if has_twist:
        check_finite("the twist", twist)
        covariance = np.array(message.twist.covariance, float).reshape(6, 6)
    return Odometry(
        stamp_seconds(message.header.stamp) if t is None else t,
        pose_from_numbers(pose) if has_pose else None,
        np.array(twist, float) if has_twist else None,
        covariance if covariance is not None and np.isfinite(covariance).all() else None,
        frame_name(message.header.frame_id),
        frame_name(message.child_frame_id),
    )


def transforms_from_message(message: Any) -> Iterator[Transform]:
    """The entries of a tf2_msgs/TFMessage. A malformed one raises after the good ones have come."""
    fault = None
    for entry in message.transforms:
        parent, child = frame_name(entry.header.frame_id), frame_name(entry.child_frame_id)
        try:
            if not parent or not child or parent == child:
                raise InputError("it needs two different frame names")
            pose = pose_from_numbers(
                pose_numbers(entry.transform.translation, entry.transform.rotation)
            )
        except InputError as error:
            fault = InputError(f"the transform from {parent!r} to {child!r}: {error}")
        else:
            yield parent, child, pose, stamp_seconds(entry.header.stamp)
    if fault:
        raise fault


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def _is_given(values: list[float], covariance: Any) -> bool:
    return not (covariance[0] < 0 or all(map(math.isnan, values)))
