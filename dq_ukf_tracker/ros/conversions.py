"""Our values as ROS messages. The way in is `files.recordings.messages`, which bags share."""

from __future__ import annotations

import array

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import (
    Point,
    Pose,
    PoseWithCovarianceStamped,
    Quaternion,
    Transform,
    TransformStamped,
    Twist,
    TwistWithCovarianceStamped,
    Vector3,
)
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..estimation.state import POSE, TWIST
from ..sensors.cameras.camera import Camera
from ..sensors.odometry.message import Odometry
from ..tracking.estimate import Estimate, WorldEstimate

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # the wheels of ROS 2 lack it
    TFMessage = None


def stamp(t: float) -> Time:
    seconds, nanoseconds = divmod(round(t * 1e9), 10**9)
    return Time(sec=seconds, nanosec=nanoseconds)


def point(position: Array) -> Point:
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)


def vector(values: Array) -> Vector3:
    x, y, z = map(float, values)
    return Vector3(x=x, y=y, z=z)


def quaternion(orientation: Array) -> Quaternion:
    w, x, y, z = map(float, orientation)
    return Quaternion(x=x, y=y, z=z, w=w)


def pose(position: Array, orientation: Array) -> Pose:
    return Pose(position=point(position), orientation=quaternion(orientation))


def dual_pose(parent_from_child: Array) -> Pose:
    return pose(dq.translation(parent_from_child), dq.real(parent_from_child))


def twist(velocity: Array, spin: Array) -> Twist:
    return Twist(linear=vector(velocity), angular=vector(spin))


def transform(header: Header, child: str, position: Array, orientation: Array) -> TransformStamped:
    placed = Transform(translation=vector(position), rotation=quaternion(orientation))
    return TransformStamped(header=header, child_frame_id=child, transform=placed)


def pose_with_covariance(
    header: Header, place: Pose, covariance: Array
) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=header)
    message.pose.pose = place
    message.pose.covariance = covariance.flatten()
    return message


def estimated_pose(header: Header, estimate: Estimate) -> PoseWithCovarianceStamped:
    place = pose(estimate.position, estimate.orientation)
    return pose_with_covariance(header, place, estimate.covariance[POSE, POSE])


def estimated_twist(header: Header, estimate: Estimate) -> TwistWithCovarianceStamped:
    message = TwistWithCovarianceStamped(header=header)
    message.twist.twist = twist(estimate.velocity, estimate.spin)
    message.twist.covariance = estimate.covariance[TWIST, TWIST].flatten()
    return message


def estimated_odometry(when: Time, child: str, world: WorldEstimate) -> OdometryMessage:
    header = Header(stamp=when, frame_id=world.frame_id)
    message = OdometryMessage(header=header, child_frame_id=child)
    message.pose.pose = pose(world.position, world.orientation)
    message.pose.covariance = world.pose_covariance.flatten()
    message.twist.twist = twist(world.velocity, world.spin)
    message.twist.covariance = world.twist_covariance.flatten()
    return message


def odometry(when: Time, sample: Odometry) -> OdometryMessage:
    """Of a sample that has both a pose and a twist."""
    assert sample.pose is not None and sample.twist is not None
    header = Header(stamp=when, frame_id=sample.frame_id)
    message = OdometryMessage(header=header, child_frame_id=sample.child_frame_id)
    message.pose.pose = dual_pose(sample.pose)
    message.twist.twist = twist(sample.twist[:3], sample.twist[3:])
    return message


def image(header: Header, pixels: Array) -> Image:
    """From uint8 (h, w) or BGR (h, w, 3)."""
    height, width = pixels.shape[:2]
    return Image(
        header=header,
        width=width,
        height=height,
        step=pixels.size // height,
        encoding="mono8" if pixels.ndim == 2 else "bgr8",
        data=array.array("B", pixels.tobytes()),  # rclpy checks any other type byte by byte
    )


def camera_info(header: Header, camera: Camera) -> CameraInfo:
    return CameraInfo(
        header=header,
        width=camera.width,
        height=camera.height,
        distortion_model=camera.model,
        d=camera.distortion.tolist(),
        k=camera.matrix.flatten(),
        r=np.eye(3).flatten(),
        p=(camera.matrix @ np.eye(3, 4)).flatten(),
    )
