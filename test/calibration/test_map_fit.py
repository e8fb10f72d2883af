"""Maps of markers that only the odometry joins, and rigs of cameras."""

import numpy as np
import pytest
from calibration_scenes import (
    BARREL,
    FACING,
    MOUNT,
    UNLISTED,
    as_points,
    bodies,
    by_name,
    calibrated,
    corners,
    driving,
    film,
    grid,
    hall,
    layout_errors,
    listed,
    ride,
    rig_calibrated,
    trail_of,
    views,
)
from point_scenes import matrix_of, placed, step_of, swaying

from dq_ukf_tracker.calibration.views.keyframes import Keyframes
from dq_ukf_tracker.calibration.views.measure import Measurer
from dq_ukf_tracker.errors import InputError

TIMES = np.arange(0, 26, 0.3)


def drive(rng, places, path, mount=MOUNT, times=TIMES):
    return film(rng, places, [np.linalg.inv(path(t) @ mount) for t in times], noise_px=0.1)


def test_odometry_joins_markers_into_a_level_map_and_the_loop_closes():
    rng = np.random.default_rng(0)
    places, path, trail = hall(rng)
    frames = drive(rng, places, path)
    assert max(map(len, frames)) == 1
    for t, frame in zip(TIMES[:25], frames, strict=False):  # a marker that the robot carries
        carried = placed((0.3, 0, 0), (0.1 * np.sin(t), 0.25, 0.8)) @ FACING
        frame |= corners(rng, BARREL, {50: carried})
    found = calibrated(frames, UNLISTED, BARREL, "layout", TIMES, trail, mount=MOUNT)
    target, carried = found.placing.targets.listed
    assert (target.name, target.motion, target.up) == ("map", "static", "z")
    assert (carried.name, carried.motion, carried.up) == ("tag_50", "free", "")
    error = np.sqrt(np.mean(layout_errors(target, places)[:, :3] ** 2))
    assert len(target.markers) == 8 and error < 0.01  # the odometry ends 0.25 m off
    assert 0.3 < error / target.layout_error.position < 1.5
    assert [m.corners[:, 2].mean() for m in target.markers] == pytest.approx([0.4] * 8, abs=0.01)
    assert by_name(found)["odometry's scale error"].value > 1


def test_a_rough_map_keeps_its_frame_and_is_levelled():
    rng = np.random.default_rng(1)
    places, path, trail = hall(rng)
    y_up = placed((-np.pi / 2 + 0.05, 0, 0), (5, 0, 0))
    rough = listed({k: y_up @ place for k, place in places.items()}, motion="static")
    found = calibrated(drive(rng, places, path), rough, BARREL, "layout", TIMES, trail, mount=MOUNT)
    (target,) = found.placing.targets.listed
    centres = np.array([marker.corners.mean(axis=0) for marker in target.markers])
    assert (target.name, target.up) == ("board", "y") and np.ptp(centres[:, 1]) < 0.02
    assert centres[:, 0].mean() == pytest.approx(5, abs=0.01)


def test_a_dock_that_one_view_takes_in_keeps_its_frame():
    rng, places = np.random.default_rng(0), grid()
    frames, times, trail, _ = ride(rng, driving(rng), late_s=0.0, seconds=4)
    given = listed(places, motion="static")
    found = calibrated(frames, given, BARREL, "layout", times, trail, mount=MOUNT)
    assert found.fit.bundle.links and not found.placing.targets.listed[0].up


@pytest.mark.parametrize(("mount", "cause"), [(None, "not known"), (np.eye(4), "stands still")])
def test_odometry_without_its_mount_is_said_to_be_unused(mount, cause):
    rng = np.random.default_rng(0)
    places, path, trail = hall(rng)
    frames = drive(rng, places, path, times=TIMES[:30])
    found = calibrated(frames, UNLISTED, BARREL, "layout", TIMES[:30], trail, mount=mount)
    assert max(map(len, bodies(found))) == 1
    assert any("odometry is not used" in text and cause in text for text in found.findings)


def test_a_glimpse_between_candidates_is_kept_on_a_drive():
    rng, kept = np.random.default_rng(0), []
    frames = film(rng, grid(2, 1), views(rng, 40, aside=0.1))
    for trail in None, trail_of([0, 1], [placed()] * 2):
        keyframes = Keyframes(Measurer(UNLISTED), 5000, trail=trail)
        for k, frame in enumerate(frames):
            seen = {0: frame[0]} | ({9: frame[1]} if 22 <= k <= 24 else {})
            keyframes.add_points(k / 32, as_points(seen, UNLISTED), BARREL)
        kept.append(sum(len(seen) == 2 for seen in keyframes.finish()[1]))
    assert kept[0] < 2 < kept[1]


def test_cameras_out_of_step_are_placed_and_timed_by_a_board_that_they_share():
    rng, places = np.random.default_rng(0), grid(2, 2)
    path, second = swaying(rng, 0.4, 0.15, 0.5, at=(0, 0, 1)), placed((0, -0.3, 0.1), (0.3, 0, 0))
    frames = []
    for number, place, rate, late_s in (0, placed(), 25, 0.0), (1, second, 20, 0.12):
        times = np.arange(0, 3, 1 / rate)
        poses = [np.linalg.inv(place) @ path(t - late_s) @ FACING for t in times]
        frames += zip(
            times, [number] * len(times), film(rng, places, poses, noise_px=0.1), strict=True
        )
    found = rig_calibrated(frames, listed(places), "rig")
    rig = found.fit.bundle.rig
    assert np.abs(step_of(matrix_of(rig.camera_from_first[1]) @ second)).max() < 5e-4
    assert rig.offsets_s[1] == pytest.approx(0.12, abs=3e-4)
    assert by_name(found)["cam1 x"].value == pytest.approx(300, abs=0.5)


def test_cameras_that_never_see_a_marker_at_once_are_placed_through_the_odometry():
    rng, frames = np.random.default_rng(0), []
    places, path, trail = hall(rng)
    second = placed((0, 0.7, 0), (0.1, -0.05, -0.2))
    for number, place in enumerate([placed(), second]):  # in turns, six seconds each
        times = TIMES[number == TIMES // 6 % 2]
        seen = drive(rng, places, path, MOUNT @ place, times)
        frames += zip(times, [number] * len(times), seen, strict=True)
    targets = listed(places, motion="static")
    found = rig_calibrated(frames, targets, "rig", trail, mount=MOUNT, offset_s=0.0)
    second_from_first = matrix_of(found.fit.bundle.rig.camera_from_first[1])
    assert np.abs(step_of(second_from_first @ second)).max() < 0.01
    assert "time offset of cam1 cannot be told" in found.findings[0]
    with pytest.raises(InputError, match="no two cameras see markers at the same time"):
        rig_calibrated(frames, targets, "rig")
