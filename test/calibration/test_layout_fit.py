"""The layout: its stated uncertainty, and recordings that make a survey hard."""

import numpy as np
import pytest
from calibration_scenes import (
    BARREL,
    FACING,
    SIZE,
    UNLISTED,
    as_points,
    bodies,
    calibrated,
    film,
    grid,
    layout_errors,
    listed,
    views,
)
from point_scenes import SQUARE, placed

from dq_ukf_tracker.calibration.adjustment import lens
from dq_ukf_tracker.calibration.adjustment.tapes import Distance, Spot
from dq_ukf_tracker.calibration.judging.given import Errors
from dq_ukf_tracker.calibration.views.keyframes import Keyframes
from dq_ukf_tracker.calibration.views.measure import Measurer
from dq_ukf_tracker.errors import InputError


def askew(rng, places, turn=0.25):
    return {
        k: p @ placed(rng.normal(0, turn, 3), rng.normal(0, 0.01, 3)) for k, p in places.items()
    }


def surveyed(frames, targets=UNLISTED):
    return calibrated(frames, targets, BARREL, "layout")


@pytest.mark.parametrize("flaw", [0.0, 0.005])
def test_the_stated_uncertainty_is_true(flaw):
    """A flaw is a change of a marker's shape, as a share of its size, that every view shows."""
    scores, (x, y) = [], SIZE * SQUARE[:, :2].T
    for seed in range(8):
        rng = np.random.default_rng(seed)
        places, (a, b, c, d, e) = askew(rng, grid(3, 2)), rng.normal(0, flaw, (5, 6, 1))
        twist = 2 * x * y / SIZE
        flaws = [(a + b) * x + c * y + d * twist, (a - b) * y + c * x + e * twist, 0 * a * x]
        found = surveyed(film(rng, places, views(rng, 16), flaws=np.stack(flaws, axis=-1)))
        (target,) = found.placing.targets.listed
        sigmas = np.array([(p.sigma_m, p.sigma_rad) for p in found.placing.places])
        scores.append(layout_errors(target, places).reshape(6, 2, 3) / sigmas[..., None])
    for score in np.sqrt(np.mean(np.square(scores), axis=(0, 1, 3))):
        assert 0.7 < score < 1.3


def test_a_given_lens_and_size_count_with_their_errors():
    scores, rng = [], np.random.default_rng(0)
    for _ in range(4):
        places, wrong = askew(rng, grid(3, 2)), lens.values_of(BARREL)
        wrong[:5] += rng.normal(0, [0.003, 0.002, 4, 4, 0.005])
        frames = film(rng, places, views(rng, 12), noise_px=0.02)
        camera, sigmas = lens.with_values(BARREL, wrong), []
        for errors in Errors(), Errors(0.4, 0.0):
            found = calibrated(frames, UNLISTED, camera, "layout", errors=errors)
            sigmas.append([[place.sigma_m] for place in found.placing.places])
        scores.append(layout_errors(found.placing.targets.listed[0], places)[:, :3] / sigmas)
    taken_as_exact, counted = np.sqrt(np.mean(np.square(scores), axis=(0, 2, 3)))
    assert 0.3 < counted < 1.3 < taken_as_exact
    found = calibrated(frames, UNLISTED, BARREL, "layout", errors=Errors(0.0, 0.01))
    length_m, sigma_m = found.placing.extents["body_0"]
    assert sigma_m == pytest.approx(0.01 * length_m, rel=0.05)
    assert found.placing.targets.listed[0].layout_error.position > 0.002 * length_m


def test_tapes_set_the_scale_and_a_wrong_one_is_named():
    """The print is 3% larger than its given size."""
    rng = np.random.default_rng(0)
    places = askew(rng, grid(3, 2, pitch=0.25))
    frames = film(rng, places, views(rng, 12, distance=1.0), flaws=0.03 * SIZE * SQUARE)
    ends = {Spot(k): place[:3, 3] for k, place in places.items()}
    ends[Spot(0, "bl")] = (places[0] @ [-0.515 * SIZE, -0.515 * SIZE, 0, 1])[:3]
    pairs = (Spot(0, "bl"), Spot(5)), (Spot(2), Spot(3)), (Spot(0), Spot(2))
    tapes = [Distance(a, b, np.linalg.norm(ends[a] - ends[b])) for a, b in pairs]
    tapes[2] = tapes[2]._replace(metres=tapes[2].metres + 0.05)
    found = calibrated(frames, UNLISTED, BARREL, "layout", distances=tapes)
    (target,) = found.placing.targets.listed
    assert target.markers[3].size == pytest.approx(1.03 * SIZE, rel=0.002)
    assert np.abs(layout_errors(target, places)[:, :3]).max() < 1e-3
    assert found.findings[0].startswith("--distance 0 2") and "tape changes" in found.findings[1]
    for tape, cause in ((Spot(0), Spot(2), 500), "in metres"), ((Spot(0), Spot(9), 1), "marker 9"):
        with pytest.raises(InputError, match=cause):
            calibrated(frames, UNLISTED, BARREL, "layout", distances=[Distance(*tape)])


def test_small_markers_do_not_end_in_their_mirror_poses():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        places = askew(rng, grid(3, 2, pitch=0.4))
        found = surveyed(film(rng, places, views(rng, 24, 0.3, distance=3.0), noise_px=0.3))
        assert bodies(found) == [list(places)]
        assert np.abs(layout_errors(found.placing.targets.listed[0], places)[:, 3:]).max() < 0.12


def test_wrong_decodes_and_phantoms_are_left_out():
    rng = np.random.default_rng(0)
    places = askew(rng, grid(3, 2))
    frames = film(rng, places, views(rng, 30, aside=0.15))
    for frame in frames[3::12]:
        frame[0], frame[4] = frame[4], frame[0]
    frames[5][77] = frames[5].popitem()[1]
    found = surveyed(frames)
    assert bodies(found) == [list(places)]
    assert np.abs(layout_errors(found.placing.targets.listed[0], places)[:, :3]).max() < 5e-4
    assert found.blunders == 24
    assert "(77)" in found.findings[0] and "left out" in found.findings[0]


@pytest.mark.parametrize("given", [False, True])
def test_markers_that_move_apart_are_different_targets(given):
    rng, places = np.random.default_rng(0), grid(3, 2)
    lid = {k: placed((0.5, 0, 0), (0, 0.05, 0)) @ p if k > 3 else p for k, p in places.items()}
    frames = film(rng, places, views(rng, 14)) + film(rng, lid, views(rng, 8))
    found = surveyed(frames, listed(places) if given else UNLISTED)
    assert bodies(found) == [[0, 1, 2, 3], [4, 5]]
    assert ("moved apart" in found.findings[0]) == given


def test_a_joint_that_moves_a_little_is_found():
    rng, places, frames = np.random.default_rng(0), grid(4, 2), []
    for pose in views(rng, 20, aside=0.1, distance=1.2):
        hinge = placed((0, rng.uniform(-0.12, 0.12), 0))
        frames += film(
            rng,
            {k: hinge @ p if k % 4 > 1 else p for k, p in places.items()},
            [pose],
            noise_px=0.05,
        )
    assert bodies(surveyed(frames)) == [[0, 1, 4, 5], [2, 3, 6, 7]]


def test_markers_never_seen_together_are_not_joined():
    rng, places = np.random.default_rng(0), grid(3, 2)
    halves = [{k: p for k, p in places.items() if (k < 4) == first} for first in (True, False)]
    frames = [frame for half in halves for frame in film(rng, half, views(rng, 10))]
    found = surveyed(frames)
    assert bodies(found) == [[0, 1, 2, 3], [4, 5]]
    assert "(4, 5) were never seen together" in found.findings[0]
    found = surveyed(frames, listed(places))
    assert bodies(found) == [list(places)]
    assert "keep their place" in found.findings[0]
    frames += film(rng, places, views(rng, 1, aside=0))
    assert "(4, 5) share 1 view with" in surveyed(frames).findings[0]


def test_a_rough_file_keeps_its_frame_its_fields_and_its_unseen_markers():
    rng, offset = np.random.default_rng(0), placed((0.3, 0, 1), (1, 2, 3))
    rough = {k: offset @ place for k, place in grid(3, 2).items()}
    places = askew(rng, grid(3, 2), 0.05)
    del places[5]
    given = listed(rough, motion="static")
    found = surveyed(film(rng, places, views(rng, 16)), given)
    (target,) = found.placing.targets.listed
    assert (target.name, target.motion) == ("board", "static")
    assert target.markers[5] is given.listed[0].markers[5]
    before, after = (
        np.array([m.corners for m in t.markers[:5]]) for t in (given.listed[0], target)
    )
    assert np.allclose(before.mean(axis=(0, 1)), after.mean(axis=(0, 1)))
    assert found.fit.after_px < 0.25 and found.fit.before_px > 2
    assert "printed size" in found.findings[-1]


def test_a_wrong_printed_size_is_pointed_out():
    rng = np.random.default_rng(0)
    frames = film(rng, grid(3, 2), views(rng, 12), flaws=0.05 * SIZE * SQUARE)
    assert "should be 0.105" in surveyed(frames, listed(grid(3, 2))).findings[0]


def test_a_loop_round_a_room_closes():
    rng, count = np.random.default_rng(0), 40
    turns = [placed((0, 2 * np.pi * k / count, 0)) for k in range(count)]
    wall = placed(position=(0, 0, -2))
    places = askew(rng, {k: turn @ wall for k, turn in enumerate(turns)}, 0.1)
    places = {k: placed(position=(0, 0.25 * (k % 2), 0)) @ p for k, p in places.items()}
    cameras = [
        turn @ placed((0, rng.uniform(-0.3, 0.3), 0), (0, rng.uniform(-0.3, 0.4), -0.9)) @ FACING
        for turn in turns * 2
    ]
    found = surveyed(film(rng, places, np.linalg.inv(cameras), noise_px=0.3))
    assert bodies(found) == [list(places)]
    assert found.blunders == 0 and found.misfit_px < 0.3
    errors = layout_errors(found.placing.targets.listed[0], places)[:, :3]
    sigmas = np.array([place.sigma_m for place in found.placing.places])
    assert np.sqrt(np.mean((errors / sigmas[:, None]) ** 2)) < 1.8 and sigmas.max() < 0.03


def test_a_still_camera_is_too_little():
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match=r"too little.*move the camera"):
        surveyed(film(rng, grid(3, 2), views(rng, 1, aside=0) * 50))


def test_keyframes_are_bounded_and_keep_what_is_rare():
    rng, places, kept = np.random.default_rng(0), grid(2, 1), []
    frames = film(rng, places, views(rng, 150, aside=0.2))
    for count in 100, 1000:
        keyframes = Keyframes(Measurer(UNLISTED), stills=True)
        for k in range(count):
            rare = {9: frames[70][0]} if k == 70 else {}
            keyframes.add_points(k, as_points(frames[k % 150] | rare, UNLISTED), BARREL)
        times = keyframes.finish()[0]
        assert 70 in times and np.diff(times).max() < count / 10
        kept.append(len(times))
    assert kept[0] == kept[1] < 90
