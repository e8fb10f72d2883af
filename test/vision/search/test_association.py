"""No marker is lost in plain view, and none is measured on another's print."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from image_scenes import CAMERA, TAG, Film, drifting, facing, hand, is_measured, misses
from point_scenes import dual, placed, swaying

from dq_ukf_tracker import Marker, Settings, Target, Targets, Unlisted
from dq_ukf_tracker.sensors.mirror import at_rest
from dq_ukf_tracker.vision.markers import families
from dq_ukf_tracker.vision.search import association, image_measurements
from dq_ukf_tracker.vision.search.catalogue import pixels_of
from dq_ukf_tracker.vision.search.guided_search import GuidedSearch, Predictions, SearchOptions
from dq_ukf_tracker.vision.search.quad_detector import QuadDetector

SHORT = Marker("DICT_4X4_50", 5, 0.12)
OPTIONS = SearchOptions(0.15)


def targets_for(marker, listed):
    own = Target(f"tag_{marker.id}", (marker,))
    return Targets((own,)) if listed else Targets(unlisted=Unlisted(marker.family, marker.size))


def look_alikes(marker, count):
    """The markers whose codes differ least from this one's."""
    codes = families.codes(marker.family)
    nearest = np.argsort((codes != codes[marker.id]).sum(axis=(1, 2)), kind="stable")
    return [replace(marker, id=int(k)) for k in nearest[1 : count + 1]]


def offset_in_sides(observation, corners_px):
    """How far the measured marker is from these corners."""
    seen = pixels_of(observation.readings[0], CAMERA)
    return np.linalg.norm((seen - corners_px).mean(axis=0)) / np.ptp(corners_px, axis=0).min()


@pytest.mark.parametrize("seed", range(10))
def test_a_visible_marker_is_measured_and_only_on_its_own_print(seed):
    rng = np.random.default_rng(seed)
    rate_hz = 60 ** (seed % 5 / 4)
    family = rng.choice(["tag36h11", "tag16h5", "DICT_4X4_50", "DICT_ARUCO_ORIGINAL"])
    marker = Marker(str(family), int(rng.integers(1, 30)), 0.08)
    settings = Settings(max_coast=10.0)
    film = Film(targets_for(marker, seed < 5), settings=settings, seed=seed, rate_hz=rate_hz)
    shake = swaying(rng, 0.04, 0.01, rng.uniform(0.3, 3))
    own, second = (
        swaying(rng, 0.4, 0.08, rng.uniform(0.2, 2), at=(x, 0, 1))
        for x in rng.permutation([-0.3, 0.3])
    )
    beside = [placed(position=(0, y, 0)) for y in (-0.105, 0.105)]
    second_from, covered, waited_s, plain = rng.integers(2, 50), 0.0, 0.0, 0
    for k in range(40):
        pose, other = (
            shake(film.t) @ path(film.t) @ facing((0, 0, 0), (0, 0, 0)) for path in (own, second)
        )
        if k > max(2, second_from) or 2 < k < second_from - 1:  # it arrives while ours is in view
            covered = covered if rng.random() < 0.6 else rng.choice([0.0, 0.0, 0.5, 1.0])
        covered *= k % 6 != 0 and k not in (second_from - 1, second_from)
        sightings = [(m, pose @ at) for m, at in zip(look_alikes(marker, 2), beside, strict=True)]
        sightings += [(marker, pose)] * int(covered < 1) + [(marker, other)] * int(k >= second_from)
        corners_px = film.corners_px(pose, marker)
        estimates = film.show(sightings, hand(corners_px, 0.5) if covered == 0.5 else None)
        estimate = estimates.get(f"tag_{marker.id}")
        if estimate and estimate.observation is not None:
            assert covered < 1, k
            assert offset_in_sides(estimate.observation, corners_px) < 0.25, k
        missed = not covered and not (estimate and is_measured(estimate))
        waited_s, plain = (waited_s + 1 / rate_hz) * missed, plain + (not covered)
        assert waited_s <= settings.search_period, k
    assert plain > 10


@pytest.mark.parametrize("rate_hz", [2, 5])
def test_a_lone_marker_is_never_taken_for_its_own_second_print(rate_hz):
    rng, film = np.random.default_rng(0), Film(targets_for(TAG, False), rate_hz=rate_hz)
    places = [facing((x, y, 0.9)) for x in (-0.25, 0, 0.25) for y in (-0.1, 0.1)]
    for k in range(30):
        pose, hidden = places[rng.integers(len(places))], k % 7 in (4, 6)
        estimate = film.show([(TAG, pose)] * (not hidden))["tag_5"]
        assert hidden or offset_in_sides(estimate.observation, film.corners_px(pose)) < 0.01


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("marker", [SHORT, Marker("DICT_ARUCO_ORIGINAL", 300, 0.12)])
def test_a_hidden_marker_does_not_latch_onto_a_look_alike_that_slides_past(marker, listed):
    film, (other,) = Film(targets_for(marker, listed)), look_alikes(marker, 1)
    for _ in range(4):
        film.show([(marker, facing((0, 0, 0.8)))])
    for step in range(-9, 10):
        pose = facing((0, 0, 0.8)) @ placed(position=(0.12 * step / 7, 0, 0))
        assert not is_measured(film.show([(other, pose)])[f"tag_{marker.id}"])


def test_a_second_print_that_came_unseen_does_not_take_over():
    film = Film()  # a listed marker in plain view is not swept for
    for k in range(12):
        sightings = [(TAG, drifting(film.t))] * (k < 8) + [(TAG, facing((-0.3, 0, 0.7)))] * (k > 4)
        assert is_measured(film.show(sightings)["tag"]) == (k < 8)


def test_a_reused_image_buffer_makes_no_second_print():
    film, buffer = Film(), np.empty((480, 640), np.uint8)
    for k in range(8):
        pose = facing((0.3 * (k > 5), 0, 0.8))
        buffer[:] = film.renderer.render([(TAG, dual(pose))])
        (estimate,) = film.tracker.track_image(k / 30, buffer, CAMERA)
        assert misses(estimate, pose)[0] < 0.002


def test_a_small_marker_printed_inside_a_large_one_is_a_print_of_its_own():
    small = Marker("tag36h11", 9, 0.024)
    film = Film(Targets((Target("pad", (replace(TAG, size=0.32),)), Target("pin", (small,)))))
    pad, pose = film.tracker.targets.listed[0].markers[0], facing((0, 0, 0.5), (0, 0, 0.1))
    inside = placed(position=(0.02, 0.02, -0.001)) @ pose
    for _ in range(4):
        estimates = film.show([(pad, pose), (small, inside)])
        assert all(is_measured(estimates[name]) for name in ("pad", "pin"))


@pytest.mark.parametrize("tracked", [False, True])
def test_a_board_that_leaps_is_measured_from_markers_that_do_not_decode_too(tracked):
    places = [placed(position=(0.1 * (k % 4) - 0.15, 0.1 * (k // 4) - 0.1, 0)) for k in range(12)]
    markers = tuple(Marker("tag36h11", k, 0.07, dual(at)) for k, at in enumerate(places))
    film, pose = Film(Targets((Target("board", markers),))), facing((0.1, 0.05, 0.7))
    for _ in range(4):
        film.show([(m, facing((-0.2, 0, 1.0), (-0.3, 0, 1))) for m in markers] * tracked)

    def nick(image):  # a corner of all markers but two
        for marker in markers[2:]:
            cv2.circle(
                image, np.rint(film.corners_px(pose, marker)[0]).astype(int).tolist(), 20, 230, -1
            )

    for _ in range(1 if tracked else 5):
        if estimates := film.show([(marker, pose) for marker in markers], nick):
            break
    assert len(estimates["board"].observation.points) == 12
    assert (misses(estimates["board"], pose) < (0.001, 0.005)).all()


def test_a_smeared_marker_is_kept_though_its_prediction_is_off():
    target, film = Target("tag", (TAG,)), Film(noise=0.0)
    search, speed, exposure_s = GuidedSearch(Targets((target,))), 2.2, 0.025  # 3.7 cells

    def image_at(x, smear_m):
        poses = [dual(facing((x + d, 0, 0.8))) for d in np.linspace(-0.5, 0.5, 25) * smear_m]
        mean = np.mean([film.renderer.render([(TAG, pose)]) for pose in poses], axis=0)
        return np.random.default_rng(0).normal(mean, 2).clip(0, 255).astype(np.uint8)

    options = OPTIONS._replace(exposure_s=exposure_s)
    assert search.observe(0.0, image_at(0.0, 0.0), CAMERA, None, options)
    smeared = image_at(0.07, speed * exposure_s)
    position, orientation, _, spin = at_rest(dual(facing((0.078, -0.005, 0.8))))  # 6 px off
    guess = (position, orientation, (speed, 0, 0), spin)
    expected = Predictions([target], [guess], lambda _: 1e-4 * np.eye(6))
    seen = search.observe(1 / 30, smeared, CAMERA, expected, options)[target]
    assert offset_in_sides(seen, film.corners_px(facing((0.07, 0, 0.8)))) < 0.015


def first_look(targets, sightings):
    search = GuidedSearch(targets)
    image = Film().renderer.render([(marker, dual(pose)) for marker, pose in sightings])
    return search.observe(0.0, image, CAMERA, None, OPTIONS), search.rejections


@pytest.mark.parametrize("listed", [True, False])
def test_a_short_code_whose_fit_fails_is_measured_if_listed_and_else_counted(monkeypatch, listed):
    monkeypatch.setattr(image_measurements, "fit_pattern", lambda *_: None)
    pose = facing((0, 0, 0.8))
    seen, rejections = first_look(targets_for(SHORT, listed), [(SHORT, pose)])
    assert [offset_in_sides(o, Film().corners_px(pose)) < 0.01 for o in seen.values()] == [
        True
    ] * listed
    assert rejections == ({} if listed else {association.CHANCE: 1})


def test_each_decode_that_is_not_measured_is_counted_once():
    near, far = facing((0, 0, 0.7)), facing((0.3, 0, 1.0))
    sightings = [(TAG, far), (TAG, near), (replace(TAG, id=6), facing((-0.3, 0, 1.0)))]
    seen, rejections = first_look(targets_for(TAG, True), sightings)
    assert [offset_in_sides(o, Film().corners_px(near)) < 0.01 for o in seen.values()] == [True]
    assert rejections == {association.SECOND_PRINT: 1, association.NOT_LISTED: 1}


def test_corners_have_ids_that_differ_between_families_and_the_shares_of_their_rows():
    pair = (TAG, replace(SHORT, target_from_marker=dual(placed(position=(0.2, 0, 0)))))
    pose = facing((-0.1, 0.1, 0.9))
    seen, _ = first_look(Targets((Target("pair", pair),)), [(marker, pose) for marker in pair])
    (observation,) = seen.values()
    rows = CAMERA.project(observation.points @ pose[:3, :3].T + pose[:3, 3])[..., 1]
    assert len(set(observation.ids.ravel())) == 8
    assert np.allclose(observation.row_shares, rows / 479 - 0.5, atol=1e-3)


def test_what_only_opencv_decodes_is_measured_too(monkeypatch):
    monkeypatch.setattr(QuadDetector, "search", lambda *_: [])
    film = Film(rate_hz=2)
    measured = [bool(film.show([(TAG, facing((0, 0, 0.9)))])) for _ in range(11)]
    assert measured[-1]
