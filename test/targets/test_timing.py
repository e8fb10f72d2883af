"""Rolling shutter, late stamps and poor odometry: Monte Carlo runs with the faults and without."""

from dataclasses import replace

import numpy as np
import pytest
from point_scenes import (
    CAMERA,
    POSITION,
    SQUARE,
    VELOCITY,
    odometry_of,
    pixels_of,
    placed,
    rms,
    run,
    seen_from,
    still,
    swaying,
)

from dq_ukf_tracker import Points, Settings

TIMES, LATE = np.arange(105) / 30, np.s_[60:]
POSE, TWIST = np.s_[:6], np.s_[6:]
TAG, PLACE = 0.16 * SQUARE, placed((0.4, 0.3, 0), (0.05, 0.15, 1.2))
EXACT_LENS = {"calibration_error": 0, "size_error": 0}


def shot(camera, readout=0.0, odometry=(), noise=0.05, times=TIMES, settings=None, **options):
    """A tag that stands still, seen through a rolling shutter from a moving camera."""
    view = seen_from(camera, lambda t: PLACE)

    def rolling(t, ids, pixels, rng):
        if readout:
            start, end = (pixels_of(TAG, view(t + side * readout / 2)) for side in (-1, 1))
            middle = pixels
            for _ in range(2):  # a parabola through the three, at each point's own row
                s = 2 * pixels[:, 1:] / 959 - 1
                pixels = middle + s * (end - start) / 2 + s * s * ((end + start) / 2 - middle)
        return ids, rng.normal(pixels, noise)

    settings = Settings(**EXACT_LENS, **settings or {})
    return run(
        [view], TAG, times, 0, spoil=rolling, odometry=odometry, settings=settings, **options
    )


def waving(seed, turn=0.2, hertz=1.2):
    return swaying(np.random.default_rng(seed), turn, 0.06, hertz)


def reported(path, late=0.0, until=3.9, seed=0):
    """Odometry at 50 Hz, on a clock by which the images' stamps are `late`."""
    rng = np.random.default_rng(seed)
    samples = [odometry_of(path, t) for t in np.arange(-0.307 + min(late, 0), until, 0.02)]
    return [replace(s, t=s.t - late, twist=rng.normal(s.twist, 0.002)) for s in samples]


def scores(results, name, truth):
    learned = [result.tracker.learned[name] for result in results]
    return np.array([(x.value - truth) / x.sigma for x in learned]), max(x.sigma for x in learned)


def coverage(results, part):
    return np.mean([result.coverage(part, np.s_[10:]) for result in results], axis=0)


@pytest.mark.parametrize("readout", [0.0, 0.028, -0.02])
def test_the_readout_time_is_learned_without_odometry(readout):
    results = [shot(waving(seed), readout, seed=seed) for seed in range(5)]
    misses, sigma = scores(results, "readout_time", readout)
    assert sigma < 0.003
    assert np.abs(misses).max() < 3
    assert not readout or np.sqrt(np.mean(misses**2)) > 0.2
    for part in POSE, TWIST:
        inside, median = coverage(results, part)
        assert inside > 0.95
        assert 0.2 < median < 1.3
    blind = shot(waving(0), readout, settings={"readout_time": 0})
    ours, theirs = (rms(result.errors[:, LATE][POSITION]) for result in (results[0], blind))
    assert ours < (0.25 if readout else 1.02) * theirs


@pytest.mark.parametrize("motion", ["static", "free"])
@pytest.mark.parametrize("late", [0.0, 0.04, -0.2, 0.2])
def test_the_time_offset_is_learned(late, motion):
    paths = [waving(seed, hertz=0.6) for seed in range(2)]
    results = [shot(p, 0, reported(p, late), seed=k, motion=motion) for k, p in enumerate(paths)]
    misses, sigma = scores(results, "time_offset", late)
    assert sigma < 0.001
    assert np.abs(misses).max() < 3
    for result in results:
        assert rms(result.errors[:, LATE][VELOCITY]) < 0.012
        assert not result.notices.keys() & {"clock", "odometry_fit"}
        world = result.tracker.in_world(result.estimates[0][-1])
        assert np.linalg.norm(world.position - PLACE[:3, 3]) < 0.003
    inside, median = coverage(results, TWIST)
    assert inside > 0.95
    assert 0.2 < median < 1.3


def test_a_misfit_that_goes_with_one_way_motion_does_not_pass_for_a_readout_time():
    grid = np.array([[x, y, 0] for x in range(4) for y in range(4)]) * 0.2 - [0.3, 0.3, 0]
    scores = []
    for seed in range(6):
        layout_px = np.random.default_rng(seed).normal(0, 0.2, (16, 2))
        result = run(
            [lambda t: placed((0.3, 0.5 * (t % 2) - 0.5, 0), (0.6 * (t % 2) - 0.6, 0, 2))],
            grid,
            np.arange(120) / 15,
            0.05,
            spoil=lambda t, ids, pixels, rng, error=layout_px: (ids, pixels + error),
        )
        readout = result.tracker._robot.timings[0].readout
        scores.append(readout.moments[0] / readout._true_variance() ** 0.5)
    assert 0.2 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_at_rest_nothing_is_learned():
    rng = np.random.default_rng(0)
    jitter = [replace(s, pose=None, twist=rng.normal(0, 0.004, 6)) for s in reported(still)]
    learned = shot(still, 0.028, jitter, noise=0.2, motion="static").tracker.learned
    for name in "readout_time", "time_offset":
        assert abs(learned[name].value) < 0.002
        assert not learned[name].observed


def test_a_value_that_is_set_is_used_and_not_learned():
    path, given = waving(0), {"readout_time": 0.028, "time_offset": 0.1}
    result = shot(path, 0.028, reported(path, 0.1), settings=given, motion="static")
    assert result.tracker.learned.keys() == {"exposure_time"}
    assert rms(result.errors[:, 5:30][POSITION]) < 0.0005


@pytest.mark.parametrize("late", [-0.7, 0.9])
def test_a_far_larger_offset_is_reported_with_its_size(late):
    path = waving(1, hertz=0.8)
    result = shot(path, 0, reported(path, late, 10.5), times=np.arange(135) / 15, motion="static")
    assert result.tracker.learned["time_offset"].value == pytest.approx(late, abs=0.01)
    assert f"time_offset: {late:.2f}" in result.tracker.notices["clock"]
    result.tracker.settings = Settings(time_offset=late)
    result.tracker.track_points(9.0, {}, CAMERA)  # the target is hidden
    assert "clock" not in result.tracker.notices


def test_odometry_on_another_clock_is_reported_with_the_gap():
    result = shot(still, 0, reported(still, 100, 0.0), times=TIMES[:2])
    assert "+100.0 s" in result.notices["clock"]


def test_smoothing_uses_the_final_values_from_the_first_image():
    path = waving(2)
    causal, smoothed = (
        shot(path, 0.028, reported(path, 0.06), motion="static", smooth=s) for s in (False, True)
    )
    early = np.s_[:, :15]
    assert rms(smoothed.errors[early][POSITION]) < 0.2 * rms(causal.errors[early][POSITION])
    assert rms(smoothed.errors[early][VELOCITY]) < 0.3 * rms(causal.errors[early][VELOCITY])
    assert smoothed.coverage()[0] > 0.95


def driving(t):
    return placed((0, 0.15 * np.sin(1.5 * t), 0), (0.1 * np.sin(t), 0, 0.15 * t - 0.3))


BUMPS = swaying(np.random.default_rng(3), 0.012, 0.004, 4.0)
NONSENSE = swaying(np.random.default_rng(4), 0.3, 0.3, 2.0)
FAULTS = {  # the true path, what odometry says, and a word of the warning
    "bumps": (lambda t: driving(t) @ BUMPS(t), driving, "floor"),
    "scale": (driving, lambda t: placed(position=0.4 * driving(t)[:3, 3]) @ driving(t), "nearer"),
    "mount": (driving, lambda t: driving(t) @ placed((0.2, 0, 0)), "mount"),
    "nonsense": (driving, NONSENSE, "slip"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_odometry_is_no_worse_than_none_and_its_cause_is_named(fault):
    path, believed, word = FAULTS[fault]
    without, result = (shot(path, 0, o, motion="static") for o in ([], reported(believed)))
    for part in POSITION, VELOCITY:
        assert rms(result.errors[:, 15:][part]) < 1.15 * rms(without.errors[:, 15:][part])
    inside, median = result.coverage(TWIST, np.s_[15:])
    assert inside > 0.95
    assert 0.2 < median < 1.3
    assert word in result.notices["odometry_fit"]


@pytest.mark.parametrize("ending", ["reset", "jump"])
def test_a_new_run_spoils_neither_the_last_ones_smoothing_nor_after_a_jump_the_offset(ending):
    path = waving(0, hertz=0.6)
    tracker = shot(path, 0, reported(path, 0.05), motion="static", smooth=True).tracker
    before, offset = [e.spin for e in tracker.smoothed()], tracker.learned["time_offset"]
    tracker._searches[tracker.rig.first].exposure.seconds = 0.003  # as if images had shown it
    if ending == "reset":
        tracker.reset()
        assert tracker.learned["time_offset"].value == 0
    for t in TIMES[:10]:
        tracker.track_points(t, {"0": Points(range(4), pixels_of(TAG, PLACE))}, CAMERA)
    assert np.allclose([e.spin for e in tracker.smoothed()][: len(before)], before, atol=1e-3)
    after = tracker.learned["time_offset"]
    assert (tracker.learned["exposure_time"].value == 0.003) is (ending == "jump")
    assert after.observed is (ending == "jump")
    assert (after.value == pytest.approx(offset.value, abs=0.002)) is (ending == "jump")
