"""What is right and wrong with a tracker node, for /diagnostics and the log."""

from __future__ import annotations

import math
import statistics
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from rclpy.utilities import get_rmw_implementation_identifier

from ...tracking.base import BaseTracker
from ...tracking.estimate import Estimate, Learned, Status
from ...tracking.rig import RigCamera
from ..conversions import TFMessage
from ..dds import large_image_advice
from ..inputs.camera_input import CameraInput
from ..inputs.image_queue import QueuedImage
from ..inputs.topics import Inputs
from .diagnostics import Report

_SILENCE_S = 3.0  # longer than the slowest camera's period
_DISCOVERY_S = 6.0  # two of Fast DDS's announcements; until then silence means nothing
_FAULT_SHOWN_S = 3.0  # a single bad message shows in a few reports, so that it is not missed
_BAD_SHARE, _BAD_COUNT = 0.1, 2  # of a report's images; fewer missed ones are a hiccup
_OTHER_CLOCK_S = 5.0  # no transport is this slow, so the stamps are on another clock
# Any other kind of the tracker's notices is a part of its own name.
_PART_OF_NOTICE = {
    **dict.fromkeys(("twist_frame", "relocalisation", "odometry_fit"), "odometry"),
    "setup": "targets",
    **dict.fromkeys(("camera", "focus"), "camera info"),
    "clock": "time",
    "up": "map",
}


@dataclass
class _Window:
    """What has happened since the last report."""

    start: float
    counts: tuple[int, int, int] = (0, 0, 0)  # images received, dropped and lost before it
    latency_s: list[float] = field(default_factory=list)
    work_s: list[float] = field(default_factory=list)


class Health:
    def __init__(self, target_names: Iterable[str]) -> None:
        self._started = time.monotonic()
        self._windows: dict[str, _Window] = defaultdict(lambda: _Window(self._started))
        self._advice = large_image_advice(get_rmw_implementation_identifier())
        self._listed = list(target_names)
        self._parts = ["images", *map(_part_of_target, self._listed)]  # of the last report
        self._estimates: dict[str, Estimate] = {}
        self._tracked_at = -math.inf
        self._ever_found = False
        self._faults: dict[tuple[str, str], tuple[float, str]] = {}

    def fault(self, part: str, message: str, kind: str = "") -> None:
        """Report something that went wrong just now. The latest of each kind is kept."""
        self._faults[part, kind] = (time.monotonic(), message)

    def tracked(
        self,
        source: CameraInput,
        image: QueuedImage,
        estimates: list[Estimate],
        notices: Mapping[str, str],
        latency_s: float,
        work_s: float,
    ) -> None:
        self._tracked_at = time.monotonic()
        self._estimates = {estimate.target.name: estimate for estimate in estimates}
        self._ever_found |= bool(estimates)
        self._windows[source.name].latency_s.append(latency_s)
        self._windows[source.name].work_s.append(work_s)
        for kind, message in notices.items():
            self.fault(part_of_notice(kind), message, kind)
        if not image.frame_id:
            self.fault("transform", "the images have no frame_id, so no TF is published", "frame")
        if abs(latency_s) > _OTHER_CLOCK_S:
            hint = "set use_sim_time for a bag or a simulator, else synchronise the clocks"
            self.fault("time", f"the images' stamps are far from this node's clock; {hint}")

    def forget_targets(self) -> None:
        self._estimates = {}

    def resume(self) -> None:
        """The topics are subscribed to afresh, so their silence means nothing for a while."""
        self._started = time.monotonic()
        for window in self._windows.values():
            window.start = self._started

    def reports_while_paused(self) -> list[Report]:
        """Every part is named, since a monitor takes one that stops reporting for stale."""
        return [Report(part, "paused: enabled is false") for part in self._parts]

    def reports(self, inputs: Inputs, tracker: BaseTracker, needs_odometry: bool) -> list[Report]:
        """One for each part. This starts the next window."""
        now = time.monotonic()
        patient = now - self._started < _DISCOVERY_S
        self._faults = {k: v for k, v in self._faults.items() if now - v[0] < _FAULT_SHOWN_S}
        expects_odometry = needs_odometry or any(tracker.settings.camera_mount)
        odom_frame = tracker.settings.odom_frame
        reports = {
            report.part: report
            for report in (
                *self._cameras(inputs, tracker, now, patient),
                _odometry(inputs, patient, expects_odometry, odom_frame),
                _transform(),
                Report("time"),
                _markers(tracker.rejections),
                *self._targets(now, patient),
            )
        }
        for (part, kind), (_, message) in self._faults.items():
            # While the topic is silent the tracker's notice adds nothing to ours.
            is_silent = inputs.odometry.silence_s > _SILENCE_S and not odom_frame
            if kind != "odometry" or not (patient or is_silent):
                reports.setdefault(part, Report(part)).warnings.append(message)
        self._parts = list(reports)
        return list(reports.values())

    def _cameras(
        self, inputs: Inputs, tracker: BaseTracker, now: float, patient: bool
    ) -> Iterator[Report]:
        known = {camera.name: camera for camera in tracker.rig}
        any_alive = any(source.images.silence_s < _SILENCE_S for source in inputs.cameras)
        for source in inputs.cameras:
            reports = [self._images(source, now, patient), _camera_info(source, patient)]
            if camera := known.get(source.label):
                learned = tracker.learned_of(camera) if camera.number else tracker.learned
                reports.append(_camera_timing(learned, camera))
            for report in reports:
                report.part = source.part(report.part)
                if source.name and any_alive:  # one camera's failure does not stop the output
                    report.warnings, report.errors = report.errors + report.warnings, []
                yield report

    def _images(self, source: CameraInput, now: float, patient: bool) -> Report:
        images, window, dropped = source.images, self._windows[source.name], source.queue.dropped
        counts = images.count, dropped, images.lost
        self._windows[source.name] = _Window(now, counts)
        received, dropped_now, lost_now = (
            after - before for after, before in zip(counts, window.counts, strict=True)
        )
        report = Report("images", "ok" if images.count else "waiting")
        report.values = {
            "topic": images.topic,
            "geometry": "rectified" if source.rectified else "raw",
            "received": images.count,
            "dropped": dropped,
            "lost in transport": images.lost if images.counts_lost else "unknown",
            "frame rate (Hz)": received / (now - window.start),
            "tracked rate (Hz)": len(window.work_s) / (now - window.start),
        }
        if window.work_s:
            report.values["latency (ms)"] = 1e3 * statistics.median(window.latency_s)
            report.values["processing (ms)"] = 1e3 * statistics.median(window.work_s)
        many = max(_BAD_SHARE * (received + lost_now), _BAD_COUNT)
        if images.silence_s > _SILENCE_S and not patient:
            hint = f"; if they are large, {self._advice}" if images.has_publisher else ""
            report.errors.append(f"no images: {images.why_silent()}{hint}")
        elif dropped_now > many:
            report.warnings.append("overloaded: dropping old images; lower the rate or resolution")
        elif lost_now > many:
            report.warnings.append(f"images are lost on the way; {self._advice}")
        return report

    def _targets(self, now: float, patient: bool) -> Iterator[Report]:
        looking = now - self._tracked_at < _SILENCE_S
        current = self._estimates if looking else {}
        for name in dict.fromkeys([*self._listed, *current]):
            estimate = current.get(name)
            status = estimate.status if estimate else Status.LOST
            report = Report(_part_of_target(name), str(status), {"status": str(status)})
            if estimate and math.isfinite(estimate.residual):
                report.values["residual (px)"] = estimate.residual
                report.values["rejected markers"] = estimate.rejected
            yield report
        explained = any(kind.startswith("setup") for _, kind in self._faults)
        if looking and not (self._ever_found or patient or explained):
            hint = "check the family, the ids and the light margin round each marker"
            yield Report("targets", warnings=[f"no marker has been found in any image; {hint}"])
        elif not (self._listed or current):
            yield Report("targets", "none in view")


def _part_of_target(name: str) -> str:
    return f"target {name}"


def part_of_notice(kind: str) -> str:
    """A kind may end in @ and the label of one of several cameras, whose first word is its name."""
    kind, _, camera = kind.partition("@")
    family, name, *_ = *kind.split("/"), ""
    if family in ("fit", "moved"):
        return _part_of_target(name)
    return f"{_PART_OF_NOTICE.get(family, family)} {camera.partition(' ')[0]}".strip()


def _camera_info(source: CameraInput, patient: bool) -> Report:
    subscription = source.camera_info
    if subscription is None:
        return Report("camera info", "from camera_file")
    summary = "ok" if subscription.count else "waiting"
    report = Report("camera info", summary, {"topic": subscription.topic})
    if not subscription.count and not patient:
        hint = "remap camera_info, or set camera_file"
        report.errors.append(f"no camera info ({hint}): {subscription.why_silent()}")
    return report


def _camera_timing(learned: Mapping[str, Learned], camera: RigCamera) -> Report:
    report, arguments, jitter_s = Report("camera timing"), [], camera.steady_clock.jitter_s
    for name, (value, sigma, observed) in learned.items():
        report.values[name] = f"{value:.4f}" if observed else "not observed yet"
        if observed:
            report.values[f"{name} sigma"] = f"{sigma:.4f}"
            # The parameters are the first camera's.
            arguments.append(name if camera.number else f"-p {name}:={value:.4f}")
    if arguments:
        report.summary = f"learned {' '.join(arguments)}"
    elif learned:
        report.summary = "nothing learned yet; it takes motion"
    if jitter_s:
        report.values["stamp jitter (ms)"] = 1e3 * jitter_s
        report.summary += "; the stamps jitter, so the camera's steady clock is used"
    return report


def _markers(rejections: Mapping[str, int]) -> Report:
    """Totals of the markers that were decoded but not measured, by reason."""
    summary = f"{sum(rejections.values())} decoded but not measured" if rejections else "ok"
    return Report("markers", summary, dict(rejections))


def _odometry(inputs: Inputs, patient: bool, expected: bool, odom_frame: str) -> Report:
    odometry = inputs.odometry
    summary = "ok" if odometry.count else "waiting"
    report = Report("odometry", summary, {"topic": odometry.topic, "received": odometry.count})
    if odom_frame and odometry.silence_s > _SILENCE_S:
        report.summary = f'from TF, in "{odom_frame}"'
    elif not (expected or inputs.odometry_is_remapped or odometry.count or odometry.has_publisher):
        report.summary = "none, and none is needed"
    elif odometry.silence_s > _SILENCE_S and not patient:
        effect = "tracking without it, and ~/<target>/odometry is off"
        report.warnings.append(f"no odometry ({effect}): {odometry.why_silent()}")
    return report


def _transform() -> Report:
    report = Report("transform")
    if TFMessage is None:
        report.warnings.append(
            "tf2_msgs is not installed, so TF is neither published nor read;"
            " give the camera's mount as camera_mount"
        )
    return report
