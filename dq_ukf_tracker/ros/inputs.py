"""The topics that a tracker node hears."""

from __future__ import annotations

import time
from collections.abc import Callable, Container
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from ..arrays import Array
from ..errors import InputError
from ..files.config.calibration import read_calibration
from ..files.config.inputs import InputSettings
from ..files.recordings import messages
from ..tracking.base import BaseTracker
from ..vision.cameras.camera import Camera
from ..vision.cameras.camera_info import Calibration
from . import cdr
from .conversions import TFMessage
from .image_queue import ImageQueue, QueuedImage
from .subscription import BatchedSubscription, MatchedSubscription
from .transform_filter import TransformFilter

# Images are read out at once and all but the newest dropped; the depth lets us count those.
_IMAGE_DEPTH = 8
_MOTION_DEPTH = 400  # what a 1 kHz source sends between two readings, with room for a slow image


class Inputs:
    """Queues the images, and hands odometry and transforms to the tracker when asked to `drain`.

    `on_news` is called for each image, and for a message that an image is waiting for. `on_fault`
    gets a part's name and what was wrong with a message, which is then skipped.
    """

    def __init__(
        self,
        node: Node,
        settings: InputSettings,
        tracker: BaseTracker,
        own_frames: Container[str],
        on_news: Callable[[], None],
        on_fault: Callable[[str, str], None],
    ) -> None:
        self.queue = ImageQueue()
        self.calibration: Calibration | None = None
        self.odometry_is_remapped = _is_remapped(node, "odom")
        self._tracker, self._clock = tracker, node.get_clock()
        self._on_news, self._on_fault = on_news, on_fault
        self.transforms = TransformFilter(self._add_transform, own_frames)
        self._info_bytes = b""
        self._odometry_lacks_stamps = False

        image_topic = node.resolve_topic_name("image")
        image_types: list[type] = [Image, CompressedImage]
        if image_topic.endswith("/compressed"):
            image_types.reverse()
        self.rectified = settings.is_rectified(image_topic)
        handle = partial(self._guarded, "images", self._image)
        self.images = MatchedSubscription(node, "image", image_types, _IMAGE_DEPTH, handle, False)
        self.images.wake_with(on_news)
        handle = partial(self._guarded, "odometry", self._odometry)
        self.odometry = MatchedSubscription(node, "odom", [Odometry], _MOTION_DEPTH, handle)
        self._subscriptions: list[BatchedSubscription] = [self.images, self.odometry]
        self.camera_info: MatchedSubscription | None = None
        if settings.camera_file:
            self.calibration = read_calibration(Path(settings.camera_file).expanduser())
        else:
            topic = _camera_info_topic(node, image_topic)
            handle = partial(self._guarded, "camera info", self._camera_info)
            self.camera_info = MatchedSubscription(node, topic, [CameraInfo], _MOTION_DEPTH, handle)
            self.camera_info.wake_with(on_news)  # until the first has come
            self._subscriptions.append(self.camera_info)
        if TFMessage:
            for topic, durability, read in (
                ("/tf_static", DurabilityPolicy.TRANSIENT_LOCAL, self.transforms.add_static),
                ("/tf", DurabilityPolicy.VOLATILE, self.transforms.add_moving),
            ):
                qos = QoSProfile(depth=_MOTION_DEPTH, durability=durability)
                handle = partial(self._guarded, "transform", read)
                self._subscriptions.append(BatchedSubscription(node, topic, TFMessage, qos, handle))

    def open(self) -> None:
        for subscription in self._subscriptions:
            subscription.open()

    def close(self) -> None:
        for subscription in self._subscriptions:
            subscription.close()
        self.queue.clear()

    def match(self) -> None:
        for subscription in self.images, self.camera_info, self.odometry:
            if subscription:
                subscription.match()

    def drain(self) -> None:
        """Read every message that has come."""
        for subscription in self._subscriptions:
            subscription.drain()

    def expect_odometry(self, expected: bool) -> None:
        """Whether the next odometry message is news."""
        if expected or self._odometry_lacks_stamps:
            self.odometry.wake_with(self._odometry_came)
        else:
            self.odometry.wake_with(None)

    def decode(self, image: QueuedImage) -> tuple[Array, Camera] | None:
        """The image's pixels and its camera, by the latest calibration. None if either fails."""
        if self.calibration is None:
            return None
        part = "images"  # whose fault it would be
        try:
            if isinstance(image.message, Image):
                gray = messages.gray_from_image(image.message)
            else:
                gray = messages.gray_from_compressed(image.message)
            part = "camera info"
            return gray, self.calibration.camera(gray.shape[1], gray.shape[0], self.rectified)
        except InputError as error:
            self._on_fault(part, f"skipped an image: {error}")
            return None

    def _guarded(self, part: str, handle: Callable[[Any], None], message: Any) -> None:
        try:
            handle(message)
        except InputError as error:
            self._on_fault(part, f"skipped a message: {error}")

    def _image(self, message: Any) -> None:
        self._fill_stamp("images", message.header)
        t = messages.stamp_seconds(message.header.stamp)
        frame_id = messages.frame_name(message.header.frame_id)
        self.transforms.need(frame_id)
        if self.calibration is None:
            self.queue.clear()  # only the newest waits for the first camera info
        self.queue.add(QueuedImage(message, t, frame_id, time.monotonic()))
        self.expect_odometry(True)

    def _camera_info(self, data: bytes) -> None:
        if self.camera_info and (content := cdr.without_stamp(data)) != self._info_bytes:
            message = deserialize_message(data, CameraInfo)
            self.calibration = messages.calibration_from_camera_info(message)
            self._info_bytes = content
            self.camera_info.wake_with(None)

    def _odometry(self, data: bytes) -> None:
        message = cdr.odometry(data)
        # Then the time of arrival is all there is, so each message must be read as it comes.
        self._odometry_lacks_stamps = self._fill_stamp("odometry", message.header)
        sample = messages.odometry_from_message(message)
        self.transforms.need(sample.child_frame_id)
        self._tracker.add_odometry(sample)

    def _odometry_came(self) -> None:
        # Once for each image. If the odometry lags by more, the node's timer looks again.
        self.expect_odometry(False)
        self._on_news()

    def _fill_stamp(self, part: str, header: Any) -> bool:
        """Whether the stamp was zero."""
        if header.stamp.sec or header.stamp.nanosec:
            return False
        header.stamp = self._clock.now().to_msg()
        self._on_fault(part, "a header's stamp is zero; using the time of arrival")
        return True

    def _add_transform(self, link: cdr.Link, static: bool) -> None:
        message = SimpleNamespace(transforms=[link.transform_stamped()])
        try:
            for parent, child, pose, t in messages.transforms_from_message(message):
                self._tracker.add_transform(parent, child, pose, None if static else t)
        except InputError as error:
            self._on_fault("transform", f"skipped a transform: {error}")


def _is_remapped(node: Node, topic: str) -> bool:
    return bool(node.resolve_topic_name(topic) != node.resolve_topic_name(topic, only_expand=True))


def _camera_info_topic(node: Node, image_topic: str) -> str:
    """Beside the image topic, as image_transport has it, unless the user has remapped it."""
    if _is_remapped(node, "camera_info"):
        return "camera_info"
    return image_topic.removesuffix("/compressed").rpartition("/")[0] + "/camera_info"
