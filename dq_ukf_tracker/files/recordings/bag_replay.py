"""A bag replayed into a tracker, as the node would have received it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera_info import Calibration
from ...sensors.odometry.message import Odometry
from ..config.calibration import read_calibration
from ..config.inputs import InputSettings
from ..config.rig import rig_for
from ..text import located
from . import bag_topics, messages
from .bag import Bag, Packet
from .recording import ImageFrame, RecordedCamera, Recording, image_frame, usable

# An image is held back, in seconds of the recording, for any that it has overtaken, and longer
# while its odometry is still to come.
_HOLD, _HOLD_FOR_MOTION = 0.15, 1.0
_MAX_HELD = 64  # images; bounds memory where the recorder's clock stands still
_JUMP = 1.0  # s; a stamp further back than this belongs to a new run, not to a late message
_Read = TypeVar("_Read")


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
    stream: _Stream


class _Stream:
    """One camera's topics, and its latest calibration."""

    def __init__(self, bag: Bag, image: str, inputs: InputSettings) -> None:
        self._bag, self.image, self.rectified = bag, image, inputs.is_rectified(image)
        self.info, self.info_bytes = "", b""
        self.frame_id = ""  # empty: whatever each image says
        self.calibration: Calibration

    def find_calibration(self, info: str, fallback: Calibration | None) -> None:
        bag = self._bag
        has_info = any(topic.type == bag_topics.CAMERA_INFO for topic in bag.topics.values())
        if has_info or info or not fallback:
            with located(bag.path):
                self.info = bag_topics.camera_info_topic(bag, info, self.image)
        if fallback and not (self.info and self._first_calibration().matrix[0] > 0):
            self.calibration, self.info = fallback, ""
        else:
            self.calibration = self._first_calibration()

    def first_frame_id(self) -> str:
        return self._first(self.image, lambda message: messages.frame_name(message.header.frame_id))

    def _first_calibration(self) -> Calibration:
        """It serves the images that come before it, too."""
        return self._first(
            self.info, messages.calibration_from_camera_info, "; give a file with --camera"
        )

    def _first(self, topic: str, read: Callable[[Any], _Read], way_out: str = "") -> _Read:
        fault = InputError("no message can be read")
        for packet in self._bag.packets([topic]):
            try:
                return read(packet.message())
            except InputError as error:
                fault = error
        raise InputError(f"{self._bag.path}: {topic}: {fault}{way_out}")


class BagReplay:
    """The bag's images. Before each, `listener` is given the odometry and TF that it needs.

    `fallback` serves if the bag has no camera info, or only that of an uncalibrated camera.
    """

    def __init__(
        self,
        bag: Bag,
        choice: bag_topics.TopicChoice,
        inputs: InputSettings,
        listener: MotionListener,
        fallback: Calibration | None,
    ) -> None:
        self._bag, self._listener, chosen = bag, listener, choice.cameras()
        with located(bag.path):
            topics = [bag_topics.image_topic(bag, image) for image, _ in chosen]
            self._odometry = bag_topics.odometry_topic(bag, choice.odometry)
        if len(set(topics)) < len(topics):
            raise InputError("an image topic is given twice; give each camera's once")
        self.streams = [_Stream(bag, topic, inputs) for topic in topics]
        if not inputs.camera_file:
            for stream, (_, info) in zip(self.streams, chosen, strict=True):
                stream.find_calibration(info, fallback)
        elif len(topics) == 1:
            self.streams[0].calibration = read_calibration(inputs.camera_file, topics[0])
        self.cameras = self._rig(inputs.camera_file) if len(topics) > 1 else ()
        self._odometry_t = -math.inf
        self._held: list[_Held] = []

    def recording(self) -> Recording:
        topics = [stream.image for stream in self.streams]
        count = sum(self._bag.topics[topic].count for topic in topics)
        frames = usable(self._images(), self._frame, f"{self._bag.path}: {', '.join(topics)}")
        return Recording(frames, count, cameras=self.cameras)

    def _rig(self, file: str) -> tuple[RecordedCamera, ...]:
        """By the rig's file where it places a camera, and else by its images' frame on TF."""
        cameras = [RecordedCamera(s.first_frame_id(), None, 0.0, s.image) for s in self.streams]
        for k, given in enumerate(rig_for(file, [c.name for c in cameras]) if file else ()):
            self.streams[k].calibration, place = given.calibration, given.first_from_camera
            frame_id = given.name if k and place is not None else cameras[k].frame_id
            cameras[k] = RecordedCamera(frame_id, place, given.time_offset_s, given.name)
        for stream, camera in zip(self.streams, cameras, strict=True):
            stream.frame_id = camera.frame_id
        return tuple(cameras)

    def _images(self) -> Iterator[_Held]:
        transforms = bag_topics.transform_topics(self._bag, self.streams[0].image)
        by_image = {stream.image: stream for stream in self.streams}
        infos = {stream.info for stream in self.streams}
        for packet in self._bag.packets({*by_image, *infos, self._odometry, *transforms}):
            while self._held and self._is_due(self._held[0], packet.recorded):
                yield self._held.pop(0)
            try:
                if packet.topic.name in by_image:
                    self._hold(packet, by_image[packet.topic.name])
                elif packet.topic.name in infos:
                    for stream in self.streams:
                        if stream.info == packet.topic.name:
                            self._take_info(packet, stream)
                elif packet.topic.name == self._odometry:
                    yield from self._take_odometry(packet)
                else:
                    self._take_transforms(packet)
            except InputError as error:
                self._bag.skip(packet.topic.name, error)
        yield from self._held

    def _frame(self, held: _Held) -> ImageFrame:
        is_raw = held.packet.topic.type == bag_topics.IMAGE
        gray = (messages.gray_from_image if is_raw else messages.gray_from_compressed)(held.message)
        return image_frame(held.t, gray, held.calibration, held.stream.rectified, held.frame_id)

    def _is_due(self, held: _Held, now: float) -> bool:
        waited = abs(now - held.packet.recorded)
        if waited >= _HOLD_FOR_MOTION or len(self._held) >= _MAX_HELD * len(self.streams):
            return True
        return waited >= _HOLD and not self._listener.awaits_motion(held.t, held.frame_id)

    def _hold(self, packet: Packet, stream: _Stream) -> None:
        message = packet.message()
        t = self._bag.stamp(packet, message)
        frame_id = stream.frame_id or messages.frame_name(message.header.frame_id)
        place = len(self._held)
        while place and 0 < self._held[place - 1].t - t < _JUMP:
            place -= 1
        self._held.insert(place, _Held(packet, message, t, frame_id, stream.calibration, stream))

    def _take_info(self, packet: Packet, stream: _Stream) -> None:
        if (content := bytes(packet.after_stamp)) == stream.info_bytes:
            return
        message = packet.message()
        stream.calibration = messages.calibration_from_camera_info(message)
        stream.info_bytes = content
        # After a change of zoom or region, the image may be recorded before its camera info.
        for held in self._held:
            if held.stream is stream and held.t == messages.stamp_seconds(message.header.stamp):
                held.calibration = stream.calibration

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
