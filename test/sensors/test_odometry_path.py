"""The path's arithmetic in plain floats against the algebra, and what it keeps of its samples."""

import copy

import numpy as np
import pytest

from dq_ukf_tracker import InputError, Odometry
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra.quaternion import quaternion_from_rotation_vector
from dq_ukf_tracker.kernels import displacements, rigid
from dq_ukf_tracker.sensors.odometry.path import OdometryPath

SPEED, TURN_RATE = 0.5, 0.8  # m/s and rad/s
TWIST = np.array([SPEED, 0, 0, 0, 0, TURN_RATE])


def on_circle(t):
    angle = TURN_RATE * t
    position = SPEED / TURN_RATE * np.array([np.sin(angle), 1 - np.cos(angle), 0])
    return dq.pose(quaternion_from_rotation_vector(np.array([0, 0, angle])), position)


def driven(times):
    path = OdometryPath()
    for t in times:
        path.add(Odometry(t, on_circle(t), TWIST))
    return path


def test_plain_poses_follow_the_algebra():
    rng = np.random.default_rng(0)
    for _ in range(50):
        duals = dq.pose(
            quaternion_from_rotation_vector(rng.normal(0, 2, (2, 3))), rng.normal(0, 3, (2, 3))
        )
        a, b = (displacements.pose_from_dual(dual.tolist()) for dual in duals)
        between = rigid.compose(rigid.inverse(a), b)
        expected = dq.multiply(dq.conjugate(duals[0]), duals[1])
        np.testing.assert_allclose(displacements.dual_from_pose(between), expected, atol=1e-12)
        step = displacements.step_from_rate(displacements.rate_between(a, b, 0.3), 0.3)
        again = displacements.dual_from_pose(displacements.pose_from_step(step))
        np.testing.assert_allclose(again * np.sign(again[0] * expected[0]), expected, atol=1e-12)


@pytest.mark.parametrize("t", [1.0, 1.234, 2.04])  # at a sample, between two, and after the last
def test_a_circle_is_followed_from_samples_at_10_hz(t):
    place = driven(np.arange(21) / 10).at(t)
    np.testing.assert_allclose(
        dq.multiply(place.world_from_path, place.pose), on_circle(t), atol=1e-5
    )
    np.testing.assert_allclose(place.twist, TWIST)


def test_a_copy_keeps_its_run_of_odometry_when_time_jumps_back():
    path = driven(10 + np.arange(5) / 10)
    view = copy.copy(path)
    for t in 10.5, 1.0, 1.1, 1.2:
        path.add(Odometry(t, on_circle(t), TWIST))
    assert path.at(10.45) is None and path.at(1.15) is not None
    assert view.at(1.15) is None and view.latest.t == 10.5


def test_the_caller_may_reuse_its_buffers():
    path, sample = OdometryPath(), Odometry(0.0, on_circle(0), TWIST.copy(), 0.04 * np.eye(6))
    path.add(sample)
    sample.twist[:] = sample.twist_covariance[:] = 0
    np.testing.assert_allclose(path.at(0.0).twist, TWIST)
    np.testing.assert_allclose(path.at(0.0).twist_variance, 0.04)


@pytest.mark.parametrize(
    ("fields", "saying"),
    [
        ({"twist": np.full(6, np.nan)}, "6 finite numbers"),
        ({"twist": np.zeros((6, 1))}, "6 finite numbers"),
        ({"pose": np.full(8, np.inf)}, "8 finite numbers"),
        ({"pose": np.zeros(8)}, "unit quaternion"),
        ({"twist": TWIST, "twist_covariance": np.zeros(36)}, r"shape \(36,\)"),
    ],
)
def test_a_malformed_sample_is_refused_and_changes_nothing(fields, saying):
    path = driven([0.0, 0.1])
    with pytest.raises(InputError, match=saying):
        path.add(Odometry(0.2, **fields))
    assert path.heard_until == path.latest.t == 0.1
