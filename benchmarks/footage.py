"""The tracker beside OpenCV and AprilTag 3 on real footage, with each marker tracked alone.

python benchmarks/footage.py VIDEO --camera camera.yaml --targets board.yaml
python benchmarks/footage.py FOLDER --fps 16 --camera camera.yaml \\
    --reference poses.csv --family tag16h5 --size 0.032

With --targets the markers are one rigid board. The reference is then the board's pose, fitted in
each image to the corners that OpenCV and AprilTag 3 find, so the tracker has no part in it. Its own
error counts against every method. A --reference table has the columns frame,id,x,y,z,qx,qy,qz,qw:
a marker's pose in the camera frame, in the image of that number from 0.

Only images with a reference are scored. The columns are:
  In view   Share of the markers in view, hidden ones too, for which there is a measured pose.
  Decoded   The same, of those that OpenCV or AprilTag 3 found.
  Stray     Poses of an id that is not there, or a marker's width or more beside its place.
  Flips     Share of poses over 0.25 rad off.
  deg, mm   Median and 95th percentile of the errors, flips included.
  Inside    Share of poses in their 99% ellipsoid. The peers have none, and get one for 1 px.
  ms        CPU time for each image. For the peers it is detection alone.
"""

from __future__ import annotations

import argparse
import os
import sys
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from footage_methods import BoardReference, Method, Ours, TableReference, peers_for
from scipy.stats import chi2
from stage import one_thread

from dq_ukf_tracker import Camera, Estimate, InputError, Targets, Tracker, Unlisted, read_targets
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.estimation.state import lift_pose
from dq_ukf_tracker.evaluation.metrics import FLIP_RAD
from dq_ukf_tracker.files.config.inputs import InputSettings
from dq_ukf_tracker.files.recordings.source import Source, open_recording
from dq_ukf_tracker.vision.markers.marker import UNIT_CORNERS


@dataclass
class Score:
    """One method's results. A sighting is (image number, marker id)."""

    found: set[tuple[int, int]] = field(default_factory=set)
    strays: int = 0
    errors: list[np.ndarray] = field(default_factory=list)  # position, then rotation
    covariances: list[np.ndarray] = field(default_factory=list)

    def add(self, sighting: tuple[int, int], seen: Estimate, truth: np.ndarray | None) -> None:
        if truth is None or is_elsewhere(seen, truth):
            self.strays += 1
            return
        pose = dq.pose(seen.orientation, seen.position)
        self.found.add(sighting)
        self.errors.append(lift_pose(pose, truth))
        self.covariances.append(seen.covariance[:6, :6])

    def cells(self, in_view: set, decoded: set, rotation_only: bool) -> list[str]:
        cells = [share([s in self.found for s in chances]) for chances in (in_view, decoded)]
        cells += [str(self.strays), share([np.linalg.norm(e[3:]) > FLIP_RAD for e in self.errors])]
        if not self.errors:
            return [*cells, "", "", ""]
        errors, judged = np.array(self.errors), slice(3 if rotation_only else 0, 6)
        error, covariance = errors[:, judged], np.array(self.covariances)[:, judged, judged]
        nees = np.sum(error * np.linalg.solve(covariance, error[..., None])[..., 0], axis=-1)
        return [
            *cells,
            spread(np.degrees(errors[:, 3:])),
            "" if rotation_only else spread(1e3 * errors[:, :3]),
            share(list(nees <= chi2.ppf(0.99, error.shape[1]))),
        ]


def share(outcomes: list[bool]) -> str:
    return f"{np.mean(outcomes):.1%}" if outcomes else ""


def spread(errors: np.ndarray) -> str:
    return "{:.2f} / {:.2f}".format(*np.percentile(np.linalg.norm(errors, axis=-1), [50, 95]))


def is_elsewhere(seen: Estimate, truth: np.ndarray) -> bool:
    """Judged across the line of sight, since an error of range is no mistake of identity."""
    across = np.cross(seen.position / np.linalg.norm(seen.position), dq.translation(truth))
    return bool(np.linalg.norm(across) >= seen.target.markers[0].size)


def is_in_view(truth: np.ndarray, size: float, camera: Camera) -> bool:
    corners = dq.transform_points(truth, size * UNIT_CORNERS)
    pixels = camera.project(corners)
    # A lens polynomial folds far points back into the image, and their rays then do not return.
    alignment = np.sum(camera.bearings(pixels) * corners, axis=-1) / np.linalg.norm(
        corners, axis=-1
    )
    inside = ((pixels >= 0) & (pixels <= [camera.width - 1, camera.height - 1])).all()
    facing = dq.rotation_matrix(truth)[:, 2] @ dq.translation(truth) < 0
    return bool(inside and facing and alignment.min() > 0.9999)


def reference_of(args: argparse.Namespace) -> tuple[BoardReference | TableReference, Unlisted]:
    if args.reference:
        unlisted = InputSettings(family=args.family, size=args.size).targets().unlisted
        return TableReference(args.reference), unlisted
    boards = read_targets(args.targets).listed
    kinds = {(m.family, m.size, m.border_bits, m.inverted) for b in boards for m in b.markers}
    if len(boards) != 1 or len(kinds) != 1:
        raise InputError(f"{args.targets} must list one board, of one family and size of marker")
    return BoardReference(boards[0]), Unlisted(*kinds.pop())


def compare(args: argparse.Namespace) -> None:
    reference, unlisted = reference_of(args)
    targets = Targets(unlisted=unlisted)
    tracker, peers = Tracker(targets), peers_for(unlisted)
    methods: list[Method] = [Ours(tracker), *peers]
    scores: dict[Method, Score] = defaultdict(Score)
    in_view, images, scored = set(), 0, 0
    source = Source(args.input, InputSettings(camera_file=args.camera), fps=args.fps)
    with open_recording(source, targets, tracker) as recording:
        if not recording.has_images:
            raise InputError(f"{args.input} has no images")
        for number, image in enumerate(recording.frames):
            results = {method: method.measure(image) for method in methods}
            corners = [detection for peer in peers for detection in peer.detections]
            truths = reference.poses(number, corners, image.camera)
            images, scored = images + 1, scored + bool(truths)
            in_view |= {
                (number, i) for i in truths if is_in_view(truths[i], unlisted.size, image.camera)
            }
            for method, estimates in results.items() if truths else ():
                for seen in estimates:
                    marker_id = seen.target.markers[0].id
                    if marker_id in truths or marker_id not in reference.ids:
                        scores[method].add((number, marker_id), seen, truths.get(marker_id))
    if not scored:
        raise InputError(f"none of the {images} images has a reference; check the markers' ids")

    decoded = set().union(*(scores[peer].found for peer in peers))
    print(f"{scored} of {images} images scored; {len(in_view)} in view, {len(decoded)} decoded\n")
    print("| Method | In view | Decoded | Stray | Flips | deg | mm | Inside | ms |")
    print("|---" * 9 + "|")
    for method in methods:
        cells = scores[method].cells(in_view, decoded, args.rotation_only)
        print(f"| {method.name} | {' | '.join(cells)} | {1e3 * method.spent_s / images:.1f} |")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, add_one = (
        parser.add_argument,
        parser.add_mutually_exclusive_group(required=True).add_argument,
    )
    add("input", type=Path, help="a video, a folder of images or a bag")
    add("--camera", default="", metavar="FILE", help="the calibration")
    add("--fps", type=float, metavar="N", help="the rate of a folder's images")
    add_one("--targets", metavar="FILE", help="the board's layout")
    add_one("--reference", type=Path, metavar="FILE", help="a table of each marker's poses")
    add("--family", default="", metavar="F", help="with --reference: the markers' family")
    add("--size", type=float, default=0.0, metavar="S", help="and their edge, in metres")
    add("--rotation-only", action="store_true", help="the reference's positions are only rough")
    return parser.parse_args()


if __name__ == "__main__":
    one_thread()
    try:
        compare(arguments())
        status = 0
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        status = 2
    sys.stdout.flush()
    os._exit(status)  # pupil-apriltags can crash in its destructor
