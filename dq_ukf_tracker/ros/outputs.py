"""The topics that a tracker node publishes. A message is built only if someone listens."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Image
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from ..arrays import Array
from ..evaluation.overlay import Overlay
from ..files.config.node_options import NodeSettings
from ..tracking.base import BaseTracker
from ..tracking.estimate import Estimate, Status
from ..vision.camera import Camera
from ..vision.targets import Target
from . import conversions
from .conversions import TFMessage
from .markers import TargetMarkers

try:
    _events = importlib.import_module("rclpy.event_handler")
except ImportError:  # Humble
    _events = importlib.import_module("rclpy.qos_event")
# The executor polls each publisher's default event handlers for every message that comes in.
_NO_EVENTS = _events.PublisherEventCallbacks(use_default_callbacks=False)

_DEPTH, _TF_DEPTH = 10, 100
_TYPES = {
    "pose": PoseWithCovarianceStamped,
    "twist": TwistWithCovarianceStamped,
    "odometry": Odometry,
    "predicted/pose": PoseWithCovarianceStamped,
    "predicted/twist": TwistWithCovarianceStamped,
}


class Outputs:
    def __init__(
        self, node: Node, listed: Iterable[Target], tracker: BaseTracker, settings: NodeSettings
    ) -> None:
        self.settings = settings
        self.frames: set[str] = set()  # that we have sent on /tf
        self._node, self._in_world = node, tracker.in_world
        self._publishers: dict[str, dict[str, Any]] = {}
        self._shown: dict[str, TargetMarkers] = {}
        self._overlay = Overlay()
        self._markers = self._publisher(MarkerArray, "~/markers", _DEPTH)
        self._debug_image = self._publisher(Image, "~/debug_image", 1)
        self._tf = self._publisher(TFMessage, "/tf", _TF_DEPTH) if TFMessage else None
        for target in listed:  # now, so that subscribers have connected by the first estimate
            self._topics(target)

    def publish(self, header: Header, estimates: list[Estimate]) -> None:
        live = [estimate for estimate in estimates if estimate.status is not Status.LOST]
        for estimate in live:
            self._publish_relative(header, estimate, "")
        if self._tf and self.settings.publish_tf and header.frame_id and live:
            transforms = [
                conversions.transform(header, self._frame(e.target), e.position, e.orientation)
                for e in live
            ]
            self.frames.update(transform.child_frame_id for transform in transforms)
            self._tf.publish(TFMessage(transforms=transforms))
        for estimate in live:
            odometry = self._topics(estimate.target)["odometry"]
            if odometry.get_subscription_count() and (world := self._in_world(estimate)):
                child = self._frame(estimate.target)
                odometry.publish(conversions.estimated_odometry(header.stamp, child, world))
        self.publish_markers(header, live)

    def publish_predicted(self, header: Header, estimates: list[Estimate]) -> None:
        for estimate in estimates:
            if estimate.status is not Status.LOST:
                self._publish_relative(header, estimate, "predicted/")

    def publish_markers(self, header: Header, live: list[Estimate]) -> None:
        """Show these targets, and remove all others."""
        if not self._markers.get_subscription_count():
            self._shown.clear()
            return
        markers = []
        for name in self._shown.keys() - {estimate.target.name for estimate in live}:
            markers += self._shown.pop(name).remove(header)
        for estimate in live:
            name = estimate.target.name
            if name not in self._shown:
                self._shown[name] = TargetMarkers(estimate.target)
            markers += self._shown[name].show(header, estimate, self._in_world(estimate))
        if markers:
            self._markers.publish(MarkerArray(markers=markers))

    def publish_debug_image(
        self, header: Header, gray: Array, camera: Camera, estimates: list[Estimate]
    ) -> None:
        if self._debug_image.get_subscription_count():
            drawn = self._overlay.draw(gray, camera, estimates)
            self._debug_image.publish(conversions.image(header, drawn))

    def _publish_relative(self, header: Header, estimate: Estimate, prefix: str) -> None:
        topics = self._topics(estimate.target)
        pose, twist = topics[f"{prefix}pose"], topics[f"{prefix}twist"]
        if pose.get_subscription_count():
            pose.publish(conversions.estimated_pose(header, estimate))
        if twist.get_subscription_count():
            twist.publish(conversions.estimated_twist(header, estimate))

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
        return self._node.create_publisher(kind, topic, depth, event_callbacks=_NO_EVENTS)
