"""Several cameras, one track."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from benches import ABOVE, SIDE, TAG, Bench, waved
from halls import CAMERA, INSIDE_99, pose

from dq_ukf_tracker import (
    InputError,
    PnpTracker,
    Points,
    Status,
    Target,
    Targets,
    Tracker,
    Unlisted,
)
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.simulation.renderer import Renderer

TARGETS = Targets((Target("tool", (TAG,)),))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    "timing", [{}, {"rates": (20, 20), "phases": (0, 0)}], ids=["free", "triggered"]
)
def test_a_second_view_settles_the_range(timing):
    both, alone = Bench(**timing).run(), Bench([dq.IDENTITY]).run()
    assert rms(both.metres[10:]) < 0.5 * rms(alone.metres[10:]) and not both.notices
    assert rms(both.speed_errors[10:]) < rms(alone.speed_errors[10:])
    assert np.mean(both.nees < INSIDE_99) > 0.95
    assert both.estimates[-1].covariance[2, 2] < 0.25 * alone.estimates[-1].covariance[2, 2]


def test_a_second_view_settles_the_mirror_pose():
    still = dq.multiply(pose((0, 0, 1.5), (0, -0.25, 0)), pose(turn=(np.pi, 0, 0)))
    small = Bench(
        seconds=0.5, path=lambda t: still, markers=(replace(TAG, size=0.04),), noise_px=0.2
    )
    both, alone = (
        [replace(small, seed=seed, places=places).run().radians[-1] for seed in range(8)]
        for places in ([dq.IDENTITY, SIDE], [dq.IDENTITY])
    )
    assert max(both) < 0.08 and max(alone) > 0.3


def test_a_target_passes_from_view_to_view_as_one_track_and_smoothing_follows():
    bench = Bench(sees=lambda t, camera: t < 1.5 if camera == 0 else t > 1.4, smooth=True)
    run = bench.run()
    assert len(run.t) == 105 and {e.status for e in run.estimates} == {Status.TRACKING}
    assert run.metres[5:].max() < 0.02 and np.mean(run.nees < INSIDE_99) > 0.95
    smoothed = bench.scored(run.tracker.smoothed())
    assert smoothed.t.tolist() == run.t.tolist() and rms(smoothed.metres) < 0.7 * rms(run.metres)


def test_the_status_is_coasting_only_once_no_camera_sees_it():
    run = Bench(seconds=1.5, sees=lambda t, camera: camera == 1 and t < 1).run()
    assert [e.status is Status.COASTING for e in run.estimates] == (run.t > 1.005).tolist()


def test_an_inexact_rig_stays_inside_the_covariance_and_out_of_the_velocity():
    error = pose((0.003, -0.002, 0.002), (0.004, -0.003, 0.002))
    run = Bench(seconds=5, knock=lambda t, camera: error if camera else dq.IDENTITY).run()
    alone = Bench([dq.IDENTITY], seconds=5).run()
    assert np.mean(run.nees < INSIDE_99) > 0.9 and not run.notices
    assert rms(run.speed_errors[run.t > 1]) < 1.3 * rms(alone.speed_errors[alone.t > 1])


@pytest.mark.parametrize(
    ("places", "wrong", "since_s"),
    [
        ([dq.IDENTITY, SIDE], 1, 0.0),
        ([dq.IDENTITY, SIDE], 1, 1.0),
        ([dq.IDENTITY, SIDE, ABOVE], 0, 0.0),
    ],
    ids=["misplaced", "knocked", "the first, outvoted"],
)
def test_a_camera_that_contradicts_the_others_is_named_and_left_out(places, wrong, since_s):
    def knock(t, camera):
        return pose(turn=(0.06, 0.05, 0)) if camera == wrong and t >= since_s else dq.IDENTITY

    run = Bench(places, knock=knock).run()
    assert list(run.tracker.notices) == [f"rig@cam{wrong}"]
    assert f"cam{wrong}: it contradicts the other cameras" in run.notices[f"rig@cam{wrong}"]
    assert run.metres[run.t > 2].max() < 0.02


def test_a_jump_of_the_target_is_not_blamed_on_a_camera():
    steady = Bench().path
    run = Bench(
        path=lambda t: dq.multiply(pose((0.2 * (t > 1), 0.1 * (t > 1), 0)), steady(t))
    ).run()
    assert not run.notices and run.metres[run.t > 1.3].max() < 0.01


def test_each_camera_learns_its_own_time_offset():
    run = Bench(seconds=6, late_s=(0, 0.04)).run()
    value, sigma, observed = run.tracker.learned_of(list(run.tracker.rig)[1])["time_offset"]
    assert observed and abs(value - 0.04) < max(3 * sigma, 0.004) < 0.02
    assert rms(run.metres[run.t > 4]) < 0.003


def test_a_camera_on_a_moving_joint_is_placed_by_tf():
    bench, tracker, errors = Bench(), Tracker(TARGETS), []
    tracker.add_camera("cam0")
    tracker.add_camera("cam1")
    bench.knock = lambda t, camera: pose(turn=(0, 0.1 * np.sin(2 * t) * camera, 0))
    rng = np.random.default_rng(0)
    for t in np.arange(30) / 20:
        if t > 0.2:
            tracker.add_transform("cam0", "cam1", dq.multiply(SIDE, bench.knock(t, 1)), t)
        estimates = tracker.track_points(t, {"tool": bench._corners(rng, t, 1)}, CAMERA, "cam1")
        is_named = 'no transform from "cam0" to its frame "cam1"' in str(tracker.notices)
        assert is_named == (t <= 0.2) == (not estimates)
        errors += [e.position - dq.translation(bench.path(t)) for e in estimates]
    assert np.abs(errors).max() < 0.02


def test_a_lagging_camera_is_no_jump_in_time_and_a_copy_goes_on_alike():
    tracker = Bench(seconds=1).run().tracker
    for t in 0.95 + np.arange(1, 9) / 100:
        tracker.track_points(t + 0.5, {}, CAMERA, "cam0")
    for t in 1 + np.arange(8) / 100:
        assert tracker.track_points(t, {}, CAMERA, "cam1") == []
    assert "an image of cam1 was skipped" in tracker.notices["time"]
    seen = {"tool": Bench()._corners(np.random.default_rng(0), 1.6, 1)}
    ours, theirs = (
        k.track_points(1.6, seen, CAMERA, "cam1") for k in (copy.deepcopy(tracker), tracker)
    )
    np.testing.assert_array_equal(ours[0].covariance, theirs[0].covariance)


def test_mistakes_in_declaring_a_rig_are_named():
    tracker, baseline = Tracker(TARGETS), PnpTracker(TARGETS)
    for each in tracker, baseline:
        each.add_camera("left")
    with pytest.raises(InputError, match="several cameras need the method dqukf"):
        baseline.add_camera("right", SIDE)
    with pytest.raises(InputError, match='both bear the frame "left"'):
        tracker.add_camera("left")
    with pytest.raises(InputError, match="not a valid pose"):
        tracker.add_camera("right", np.eye(4))
    tracker.add_camera("right", SIDE)
    with pytest.raises(
        InputError, match='no camera has the frame "rear"; the rig has "left", "right"'
    ):
        tracker.track_points(0.0, {"tool": Points([], np.zeros((0, 2)))}, CAMERA, "rear")


def test_an_unlisted_tag_that_two_cameras_find_is_one_target():
    tracker, renderer = Tracker(Targets((), Unlisted("tag36h11", 0.1))), Renderer(CAMERA)
    places = {"left": dq.IDENTITY, "right": pose((0.2, 0, 0))}
    for name, place in places.items():
        tracker.add_camera(name, place)
    truth = pose((0.1, 0, 0.8), (2.8, 0.3, 0))
    for k, name in enumerate(4 * [*places]):
        gray = renderer.render([(TAG, dq.multiply(dq.conjugate(places[name]), truth))])
        (estimate,) = tracker.track_image(k / 40, gray, CAMERA, name)
        assert estimate.target.name == "tag_0" and estimate.observation is not None
        np.testing.assert_allclose(estimate.position, [0.1, 0, 0.8], atol=0.003)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("degrees", [0.5, 1, 4])
def test_a_turned_camera_gives_a_resting_target_no_speed(degrees, axis):
    def knock(t, camera):
        return pose(turn=np.radians(degrees * camera) * np.eye(3)[axis])

    run = Bench(seconds=2.5, path=lambda t: waved(0), knock=knock).run()
    assert np.median(run.speed_errors[run.t > 1.5]) < 0.03
    assert np.mean(run.nees[run.t > 1.5] < INSIDE_99) > 0.9
    assert list(run.notices) == ["rig@cam1"] * (degrees > 1)


def test_a_camera_on_another_clock_is_timed_by_a_shared_target():
    run = Bench(seconds=5, late_s=(0, 0.2)).run()
    assert "stamps are 0.20 s late" in run.tracker.notices["clock@cam1"] and len(run.notices) == 1


def test_one_bad_image_at_a_handover_does_not_silence_the_other_camera():
    def knock(t, camera):
        return pose(turn=(0.03 * (camera == 0 and 1.49 < t < 1.51), 0, 0))

    run = Bench(seconds=4, sees=lambda t, camera: camera == 1 or t < 1.51, knock=knock).run()
    assert run.t[-1] > 3.9 and run.estimates[-1].status is Status.TRACKING
