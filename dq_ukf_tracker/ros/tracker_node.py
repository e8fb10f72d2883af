"""The tracker and the PnP baseline as nodes: convert, call the tracker, publish."""

from __future__ import annotations

import logging
import time
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from ..errors import InputError
from ..files.config.inputs import InputSettings
from ..files.config.node_options import NodeSettings
from ..files.recordings.messages import stamp_seconds
from ..tracking.base import BaseTracker
from ..tracking.baseline import PnpTracker
from ..tracking.settings import Settings
from ..tracking.tracker import Tracker
from . import declaration
from .diagnostics import Diagnostics, LogBridge
from .health import Health
from .image_queue import ImageQueue, QueuedImage
from .inputs import Inputs
from .outputs import Outputs

_MATCH_PERIOD_S, _REPORT_PERIOD_S = 0.25, 1.0
_RECHECK_S = 0.005  # how finely a held frame's wait is timed
_LONGEST_CATCH_UP_S = 0.1  # a flood on one topic must not keep frames from being tracked


class TrackerNode(Node):
    """One thread. A frame is tracked once the messages that came before it have been read."""

    def __init__(
        self,
        name: str = "dq_ukf_tracker",
        tracker_type: type[BaseTracker] = Tracker,
        frame_prefix: str = "",
        **node_options: Any,
    ) -> None:
        super().__init__(name, **node_options)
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

    def _start(self, tracker_type: type[BaseTracker], defaults: NodeSettings) -> None:
        sources = declaration.declare(self, InputSettings())
        settings = declaration.declare(self, Settings())
        own_settings = declaration.declare(self, defaults)
        declaration.warn_of_typos(self)
        targets = sources.targets()
        listed = [target for target in targets.listed if target.markers]
        if not (listed or targets.unlisted):
            raise InputError(f"{sources.targets_file}: no target has markers to find in images")

        self._tracker = tracker_type(targets, settings)
        self._queue = ImageQueue()
        self._health = Health(target.name for target in listed)
        self._diagnostics = Diagnostics(self)
        self._outputs = Outputs(self, listed, self._tracker, own_settings)
        self._inputs = Inputs(
            self, sources, self._tracker, self._outputs.frames, self._arrived, self._health.fault
        )
        self._header = Header()  # of the frame last tracked
        self._arrivals_seen = 0
        self._catching_up_since: float | None = None

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # these must run while /clock stands
        self._wake = self.create_guard_condition(self._advance)
        self._recheck = self.create_timer(_RECHECK_S, self._wake.trigger, clock=steady)
        self._recheck.cancel()
        self.create_timer(_MATCH_PERIOD_S, self._inputs.match, clock=steady)
        self.create_timer(_REPORT_PERIOD_S, self._report, clock=steady)
        self._prediction: Any = None
        self._predict_at(own_settings.prediction_rate)
        self.create_service(Trigger, "~/reset", self._reset)
        declaration.on_change(self, self._apply)

        names = [target.name for target in listed]
        if targets.unlisted:
            names.append(f"any {targets.unlisted.family} of {targets.unlisted.size:g} m")
        geometry = "rectified" if self._inputs.rectified else "raw"
        self.get_logger().info(
            f"looking for {', '.join(names)} in {self._inputs.images.topic} ({geometry})"
        )

    def _arrived(self, frame: QueuedImage | None) -> None:
        if frame is not None:
            if self._inputs.calibration is None:
                self._queue.clear()  # only the newest waits for the first camera info
            self._queue.add(frame)
        if len(self._queue):
            self._wake.trigger()

    def _advance(self) -> None:
        # The executor reads one message per topic in a round. Go round until none comes, or
        # after a slow frame we would track a stale image with odometry that is older still.
        now = time.monotonic()
        self._catching_up_since = self._catching_up_since or now
        if self._arrivals_seen != self._inputs.arrivals:
            self._arrivals_seen = self._inputs.arrivals
            if now - self._catching_up_since < _LONGEST_CATCH_UP_S:
                self._wake.trigger()
                return
        self._catching_up_since = None
        self._recheck.cancel()
        if self._inputs.calibration is not None:
            if frame := self._queue.take(self._is_ready):
                self._track(frame)
            if len(self._queue):
                self._recheck.reset()

    def _is_ready(self, frame: QueuedImage) -> bool:
        waited_out = time.monotonic() - frame.arrival >= self._outputs.settings.odometry_wait
        return waited_out or not self._tracker.awaits_motion(frame.t, frame.frame_id)

    def _track(self, frame: QueuedImage) -> None:
        start = time.monotonic()
        if (decoded := self._inputs.decode(frame)) is None:
            return
        gray, camera = decoded
        estimates = self._tracker.track_image(frame.t, gray, camera, frame.frame_id)
        header = Header(stamp=frame.message.header.stamp, frame_id=frame.frame_id)
        if estimates:
            self._header = header
        self._outputs.publish(header, estimates)
        latency_s = self.get_clock().now().nanoseconds / 1e9 - frame.t
        work_s = time.monotonic() - start
        self._health.tracked(frame, estimates, self._tracker.notices, latency_s, work_s)
        self._outputs.publish_debug_image(header, gray, camera, estimates)

    def _predict_at(self, rate_hz: float) -> None:
        if self._prediction is not None:
            self.destroy_timer(self._prediction)
        self._prediction = self.create_timer(1 / rate_hz, self._predict) if rate_hz else None

    def _predict(self) -> None:
        now = self.get_clock().now().to_msg()
        t = stamp_seconds(now)
        # The tracker does not predict backwards, and a pose must not bear another time's stamp.
        if t >= stamp_seconds(self._header.stamp):
            header = Header(stamp=now, frame_id=self._header.frame_id)
            self._outputs.publish_predicted(header, self._tracker.predict(t))

    def _report(self) -> None:
        self._diagnostics.publish(self._health.reports(self._inputs, self._queue.dropped))

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._tracker.reset()
        self._queue.clear()
        self._health.forget_targets()
        self._outputs.publish_markers(self._header, [])
        response.success, response.message = True, "every track was dropped"
        return response

    def _apply(self, values: dict[str, Any]) -> None:
        own_settings = declaration.changed(self._outputs.settings, values)
        self._tracker.settings = declaration.changed(self._tracker.settings, values)
        if own_settings.prediction_rate != self._outputs.settings.prediction_rate:
            self._predict_at(own_settings.prediction_rate)
        self._outputs.settings = own_settings


class PnpNode(TrackerNode):
    """The memoryless baseline. Its TF frames have a prefix, so it can run beside the tracker."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("pnp_baseline", PnpTracker, "pnp_", **node_options)
