"""The mount from stills and an arm's poses, and the slips in a table of such poses."""

import numpy as np
import pytest
from calibration_scenes import (
    BARREL,
    MOUNT,
    calibrated,
    drifting,
    film,
    grid,
    listed,
    pose_errors,
    trail_of,
    views,
)
from point_scenes import dual, matrix_of, placed, step_of
from scipy.spatial.transform import Rotation

from dq_ukf_tracker import Odometry
from dq_ukf_tracker.calibration.views.trail import Trail
from dq_ukf_tracker.errors import InputError

PLACES, ELSEWHERE = grid(2, 1), placed((0.4, 0.2, 1), (0.5, 0.1, -0.1))


def stills(rng, fixed_camera=False, count=12):
    """Frames, and the hand's poses to 0.5 mm and 1 mrad."""
    poses = np.array(views(rng, count, tilt=0.3, aside=0.15))
    hands = MOUNT @ poses @ ELSEWHERE if fixed_camera else ELSEWHERE @ np.linalg.inv(MOUNT @ poses)
    errors = pose_errors(rng, count, [5e-4] * 3 + [1e-3] * 3)
    return film(rng, PLACES, poses, noise_px=0.1), hands @ errors


def mounted(frames, hands, fixed_camera=False):
    trail = trail_of(range(len(hands)), hands, fixed_camera=fixed_camera)
    return calibrated(frames, listed(PLACES), BARREL, "mount", trail=trail, offset_s=0.0)


@pytest.mark.parametrize("fixed_camera", [False, True])
def test_the_stated_uncertainty_is_true(fixed_camera):
    scores, rng = [], np.random.default_rng(0)
    for _ in range(4):
        found = mounted(*stills(rng, fixed_camera), fixed_camera)
        turn = step_of(matrix_of(found.mount) @ np.linalg.inv(MOUNT))[3:]
        errors = np.r_[1e3 * (matrix_of(found.mount) - MOUNT)[:3, 3], np.degrees(turn)]
        scores.append(errors / [value.sigma for value in found.values])
        assert np.abs(errors[:3]).max() < 3 and found.arm_px < 1.5
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_stills_with_odometry_that_drifts_are_not_taken_for_an_arms():
    rng = np.random.default_rng(0)
    frames, hands = stills(rng, count=30)
    found = mounted(frames, drifting(rng, hands, 0.004))
    assert np.isnan(found.arm_px) and matrix_of(found.mount)[:3, 3] == pytest.approx(
        MOUNT[:3, 3], abs=0.01
    )


@pytest.mark.parametrize("fixed_camera", [False, True])
def test_the_signs_of_the_hands_quaternions_do_not_matter(fixed_camera):
    rng = np.random.default_rng(0)
    frames, hands = stills(rng, fixed_camera)
    trail = Trail(fixed_camera=fixed_camera)
    for t, hand in enumerate(hands):
        trail.add_odometry(Odometry(t, rng.choice([-1, 1]) * dual(hand)))
    flipped = calibrated(frames, listed(PLACES), BARREL, "mount", trail=trail, offset_s=0.0)
    assert flipped.mount == pytest.approx(mounted(frames, hands, fixed_camera).mount, abs=1e-9)
    assert flipped.mount[0] > 0


def scalar_first(hands):
    turns = Rotation.from_quat(np.roll(Rotation.from_matrix(hands[:, :3, :3]).as_quat(), 1, axis=1))
    return np.array([*map(placed, turns.as_rotvec(), hands[:, :3, 3])])


SLIPS = {
    "in millimetres": lambda hands: np.diag([1e3, 1e3, 1e3, 1]) @ hands / [1e3, 1e3, 1e3, 1],
    "inverted.*needs --fixed-camera": np.linalg.inv,
    "off by one.*row after": lambda hands: np.roll(hands, 1, axis=0),
    "off by one.*row before": lambda hands: np.roll(hands, -1, axis=0),
    "order w x y z": scalar_first,
    "no mount makes": lambda hands: hands[::-1],
}


@pytest.mark.parametrize("advice", SLIPS)
def test_a_slip_in_the_poses_is_named(advice):
    frames, hands = stills(np.random.default_rng(0))
    with pytest.raises(InputError, match=advice):
        mounted(frames, SLIPS[advice](hands))


def test_a_hand_that_turns_about_one_axis_gets_an_arms_advice():
    hands = np.array([placed((0, 0, angle)) for angle in np.linspace(-0.25, 0.25, 10)])
    poses = np.linalg.inv(hands @ MOUNT) @ MOUNT @ views(np.random.default_rng(0), 1, 0.2, 0)[0]
    with pytest.raises(InputError, match="about each of two axes"):
        mounted(film(np.random.default_rng(0), PLACES, poses), hands)
