"""The methods that footage.py compares, and the references that it holds them to."""

from __future__ import annotations

import csv
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from dq_ukf_tracker import (
    Camera,
    Estimate,
    InputError,
    PnpTracker,
    Points,
    Status,
    Target,
    Targets,
    Tracker,
    Unlisted,
)
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.files.poses import POSE_COLUMNS, pose_from_numbers
from dq_ukf_tracker.files.recordings.recording import ImageFrame
from dq_ukf_tracker.files.text import read_text
from dq_ukf_tracker.vision.markers import families
from dq_ukf_tracker.vision.search.detector import Detector, Kind

Detection = tuple[int, np.ndarray]  # a marker's id and its corners (4, 2), clockwise from top left

APRILTAG_FAMILIES = {f"DICT_APRILTAG_{code}": f"tag{code}" for code in ("16h5", "25h9", "36h11")}
MIN_BOARD_MARKERS = 4  # with fewer, the board's pose is little better than the markers' own
MISREAD_SIDES = 0.25  # a marker that misses the board's fit by this much of its side was misread


class Ours:
    name = "dq_ukf_tracker"

    def __init__(self, tracker: Tracker) -> None:
        self._tracker, self.spent_s = tracker, 0.0

    def measure(self, image: ImageFrame) -> list[Estimate]:
        start = time.process_time()
        estimates = self._tracker.track_image(*image)
        self.spent_s += time.process_time() - start
        return [estimate for estimate in estimates if estimate.status is Status.TRACKING]


class Peer:
    """Another detector's corners, each marker solved by SQPnP and refined."""

    def __init__(self, name: str, detect: Callable, unlisted: Unlisted) -> None:
        self.name, self._detect, self._unlisted, self.spent_s = name, detect, unlisted, 0.0
        self.detections: list[Detection] = []  # of the last image

    def measure(self, image: ImageFrame) -> list[Estimate]:
        start = time.process_time()
        self.detections = self._detect(image.gray)
        self.spent_s += time.process_time() - start
        solved = (solve(self._unlisted.target(d[0]), [d], image.camera) for d in self.detections)
        return [estimate for estimate in solved if estimate]


Method = Ours | Peer
_KEPT_ALIVE = []  # pupil-apriltags can crash in its destructor


def peers_for(markers: Unlisted) -> list[Peer]:
    kind = Kind(markers.family, markers.border_bits, markers.inverted)
    opencv = Detector(kind, cornerRefinementMethod=cv2.aruco.CORNER_REFINE_SUBPIX)
    peers = [Peer("OpenCV ArUco", opencv, markers)]
    family = APRILTAG_FAMILIES.get(families.opencv_name(markers.family))
    if family is None or kind != Kind(markers.family):
        return peers
    try:
        import pupil_apriltags
    except ImportError:
        print("AprilTag 3 is left out; pip install pupil-apriltags", file=sys.stderr)
        return peers
    # At full resolution, where it finds most. tag16h5 is too short a code to correct bits of.
    apriltag = pupil_apriltags.Detector(families=family, nthreads=1, quad_decimate=1.0)
    _KEPT_ALIVE.append(apriltag)
    corrected_bits = 0 if family == "tag16h5" else 2
    turns = families.quarter_turns(family) - families.quarter_turns(markers.family)

    def detect(gray: np.ndarray) -> list[Detection]:
        # Its corners run the other way round, and its pixel centres lie on halves.
        return [
            (tag.tag_id, np.roll(tag.corners[::-1] - 0.5, turns, axis=0))
            for tag in apriltag.detect(gray)
            if tag.hamming <= corrected_bits
        ]

    return [*peers, Peer("AprilTag 3", detect, markers)]


def solve(target: Target, detections: list[Detection], camera: Camera) -> Estimate | None:
    ids = [4 * marker_id + corner for marker_id, _ in detections for corner in range(4)]
    points = Points(ids, np.concatenate([corners for _, corners in detections]))
    estimates = PnpTracker(Targets((target,))).track_points(0.0, {target.name: points}, camera)
    return estimates[0] if estimates else None


class BoardReference:
    """Each marker's pose by way of the whole board's."""

    def __init__(self, board: Target) -> None:
        self._board, self.ids = board, {marker.id: marker for marker in board.markers}

    def poses(self, _: int, detections: list[Detection], camera: Camera) -> dict[int, np.ndarray]:
        """By marker id. Of two detections of a marker the later counts, which is AprilTag's."""
        used = {marker_id: corners for marker_id, corners in detections if marker_id in self.ids}
        while len(used) >= MIN_BOARD_MARKERS and (
            fit := solve(self._board, [*used.items()], camera)
        ):
            pose = dq.pose(fit.orientation, fit.position)
            misfit = {i: self._misfit_sides(i, used[i], pose, camera) for i in used}
            worst = max(misfit, key=misfit.__getitem__)
            if misfit[worst] < MISREAD_SIDES:
                return {i: dq.multiply(pose, m.target_from_marker) for i, m in self.ids.items()}
            del used[worst]
        return {}

    def _misfit_sides(self, i: int, corners: np.ndarray, pose: np.ndarray, camera: Camera) -> float:
        expected = camera.project(dq.transform_points(pose, self.ids[i].corners))
        side = np.linalg.norm(expected - np.roll(expected, 1, axis=0), axis=-1).mean()
        return np.linalg.norm(corners - expected, axis=-1).max() / side


class TableReference:
    def __init__(self, path: Path) -> None:
        self._poses: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
        rows = csv.DictReader(read_text(path).lower().splitlines(), skipinitialspace=True)
        for row in rows:
            try:
                numbers = [float(row[name]) for name in POSE_COLUMNS]
                if not np.isfinite(numbers).all() or None in row:
                    raise ValueError
                self._poses[int(row["frame"])][int(row["id"])] = pose_from_numbers(numbers)
            except (KeyError, TypeError, ValueError):
                raise InputError(
                    f"{path}: line {rows.line_num} must give a pose, in columns separated by commas"
                    f" and headed frame,id,{','.join(POSE_COLUMNS)}"
                ) from None
        self.ids = {marker_id for poses in self._poses.values() for marker_id in poses}

    def poses(self, number: int, *_: object) -> dict[int, np.ndarray]:
        return self._poses[number]
