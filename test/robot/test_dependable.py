"""No wheels, a far first tag, a long pause, another clock, and sums that go wrong."""

from dataclasses import replace

import numpy as np
import pytest
from halls import CAMERA, INSIDE_99, MEDIAN_NEES, MOUNT, REAR, Hall, lap, pose, shifted, wall_tags

from dq_ukf_tracker import Marker, Odometry, Points, Settings, Status, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.estimation.state import lift_pose
from dq_ukf_tracker.robot import blocks, update


def no_odometry(t, believed):
    return None


def swerving(t):
    return dq.multiply(lap(t), pose(turn=(0, 0, 0.25 * np.sin(4 * t))))


def waved_at_a_board(seconds, sway, localize_on):
    """The errors of the board's pose in the camera, and their NEES."""
    places = [pose((0.15 * x, 0.15 * y, 0)) for x in range(4) for y in range(2)]
    markers = tuple(Marker("tag36h11", k, 0.1, place) for k, place in enumerate(places))
    board = Target("board", markers, motion="static", layout_error=(0, 0))
    tracker, rng = (
        Tracker(
            Targets((board,)), Settings(localize_on=localize_on, calibration_error=0, size_error=0)
        ),
        np.random.default_rng(0),
    )
    corners, errors, nees = np.concatenate([marker.corners for marker in markers]), [], []
    for t in np.arange(20 * seconds) / 20:
        wave = sway * np.sin(np.array([2, 3, 2.5, 4, 5, 3.5]) * t + np.arange(6))
        truth = dq.multiply(pose(*wave.reshape(2, 3)), pose((-0.2, 0.15, 1.3), (2.7, 0.2, 0)))
        pixels = rng.normal(CAMERA.project(dq.transform_points(truth, corners)), 0.3)
        (e,) = tracker.track_points(t, {"board": Points(range(32), pixels)}, CAMERA)
        errors.append(lift_pose(dq.pose(e.orientation, e.position), truth))
        nees.append(errors[-1] @ np.linalg.solve(e.covariance[:6, :6], errors[-1]))
    assert not tracker.learned["time_offset"].observed
    return np.sqrt(np.mean(np.square(errors[20:]).reshape(-1, 2, 3), axis=(0, 2))), np.array(nees)


@pytest.mark.parametrize("sway", [0.0, 0.15], ids=["on a tripod", "by hand"])
def test_coasting_is_about_as_good_as_a_targets_filter(sway):
    (ours, nees), (theirs, _) = (waved_at_a_board(3, sway, name) for name in ("board", ""))
    assert (ours < 1.4 * theirs).all()
    assert np.mean(nees < INSIDE_99) > 0.9 and 0.5 < np.median(nees) / MEDIAN_NEES < 1.5


def test_without_odometry_no_warning_blames_one():
    prints = wall_tags(6)
    prints[2] = shifted(prints[2], (1.0, 0, 0))
    run = Hall(10, rate=5, prints=prints, mapped=wall_tags(6), odometry=no_odometry).run()
    assert not [text for kind, text in run.notices.items() if kind != "odometry" and "odom" in text]


def test_the_covariance_covers_both_poses_of_a_far_first_tag():
    hall = Hall(2.5, prints=wall_tags(1), path=lambda t: pose((-2.8, 1.3, 0), (0, 0, -0.15)))
    runs = [replace(hall, seed=seed).run() for seed in range(6)]
    assert max(run.metres[-1] for run in runs) > 1  # some do start on the wrong one
    assert min(np.mean(run.nees < INSIDE_99) for run in runs) > 0.8


@pytest.mark.parametrize("seed", range(3))
def test_trying_the_mirror_pose_again_forgets_nothing(seed):
    def path(t):
        return pose((-2.8 + 0.3 * max(t - 2, 0), 0.8, 0), (0, 0, -0.1))

    def note(tracker, t):
        if t > 1:
            variances.append(tracker._robot.state.pose_covariance.trace())

    variances = []
    Hall(4, seed, prints=wall_tags(1), path=path, before_image=note).run()
    assert np.divide(variances[1:], variances[:-1]).max() < 2


@pytest.mark.parametrize("pause_s", [60, 3 * 3600, 30 * 86400])
@pytest.mark.parametrize("odometry", ["stands", "is reset", "none"])
def test_a_long_pause_loses_neither_the_robot_nor_its_honesty(pause_s, odometry):
    hall = Hall(
        1.5, path=lambda t: lap(0), odometry=lambda t, told: None if odometry == "none" else told
    )
    tracker, rng = hall.run().tracker, np.random.default_rng(0)
    told = dq.IDENTITY if odometry == "is reset" else pose((5, -3, 0), (0, 0, 1))
    for k, t in enumerate(pause_s + np.arange(8) / 10):
        if odometry != "none":
            tracker.add_odometry(Odometry(t, told, frame_id="odom", child_frame_id="base"))
        seen = {"hall": hall._corners(rng, 0, 0, dq.IDENTITY)} if k > 2 else {}
        tracker.track_points(t, seen, CAMERA, "cam0")
        assert "numerics" not in tracker.notices
        if k == 2 and odometry != "none":
            blind = hall.scored([tracker.robot_in_map(MOUNT)])
            assert blind.nees[0] < INSIDE_99 and (blind.sigma_m[0] < 0.2) == (odometry == "stands")
    assert hall.scored([tracker.robot_in_map(MOUNT)]).metres[0] < 0.15


@pytest.mark.parametrize(("late_s", "path"), [(0.5, lap), (0.2, swerving)])
def test_a_camera_on_another_clock_is_timed_and_named_and_not_blamed_on_a_knock(late_s, path):
    def hidden(t, camera):  # its first images would be from before the odometry began
        return camera and t < late_s

    run = Hall(8, path=path, rig=[REAR], late_s=(0, late_s), hidden=hidden).run()
    learned = run.tracker.learned_of(list(run.tracker.rig)[1])["time_offset"]
    assert learned.value == pytest.approx(late_s, abs=0.02) and run.metres[-20:].max() < 0.04
    assert list(run.notices) == ["clock@cam1"]


def test_an_image_of_a_camera_whose_stamps_are_early_waits_for_its_odometry():
    tracker = Tracker(Targets())
    tracker.add_camera("front")
    tracker.add_camera("rear", REAR, time_offset=-0.2)
    for t in np.arange(11) / 10:
        tracker.add_odometry(Odometry(t, dq.IDENTITY))
    tracker.track_points(0.5, {}, CAMERA, "rear")
    assert tracker.awaits_motion(0.9, "rear") and not tracker.awaits_motion(0.75, "rear")


@pytest.mark.parametrize("name", ["time_offset", "readout_time"])
def test_a_time_that_is_set_while_it_runs_reaches_the_map_and_can_be_unset(name):
    moments = {}

    def set_it(tracker, t):
        timing = tracker._robot.timings[0]
        moments[round(t, 1)] = (timing.offset if name == "time_offset" else timing.readout).moments
        tracker.settings = replace(tracker.settings, **{name: 0.03 if 0.45 < t < 0.95 else None})

    Hall(1.3, before_image=set_it).run()
    assert moments[0.4][1] > 0 and moments[0.9] == (0.03, 0.0) and moments[1.2][1] > 0


def test_the_offset_that_the_map_learns_reaches_in_world():
    run = Hall(5, rate=15, path=swerving, late_s=(0.1,), drift=(0.001, 0.001), scale=1.0).run()
    assert run.tracker.learned["time_offset"].value == pytest.approx(0.1, abs=0.01)
    poses = [run.tracker.in_world(estimate).orientation for estimate in run.estimates[-20:]]
    assert np.abs(poses @ poses[0]).min() > np.cos(0.02 / 2)  # it would swing by 0.2 rad


def test_four_points_in_a_row_are_partial_as_they_are_for_a_target():
    row = {k: np.array([0.2 * k - 0.3, 0, 0]) for k in range(4)}
    points = row | {4: np.array([0, 0.3, 0]), 5: np.array([0.1, -0.3, 0.1])}
    pixels = CAMERA.project(np.add(list(points.values()), [0, 0, 1.5]))
    for name in "bar", "":
        tracker = Tracker(
            Targets((Target("bar", points=points, motion="static"),)), Settings(localize_on=name)
        )
        statuses = [
            tracker.track_points(k / 10, {"bar": Points(range(n), pixels[:n])}, CAMERA)[0].status
            for k, n in enumerate([6, 6, 4, 6])
        ]
        assert statuses == [Status.TRACKING] * 2 + [Status.PARTIAL, Status.TRACKING], name


@pytest.mark.parametrize("failure", ["raises", "NaN", "overflow"])
def test_a_numerical_failure_costs_one_image(failure, monkeypatch):
    sound = update._correct

    def failing(state, *arguments):
        verdict = sound(state, *arguments)
        if failure == "raises":
            np.linalg.cholesky(-np.eye(2))
        state.belief.covariance[state.belief.blocks[blocks.POSE]] *= (
            np.nan if failure == "NaN" else np.exp(1e3)
        )
        return verdict

    def spoil(tracker, t):
        monkeypatch.setattr(update, "_correct", failing if 0.95 < t < 1.05 else sound)

    run = Hall(2, before_image=spoil, smooth=True).run()
    assert [k for k, robot in enumerate(run.robots) if robot.status is not Status.TRACKING] == [10]
    assert (
        len(run.t) == 20 and run.nees.max() < INSIDE_99 and "left it out" in run.notices["numerics"]
    )
    assert all(np.isfinite(e.covariance).all() for e in run.tracker.smoothed())


def test_a_targets_failure_does_not_cost_the_robot_its_pose(monkeypatch):
    def spoil(tracker, t):
        if 0.95 < t < 1.05:
            monkeypatch.setattr(tracker._tracks, "update", lambda _: np.linalg.cholesky(-np.eye(2)))

    run = Hall(1.5, before_image=spoil, hidden=lambda t, _: t > 0.9).run()
    assert len(run.t) == 15 and "numerics" in run.notices


def test_the_smoother_keeps_what_came_before_the_robot_was_located_afresh(monkeypatch):
    sound = update._correct

    def spoil(tracker, t):
        failing = lambda *_: np.linalg.cholesky(-np.eye(2))  # noqa: E731
        monkeypatch.setattr(update, "_correct", failing if 0.95 < t < 1.25 else sound)

    run = Hall(2, before_image=spoil, smooth=True).run()
    times = [e.t for e in run.tracker.smoothed() if e.target.name == "robot"]
    assert times == sorted(times) and times[0] == run.t[0] and times[-1] == run.t[-1]


def changed_after(seconds, **settings):
    def change(tracker, t):
        if t > seconds:
            tracker.settings = replace(tracker.settings, **settings)

    return change


def test_a_size_error_that_is_raised_while_running_reaches_the_robot():
    hall = Hall(2, size=1.05, path=lambda t: lap(0))
    raised = replace(hall, before_image=changed_after(0.3, size_error=0.05))
    assert raised.run().nees[-1] < INSIDE_99 < hall.run().nees[-1]


def test_a_noise_that_is_set_while_running_replaces_the_learned_one():
    learned = Hall(4, before_image=changed_after(2, measurement_noise=3.0))
    fixed = replace(learned, settings={"measurement_noise": 0.2})
    assert learned.run().sigma_m[-1] == pytest.approx(fixed.run().sigma_m[-1], rel=0.05)


def test_markers_that_all_seem_too_small_do_not_outweigh_their_layout():
    places = [pose((0.12 * x, 0.12 * y, 0)) for x in range(4) for y in range(4)]
    markers = tuple(Marker("tag36h11", k, 0.09, place) for k, place in enumerate(places))
    board = Target("board", markers, motion="static", layout_error=(0, 0))
    tracker, rng = (
        Tracker(Targets((board,)), Settings(localize_on="board")),
        np.random.default_rng(0),
    )
    corners = np.array([marker.corners for marker in markers])
    for t in np.arange(150) / 20:
        wave = 0.2 * np.sin(np.array([2, 3, 2.5, 4, 5, 3.5]) * t + np.arange(6))
        truth = dq.multiply(pose(*wave.reshape(2, 3)), pose((-0.2, 0.2, 1.2), (3.0, 0.2, 0)))
        pixels = CAMERA.project(dq.transform_points(truth, corners.reshape(-1, 3))).reshape(
            -1, 4, 2
        )
        pixels -= 0.04 * (pixels - pixels.mean(axis=1, keepdims=True))  # as blur would
        seen = Points(range(64), rng.normal(pixels, 0.2).reshape(-1, 2))
        (estimate,) = tracker.track_points(t, {"board": seen}, CAMERA)
    by_sizes_alone = 0.04 * np.linalg.norm(dq.translation(truth))
    assert np.linalg.norm(estimate.position - dq.translation(truth)) < 0.75 * by_sizes_alone
