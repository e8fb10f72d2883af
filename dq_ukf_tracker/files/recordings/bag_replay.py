"""A bag replayed into a tracker, as the node would have received it."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from ...arrays import Array
from ...egomotion.odometry import Odometry
from ...errors import InputError
from ...vision.cameras.camera_info import Calibration
from ..config.calibration import read_calibration
from ..config.inputs import InputSettings
from ..text import located
from . import bag_topics, messages
from .bag import Bag, Packet
from .recording import ImageFrame, Recording, image_frame, usable

# An image is held back, in seconds of the recording, for any that it has overtaken, and longer
# while its odometry is still to come.
_HOLD, _HOLD_FOR_MOTION = 0.15, 1.0
_MAX_HELD = 64  # images; bounds memory where the recorder's clock stands still
_JUMP = 1.0  # s; a stamp further back than this belongs to a new run, not to a late message


class MotionListener(Protocol):
    def add_odometry(self, odometry: Odometry, /) -> None: ...
    def add_transform(self, parent: str, child: str, pose: Array, t: float | None, /) -> None: ...
    def awaits_motion(self, t: float, frame_id: str, /) -> bool: ...


@dataclass
class _Held:
    packet: Packet
    message: Any
    t: float
    frame_id: str
    calibration: Calibration


def bag_recording(
    bag: Bag,
    choice: bag_topics.TopicChoice,
    inputs: InputSettings,
    listener: MotionListener,
    fallback: Calibration | None = None,
) -> Recording:
    """The bag's images. Before each, `listener` is given the odometry and TF that it needs.

    `fallback` serves if the bag has no camera info, or only that of an uncalibrated camera.
    """
    replay = _Replay(bag, choice, inputs, listener, fallback)
    loaders = (functools.partial(replay.frame, held) for held in replay.images())
    return Recording(usable(loaders, f"{bag.path}: {replay.image}"), bag.topics[replay.image].count)


class _Replay:
    def __init__(
        self,
        bag: Bag,
        choice: bag_topics.TopicChoice,
        inputs: InputSettings,
        listener: MotionListener,
        fallback: Calibration | None,
    ) -> None:
        self._bag, self._listener = bag, listener
        self._info = ""
        with located(bag.path):
            self.image = bag_topics.image_topic(bag, choice.image)
            self._odometry = bag_topics.odometry_topic(bag, choice.odometry)
            has_info = any(topic.type == bag_topics.CAMERA_INFO for topic in bag.topics.values())
            if not inputs.camera_file and (has_info or choice.camera_info or not fallback):
                self._info = bag_topics.camera_info_topic(bag, choice.camera_info, self.image)
        self._rectified = inputs.is_rectified(self.image)
        if inputs.camera_file:
            self._calibration = read_calibration(inputs.camera_file, self.image)
        elif fallback and not (self._info and self._first_calibration().matrix[0] > 0):
            self._calibration, self._info = fallback, ""
        else:
            self._calibration = self._first_calibration()
        self._info_bytes = b""
        self._odometry_t = -math.inf
        self._held: list[_Held] = []

    def images(self) -> Iterator[_Held]:
        transforms = bag_topics.transform_topics(self._bag, self.image)
        for packet in self._bag.packets({self.image, self._info, self._odometry, *transforms}):
            while self._held and self._is_due(self._held[0], packet.recorded):
                yield self._held.pop(0)
            try:
                if packet.topic.name == self.image:
                    self._hold(packet)
                elif packet.topic.name == self._info:
                    self._take_info(packet)
                elif packet.topic.name == self._odometry:
                    yield from self._take_odometry(packet)
                else:
                    self._take_transforms(packet)
            except InputError as error:
                self._bag.skip(packet.topic.name, error)
        yield from self._held

    def frame(self, held: _Held) -> ImageFrame:
        is_raw = held.packet.topic.type == bag_topics.IMAGE
        gray = (messages.gray_from_image if is_raw else messages.gray_from_compressed)(held.message)
        return image_frame(held.t, gray, held.calibration, self._rectified, held.frame_id)

    def _first_calibration(self) -> Calibration:
        """It serves the images that come before it, too."""
        fault = InputError("no message can be read")
        for packet in self._bag.packets([self._info]):
            try:
                return messages.calibration_from_camera_info(packet.message())
            except InputError as error:
                fault = error
        raise InputError(f"{self._bag.path}: {self._info}: {fault}; give a file with --camera")

    def _is_due(self, held: _Held, now: float) -> bool:
        waited = abs(now - held.packet.recorded)
        if waited >= _HOLD_FOR_MOTION or len(self._held) >= _MAX_HELD:
            return True
        return waited >= _HOLD and not self._listener.awaits_motion(held.t, held.frame_id)

    def _hold(self, packet: Packet) -> None:
        message = packet.message()
        t, frame_id = self._bag.stamp(packet, message), messages.frame_name(message.header.frame_id)
        place = len(self._held)
        while place and 0 < self._held[place - 1].t - t < _JUMP:
            place -= 1
        self._held.insert(place, _Held(packet, message, t, frame_id, self._calibration))

    def _take_info(self, packet: Packet) -> None:
        if (content := bytes(packet.after_stamp)) == self._info_bytes:
            return
        message = packet.message()
        self._calibration = messages.calibration_from_camera_info(message)
        self._info_bytes = content
        # After a change of zoom or region, the image may be recorded before its camera info.
        for held in self._held:
            if held.t == messages.stamp_seconds(message.header.stamp):
                held.calibration = self._calibration

    def _take_odometry(self, packet: Packet) -> Iterator[_Held]:
        message = packet.message()
        t = self._bag.stamp(packet, message)
        odometry = messages.odometry_from_message(message, t)
        if t < self._odometry_t - _JUMP:  # the held images need the odometry of the run that ended
            yield from self._held
            self._held.clear()
        self._odometry_t = t
        self._listener.add_odometry(odometry)

    def _take_transforms(self, packet: Packet) -> None:
        is_static = packet.topic.name.endswith("_static")
        for parent, child, pose, t in messages.transforms_from_message(packet.message()):
            self._listener.add_transform(parent, child, pose, None if is_static else t)
