"""Reports go to /diagnostics each time, and their problems to the log ever more rarely."""

from __future__ import annotations

import logging
import time
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from ..events import NO_PUBLISHER_EVENTS

# A problem that lasts is logged again after this long, and then each time after twice as long.
_FIRST_REPEAT_S, _LONGEST_REPEAT_S = 10.0, 600.0


@dataclass
class Report:
    """The state of one part of the node."""

    part: str
    summary: str = "ok"  # shown if there is no problem
    values: dict[str, object] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)  # these stop all output

    @property
    def problem(self) -> str:
        return ". ".join(self.errors + self.warnings)


@dataclass
class _Logged:
    problem: str
    at: float
    pause_s: float


class Diagnostics:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(
            DiagnosticArray, "/diagnostics", 10, event_callbacks=NO_PUBLISHER_EVENTS
        )
        self._logged: dict[str, _Logged] = {}

    def publish(self, reports: list[Report]) -> None:
        message = DiagnosticArray(status=[self._status(report) for report in reports])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        for report in reports:
            if report.problem:
                self._log(report)

    def _status(self, report: Report) -> DiagnosticStatus:
        level = DiagnosticStatus.WARN if report.warnings else DiagnosticStatus.OK
        name = self._node.get_fully_qualified_name()
        return DiagnosticStatus(
            level=DiagnosticStatus.ERROR if report.errors else level,
            name=f"{name.lstrip('/')}: {report.part}",
            message=report.problem or report.summary,
            hardware_id=name,
            values=[
                KeyValue(key=key, value=f"{value:.3f}" if isinstance(value, float) else str(value))
                for key, value in report.values.items()
            ],
        )

    def _log(self, report: Report) -> None:
        now, last = time.monotonic(), self._logged.get(report.part)
        pause_s = _FIRST_REPEAT_S
        if last is not None:
            repeats = last.problem == report.problem
            if now - last.at < (last.pause_s if repeats else _FIRST_REPEAT_S):
                return
            pause_s = min(2 * last.pause_s, _LONGEST_REPEAT_S) if repeats else pause_s
        self._logged[report.part] = _Logged(report.problem, now, pause_s)
        self._node.get_logger().warning(f"{report.part}: {report.problem}")


class LogBridge(logging.Handler):
    """Passes the warnings of the ROS-free code on to a node's log."""

    def __init__(self, node: Node) -> None:
        super().__init__(logging.WARNING)
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.warning(record.getMessage())
