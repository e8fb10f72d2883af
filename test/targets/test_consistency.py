"""Seeded Monte Carlo runs of the tracker on its defaults: is the covariance honest, both ways?"""

import numpy as np
import pytest
from point_scenes import (
    BOX,
    CAMERA,
    POSITION,
    ROTATION,
    SPIN,
    SQUARE,
    VELOCITY,
    error_of,
    filters,
    newton_euler,
    pixels_of,
    placed,
    rms,
    run,
    swaying,
)
from scipy.spatial.transform import Rotation

from dq_ukf_tracker import DualQuaternionUKF, Points, Settings, Target, Targets, Tracker
from dq_ukf_tracker.estimation.dynamics import RelativeDynamics
from dq_ukf_tracker.estimation.measurements import PointModel
from dq_ukf_tracker.estimation.state import lift, state_from_parts

TIMES = np.arange(90) / 30
POSE, TWIST, SETTLED = np.s_[:6], np.s_[6:], np.s_[30:]


def random_walk(rng, linear, angular, rate=120):
    """A path whose velocity and spin are random walks, per root second."""
    count, start = int(3.2 * rate), placed(rng.normal(0, 1, 3), (0, 0, 5))
    twist = (
        np.cumsum(rng.normal(size=(count, 6)), axis=0) * np.repeat([linear, angular], 3) / rate**0.5
    )
    position = start[:3, 3] + np.cumsum(twist[:, :3], axis=0) / rate
    rotations = [start[:3, :3]]
    for turn in Rotation.from_rotvec(twist[1:, 3:] / rate).as_matrix():
        rotations.append(turn @ rotations[-1])

    def path(t):
        k = round(t * rate)
        matrix = placed(twist[k, 3:] * (t - k / rate), position[k] + twist[k, :3] * (t - k / rate))
        matrix[:3, :3] = matrix[:3, :3] @ rotations[k]
        return matrix

    return path


@pytest.mark.parametrize(
    ("linear", "angular", "noise"), [(0.03, 0.03, 0.3), (0.15, 0.5, 2.0), (0.3, 3.0, 0.7)]
)
def test_pose_and_twist_are_honest_at_any_agility_and_noise(linear, angular, noise):
    rng = np.random.default_rng(0)
    paths = [random_walk(rng, linear, angular) for _ in range(16)]
    result = run(paths, BOX, TIMES, noise, settings=Settings(calibration_error=0, size_error=0))
    for part, least in ((POSE, 0.7), (TWIST, 0.5)):
        inside, median = result.coverage(part, SETTLED)
        assert inside > 0.95
        assert least < median < 1.3
    learned = np.median([body.errors.noise_factor for body in filters(result)])
    assert learned == pytest.approx(noise, rel=0.1)
    assert rms(result.errors[:, 30:, POSE]) < 0.95 * rms(result.pnp_errors[:, 30:])


def test_smoothing_is_honest_and_much_better():
    rng = np.random.default_rng(1)
    paths = [random_walk(rng, 0.1, 0.2) for _ in range(8)]
    settings = Settings(calibration_error=0, size_error=0)
    causal, smoothed = (
        run(paths, BOX, TIMES, 1.0, settings=settings, smooth=s) for s in (False, True)
    )
    for part in (POSITION, ROTATION, VELOCITY, SPIN):
        assert rms(smoothed.errors[:, 5:][part]) < 0.7 * rms(causal.errors[:, 5:][part])
    for part in (POSE, TWIST):
        inside, median = smoothed.coverage(part)
        assert inside > 0.95
        assert 0.5 < median < 1.4


def test_with_its_noises_fixed_it_is_the_plain_filter():
    rng, dt = np.random.default_rng(2), 1 / 30
    path = swaying(rng, 0.3, 0.3, 0.3, at=(0, 0, 4))
    settings = Settings(
        acceleration_noise=0.3,
        angular_acceleration_noise=0.3,
        measurement_noise=2,
        calibration_error=0,
        size_error=0,
        readout_time=0,
    )
    tracker = Tracker(Targets((Target("box", points=dict(enumerate(BOX))),)), settings)
    noise = 0.3**2 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(6))
    plain = None
    for t in TIMES:
        pixels = rng.normal(pixels_of(BOX, path(t)), 2)
        (e,) = tracker.track_points(t, {"box": Points(range(8), pixels)}, CAMERA)
        state = state_from_parts(e.position, e.orientation, e.velocity, e.spin)
        if plain is None:
            plain = DualQuaternionUKF(state, e.covariance)
        else:
            plain.predict(RelativeDynamics(dt), noise)
            plain.update(pixels.ravel(), PointModel(BOX, CAMERA.project), 4.0)
    sigma = np.sqrt(np.diag(plain.covariance))
    assert np.abs(lift(plain.state, state) / sigma).max() < 0.02
    assert np.abs((e.covariance - plain.covariance) / np.outer(sigma, sigma)).max() < 0.01


def test_a_known_inertia_predicts_a_tumble():
    inertia = np.diag([1.0, 2.0, 2.8])
    path = newton_euler(placed((0, 0, 0), (0, 0, 4)), np.zeros(3), [1.5, 1.0, 1.2], 1.0, inertia)

    def blind_at_the_end(t, ids, pixels, rng):
        return (ids, pixels) if t < 2.5 else (ids[:0], pixels[:0])

    without, given = (
        run([path], BOX, TIMES, 0.5, spoil=blind_at_the_end, inertia=i) for i in (None, inertia)
    )
    assert rms(given.errors[:, -1][ROTATION]) < 0.01 < 0.1 < rms(without.errors[:, -1][ROTATION])


def test_the_result_does_not_depend_on_where_the_origin_is():
    path, shift = (
        swaying(np.random.default_rng(3), 0.5, 0.2, 0.4, (0.5, 0, 0), (0, 0, 3)),
        np.array([2.0, -1, 0.5]),
    )
    near = run([path], SQUARE, TIMES[:40], 1.0)
    far = run([lambda t: path(t) @ placed(position=-shift)], SQUARE + shift, TIMES[:40], 1.0)
    assert np.allclose(near.errors[ROTATION], far.errors[ROTATION], atol=1e-5)
    assert np.allclose(near.nees(TWIST, SETTLED), far.nees(TWIST, SETTLED), rtol=0.5, atol=1.5)
    assert np.allclose(near.nees(POSE, SETTLED), far.nees(POSE, SETTLED), rtol=0.5, atol=1.5)


@pytest.mark.parametrize(
    ("kind", "noise"), [("positions", 0.03), ("positions", 0.001), ("bearings", 0.004)]
)
def test_positions_and_bearings_in_any_direction(kind, noise):

    rng = np.random.default_rng(4)
    path = swaying(rng, 0.3, 0.2, 0.2, at=(2, 0, -3))  # behind the sensor
    tracker, nees = Tracker(Targets((Target("box", points=dict(enumerate(BOX))),))), []
    for t in TIMES:
        seen = BOX @ path(t)[:3, :3].T + path(t)[:3, 3]
        if kind == "bearings":
            seen /= np.linalg.norm(seen, axis=1, keepdims=True)
        (e,) = tracker.track_points(t, {"box": Points(range(8), rng.normal(seen, noise), kind)})
        error = error_of(e, path(t))[POSE]
        nees.append(error @ np.linalg.solve(e.covariance[POSE, POSE], error))
    assert 3 < np.mean(nees) < 9
