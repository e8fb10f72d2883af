"""The dual quaternion dynamics against Newton and Euler, integrated by SciPy."""

import numpy as np
import pytest
from point_scenes import dual, newton_euler, placed, seen_from, twist_of

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.estimation.dynamics import RelativeDynamics, RigidBody, relative_state
from dq_ukf_tracker.estimation.state import lift, state_from_parts

INERTIA = np.array([[1.0, 0.1, 0], [0.1, 2, -0.2], [0, -0.2, 2.5]])


def state_of(path, t):
    pose, twist = dual(path(t)), twist_of(path, t)
    return state_from_parts(dq.translation(pose), dq.real(pose), twist[:3], twist[3:])


def test_a_rigid_body_follows_newton_and_euler():
    start, (v, w, f, tau) = (
        placed((0.3, 1, -2), (1, 2, 3)),
        np.random.default_rng(0).normal(size=(4, 3)),
    )
    body = RigidBody(3.0, INERTIA, dq.force(f, tau))
    pose, velocity = dual(start), dq.velocity(w, v)
    for _ in range(100):
        pose, velocity = body.propagate(pose, velocity, 0.02)
    ours = relative_state(dq.IDENTITY, dq.ZERO, pose, velocity)
    truth = state_of(newton_euler(start, v, w, 3.0, INERTIA, f, tau), 2.0)
    assert np.abs(lift(ours, truth)).max() < 1e-5
    assert np.allclose(dq.multiply(dq.conjugate(pose), pose), dq.IDENTITY, atol=1e-14)


@pytest.mark.parametrize("known", ["wrench", "acceleration", "nothing"])
def test_relative_dynamics_follow_two_bodies_integrated_apart(known):
    v1, w1, f1, tau1, v2, w2, f2, tau2 = np.random.default_rng(1).normal(0, 0.5, (8, 3))
    inertia = INERTIA
    if known == "nothing":
        inertia, f2, tau2 = np.eye(3), np.zeros(3), np.zeros(3)
    starts = placed((1, 0, 0.2), (0, 1, 0)), placed((0, -1, 2), (3, 1, 4))
    camera, target = (
        RigidBody(2.0, INERTIA, dq.force(f1, tau1)),
        RigidBody(1.0, inertia, dq.force(f2, tau2)),
    )
    ours, theirs = (dual(starts[0]), dq.velocity(w1, v1)), (dual(starts[1]), dq.velocity(w2, v2))
    state, dt = relative_state(*ours, *theirs), 0.01
    for _ in range(100):
        next_ours, next_theirs = camera.propagate(*ours, dt), target.propagate(*theirs, dt)
        model = {"wrench": target, "acceleration": (next_theirs[1] - theirs[1]) / dt}.get(known)
        state = RelativeDynamics(dt, ours[1], (next_ours[1] - ours[1]) / dt, model)(state)
        ours, theirs = next_ours, next_theirs
    truth = seen_from(
        newton_euler(starts[0], v1, w1, 2.0, INERTIA, f1, tau1),
        newton_euler(starts[1], v2, w2, 1.0, inertia, f2, tau2),
    )
    assert np.abs(lift(state, state_of(truth, 1.0))).max() < 1e-4


def test_a_long_step_is_cut_into_short_ones():
    spin = np.array([2.0, 3, -1])
    state = relative_state(dq.IDENTITY, dq.ZERO, dq.IDENTITY, dq.velocity(spin, np.zeros(3)))
    moved = RelativeDynamics(2.0, target=RigidBody(1.0, INERTIA))(state)
    truth = state_of(newton_euler(np.eye(4), np.zeros(3), spin, 1.0, INERTIA), 2.0)
    assert np.abs(lift(moved, truth)).max() < 1e-3
