"""Pausing, what the node warns of and what it does not, and the camera's three times."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from ros_rig import FACING, TARGETS, assert_near, render, values

from dq_ukf_tracker.files.config.inputs import read_parameters
from dq_ukf_tracker.ros import dds
from dq_ukf_tracker.tracking.estimate import Learned
from dq_ukf_tracker.tracking.tracker import Tracker

TIMES = ["exposure_time", "readout_time", "time_offset"]


def get_parameters(rig, names):
    answer = rig.call("dq_ukf_tracker/get_parameters", GetParameters, names=names)
    return [parameter_value_to_python(value) for value in answer.values]


def test_a_paused_node_hears_nothing_and_takes_up_again(rig):
    rig.start().camera()
    gray, odometry = render(), rig.odometry()
    rig.track(gray)
    assert rig.set_parameter("enabled", False).successful
    rig.until(lambda: not any(p.get_subscription_count() for p in (rig.images, odometry)))
    rig.lose_patience()
    for part in "images", "target dock":
        status = rig.status(part, "paused", meanwhile=lambda: rig.send(gray))
        assert status.level == DiagnosticStatus.OK
    assert len(rig.poses) == 3

    assert rig.set_parameter("enabled", True).successful
    rig.until(lambda: len(rig.poses) > 3, meanwhile=lambda: rig.send(gray))
    assert_near(rig.poses[-1].pose.pose, FACING)


def test_a_node_can_start_paused_and_from_a_file_that_track_reads_too(rig, tmp_path):
    (tmp_path / "params.yaml").write_text("/**: {ros__parameters: {enabled: false, max_coast: 3}}")
    assert read_parameters(tmp_path / "params.yaml")[0].max_coast == 3
    rig.start(enabled=False)
    rig.status("images", "paused")
    rig.status("target dock", "paused")
    assert not rig.robot.count_subscribers("camera/image_raw")
    assert rig.set_parameter("enabled", True).successful
    assert_near(rig.camera().track(render()).pose.pose, FACING)


def test_a_node_that_needs_no_odometry_warns_of_nothing_until_it_is_needed(rig, capfd):
    rig.start().camera()
    gray, clock = render(), rig.robot.get_clock()

    def send():
        return rig.send(gray, clock.now().nanoseconds / 1e9)

    rig.answer(send())
    rig.lose_patience()
    rig.status("odometry", "none is needed", meanwhile=lambda: rig.answer(send()))
    rig.status("target dock", "tracking")
    problems = {s.name: s.message for s in rig.diagnostics[-1].status if s.level != s.OK}
    assert not [message for message in problems.values() if "tf2_msgs" not in message]
    assert "odometry" not in capfd.readouterr().err

    rig.output("dock/odometry", Odometry)
    assert rig.status("odometry", "no odometry").level == DiagnosticStatus.WARN


def test_a_static_target_needs_odometry(rig):
    rig.lose_patience()
    rig.targets_file.write_text(TARGETS.replace("name: dock", "name: dock, motion: static"))
    assert rig.start().status("odometry", "no odometry").level == DiagnosticStatus.WARN


def test_fast_dds_is_named_only_under_fast_dds():
    assert "fastdds.xml" in dds.large_image_advice("rmw_fastrtps_cpp")
    for other in "rmw_cyclonedds_cpp", "rmw_zenoh_cpp":
        assert "fast" not in dds.large_image_advice(other).lower()


def test_every_notice_reaches_its_part(rig, monkeypatch):
    parts = {
        "setup": "targets",
        "camera": "camera info",
        "clock": "time",
        "odometry_fit": "odometry",
        "fit/dock": "target dock",
        "unheard_of": "unheard_of",
    }

    def track_image(tracker, *_):
        tracker.notices = {kind: f"<{kind}>" for kind in parts}
        return []

    monkeypatch.setattr(Tracker, "track_image", track_image)
    rig.start().camera()
    gray = render(None)
    for kind, part in parts.items():
        status = rig.status(part, f"<{kind}>", meanwhile=lambda: rig.send(gray))
        assert status.level == DiagnosticStatus.WARN


def test_markers_that_are_not_measured_are_counted_by_reason(rig):
    rig.targets_file.write_text(TARGETS.replace("id: 7", "id: 8"))
    rig.start().camera()
    gray = render()
    status = rig.status("markers", "not measured", meanwhile=lambda: rig.send(gray))
    ((reason, count),) = values(status).items()
    assert "not among the targets" in reason and int(count) > 0


def test_learned_times_are_shown_as_arguments(rig, monkeypatch):
    learned = {"readout_time": Learned(0.028, 0.001, True), "time_offset": Learned(0, 0.08, False)}
    monkeypatch.setattr(Tracker, "learned", learned)
    status = rig.start().status("camera timing")
    assert status.message == "learned -p readout_time:=0.0280"
    assert values(status) == {
        "readout_time": "0.0280",
        "readout_time sigma": "0.0010",
        "time_offset": "not observed yet",
    }


def test_the_times_can_be_given_changed_read_and_unset(rig):
    rig.start(readout_time=0.02).camera()

    def being_learned():
        return [name for name in TIMES if name in values(rig.status("camera timing"))]

    assert get_parameters(rig, TIMES) == [None, 0.02, None]
    assert being_learned() == ["exposure_time", "time_offset"]
    for name, value in zip(TIMES, (0.004, 0, -0.03), strict=True):
        assert rig.set_parameter(name, value).successful
    assert get_parameters(rig, TIMES) == pytest.approx([0.004, 0, -0.03])
    for bad in -1.0, "short", np.nan:
        assert not rig.set_parameter("exposure_time", bad).successful
    rig.until(lambda: not being_learned())
    assert_near(rig.track(render()).pose.pose, FACING)

    assert rig.set_parameter("time_offset", None).successful
    rig.until(lambda: being_learned() == ["time_offset"])
    assert rig.set_parameter("time_offset", 0.01).successful
    assert get_parameters(rig, ["time_offset"]) == [0.01]


def test_the_count_of_lost_images_is_unknown_where_messages_are_not_numbered(rig, monkeypatch):
    monkeypatch.setattr(
        "dq_ukf_tracker.ros.inputs.subscription.HAS_MESSAGE_INFO", False
    )  # as on Humble
    rig.start().camera()
    rig.track(render())
    rig.until(lambda: values(rig.status("images"))["lost in transport"] == "unknown")
