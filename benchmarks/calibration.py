"""`dq-ukf calibrate` beside OpenCV's calibrations on the same rendered images, and a room's survey.

python benchmarks/calibration.py [lens] [mount] [room] [--seeds N]
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np
from stage import one_thread

from dq_ukf_tracker import Camera, Marker, Odometry, Settings, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra.geometry import (
    best_alignment,
    compose,
    pose_from_axes,
    pose_from_step,
    step_from_pose,
)
from dq_ukf_tracker.calibration.adjustment import lens
from dq_ukf_tracker.calibration.fit import Request, fit
from dq_ukf_tracker.calibration.result import Result, result
from dq_ukf_tracker.calibration.views.keyframes import Keyframes
from dq_ukf_tracker.calibration.views.measure import Measurer
from dq_ukf_tracker.calibration.views.trail import Trail
from dq_ukf_tracker.simulation.renderer import Renderer
from dq_ukf_tracker.vision.markers.targets import Unlisted
from dq_ukf_tracker.vision.search.detector import Detector, Kind

MATRIX = np.array([[520.0, 0, 327], [0, 523, 233], [0, 0, 1]])
CAMERA = Camera(640, 480, MATRIX, np.array([-0.25, 0.08, 0.001, -0.0005, 0]))
FAMILY, VIEWS = "tag36h11", 30


def pose(turn=(0, 0, 0), shift=(0, 0, 0)) -> np.ndarray:
    return pose_from_step(np.r_[shift, turn].astype(float))


def marker(number: int, size: float, place: np.ndarray) -> Marker:
    return Marker(FAMILY, number, size, place)


BOARD = tuple(
    marker(k, 0.08, pose(shift=(0.11 * (k % 5 - 2), 0.11 * (k // 5 - 1.5), 0))) for k in range(20)
)
ON_BOARD = Targets((Target("board", BOARD),))


def board_views(rng: np.random.Generator, count: int) -> np.ndarray:
    """camera_from_board, tilted, and anywhere in the image."""
    return np.array(
        [
            compose(
                pose((*rng.uniform(-0.35, 0.35, 2), 0)),
                pose((*rng.uniform(-0.6, 0.6, 2), 0), (0, 0, rng.uniform(0.55, 0.9))),
                pose((0, 0, rng.uniform(-1, 1))),
                pose((np.pi, 0, 0)),
            )
            for _ in range(count)
        ]
    )


def rendered(markers, poses: np.ndarray, seed: int) -> list[np.ndarray]:
    renderer, images = Renderer(CAMERA, seed=seed), []
    centres = np.array([m.corners.mean(axis=0) for m in markers])
    for view in poses:
        x, y, z = dq.transform_points(view, centres).T
        near = np.flatnonzero(np.hypot(x, y) < 1.1 * z)
        images.append(renderer.render([(markers[k], view) for k in near]))
    return images


def ours(images, targets, camera, fits: str, fps: float = 0, trail=None) -> tuple[Result, float]:
    start = time.process_time()
    with tempfile.TemporaryDirectory() as spool:
        folder = Path(spool) if fits == "lens" else None
        keyframes = Keyframes(Measurer(targets), len(images), not fps, folder)
        for k, image in enumerate(images):
            keyframes.add_image(k / (fps or 1), image, camera)
        request = Request(frozenset([fits]), offset_s=0.0)
        found = result(fit(keyframes, request, trail), targets, Settings())
    return found, time.process_time() - start


def opencv_corners(images) -> list[tuple[np.ndarray, np.ndarray]]:
    detect = Detector(Kind.of(BOARD[0]), cornerRefinementMethod=cv2.aruco.CORNER_REFINE_SUBPIX)
    views = [[(BOARD[k].corners, px) for k, px in detect(im) if k < len(BOARD)] for im in images]
    return [tuple(np.vstack(c).astype(np.float32) for c in zip(*v, strict=True)) for v in views]


def pnp(camera: Camera, points: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    if camera.model == "equidistant":
        rays = camera.bearings(pixels)
        problem = rays[:, :2] / rays[:, 2:], np.eye(3), None
    else:
        problem = pixels, camera.matrix, camera.distortion
    _, turn, shift = cv2.solvePnP(points, *problem)
    return pose(turn.ravel(), shift.ravel())


def held_out_px(camera: Camera, poses: np.ndarray) -> float:
    """Of the exact corners in fresh views, so that no noise hides the lens's error."""
    points, misses = np.concatenate([m.corners for m in BOARD]), []
    for view in poses:
        pixels = CAMERA.project(dq.transform_points(view, points))
        inside = ((pixels > 0) & (pixels < (639, 479))).all(axis=1)
        found = pnp(camera, points[inside], pixels[inside])
        misses.append(camera.project(dq.transform_points(found, points[inside])) - pixels[inside])
    return float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))


def lens_case(seed: int) -> dict[str, list[float]]:
    """held-out px, focal length's error %, CPU s"""
    rng = np.random.default_rng(seed)
    images, fresh = rendered(BOARD, board_views(rng, VIEWS), seed), board_views(rng, VIEWS)
    found, seconds = ours(images, ON_BOARD, lens.Uncalibrated().camera(640, 480), "lens")
    start = time.process_time()
    points, pixels = zip(*opencv_corners(images), strict=True)
    theirs = Camera(640, 480, *cv2.calibrateCamera(points, pixels, (640, 480), None, None)[1:3])
    runs = {
        "ours": (found.camera, seconds),
        "calibrateCamera": (theirs, time.process_time() - start),
    }
    return {
        name: [held_out_px(camera, fresh), 100 * abs(camera.focal_px / CAMERA.focal_px - 1), cost]
        for name, (camera, cost) in runs.items()
    }


def mount_case(seed: int) -> dict[str, list[float]]:
    """position mm, rotation deg, held-out mm, CPU s"""
    rng, mount = np.random.default_rng(seed), pose((0.1, -0.2, 1.5), (0.05, -0.03, 0.1))
    views, fresh = board_views(rng, VIEWS), board_views(rng, VIEWS)
    images, trail = rendered(BOARD, views, seed), Trail()
    # The arm reports its hand to 0.2 mm and 0.5 mrad.
    slips = pose_from_step(rng.normal(0, [2e-4] * 3 + [5e-4] * 3, (VIEWS, 6)))
    hands = compose(dq.conjugate(compose(mount, views)), slips)
    for k, hand in enumerate(hands):
        trail.add_odometry(Odometry(float(k), hand))
    found, seconds = ours(images, ON_BOARD, CAMERA, "mount", trail=trail)
    runs, start = {"ours": (found.mount, seconds)}, time.process_time()
    seen = np.array([pnp(CAMERA, *view) for view in opencv_corners(images)])
    detection_s = time.process_time() - start
    halves = [
        list(half) for p in (hands, seen) for half in (dq.rotation_matrix(p), dq.translation(p))
    ]
    for name in "TSAI", "PARK", "DANIILIDIS":
        start = time.process_time()
        turn, shift = cv2.calibrateHandEye(*halves, method=getattr(cv2, f"CALIB_HAND_EYE_{name}"))
        cost = detection_s + time.process_time() - start
        runs[f"calibrateHandEye, {name.title()}"] = pose_from_axes(turn, shift.ravel()), cost
    rows = {}
    for name, (fitted, cost) in runs.items():
        miss = compose(dq.conjugate(mount), fitted)
        errors = np.linalg.norm(step_from_pose(miss).reshape(2, 3), axis=1)
        # Where the arm would put the board in fresh views; it stands at the origin.
        astray = np.linalg.norm(dq.translation(compose(dq.conjugate(fresh), miss, fresh)), axis=1)
        rows[name] = [1e3 * errors[0], np.degrees(errors[1]), 1e3 * astray.mean(), cost]
    return rows


def room_case(seed: int) -> dict[str, list[float]]:
    """markers placed, targets, RMS error mm, stated mm, worst mm, CPU s, / the tracker's"""
    rng, places, fps = np.random.default_rng(seed), [], 10
    for wall, along, height in np.ndindex(4, 17, 3):  # a room 6 m square
        shift = 0.33 * (along - 8), 0.45 * (height - 1), -3 + rng.uniform(0, 0.05)
        askew = pose((*rng.normal(0, 0.03, 2), rng.normal(0, 0.1)), rng.normal(0, 0.01, 3))
        places.append(compose(pose((0, wall * np.pi / 2, 0)), pose(shift=shift), askew))
    markers = [marker(k, 0.16, place) for k, place in enumerate(places[:200])]
    laps = np.linspace(0, 4.2 * np.pi, 400)  # twice round, nodding and looking from side to side
    path = [
        compose(
            pose((0, a, 0)),
            pose((0.2 * np.sin(7.3 * a), 0.4 * np.sin(2.6 * a), 0), (0, 0.2 * np.sin(3 * a), -1.2)),
            pose((np.pi, 0, 0)),
        )
        for a in laps
    ]
    images, unlisted = (
        rendered(markers, dq.conjugate(np.array(path)), seed),
        Unlisted(FAMILY, 0.16),
    )
    found, seconds = ours(images, Targets(unlisted=unlisted), CAMERA, "layout", fps)
    tracker, start = Tracker(Targets(unlisted=unlisted)), time.process_time()
    for k, image in enumerate(images):
        tracker.track_image(k / fps, image, CAMERA)
    ratio = seconds / (time.process_time() - start)
    targets = found.placing.targets.listed
    room = max(targets, key=lambda target: len(target.markers)).markers
    centres, truth = (
        np.array([dq.translation(m.target_from_marker) for m in group])
        for group in (room, [markers[m.id] for m in room])
    )
    aligned = dq.transform_points(best_alignment(centres, truth), centres)
    misses = np.linalg.norm(aligned - truth, axis=1)
    stated = np.sqrt(3 * np.mean([place.sigma_m**2 for place in found.placing.places]))
    errors_mm = 1e3 * np.array([np.sqrt(np.mean(misses**2)), stated, misses.max()])
    return {"ours": [len(room), len(targets), *errors_mm, seconds, ratio]}


def main() -> None:
    cases = {"lens": lens_case, "mount": mount_case, "room": room_case}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(cases))
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    one_thread()
    for name in args.cases:
        runs = [cases[name](seed) for seed in range(args.seeds)]
        print(f"{name}, mean of {args.seeds}: {cases[name].__doc__}")
        for method in runs[0]:
            means = np.mean([run[method] for run in runs], axis=0)
            print(f"  {method:30}", *(f"{value:9.3g}" for value in means))


if __name__ == "__main__":
    main()
