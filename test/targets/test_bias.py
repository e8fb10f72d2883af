"""Errors that persist: they are counted once per view, and a gross misfit is not `tracking`."""

import cv2
import numpy as np
import pytest
from image_scenes import CAMERA, TAG, Film, facing, misses
from point_scenes import ROTATION, SQUARE, dual, error_of, filters, placed, run, swaying
from scipy.stats import chi2

from dq_ukf_tracker import Marker, Settings, Status, Target, Targets, Tracker
from dq_ukf_tracker.targets import branching

TIMES = np.arange(90) / 30


def steady_errors(sigma_px, targets, seed=0):
    """Each target's points are off by their own constant amounts."""
    errors = np.random.default_rng(seed).normal(0, sigma_px, (targets, 4, 2))
    calls = iter(range(10**9))
    return lambda t, ids, pixels, rng: (ids, pixels + errors[next(calls) % targets])


def small_tag(t):
    return placed((0.4, 0.1, 0), (0, 0, 2))


def test_a_still_scene_gives_no_new_evidence_of_the_mirror_pose():
    result = run([small_tag] * 30, 0.07 * SQUARE, TIMES[:45], 0.03, spoil=steady_errors(0.2, 30))
    wrong = np.linalg.norm(result.errors[:, -1][ROTATION], axis=-1) > 0.4
    outside = result.nees(np.s_[3:6], np.s_[-1:])[:, 0] > chi2.ppf(0.99, 3)
    assert wrong.sum() >= 3  # the scene is a real puzzle
    assert (wrong & outside).sum() <= 1


def test_a_tag_that_turns_back_at_a_frontal_view_which_the_lens_hides_keeps_its_doubt():
    def turning_back(t):
        return placed((0.6 * (1 - t) ** 2, 0, 0), (0, 0, 2))

    def squeezed(t, ids, pixels, rng):  # by a quarter of a pixel, as a tilt of 0.2 rad would
        return ids, pixels - [0, 0.02] * (pixels - pixels.mean(axis=0))

    result = run([turning_back] * 24, 0.07 * SQUARE, np.arange(44) / 20, 0.15, spoil=squeezed)
    assert result.coverage(frames=np.s_[24:])[0] > 0.9


def test_a_mirror_pose_that_is_not_built_would_have_been_dropped(monkeypatch):
    scenes = [lambda t, z=z: placed((0.7 * np.sin(t), 0.05, 0), (0, 0, z)) for z in (0.4, 1, 2.5)]
    built, hypothesis = [], branching.Hypothesis
    monkeypatch.setattr(branching, "Hypothesis", lambda *own: built.append(1) or hypothesis(*own))
    usual, fewer = run(scenes, 0.1 * SQUARE, TIMES, 0.1).errors, len(built)
    monkeypatch.setattr(branching, "rotation_between", lambda a, b: (0, 0, 0))
    assert np.allclose(run(scenes, 0.1 * SQUARE, TIMES, 0.1).errors, usual, rtol=0, atol=1e-9)
    assert 0 < fewer < 0.9 * (len(built) - fewer)


def test_the_covariance_of_a_still_scene_holds_from_both_sides_and_does_not_shrink():
    def large_tag(t):
        return placed((0.6, 0.3, 0), (0, 0, 1))

    times = np.arange(150) / 15
    result = run([large_tag] * 12, 0.15 * SQUARE, times, 0.05, spoil=steady_errors(0.4, 12))
    inside, median = result.coverage(frames=np.s_[-1:])
    assert inside > 0.9
    assert 0.25 < median < 1.5
    early, late = (result.covariances[:, k].diagonal(0, 1, 2)[:, :6] for k in (15, -1))
    assert (late > 0.8 * early).all()


def test_a_still_rendered_marker_with_a_flawed_print_keeps_its_doubt():
    rng, pose, film = np.random.default_rng(0), facing((0, 0, 2.2), (0.45, 0.1, 0)), Film(noise=0.0)
    clean = film.renderer.render([(TAG, dual(pose))])
    # A lens that bends the marker a little, as the mirror pose's perspective would.
    y, x = np.indices(clean.shape, np.float32)
    centre = film.corners_px(pose).mean(axis=0).astype(np.float32)
    saddle = 0.0015 * (x - centre[0]) * (y - centre[1])
    doubts = []
    for sign in (1, -1):
        bent = cv2.remap(clean, x + sign * saddle.clip(-1, 1), y, cv2.INTER_CUBIC)
        tracker = Tracker(Targets((Target("tag", (TAG,)),)))
        for t in TIMES[:45]:
            image = rng.normal(bent, 2).clip(0, 255).astype(np.uint8)
            (estimate,) = tracker.track_image(t, image, CAMERA)
        error = error_of(estimate, pose)[3:6]
        assert error @ np.linalg.solve(estimate.covariance[3:6, 3:6], error) < chi2.ppf(0.99, 3)
        doubts.append(np.trace(estimate.covariance[3:6, 3:6]))
    assert max(doubts) > 0.2**2


@pytest.mark.parametrize("sigma_px", [0.0, 0.3, 1.0])
def test_the_size_of_the_bias_is_learned_apart_from_the_noise(sigma_px):
    grid = np.array([[x, y, 0] for x in range(4) for y in range(4)]) * 0.1
    errors = np.random.default_rng(0).normal(0, sigma_px, (16, 2))
    path = swaying(np.random.default_rng(1), 0.3, 0.3, 0.5, (0.5, 0, 0), (0, 0, 2))
    result = run([path], grid, TIMES, 0.3, spoil=lambda t, ids, px, rng: (ids, px + errors))
    assert filters(result)[0].bias.variance ** 0.5 == pytest.approx(sigma_px, rel=0.3, abs=0.05)


def test_lens_and_size_errors_are_published_however_long_it_looks():
    def sigmas(**settings):
        result = run([small_tag], SQUARE, TIMES, 0.0, settings=Settings(**settings))
        assert np.abs(result.errors[0, -1]).max() < 1e-4
        return np.sqrt(result.covariances[0, -1].diagonal())

    assert sigmas(calibration_error=0, size_error=0.01)[2] == pytest.approx(0.01 * 2, rel=0.02)
    assert sigmas(calibration_error=1, size_error=0)[0] == pytest.approx(2 / 700, rel=0.25)


@pytest.mark.parametrize(("up", "status"), [(1, Status.TRACKING), (-1, Status.PARTIAL)])
def test_a_layout_written_with_y_down_is_never_tracking(up, status):
    def bundle(up):
        places = [(0.2 * x - 0.1, up * 0.15 * y, 0) for x in (0, 1) for y in (0, 1)]
        return [Marker("tag36h11", k, 0.08, dual(placed(position=p))) for k, p in enumerate(places)]

    film, pose = Film(Targets((Target("bundle", tuple(bundle(up))),))), facing((0, 0, 0.8))
    seen = [film.show([(marker, pose) for marker in bundle(1)]) for _ in range(8)]
    assert {found["bundle"].status for found in seen if found} <= {status, Status.COASTING}
    assert seen[-1]["bundle"].status is status
    assert bool(misses(seen[-1]["bundle"], pose)[0] < 0.002) is (up == 1)


def test_a_boards_misfit_passes_neither_for_a_skew_nor_for_a_jump():
    grid = np.array([[x, y, 0] for x in range(10) for y in range(10)]) * 0.08 - [0.36, 0.36, 0]

    def misfit(t, ids, pixels, rng):  # a lens model that is off by up to a pixel
        return ids, pixels + 0.6 * np.sin(pixels[:, ::-1] / 90)

    path = swaying(np.random.default_rng(2), 0.3, 0.3, 0.6, (0.2, 0, 0), (0, 0, 1.5))
    result = run([path], grid, TIMES[:60], 0.1, spoil=misfit)
    readout = result.tracker.learned["readout_time"]
    assert abs(readout.value) < 3 * readout.sigma
    assert np.abs(result.errors[0, 5:, 9:]).max() < 0.3
