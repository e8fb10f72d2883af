"""`dq-ukf simulate`, and its bag's way through `track` to `evaluate`."""

import os
import re
import subprocess
import sys

import cv2
import numpy as np
import pytest
import yaml
from evaluation_helpers import evaluated, write_tum
from rosbags.highlevel import AnyReader

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.evaluation.report import page as report
from dq_ukf_tracker.files.config.scenario import read_scenario
from dq_ukf_tracker.files.config.targets import read_targets
from dq_ukf_tracker.simulation.renderer import Renderer
from dq_ukf_tracker.simulation.scenario import START_S

SCENE = """
duration: 1.5
rate: 20
odometry_rate: 50
camera:
  resolution: [320, 240]
  intrinsics: [300, 300, 160, 120]
  distortion: [-0.2, 0.05]
  trajectory: {velocity: [0.05, 0, 0.1], spin: [0, 0.03, 0.1]}
targets:
  - name: tag
    markers: [{family: 36h11, id: 1, size: 0.2}]
    trajectory: {position: [0, 0, 0.9], orientation: [0.96, 0, 0.28, 0], spin: [0.1, 0, 0.4]}
    hidden: [{until: 0.25}]
"""


def run(command):
    return main(command.split())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulate")
    (folder / "scene.yaml").write_text(SCENE)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert run("simulate scene.yaml --out sim") == 0
        assert run("track sim/bag --targets sim/targets.yaml --out run --video run.mp4") == 0
    return folder


@pytest.fixture(autouse=True)
def in_folder_without_plots(folder, monkeypatch):
    monkeypatch.setattr(report, "MOST_PLOTTED", 0)
    monkeypatch.chdir(folder)


@pytest.mark.parametrize("storage, suffix", [("mcap", ".mcap"), ("sqlite3", ".db3")])
def test_another_reader_finds_the_scenario_in_the_bag(tmp_path, storage, suffix):
    assert run(f"simulate scene.yaml --out {tmp_path} --storage {storage} --seed 3") == 0
    scenario, found = read_scenario("scene.yaml"), {}
    with AnyReader([tmp_path / "bag"]) as reader:
        for connection, _, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            found.setdefault(connection.topic, []).append(message)
    counts = {topic: len(messages) for topic, messages in found.items()}
    per_frame = ["/camera/image_raw", "/camera/camera_info", "/truth/tag/pose", "/truth/tag/twist"]
    assert counts == {"/odom": 76, "/tf": 76} | dict.fromkeys(per_frame, 31)
    first = Renderer(scenario.camera, seed=3).render(scenario.scene(0))
    assert np.array_equal(found["/camera/image_raw"][0].data, first.ravel())
    assert found["/camera/camera_info"][0].d.tolist() == [-0.2, 0.05, 0, 0, 0]
    linear = found["/odom"][-1].twist.twist.linear
    assert [linear.x, linear.y, linear.z] == pytest.approx(scenario.odometry(1.5).twist[:3])
    assert read_targets(tmp_path / "targets.yaml").listed[0].markers[0].size == 0.2

    # What rosbag2's parser needs on both Humble and Jazzy: QoS as text, custom data as a map.
    (metadata,) = yaml.safe_load((tmp_path / "bag/metadata.yaml").read_text()).values()
    assert (metadata["version"], metadata["storage_identifier"]) == (8, storage)
    assert metadata["relative_file_paths"] == [f"bag{suffix}"]
    assert isinstance(metadata["custom_data"], dict)
    for topic in metadata["topics_with_message_count"]:
        assert topic["topic_metadata"]["offered_qos_profiles"] == ""


def test_simulate_then_track_then_evaluate(folder):
    metrics = evaluated(folder / "report", "run", "--truth", "sim/bag")
    figures = metrics["targets"]["tag"]["runs"]["run"]
    assert metrics["targets"]["tag"]["frames"] == 31  # the five before the tag shows count too
    assert 20 / 31 < figures["availability"] <= 26 / 31
    errors = figures["common_frames"]
    assert 0 < errors["position"]["rmse"] < 0.01 and errors["rotation"]["median"] < 0.02
    assert errors["velocity"]["median"] < 0.03 and errors["spin"]["median"] < 0.1


CHEAP = """
duration: 4
odometry_rate: 50
wheel_odometry: {scale: 1.05, turn_scale: 0.95}
image:
  {gamma: 2.2, clutter: 0.3, exposure_time: 0.012, readout_time: 0.025, time_offset: 0.05}
camera:
  resolution: [320, 240]
  intrinsics: [300, 300, 160, 120]
  mount: {position: [0.1, 0, 0.3], orientation: [-0.5, 0.5, -0.5, 0.5]}
  trajectory:
    velocity: [0.1, 0, 0]
    shake:
      - {frequency: 0.9, turn: [0, 0, 0.2]}
      - {frequency: 3, shift: [0, 0, 0.002], turn: [0.006, 0.008, 0]}
targets:
  - name: dock
    motion: static
    markers: [{family: 36h11, id: 1, size: 0.2}]
    trajectory: {position: [1.2, 0, 0.3], orientation: [0.58, -0.4, -0.4, 0.58]}
obstacles:
  - width: 0.03
    height: 1
    trajectory:
      {position: [0.9, 1.2, 0.3], orientation: [0.5, -0.5, -0.5, 0.5], velocity: [0, -0.4, 0]}
"""


@pytest.fixture(scope="module")
def cheap(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cheap")
    (folder / "scene.yaml").write_text(CHEAP)
    assert run(f"simulate {folder}/scene.yaml --out {folder}") == 0
    return folder


def test_a_late_stamp_is_on_the_image_and_on_its_truth_but_not_on_the_odometry(cheap):
    first = {}
    with AnyReader([cheap / "bag"]) as reader:
        for connection, _, data in reader.messages():
            if connection.topic not in first:
                first[connection.topic] = reader.deserialize(data, connection.msgtype)
            if connection.topic == "/tf_static":
                (offered,) = connection.ext.offered_qos_profiles
    stamps = [first[t].header.stamp for t in ("/camera/image_raw", "/truth/dock/pose", "/odom")]
    assert [stamp.nanosec for stamp in stamps] == [50_000_000, 50_000_000, 0]
    assert first["/truth/dock/pose"].pose.position.z == pytest.approx(1.1)
    (mount,) = first["/tf_static"].transforms
    assert (mount.header.frame_id, mount.child_frame_id) == ("base_link", "camera_optical")
    assert first["/odom"].child_frame_id == "base_link"
    assert offered.durability.name == "TRANSIENT_LOCAL"


def test_all_the_faults_of_a_cheap_camera_on_a_wheeled_robot_together(cheap, capsys):
    for method in "dqukf", "pnp":
        words = f"{cheap}/bag --targets {cheap}/targets.yaml --method {method}"
        assert run(f"track {words} --out {cheap / method}") == 0
    learned = dict(re.findall(r"^ +(\w+): (\S+)", capsys.readouterr().out, re.MULTILINE))
    assert float(learned["readout_time"]) == pytest.approx(0.025, abs=0.002)
    assert float(learned["time_offset"]) == pytest.approx(0.05, abs=0.005)
    assert float(learned["exposure_time"]) == pytest.approx(0.012, abs=0.004)

    metrics = evaluated(cheap / "report", cheap / "dqukf", cheap / "pnp", "--truth", cheap / "bag")
    ours, pnp = metrics["targets"]["dock"]["runs"].values()
    assert ours["status"]["tracking"] > 117 > pnp["estimates"]  # of 121; a bar crosses the marker
    for name, gain in ("position", 5), ("rotation", 5), ("velocity", 3), ("spin", 3):
        assert gain * ours["own_frames"][name]["median"] < pnp["own_frames"][name]["median"], name
    assert ours["own_frames"]["pose_nees"]["inside_99"] > 0.97
    assert ours["own_frames"]["twist_nees"]["inside_99"] > 0.9


def test_evo_computes_the_same_rmse_from_our_tum_files(folder):
    scenario = read_scenario("scene.yaml")
    truth = scenario.truth(scenario.bodies[0], scenario.times)
    write_tum(folder / "true.tum", START_S + scenario.times, truth)
    script = """
from evo.core import metrics, sync
from evo.tools.file_interface import read_tum_trajectory_file as read
pair = sync.associate_trajectories(read("true.tum"), read("run/tag.tum"))
for relation in "translation_part", "rotation_angle_rad":
    ape = metrics.APE(metrics.PoseRelation[relation])
    ape.process_data(pair)
    print(ape.get_statistic(metrics.StatisticsType.rmse))
"""
    # In a process of its own, because importing evo writes its settings into the home folder.
    environment = os.environ | {"HOME": str(folder)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    ours = evaluated(folder / "report", "run", "--truth", "sim/bag")["targets"]["tag"]["runs"][
        "run"
    ]
    ours = [ours["common_frames"][name]["rmse"] for name in ("position", "rotation")]
    assert [float(word) for word in done.stdout.split()[-2:]] == pytest.approx(ours, rel=1e-5)


def test_the_video_has_every_frame_with_the_estimate_on_the_marker():
    video = cv2.VideoCapture("run.mp4")
    frames = []
    while (frame := video.read()[1]) is not None:
        frames.append(frame.astype(int))
    assert (len(frames), video.get(cv2.CAP_PROP_FPS)) == (31, 20)
    greenness = [frame[..., 1] - frame[..., 2] for frame in (frames[0], frames[-1])]
    scenario = read_scenario("scene.yaml")
    ((marker, (pose,)),) = scenario.scene(1.5)
    u, v = scenario.camera.project(dq.transform_points(pose, marker.corners)).round().astype(int).T
    assert greenness[0].max() < 15 and greenness[1][v, u].min() > 25


def test_a_video_of_an_unknown_kind_is_refused(capsys):
    assert run("track sim/bag --targets sim/targets.yaml --out other --video run.gif") == 2
    assert "must end in .mp4" in capsys.readouterr().err


@pytest.mark.parametrize("own", ["bag/metadata.yaml", "targets.yaml"])
def test_a_users_own_bag_or_targets_are_not_overwritten(tmp_path, capsys, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("mine")
    assert run(f"simulate scene.yaml --out {tmp_path}") == 2
    assert "not from an earlier simulation" in capsys.readouterr().err
    assert (tmp_path / own).read_text() == "mine"


def test_a_marker_that_shows_only_its_back_is_pointed_out(tmp_path, capsys):
    short = SCENE.replace("duration: 1.5", "duration: 0.1")
    for text in short, short.replace("[0.96, 0, 0.28, 0]", "[0, 0, 0, 1]"):
        (tmp_path / "scene.yaml").write_text(text)
        assert run(f"simulate {tmp_path}/scene.yaml --out {tmp_path}") == 0
        assert ("never faces the camera" in capsys.readouterr().err) == (text != short)


def test_an_earlier_simulation_is_replaced_whole(tmp_path):
    assert run(f"simulate scene.yaml --out {tmp_path}") == 0
    assert run(f"simulate scene.yaml --out {tmp_path} --storage sqlite3") == 0
    assert sorted(path.name for path in (tmp_path / "bag").iterdir()) == [
        "bag.db3",
        "metadata.yaml",
    ]


def test_a_bag_larger_than_the_disk_is_refused_at_once(tmp_path, capsys):
    huge = (
        SCENE.replace("1.5", "3600")
        .replace("rate: 20", "rate: 1000")
        .replace("320, 240", "8192, 8192")
    )
    (tmp_path / "huge.yaml").write_text(re.sub(r", spin: \[.*?\]", "", huge))
    assert run(f"simulate {tmp_path}/huge.yaml --out {tmp_path}/sim") == 2
    assert "GB are free" in capsys.readouterr().err
