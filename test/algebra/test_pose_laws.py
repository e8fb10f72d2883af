"""One suite of laws for the two pose helpers: `algebra` in NumPy, and the compiled `rigid`."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.estimation import state
from dq_ukf_tracker.kernels import rigid


def tuples(*arrays):
    return tuple(tuple(np.asarray(array, float).tolist()) for array in arrays)


NUMPY = SimpleNamespace(
    pose=lambda p, q: dq.pose(q, p),
    parts=lambda pose: (dq.translation(pose), dq.real(pose)),
    dual=lambda pose: pose,
    compose=dq.multiply,
    inverse=dq.conjugate,
    state=state.state_from_parts,
    state_parts=state.parts_from_state,
    retract=state.retract,
    lift=state.lift,
)
COMPILED = SimpleNamespace(
    pose=tuples,
    parts=lambda pose: tuple(map(np.array, pose)),
    dual=lambda pose: np.array(pose[1] + rigid.dual_part(pose)),
    compose=rigid.compose,
    inverse=rigid.inverse,
    state=tuples,
    state_parts=lambda x: tuple(map(np.array, x)),
    retract=lambda x, error: rigid.retract(x, tuples(*error.reshape(4, 3))),
    lift=lambda x, y: np.ravel(rigid.lift(x, y)),
)
pytestmark = [
    pytest.mark.parametrize("helper", [NUMPY, COMPILED], ids=["numpy", "compiled"]),
    pytest.mark.parametrize("angle", [0, 1e-9, 9e-4, 1, np.pi - 1e-3]),
]


def turn_by(rng, angle):
    axis = rng.normal(size=3)
    return angle * axis / np.linalg.norm(axis)


def parts_of(rng, angle):
    xyzw = Rotation.from_rotvec(turn_by(rng, angle)).as_quat()
    return rng.normal(0, 3, 3), rng.choice([-1, 1]) * quaternion.quaternion_from_xyzw(xyzw)


def matrix(position, orientation):
    rotation = Rotation.from_quat(quaternion.xyzw_from_quaternion(orientation)).as_matrix()
    return np.block([[rotation, position[:, None]], [np.zeros(3), 1]])


def test_poses_form_the_group_of_their_matrices(helper, angle):
    rng = np.random.default_rng(0)
    parts = [parts_of(rng, turn) for turn in (angle, 2.0, angle)]
    a, b, c = (helper.pose(*own) for own in parts)
    expected = np.linalg.multi_dot([matrix(*own) for own in parts])
    times = helper.compose
    for product in times(times(a, b), c), times(a, times(b, c)):
        assert np.allclose(matrix(*helper.parts(product)), expected, atol=1e-12)
    for product in times(a, helper.inverse(a)), times(helper.inverse(a), a):
        assert np.allclose(helper.dual(product), dq.IDENTITY, atol=1e-12)


def test_the_dual_quaternion_is_the_papers(helper, angle):
    position, orientation = parts_of(np.random.default_rng(1), angle)
    dual = helper.dual(helper.pose(position, orientation))
    assert np.allclose(dual[4:], quaternion.multiply(np.r_[0, position], orientation) / 2)
    back = rigid.pose_from_parts(*tuples(3 * dual[:4], 3 * dual[4:]))
    assert np.allclose(np.concatenate(back), np.r_[position, orientation])


def test_retract_turns_in_the_cameras_axes_and_lift_undoes_it(helper, angle):
    rng = np.random.default_rng(2)
    position, orientation = parts_of(rng, 2.0)
    twist, error = rng.normal(size=(2, 3)), rng.normal(size=12)
    error[3:6] = turn_by(rng, angle)
    start = helper.state(position, orientation, *twist)
    moved = helper.retract(start, error)
    p, q, v, w = helper.state_parts(moved)
    turned = Rotation.from_rotvec(error[3:6]).as_matrix() @ matrix(position, orientation)[:3, :3]
    assert np.allclose(matrix(p, q)[:3, :3], turned, atol=1e-12)
    assert np.allclose(np.r_[p, v, w], np.r_[position + error[:3], twist.ravel() + error[6:]])
    assert np.allclose(helper.lift(start, moved), error, rtol=0, atol=1e-12)
    assert np.allclose(helper.lift(start, helper.state(p, -q, v, w)), error, rtol=0, atol=1e-12)
