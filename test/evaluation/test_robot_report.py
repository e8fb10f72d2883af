"""The robot in a map, and several cameras' stamps, in `dq-ukf evaluate`."""

import numpy as np
import pytest
from evaluation_helpers import (
    EPOCH,
    disturbed,
    evaluated,
    wandering,
    write_bag,
    write_run,
    write_tum,
)
from matplotlib.figure import Figure

from dq_ukf_tracker import Marker, Target
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.evaluation.metrics import compare, frame_times
from dq_ukf_tracker.evaluation.plan import draw_plan
from dq_ukf_tracker.evaluation.report import page
from dq_ukf_tracker.evaluation.series import Series
from dq_ukf_tracker.simulation.trajectories import Motion

T = np.arange(60) / 10
TRUE = wandering(1)(T)
FOUND = disturbed(TRUE, np.tile(0.02 * np.eye(12)[0], (len(T), 1)))


@pytest.fixture(autouse=True)
def only_the_plan(monkeypatch):
    monkeypatch.setattr(page, "_figures", lambda *_: [])


def test_a_file_of_one_body_is_the_robots_truth_and_gets_a_plan(tmp_path):
    write_run(tmp_path / "run", T, wandering(2)(T), "map")
    run, truth = (
        write_run(tmp_path / "run", T, FOUND, "robot"),
        write_tum(tmp_path / "gt.tum", T, TRUE),
    )
    targets = evaluated(tmp_path / "out", run, "--truth", truth)["targets"]
    assert targets["map"]["truth"] is None
    figures = targets["robot"]["runs"][str(run)]["common_frames"]
    assert figures["position"]["rmse"] == pytest.approx(0.02)
    assert "<h3>Plan" in (tmp_path / "out/index.html").read_text()

    listed = tmp_path / "targets.yaml"  # a target that merely bears the name
    listed.write_text("targets: [{name: robot, markers: [{family: 36h11, id: 0, size: 0.1}]}]")
    evaluated(tmp_path / "out", run, "--targets", listed)
    assert "<h3>Plan" not in (tmp_path / "out/index.html").read_text()


def test_a_nodes_robot_odometry_is_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_PLOTTED", 0)
    topics = {"/node/robot_odometry": ("Odometry", EPOCH + T, FOUND)}
    bag = write_bag(tmp_path / "bag", topics | {"/truth/robot/pose": ("Pose", EPOCH + T, TRUE)})
    runs = evaluated(tmp_path / "out", bag, "--truth", bag)["targets"]["robot"]["runs"]
    assert runs[f"{bag}:/node"]["common_frames"]["position"]["rmse"] == pytest.approx(0.02)


@pytest.mark.parametrize("up, level", [("z", [0, 1]), ("-y", [0, 2]), ("y", [2, 0])])
def test_the_plan_is_seen_from_above_with_true_ellipses_and_the_blind_stretch(up, level):
    sigmas, status = np.array([0.3, 0.2, 0.1]), np.where((T > 2) & (T < 3), "coasting", "tracking")
    motion = Motion(np.outer(T, [1, 0.5, 0.2]), *TRUE[1:])
    covariance = np.tile(np.diag(np.tile(sigmas, 4) ** 2), (len(T), 1, 1))
    comparison = compare(T, {"run": Series(T, motion, covariance, status)}, None)
    places = np.array([[1.0, 2, 3], [500, 500, 500]])
    tags = [
        Marker("tag36h11", i, 0.2, dq.pose(dq.real(dq.IDENTITY), p)) for i, p in enumerate(places)
    ]
    axes = Figure().subplots()
    draw_plan(axes, comparison, {"run": "blue"}, Target("map", tuple(tags), motion="static", up=up))
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    np.testing.assert_allclose(lines["estimate"], motion.position[:, level])
    np.testing.assert_allclose(lines["tag"], places[:1, level])
    assert np.array_equal(np.isfinite(lines["no tag in view"][:, 0]), status == "coasting")
    diameters = np.ptp(axes.patches[0].get_xy(), axis=0)
    np.testing.assert_allclose(diameters, 2 * 3.035 * sigmas[level], rtol=0.01)


@pytest.mark.parametrize(
    "cameras", [[(20, 0), (15, 0.02)], [(30, 0), (30, 0.004)], [(30, 0.001 * k) for k in range(4)]]
)
def test_cameras_that_are_out_of_step_leave_no_gaps(cameras):
    stamps = [phase + np.arange(3 * rate) / rate for rate, phase in cameras]
    assert len(frame_times(stamps)) == sum(map(len, stamps))
