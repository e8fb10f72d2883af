"""The topics that other packages consume, over DDS and against the truth."""

from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from ros_rig import (
    CAMERA,
    FACING,
    FRAME,
    LATCHED,
    MARKER,
    assert_near,
    dual_pose,
    header,
    needs_tf,
    pose,
    render,
    xyz,
)
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.estimation.state import lift_pose
from dq_ukf_tracker.files.poses import pose_from_numbers
from dq_ukf_tracker.files.recordings.messages import stamp_seconds
from dq_ukf_tracker.ros import conversions, tracker_node
from dq_ukf_tracker.ros.conversions import TFMessage
from dq_ukf_tracker.ros.outputs import markers
from dq_ukf_tracker.ros.overrides import parameter_overrides
from dq_ukf_tracker.sensors.odometry.message import Odometry
from dq_ukf_tracker.simulation.renderer import Appearance, Renderer
from dq_ukf_tracker.vision.markers.targets import Target

MOUNT = [0.2, 0.05, 0.5, -0.5, 0.5, -0.5, 0.5]  # looking forward
BASE_FROM_CAMERA = pose_from_numbers(MOUNT)
BASE_FROM_DOCK = dq.multiply(BASE_FROM_CAMERA, FACING)
ODOM_FROM_BASE = pose([3, -2, 0], [0, 0, 0.8])


def stamps(messages):
    return [round(stamp_seconds(message.header.stamp), 6) for message in messages]


def track_with_odometry(rig, messages, speed=0.0):
    """Drive forward, and return the last image's entry in `messages`."""
    odometry = rig.odometry()
    for step in range(12 if speed else 3):
        t, driven = next(rig.times), pose([speed * 0.04 * step, 0, 0])
        place, twist = dq.multiply(ODOM_FROM_BASE, driven), np.array([speed, 0, 0, 0, 0, 0])
        sample = Odometry(t, place, twist, None, "odom", "base_link")
        odometry.publish(conversions.odometry(conversions.stamp(t), sample))
        camera_from_base = dq.conjugate(dq.multiply(driven, BASE_FROM_CAMERA))
        rig.answer(rig.send(render(dq.multiply(camera_from_base, BASE_FROM_DOCK)), t))
    return rig.answer(t, messages) if messages is not None else None


def link(rig, parent, child, place):
    entry = conversions.transform(header(0, parent), child, dq.translation(place), dq.real(place))
    rig.publisher("/tf_static", TFMessage, LATCHED).publish(TFMessage(transforms=[entry]))


@needs_tf
@pytest.mark.parametrize("tf_while_coasting", [True, False])
def test_only_measured_images_give_a_detected_pose_and_a_robot_pose(rig, tf_while_coasting):
    rig.start(camera_mount=MOUNT, tf_while_coasting=tf_while_coasting).camera()
    detected = rig.output("dock/detected_pose", PoseStamped)
    robot = rig.output("dock/robot_pose", PoseWithCovarianceStamped)
    tf = rig.record("/tf", TFMessage)
    sent = stamps(rig.track(gray, 1) for gray in (render(), render(), render(None), render()))
    rig.answer(sent[-1], detected), rig.answer(sent[-1], robot)
    rig.until(lambda: tf and stamps(tf[-1].transforms) == sent[-1:])

    measured = [*sent[:2], sent[3]]
    assert stamps(detected) == stamps(robot) == measured
    assert stamps(m.transforms[0] for m in tf) == (sent if tf_while_coasting else measured)
    assert (detected[-1].header.frame_id, robot[-1].header.frame_id) == (FRAME, "dock")
    assert_near(detected[-1].pose, FACING)
    assert_near(robot[-1].pose.pose, dq.conjugate(BASE_FROM_DOCK), metres=0.01)


def test_the_docking_servers_default_rotation_points_into_the_dock(rig):
    rig.start(camera_mount=MOUNT, detected_pose_frame="odom").camera()
    message = track_with_odometry(rig, rig.output("dock/detected_pose", PoseStamped))
    truth = dq.multiply(ODOM_FROM_BASE, BASE_FROM_DOCK)
    assert message.header.frame_id == "odom"
    assert_near(message.pose, truth)
    turn = Rotation.from_euler("xyz", [-1.57, 1.57, 0]).as_matrix()
    heading = (dq.rotation_matrix(dual_pose(message.pose)) @ turn)[:, 0]
    np.testing.assert_allclose(heading, -dq.rotation_matrix(truth)[:, 2], atol=0.02)


@needs_tf
def test_a_map_of_tags_gives_the_base_in_map_and_stays_off_tf(rig):
    rig.targets_file.write_text(rig.targets_file.read_text().replace("dock", "map"))
    rig.start(robot_pose_frame="map").camera()
    rig.poses = rig.output("map/pose", PoseWithCovarianceStamped)
    link(rig, "base_link", FRAME, BASE_FROM_CAMERA)
    tf = rig.record("/tf", TFMessage)
    message = track_with_odometry(rig, rig.output("map/robot_pose", PoseWithCovarianceStamped))
    assert message.header.frame_id == "map" and not tf
    error = lift_pose(dual_pose(message.pose.pose), dq.conjugate(BASE_FROM_DOCK))
    covariance = np.reshape(message.pose.covariance, (6, 6))
    assert error @ np.linalg.solve(covariance, error) < 22.5  # chi-square, 99.9%
    # The tilt's error, on the arm from the tag to the base, outweighs the position's own.
    own = np.reshape(rig.poses[-1].pose.covariance, (6, 6))
    assert np.trace(own[:3, :3]) < np.trace(covariance[:3, :3]) < 0.05**2


@needs_tf
def test_other_frames_are_reached_through_the_mount_and_tf(rig):
    rig.start(camera_mount=MOUNT, base_frame="footprint", detected_pose_frame="footprint").camera()
    footprint_from_base = pose([0, 0, 0.1], [0, 0, 0.3])
    link(rig, "footprint", "base_link", footprint_from_base)
    detected = rig.output("dock/detected_pose", PoseStamped)
    robot = track_with_odometry(rig, rig.output("dock/robot_pose", PoseWithCovarianceStamped))
    truth = dq.multiply(footprint_from_base, BASE_FROM_DOCK)
    assert_near(robot.pose.pose, dq.conjugate(truth), metres=0.01)
    assert_near(rig.until(lambda: detected)[-1].pose, truth)


def test_the_camera_is_the_base_only_if_that_is_asked_for(rig):
    rig.start(base_frame=FRAME, robot_pose_frame="map").camera()
    robot = rig.output("dock/robot_pose", PoseWithCovarianceStamped)
    message = rig.answer(stamps([rig.track(render())])[0], robot)
    assert message.header.frame_id == "map"
    assert_near(message.pose.pose, dq.conjugate(FACING), metres=0.01)


def test_a_frame_that_nothing_joins_gives_a_warning_and_no_pose(rig, capfd):
    rig.start(detected_pose_frame="nowhere").camera()
    detected = rig.output("dock/detected_pose", PoseStamped)
    robot = rig.output("dock/robot_pose", PoseWithCovarianceStamped)
    rig.track(render())
    log = capfd.readouterr().err
    assert not detected and not robot
    assert log.count('joins "nowhere"') == log.count('silent: no transform from "base_link"') == 1


def test_the_log_names_a_new_tags_topic_once(rig, capfd):
    rig.start(targets_file="", family="36h11", size=0.16).camera()
    poses, gray = rig.output("tag_7/pose", PoseWithCovarianceStamped), render()
    rig.until(lambda: len(poses) > 1, meanwhile=lambda: rig.send(gray))
    assert capfd.readouterr().err.count(f"{rig.namespace}/dq_ukf_tracker/tag_7/pose") == 1


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        (tracker_node.TrackerNode, "tag36h11"),
        (tracker_node.TrackerNode, "tagStandard41h12"),
        (tracker_node.PnpNode, "tag36h11"),
    ],
)
def test_detections_are_those_of_the_apriltag_library(rig, kind, family):
    messages = pytest.importorskip("apriltag_msgs.msg", reason="see scripts/make_messages.sh")
    library = pytest.importorskip("pupil_apriltags")
    rig.start(kind, targets_file="", family=family, size=MARKER.size).camera()
    arrays = rig.output("detections", messages.AprilTagDetectionArray)
    renderer = Renderer(CAMERA, Appearance(noise=1.0, clutter=0.0))
    gray = renderer.render([(replace(MARKER, family=family), FACING)])
    assert not rig.answer(rig.send(render(None)), arrays).detections
    while not (array := rig.answer(rig.send(gray), arrays)).detections:  # until the sweep is there
        assert len(arrays) < 10
    detector = library.Detector(families=family, quad_decimate=1)
    detector.tag_detector_ptr.contents.decode_sharpening = 0.25  # the binding rounds it to zero
    (ours,), (theirs,) = array.detections, detector.detect(gray)

    assert array.header.frame_id == FRAME
    assert (ours.family, ours.id, ours.hamming) == (theirs.tag_family.decode(), 7, 0)
    corners = np.array([[corner.x, corner.y] for corner in ours.corners])
    truth = CAMERA.project(dq.transform_points(FACING, MARKER.corners))[::-1] + 0.5
    within_px = 0.1 if kind is tracker_node.TrackerNode else 0.4
    np.testing.assert_allclose(corners, truth, atol=within_px)
    np.testing.assert_allclose(corners, theirs.corners, atol=0.4)
    np.testing.assert_allclose([ours.centre.x, ours.centre.y], theirs.center, atol=0.3)
    homography = theirs.homography.ravel() / theirs.homography[2, 2]
    np.testing.assert_allclose(ours.homography, homography, rtol=0.01, atol=0.4)
    assert ours.decision_margin == pytest.approx(theirs.decision_margin, rel=0.05)
    assert not rig.answer(rig.send(render(None)), arrays).detections  # though it coasts


@pytest.mark.parametrize("with_odometry", [True, False])
def test_a_dock_has_an_arrow_only_in_a_frame_that_it_moves_in(rig, with_odometry):
    rig.start(camera_mount=MOUNT if with_odometry else [0.0] * 7).camera()
    arrays = rig.output("markers", MarkerArray)
    track_with_odometry(rig, None, speed=0.3)
    rig.until(lambda: len(arrays) == 12)
    shape, arrow, _, label = arrays[-1].markers
    assert {m.header.frame_id for m in arrays[-1].markers} == {"odom" if with_odometry else FRAME}
    assert np.linalg.norm(xyz(label.pose.position) - xyz(shape.pose.position)) > 0.8 * MARKER.size
    if with_odometry:
        assert arrow.action == Marker.DELETE
        assert_near(shape.pose, dq.multiply(ODOM_FROM_BASE, BASE_FROM_DOCK))
    else:
        assert arrow.action == Marker.ADD
        tail, tip = map(xyz, arrow.points)
        np.testing.assert_allclose(tip - tail, [0, 0, -0.3], atol=0.03)


def test_the_truth_shows_each_print_and_the_field_of_view():
    target = Target("dock", (MARKER,))
    face, view = markers.truth_markers(header(1), CAMERA, [(target, FACING)]).markers
    assert_near(face.pose, FACING, 1e-9, 1e-6)
    assert {tuple(xyz(point)) for point in face.points} == set(map(tuple, MARKER.corners))
    rim = CAMERA.project(np.array([xyz(point) for point in view.points[:8]]))
    np.testing.assert_allclose(np.ptp(rim, axis=0), [CAMERA.width, CAMERA.height])


def test_overrides_have_their_types_and_empty_ones_are_left_out():
    given = "size=16e-2", "border_bits=2", "inverted=True", "frame_prefix=1", "family=", "a=[b=c"
    words = ["node", *(word for text in given for word in ("--override", text)), "--ros-args"]
    assert [(p.name, repr(p.value)) for p in parameter_overrides(words)] == [
        ("size", "0.16"),
        ("border_bits", "2"),
        ("inverted", "True"),
        ("frame_prefix", "'1'"),
        ("a", "'[b=c'"),
    ]
    with pytest.raises(InputError, match="NAME=VALUE"):
        parameter_overrides(["node", "--override"])
