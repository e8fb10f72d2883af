"""The guided search: what it finds, what it keeps, what it refuses and what it costs."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from image_scenes import CAMERA, TAG, Film, drifting, facing, hand, is_measured, misses
from point_scenes import dual, error_of, odometry_of, placed, swaying

from dq_ukf_tracker import (
    Camera,
    InputError,
    Marker,
    Settings,
    Status,
    Target,
    Targets,
    Tracker,
    Unlisted,
)
from dq_ukf_tracker.vision.markers import families
from dq_ukf_tracker.vision.search.detector import Detector, Kind
from dq_ukf_tracker.vision.search.quad_detector import QuadDetector


@pytest.fixture
def searched(monkeypatch):
    """The pixels of each window that is searched at full size."""
    sizes, search = [], QuadDetector.search

    def counted(self, gray, window):
        if 1 in window.scales:
            sizes.append((window.right - window.left) * (window.bottom - window.top))
        return search(self, gray, window)

    monkeypatch.setattr(QuadDetector, "search", counted)
    return sizes


def warmed_up(path=drifting, **options):
    film = Film(**options)
    for _ in range(8):
        film.show([(TAG, path(film.t))])
    return film


def test_a_tracked_marker_needs_no_search(searched):
    film = warmed_up()
    searched.clear()
    for _ in range(20):
        pose = drifting(film.t)
        assert (misses(film.show([(TAG, pose)])["tag"], pose) < (0.0005, 0.003)).all()
    assert not searched


@pytest.mark.parametrize("delay", range(1, 6))
@pytest.mark.parametrize("distance", [0.25, 2.0])
def test_a_target_is_found_within_a_fifth_of_a_second(delay, distance):
    film = Film()
    for _ in range(delay):
        film.show([])
    assert any(film.show([(TAG, facing((0, 0, distance)))]) for _ in range(6))


def test_an_empty_view_costs_a_quarter_of_a_full_search(searched):
    film = Film()
    film.show([])
    searched.clear()
    for _ in range(18):
        film.show([])
    assert 0.15 < sum(searched) / (18 * 640 * 480) < 0.26


def test_a_large_frame_is_searched_in_stripes_that_miss_nothing(searched):
    camera = Camera(2400, 1900, np.array([[1800.0, 0, 1200], [0, 1800, 950], [0, 0, 1]]))
    film = Film(Targets(unlisted=Unlisted("tag36h11", 0.12)), camera, noise=0.0)
    film.show([])
    searched.clear()
    places = [((160 * i - 960) / 1800, (120 * i - 720) / 1800, 1) for i in range(13)]
    sightings = [
        (replace(TAG, id=i), facing(np.multiply(p, 2.6 + i / 3))) for i, p in enumerate(places)
    ]
    image = film.renderer.render([(marker, dual(pose)) for marker, pose in sightings])
    for k in range(1, 7):
        image[0, 0] = k  # or it would be a repeat, which is not searched
        estimates = film.tracker.track_image(k / 30, image, camera)
    assert len(estimates) == 13
    assert max(searched) < 0.4 * image.size


def test_a_marker_that_turns_into_view_is_picked_up_at_once():
    faces = [placed((0, k * np.pi / 2, 0)) @ placed(position=(0, 0, 0.08)) for k in range(4)]
    markers = tuple(Marker("DICT_5X5_100", k, 0.12, dual(face)) for k, face in enumerate(faces))
    film = Film(Targets((Target("cube", markers),)))
    for _ in range(40):
        pose = facing((0, 0, 0.7), (0.2, 0, 0)) @ placed((0, 2.5 * film.t, 0))
        estimate = film.show([(marker, pose) for marker in markers])["cube"]
        seen = [pose @ face for face in faces]
        open_faces = sum(-m[:3, 2] @ m[:3, 3] > 0.3 * np.linalg.norm(m[:3, 3]) for m in seen)
        assert len(estimate.observation.points) - estimate.rejected >= open_faces
        assert (misses(estimate, pose) < (0.001, 0.01)).all()


@pytest.mark.parametrize("off", [0.007, 0.008, 0.01])
def test_a_body_whose_layout_is_off_errs_by_about_that_and_says_so(off):
    true = [
        replace(TAG, id=k, target_from_marker=dual(placed(position=(0.16 * k, 0, 0))))
        for k in range(2)
    ]
    given = (true[0], replace(true[1], target_from_marker=dual(placed(position=(0.16, off, 0)))))
    film = Film(Targets((Target("pair", given),)))
    for frame in range(45):
        pose = drifting(film.t)
        estimate = film.show([(marker, pose) for marker in true[: 1 + (frame > 10)]])["pair"]
    error = error_of(estimate, pose)[:6]
    # Near 8 mm rounding decides whether one is left out. The best fit to both turns by off / 0.16.
    assert estimate.rejected or off < 0.009
    assert np.linalg.norm(error[:3]) < off * (1.125 if estimate.rejected else 2)
    assert np.linalg.norm(error[3:]) < (0.01 if estimate.rejected else 1.25 * off / 0.16)
    assert error @ np.linalg.solve(estimate.covariance[:6, :6], error) < 17
    assert "does not fit" in film.tracker.notices["fit/pair"]


@pytest.mark.parametrize("shade", [10, 140, 240])
def test_a_half_hidden_marker_is_still_measured(shade):
    film = warmed_up()
    for _ in range(30):
        pose = drifting(film.t)
        estimate = film.show([(TAG, pose)], hand(film.corners_px(pose), 0.5, shade))["tag"]
        error = error_of(estimate, pose)[:6]
        assert is_measured(estimate)
        assert (misses(estimate, pose) < (0.003, 0.02)).all()
        assert error @ np.linalg.solve(estimate.covariance[:6, :6], error) < 17


def test_a_half_hidden_marker_is_followed_through_jerks():
    def jerky(t):  # about a cell at a time
        return placed(position=(0.015 * (t // 0.3 % 2), 0.01 * (t // 0.4 % 2), 0)) @ drifting(t)

    film = warmed_up(jerky)
    for _ in range(30):
        pose = jerky(film.t)
        estimate = film.show([(TAG, pose)], hand(film.corners_px(pose), 0.4))["tag"]
        assert misses(estimate, pose)[0] < 0.004


def test_a_marker_is_followed_out_over_the_border():
    def leaving(t):
        return facing((0.38 + 0.15 * t, 0, 0.7), (0.2, 0.5, 0.1))

    film, measured_outside = warmed_up(leaving), 0
    for _ in range(45):
        pose = leaving(film.t)
        estimate = film.show([(TAG, pose)])["tag"]
        measured_outside += is_measured(estimate) and film.corners_px(pose)[:, 0].max() > 650
        assert misses(estimate, pose)[0] < 0.01
    assert measured_outside > 5
    assert estimate.status is Status.COASTING


@pytest.mark.parametrize("decoy", ["texture", "checks", "square", "another marker"])
@pytest.mark.parametrize("marker", [TAG, Marker("DICT_4X4_50", 5, 0.12)])
def test_a_hidden_marker_does_not_latch_onto_clutter(marker, decoy):
    rng, pose = np.random.default_rng(0), facing((0, 0, 0.7), (0.3, 0, 0))
    film = Film(Targets((Target("tag", (marker,)),)), settings=Settings(max_coast=0.7))
    for _ in range(5):
        film.show([(marker, pose)])

    def cover(image):
        patch = image[150:330, 230:410]
        if decoy == "texture":
            patch[:] = cv2.resize(rng.integers(0, 2, (17, 17), np.uint8) * 200 + 20, (180, 180))
        elif decoy == "checks":
            patch[:] = (np.indices((180, 180)) + film.frame).__floordiv__(10).sum(
                axis=0
            ) % 2 * 200 + 20
        elif decoy == "square":
            cv2.fillConvexPoly(image, np.rint(film.corners_px(pose)).astype(np.int32), 20)

    statuses = []
    for k in range(23):
        statuses += [
            e.status for e in film.show([(replace(marker, id=6 + k), pose)], cover).values()
        ]
    assert set(statuses[:-1]) == {Status.COASTING}
    assert statuses[-1] is Status.LOST


def test_a_marker_that_leaps_is_found_in_that_frame():
    film = warmed_up()
    pose = facing((-0.25, -0.15, 0.9), (-0.4, 0.2, 1.5))
    assert (misses(film.show([(TAG, pose)])["tag"], pose) < (0.001, 0.01)).all()


@pytest.mark.parametrize("distance", [0.5, 1.6])
def test_a_hidden_marker_is_found_anywhere_at_once_without_full_sweeps(searched, distance):
    film = Film(settings=Settings(search_period=10.0))
    for count in 1, 1, 1, 0:
        film.show([(TAG, facing((-0.25, 0, 0.8)))] * count)
    searched.clear()
    for _ in range(3):
        film.show([])
    assert max(searched) < 0.5 * CAMERA.width * CAMERA.height
    assert is_measured(film.show([(TAG, facing((0.35 * distance, 0, distance)))])["tag"])


def test_a_shaken_marker_is_measured_in_every_frame():
    shake, film = (
        swaying(np.random.default_rng(0), 0.3, 0.08, 3.0, (0.3, 0, 0), (0, 0, 0.8)),
        Film(),
    )
    for _ in range(30):
        pose = shake(film.t) @ placed((np.pi, 0, 0))
        assert (misses(film.show([(TAG, pose)])["tag"], pose) < (0.001, 0.02)).all()


def test_one_frames_phantom_leaves_no_track():
    film = Film(Targets(unlisted=Unlisted("tag16h5", 0.1)), settings=Settings(search_period=0))
    assert "tag_3" in film.show([(Marker("tag16h5", 3, 0.1), facing((0, 0, 1)))])
    assert film.show([])["tag_3"].status is Status.LOST
    assert not film.show([])


def test_most_texture_that_decodes_by_chance_starts_no_track():
    rng, targets = np.random.default_rng(0), Targets(unlisted=Unlisted("DICT_4X4_1000", 0.1))
    plain, decodes = Detector(Kind("DICT_4X4_1000")), 0

    def blotches(image):  # dark squares with blobs in them
        nonlocal decodes
        image[:] = 200
        for y in range(20, 420, 60):
            for x in range(20, 580, 60):
                image[y : y + 42, x : x + 42] = 30
                blobs = cv2.resize(
                    rng.uniform(30, 220, (5, 5)), (28, 28), interpolation=cv2.INTER_CUBIC
                )
                image[y + 7 : y + 35, x + 7 : x + 35] = blobs.clip(0, 255)
        decodes += len(plain(image))

    tracks = sum(len(Film(targets).show([], blotches)) for _ in range(12))
    assert decodes >= 10
    assert tracks <= decodes / 3


@pytest.mark.parametrize("unlisted", [False, True])
def test_a_second_print_does_not_steal_the_track(unlisted):
    targets = Targets(unlisted=Unlisted("tag36h11", 0.12)) if unlisted else None
    film = warmed_up(targets=targets)
    for frame in range(40):
        pose, twin = drifting(film.t), facing((-0.2 + 0.002 * frame, -0.1, 0.55))
        hidden = 10 <= frame < 30
        (estimate,) = film.show([(TAG, twin)] + [(TAG, pose)] * (not hidden)).values()
        assert misses(estimate, pose)[0] < (0.15 if hidden else 0.001)
        assert is_measured(estimate) is not hidden


@pytest.mark.parametrize("arrival", range(3))
def test_a_second_print_does_not_steal_a_half_hidden_track(arrival):
    film = warmed_up(targets=Targets(unlisted=Unlisted("tag36h11", 0.12)))
    for frame in range(12):
        pose, twins = drifting(film.t), [(TAG, facing((-0.25, 0, 0.7)))] * (frame > 3 + arrival)
        (estimate,) = film.show([(TAG, pose), *twins], hand(film.corners_px(pose), 0.4)).values()
        assert misses(estimate, pose)[0] < 0.003


def kalibr_image(pose, blur=0.8):
    """Three by three tags of 0.1 m on white, with a black square where four gaps meet."""
    paper = np.full((52, 52), 220, np.uint8)  # a cell of 1 cm each
    for y, x in np.ndindex(4, 4):
        paper[5 + 13 * y : 8 + 13 * y, 5 + 13 * x : 8 + 13 * x] = 25
    for y, x in np.ndindex(3, 3):
        cells = families.pattern("tag36h11", 3 * (2 - y) + x, 2)
        paper[8 + 13 * y : 18 + 13 * y, 8 + 13 * x : 18 + 13 * x] = np.where(cells, 220, 25)
    place = [[0.01 / 30, 0, -0.26 + 0.005 / 30], [0, -0.01 / 30, 0.26 - 0.005 / 30], [0, 0, 1]]
    finer = np.array([[4, 0, 1.5], [0, 4, 1.5], [0, 0, 1]])
    warp = finer @ CAMERA.matrix @ pose[:3, [0, 1, 3]] @ place
    image = cv2.warpPerspective(
        paper.repeat(30, 0).repeat(30, 1), warp, (2560, 1920), borderValue=120
    )
    image = cv2.GaussianBlur(
        cv2.resize(image, (640, 480), interpolation=cv2.INTER_AREA), (0, 0), blur
    )
    return np.random.default_rng(0).normal(image, 2).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("distance", [0.6, 0.9])
def test_a_kalibr_board_with_touching_squares_is_tracked(distance):
    places = [placed(position=(0.13 * (k % 3 - 1), 0.13 * (k // 3 - 1), 0)) for k in range(9)]
    markers = tuple(
        Marker("tag36h11", k, 0.1, dual(p), border_bits=2) for k, p in enumerate(places)
    )
    tracker, pose = (
        Tracker(Targets((Target("board", markers),))),
        facing((0, 0, distance), (0.3, 0.2, 0.1)),
    )
    image, pinhole = kalibr_image(pose), Camera(640, 480, CAMERA.matrix)
    tracker.track_image(0.0, np.zeros_like(image), pinhole)
    for k in range(1, 8):
        estimates = tracker.track_image(k / 30, image, pinhole)
    assert len(estimates[0].observation.points) == 9
    assert (misses(estimates[0], pose) < (0.0003, 0.001)).all()


def test_a_camera_on_a_gimbal_keeps_a_static_target_in_the_dark():
    def base(t):
        return placed((0, 0.2 * t, 0), (0.1 * t, 0, 0))

    def gimbal(t):
        return placed((0.1 * np.sin(4 * t), -0.3 * t, 0), (0, -0.1, 0.2))

    # A learned offset would have the tracker wait for odometry from after the stamp.
    targets, dock = Targets((Target("tag", (TAG,), motion="static"),)), facing((0, 0, 1.2))
    film = Film(targets, settings=Settings(time_offset=0.0))
    tracker, fed = film.tracker, 0
    for t in np.arange(30) / 30:
        while fed / 100 < t + 0.01:
            assert fed == 0 or tracker.awaits_motion(fed / 100, "optical")
            tracker.add_odometry(odometry_of(base, fed / 100, child_frame_id="base"))
            tracker.add_transform("base", "optical", dual(gimbal(fed / 100)), fed / 100)
            fed += 1
        assert not tracker.awaits_motion(t, "optical")
        pose = np.linalg.inv(base(t) @ gimbal(t)) @ dock
        image = film.renderer.render([(TAG, dual(pose))] * int(t < 0.5))
        (estimate,) = tracker.track_image(t, image, CAMERA, "optical")
    assert misses(estimate, pose)[0] < 0.002
    assert np.allclose(tracker.in_world(estimate).velocity, 0, atol=1e-6)


def test_an_image_of_the_wrong_size_is_refused():
    with pytest.raises(InputError, match=r"\(480, 640\)"):
        Film().tracker.track_image(0.0, np.zeros((240, 320), np.uint8), CAMERA)
