"""The DQ-UKF alone."""

import numpy as np
import pytest
from point_scenes import BOX, CAMERA, SQUARE

from dq_ukf_tracker import DualQuaternionUKF
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.estimation.dynamics import RelativeDynamics
from dq_ukf_tracker.estimation.measurements import PointModel, bearings, positions
from dq_ukf_tracker.estimation.state import lift, parts_from_state, retract, state_from_parts

START = state_from_parts(
    np.array([0.3, -0.2, 4]),
    quaternion.quaternion_from_rotation_vector(np.array([0.5, 2.0, -0.4])),
    np.array([0.2, 0.1, -0.3]),
    np.array([0.3, -0.2, 0.4]),
)


@pytest.mark.parametrize("scaling", [{}, {"alpha": 1.0, "beta": 0.0}, {"alpha": 0.5, "kappa": 1}])
def test_it_is_the_kalman_filter_where_the_problem_is_linear(scaling):
    """One point at the origin, read in 3-D, makes position and velocity a linear problem."""
    rng, dt, linear = np.random.default_rng(0), 0.05, np.r_[0:3, 6:9]
    noise = np.diag(np.repeat([1e-4, 1e-6, 1e-2, 1e-6], 3))
    ukf = DualQuaternionUKF(START, np.diag(np.repeat([0.5, 1e-4, 0.3, 1e-4], 3)), **scaling)
    x, p = np.r_[0.3, -0.2, 4, 0.2, 0.1, -0.3], ukf.covariance[np.ix_(linear, linear)]
    f, h, r = np.eye(6) + dt * np.eye(6, k=3), np.eye(3, 6), np.array([0.01, 0.02, 0.09])
    for _ in range(30):
        reading = x[:3] + rng.normal(0, 0.1, 3)
        ukf.predict(RelativeDynamics(dt), noise)
        ukf.update(reading, PointModel(np.zeros((1, 3))), r)
        x, p = f @ x, f @ p @ f.T + noise[np.ix_(linear, linear)]
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.diag(r))
        x, p = x + gain @ (reading - h @ x), p - gain @ h @ p
    parts = parts_from_state(ukf.state)
    assert np.allclose(np.r_[parts.position, parts.velocity], x, atol=1e-6)
    assert np.allclose(ukf.covariance[np.ix_(linear, linear)], p, atol=1e-8)


@pytest.mark.parametrize("alpha", [1e-3, 0.3])
def test_the_update_equals_the_textbook_form(alpha):
    rng, model = np.random.default_rng(1), PointModel(SQUARE, CAMERA.project)
    root = 0.05 * np.linalg.cholesky(np.cov(rng.normal(size=(12, 40))))
    reading = model(START) + rng.normal(0, 3, 8)
    errors = alpha * np.sqrt(12) * np.vstack([np.zeros(12), root.T, -root.T])
    mean_weights = np.r_[1 - 1 / alpha**2, np.full(24, 1 / (24 * alpha**2))]
    weights = mean_weights + (3 - alpha**2) * np.eye(25)[0]
    values = model(retract(START, errors))
    spread = values - mean_weights @ values
    s = (spread.T * weights) @ spread + 4 * np.eye(8)
    gain = (errors.T * weights) @ spread @ np.linalg.inv(s)

    ukf = DualQuaternionUKF(START, root @ root.T, alpha=alpha)
    ukf.update(reading, model, 4.0)
    assert np.allclose(lift(START, ukf.state), gain @ (reading - mean_weights @ values), atol=1e-7)
    assert np.allclose(ukf.covariance, root @ root.T - gain @ s @ gain.T, atol=1e-9)


@pytest.mark.parametrize(
    ("sensor", "noise"), [(CAMERA.project, 1), (bearings, 0.002), (positions, 0.01)]
)
def test_a_batch_of_filters_is_consistent(sensor, noise):
    rng, runs, model = np.random.default_rng(2), 150, PointModel(BOX, sensor)
    walk, process = np.repeat([1e-4, 1e-4, 0.02, 0.02], 3), RelativeDynamics(1 / 30)
    truth = retract(START, rng.normal(0, 0.03, (runs, 12)))
    ukf = DualQuaternionUKF(np.tile(START, (runs, 1)), 0.03**2 * np.eye(12))
    for _ in range(20):
        truth = retract(process(truth), rng.normal(0, walk, (runs, 12)))
        ukf.predict(process, np.diag(walk**2))
        ukf.update(rng.normal(model(truth), noise), model, noise**2)
    error = lift(ukf.state, truth)
    nees = (error * np.linalg.solve(ukf.covariance, error[..., None])[..., 0]).sum(axis=-1)
    assert 10.8 < nees.mean() < 13.2  # 12, give or take three standard errors


@pytest.mark.parametrize("count", [1, 2, 20_000])
def test_the_covariance_stays_positive_definite_with_any_number_of_sharp_points(count):
    """A k x k innovation covariance for the largest would need 13 GB."""
    model = PointModel(np.random.default_rng(3).uniform(-0.5, 0.5, (count, 3)), CAMERA.project)
    ukf = DualQuaternionUKF(START, 0.01 * np.eye(12))
    for _ in range(3):
        ukf.update(model(START), model, 1e-4)
        assert np.array_equal(ukf.covariance, ukf.covariance.T)
        assert np.linalg.eigvalsh(ukf.covariance)[0] > 0
    assert np.trace(ukf.covariance) < 0.105


def test_iterating_finds_a_pose_that_one_pass_misses():
    model, truth = (
        PointModel(BOX, CAMERA.project),
        retract(START, np.r_[0, 0, 1, 0.5, 0, 0, [0] * 6]),
    )
    misses = []
    for iterations in (1, 6):
        ukf = DualQuaternionUKF(START, 0.25 * np.eye(12))
        ukf.update(model(truth), model, 0.01, iterations)
        misses.append(np.abs(lift(ukf.state, truth)).max())
    assert misses[1] < 1e-3 < 0.05 < misses[0]


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="positive definite"):
        DualQuaternionUKF(START, np.zeros((12, 12)))
    with pytest.raises(ValueError, match="indefinite"):
        DualQuaternionUKF(START, np.eye(12), alpha=1, beta=0, kappa=-9)
    ukf = DualQuaternionUKF(START, np.eye(12))
    with pytest.raises(ValueError, match="finite"):
        ukf.update(np.full(12, np.nan), PointModel(SQUARE), 1.0)
    with pytest.raises(ValueError, match="12 numbers, the reading 8"):
        ukf.update(np.zeros(8), PointModel(SQUARE), 1.0)
