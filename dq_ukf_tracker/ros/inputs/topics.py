"""The topics that a tracker node hears."""

from __future__ import annotations

from collections.abc import Callable, Container
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from nav_msgs.msg import Odometry
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.validate_topic_name import validate_topic_name

from ...errors import InputError
from ...files.config.calibration import read_calibration
from ...files.config.inputs import InputSettings
from ...files.config.rig import RigCamera, rig_for
from ...files.recordings import messages
from ...tracking.base import BaseTracker
from ..conversions import TFMessage
from . import cdr
from .camera_input import ZERO_STAMP, CameraInput, OnFault, fill_stamp, guarded, is_remapped
from .subscription import BatchedSubscription, MatchedSubscription
from .transform_filter import TransformFilter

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
        on_fault: OnFault,
    ) -> None:
        self.odometry_is_remapped = is_remapped(node, "odom")
        self._tracker, self._clock = tracker, node.get_clock()
        self._on_news, self._on_fault = on_news, on_fault
        self.transforms = TransformFilter(self._add_transform, own_frames)
        self._odometry_lacks_stamps = False
        self._given: dict[CameraInput, RigCamera] = {}  # by the rig's file
        self.cameras = self._cameras(node, settings)
        handle = partial(guarded, on_fault, "odometry", self._odometry)
        self.odometry = MatchedSubscription(node, "odom", [Odometry], _MOTION_DEPTH, handle)
        self._matched = [own for camera in self.cameras for own in camera.subscriptions]
        self._matched.append(self.odometry)
        self._subscriptions: list[BatchedSubscription] = [*self._matched]
        if TFMessage:
            for topic, durability, read in (
                ("/tf_static", DurabilityPolicy.TRANSIENT_LOCAL, self.transforms.add_static),
                ("/tf", DurabilityPolicy.VOLATILE, self.transforms.add_moving),
            ):
                qos = QoSProfile(depth=_MOTION_DEPTH, durability=durability)
                handle = partial(guarded, on_fault, "transform", read)
                self._subscriptions.append(BatchedSubscription(node, topic, TFMessage, qos, handle))

    def open(self) -> None:
        for subscription in self._subscriptions:
            subscription.open()

    def close(self) -> None:
        for subscription in self._subscriptions:
            subscription.close()
        self.clear()

    def clear(self) -> None:
        for camera in self.cameras:
            camera.queue.clear()

    def match(self) -> None:
        for subscription in self._matched:
            subscription.match()

    def drain(self) -> None:
        """Read every message that has come."""
        for subscription in self._subscriptions:
            subscription.drain()

    def drain_motion(self) -> None:
        """Likewise, of the odometry and the transforms alone."""
        for subscription in self._subscriptions[self._subscriptions.index(self.odometry) :]:
            subscription.drain()

    def expect_odometry(self, expected: bool) -> None:
        """Whether the next odometry message is news."""
        if expected or self._odometry_lacks_stamps:
            self.odometry.wake_with(self._odometry_came)
        else:
            self.odometry.wake_with(None)

    def _cameras(self, node: Node, settings: InputSettings) -> list[CameraInput]:
        topics = settings.images or ("image",)
        try:
            for topic in topics:
                validate_topic_name(topic)
        except InvalidTopicNameException:
            raise InputError(f'images: "{topic}" is not a valid name of a topic') from None
        resolved = [node.resolve_topic_name(topic) for topic in topics]
        if len(set(resolved)) < len(resolved):
            raise InputError("images names a topic twice; give each camera's once")
        file = settings.camera_file and Path(settings.camera_file).expanduser()
        rig = rig_for(file, resolved) if file and len(topics) > 1 else []
        cameras, listeners = [], (self._heard_of, self._on_news, self._on_fault)
        for k, topic in enumerate(topics):
            name, calibration = f"cam{k}" * (len(topics) > 1), None
            if rig:
                name, calibration = rig[k].name, rig[k].calibration
            elif file:
                calibration = read_calibration(file, resolved[k])
            rectified = settings.is_rectified(resolved[k])
            cameras.append(CameraInput(node, name, topic, calibration, rectified, *listeners))
        self._given = dict(zip(cameras, rig, strict=False))
        if len(cameras) > 1:  # its frame is not known yet, and the others must not wait for it
            self._tracker.add_camera(cameras[0].name, name=cameras[0].label)
            self._tracker.require_rig()
        return cameras

    def _heard_of(self, camera: CameraInput, frame_id: str, is_image: bool) -> str:
        """Tell the tracker of a camera's frame. Gives the frame by which the tracker knows it."""
        self.transforms.need(frame_id)
        if is_image:
            self.expect_odometry(True)
        if len(self.cameras) == 1:
            return frame_id
        if camera is self.cameras[0]:
            self._tracker.rig.rename_first(frame_id)
            return frame_id
        if is_image and not camera.frame_id:
            given = self._given.get(camera)
            place, lag_s = (given.first_from_camera, given.time_offset_s) if given else (None, 0.0)
            if place is None and not frame_id:
                raise InputError("it has no frame_id for TF to place; give the rig's camchain.yaml")
            known_as = frame_id if place is None else camera.name
            self._tracker.add_camera(known_as, place, lag_s, camera.label)
            return known_as
        return camera.frame_id

    def _odometry(self, data: bytes) -> None:
        message = cdr.odometry(data)
        # Then the time of arrival is all there is, so each message must be read as it comes.
        self._odometry_lacks_stamps = fill_stamp(message.header, self._clock)
        if self._odometry_lacks_stamps:
            self._on_fault("odometry", ZERO_STAMP)
        sample = messages.odometry_from_message(message)
        self.transforms.need(sample.child_frame_id)
        self._tracker.add_odometry(sample)

    def _odometry_came(self) -> None:
        # Once for each image. If the odometry lags by more, the node's timer looks again.
        self.expect_odometry(False)
        self._on_news()

    def _add_transform(self, link: cdr.Link, static: bool) -> None:
        message = SimpleNamespace(transforms=[link.transform_stamped()])
        try:
            for parent, child, pose, t in messages.transforms_from_message(message):
                self._tracker.add_transform(parent, child, pose, None if static else t)
        except InputError as error:
            self._on_fault("transform", f"skipped a transform: {error}")
