"""Scenarios with several cameras or a map, and the files that `dq-ukf simulate` makes of them."""

import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.estimation.state import lift_pose
from dq_ukf_tracker.files.config.rig import read_rig
from dq_ukf_tracker.files.config.scenario import read_scenario
from dq_ukf_tracker.files.poses import pose_from_numbers
from dq_ukf_tracker.files.recordings.messages import pose_numbers, stamp_seconds
from dq_ukf_tracker.simulation.view import in_view

RIG = """
duration: 0.5
rate: 10
localize_on: map
image: {noise: 0, clutter: 0, time_offset: 0.01}
camera:
  resolution: [160, 120]
  intrinsics: [150, 150, 80, 60]
  mount: {position: [0.2, 0, 0.5], orientation: [-0.5, 0.5, -0.5, 0.5]}
  trajectory: {velocity: [0.4, 0, 0]}
more_cameras:
  - resolution: [200, 100]
    intrinsics: [120, 120, 100, 50]
    distortion_model: equidistant
    distortion: [0.01, 0, 0, 0]
    mount: {position: [-0.2, 0.1, 0.5], orientation: [-0.5, -0.5, 0.5, 0.5]}
    rate: 8
    phase: 0.03
    image: {time_offset: 0.03}
  - mount: {position: [0.2, -0.1, 0.5], orientation: [-0.5, 0.5, -0.5, 0.5]}
targets:
  - name: map
    motion: static
    trajectory: {position: [-1, 0, 0.5], orientation: [0.5, 0.5, 0.5, 0.5]}
    markers: [{family: 36h11, id: 1, size: 0.2}]
"""


def simulate(folder, text):
    (folder / "scene.yaml").write_text(text)
    return main(["simulate", str(folder / "scene.yaml"), "--out", str(folder)])


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("rig"), {}
    assert simulate(folder, RIG) == 0
    with AnyReader([folder / "bag"]) as reader:
        for connection, _, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            found.setdefault(connection.topic, []).append(message)
    return folder, found


def stamps(messages):
    return [round(stamp_seconds(message.header.stamp) - 1000, 6) for message in messages]


def test_each_camera_films_from_its_own_place_at_its_own_times(simulated):
    front, rear, twin = (simulated[1][f"/camera{k}/image_raw"] for k in ("", 1, 2))
    assert stamps(front) == stamps(twin) == [0.01, 0.11, 0.21, 0.31, 0.41, 0.51]
    assert stamps(rear) == [0.06, 0.185, 0.31, 0.435]
    assert np.ptp(front[0].data) == 0  # the tag is behind it
    rows, columns = np.nonzero(rear[0].data.reshape(100, 200) > 200)
    angle = np.arctan2(-0.1, 0.8 + 0.4 * 0.03)
    middle = [(pixels.min() + pixels.max()) / 2 for pixels in (columns, rows)]
    np.testing.assert_allclose(middle, [100 + 120 * angle, 50], atol=1)


def test_the_truth_comes_once_for_each_stamp_and_has_the_robot_in_the_map(simulated):
    found = simulated[1]
    every = stamps(found["/camera/image_raw"] + found["/camera1/image_raw"])
    for name, frame_id in ("map", "camera_optical"), ("robot", "map"):
        assert sorted(stamps(found[f"/truth/{name}/pose"])) == sorted(set(every))
        assert {message.header.frame_id for message in found[f"/truth/{name}/pose"]} == {frame_id}
    last = found["/truth/robot/pose"][-1].pose
    expected = [0, -0.5, 1.2, -0.5, -0.5, -0.5, 0.5]
    np.testing.assert_allclose(pose_numbers(last.position, last.orientation), expected, atol=1e-9)


def test_the_camchain_and_tf_describe_the_same_rig(simulated):
    folder, found = simulated
    rig, ((_, *links),) = (
        read_rig(folder / "camchain.yaml"),
        [m.transforms for m in found["/tf_static"]],
    )
    assert [camera.time_offset_s for camera in rig] == pytest.approx([0, 0.02, 0])
    assert [c.calibration.camera().model for c in rig] == ["plumb_bob", "equidistant", "plumb_bob"]
    np.testing.assert_allclose(dq.translation(rig[1].first_from_camera), [-0.1, 0, -0.4], atol=1e-9)
    for camera, link in zip(rig[1:], links, strict=True):
        place = pose_from_numbers(pose_numbers(link.transform.translation, link.transform.rotation))
        assert np.abs(lift_pose(place, camera.first_from_camera)).max() < 1e-9
        assert link.child_frame_id == found[camera.topic][0].header.frame_id


def test_only_an_earlier_simulations_setup_is_replaced_or_removed(tmp_path, capsys):
    assert simulate(tmp_path, RIG) == simulate(tmp_path, RIG) == 0
    (tmp_path / "params.yaml").write_text("mine")
    assert simulate(tmp_path, RIG) == 2 and "params.yaml is not from" in capsys.readouterr().err
    plain = {
        k: v for k, v in yaml.safe_load(RIG).items() if k not in ("more_cameras", "localize_on")
    }
    assert simulate(tmp_path, yaml.dump(plain)) == 0
    assert (tmp_path / "params.yaml").read_text() == "mine"
    assert not (tmp_path / "camchain.yaml").exists()


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("phase: 0.03", "phase: 30", "camera 1: phase is 30; it is in seconds"),
        (
            "  - mount: {position: [0.2, -0.1",
            "  - image: {position: [0.2, -0.1",
            "camera 2: .*mount",
        ),
        ("    intrinsics: [120, 120, 100, 50]\n", "", "camera 1: .*intrinsics"),
        ("motion: static", "motion: free", "no target with motion: static"),
        ("motion: static", "tape_error: {position: 10, angle: 0}", "tape_error: position is 10"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (tmp_path / "scene.yaml").write_text(RIG.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_scenario(tmp_path / "scene.yaml")


def test_the_hall_has_a_taped_map_drifting_wheels_and_a_bare_end():
    hall = read_scenario("hall")
    (body,), (told,) = hall.bodies, hall.targets.listed
    true, taped = (np.array([m.target_from_marker for m in k.markers]) for k in (body.target, told))
    errors = np.sqrt(np.mean(lift_pose(true, taped).reshape(-1, 2, 3) ** 2, axis=(0, 2)))
    np.testing.assert_allclose(errors, [0.01, 0.017], rtol=0.35)

    centres = dq.transform_points(hall.truth(body, hall.times).pose, dq.translation(true))
    seen_t = hall.times[in_view(hall.camera, centres).any(axis=1)]
    assert seen_t[0] == 0 and 5 < np.diff(seen_t).max() < 12

    base = hall.camera_trajectory(36.0).carrying(dq.conjugate(hall.base_from_camera))
    assert 0.2 < np.linalg.norm(hall.odometry_trajectory(36.0).position - base.position) < 1
