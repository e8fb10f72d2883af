"""The algebra against pytransform3d, and its laws over batch shapes and near the identity."""

import numpy as np
import pytest
from pytransform3d import rotations, transformations

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion as q
from dq_ukf_tracker.estimation import state

SHAPES = [(), (5,), (2, 3)]


def poses(rng, shape=()):
    return dq.pose(q.normalize(rng.normal(size=(*shape, 4))), rng.normal(size=(*shape, 3)))


def numerical_jacobian(function, x, h=1e-6):
    return np.array([function(x + d) - function(x - d) for d in h * np.eye(len(x))]).T / (2 * h)


@pytest.mark.parametrize("seed", range(10))
def test_rotations_agree_with_pytransform3d(seed):
    rng = np.random.default_rng(seed)
    a, b = q.normalize(rng.normal(size=(2, 4)))
    v = rng.normal(size=3)
    assert np.allclose(q.multiply(a, b), rotations.concatenate_quaternions(a, b))
    assert np.allclose(q.conjugate(a), rotations.q_conj(a))
    assert np.allclose(q.matrix_from_quaternion(a), rotations.matrix_from_quaternion(a))
    assert np.allclose(q.rotate(a, v), rotations.q_prod_vector(a, v))
    assert np.allclose(q.skew(v), rotations.cross_product_matrix(v))
    turn = q.matrix_from_quaternion(q.quaternion_from_rotation_vector(v))
    assert np.allclose(turn, rotations.matrix_from_compact_axis_angle(v))
    assert np.allclose(
        q.quaternion_from_matrix(rotations.matrix_from_quaternion(a)), a * np.sign(a[0])
    )


@pytest.mark.parametrize("seed", range(10))
def test_poses_agree_with_pytransform3d(seed):
    rng = np.random.default_rng(seed)
    a, b = poses(rng, (2,))
    matrix = transformations.transform_from_dual_quaternion(a)
    assert np.allclose(dq.translation(a), matrix[:3, 3])
    assert np.allclose(dq.rotation_matrix(a), matrix[:3, :3])
    assert np.allclose(dq.multiply(a, b), transformations.concatenate_dual_quaternions(a, b))
    assert np.allclose(dq.conjugate(a), transformations.dq_q_conj(a))
    points = rng.normal(size=(4, 3))
    assert np.allclose(dq.transform_points(a, points), points @ matrix[:3, :3].T + matrix[:3, 3])
    twist = rng.normal(size=6)  # angular, then linear
    moved = transformations.adjoint_from_transform(matrix) @ twist
    assert np.allclose(
        dq.change_frame(a, dq.velocity(*twist.reshape(2, 3))), dq.velocity(*moved.reshape(2, 3))
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("algebra", "size"), [(q, 4), (dq, 8)])
def test_laws_and_matrix_forms(algebra, size, shape):
    a, b, c = np.random.default_rng(0).normal(size=(3, *shape, size))
    times, conjugate = algebra.multiply, algebra.conjugate
    assert np.allclose(times(times(a, b), c), times(a, times(b, c)))
    assert np.allclose(conjugate(times(a, b)), times(conjugate(b), conjugate(a)))
    assert np.allclose(times(algebra.IDENTITY, a), a + algebra.ZERO)
    assert np.allclose(2 * algebra.dot(a, b), times(conjugate(a), b) + times(conjugate(b), a))
    assert np.allclose(2 * algebra.cross(a, b), times(a, b) - times(conjugate(b), conjugate(a)))
    assert np.allclose(algebra.norm(a), np.linalg.norm(a, axis=-1))
    assert np.allclose(a @ algebra.CONJUGATE_MATRIX, conjugate(a))
    assert np.allclose((algebra.left_matrix(a) @ b[..., None])[..., 0], times(a, b))
    assert np.allclose((algebra.right_matrix(b) @ a[..., None])[..., 0], times(a, b))
    assert np.allclose((algebra.cross_matrix(a) @ b[..., None])[..., 0], algebra.cross(a, b))


@pytest.mark.parametrize(("algebra", "size"), [(q, 4), (dq, 8)])
def test_sandwich_derivative(algebra, size):
    a, b = np.random.default_rng(1).normal(size=(2, size))
    times = algebra.multiply
    expected = numerical_jacobian(lambda x: times(times(algebra.conjugate(x), b), x), a)
    assert np.allclose(algebra.sandwich_derivative(a, b), expected, atol=1e-7)


@pytest.mark.parametrize("angle", [0, 1e-12, 1e-6, 1, np.pi - 1e-6])
def test_rotation_vectors_round_trip_the_short_way(angle):
    rotation = angle * np.array([0.6, 0, -0.8])
    turn = q.quaternion_from_rotation_vector(rotation)
    for sign in (1, -1):
        back = q.rotation_vector_from_quaternion(sign * turn)
        assert np.allclose(back, rotation, rtol=1e-9, atol=0)


def test_normalize_gives_a_pose():
    rng = np.random.default_rng(2)
    pose = dq.normalize(poses(rng, (6,)) + rng.normal(0, 0.05, (6, 8)))
    assert np.allclose(dq.multiply(dq.conjugate(pose), pose), dq.IDENTITY)


def test_the_mass_matrix_gives_the_momenta():
    inertia, spin, velocity = np.diag([1.0, 2, 3]), np.array([1.0, 1, 2]), np.array([3.0, 0, 1])
    momentum = dq.mass_matrix(2.0, inertia) @ dq.velocity(spin, velocity)
    assert np.allclose(momentum, dq.force(2 * velocity, inertia @ spin))


@pytest.mark.parametrize("shape", SHAPES)
def test_lift_undoes_retract_far_from_the_identity(shape):
    rng = np.random.default_rng(3)
    p, v, w = rng.normal(0, 5, (3, *shape, 3))
    x = state.state_from_parts(p, q.normalize(rng.normal(size=(*shape, 4))), v, w)
    error = rng.uniform(-1.5, 1.5, (*shape, 12))
    moved = state.retract(x, error)
    assert np.allclose(state.lift(x, moved), error)
    parts = state.parts_from_state(moved)
    assert np.allclose(parts.position, p + error[..., :3])
    assert np.allclose(parts.velocity, v + error[..., 6:9])
