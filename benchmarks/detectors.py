"""The tracker beside OpenCV's ArUco and AprilTag 3, each with PnP, on the same rendered frames.

python benchmarks/detectors.py [WIDTHxHEIGHT ...]
"""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Callable

import cv2
import numpy as np
import pupil_apriltags
from stage import Sway, camera_of, one_thread, pose_errors

from dq_ukf_tracker import Camera, Marker, Status, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.simulation.renderer import Appearance, Renderer
from dq_ukf_tracker.vision.detector import Detector, Kind
from dq_ukf_tracker.vision.marker import UNIT_CORNERS

SIZES, COUNTS = ["640x480", "1280x1024", "3840x2160"], [0, 1, 10, 50]
FAMILY, SIZE_M, FRAMES = "tag36h11", 0.1, 100

# Takes a stamp and an image; gives dual poses, or OpenCV's vectors, by marker id.
Method = Callable[[float, np.ndarray], dict]


def ours(camera: Camera, markers: list[Marker]) -> Method:
    tracker = Tracker(Targets(tuple(Target(str(m.id), (m,)) for m in markers)))
    return lambda t, image: {
        int(e.target.name): (e.orientation, e.position)
        for e in tracker.track_image(t, image, camera)
        if e.status is Status.TRACKING
    }


def solved(camera: Camera, corners: np.ndarray) -> tuple:
    problem = (SIZE_M * UNIT_CORNERS, np.ascontiguousarray(corners), camera.matrix, None)
    return cv2.solvePnPRefineLM(*problem, *cv2.solvePnP(*problem, flags=cv2.SOLVEPNP_SQPNP)[1:])


def aruco(camera: Camera, _: list[Marker]) -> Method:
    detector = Detector(Kind(FAMILY), cornerRefinementMethod=cv2.aruco.CORNER_REFINE_SUBPIX)
    return lambda _, image: {i: solved(camera, corners) for i, corners in detector(image)}


def apriltag(camera: Camera, _: list[Marker]) -> Method:
    # Its corners run the other way round, and its pixel centres lie on halves.
    return lambda _, image: {
        tag.tag_id: solved(camera, tag.corners[::-1] - 0.5) for tag in APRILTAG.detect(image)
    }


APRILTAG = pupil_apriltags.Detector(families=FAMILY, nthreads=1, quad_decimate=2.0)
METHODS = {"dq_ukf_tracker": ours, "OpenCV ArUco": aruco, "AprilTag 3": apriltag}


def layout(camera: Camera, count: int) -> tuple[np.ndarray, float, float]:
    """A grid that fills the image: its places, the room to sway in metres, a tag's pixels."""
    columns = math.ceil(math.sqrt(count * camera.width / camera.height))
    rows = math.ceil(count / columns)
    pitch_px = 0.95 * min(camera.width / columns, camera.height / rows)
    tag_px = min(0.5 * pitch_px, camera.width / 12)
    cells = np.array([(i % columns, i // columns) for i in range(count)], float)
    offsets = (cells - cells.max(axis=0) / 2) * pitch_px * SIZE_M / tag_px
    depth = np.full(count, camera.focal_px * SIZE_M / tag_px)
    return np.column_stack([offsets, depth]), 0.1 * pitch_px * SIZE_M / tag_px, tag_px


def as_pose(turn: np.ndarray, shift: np.ndarray) -> np.ndarray:
    turn = turn if turn.size == 4 else quaternion.quaternion_from_rotation_vector(turn.ravel())
    return dq.pose(turn, shift.ravel())


def compare(size: str, count: int) -> None:
    camera = camera_of(*map(int, size.split("x")))
    markers = [Marker(FAMILY, i, SIZE_M) for i in range(max(count, 1))]
    places, shift, tag_px = layout(camera, len(markers))
    sway, renderer = Sway(places, shift, np.random.default_rng(0)), Renderer(camera, Appearance())
    methods = {name: make(camera, markers) for name, make in METHODS.items()}
    spent: dict[str, list] = {name: [] for name in methods}
    errors: dict[str, list] = {name: [] for name in methods}
    for frame in range(FRAMES + 1):
        truth = sway.poses(frame / 30)[:count]
        image = renderer.render(list(zip(markers, truth, strict=False)))
        for name, method in methods.items():
            start = time.process_time()
            found = method(frame / 30, image)
            spent[name].append(1e3 * (time.process_time() - start))
            errors[name] += [pose_errors(as_pose(*found[i]), truth[i]) for i in found if i < count]
    for name in methods:
        times, scene = spent[name][1:], f"{count} of {tag_px:.0f} px" if count else "none"
        cost = f"{np.mean(times):.1f} | {np.median(times):.1f} | {np.percentile(times, 99):.1f}"
        quality = " | | "
        if count:
            recall = len(errors[name]) / (count * (FRAMES + 1))
            position, rotation = 1e3 * np.sqrt(
                np.mean(np.square(errors[name] or [[np.nan] * 2]), 0)
            )
            quality = f"{recall:.1%} | {position:.2f} | {rotation:.1f}"
        print(
            f"| {size} | {scene} | {name} | {cost} | {spent[name][0]:.0f} | {quality} |", flush=True
        )


if __name__ == "__main__":
    one_thread()
    print("| Image | Markers | Method | Mean | Median | 99% | First | Recall | mm | mrad |")
    print("|---" * 10 + "|")
    for size in sys.argv[1:] or SIZES:
        for count in COUNTS:
            compare(size, count)
    os._exit(0)  # pupil-apriltags can crash in its destructor
