"""What an operator sees and does: diagnostics, RViz, parameters, reset."""

import dataclasses

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import DescribeParameters
from ros_rig import CAMERA, FACING, FRAME, assert_near, render, values
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.files.config.inputs import InputSettings
from dq_ukf_tracker.files.config.node_options import NodeSettings
from dq_ukf_tracker.files.config.run_options import RunSettings
from dq_ukf_tracker.files.recordings.messages import stamp_seconds
from dq_ukf_tracker.ros.inputs import subscription
from dq_ukf_tracker.ros.outputs import topics as outputs
from dq_ukf_tracker.tracking.settings import Settings


def test_silent_topics_are_explained_in_diagnostics_and_once_in_the_log(rig, capfd):
    rig.lose_patience()
    rig.robot.create_publisher(Image, "front/image_color", 1)
    rig.start(remaps={"odom": "wheel/odom"})
    images = rig.status("images", "did you mean")
    assert images.level == DiagnosticStatus.ERROR
    assert "camera/image_raw" in images.message and "front/image_color" in images.message
    assert "camera/camera_info" in rig.status("camera info", "no camera info").message
    assert rig.status("odometry", "no odometry").level == DiagnosticStatus.WARN
    assert 1 <= capfd.readouterr().err.count("no odometry") < 3


def test_a_working_node_reports_its_rates_and_each_target(rig):
    rig.start().camera()
    gray = render()
    target = rig.status("target dock", "tracking", meanwhile=lambda: rig.track(gray, 1))
    assert target.level == DiagnosticStatus.OK
    assert 0 < float(values(target)["residual (px)"]) < 0.5

    def busy():
        figures = values(rig.status("images", meanwhile=lambda: rig.send(gray)))
        return "latency (ms)" in figures and float(figures["frame rate (Hz)"]) > 0 and figures

    assert float(rig.until(busy)["processing (ms)"]) > 0


def test_images_in_which_nothing_is_ever_found_are_reported(rig, capfd):
    rig.lose_patience()
    rig.start().camera()
    blank = np.full_like(render(), 120)
    status = rig.status("targets", "no marker has been found", meanwhile=lambda: rig.send(blank))
    assert status.level == DiagnosticStatus.WARN
    assert "check the family" in capfd.readouterr().err


def test_a_target_that_does_not_fit_is_reported(rig):
    rig.start().camera()
    # As through a calibration whose focal lengths are in the wrong ratio.
    squeezed = dataclasses.replace(CAMERA, matrix=[[560, 0, 243], [0, 320, 176], [0, 0, 1]])
    gray = render(camera=squeezed)
    status = rig.status("target dock", "dq-ukf calibrate", meanwhile=lambda: rig.send(gray))
    assert status.level == DiagnosticStatus.WARN


def test_overload_drops_old_frames_and_says_so(rig):
    rig.start().camera()
    gray = render()
    rig.track(gray, 1)
    newest = []

    def burst():  # the node does not run meanwhile, as during a slow frame
        newest.append([rig.send(gray) for _ in range(6)][-1])

    burst()
    rig.answer(newest[0])
    status = rig.status("images", "overloaded", meanwhile=burst)
    rig.answer(newest[-1])
    assert int(values(status)["dropped"]) >= 5
    assert len(rig.poses) < 1 + 3 * len(newest)


@pytest.mark.skipif(not subscription.HAS_MESSAGE_INFO, reason="Humble does not number messages")
def test_images_that_never_reach_the_node_are_counted(rig):
    rig.start().camera()
    gray = render()
    rig.track(gray, 1)
    rig.answer([rig.send(gray) for _ in range(30)][-1])  # more than its queue holds

    def accounted():
        figures = values(rig.status("images"))
        return int(figures["received"]) + int(figures["lost in transport"]) == 31 and figures

    assert int(rig.until(accounted)["lost in transport"]) > 0


def test_markers_show_a_target_until_it_is_lost(rig):
    rig.start(max_coast=0.1).camera()
    arrays = rig.output("markers", MarkerArray)
    rig.track(render(), 5)
    rig.until(lambda: len(arrays) == 5)
    shown = {marker.type: marker for marker in arrays[-1].markers}
    assert set(shown) == {
        Marker.LINE_LIST,
        Marker.ARROW,
        Marker.LINE_STRIP,
        Marker.TEXT_VIEW_FACING,
    }
    assert_near(shown[Marker.LINE_LIST].pose, FACING)
    assert {abs(point.x) for point in shown[Marker.LINE_LIST].points} == {0.08}
    assert len(shown[Marker.LINE_STRIP].points) >= 5
    assert shown[Marker.TEXT_VIEW_FACING].text.split() == ["dock", "tracking"]
    assert all(m.header.frame_id == FRAME and m.color.a > 0 for m in shown.values())

    empty = render(None)
    coasted = rig.track(empty, 1)
    rig.until(lambda: len(arrays) == 6)
    assert "coasting" in arrays[-1].markers[-1].text
    rig.until(lambda: arrays[-1].markers[0].action == Marker.DELETE, lambda: rig.send(empty))
    assert {(m.ns, m.id) for m in arrays[-1].markers} == {(m.ns, m.id) for m in shown.values()}
    rig.status("target dock", "lost")
    assert stamp_seconds(rig.poses[-1].header.stamp) < stamp_seconds(coasted.header.stamp) + 0.1


def test_the_debug_image_is_drawn_at_the_target(rig):
    rig.start().camera()
    images = rig.output("debug_image", Image)
    drawn = rig.answer(stamp_seconds(rig.track(render()).header.stamp), images)
    assert drawn.encoding == "bgr8"
    pixels = np.frombuffer(drawn.data, np.uint8).reshape(drawn.height, drawn.width, 3)
    u, v = CAMERA.project(dq.translation(FACING)).round().astype(int)
    assert np.ptp(pixels[v - 3 : v + 4, u - 3 : u + 4], axis=-1).max() > 100  # the axes' colours


def test_nothing_is_drawn_without_a_subscriber(rig, monkeypatch):
    monkeypatch.setattr(outputs.Overlay, "draw", lambda *_: pytest.fail("the image was drawn"))
    monkeypatch.setattr(outputs.TargetMarkers, "show", lambda *_: pytest.fail("markers were made"))
    assert_near(rig.start().camera().track(render()).pose.pose, FACING)


def test_an_unlisted_marker_gets_topics_of_its_own(rig):
    rig.start(targets_file="", family="36h11", size=0.16).camera()
    poses, gray = rig.output("tag_7/pose", PoseWithCovarianceStamped), render()
    rig.until(lambda: poses, meanwhile=lambda: rig.send(gray))
    assert_near(poses[-1].pose.pose, FACING)


def test_reset_drops_the_tracks(rig):
    rig.start().camera()
    arrays = rig.output("markers", MarkerArray)
    rig.track(render(), 10)
    assert rig.call("dq_ukf_tracker/reset", Trigger).success
    rig.until(lambda: arrays[-1].markers[0].action == Marker.DELETE)
    variance = rig.answer(rig.send(render()), rig.twists).twist.covariance[0]
    assert variance == pytest.approx(rig.twists[0].twist.covariance[0], rel=0.1)


def test_every_parameter_is_described(rig):
    rig.start()
    specs = InputSettings.specs() | Settings.specs() | NodeSettings.specs() | RunSettings.specs()
    answer = rig.call("dq_ukf_tracker/describe_parameters", DescribeParameters, names=list(specs))
    for descriptor, spec in zip(answer.descriptors, specs.values(), strict=True):
        assert (descriptor.description, descriptor.read_only) == (
            spec.description,
            not spec.tunable,
        )
        if spec.high is not None:
            (limits,) = [*descriptor.floating_point_range, *descriptor.integer_range]
            assert (limits.from_value, limits.to_value) == (spec.low, spec.high)


def test_a_tunable_takes_effect_and_a_bad_value_is_refused_with_the_reason(rig):
    rig.start().camera()
    before = rig.track(render()).pose.covariance[14]
    assert rig.set_parameter("size_error", 0.2).successful
    for name, value, saying in [
        ("size_error", 7.0, "range"),
        ("size_error", 7, "at most 0.5"),
        ("size_error", "small", "must be a number"),
        ("max_coast", float("nan"), "max_coast"),
        ("camera_mount", [1.0, 2.0], "7 numbers"),
        ("camera_mount", [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], "quaternion"),
        ("family", "tag16h5", "read-only"),
    ]:
        result = rig.set_parameter(name, value)
        assert not result.successful and saying in result.reason, (name, result.reason)
    assert rig.track(render(), 1).pose.covariance[14] > 100 * before


def test_prediction_starts_at_run_time(rig):
    rig.start().camera()
    poses, gray = rig.output("dock/predicted/pose", PoseWithCovarianceStamped), render()
    assert rig.set_parameter("prediction_rate", 100).successful  # a whole number will do
    clock = rig.robot.get_clock()
    rig.until(lambda: poses, lambda: rig.send(gray, clock.now().nanoseconds / 1e9))
    assert_near(poses[0].pose.pose, FACING)


@pytest.mark.parametrize(
    ("parameters", "saying"),
    [
        ({"targets_file": ""}, "nothing to track"),
        ({"family": "tag99h1", "size": 0.1}, "tag99h1"),
        ({"max_coast": -1.0}, "max_coast is -1.0"),
        ({"image_geometry": "fisheye"}, "auto, raw, rectified"),
    ],
)
def test_a_bad_parameter_stops_the_start(rig, parameters, saying):
    with pytest.raises(InputError, match=saying):
        rig.start(**parameters)


def test_a_misspelt_parameter_is_pointed_out(rig, capfd):
    rig.start(max_cost=3.0, wheel_radius=0.1)
    log = capfd.readouterr().err
    assert "did you mean max_coast?" in log and "wheel_radius" not in log
