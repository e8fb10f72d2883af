"""The paper's two theorems, where the second fails, and its matrices against numerical ones."""

import numpy as np
import pytest

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.estimation import measurements
from dq_ukf_tracker.estimation.observability import (
    bearing_codistribution,
    pose_covariance,
    pose_sensitivity,
    position_codistribution,
    rank,
)
from dq_ukf_tracker.estimation.state import retract, state_from_parts
from dq_ukf_tracker.files.config.scenario import read_scenario

TRIANGLE = np.array([[1.0, 1, 0], [-1, 1, 0], [1, -1, 0]])
LINE = np.array([[0.1, 0.2, 0.3]]) + np.outer([-1, 0.3, 1], [0.5, -0.4, 0.2])
BOTH = pytest.mark.parametrize("matrix", [position_codistribution, bearing_codistribution])


def random_state(seed):
    random = np.random.default_rng(seed)
    position = random.normal([0, 0, 5])
    return state_from_parts(
        position, quaternion.normalize(random.normal(size=4)), *random.normal(size=(2, 3))
    )


def position_output(state, points):
    q, mu = state[:4], state[4:8]
    turned = quaternion.multiply(q, quaternion.from_vector(points))
    return quaternion.multiply(2 * mu + turned, quaternion.conjugate(q))


def bearing_output(state, points):
    constraint = quaternion.multiply(quaternion.conjugate(state[:4]), state[:4]) - [1, 0, 0, 0]
    return np.vstack([constraint, quaternion.normalize(position_output(state, points))])


def jacobian(function, x, step=1e-4):
    columns = [(function(x + d) - function(x - d)).ravel() for d in step * np.eye(len(x))]
    return np.transpose(columns) / (2 * step)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "matrix, output, rows",
    [(position_codistribution, position_output, 24), (bearing_codistribution, bearing_output, 32)],
)
def test_the_matrices_are_the_gradients_of_numerical_lie_derivatives(matrix, output, rows, seed):
    def h(x):
        return output(x, TRIANGLE)

    def lie_derivative(x):
        acceleration = np.sin(x[:8])  # any will do, since h does not depend on the velocity
        return jacobian(h, x) @ np.r_[0.5 * dq.multiply(x[8:], x[:8]), acceleration]

    state = random_state(seed)
    numerical = np.vstack([jacobian(h, state), jacobian(lie_derivative, state)])
    assert numerical.shape == (rows, 16)
    np.testing.assert_allclose(matrix(state, TRIANGLE), numerical, atol=1e-5)


@BOTH
@pytest.mark.parametrize("seed", range(5))
def test_three_points_suffice_unless_collinear_and_two_do_not(matrix, seed):
    state = random_state(seed)
    assert rank(matrix(state, TRIANGLE)) == 16
    assert rank(matrix(state, LINE)) == 14
    assert rank(matrix(state, TRIANGLE[:2])) == (14 if matrix is position_codistribution else 12)


@pytest.mark.parametrize("azimuth", [0.3, 2.0, 4.0])
def test_bearings_lose_rank_on_the_cylinder_through_the_points(azimuth):
    def state(radius):
        eye = np.array([radius * np.cos(azimuth), radius * np.sin(azimuth), -6])
        return state_from_parts(-eye, quaternion.IDENTITY, np.zeros(3), np.zeros(3))

    on, off = state(2**0.5), state(1.0)
    assert rank(bearing_codistribution(on, TRIANGLE)) == 14
    assert rank(bearing_codistribution(off, TRIANGLE)) == 16
    assert rank(position_codistribution(on, TRIANGLE)) == 16
    assert rank(bearing_codistribution(on, np.r_[TRIANGLE, [[-1, -1, 0]]])) == 16
    assert pose_covariance(on[:8], TRIANGLE, measurements.bearings, 1e-3) is None
    assert pose_covariance(off[:8], TRIANGLE, measurements.bearings, 1e-3) is not None


def test_the_flyby_crosses_that_cylinder_while_three_points_are_seen():
    flyby = read_scenario("flyby")
    times = np.arange(3, 4, 0.01)
    states = state_from_parts(*flyby.truth(flyby.bodies[0], times))
    least = [np.linalg.svd(bearing_codistribution(x, TRIANGLE))[1][-1] for x in states]
    assert times[np.argmin(least)] == pytest.approx(3.25, abs=0.03)
    assert min(least) < 0.02 * least[-1]


@pytest.mark.parametrize("sensor", ["positions", "bearings", "image_plane"])
def test_sensitivity_is_in_the_filters_error_coordinates(sensor):
    state, model = random_state(7), measurements.PointModel(TRIANGLE, getattr(measurements, sensor))
    numerical = jacobian(lambda error: model(retract(state, error)), np.zeros(12))
    found = pose_sensitivity(state[:8], TRIANGLE, model.sensor).reshape(-1, 6)
    np.testing.assert_allclose(found, numerical[:, :6], atol=1e-7)


def test_too_few_or_collinear_points_bound_nothing():
    for points in (TRIANGLE[:2], LINE):
        assert pose_covariance(random_state(0)[:8], points, measurements.positions, 1.0) is None
