"""A copy of a tracker goes on exactly as the original does."""

import copy
import pickle

import numpy as np
import pytest
from image_scenes import Film, drifting
from point_scenes import CAMERA, SQUARE, odometry_of, pixels_of, placed

from dq_ukf_tracker import Marker, PnpTracker, Points, Target, Targets, Tracker

DUPLICATES = copy.deepcopy, lambda tracker: pickle.loads(pickle.dumps(tracker))


def numbers(estimates):
    return [(e.t, *e.position, *e.velocity, *e.covariance.flat) for e in estimates]


def camera_path(t):
    return placed((0, 0.1 * np.sin(2 * t), 0), (0.3 * t, 0, 0))


def show(tracker, images):
    estimates = []
    for k in images:
        t, rng = k / 30, np.random.default_rng(k)
        pose = np.linalg.inv(camera_path(t)) @ placed((0.2, 0.1, 0), (0.1, 0, 2))
        seen = {"plate": Points(range(4), rng.normal(pixels_of(0.2 * SQUARE, pose), 0.5))}
        tracker.add_odometry(odometry_of(camera_path, t))
        estimates += tracker.track_points(t, seen if k % 7 else {}, CAMERA)
    return numbers(estimates)


@pytest.mark.parametrize("duplicate", DUPLICATES)
def test_a_tracker_of_points_can_be_copied_and_pickled(duplicate):
    target = Target("plate", points=dict(enumerate(0.2 * SQUARE)))
    tracker = Tracker(Targets((target,)), smooth=True)
    show(tracker, range(30))
    twin = duplicate(tracker)
    assert numbers(twin.predict(1.0)) == numbers(tracker.predict(1.0))
    expected = show(tracker, range(30, 60))
    assert len(expected) == 30 and show(twin, range(30, 60)) == expected
    assert numbers(twin.smoothed()) == numbers(tracker.smoothed())


@pytest.mark.parametrize("family", ["tag36h11", "tagStandard41h12"])
def test_a_tracker_of_images_can_be_copied(family):
    if family != "tag36h11":
        pytest.importorskip("pupil_apriltags")
    marker = Marker(family, 0, 0.1)
    film = Film(Targets((Target("tag", (marker,)),)))
    for _ in range(10):
        film.show([(marker, drifting(film.t))])
    twin, images = copy.deepcopy(film.tracker), []
    for _ in range(5):
        t, shown = film.t, film.show([(marker, drifting(film.t))], images.append)
        assert numbers(twin.track_image(t, images[-1], film.camera)) == numbers([shown["tag"]])


@pytest.mark.parametrize("duplicate", DUPLICATES)
@pytest.mark.parametrize("method", [Tracker, PnpTracker])
@pytest.mark.parametrize("family", ["tag36h11", "tagStandard41h12"])
def test_a_copy_of_a_new_tracker_has_working_detectors(family, method, duplicate):
    if family != "tag36h11":
        pytest.importorskip("pupil_apriltags")
    marker, images = Marker(family, 0, 0.1), []
    targets = Targets((Target("tag", (marker,)),))
    film, tracker = Film(targets), method(targets)
    film.show([(marker, drifting(0))], images.append)
    own, twins = (
        numbers(k.track_image(0, *images, film.camera)) for k in (duplicate(tracker), tracker)
    )
    assert len(own) == 1 and own == twins
