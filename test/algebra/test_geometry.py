"""Poses from points, axes and steps, against SciPy's matrices."""

import numpy as np
import pytest
from point_scenes import BOX, dual, matrix_of, placed

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import geometry, quaternion


@pytest.fixture(params=range(5))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.mark.parametrize("sign", [1, -1])
def test_either_sign_is_the_same_pose(rng, sign):
    step = rng.uniform(-1.5, 1.5, 6)
    a, b = placed(step[3:], step[:3]), placed(*rng.normal(size=(2, 3)))
    pose = sign * dual(a)
    assert geometry.step_from_pose(pose) == pytest.approx(step)
    assert geometry.with_positive_scalar(pose) == pytest.approx(geometry.pose_from_step(step))
    assert matrix_of(geometry.compose(pose, dual(b), pose)) == pytest.approx(a @ b @ a)
    scaled = geometry.scale_translation(pose, 3.0)
    assert matrix_of(scaled) == pytest.approx(placed(step[3:], 3 * step[:3]))


def test_a_step_turns_about_its_pivot(rng):
    start, (shift, turn, pivot) = placed(*rng.normal(size=(2, 3))), rng.normal(size=(3, 3))
    about = placed(turn, pivot) @ placed(position=-pivot)
    turned = geometry.rotation_about(quaternion.quaternion_from_rotation_vector(turn), pivot)
    assert matrix_of(turned) == pytest.approx(about)
    end = geometry.stepped(1.001 * dual(start), np.r_[shift, turn], pivot)
    assert matrix_of(end) == pytest.approx(placed(position=shift) @ about @ start)


@pytest.mark.parametrize("spread", [0.0, 1e-9, 1.0])
def test_the_least_rotation_is_about_the_common_normal(rng, spread):
    ends = rng.normal(rng.normal(size=3), spread, (2, 3))
    ends /= np.linalg.norm(ends, axis=1, keepdims=True)
    turn = geometry.least_rotation(*ends)
    assert quaternion.rotate(turn, ends[0]) == pytest.approx(ends[1], abs=1e-12)
    assert ends @ turn[1:] == pytest.approx([0, 0])


@pytest.mark.parametrize("extent", [(1, 1, 1), (1, 1, 0), (1, 0, 0)])
def test_points_are_aligned_even_on_a_line(rng, extent):
    points = BOX * extent + rng.normal(size=3)
    goal = dq.transform_points(dual(placed(*rng.normal(size=(2, 3)))), points)
    assert dq.transform_points(geometry.best_alignment(points, goal), points) == pytest.approx(goal)
