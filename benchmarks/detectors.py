"""The tracker beside OpenCV's ArUco and AprilTag 3, each with PnP, on the same rendered images.

Times are CPU milliseconds for an image, on one thread, with the first image apart. The methods take
each image in turn, so none finds its own data in the cache.
"""

from __future__ import annotations

import argparse
import os
import time
from collections import defaultdict
from collections.abc import Callable

import cv2
import numpy as np
import pupil_apriltags
from scenes import FAMILY, SCENES, Scene, Shot
from stage import camera_of, one_thread, pose_errors

from dq_ukf_tracker import Status, Targets, Tracker, Unlisted
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.vision.search.detector import Detector, Kind

RATE_HZ = 30

# Gives an orientation or OpenCV's rotation vector, and a position, by the target's name.
Method = Callable[[Shot], dict]


def ours(scene: Scene) -> Method:
    size = scene.targets[0].markers[0].size
    listed = Targets(scene.targets)
    tracker = Tracker(listed if scene.is_listed else Targets((), Unlisted(FAMILY, size)))

    def track(shot: Shot) -> dict:
        if shot.odometry:
            tracker.add_odometry(shot.odometry)
        estimates = tracker.track_image(shot.t, shot.image, scene.camera)
        return {
            e.target.name: (e.orientation, e.position)
            for e in estimates
            if e.status is Status.TRACKING
        }

    return track


def with_pnp(scene: Scene, detect: Callable) -> Method:
    """SQPnP and Levenberg-Marquardt on all the corners of each target."""
    owners = {marker.id: (t.name, marker.corners) for t in scene.targets for marker in t.markers}

    def solve(shot: Shot) -> dict:
        points, pixels, poses = defaultdict(list), defaultdict(list), {}
        for marker_id, corners in detect(shot.image):
            if marker_id in owners:
                name, model = owners[marker_id]
                points[name].append(model)
                pixels[name].append(corners)
        for name in points:
            problem = (np.vstack(points[name]), np.vstack(pixels[name]), scene.camera.matrix, None)
            start = cv2.solvePnP(*problem, flags=cv2.SOLVEPNP_SQPNP)[1:]
            poses[name] = cv2.solvePnPRefineLM(*problem, *start)
        return poses

    return solve


def aruco(scene: Scene) -> Method:
    refinement = cv2.aruco.CORNER_REFINE_SUBPIX
    return with_pnp(scene, Detector(Kind(FAMILY), cornerRefinementMethod=refinement))


def apriltag(scene: Scene) -> Method:
    # Its corners run the other way round, and its pixel centres lie on halves.
    return with_pnp(
        scene, lambda image: [(t.tag_id, t.corners[::-1] - 0.5) for t in APRILTAG.detect(image)]
    )


APRILTAG = pupil_apriltags.Detector(families=FAMILY, nthreads=1, quad_decimate=2.0)
METHODS = {"dq_ukf_tracker": ours, "OpenCV ArUco": aruco, "AprilTag 3": apriltag}


def as_pose(turn: np.ndarray, shift: np.ndarray) -> np.ndarray:
    turn = turn if turn.size == 4 else quaternion.quaternion_from_rotation_vector(turn.ravel())
    return dq.pose(turn, shift.ravel())


def compare(size: str, label: str, images: int) -> None:
    scene = SCENES[label](camera_of(*map(int, size.split("x"))))
    methods = {name: make(scene) for name, make in METHODS.items()}
    spent, errors, shown = defaultdict(list), defaultdict(list), 0
    for index in range(images + 1):
        shot = scene.shot(index / RATE_HZ)
        shown += len(shot.truth)
        for name, method in methods.items():
            start = time.process_time()
            found = method(shot)
            spent[name].append(1e3 * (time.process_time() - start))
            both = found.keys() & shot.truth.keys()
            errors[name] += [pose_errors(as_pose(*found[key]), shot.truth[key]) for key in both]
    for name, (first, *rest) in spent.items():
        cells = [size, label, f"{scene.tag_px:.0f}" if shown else "", name]
        cells += [f"{ms:.1f}" for ms in (np.mean(rest), *np.percentile(rest, [50, 99]))]
        cells += [f"{first:.0f}", f"{len(errors[name]) / shown:.1%}" if shown else "", "", ""]
        if errors[name]:
            position, rotation = 1e3 * np.sqrt(np.mean(np.square(errors[name]), axis=0))
            cells[-2:] = f"{position:.2f}", f"{rotation:.1f}"
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=["1280x1024"], metavar="WIDTHxHEIGHT")
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=list(SCENES))
    parser.add_argument("--images", type=int, default=100, help="in each scene, after the first")
    args = parser.parse_args()
    one_thread()
    print("| Image | Scene | Tag, px | Method | Mean | Median | 99% | First | Recall | mm | mrad |")
    print("|---" * 11 + "|")
    for size in args.sizes:
        for label in args.scenes:
            compare(size, label, args.images)


if __name__ == "__main__":
    main()
    os._exit(0)  # pupil-apriltags can crash in its destructor
