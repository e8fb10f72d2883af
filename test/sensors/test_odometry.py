"""Camera motion: odometry as robots publish it, the mount, and the clock."""

from dataclasses import replace

import numpy as np
import pytest
from point_scenes import (
    BOX,
    CAMERA,
    POSITION,
    SQUARE,
    VELOCITY,
    dual,
    error_of,
    odometry_of,
    pixels_of,
    placed,
    rms,
    run,
    seen_from,
    swaying,
    twist_of,
)
from scipy.spatial.transform import Rotation

from dq_ukf_tracker import InputError, Odometry, Points, Settings, Status, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.sensors.transform_tree import TransformTree

EXACT_LENS = Settings(calibration_error=0, size_error=0)
TIMES = np.arange(75) / 30
HOME = placed((0.2, -0.4, 2.0), (5, -3, 1))  # so that parent and child axes differ
SWAY = swaying(np.random.default_rng(0), 0.15, 0.25, 1.0)
DOCK = HOME @ placed((0.5, 0.3, 0), (0.2, 0, 4))


def camera(t):
    return HOME @ SWAY(t)


VIEW = seen_from(camera, lambda t: DOCK)


def samples(path=camera, hertz=50, **fields):
    return [odometry_of(path, t, **fields) for t in np.arange(-0.207, 2.8, 1 / hertz)]


def dark_spell(t, ids, pixels, rng):
    return (ids[:0], pixels[:0]) if 1.5 < t < 2 else (ids, pixels)


def dock_run(odometry, view=VIEW, **options):
    options = {"motion": "static", "spoil": dark_spell, **options}
    return run([view], BOX, TIMES, 0.5, odometry=odometry, **options)


def worst(result, part=POSITION):
    return np.linalg.norm(result.errors[:, 20:][part], axis=-1).max()


@pytest.mark.parametrize(
    ("hertz", "fields", "limit"),
    [
        (200, {}, 0.005),
        (8, {}, 0.015),
        (50, {"twist": None}, 0.005),
        (50, {"twist": np.zeros(6)}, 0.005),
        (50, {"pose": None}, 0.01),
        (50, {"pose": dq.IDENTITY}, 0.01),
    ],
)
def test_odometry_of_any_rate_and_kind_carries_a_track_through_the_dark(hertz, fields, limit):
    result = dock_run(samples(hertz=hertz, **fields))
    assert worst(result) < limit
    assert worst(result, VELOCITY) < (0.3 if hertz < 10 else 0.05)
    assert result.coverage()[0] > 0.95
    assert result.coverage(np.s_[6:])[0] > 0.9
    assert not result.notices


def test_without_odometry_it_tracks_and_says_so():
    result = dock_run([])
    assert worst(result) > 0.1
    assert rms(result.errors[:, :45, :6]) < rms(result.pnp_errors)
    assert result.coverage()[0] > 0.9
    assert "no odometry" in result.notices["odometry"]


def test_without_odometry_a_turning_camera_steadies_a_small_tags_orientation():
    turning = swaying(np.random.default_rng(1), 0.3, 0.0, 1.0)
    view = seen_from(turning, lambda t: placed((0.6, 0, 0), (0, 0, 1.5)))
    result = run([view] * 4, 0.1 * SQUARE, TIMES, 0.3, settings=EXACT_LENS)
    assert np.median(np.abs(result.errors[:, 30:, 3:5])) < 0.5 * np.median(
        np.abs(result.pnp_errors[..., 3:5])
    )


def test_noisy_odometry_is_allowed_for():
    rng, noisy = np.random.default_rng(2), []
    for sample in samples(pose=None):
        noisy.append(replace(sample, twist=rng.normal(sample.twist, 0.03)))
    result = dock_run(noisy, settings=EXACT_LENS)
    for part in (np.s_[:6], np.s_[6:]):
        inside, median = result.coverage(part)
        assert inside > 0.93
        assert 0.3 < median < 1.6


@pytest.mark.parametrize("fields", [{}, {"twist": None}])
@pytest.mark.parametrize("motion", ["static", "free"])
def test_a_relocalisation_moves_the_world_but_not_the_track(fields, motion):
    jump = placed((0, 0, 0.2), (0.5, 0, 0))
    odometry = [
        s if s.t < 1.7 else replace(s, pose=dual(jump @ camera(s.t))) for s in samples(**fields)
    ]
    result = dock_run(odometry, motion=motion)
    assert worst(result) < 0.03
    assert "relocalisation" in result.notices
    world = result.tracker.in_world(result.estimates[0][-1])
    assert np.allclose(world.position, (jump @ DOCK)[:3, 3], atol=0.02)


def driving(t):
    """It brakes from t = 0.8 and stands from 1.3."""
    t = min(t, 1.3)
    return placed(position=(0, 0, 0.5 * t - 0.5 * max(t - 0.8, 0) ** 2))


def cruising(t):
    return placed((0, 0.05 * t, 0), (0, 0, 0.5 * t))


def shifted(sample, x):
    return replace(sample, pose=dq.multiply(dual(placed(position=(x, 0, 0))), sample.pose))


HABITS = {
    "a glitch": lambda: [shifted(s, 0.5 * (k == 95)) for k, s in enumerate(samples(cruising))],
    "a jump in two steps": lambda: [
        shifted(s, 0.25 * np.clip(k - 95, 0, 2)) for k, s in enumerate(samples(cruising))
    ],
    "a small jump at 10 Hz": lambda: [
        shifted(s, 0.15 * (s.t > 1.7)) for s in samples(cruising, 10)
    ],
    "poses refreshed slowly": lambda: [
        replace(s, pose=dual(cruising(s.t - k % 5 / 50))) for k, s in enumerate(samples(cruising))
    ],
    "the same, with no twist": lambda: [
        Odometry(s.t, dual(cruising(s.t - k % 5 / 50))) for k, s in enumerate(samples(cruising))
    ],
    "bursts stamped on arrival": lambda: [
        Odometry(s.t - k % 4 * 0.0199, s.pose) for k, s in enumerate(samples(cruising))
    ],
}


@pytest.mark.parametrize("habit", HABITS)
def test_the_bad_habits_of_odometry_do_not_move_the_track(habit):
    result = dock_run(
        HABITS[habit](), seen_from(cruising, lambda t: placed((0.5, 0, 0), (0, 0, 4)))
    )
    assert worst(result) < 0.01
    assert result.coverage(frames=np.s_[20:])[0] > 0.95


@pytest.mark.parametrize("pose", [None, dq.IDENTITY])
def test_twist_only_odometry_can_stop_and_never_claims_a_world_pose(pose):
    result = dock_run(
        samples(driving, pose=pose), seen_from(driving, lambda t: placed((0.5, 0, 0), (0, 0, 4)))
    )
    assert worst(result) < 0.005
    assert worst(result, VELOCITY) < 0.02
    assert result.tracker.in_world(result.estimates[0][-1]) is None


@pytest.mark.parametrize("motion", ["static", "free"])
def test_a_gap_in_the_odometry_does_not_corrupt_the_track(motion):
    result = dock_run([s for s in samples() if not 0.6 < s.t < 1.3], spoil=None, motion=motion)
    assert worst(result) < 1.5 * np.linalg.norm(result.pnp_errors[POSITION], axis=-1).max()
    assert result.coverage()[0] > 0.95
    assert result.coverage(np.s_[6:])[0] > 0.9
    assert "odometry" in result.notices
    assert not result.tracker.notices


def test_a_twist_in_the_parent_frame_is_noticed_and_not_used():
    result = dock_run([replace(s, twist=twist_of(camera, s.t)) for s in samples()])
    assert "parent frame" in result.notices["twist_frame"]
    assert worst(result) < 0.01
    assert worst(result, VELOCITY) < 0.05


MOUNT = placed((1.2, -1.2, 1.2), (0.8, 0.1, 0.5))


def base(t):
    return camera(t) @ np.linalg.inv(MOUNT)


def test_the_lever_arm_comes_from_the_parameter():
    mount = (*MOUNT[:3, 3], *Rotation.from_matrix(MOUNT[:3, :3]).as_quat())
    result = dock_run(samples(base, child_frame_id="base"), settings=Settings(camera_mount=mount))
    assert worst(result) < 0.005
    assert worst(result, VELOCITY) < 0.03


def test_different_frames_are_never_taken_to_be_the_same():
    result = dock_run(samples(base, child_frame_id="camera_link"), spoil=None)
    assert "camera_link" in result.notices["transform"]
    assert rms(result.errors[..., :6]) < rms(result.pnp_errors)


def test_a_wrong_size_shows_against_odometry():
    def nearing(t):
        return placed(position=(0, 0, 0.8 * t))

    def too_small(t, ids, pixels, rng):
        return ids, pixels_of(0.75 * BOX, view(t))

    view = seen_from(nearing, lambda t: placed((0.5, 0, 0), (0, 0, 4)))
    assert (
        "seems further" in dock_run(samples(nearing), view, spoil=too_small).notices["odometry_fit"]
    )
    assert not dock_run(samples(nearing), view).notices


def test_the_frame_tree_follows_a_moving_joint_and_a_loop():
    tree, arm = TransformTree(), placed((0, 0.3, 0), (0, 0, 1))
    tree.add("/base", "mast", dual(arm), None)
    tree.add("base", "wheel", dual(MOUNT), None)
    for t in (10.0, 10.1):
        tree.add("mast", "optical", dual(placed((0, 0, t - 10))), t)
    expected = dual(np.linalg.inv(MOUNT) @ arm @ placed((0, 0, 0.025)))
    assert abs(tree.lookup("wheel", "optical", 10.025) @ expected) == pytest.approx(
        expected @ expected
    )
    assert tree.lookup("base", "optical", 12.0) is tree.lookup("base", "moon", 10.0) is None
    for t in (1.0, 1.1):
        tree.add("mast", "optical", dq.IDENTITY, t)
    assert np.allclose(tree.lookup("base", "optical", 1.1), dual(arm))
    tree.add("optical", "base", dq.IDENTITY, None)  # a cycle
    assert tree.lookup("base", "moon", 1.1) is None


def test_a_moving_target_in_the_odometry_frame_and_predicted_ahead():
    def cart(t):
        return placed(position=(0.3 * t, 0, 0)) @ DOCK @ placed((0, 0, 0.4 * t))

    view = seen_from(camera, cart)
    result = run([view], BOX, TIMES, 0.3, odometry=samples())
    last, t = result.estimates[0][-1], TIMES[-1]
    world = result.tracker.in_world(last)
    assert np.allclose(world.position, cart(t)[:3, 3], atol=0.01)
    assert np.allclose(world.velocity, cart(t)[:3, :3].T @ [0.3, 0, 0], atol=0.02)
    assert np.allclose(world.spin, [0, 0, 0.4], atol=0.02)
    turn = camera(t)[:3, :3]
    assert np.allclose(
        world.pose_covariance[:3, :3], turn @ last.covariance[:3, :3] @ turn.T, atol=1e-7
    )
    for sample in samples()[-15:]:
        result.tracker.add_odometry(sample)
    (ahead,), (again,) = (result.tracker.predict(t + 0.2) for _ in range(2))
    assert np.abs(error_of(ahead, view(t + 0.2))[:6]).max() < 0.015
    assert np.array_equal(ahead.covariance, again.covariance)
    assert ahead.covariance[0, 0] > last.covariance[0, 0]


def test_one_late_frame_is_skipped_and_a_jump_back_starts_afresh():
    tracker = Tracker(Targets((Target("box", points=dict(enumerate(BOX))),)))
    seen = {"box": Points(range(8), pixels_of(BOX, VIEW(0)))}

    def statuses(t):
        return [estimate.status for estimate in tracker.track_points(t, seen, CAMERA)]

    assert statuses(100.0) == statuses(100.1) == [Status.TRACKING]
    assert statuses(100.1) == statuses(90.0) == []
    assert "skipped" in tracker.notices["time"]
    assert statuses(100.2) == [Status.TRACKING]
    assert statuses(5.0) == []
    assert statuses(5.1) == [Status.LOST, Status.TRACKING]
    assert "jumped back" in tracker.notices["time"]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({}, "neither"), ({"twist": np.full(6, np.nan)}, "twist"), ({"pose": np.zeros(8)}, "unit")],
)
def test_malformed_odometry_is_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        Tracker(Targets()).add_odometry(Odometry(0.0, **fields))
