"""The map filter's algebra, its Gaussian and its slopes, against plain dense formulas."""

import numpy as np
import pytest
from dq_ukf_tracker.robot.inputs import Odometer, View
from dq_ukf_tracker.robot.readings import Readings
from halls import CAMERA, MOUNT, REAR, lap, pose, wall_tags
from scipy.linalg import expm

from dq_ukf_tracker import Points, Settings, Target
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.algebra.jacobians import (
    pose_error,
)
from dq_ukf_tracker.estimation.state import lift_pose
from dq_ukf_tracker.robot.gaussian import Gaussian
from dq_ukf_tracker.robot.state import MapState
from dq_ukf_tracker.tracking import map_views
from dq_ukf_tracker.tracking.rig import RigCamera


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

    def read(blocks, slopes, value, sign=1.0):
        columns = belief.indices(*blocks)
        belief.correct(
            columns, np.array([slopes]), value - np.array([slopes]) @ belief.mean[columns], sign
        )

    read("xb", [2.0, 1.0], 1.5)
    belief.mark(belief["x"], belief.blocks["x"])
    belief.decay("x", 0.8, np.eye(1) * 0.09 / 0.36)
    read("xb", [1.0, 3.0], -0.5)
    read("xb", [5.0, 1.0], 9.0)
    read("xb", [5.0, 1.0], 9.0, sign=-1.0)
    belief.copy().add("unrelated", np.eye(2))
    belief.remove("b")
    read("x", [4.0], 2.0)
    ((filtered, change, variance),) = belief.smoothed()

    design = np.array([*priors, [2, 1, 0], [0, 3, 1], [0, 0, 4]])
    covariance = np.linalg.inv(design.T @ design)
    assert filtered + change == pytest.approx((covariance @ design.T @ [0, 0, 0, 1.5, -0.5, 2])[0])
    assert variance[0, 0] == pytest.approx(covariance[0, 0])


def test_the_readings_slopes_are_their_derivatives():
    target, base = Target("hall", tuple(wall_tags()), motion="static", up="z"), lap(1.0)
    layout, centre = map_views.layout_of(target)
    first = dq.multiply(base, MOUNT)
    points = dq.transform_points(dq.conjugate(dq.multiply(first, REAR)), layout.corners + centre)
    parts = np.flatnonzero((np.abs(points[..., :2]) < 0.6 * points[..., 2:]).all(axis=(1, 2)))
    ids = (4 * parts[:, None] + np.arange(4)).ravel()
    seen = Points(ids, CAMERA.project(points[parts]).reshape(-1, 2)).observation(target, CAMERA, 0)
    prior = map_views.prior_of(RigCamera(1), REAR, CAMERA, Settings())
    view = map_views.view_of(View(1.0, 1, prior, REAR, 0.0), seen, CAMERA, layout, centre, ())
    state, twist = MapState(layout, prior, False), np.array([0.1, 0, 0.5, 0.05, 0.3, 0])
    state.pose, state.steady_twist = dq.multiply(pose(-centre), first), twist
    state.odometer = Odometer(base, MOUNT, twist, np.eye(6), 0, base)
    state.admit(view)
    readings = Readings(state, view, view.sightings, 0.01)

    def misses(error):
        line = readings.linearize(error)
        return line.innovation - line.slopes @ error

    steps = 1e-6 * np.eye(len(readings.columns))
    numerical = np.array([misses(-step) - misses(step) for step in steps]).T / 2e-6
    assert (
        len(parts) > 1 and np.abs(numerical).any(axis=0).sum() == len(steps) - 2
    )  # two turn about up
    np.testing.assert_allclose(
        readings.linearize(0 * steps[0]).slopes, numerical, rtol=1e-3, atol=0.02
    )
