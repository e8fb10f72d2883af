"""Uneven stamps: jitter is taken out, and times that are truly uneven are left alone."""

import numpy as np
import pytest
from point_scenes import CAMERA as POINT_CAMERA
from point_scenes import SQUARE, VELOCITY, error_of, odometry_of, pixels_of, placed, rms, twist_of

from dq_ukf_tracker import Points, Target, Targets, Tracker
from dq_ukf_tracker.sensors.steady_clock import SteadyClock

EPOCH, PERIOD, COUNT = 1.7e9, 1 / 30, 240
TICKS = np.arange(COUNT)


def dropping(rng, share):
    return np.cumsum(rng.geometric(1 - share, COUNT)) * PERIOD


def late(times, delays):
    return times, np.maximum.accumulate(times + delays - 1e-3 * TICKS) + 1e-3 * TICKS


JITTERED = {
    "uniform": lambda rng: late(TICKS * PERIOD, rng.uniform(0, 0.014, COUNT)),
    "nearly a period": lambda rng: late(TICKS * PERIOD, rng.uniform(0, 0.03, COUNT)),
    "normal": lambda rng: late(TICKS * PERIOD, rng.normal(0.02, 0.003, COUNT)),
    "long tail": lambda rng: late(TICKS * PERIOD, rng.exponential(0.005, COUNT)),
    "bursts": lambda rng: late(TICKS * PERIOD, (2 - TICKS % 3) * (PERIOD - 0.002)),
    "with drops": lambda rng: late(dropping(rng, 0.15), rng.uniform(0, 0.012, COUNT)),
}
EXACT = {
    "even": lambda rng: TICKS * PERIOD,
    "with drops": lambda rng: dropping(rng, 0.3),
    "triggered": lambda rng: np.cumsum(rng.uniform(0.02, 0.06, COUNT)),
    "changing rate": lambda rng: np.cumsum(np.where(TICKS // 50 % 2, 0.05, PERIOD)),
    "drifting rate": lambda rng: np.cumsum(PERIOD * (1.5 + 0.5 * np.sin(TICKS / 20))),
    "triggered like jitter": lambda rng: JITTERED["uniform"](rng)[1],
    "triggered in bursts": lambda rng: JITTERED["bursts"](rng)[1],
}


def recovered(times, stamps, rng, speed_px_s=150.0):
    clock, found = SteadyClock(), []
    for t, stamp in zip(times, stamps, strict=True):
        found.append(clock.admit(EPOCH + stamp) - EPOCH)
        clock.witness("a", speed_px_s * np.array([np.sin(t), np.cos(t)]) + rng.normal(0, 0.05, 2))
    assert (np.diff(found) > 0).all()
    return np.array(found), clock


@pytest.mark.parametrize("speed_px_s", [0.0, 150.0])
@pytest.mark.parametrize("kind", JITTERED)
def test_jitter_is_taken_out_and_reported(kind, speed_px_s):
    rng = np.random.default_rng(0)
    times, stamps = JITTERED[kind](rng)
    found, clock = recovered(times, stamps, rng, speed_px_s)
    before, after = (np.abs(np.diff(each - times))[40:].mean() for each in (stamps, found))
    assert after < 0.1 * before
    assert clock.jitter_s == pytest.approx(np.std(stamps - times), rel=0.3)


@pytest.mark.parametrize("kind", EXACT)
def test_exact_stamps_are_left_alone(kind):
    rng = np.random.default_rng(0)
    times = EXACT[kind](rng)
    found, clock = recovered(times, times, rng)
    np.testing.assert_allclose(found, times, atol=1e-6)
    assert clock.jitter_s == 0


def test_images_that_a_stall_holds_up_keep_their_ticks():
    rng = np.random.default_rng(0)
    delays = rng.uniform(0, 0.004, COUNT) + 0.15 * (TICKS % 60 == 50)
    times, stamps = late(TICKS * PERIOD, delays)
    assert np.abs(recovered(times, stamps, rng)[0] - times)[40:].max() < 2e-3


def test_a_new_rate_is_found_under_jitter():
    rng = np.random.default_rng(0)
    times = np.cumsum(np.where(TICKS < 120, PERIOD, 0.05))
    found, _ = recovered(*late(times, rng.uniform(0, 0.01, COUNT)), rng)
    assert np.abs(found - times).max() < PERIOD
    assert np.abs(np.diff(found - times))[160:].max() < 1e-3


def camera_path(t):
    return placed((0, 0.1 * np.sin(2 * t), 0), (0.1 * t, 0, 0.2 * t))


WORLD_FROM_DOCK = placed((0.4, 0.3, 0), (0.1, 0, 1.6))


def dock_path(t):
    return np.linalg.inv(camera_path(t)) @ WORLD_FROM_DOCK


@pytest.mark.parametrize("kind, skipped", [("uniform", ()), ("bursts", ()), ("bursts", (1,))])
def test_every_output_bears_the_stamp_and_is_of_the_exposure(kind, skipped):
    rng, points = np.random.default_rng(0), 0.2 * SQUARE
    target = Target("dock", points=dict(enumerate(points)), motion="static")
    tracker, live, truths = Tracker(Targets((target,)), smooth=True), [], []
    for t in np.arange(-5, 170) / 50:
        tracker.add_odometry(odometry_of(camera_path, t, frame_id="odom"))
    for k, (t, stamp) in enumerate(np.transpose(JITTERED[kind](rng))[:90]):
        if k % 3 in skipped:
            tracker.skip_image(stamp)
            continue
        pixels = pixels_of(points, dock_path(t)) + rng.normal(0, 0.05, (4, 2))
        live += tracker.track_points(stamp, {"dock": Points(range(4), pixels)}, POINT_CAMERA)
        truths.append((dock_path(t), twist_of(dock_path, t)))
        assert live[-1].t == stamp
    smoothed = list(tracker.smoothed())
    assert [estimate.t for estimate in smoothed] == [estimate.t for estimate in live]
    for estimates in live, smoothed:
        errors = np.array([error_of(e, *truth) for e, truth in zip(estimates, truths, strict=True)])
        assert rms(errors[-30:][VELOCITY]) < 0.02
    for estimate in [*live[-4:], *tracker.predict(stamp), *tracker.predict(stamp + 0.05)]:
        world = tracker.in_world(estimate)
        np.testing.assert_allclose(world.position, WORLD_FROM_DOCK[:3, 3], atol=0.004)
    np.testing.assert_allclose(tracker.predict(stamp)[0].position, live[-1].position)
