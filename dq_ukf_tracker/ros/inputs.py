"""The topics that a tracker node hears."""

from __future__ import annotations

import time
from collections.abc import Callable, Container
from functools import partial
from pathlib import Path
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from ..arrays import Array
from ..errors import InputError
from ..files.config.calibration import read_calibration
from ..files.config.inputs import InputSettings
from ..files.recordings import messages
from ..tracking.base import BaseTracker
from ..vision.camera import Camera
from ..vision.camera_info import Calibration
from .conversions import TFMessage
from .image_queue import QueuedImage
from .subscription import MatchedSubscription

# Images are read out at once and all but the newest dropped; the depth lets us count those.
_IMAGE_DEPTH = 8
_MOTION_DEPTH = 200  # a slow frame's worth of a 1 kHz source


class Inputs:
    """Hands motion to the tracker. `on_arrival` is told of every message: a frame, or None.

    `on_fault` gets a part's name and what was wrong with a message, which is then skipped.
    """

    def __init__(
        self,
        node: Node,
        settings: InputSettings,
        tracker: BaseTracker,
        own_frames: Container[str],
        on_arrival: Callable[[QueuedImage | None], None],
        on_fault: Callable[[str, str], None],
    ) -> None:
        self.arrivals = 0  # of messages on any topic
        self.calibration: Calibration | None = None
        self._tracker, self._own_frames, self._clock = tracker, own_frames, node.get_clock()
        self._on_arrival, self._on_fault = on_arrival, on_fault

        def subscribe(part: str, topic: str, types: list[type], depth: int, handle: Any) -> Any:
            callback = partial(self._receive, part, handle)
            return MatchedSubscription(node, topic, types, depth, callback)

        image_topic = node.resolve_topic_name("image")
        image_types: list[type] = [Image, CompressedImage]
        if image_topic.endswith("/compressed"):
            image_types.reverse()
        self.rectified = settings.is_rectified(image_topic)
        self.images = subscribe("images", "image", image_types, _IMAGE_DEPTH, self._image)
        self.odometry = subscribe("odometry", "odom", [Odometry], _MOTION_DEPTH, self._odometry)
        self.camera_info: MatchedSubscription | None = None
        if settings.camera_file:
            self.calibration = read_calibration(Path(settings.camera_file).expanduser())
        else:
            topic = _camera_info_topic(node, image_topic)
            self.camera_info = subscribe(
                "camera info", topic, [CameraInfo], _MOTION_DEPTH, self._camera_info
            )
        if TFMessage:
            latched = QoSProfile(depth=_MOTION_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            for topic, qos, static in ("/tf", _MOTION_DEPTH, False), ("/tf_static", latched, True):
                callback = partial(self._receive, "transform", partial(self._transforms, static))
                node.create_subscription(TFMessage, topic, callback, qos)

    def match(self) -> None:
        for subscription in self.images, self.camera_info, self.odometry:
            if subscription:
                subscription.match()

    def decode(self, frame: QueuedImage) -> tuple[Array, Camera] | None:
        """The frame's pixels and its camera, by the latest calibration. None if either fails."""
        if self.calibration is None:
            return None
        part = "images"  # whose fault it would be
        try:
            if isinstance(frame.message, Image):
                gray = messages.gray_from_image(frame.message)
            else:
                gray = messages.gray_from_compressed(frame.message)
            part = "camera info"
            return gray, self.calibration.camera(gray.shape[1], gray.shape[0], self.rectified)
        except InputError as error:
            self._on_fault(part, f"skipped an image: {error}")
            return None

    def _receive(
        self, part: str, handle: Callable[[Any], QueuedImage | None], message: Any
    ) -> None:
        self.arrivals += 1
        try:
            self._on_arrival(handle(message))
        except InputError as error:
            self._on_fault(part, f"skipped a message: {error}")

    def _image(self, message: Any) -> QueuedImage:
        self._fill_stamp("images", message.header)
        t = messages.stamp_seconds(message.header.stamp)
        return QueuedImage(
            message, t, messages.frame_name(message.header.frame_id), time.monotonic()
        )

    def _camera_info(self, message: CameraInfo) -> None:
        self.calibration = messages.calibration_from_camera_info(message)

    def _odometry(self, message: Odometry) -> None:
        self._fill_stamp("odometry", message.header)
        self._tracker.add_odometry(messages.odometry_from_message(message))

    def _fill_stamp(self, part: str, header: Any) -> None:
        if not (header.stamp.sec or header.stamp.nanosec):
            header.stamp = self._clock.now().to_msg()
            self._on_fault(part, "a header's stamp is zero; using the time of arrival")

    def _transforms(self, static: bool, message: Any) -> None:
        if all(entry.child_frame_id in self._own_frames for entry in message.transforms):
            return
        for parent, child, pose, t in messages.transforms_from_message(message):
            self._tracker.add_transform(parent, child, pose, None if static else t)


def _camera_info_topic(node: Node, image_topic: str) -> str:
    """Beside the image topic, as image_transport has it, unless the user has remapped it."""
    plain = node.resolve_topic_name("camera_info", only_expand=True)
    if node.resolve_topic_name("camera_info") != plain:
        return "camera_info"
    return image_topic.removesuffix("/compressed").rpartition("/")[0] + "/camera_info"
