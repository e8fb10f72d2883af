"""The robot filter's algebra, its Gaussian and its Jacobians, against plain dense formulas."""

from dataclasses import replace

import numpy as np
import pytest
from halls import CAMERA, MOUNT, REAR, Hall, pose
from scipy.linalg import expm

from dq_ukf_tracker import Points
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.algebra.jacobians import pose_error
from dq_ukf_tracker.estimation.state import lift_pose
from dq_ukf_tracker.robot import blocks
from dq_ukf_tracker.robot.gaussian import Gaussian
from dq_ukf_tracker.robot.update import _Model


@pytest.mark.parametrize("size", [1e-6, 1e-2, 1.0])
def test_screws_are_the_matrix_exponential(size):
    screw, frame = size * np.array([0.3, -1.0, 2.0, 0.5, 1.1, -0.7]), pose((1, 2, 3), (0.4, 0, 1))
    generator = np.block([[quaternion.skew(screw[3:]), screw[:3, None]], [np.zeros((1, 4))]])
    moved, matrix = dq.exp(screw), expm(generator)
    np.testing.assert_allclose(
        np.c_[dq.rotation_matrix(moved), dq.translation(moved)], matrix[:3], atol=1e-12
    )
    np.testing.assert_allclose(dq.log(moved), screw, atol=1e-12)
    in_parent = dq.log(dq.change_frame(frame, moved))
    np.testing.assert_allclose(dq.adjoint(frame) @ screw, in_parent, atol=1e-12)


def test_a_swing_about_a_far_marker_shows_in_the_range_too():
    about_marker = dq.adjoint(pose((5, 0, 0)))[:, 3:] * [0.0, 0.05, 0.15]
    draws = np.random.default_rng(0).normal(size=(1000, 3))
    draws = draws @ np.linalg.inv(np.linalg.cholesky(draws.T @ draws / len(draws))).T
    errors = lift_pose(dq.IDENTITY, np.array([dq.exp(about_marker @ draw) for draw in draws]))
    stated = pose_error(about_marker @ about_marker.T, np.zeros(3)).diagonal()
    assert stated[0] > 0.005  # a Jacobian gives zero
    np.testing.assert_allclose(stated, (errors**2).mean(axis=0), rtol=0.15, atol=1e-12)


def test_the_smoother_gives_the_batch_solution_while_blocks_come_and_go():
    """x1 = 0.8 x0 + w. A bias b is in the first two readings, and gone by the third."""
    belief, priors = Gaussian(records=True), [[1, 0, 0], [0, 0.5, 0], [-0.8 / 0.3, 0, 1 / 0.3]]
    belief.add("x", np.eye(1))
    belief.add("b", 4 * np.eye(1))

    def read(blocks, H, value):
        columns = belief.indices(*blocks)
        belief.correct(columns, np.array([H]), value - np.array([H]) @ belief.mean[columns])

    read("xb", [2.0, 1.0], 1.5)
    belief.mark(belief["x"], belief.blocks["x"])
    belief.decay("x", 0.8, np.eye(1) * 0.09 / 0.36)
    read("xb", [1.0, 3.0], -0.5)
    belief.copy().add("unrelated", np.eye(2))
    belief.remove("b")
    belief.correct_one(belief.blocks["x"][0], 2.0 / 4, 1 / 4**2)
    ((filtered, change, variance),) = belief.smoothed()

    design = np.array([*priors, [2, 1, 0], [0, 3, 1], [0, 0, 4]])
    covariance = np.linalg.inv(design.T @ design)
    assert filtered + change == pytest.approx((covariance @ design.T @ [0, 0, 0, 1.5, -0.5, 2])[0])
    assert variance[0, 0] == pytest.approx(covariance[0, 0])


def test_a_repaired_covariance_can_be_factorised_and_is_otherwise_the_same():
    belief, sound = Gaussian(), np.array([[1e4, 1.0], [1.0, 1e-4 + 1e-12]])
    belief.add("x", sound - np.diag([0, 2e-12]))
    with pytest.raises(np.linalg.LinAlgError):
        np.linalg.cholesky(belief.covariance)
    belief.repair()
    np.linalg.cholesky(belief.covariance)
    np.testing.assert_allclose(belief.covariance, sound, rtol=1e-6)


@pytest.mark.parametrize("has_odometry", [True, False], ids=["odometry", "coasting"])
def test_the_corners_jacobian_is_their_derivative_where_the_twist_is_steady(has_odometry):
    def circling(t):
        return dq.exp(t * np.array([0.5, 0, 0, 0, 0, 0.4]))

    hall = Hall(1.5, path=circling, rig=[REAR], drift=(0, 0), scale=1, layout_error=(0, 0))
    tracker = (hall if has_odometry else replace(hall, odometry=lambda t, _: None)).run().tracker
    robot, target = tracker._robot, tracker.map.target
    state, view = robot.state, replace(robot.view, lag_s=0.02)
    map_from_camera = dq.multiply(dq.multiply(circling(1.4), MOUNT), REAR)
    points = dq.transform_points(dq.conjugate(map_from_camera), [m.corners for m in target.markers])
    shown = np.flatnonzero((np.abs(points[..., :2]) < 0.6 * points[..., 2:]).all(axis=(1, 2)))
    pixels = Points(
        (4 * shown[:, None] + range(4)).ravel(), CAMERA.project(points[shown]).reshape(-1, 2)
    )
    seen = pixels.observation(target, CAMERA, 0)
    view = replace(view, seen=seen, sightings=robot.landmarks.sightings(seen, 8))
    state.admit_landmarks(view)
    state.admit_corners(view)
    if has_odometry:
        state.motion._steady_twist = state.motion.odometry.twist
    else:
        state.motion._twist_sigmas = np.zeros(6)
    model = _Model(state, view, view.sightings, 0.01 * has_odometry)
    x = state.belief.mean[model.at.indices]
    steps = 1e-5 * np.eye(len(x))
    numerical = np.array([model(x - step).residual - model(x + step).residual for step in steps]).T
    numerical, H = numerical / 2e-5, model(x).H
    assert len(shown) > 1 and H[:, model.at[blocks.OFFSET, 1]].any()
    # The odometry's scale and mount act on the way back through the lag too, which H leaves out.
    assert np.abs(H - numerical).max() < 0.03 * np.abs(H).max()
    for block in blocks.POSE, (blocks.EXTRINSICS, 1), *model.corners.blocks:
        columns = model.at[block]
        assert np.abs(H - numerical)[:, columns].max() <= 0.02 * np.abs(H[:, columns]).max(), block
