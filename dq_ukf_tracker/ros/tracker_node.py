"""The tracker and the PnP baseline as nodes: convert, call the tracker, publish."""

from __future__ import annotations

import itertools
import logging
import sys
import time
from dataclasses import replace
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from ..errors import InputError
from ..files.config.inputs import InputSettings
from ..files.config.node_options import NodeSettings
from ..files.config.run_options import RunSettings
from ..files.recordings.messages import stamp_seconds
from ..sensors.odometry.from_tf import USUAL_BASE
from ..sensors.transform_tree import frame_name
from ..tracking.base import BaseTracker
from ..tracking.baseline import PnpTracker
from ..tracking.estimate import Estimate
from ..tracking.methods import METHODS
from ..tracking.settings import Settings
from ..vision.markers.targets import Target
from . import declaration
from .health.diagnostics import Diagnostics, LogBridge
from .health.reports import Health
from .inputs.camera_input import CameraInput
from .inputs.image_queue import QueuedImage, take_earliest
from .inputs.topics import Inputs
from .outputs.topics import Outputs

_MATCH_PERIOD_S, _REPORT_PERIOD_S = 0.25, 1.0
_MAP_PERIOD_S = 0.05  # of the map's transform, which must flow whether or not images do
_RECHECK_S = 0.01  # how often a waiting image looks for a moving joint or for lagging odometry
# Stamps that are earlier than the exposure by more than this, s, are on another clock, and the
# odometry for them is not still to come.
_LONGEST_LEAD_S = 0.5


class TrackerNode(Node):
    """One thread. Each image wakes it, and it reads the other topics' messages then."""

    def __init__(
        self,
        name: str = "dq_ukf_tracker",
        tracker_type: type[BaseTracker] | None = None,
        frame_prefix: str = "",
        **node_options: Any,
    ) -> None:
        super().__init__(name, **node_options)
        words = itertools.pairwise([*sys.argv, *(node_options.get("cli_args") or ())])
        self._parameter_files = [file for flag, file in words if flag == "--params-file"]
        self._log_bridge = LogBridge(self)
        logging.getLogger("dq_ukf_tracker").addHandler(self._log_bridge)
        try:
            self._start(tracker_type, NodeSettings(frame_prefix=frame_prefix))
        except BaseException:
            self.destroy_node()
            raise

    def destroy_node(self) -> None:
        logging.getLogger("dq_ukf_tracker").removeHandler(self._log_bridge)
        super().destroy_node()

    def _start(self, tracker_type: type[BaseTracker] | None, defaults: NodeSettings) -> None:
        sources = declaration.declare(self, InputSettings()).beside(self._parameter_files)
        settings = declaration.declare(self, Settings())
        if tracker_type is PnpTracker:  # it may share a parameter file with the tracker
            settings = replace(settings, localize_on="")
            sources = replace(sources, images=sources.images[:1])
        own_settings = declaration.declare(self, defaults)
        self._run_settings = declaration.declare(self, RunSettings())
        declaration.warn_of_typos(self)
        targets = sources.targets()
        listed = [target for target in targets.listed if target.markers]
        if not (listed or targets.unlisted):
            raise InputError(f"{sources.targets_file}: no target has markers to find in images")

        self._tracker = (tracker_type or METHODS[sources.method])(targets, settings)
        self._has_static_target = any(target.motion == "static" for target in listed)
        self._health = Health(target.name for target in listed)
        self._diagnostics = Diagnostics(self)
        own_frames: set[str] = set()
        self._inputs = Inputs(
            self, sources, self._tracker, own_frames, self._advance, self._health.fault
        )
        cameras = [camera.name for camera in self._inputs.cameras]
        self._outputs = Outputs(self, listed, self._tracker, own_settings, own_frames, cameras)
        self._header = Header()  # of the last image that gave an estimate

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # these must run while /clock stands
        self._recheck = self.create_timer(_RECHECK_S, self._advance, clock=steady)
        self._upkeep = self.create_timer(_MATCH_PERIOD_S, self._keep_up, clock=steady)
        self.create_timer(_REPORT_PERIOD_S, self._report, clock=steady)
        if settings.localize_on:
            self.create_timer(_MAP_PERIOD_S, self._send_map_transform, clock=steady)
        self._prediction: Any = None
        self._need_frames()
        self._start_or_pause()
        self.create_service(Trigger, "~/reset", self._reset)
        declaration.on_change(self, self._apply)

        names = [target.name for target in listed]
        if targets.unlisted:
            names.append(f"any {targets.unlisted.family} of {targets.unlisted.size:g} m")
        topics = (
            f"{c.images.topic} ({'rectified' if c.rectified else 'raw'})"
            for c in self._inputs.cameras
        )
        self.get_logger().info(f"looking for {', '.join(names)} in {', '.join(topics)}")

    def _need_frames(self) -> None:
        """These are looked up on TF."""
        settings = self._outputs.settings
        odom_frame = self._tracker.settings.odom_frame
        for frame in settings.detected_pose_frame, settings.base_frame or USUAL_BASE, odom_frame:
            self._inputs.transforms.need(frame_name(frame))

    def _start_or_pause(self) -> None:
        self._recheck.cancel()
        if self._run_settings.enabled:
            self._inputs.open()
            self._upkeep.reset()
            self._health.resume()
        else:
            self._inputs.close()
            self._upkeep.cancel()
            self._forget_targets()
        self._schedule_predictions()

    def _keep_up(self) -> None:
        """Follow the publishers, and keep the queues from overflowing while no image comes."""
        self._inputs.match()
        self._advance()

    def _advance(self) -> None:
        inputs = self._inputs
        inputs.drain()
        cameras = [camera for camera in inputs.cameras if camera.calibration is not None]
        queues = [camera.queue for camera in cameras]
        if len(inputs.cameras) > 1:
            for _ in cameras:  # then the timers have their turn
                due = take_earliest(queues, self._is_ready, self._skip, time.monotonic())
                self._track([(cameras[k], image) for k, image in due])
        elif queues and (image := queues[0].take(self._is_ready, self._tracker.skip_image)):
            self._track([(cameras[0], image)])
        if any(map(len, queues)):
            self._recheck.reset()
        else:
            self._recheck.cancel()
            inputs.expect_odometry(False)

    def _is_ready(self, image: QueuedImage) -> bool:
        # With a negative time offset, the odometry for an image comes that long after its stamp.
        lead_s = min(max(-self._tracker.time_offset_s(), 0.0), _LONGEST_LEAD_S)
        if time.monotonic() - image.arrival >= lead_s + self._outputs.settings.odometry_wait:
            return True
        # The tracker takes odometry that is far behind for stopped, so ask along the lead too.
        stamps = {image.t - share * lead_s for share in (0.0, 0.5, 1.0)}
        return not any(self._tracker.awaits_motion(t, image.frame_id) for t in stamps)

    def _skip(self, image: QueuedImage) -> None:
        self._tracker.skip_image(image.t, image.frame_id)

    def _track(self, images: list[tuple[CameraInput, QueuedImage]]) -> None:
        """Images of one stamp, which give one estimate."""
        latest: dict[Target, Estimate] = {}
        for count, (source, image) in enumerate(images, 1):
            start, tracker = time.monotonic(), self._tracker
            if decoded := source.decode(image):
                estimates = tracker.track_image(image.t, *decoded, image.frame_id)
                latest |= {estimate.target: estimate for estimate in estimates}
            stamp = image.message.header.stamp
            if count == len(images) and (decoded or latest):
                self._publish(
                    Header(stamp=stamp, frame_id=tracker.rig.first.frame_id), image.t, latest
                )
            if decoded:
                latency_s = self.get_clock().now().nanoseconds / 1e9 - image.t
                work_s = time.monotonic() - start
                self._health.tracked(source, image, estimates, tracker.notices, latency_s, work_s)
                header = Header(stamp=stamp, frame_id=frame_name(image.message.header.frame_id))
                self._outputs.publish_from_pixels(source.name, header, *decoded, estimates)

    def _publish(self, header: Header, t: float, estimates: dict[Target, Estimate]) -> None:
        if estimates and header.stamp == self._header.stamp:
            return  # another camera's image of this stamp came too late to join it
        if estimates:
            self._header = header
        self._outputs.publish(header, t, list(estimates.values()))

    def _send_map_transform(self) -> None:
        if self._run_settings.enabled:
            self._inputs.drain_motion()  # it may have jumped
        self._outputs.publish_map_transform(self.get_clock().now())

    def _schedule_predictions(self) -> None:
        if self._prediction is not None:
            self.destroy_timer(self._prediction)
        rate_hz = self._outputs.settings.prediction_rate if self._run_settings.enabled else 0.0
        self._prediction = self.create_timer(1 / rate_hz, self._predict) if rate_hz else None

    def _predict(self) -> None:
        self._advance()  # for the latest odometry
        now = self.get_clock().now().to_msg()
        t = stamp_seconds(now)
        # The tracker does not predict backwards, and a pose must not bear another time's stamp.
        if t >= stamp_seconds(self._header.stamp):
            header = Header(stamp=now, frame_id=self._header.frame_id)
            self._outputs.publish_predicted(header, self._tracker.predict(t))

    def _report(self) -> None:
        declaration.restore_unset(self, Settings)
        if self._run_settings.enabled:
            reports = self._health.reports(self._inputs, self._tracker, self._needs_odometry())
        else:
            reports = self._health.reports_while_paused()
        self._diagnostics.publish(reports)

    def _needs_odometry(self) -> bool:
        return self._has_static_target or any(
            publisher.msg_type is Odometry and publisher.get_subscription_count()
            for publisher in self.publishers
        )

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._tracker.reset()
        self._inputs.clear()
        self._forget_targets()
        response.success, response.message = True, "every track was dropped"
        return response

    def _forget_targets(self) -> None:
        self._health.forget_targets()
        self._outputs.publish_markers(self._header, [])

    def _apply(self, values: dict[str, Any]) -> None:
        own_before, run_before = self._outputs.settings, self._run_settings
        # All are checked before any is changed.
        self._tracker.settings, self._outputs.settings, self._run_settings = (
            declaration.changed(self._tracker.settings, values),
            declaration.changed(own_before, values),
            declaration.changed(run_before, values),
        )
        self._need_frames()
        if self._run_settings != run_before:
            self._start_or_pause()
        elif self._outputs.settings.prediction_rate != own_before.prediction_rate:
            self._schedule_predictions()


class PnpNode(TrackerNode):
    """The memoryless baseline. Its TF frames have a prefix, so it can run beside the tracker."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("pnp_baseline", PnpTracker, "pnp_", **node_options)
