"""`localize_on`, from corners: accuracy, honesty, and all that can go wrong in a building."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from halls import CAMERA, INSIDE_99, MEDIAN_NEES, MOUNT, REAR, Hall, lap, pose, shifted, wall_tags

from dq_ukf_tracker import InputError, PnpTracker, Settings, Status, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq


def moved_ids(run):
    return [int(text.split()[1]) for text in run.notices.values() if "moved" in text]


def test_the_covariance_holds_from_both_sides_with_tags_in_view_and_without():
    hall = Hall(9, rate=5, drift=(0.02, 0.01), up="", hidden=lambda t, _: t > 5)
    runs = []
    for seed in range(12):
        # The lens has the errors that `calibration_error` declares: a shift, and a stretch.
        x, y, stretch = np.random.default_rng(100 + seed).normal(0, [0.28, 0.28, 0.01])
        lens = replace(CAMERA, matrix=CAMERA.matrix + np.outer([x, y, 0], [0, 0, 1]))
        runs.append(replace(hall, seed=seed, lens=lens, size=1 + stretch).run())
    for times in slice(5, 25), slice(30, None):
        nees = np.array([run.nees[times] for run in runs])
        assert np.mean(nees < INSIDE_99) > 0.95
        assert 0.4 < np.median(nees) / MEDIAN_NEES < 1.5


def test_it_is_never_lost_while_odometry_runs_though_the_map_as_a_target_is():
    hall = Hall(14, hidden=lambda t, _: 4 < t < 12)
    run = hall.run()
    assert len(run.t) == 140 and run.metres[20:].max() < 0.2 and run.metres[-5:].max() < 0.04
    assert run.robots[100].status is Status.COASTING and run.sigma_m[115] > 3 * run.sigma_m[39]
    assert [round(e.t) for e in run.estimates if e.status is Status.LOST] == [6]
    last, in_camera = run.estimates[-1], dq.conjugate(dq.multiply(hall.truth(run.t[-1]), MOUNT))
    assert np.linalg.norm(last.position - dq.translation(in_camera)) < 0.04
    assert np.linalg.norm(run.robots[-1].velocity) == pytest.approx(0.5, abs=0.08)


def test_a_worse_odometry_is_learned_and_gets_a_wider_covariance():
    hall = Hall(14, hidden=lambda t, _: t > 10)
    good, bad = hall.run(), replace(hall, drift=(0.08, 0.04)).run()
    assert bad.sigma_m[-1] > 3 * good.sigma_m[-1] and np.mean(bad.nees < INSIDE_99) > 0.9


def test_a_rough_map_improves_as_the_robot_drives():
    run = Hall(30, rate=5, layout_error=(0.05, 0.03)).run()
    assert run.metres[-20:].mean() < 0.5 * 0.05 * 3**0.5 and not run.notices


def test_markers_that_are_never_seen_change_nothing():
    far = [shifted(replace(tag, id=20 + tag.id), (0, 0, -50)) for tag in wall_tags()[:5]]
    maps = [wall_tags() + [shifted(tag, (metres, 0, 0)) for tag in far] for metres in (0, 30)]
    np.testing.assert_allclose(*(Hall(3, mapped=own).run().metres for own in maps), atol=1e-5)


def test_without_odometry_it_gives_the_pose_while_a_tag_is_in_view():
    run = Hall(9, odometry=lambda t, _: None, hidden=lambda t, _: 3 < t < 7).run()
    seen = (run.t <= 3) | (run.t >= 7)
    assert seen.sum() > 48 and not ((run.t > 5.1) & ~seen).any()
    assert np.median(run.metres[seen]) < 0.08 and np.mean(run.nees < INSIDE_99) > 0.9


@pytest.mark.parametrize(
    "odometry",
    [
        lambda t, believed: dq.multiply(
            pose((1.5 * (t > 5), 0, 0), (0, 0, 0.4 * (t > 5))), believed
        ),
        lambda t, believed: None if 4.5 < t < 7.5 else believed,
    ],
    ids=["jump", "gap"],
)
def test_the_odometrys_faults_are_bridged_with_no_tag_in_view(odometry):
    hall = Hall(9, hidden=lambda t, _: t > 4, odometry=odometry)
    run = hall.run()
    assert run.metres[-1] < 0.15 and run.sigma_m[-1] < 0.25 and run.nees[-1] < INSIDE_99
    frame, map_from_odom = run.tracker.map_from_odometry()
    base = dq.multiply(map_from_odom, run.tracker._motion.path.latest.pose)
    assert frame == "odom"
    assert np.linalg.norm(dq.translation(base) - dq.translation(hall.truth(run.t[-1]))) < 0.15


def test_an_odometry_that_comes_back_reset_is_not_joined_up():
    def odometry(t, believed):
        return None if 4 < t < 5 else dq.multiply(pose((6 * (t > 4), 0, 0)), believed)

    run = Hall(7, hidden=lambda t, _: 3.5 < t < 6, odometry=odometry).run()
    assert run.metres[20:].max() < 0.5 and run.metres[-1] < 0.06


@pytest.mark.parametrize("seed", range(2))
def test_a_moved_tag_is_named_and_does_not_drag_the_robot(seed):
    prints = wall_tags(8)
    prints[4] = shifted(prints[4], (0.4, 0, 0))
    run = Hall(13, seed, prints=prints, mapped=wall_tags(8)).run()
    assert moved_ids(run) == [4] and run.metres[30:].max() < 0.15


def test_a_second_print_of_a_tag_is_named_and_not_followed():
    prints = wall_tags(8)
    prints[4] = replace(prints[4], id=0)
    run = Hall(13, prints=prints, mapped=wall_tags(8)).run()
    assert moved_ids(run) == [0] and run.metres[30:].max() < 0.15


def test_a_start_at_the_moved_tag_is_put_right_by_the_next_ones():
    prints = wall_tags(6)
    prints[1] = shifted(prints[1], (0.5, 0, 0))
    run = Hall(30, rate=5, prints=prints, mapped=wall_tags(6), path=lambda t: lap(t - 1.5)).run()
    assert run.metres[:5].min() > 0.3 and run.metres[-10:].max() < 0.08 and moved_ids(run) == [1]


@pytest.mark.parametrize("count", [6, 12], ids=["one tag in view", "several"])
def test_a_robot_that_is_carried_recovers_within_three_seconds(count):
    hall = Hall(12, prints=wall_tags(count), carried=lambda t: pose(turn=(0, 0, 2.1 * (t > 7))))
    run = hall.run()
    assert run.metres[run.t > 10].max() < 0.15 and not moved_ids(run)


def test_a_parked_robot_that_is_set_down_before_one_tag_believes_that_tag():
    hall = Hall(
        8,
        path=lambda t: lap(min(t, 4)),
        carried=lambda t: pose(turn=(0, 0, np.pi * (t > 5))),
        prints=wall_tags(6),
        hidden=lambda t, _: 3.5 < t < 6,
    )
    assert hall.run().metres[-10:].max() < 0.4


def test_up_settles_the_tilt_of_one_far_tag():
    tag = replace(wall_tags()[0], target_from_marker=pose(), size=0.3)
    hover = pose((0.3, 0.2, 6), (0, np.pi / 2, 0))
    hall = Hall(2, path=lambda t: hover, prints=[tag], layout_error=(0, 0))
    level = [replace(hall, seed=seed, odometry=lambda t, _: hover).run() for seed in range(4)]
    free = [replace(hall, seed=seed, up="").run() for seed in range(4)]
    assert max(run.metres.max() for run in level) < 0.15 < np.mean([run.metres for run in free])
    assert np.mean([run.nees < INSIDE_99 for run in free + level]) > 0.9


def test_an_up_that_the_images_contradict_is_named_and_not_used():
    run = Hall(4, up="y").run()
    assert "did you mean up: z?" in run.notices["up"] and run.metres[-1] < 0.08


def test_smoothing_uses_the_tags_after_a_gap():
    hall = Hall(14, hidden=lambda t, _: 3 < t < 11, drift=(0.02, 0.01), smooth=True)
    run = hall.run()
    smoothed = hall.scored([e for e in run.tracker.smoothed() if e.target.name == "robot"])
    assert smoothed.t.tolist() == run.t.tolist()
    assert smoothed.metres[60:110].mean() < 0.6 * run.metres[60:110].mean()
    assert (smoothed.sigma_m < 1.01 * run.sigma_m).all() and smoothed.nees.max() < INSIDE_99


def test_its_state_is_bounded_however_many_tags_it_passes():
    run = Hall(26, rate=3, prints=wall_tags(70)).run()
    (leader,) = run.tracker._robot.hypotheses.ranked
    assert len(leader.state.belief.mean) < 260 and run.metres[5:].max() < 0.03


def test_a_rear_camera_carries_the_robot_while_the_front_one_is_blind():
    run = Hall(8, rig=[REAR], hidden=lambda t, camera: camera == 0 and t > 2).run()
    assert run.metres[20:].max() < 0.06 and len(run.t) == 80 and not run.notices
    assert {robot.status for robot in run.robots} == {Status.TRACKING}


@pytest.mark.parametrize("turn", [(0, 0.1, 0), (0.1, 0, 0)], ids=["hidden in a shift", "plain"])
def test_a_camera_whose_place_is_wrong_is_named_and_left_out(turn):
    run = Hall(8, rig=[dq.multiply(REAR, pose(turn=turn))], told_rig=[REAR]).run()
    assert "cam1: it contradicts the other cameras" in run.notices["rig@cam1"]
    assert run.metres[-20:].max() < 0.08 and not moved_ids(run)


def test_a_copy_goes_on_as_the_original_does_and_a_prediction_changes_nothing():
    tracker = Hall(2).run().tracker
    twin = copy.deepcopy(tracker)
    (ahead,) = tracker.predict(2.0)
    assert ahead.status is Status.COASTING and not tracker.predict(9.0)
    ours, theirs = (each.track_points(2.0, {}, CAMERA, "cam0")[0] for each in (tracker, twin))
    np.testing.assert_array_equal(ours.covariance, theirs.covariance)
    np.testing.assert_allclose(ahead.position, ours.position, atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "name", "motion", "message"),
    [
        (Tracker, "hal", "static", "no target; the static targets are: hall"),
        (Tracker, "hall", "free", "no static target; give it motion: static"),
        (PnpTracker, "hall", "static", "needs the method dqukf"),
    ],
)
def test_a_name_that_is_no_map_is_refused(kind, name, motion, message):
    targets = Targets((Target("hall", tuple(wall_tags()), motion=motion),))
    with pytest.raises(InputError, match=message):
        kind(targets, Settings(localize_on=name))
