"""Smear and rolling shutter in one image, and the exposure learned from many."""

from dataclasses import replace

import numpy as np
import pytest
from moving_prints import CAMERA, Shot, nees

from dq_ukf_tracker.vision.measurement.exposure import Exposure
from dq_ukf_tracker.vision.measurement.homography import homography_from_rays
from dq_ukf_tracker.vision.measurement.pattern_fit import fit_pattern


def smeared(rng, cells, exposure_s=0.025, **changes):
    angle = rng.uniform(0, np.pi)
    velocity = cells / 8 / 0.025 * np.array([np.cos(angle), np.sin(angle), 0])
    tilt, spin = rng.normal(0, 0.25, 3), rng.normal(0, 0.5, 3)
    shot = Shot(tilt=tilt, velocity=velocity, spin=spin, exposure_s=exposure_s, gamma=2.2, noise=3)
    return replace(shot, **changes)


@pytest.mark.parametrize(("cells", "limit_px"), [(1, 0.06), (2.5, 0.12), (4.5, 0.3)])
def test_a_smeared_marker_is_measured_from_a_poor_prediction(cells, limit_px):
    rng, errors, scores = np.random.default_rng(1), [], []
    for _ in range(6):
        shot = smeared(rng, cells)
        velocity = shot.velocity_px_s() + rng.normal(0, 100, 2)
        found = shot.measure(rng, rng.normal(0, 3, 2), sigma_px=3.0, velocity_px_s=velocity)
        assert found.whole
        errors.append(shot.error_px(found))
        scores.append(nees(found, shot.error(found)))
    assert np.sqrt(np.mean(np.square(errors))) < limit_px
    assert 0.1 < np.mean(scores) < 2


def test_a_smear_as_long_as_the_marker_is_refused():
    rng = np.random.default_rng(8)
    assert not any(smeared(rng, 8.5).measure(rng) for _ in range(4))


def test_a_smear_that_nothing_predicted_is_found_in_the_image():
    rng = np.random.default_rng(2)
    for _ in range(4):
        shot = smeared(rng, 2, spin=(0, 0, 0))
        found = shot.measure(rng, velocity_px_s=None, exposure_s=0.0)
        assert shot.error_px(found) < 0.15
        length_px = np.linalg.norm(shot.velocity_px_s().mean(axis=0)) * shot.exposure_s
        assert found.smear.length_px2**0.5 == pytest.approx(length_px, rel=0.05)


def test_the_whitening_of_a_smeared_marker_is_its_noise():
    rng = np.random.default_rng(3)
    shot = smeared(rng, 3, noise=0)
    clean, start = shot.image(rng), shot.start()
    images = np.rint(clean + rng.normal(0, 3, (40, *clean.shape))).astype(np.uint8)
    found = [fit_pattern(image, CAMERA, start) for image in images]
    mean = np.mean([m.corners for m in found], axis=0)
    assert 0.6 < np.mean([(m.whitening @ (m.corners - mean).ravel()) ** 2 for m in found]) < 1.5


ROLLING = Shot(position=(0, 0.1, 3), velocity=(3, -2, 1), spin=(1, -1, 3), readout_s=0.028)


@pytest.mark.parametrize("exposure_s", [0.0, 0.03])
@pytest.mark.parametrize("as_seen", [False, True])
def test_each_corner_is_where_its_own_row_saw_it(as_seen, exposure_s):
    shot = replace(ROLLING, exposure_s=exposure_s)
    assert np.abs(shot.seen_px() - shot.corners_px()).max() > 3
    pixels = shot.seen_px() if as_seen else shot.corners_px()
    homography = homography_from_rays(CAMERA.bearings(pixels))
    found = shot.measure(np.random.default_rng(4), homography=homography, as_seen=as_seen)
    assert shot.error_px(found) < (0.08 if exposure_s else 0.025)
    assert found.moved_px < 0.15


def test_a_rolling_shutter_that_is_not_modelled_shows_as_bias():
    rng = np.random.default_rng(5)
    homography = homography_from_rays(CAMERA.bearings(ROLLING.seen_px()))
    modelled, ignored = (
        ROLLING.measure(rng),
        ROLLING.measure(rng, homography=homography, readout_s=0),
    )
    assert ROLLING.error_px(ignored) > 3 * ROLLING.error_px(modelled)
    assert modelled.bias_px < 0.02
    assert 0.3 < ignored.bias_px / ROLLING.error_px(ignored) < 3


def learn(exposure, shots, rng):
    for k, shot in enumerate(shots):
        velocity = shot.velocity_px_s() * rng.normal(1, 0.15)
        known = {"exposure_s": exposure.seconds, "exposure_sigma_s": exposure.sigma_s}
        exposure.learn(k / 30, [shot.measure(rng, velocity_px_s=velocity, **known)])


@pytest.mark.parametrize("exposure_s", [0.0, 0.006, 0.025])
def test_the_exposure_is_learned_with_an_honest_sigma(exposure_s):
    rng, exposure = np.random.default_rng(6), Exposure()
    learn(exposure, [smeared(rng, rng.uniform(1, 3), exposure_s) for _ in range(12)], rng)
    assert abs(exposure.seconds - exposure_s) < 2.5 * exposure.sigma_s
    assert 0.0002 < exposure.sigma_s < 0.003


def test_the_exposure_stays_put_at_rest_and_when_it_is_fixed():
    rng, free, fixed = np.random.default_rng(7), Exposure(), Exposure(0.004)
    before = free.seconds, free.sigma_s
    learn(free, [Shot(velocity=rng.normal(0, 0.02, 3)) for _ in range(5)], rng)
    assert (free.seconds, free.sigma_s) == before
    learn(fixed, [smeared(rng, 2)], rng)
    assert (fixed.seconds, fixed.sigma_s) == (0.004, 0.0)
