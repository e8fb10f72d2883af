"""A dormant mode is weighed by other loops than a live one, and must come out the same."""

import numpy as np
import pytest

from dq_ukf_tracker.filtering.branching import first_covariance
from dq_ukf_tracker.filtering.process_noise import Trust, mode_set
from dq_ukf_tracker.kernels import indices
from dq_ukf_tracker.kernels.filter.imm import Imm
from dq_ukf_tracker.kernels.filter.modes import Workspace
from dq_ukf_tracker.kernels.filter.prediction import Motion

STATE = ((0.1, 0.0, 2.0), (0.9, 0.3, 0.3, 0.1), (0.3, 0.1, 0.0), (0.0, 0.5, 0.2))
BEFORE, AFTER = ((0.1, 0.0, 0.0), (0.0, 0.1, 0.0)), ((0.2, 0.0, 0.1), (0.0, 0.3, 0.0))


@pytest.mark.parametrize("trust", [Trust.NONE, Trust.MOVES_CAMERA])
@pytest.mark.parametrize("count", [1, 8, 20])
def test_the_modes_probabilities_follow_from_each_one_s_gaussian(trust, count):
    modes, motion, rng = mode_set(trust).modes, Motion(), np.random.default_rng(0)
    motion.set_step(0.1, BEFORE, AFTER)
    motion.set_move((1.0, 0.0, 0.0, 0.0), (-0.01, 0.0, 0.0), 1e-6 * np.eye(6), (BEFORE, AFTER))
    motion.set_target(1.0, 1.0, True, None)
    covariance = 1e-3 * first_covariance(STATE, 0.1, speed=0.3)
    imm = Imm(STATE, modes, Workspace())  # with no `begin`, every mode is dormant
    imm.add_noise(covariance)
    imm.predict(motion)
    prior = np.array(imm.probabilities)[: modes.count]

    moved, jacobian = motion.linearize(STATE, covariance), np.eye(indices.SIZE)
    jacobian[:12, :12], terms = motion.jacobian, np.zeros((indices.NOISES + 1, 12, 12))
    motion.departures(STATE, moved, terms)
    model = rng.normal(size=(count, indices.WIDTH))
    model[:, : indices.SIZE] *= 30
    slopes, expected = model[:, : indices.SIZE], []
    for weights in np.asarray(modes.weights):
        spread = jacobian @ covariance @ jacobian.T
        spread[:12, :12] += np.tensordot(weights[: indices.NOISES], terms[:-1], 1)
        drift = weights[indices.NOISES : indices.OFFSET] @ terms[-1, :4]
        miss = model[:, indices.INNOVATION] - slopes[:, :12] @ drift
        s = slopes @ spread @ slopes.T + np.eye(count)
        expected.append(np.exp(-0.5 * miss @ np.linalg.solve(s, miss)) / np.linalg.det(s) ** 0.5)

    log_likelihood = imm.update(model, count, moved, (0.0, 0.0))
    assert log_likelihood == pytest.approx(np.log(prior @ expected), abs=1e-5)
    posterior = prior * expected / (prior @ expected)
    assert np.allclose(np.array(imm.probabilities)[: modes.count], posterior, rtol=1e-4)
