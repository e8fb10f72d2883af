"""The topics that a tracker node publishes. A message is built only if someone listens."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.time import Time
from sensor_msgs.msg import Image
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...evaluation.overlay import Overlay
from ...files.config.node_options import NodeSettings
from ...sensors.cameras.camera import Camera
from ...sensors.odometry.from_tf import USUAL_BASE
from ...sensors.transform_tree import frame_name
from ...tracking.base import BaseTracker
from ...tracking.baseline import PnpTracker
from ...tracking.estimate import Estimate, Status
from ...tracking.robot_pose import robot_in_target
from ...vision.markers.targets import Target
from .. import conversions
from ..conversions import TFMessage
from ..events import NO_PUBLISHER_EVENTS
from .detections import AprilTagDetectionArray, detection_array
from .map_outputs import MapMarkers, robot_odometry
from .markers import TargetMarkers

_DEPTH, _TF_DEPTH = 10, 100
_WARNING_PERIOD_S = 30.0
_TYPES = {
    "pose": PoseWithCovarianceStamped,
    "twist": TwistWithCovarianceStamped,
    "odometry": Odometry,
    "detected_pose": PoseStamped,
    "robot_pose": PoseWithCovarianceStamped,
    "predicted/pose": PoseWithCovarianceStamped,
    "predicted/twist": TwistWithCovarianceStamped,
}


class Outputs:
    """`frames` gets those that are sent on /tf. The only camera's name in `cameras` is empty."""

    def __init__(
        self,
        node: Node,
        listed: Iterable[Target],
        tracker: BaseTracker,
        settings: NodeSettings,
        frames: set[str],
        cameras: Iterable[str],
    ) -> None:
        self.settings, self._frames = settings, frames
        self._node, self._tracker = node, tracker
        self._publishers: dict[str, dict[str, Any]] = {}
        self._shown: dict[str, TargetMarkers] = {}
        self._markers = self._publisher(MarkerArray, "~/markers", _DEPTH)
        self._of_camera = {name: self._camera_topics(f"~/{name}".rstrip("/")) for name in cameras}
        self._robot = self._publisher(Odometry, "~/robot_odometry", _DEPTH) if tracker.map else None
        self._map_markers = MapMarkers()
        self._map_link: tuple[str, Array] | None = None  # the odometry's frame, and its place
        self._map_stamp: Any = None
        self._tf = self._publisher(TFMessage, "/tf", _TF_DEPTH) if TFMessage else None
        for target in listed:  # now, so that subscribers have connected by the first estimate
            self._topics(target)

    def publish(self, header: Header, t: float, estimates: list[Estimate]) -> None:
        live = [estimate for estimate in estimates if estimate.status is not Status.LOST]
        for estimate in live:
            if estimate.target.name not in self._publishers:
                topic = self._topics(estimate.target)["pose"].topic_name
                self._node.get_logger().info(
                    f"found {estimate.target.name}; its pose is on {topic}"
                )
            self._publish_relative(header, estimate, "")
        self._publish_tf(header, live)
        for estimate in live:
            topics = self._topics(estimate.target)
            makers = {"odometry": self._odometry}
            if estimate.status is not Status.COASTING:
                makers |= {"detected_pose": self._detected_pose, "robot_pose": self._robot_pose}
            for name, make in makers.items():
                if topics[name].get_subscription_count() and (message := make(header, estimate)):
                    topics[name].publish(message)
        self.publish_markers(header, live)
        self._publish_robot(header, t)

    def publish_map_transform(self, now: Time) -> None:
        """From the map to the odometry's frame. It stays as it was while the odometry is silent."""
        self._map_link = self._tracker.map_from_odometry() or self._map_link
        stamp = (now + Duration(seconds=self.settings.transform_tolerance)).to_msg()
        if self._tf and self.settings.publish_tf and self._map_link and stamp != self._map_stamp:
            (frame, pose), self._map_stamp = self._map_link, stamp
            header, child = Header(stamp=stamp, frame_id=self._map_frame()), frame_name(frame)
            self._frames.add(child)
            link = conversions.transform(header, child, dq.translation(pose), dq.real(pose))
            self._tf.publish(TFMessage(transforms=[link]))

    def publish_predicted(self, header: Header, estimates: list[Estimate]) -> None:
        for estimate in estimates:
            if estimate.status is not Status.LOST:
                self._publish_relative(header, estimate, "predicted/")

    def publish_markers(self, header: Header, live: list[Estimate]) -> None:
        """Show these targets, and remove all others."""
        if not self._markers.get_subscription_count():
            self._shown.clear()
            return
        markers, baseline = [], isinstance(self._tracker, PnpTracker)
        for name in self._shown.keys() - {estimate.target.name for estimate in live}:
            markers += self._shown.pop(name).remove(header)
        for estimate in (estimate for estimate in live if not self._is_map(estimate.target)):
            name = estimate.target.name
            if name not in self._shown:
                self._shown[name] = TargetMarkers(estimate.target, baseline)
            markers += self._shown[name].show(header, estimate, self._tracker.in_world(estimate))
        if markers:
            self._markers.publish(MarkerArray(markers=markers))

    def publish_from_pixels(
        self, name: str, header: Header, gray: Array, camera: Camera, estimates: list[Estimate]
    ) -> None:
        """What needs the pixels: the detections, even if there are none, and the debug image."""
        detections, debug_image, overlay = self._of_camera[name]
        if detections and detections.get_subscription_count():
            detections.publish(detection_array(header, gray, camera, estimates))
        if debug_image.get_subscription_count():
            drawn = overlay.draw(gray, camera, self._tracker.as_seen(estimates))
            debug_image.publish(conversions.image(header, drawn))

    def _publish_robot(self, header: Header, t: float) -> None:
        track, is_shown = self._tracker.map, self._markers.get_subscription_count()
        if not (track and self._robot and (is_shown or self._robot.get_subscription_count())):
            return
        base, mount = self._base(header, t)
        robot = self._tracker.robot_in_map(dq.IDENTITY if mount is None else mount)
        if robot is None or robot.t != t:
            return
        in_map = Header(stamp=header.stamp, frame_id=self._map_frame())
        self._robot.publish(
            robot_odometry(in_map, header.frame_id if mount is None else base, robot)
        )
        if is_shown:
            self._markers.publish(MarkerArray(markers=self._map_markers.show(in_map, track, robot)))

    def _publish_relative(self, header: Header, estimate: Estimate, prefix: str) -> None:
        topics = self._topics(estimate.target)
        pose, twist = topics[f"{prefix}pose"], topics[f"{prefix}twist"]
        if pose.get_subscription_count():
            pose.publish(conversions.estimated_pose(header, estimate))
        if twist.get_subscription_count():
            twist.publish(conversions.estimated_twist(header, estimate))

    def _publish_tf(self, header: Header, live: list[Estimate]) -> None:
        if not (self._tf and self.settings.publish_tf and header.frame_id):
            return
        transforms = [
            conversions.transform(header, self._frame(e.target), e.position, e.orientation)
            for e in live
            if self.settings.tf_while_coasting or e.status is not Status.COASTING
            # A map is the root of the tree; as the camera's child it would close a loop.
            if self._frame(e.target) != self.settings.robot_pose_frame
            and not self._is_map(e.target)
        ]
        if transforms:
            self._frames.update(transform.child_frame_id for transform in transforms)
            self._tf.publish(TFMessage(transforms=transforms))

    def _odometry(self, header: Header, estimate: Estimate) -> Any:
        world, child = self._tracker.in_world(estimate), self._frame(estimate.target)
        return world and conversions.estimated_odometry(header.stamp, child, world)

    def _detected_pose(self, header: Header, estimate: Estimate) -> Any:
        frame = frame_name(self.settings.detected_pose_frame) or header.frame_id
        place = dq.pose(estimate.orientation, estimate.position)
        if frame != header.frame_id:
            world = self._tracker.in_world(estimate)
            if world and frame_name(world.frame_id) == frame:
                place = dq.pose(world.orientation, world.position)
            elif (frame_from_camera := self._camera_in(frame, header, estimate.t)) is not None:
                place = dq.multiply(frame_from_camera, place)
            else:
                self._node.get_logger().warning(
                    f'detected_pose is silent: neither odometry nor TF joins "{frame}" to the'
                    f' image\'s frame "{header.frame_id}"; check detected_pose_frame',
                    throttle_duration_sec=_WARNING_PERIOD_S,
                )
                return None
        header = Header(stamp=header.stamp, frame_id=frame)
        return PoseStamped(header=header, pose=conversions.dual_pose(place))

    def _robot_pose(self, header: Header, estimate: Estimate) -> Any:
        base, mount = self._base(header, estimate.t)
        if mount is None:
            self._node.get_logger().warning(
                f'robot_pose is silent: no transform from "{base}" to the image\'s frame'
                f' "{header.frame_id}"; publish it on TF, or set camera_mount or base_frame',
                throttle_duration_sec=_WARNING_PERIOD_S,
            )
            return None
        if self._is_map(estimate.target) and (robot := self._tracker.robot_in_map(mount)):
            place, covariance = dq.pose(robot.orientation, robot.position), robot.covariance[:6, :6]
        else:
            place, covariance = robot_in_target(estimate, mount)
        frame = self.settings.robot_pose_frame or self._frame(estimate.target)
        return conversions.pose_with_covariance(
            Header(stamp=header.stamp, frame_id=frame), conversions.dual_pose(place), covariance
        )

    def _base(self, header: Header, t: float) -> tuple[str, Array | None]:
        """The base's frame, and the camera's dual pose in it if that is known."""
        child, mount = self._tracker.mount(t) or ("", None)
        base = frame_name(self.settings.base_frame)
        if not base and mount is not None:
            return child or USUAL_BASE, mount
        base_from_camera = self._camera_in(base or USUAL_BASE, header, t)
        # With no odometry to say otherwise, `camera_mount` is in the base.
        return (
            base or USUAL_BASE,
            mount if base_from_camera is None and not child else base_from_camera,
        )

    def _is_map(self, target: Target) -> bool:
        return self._tracker.map is not None and target is self._tracker.map.target

    def _map_frame(self) -> str:
        assert self._tracker.map is not None
        return self.settings.robot_pose_frame or self._frame(self._tracker.map.target)

    def _camera_topics(self, namespace: str) -> tuple[Any, Any, Overlay]:
        detections = AprilTagDetectionArray and self._publisher(
            AprilTagDetectionArray, f"{namespace}/detections", _DEPTH
        )
        return detections, self._publisher(Image, f"{namespace}/debug_image", 1), Overlay()

    def _camera_in(self, frame: str, header: Header, t: float) -> Array | None:
        """`frame_from_camera`, through the mount that the tracker uses if that leads there."""
        if (mount := self._tracker.mount(t)) and mount[0]:
            frame_from_child = self._tracker.lookup(frame, mount[0], t)
            if frame_from_child is not None:
                return dq.multiply(frame_from_child, mount[1])
        return self._tracker.lookup(frame, header.frame_id, t)

    def _topics(self, target: Target) -> dict[str, Any]:
        if target.name not in self._publishers:
            self._publishers[target.name] = {
                name: self._publisher(kind, f"~/{target.name}/{name}", _DEPTH)
                for name, kind in _TYPES.items()
            }
        return self._publishers[target.name]

    def _frame(self, target: Target) -> str:
        return self.settings.frame_prefix + (target.frame_id or target.name)

    def _publisher(self, kind: type, topic: str, depth: int) -> Any:
        return self._node.create_publisher(kind, topic, depth, event_callbacks=NO_PUBLISHER_EVENTS)
