"""The robot's pose in a target's frame, against sampled errors put through SciPy's rotations."""

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.spatial.transform import Rotation

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.tracking.estimate import Estimate, Status
from dq_ukf_tracker.tracking.robot_pose import robot_in_target
from dq_ukf_tracker.vision.markers.targets import Target


@pytest.mark.parametrize("sigma_rad", [0.001, 0.03, 0.3])
def test_the_covariance_is_the_mean_square_of_the_true_errors(sigma_rad):
    rng = np.random.default_rng(1)
    position, turn = np.array([0.5, -0.3, 3.0]), Rotation.from_rotvec([2.7, 0.5, -0.4])
    offset, tilt = np.array([0.3, 0.1, 0.6]), Rotation.from_rotvec([-1.1, 1.3, -1.2])
    root = np.repeat([0.005, sigma_rad], 3)[:, None] * rng.normal(size=(6, 6)) / np.sqrt(6)
    covariance = np.kron(np.eye(2), root @ root.T)
    orientation, mounted = (quaternion.quaternion_from_xyzw(r.as_quat()) for r in (turn, tilt))
    still = np.zeros(3)
    estimate = Estimate(
        Target("map"), 0.0, Status.TRACKING, position, orientation, still, still, covariance
    )
    pose, stated = robot_in_target(estimate, dq.pose(mounted, offset))

    base = -tilt.inv().apply(offset)  # in the camera's frame
    np.testing.assert_allclose(dq.translation(pose), turn.inv().apply(base - position))
    np.testing.assert_allclose(dq.rotation_matrix(pose), (tilt * turn).inv().as_matrix())

    drawn = rng.normal(size=(40_000, 6)) @ root.T
    turns = Rotation.from_rotvec(drawn[:, 3:]) * turn
    shifts = turns.inv().apply(base - position - drawn[:, :3]) - dq.translation(pose)
    errors = np.hstack([shifts, (turns.inv() * turn).as_rotvec()])
    ratios = eigh(errors.T @ errors / len(errors), stated, eigvals_only=True)
    assert ratios.min() > 0.95 and ratios.max() < 1.05  # along every direction
