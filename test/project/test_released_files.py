"""Files that the releases read or wrote still mean the same.

The first release wrote beacons.csv and beacons.tum from observations.csv and targets.yaml. The
second wrote calibration/ from a rendered ride, and its paths are as if it lay in /opt/robot. The
third wrote localization/: camchain.yaml and targets.yaml in a calibration, and then robot.csv from
observations.csv and params.yaml. None of these files may be changed to suit the code.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from dq_ukf_tracker import Estimate, Status, Target, Unlisted, read_calibration, read_targets
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.files.config.inputs import read_parameters
from dq_ukf_tracker.files.config.rig import read_rig
from dq_ukf_tracker.files.config.scenario import read_scenario
from dq_ukf_tracker.files.results import calibration
from dq_ukf_tracker.files.results.tracks import TrackWriter, check_replaceable, read_track

FILES = Path(__file__).with_name("released")
LOCALIZATION = FILES / "localization"
STAMPS, POSITION = [1700000000.25, 1700000000.5], [0.3, -0.2, 2.0]


def test_targets():
    targets = read_targets(FILES / "targets.yaml")
    dock, cube, kalibr, opencv, beacons = targets.listed
    assert targets.unlisted == Unlisted("tag25h9", 0.05, border_bits=2)
    assert (dock.name, dock.frame_id, dock.motion) == ("dock_left", "dock/left", "static")
    assert [(m.family, m.id, m.size) for m in dock.markers] == [("tag36h11", 70, 0.16)]

    (face,) = cube.markers
    assert (cube.motion, face.family, face.inverted) == ("free", "DICT_5X5_100", True)
    assert_allclose(cube.inertia, np.diag([0.01, 0.02, 0.025]))
    assert_allclose(face.corners[:2], [[-0.05, -0.05, 0.2], [0.05, -0.05, 0.2]])

    assert [(m.family, m.id, m.border_bits) for m in kalibr.markers[2:]] == [
        ("tag36h11", 2, 2),
        ("tag36h11", 3, 2),
    ]
    assert_allclose(kalibr.markers[1].corners[0], [0.12, 0.1, 0], atol=1e-12)
    assert [(m.family, m.id) for m in opencv.markers] == [("DICT_4X4_50", i) for i in range(5, 9)]
    assert_allclose(opencv.markers[2].corners[1], [0.1, 0.12, 0], atol=1e-12)
    assert list(beacons.points) == [0, 1, 7] and beacons.points[7].tolist() == [0.1, -0.1, 0.05]


def test_parameters():
    written = yaml.safe_load((FILES / "params.yaml").read_text())["/**"]["ros__parameters"]
    written["camera_mount"] = tuple(written["camera_mount"])
    read = {k: v for part in read_parameters(FILES / "params.yaml") for k, v in vars(part).items()}
    assert len(written) == 17 and {name: read[name] for name in written} == written


def test_a_scenario():
    scenario = read_scenario(str(FILES / "scenario.yaml"))
    camera, look, (part,) = scenario.camera, scenario.appearance, scenario.bodies
    assert (scenario.duration, scenario.rate, scenario.odometry_rate) == (4, 10, 50)
    assert (camera.width, camera.height, camera.model) == (640, 480, "equidistant")
    assert camera.matrix.tolist() == [[600, 0, 320], [0, 610, 240], [0, 0, 1]]
    assert camera.distortion.tolist() == [0.01, 0, 0, 0]
    assert (look.noise, look.blur, look.gamma, look.clutter) == (3, 0.8, 2.2, 0.1)
    assert [part.shows(0, t) for t in (1.9, 2.0, 2.5)] == [True, False, True]
    truth = scenario.truth(part, 3.0)
    assert_allclose(truth.position, [0.1, 0, 0.75], atol=1e-6)
    assert_allclose(np.abs(truth.orientation), [0, np.cos(0.75), np.sin(0.75), 0], atol=1e-6)
    assert_allclose([truth.velocity, truth.spin], [[0.1, 0, 0], [0, 0, 0.5]], atol=1e-6)


def test_a_table_of_observations(tmp_path):
    pytest.importorskip("rosbags")
    inputs = [FILES / "observations.csv", "--targets", FILES / "targets.yaml"]
    assert main(["track", *map(str, inputs), "--out", str(tmp_path)]) == 0
    track = read_track(tmp_path / "beacons.csv")
    assert (track.t.tolist(), track.status) == (STAMPS, ["tracking", "coasting"])
    assert_allclose(track.position[0], POSITION, atol=1e-3)


@pytest.mark.parametrize("name", ["beacons.csv", "beacons.tum"])
def test_a_tracks_poses(name):
    track = read_track(FILES / name)
    assert track.t.tolist() == STAMPS
    assert_allclose(track.position, [POSITION] * 2, atol=1e-9)
    assert_allclose(track.orientation, [[1, 0, 0, 0]] * 2, atol=1e-9)


def test_the_rest_of_a_track():
    track = read_track(FILES / "beacons.csv")
    assert track.status == ["tracking", "coasting"] and not track.twist.any()
    assert track.covariance[0, 0, 3] == track.covariance[0, 3, 0] == 0.0002803869358767229
    assert track.covariance[1, 11, 11] == 5.982234028782098
    np.testing.assert_equal(track.residual, [0.00045078503525053956, np.nan])
    check_replaceable(FILES, ["beacons"])  # it is known for an earlier run's


def test_a_track_is_written_with_the_same_columns_and_numbers(tmp_path):
    old = read_track(FILES / "beacons.csv")
    with TrackWriter(tmp_path) as writer:
        for k, t in enumerate(old.t):
            state = old.position[k], old.orientation[k], *np.split(old.twist[k], 2)
            rest = old.covariance[k], old.residual[k]
            writer.write(Estimate(Target("beacons"), t, Status(old.status[k]), *state, *rest))
    assert (tmp_path / "beacons.tum").read_text() == (FILES / "beacons.tum").read_text()
    new, released = (
        np.genfromtxt(folder / "beacons.csv", delimiter=",", names=True)
        for folder in (tmp_path, FILES)
    )
    assert new.dtype.names == released.dtype.names
    np.testing.assert_equal(new.tolist(), released.tolist())


def test_a_calibrations_folder():
    folder = FILES / "calibration"
    settings, inputs, _ = read_parameters(folder / "params.yaml")
    written = yaml.safe_load((folder / "params.yaml").read_text())["/**"]["ros__parameters"]
    written["camera_mount"] = tuple(written["camera_mount"])
    read = vars(settings) | vars(inputs)
    assert len(written) == 9 and {name: read[name] for name in written} == written
    assert inputs.camera_file == "/opt/robot/calibration/camera.yaml"

    camera = read_calibration(folder / "camera.yaml").camera()
    assert (camera.width, camera.height, camera.model) == (640, 480, "plumb_bob")
    assert_allclose(camera.matrix[:2], [[519.957, 0, 326.986], [0, 522.962, 232.995]], atol=1e-3)
    assert_allclose(camera.distortion, [-0.2502, 0.08072, 0.00101, -0.00048, -0.00249], atol=1e-5)

    (body,) = read_targets(folder / "targets.yaml").listed
    assert (body.name, body.motion) == ("body_0", "free")
    assert [(m.family, m.id, m.size) for m in body.markers] == [
        ("tag36h11", k, 0.1) for k in range(4)
    ]
    top_left = [[-0.05, 0.05, 0], [0.1, 0.05, 0], [-0.05, 0.2, 0], [0.1, 0.2, 0]]
    assert_allclose([m.corners[0] for m in body.markers], top_left, atol=1e-4)
    calibration.check_replaceable(folder)  # it is known for an earlier run's


def test_a_calibrations_folder_tracks_where_it_was_written(tmp_path):
    pytest.importorskip("rosbags")
    folder = shutil.copytree(FILES / "calibration", tmp_path / "calibration")
    params = tmp_path / "params.yaml"  # absolute paths hold wherever the file itself lies
    params.write_text((folder / "params.yaml").read_text().replace("/opt/robot", str(tmp_path)))
    (body,) = read_targets(folder / "targets.yaml").listed
    corners = np.vstack([m.corners for m in body.markers]) * [1, -1, -1] + [0.1, 0, 0.6]
    pixels = read_calibration(folder / "camera.yaml").camera().project(corners)
    rows = [f"0,body_0,{k},{u},{v}" for k, (u, v) in enumerate(pixels)]
    (table := tmp_path / "points.csv").write_text("\n".join(["t,target,point,u,v", *rows]))
    assert main(["track", str(table), "--params", str(params), "--out", str(tmp_path / "t")]) == 0
    assert_allclose(read_track(tmp_path / "t/body_0.csv").position, [[0.1, 0, 0.6]], atol=1e-3)


def test_a_map():
    (wall,) = read_targets(LOCALIZATION / "targets.yaml").listed
    assert (wall.name, wall.motion, wall.up) == ("map", "static", "y")
    assert wall.layout_error == (0.01, 0.02)
    assert [(m.family, m.id, m.size) for m in wall.markers] == [
        ("tag36h11", k, 0.2) for k in (0, 1)
    ]
    assert_allclose([m.corners[0] for m in wall.markers], [[-0.1, 0.1, 0], [0.4, 0.2, 0]])


def test_a_rigs_file():
    first, second = read_rig(LOCALIZATION / "camchain.yaml")
    assert [(c.name, c.time_offset_s) for c in (first, second)] == [("cam0", 0), ("cam1", 0.019993)]
    assert_allclose(first.first_from_camera, dq.IDENTITY)
    assert_allclose(dq.translation(second.first_from_camera), [0.2, 0, 0], atol=1e-4)
    assert_allclose(dq.real(second.first_from_camera), [0.99875, 0, -0.04997, 0], atol=1e-5)

    camera = first.calibration.camera()
    assert (camera.width, camera.height, camera.model) == (640, 480, "plumb_bob")
    assert camera.matrix.tolist() == [[500, 0, 320], [0, 502, 240], [0, 0, 1]]
    assert camera.distortion.tolist() == [-0.1, 0.02, 0.001, -0.002, 0]
    camera = read_calibration(f"{LOCALIZATION / 'camchain.yaml'}:cam1").camera()
    assert (camera.width, camera.height, camera.model) == (800, 600, "equidistant")
    assert camera.matrix.tolist() == [[400, 0, 400], [0, 401, 300], [0, 0, 1]]
    assert camera.distortion.tolist() == [0.01, 0, 0, 0]


def test_the_robots_track():
    track = read_track(LOCALIZATION / "robot.csv")
    assert (track.t.tolist(), track.status) == (STAMPS, ["tracking"] * 2)
    assert_allclose(track.position, [[0.2, 0.05, 1.5]] * 2, atol=1e-3)
    assert_allclose(np.abs(track.orientation), [[0, 1, 0, 0]] * 2, atol=1e-3)
    written = np.loadtxt(LOCALIZATION / "robot.csv", str, delimiter=",", skiprows=1)
    rows, columns = np.triu_indices(12)
    read = np.column_stack([track.twist, track.covariance[:, rows, columns], track.residual])
    assert read.tolist() == written[:, 9:].astype(float).tolist()
    check_replaceable(LOCALIZATION, ["robot"])  # it is known for an earlier run's


def test_a_rigs_table_gives_the_robots_track_again(tmp_path):
    pytest.importorskip("rosbags")
    inputs = [LOCALIZATION / "observations.csv", "--params", LOCALIZATION / "params.yaml"]
    assert main(["track", *map(str, inputs), "--out", str(tmp_path)]) == 0
    new, released = (read_track(folder / "robot.csv") for folder in (tmp_path, LOCALIZATION))
    assert (new.t.tolist(), new.status) == (STAMPS, released.status)
    assert_allclose(new.position, released.position, atol=1e-3)
    assert_allclose(np.abs(new.orientation), np.abs(released.orientation), atol=1e-3)
