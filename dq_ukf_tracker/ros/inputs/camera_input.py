"""One camera's topics: its images, which wait in a queue, and its calibration."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from ...arrays import Array
from ...errors import InputError
from ...files.recordings import messages
from ...sensors.cameras.camera import Camera
from ...sensors.cameras.camera_info import Calibration
from . import cdr
from .image_queue import ImageQueue, QueuedImage
from .subscription import MatchedSubscription

# Images are read out at once and all but the newest dropped; the depth lets us count those.
_IMAGE_DEPTH = 8
_INFO_DEPTH = 400

OnFault = Callable[[str, str], None]  # a part's name, and what was wrong with a message


class CameraInput:
    """`name` is empty for a node's only camera. `on_frame` hears the frame of each message."""

    def __init__(
        self,
        node: Node,
        name: str,
        topic: str,
        calibration: Calibration | None,
        rectified: bool,
        on_frame: Callable[[CameraInput, str, bool], str],
        on_news: Callable[[], None],
        on_fault: OnFault,
    ) -> None:
        self.name, self.calibration, self.rectified = name, calibration, rectified
        self.queue = ImageQueue()
        self.frame_id = ""  # by which the tracker knows it
        self._clock, self._on_frame, self._on_fault = node.get_clock(), on_frame, on_fault
        self._info_bytes = b""

        resolved = node.resolve_topic_name(topic)
        self.label = f"{name} ({resolved})" if name else ""
        types: list[type] = [Image, CompressedImage]
        if resolved.endswith("/compressed"):
            types.reverse()
        handle = partial(guarded, on_fault, self.part("images"), self._image)
        self.images = MatchedSubscription(node, topic, types, _IMAGE_DEPTH, handle, False)
        self.images.wake_with(on_news)
        self.camera_info: MatchedSubscription | None = None
        if calibration is None:
            # Beside the image topic, as image_transport has it, unless the user has remapped it.
            beside = resolved.removesuffix("/compressed").rpartition("/")[0] + "/camera_info"
            info = "camera_info" if is_remapped(node, "camera_info") and not name else beside
            handle = partial(guarded, on_fault, self.part("camera info"), self._camera_info)
            self.camera_info = MatchedSubscription(node, info, [CameraInfo], _INFO_DEPTH, handle)
            self.camera_info.wake_with(on_news)  # until the first has come

    @property
    def subscriptions(self) -> list[MatchedSubscription]:
        return [self.images, *filter(None, [self.camera_info])]

    def part(self, kind: str) -> str:
        """The name of one of its parts in the diagnostics."""
        return f"{kind} {self.name}".strip()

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
            self._on_fault(self.part(part), f"skipped an image: {error}")
            return None

    def _image(self, message: Any) -> None:
        if fill_stamp(message.header, self._clock):
            self._on_fault(self.part("images"), ZERO_STAMP)
        t = messages.stamp_seconds(message.header.stamp)
        frame_id = messages.frame_name(message.header.frame_id)
        self.frame_id = self._on_frame(self, frame_id, True)
        if self.calibration is None:
            self.queue.clear()  # only the newest waits for the first camera info
        self.queue.add(QueuedImage(message, t, self.frame_id, time.monotonic()))

    def _camera_info(self, data: bytes) -> None:
        if self.camera_info and (content := cdr.without_stamp(data)) != self._info_bytes:
            message = deserialize_message(data, CameraInfo)
            self.calibration = messages.calibration_from_camera_info(message)
            self._info_bytes = content
            self.camera_info.wake_with(None)
            if not self.images.count:
                self._on_frame(self, messages.frame_name(message.header.frame_id), False)


ZERO_STAMP = "a header's stamp is zero; using the time of arrival"


def fill_stamp(header: Any, clock: Any) -> bool:
    """Whether the stamp was zero."""
    if header.stamp.sec or header.stamp.nanosec:
        return False
    header.stamp = clock.now().to_msg()
    return True


def guarded(on_fault: OnFault, part: str, handle: Callable[[Any], None], message: Any) -> None:
    try:
        handle(message)
    except InputError as error:
        on_fault(part, f"skipped a message: {error}")


def is_remapped(node: Node, topic: str) -> bool:
    return bool(node.resolve_topic_name(topic) != node.resolve_topic_name(topic, only_expand=True))
