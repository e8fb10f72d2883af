"""`dq-ukf observability`: its predictions against Monte Carlo, and what it tells a user."""

import cv2
import numpy as np
import pytest

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.estimation.state import POSITION, ROTATION, lift_pose
from dq_ukf_tracker.evaluation.layouts.survey import prospect, useful_ranges, view_pose
from dq_ukf_tracker.files.config.scenario import read_scenario
from dq_ukf_tracker.sensors.cameras.camera import Camera
from dq_ukf_tracker.vision.markers.marker import Marker
from dq_ukf_tracker.vision.markers.targets import Target
from dq_ukf_tracker.vision.measurement.pnp import solve_pnp

CAMERA = Camera(1280, 1024, [[800, 0, 640], [0, 800, 512], [0, 0, 1]], [-0.2, 0.05])
NOISE_PX = 0.2
TAG = Target("tag", (Marker("tag36h11", 0, 0.16),))
CUBE = read_scenario("workshop").bodies[1].target
BAR = Target(
    "bar", points=dict(enumerate(np.array([[-8, 0, 0], [8, 0, 0], [2, 1, 0], [-3, -1, 1]]) / 20))
)


def view(target, range_m, tilt_deg, azimuth=0.6):
    pose = view_pose(target, range_m, np.radians(tilt_deg), azimuth)
    return prospect(target, CAMERA, pose, NOISE_PX)


def pnp_errors(seen, draws):
    exact = CAMERA.project(dq.transform_points(seen.camera_from_target, seen.points))
    pixels = np.random.default_rng(0).normal(exact, NOISE_PX, (draws, *exact.shape))
    poses = np.array([solve_pnp(seen.points, draw) for draw in CAMERA.bearings(pixels)])
    return lift_pose(poses, seen.camera_from_target)


@pytest.mark.parametrize("target", [TAG, CUBE, BAR], ids=lambda target: target.name)
def test_predicted_errors_agree_with_monte_carlo_where_unambiguous(target):
    views = [
        view(target, r, tilt) for r in useful_ranges(target, CAMERA)[::2] for tilt in (0, 20, 50)
    ]
    sure = [seen for seen in views if seen.unambiguous]
    assert 5 <= len(sure) < len(views)
    for seen in sure:
        errors = pnp_errors(seen, 150)
        for part in POSITION, ROTATION:
            measured = np.sqrt((errors[:, part] ** 2).sum(axis=1).mean())
            assert seen.error(part) == pytest.approx(measured, rel=0.2)


@pytest.mark.parametrize("range_m, tilt_deg", [(3, 15), (5, 30), (1, 30)])
def test_the_mirror_risk_is_how_often_pnp_flips(range_m, tilt_deg):
    seen = view(TAG, range_m, tilt_deg)
    flipped = np.linalg.norm(pnp_errors(seen, 500)[:, ROTATION], axis=1) > np.radians(tilt_deg)
    assert seen.mirror_risk == pytest.approx(flipped.mean(), abs=0.04)
    assert seen.unambiguous == (not flipped.any())


def test_only_markers_that_can_be_read_count():
    assert [len(view(CUBE, 1, tilt, np.pi / 4).points) for tilt in (0, 55)] == [4, 12]
    for range_m, tilt_deg in (20, 0), (0.05, 0), (3, 85), (1, 180):
        assert view(TAG, range_m, tilt_deg).covariance is None


def test_a_long_thin_layout_is_weak_about_its_length():
    assert view(BAR, 2, 20).weakest_axis[0] > 0.97
    assert view(TAG, 2, 20).weakest_axis is None


def test_the_command_prints_a_table_and_draws_a_plot(tmp_path, capsys):
    (tmp_path / "t.yaml").write_text(
        "targets: [{name: dock, markers: [{family: 36h11, id: 1, size: 0.16}]}]"
    )
    command = f"observability --targets {tmp_path}/t.yaml --out {tmp_path} --ranges 1 5 50"
    assert main(command.split()) == 0
    rows = {tuple(line.split()[:2]): line for line in capsys.readouterr().out.splitlines()}
    # Square on, the depth errs by range^2 / (focal length * size) * noise / sqrt(2).
    assert float(rows["1", "0"].split()[4]) == pytest.approx(1e3 * 0.2 / 128 / 2**0.5, rel=0.01)
    assert "mirror pose in" in rows["5", "30"] and "mirror" not in rows["1", "30"]
    assert "barely seen" in rows["5", "0"] and "too small" in rows["50", "0"]
    assert cv2.imread(str(tmp_path / "dock.png")).std() > 10


@pytest.mark.parametrize(
    "flags, message",
    [("--noise 0", "--noise is 0"), ("--ranges nan", "--ranges"), ("--target cup", "among tag_0")],
)
def test_bad_flags_are_named(tmp_path, capsys, flags, message):
    assert main(f"observability --family 36h11 --size 0.1 --out {tmp_path} {flags}".split()) == 2
    assert message in capsys.readouterr().err
