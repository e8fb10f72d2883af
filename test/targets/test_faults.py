"""Mirror poses, wrong points, manoeuvres, gaps and poor frames."""

import numpy as np
import pytest
from point_scenes import (
    BOX,
    CAMERA,
    POSITION,
    ROTATION,
    SQUARE,
    VELOCITY,
    error_of,
    filters,
    pixels_of,
    placed,
    rms,
    run,
    swaying,
)

from dq_ukf_tracker import Points, Settings, Status, Target, Targets, Tracker

TIMES = np.arange(90) / 30
GRID = np.array([[x, y, 0] for x in range(12) for y in range(12)]) * 0.06 - [0.33, 0.33, 0]


def sizes(errors):
    return np.linalg.norm(errors, axis=-1)


def rocking(t):
    return placed((0.5 - 0.3 * t, 0.1, 0), (0, 0, 2.2))


def test_a_small_tag_does_not_flip_and_its_doubt_is_in_the_covariance():
    result = run([rocking] * 16, 0.11 * SQUARE, np.arange(120) / 30, 0.3)
    ours, theirs = sizes(result.errors[ROTATION]), sizes(result.pnp_errors[ROTATION])
    assert (theirs[:, 20:] > 0.4).mean() > 0.05
    assert (ours[:, 20:] > 0.4).mean() < 0.005
    assert (ours[:, 0] > 0.4).any()  # some first frames do prefer the mirror pose
    assert result.coverage(frames=np.s_[:10])[0] > 0.95
    assert result.coverage()[0] > 0.97


def test_the_mirror_pose_is_taken_up_again_after_the_frontal_view():
    def bouncing(t):  # reaches frontal, stops, and leaves on the side it came from
        return placed((0.25 * (1 + np.cos(np.pi * t / 1.5)), 0, 0), (0, 0, 2))

    def passing(t):
        return placed((0.25 * np.sign(1.5 - t) * (1 + np.cos(np.pi * t / 1.5)), 0, 0), (0, 0, 2))

    result = run([bouncing, passing] * 8, 0.14 * SQUARE, np.arange(105) / 30, 0.3)
    assert sizes(result.errors[:, -10:][ROTATION]).max() < 0.1
    assert result.coverage()[0] > 0.95


def test_smoothing_settles_earlier_mirror_doubt():
    def nearing(t):
        return placed((0.5, 0.2, 0), (0, 0, 5 - 2 * t))

    causal, smoothed = (
        run([nearing] * 8, 0.1 * SQUARE, TIMES[:60], 0.3, smooth=s) for s in (False, True)
    )
    assert sizes(causal.errors[ROTATION]).max() > 0.8
    assert sizes(smoothed.errors[ROTATION]).max() < 0.2


@pytest.mark.parametrize(("points", "share"), [(BOX, 0.1), (GRID, 0.35), (SQUARE, 0.04)])
def test_wrong_points_are_dropped_and_do_not_inflate_the_noise(points, share):
    def spoil(t, ids, pixels, rng):
        wrong = rng.random(len(ids)) < share
        wrong[0] |= t == 0 and len(ids) > 4
        angle = rng.uniform(0, 7, len(ids))
        off = rng.uniform(15, 300, len(ids)) * wrong * [np.cos(angle), np.sin(angle)]
        return ids, pixels + off.T

    rng = np.random.default_rng(0)
    paths = [swaying(rng, 0.3, 0.2, 0.3, (0.6, 0, 0), (0, 0, 3)) for _ in range(4)]
    result = run(paths, points, TIMES[:60], 0.5, spoil=spoil)
    start = 0 if len(points) > 4 else 5
    assert rms(result.errors[:, start:, :6]) < 1.1 * rms(result.pnp_errors)
    for body in filters(result):
        assert body.errors.noise_factor == pytest.approx(0.5, rel=0.25)
    assert sum(e.rejected for e in result.estimates[0]) > 0.5 * share * len(points) * 60


def test_a_corner_that_narrowly_misses_the_gate_still_tells_the_mirror_poses_apart():
    def smeared(t, ids, pixels, rng):
        pixels[rng.integers(4)] += rng.normal(0, 2, 2) * (t > 2 and rng.random() < 0.2)
        return ids, pixels

    rng = np.random.default_rng(0)
    paths = [swaying(rng, 0.6, 0.1, 1.5, (0.7, 0, 0), (0, 0, 0.6)) for _ in range(20)]
    result = run(paths, 0.1 * SQUARE, np.arange(40) / 5, 0.1, spoil=smeared)
    assert sum(e.rejected for own in result.estimates for e in own) > 30
    assert (sizes(result.errors[ROTATION]) > 0.4).sum() <= 4


@pytest.mark.parametrize(("before", "after"), [(0.2, 4.0), (8.0, 8.0), (3.0, 0.2)])
def test_the_noise_is_learned_when_it_is_far_from_what_was_thought(before, after):
    def spoil(t, ids, pixels, rng):
        return ids, rng.normal(pixels, before if t < 1 else after)

    path = swaying(np.random.default_rng(1), 0.2, 0.1, 0.2, (0.6, 0, 0), (0, 0, 3))
    result = run([path] * 3, BOX, np.arange(150) / 30, 0.0, spoil=spoil)
    for body in filters(result):
        assert 0.75 * after < body.errors.noise_factor < 1.5 * after
    assert result.coverage(frames=np.s_[45:])[0] > 0.95


@pytest.mark.parametrize("points", [SQUARE, BOX])
@pytest.mark.parametrize("kind", ["kick", "jump"])
def test_a_violent_manoeuvre_is_followed_at_once(points, kind):
    def path(t):
        gone = float(t > 1.01) if kind == "jump" else 8 * np.clip(t - 1.01, 0, 0.2)
        return placed((0.5, 0.3 * gone, 0.9 * gone), (0.5 * gone, 0, 3))

    result = run([path] * 4, points, TIMES[:50], 0.5)
    assert sizes(result.errors[:, 30:, :6]).max() < 2 * sizes(result.pnp_errors).max()
    assert sizes(result.errors[:, -5:][VELOCITY]).max() < 0.3


@pytest.mark.parametrize("points", [SQUARE, BOX, GRID])
@pytest.mark.parametrize("hertz", [2, 120])
def test_never_worse_than_pnp_at_any_rate(points, hertz):
    rng = np.random.default_rng(2)
    paths = [swaying(rng, 0.6, 0.5, 0.6, (0.7, 0, 0), (0, 0, 3)) for _ in range(4)]
    result = run(paths, points, np.arange(30) / hertz, 0.7)
    for part in (POSITION, ROTATION):
        assert rms(result.errors[part]) < 1.05 * rms(result.pnp_errors[part])


def test_after_a_gap_a_poor_frame_does_not_wreck_the_velocity_and_a_good_one_wins():
    def spoil(t, ids, pixels, rng):
        rows = np.s_[:] if t < 1 or t > 2.2 else np.s_[:0] if t < 2 else [0, 1, 2, 3, 15]
        return ids[rows], pixels[rows]

    rng = np.random.default_rng(3)
    paths = [swaying(rng, 0.5, 0.3, 0.4, (0.4, 0, 0), (0, 0, 2.5)) for _ in range(6)]
    result = run(paths, GRID, TIMES[:72], 0.7, spoil=spoil)
    assert sizes(result.errors[:, 60:][VELOCITY]).max() < 1.5
    assert rms(result.errors[:, 67, :6]) < 1.1 * rms(result.pnp_errors[:, 67])
    assert result.coverage(frames=np.s_[60:])[0] > 0.85


def test_status_follows_the_points_seen_and_a_lost_track_ends_cleanly():
    layout = np.vstack([SQUARE, [[0, 0.5, 0], [0.25, 0.5, 0]]])
    tracker = Tracker(Targets((Target("plate", points=dict(enumerate(layout))),)))
    pixels = pixels_of(layout, placed((0.6, 0.3, 0), (0, 0, 3)))

    def statuses(t, ids):
        estimates = tracker.track_points(t, {"plate": Points(ids, pixels[ids])}, CAMERA)
        assert all(np.linalg.eigvalsh(e.covariance)[0] > 0 for e in estimates)
        return [e.status for e in estimates]

    assert statuses(0.0, [0, 1]) == statuses(0.1, [0, 1, 4, 5]) == []
    assert statuses(0.2, [0, 1, 2, 3]) == statuses(0.3, [0, 1, 2]) == [Status.TRACKING]
    assert statuses(0.4, [0, 1, 4, 5]) == statuses(0.5, [0, 2]) == [Status.PARTIAL]
    assert statuses(0.6, [3]) == [Status.PARTIAL]
    assert statuses(0.7, []) == statuses(2.5, []) == [Status.COASTING]
    assert statuses(2.7, []) == [Status.LOST]
    assert statuses(1e6, []) == []
    assert statuses(2e6, [0, 1, 2, 3]) == [Status.TRACKING]


def test_three_points_seen_from_their_cylinder_do_not_fix_the_pose():
    def over_a_corner(t):  # the camera passes straight above a point at t = 1
        return placed(position=-SQUARE[0] + [0.9 * (t - 1), -0.9 * (t - 1), 2])

    def three_later(t, ids, pixels, rng):
        return (ids, pixels) if t < 0.3 else (ids[:3], pixels[:3])

    (estimates,) = run([over_a_corner], SQUARE, TIMES[:50], 0.3, spoil=three_later).estimates
    assert estimates[15].status is estimates[45].status is Status.TRACKING
    assert estimates[30].status is Status.PARTIAL


def two_plates(settings=None):
    layout = dict(enumerate(0.2 * SQUARE))
    return Tracker(Targets((Target("a", points=layout), Target("b", points=layout))), settings)


def plate_at(z):
    return Points(range(4), pixels_of(0.2 * SQUARE, placed((0.5, 0.3, 0), (0.1, 0.05, z))))


@pytest.mark.parametrize("gap", np.linspace(1.0, 1.8, 81).round(2))
def test_a_prediction_behind_the_camera_harms_no_track(gap):
    tracker = two_plates()
    for t in [*np.arange(11) / 10, 1 + gap]:
        a, _ = tracker.track_points(t, {"a": plate_at(max(2 - t, 0.8)), "b": plate_at(1)}, CAMERA)
    assert "numerics" not in tracker.notices
    assert a.position[2] == pytest.approx(0.8, abs=0.01)


def test_with_no_coasting_a_target_in_view_is_still_filtered():
    tracker = two_plates(Settings(max_coast=0))
    for t in TIMES[:10]:
        (estimate,) = tracker.track_points(t, {"a": plate_at(1 + t)}, CAMERA)
        estimate.orientation[:] *= -1  # the caller's to change
    assert estimate.velocity[2] == pytest.approx(1, abs=0.05)
    assert [e.status for e in tracker.track_points(TIMES[10], {}, CAMERA)] == [Status.LOST]


def test_a_fixed_noise_is_not_learned_from():
    result = run([rocking], BOX, TIMES[:30], 0.3, settings=Settings(measurement_noise=5))
    assert filters(result)[0].errors.noise_factor > 1


def test_with_small_fixed_noises_a_fast_target_still_gets_its_velocity():
    settings = Settings(acceleration_noise=0.01, angular_acceleration_noise=0.01)
    result = run(
        [lambda t: placed((0.5, 0, 0), (1.5 * t - 1, 0, 2))],
        BOX,
        TIMES[:20],
        0.3,
        settings=settings,
    )
    assert result.estimates[0][-1].velocity == pytest.approx([1.5, 0, 0], abs=0.02)


def test_a_point_that_is_given_twice_does_no_harm():
    def twice(t, ids, pixels, rng):
        rows = [*ids, 0] if t > 0.3 else ids
        return ids[rows], pixels[rows]

    result = run([rocking], BOX, TIMES[:20], 0.3, spoil=twice)
    assert {estimate.status for estimate in result.estimates[0]} == {Status.TRACKING}


def test_positions_have_no_mirror_pose_to_widen_their_covariance():
    tracker, sigmas = Tracker(Targets((Target("a", points=dict(enumerate(SQUARE))),))), []
    seen, rng = SQUARE @ rocking(0)[:3, :3].T + [0, 0, 2], np.random.default_rng(0)
    for t in TIMES[:50]:
        (e,) = tracker.track_points(t, {"a": Points(range(4), rng.normal(seen, 1e-3), "positions")})
        sigmas.append(np.trace(e.covariance[3:6, 3:6]) ** 0.5)
    assert max(sigmas[20:]) < 2 * min(sigmas[20:])


def hidden_for_a_quarter_of_each_second(t, ids, pixels, _):
    return (ids[:0], pixels[:0]) if t % 1 > 0.75 else (ids, pixels)


def test_a_shaken_target_is_not_expected_to_fly_off_while_it_is_hidden():
    rng, hidden = np.random.default_rng(0), TIMES % 1 > 0.75
    paths = [swaying(rng, 0.3, 0.1, 3, (0.3, 0, 0), (0, 0, 1)) for _ in range(8)]
    result = run(paths, 0.1 * BOX, TIMES, 0.3, spoil=hidden_for_a_quarter_of_each_second)
    last = np.maximum.accumulate(np.arange(len(TIMES)) * ~hidden)
    flown = [
        path(t)[:3, 3] - own[k].position - (t - TIMES[k]) * own[k].velocity
        for path, own in zip(paths, result.estimates, strict=True)
        for t, k in zip(TIMES[hidden], last[hidden], strict=True)
    ]
    assert rms(result.errors[:, hidden][POSITION]) < 0.8 * rms(np.array(flown))
    assert result.coverage(frames=hidden)[0] > 0.95


def test_a_target_that_vibrates_as_it_travels_keeps_its_mean_speed_while_it_is_hidden():
    def carried(t):
        return placed((0, 0, t), (0.5 * t - 0.5, 0.005 * np.sin(57 * t), 1))

    def hidden_at_last(t, ids, pixels, rng):
        return (ids[:0], pixels[:0]) if t > 1.5 else (ids, pixels)

    result = run([carried], 0.1 * BOX, np.arange(72) / 30, 0.3, spoil=hidden_at_last)
    last = result.estimates[0][-1]
    assert last.status is Status.COASTING
    assert (last.velocity[0], last.spin[2]) == pytest.approx((0.5, 1), rel=0.15)


def test_a_steady_target_keeps_its_speed_while_it_is_hidden_however_fast_it_is():
    def thrown(t):
        return placed((0, 0, 6 * t), (3 * t - 1.5, 0, 3))

    result = run([thrown], 0.3 * BOX, TIMES[:30], 0.3, spoil=hidden_for_a_quarter_of_each_second)
    assert result.estimates[0][-1].status is Status.COASTING
    assert np.abs(result.errors[0, -1, 6:]).max() < 0.1


def test_a_prediction_is_not_called_a_measurement():
    tracker = two_plates()
    for t in TIMES[:3]:
        (measured,) = tracker.track_points(t, {"a": plate_at(1)}, CAMERA)
    (now,), (ahead,) = tracker.predict(t), tracker.predict(t + 1)
    assert (now.status, now.residual) == (Status.TRACKING, measured.residual)
    assert ahead.status is Status.COASTING
    assert np.isnan(ahead.residual)


def test_a_track_that_diverges_takes_no_other_with_it():
    tracker = two_plates()
    for t in TIMES[:5]:
        tracker.track_points(t, {"a": plate_at(1), "b": plate_at(1 + t)}, CAMERA)
    for hypothesis in next(iter(tracker._tracks.live.values())).filter.hypotheses:
        hypothesis.filter.add_noise(np.full((20, 20), np.nan))
    a, b = tracker.track_points(TIMES[5], {"b": plate_at(1 + TIMES[5])}, CAMERA)
    assert (a.status, b.status) == (Status.LOST, Status.TRACKING)
    assert b.velocity[2] == pytest.approx(1, abs=0.1)
    assert '"a"' in tracker.notices["numerics"]


@pytest.mark.parametrize("turn", np.linspace(0, 6, 12).round(1))
def test_a_steeply_seen_tag_of_a_wide_map_starts_on_the_pose_that_fits(turn):
    tag = 0.15 * SQUARE
    far = tag + np.array([20 * np.cos(turn), 3, 20 * np.sin(turn)])
    tracker = Tracker(Targets((Target("map", points=dict(enumerate([*tag, *far]))),)))
    pose = placed((0.1, 1.1, 0), (0.5, 0.1, 2.5))
    pixels = np.random.default_rng(0).normal(pixels_of(tag, pose), 0.05)
    (estimate,) = tracker.track_points(0.0, {"map": Points(range(4), pixels)}, CAMERA)
    assert np.linalg.norm(error_of(estimate, pose)[3:6]) < 0.1


def test_a_hand_held_target_is_expected_near_its_last_pose_after_half_a_swing():
    rng, times = np.random.default_rng(1), np.arange(109) / 30
    paths = [swaying(rng, 0.4, 0.1, 1.0, (0.3, 0, 0), (0, 0, 1)) for _ in range(8)]

    def hidden_at_last(t, ids, pixels, rng):
        return (ids[:0], pixels[:0]) if t > 3 else (ids, pixels)

    result = run(paths, 0.1 * BOX, times, 0.3, spoil=hidden_at_last)
    stale = np.array(
        [error_of(own[90], path(3.6)) for own, path in zip(result.estimates, paths, strict=True)]
    )
    for part in POSITION, ROTATION:
        assert rms(result.errors[:, -1][part]) < 1.6 * rms(stale[part])
    assert result.coverage(frames=np.s_[91:])[0] > 0.95
