"""Recordings of markers' corners with exact truth, projected by OpenCV, and their calibration."""

from dataclasses import replace

import cv2
import numpy as np
from point_scenes import SQUARE, dual, matrix_of, placed, step_of, swaying

from dq_ukf_tracker import Camera, Marker, Odometry, Points, Settings, Target, Targets
from dq_ukf_tracker.algebra.geometry import best_alignment
from dq_ukf_tracker.calibration.adjustment.lens import Uncalibrated
from dq_ukf_tracker.calibration.fit import Request, fit
from dq_ukf_tracker.calibration.result import result
from dq_ukf_tracker.calibration.views.instants import RigKeyframes
from dq_ukf_tracker.calibration.views.keyframes import Keyframes
from dq_ukf_tracker.calibration.views.measure import Measurer
from dq_ukf_tracker.calibration.views.trail import Trail
from dq_ukf_tracker.vision.markers.targets import LayoutError, Unlisted

MATRIX = np.array([[520.0, 0, 327], [0, 523, 233], [0, 0, 1]])
BARREL = Camera(640, 480, MATRIX, np.array([-0.25, 0.08, 0.001, -0.0005, 0]))
GUESS = Uncalibrated().camera(640, 480)
FAMILY, SIZE = "tag36h11", 0.1
UNLISTED = Targets(unlisted=Unlisted(FAMILY, SIZE))
FACING = placed((np.pi, 0, 0))


def grid(columns=4, rows=3, pitch=0.15):
    """Marker poses by id, round the origin."""
    return {
        k: placed(
            position=pitch
            * np.r_[k % columns - columns / 2 + 0.5, k // columns - rows / 2 + 0.5, 0]
        )
        for k in range(columns * rows)
    }


def listed(places, **fields):
    """Its places are exact, unless the fields say otherwise."""
    fields.setdefault("layout_error", LayoutError())
    markers = tuple(Marker(FAMILY, k, SIZE, dual(place)) for k, place in places.items())
    return Targets((Target("board", markers, **fields),))


def views(rng, count, tilt=0.45, aside=0.35, distance=0.75):
    """Unrelated poses of a board before the camera."""
    return [
        placed(np.r_[rng.uniform(-aside, aside, 2), 0])
        @ placed(np.r_[rng.normal(0, tilt, 2), 0], (0, 0, distance * rng.uniform(0.8, 1.3)))
        @ placed((0, 0, rng.uniform(-1, 1)))
        @ FACING
        for _ in range(count)
    ]


def project(camera, points):
    lens = cv2.fisheye if camera.model == "equidistant" else cv2
    still, points = np.zeros(3), np.ascontiguousarray(points)[:, None]
    return lens.projectPoints(points, still, still, camera.matrix, camera.distortion)[0][:, 0]


def marker_corners(poses, flaws=None):
    """(n, 4, 3) of markers at these poses (n, 4, 4)."""
    square = SIZE * SQUARE + (0 if flaws is None else flaws)
    return square @ poses[:, :3, :3].swapaxes(1, 2) + poses[:, None, :3, 3]


def corners(rng, camera, camera_from_markers, noise_px=0.2, flaws=None):
    """Pixels (4, 2) by id, of the markers that face the camera and are wholly in its image."""
    ids, poses = list(camera_from_markers), np.array(list(camera_from_markers.values()))
    points = marker_corners(poses, flaws)
    pixels = project(camera, points.reshape(-1, 3)).reshape(-1, 4, 2)
    rays = points / np.linalg.norm(points, axis=-1, keepdims=True)
    seen = ((pixels > 0) & (pixels < (camera.width - 1, camera.height - 1))).all(axis=(1, 2))
    seen &= (rays[..., 2].min(axis=1) > 0.3) & ((rays[:, 0] * poses[:, :3, 2]).sum(axis=1) < -0.3)
    return {ids[k]: rng.normal(pixels[k], noise_px) for k in np.flatnonzero(seen)}


def film(rng, places, poses, camera=BARREL, **options):
    return [
        corners(rng, camera, {k: pose @ place for k, place in places.items()}, **options)
        for pose in poses
    ]


def as_points(frame, targets):
    ids = {k: 4 * k + np.arange(4) for k in frame}
    if targets.listed and frame:
        return {"board": Points(np.concatenate([*ids.values()]), np.vstack([*frame.values()]))}
    return {f"tag_{k}": Points(ids[k], pixels) for k, pixels in frame.items()}


def request_for(fits, mount=None, **fields):
    mount = None if mount is None else dual(mount)
    return Request(frozenset(fits.split(",")), mount=mount, **fields)


def calibrated(frames, targets, camera, fits, times=None, trail=None, **request):
    keyframes = Keyframes(Measurer(targets), len(frames), stills=times is None, trail=trail)
    for t, frame in zip(range(len(frames)) if times is None else times, frames, strict=True):
        keyframes.add_points(t, as_points(frame, targets), camera)
    found = fit(keyframes, request_for(fits, **request), trail)
    return result(found, targets, replace(Settings(), size_error=0.0))


def rig_calibrated(frames, targets, fits, trail=None, **request):
    """`frames` are (stamp, camera, corners), of two cameras with the lens BARREL."""
    keyframes = RigKeyframes(Measurer(targets), ["cam0", "cam1"], [0, 0], False, trail, True)
    for t, number, frame in frames:
        keyframes.add_points(t, as_points(frame, targets), BARREL, number)
    found = fit(keyframes, request_for(fits, **request), trail)
    return result(found, targets, Settings())


def trail_of(times, poses, **options):
    trail = Trail(**options)
    for t, pose in zip(times, map(dual, poses), strict=True):
        trail.add_odometry(Odometry(t, pose))
    return trail


def pose_errors(rng, count, sigmas, bias=0.0):
    return np.array([placed(step[3:], step[:3]) for step in rng.normal(bias, sigmas, (count, 6))])


def drifting(rng, poses, sigmas, bias=0.0):
    """Odometry's account of these poses, with an error in each step."""
    slips = pose_errors(rng, len(poses) - 1, sigmas, bias)
    told = [poses[0]]
    for step in np.linalg.inv(poses[:-1]) @ poses[1:] @ slips:
        told.append(told[-1] @ step)
    return np.array(told)


def by_name(found):
    return {value.name: value for value in found.values}


def bodies(found):
    return sorted([marker.id for marker in t.markers] for t in found.placing.targets.listed)


def layout_errors(target, places):
    """Each marker's step (n, 6) from its true place, once the whole is aligned."""
    truth = np.array([places[marker.id] for marker in target.markers])
    ours = np.array([matrix_of(marker.target_from_marker) for marker in target.markers])
    frame = matrix_of(best_alignment(*(marker_corners(p).reshape(-1, 3) for p in (ours, truth))))
    return np.array([step_of(miss) for miss in np.linalg.inv(truth) @ frame @ ours])


MOUNT = placed((0.03, -0.05, 0.02), (0.25, -0.06, 0.4)) @ placed(np.array([-1, 1, -1]) * 1.2092)
ON_THE_WALL = placed(position=(1.3, 0, 0.4)) @ placed(np.array([1, -1, -1]) * 1.2092)


def waving(rng):
    return swaying(rng, np.array([0.6, 0.3, 0.3]), 0.2, 0.4)


def driving(rng):
    return swaying(rng, np.array([0, 0, 0.4]), np.array([0.3, 0.2, 0]), 0.4)


def ride(rng, path, late_s=0.03, slip=(0.002, 0.002), seconds=8):
    """Frames of a board on the wall, their stamps, and odometry; slip is m and rad per root s."""
    times = np.arange(0.5, seconds, 0.25)
    poses = [np.linalg.inv(path(t) @ MOUNT) @ ON_THE_WALL for t in times]
    dt = 0.04
    clock = np.arange(0, seconds + 0.5, dt)
    truth = np.array([path(t) for t in clock])
    told = drifting(rng, truth, np.repeat(slip, 3) * dt**0.5)
    trail, duals = trail_of(clock, told), map(dual, told)
    samples = [Odometry(t, pose) for t, pose in zip(clock, duals, strict=True)]
    return film(rng, grid(), poses), times + late_s, trail, samples


def hall(rng, count=8):
    """Markers round a hall, too far apart to be seen together; a camera's laps; and its odometry.

    The odometry is 2% long and turns 0.3 degrees a second too far.
    """
    turns = [placed((0, 0, 2 * np.pi * k / count)) for k in range(count)]
    wall = placed(position=(1.6, 0, 0)) @ ON_THE_WALL
    places = {k: t @ wall @ placed(rng.normal(0, 0.15, 3)) for k, t in enumerate(turns)}

    def path(t):
        lap = placed((0, 0, 0.3 * t + 0.05 * np.sin(2 * t)))
        return lap @ placed((0, 0, 0.25 * np.sin(1.1 * t)), (1.6 + 0.15 * np.sin(t), 0, 0))

    clock = np.arange(-0.2, 27, 0.1)
    told = drifting(
        rng, np.array([path(t) for t in clock]), [5e-4, 5e-4, 0, 0, 0, 5e-4], [0] * 5 + [5e-4]
    )
    told[:, :3, 3] *= 1.02
    return places, path, trail_of(clock, told)
