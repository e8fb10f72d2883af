"""`dq-ukf calibrate` beside OpenCV on real images. Each half of the views is calibrated alone.

python benchmarks/calibration_footage.py lens IMAGES --targets board.yaml [--charuco COLUMNS ROWS]
python benchmarks/calibration_footage.py layout IMAGES --targets board.yaml --camera camera.yaml
python benchmarks/calibration_footage.py mount IMAGES --targets marker.yaml --camera camera.yaml \\
    --poses hand.csv [--fixed-camera]

IMAGES is a folder or a video. The halves are the even and the odd views, then the earlier and the
later ones. A result is read from the written files, and judged by OpenCV's corners in the other
half. `apart` is the RMS difference between two halves' results, in their stated deviations.
"""

from __future__ import annotations

import argparse
import contextlib
import html
import io
import re
import tempfile
from pathlib import Path

import cv2
import numpy as np
from calibration import pnp
from scipy.optimize import least_squares
from stage import one_thread

from dq_ukf_tracker import Camera, read_calibration, read_targets
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra.geometry import best_alignment, compose, pose_from_axes, pose_from_step
from dq_ukf_tracker.calibration.adjustment.lens import Uncalibrated
from dq_ukf_tracker.cli.main import main as dq_ukf
from dq_ukf_tracker.files.config.inputs import read_parameters
from dq_ukf_tracker.files.poses import numbers_from_pose, pose_from_numbers
from dq_ukf_tracker.files.recordings import video
from dq_ukf_tracker.files.recordings.still_poses import read_still_poses
from dq_ukf_tracker.vision.search.detector import Detector, Kind


class Footage:
    """The images in which OpenCV finds the target, with its points and their pixels in each."""

    def __init__(self, args: argparse.Namespace, scratch: Path) -> None:
        self.args, self.scratch = args, scratch
        self.markers = {m.id: m for m in read_targets(args.targets).listed[0].markers}
        stamps = {file: float(k) for k, file in enumerate(video.image_files(args.images))}
        if stamps:
            recording = video.images_recording(stamps, Uncalibrated(), False)
        else:
            recording = video.video_recording(args.images, None, Uncalibrated(), False)
        frames = list(recording.frames)[:: args.every]
        found = [(frame, view) for frame in frames if (view := self._corners(frame.gray))]
        self.images, self.views = [frame.gray for frame, _ in found], [view for _, view in found]
        if args.poses:
            hands = {sample.t: sample.pose for sample in read_still_poses(args.poses, stamps)}
            self.hands = np.array([hands[frame.t] for frame, _ in found])
        order = np.arange(len(found))
        self.halves = [order[::2], order[1::2], *np.array_split(order, 2)]

    def calibrated(self, rows: np.ndarray, *flags: object) -> Path:
        """The output folder, which does not exist if the views are refused."""
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        for k in rows:
            cv2.imwrite(str(folder / f"{k:04}.pgm"), self.images[k])
        if self.args.poses:
            np.savetxt(folder / "hand.txt", [numbers_from_pose(hand) for hand in self.hands[rows]])
            flags += "--odometry", folder / "hand.txt"
        words = [
            folder,
            "--stills",
            "--targets",
            self.args.targets,
            "--out",
            folder / "out",
            *flags,
        ]
        with contextlib.redirect_stdout(io.StringIO()):
            dq_ukf(["calibrate", *map(str, words)])
        return folder / "out"

    def _corners(self, gray: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        first = next(iter(self.markers.values()))
        if self.args.charuco:
            codes = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, first.family))
            board = cv2.aruco.CharucoBoard(
                self.args.charuco, first.chessboard.square, first.size, codes
            )
            detector = cv2.aruco.CharucoDetector(board)
            pixels, ids, *_ = detector.detectBoard(255 - gray if first.inverted else gray)
            if ids is None or len(ids) < 8:
                return None
            return board.getChessboardCorners().reshape(-1, 3)[ids.ravel()], pixels.reshape(-1, 2)
        detect = Detector(Kind.of(first), cornerRefinementMethod=cv2.aruco.CORNER_REFINE_SUBPIX)
        found = [(self.markers[k].corners, px) for k, px in detect(gray) if k in self.markers]
        if len(found) < min(len(self.markers), 4):
            return None
        return tuple(np.vstack(own).astype(np.float32) for own in zip(*found, strict=True))


def rms(errors) -> float:
    return float(np.sqrt(np.mean(np.concatenate(errors, axis=None) ** 2)))


def stated(out: Path, name: str) -> np.ndarray:
    """The report's value and standard deviation."""
    text = html.unescape((out / "index.html").read_text(encoding="utf-8"))
    return np.array(
        re.search(rf"<td>{name}</td><td>(\S+) \w+</td><td>± (\S+)", text).groups(), float
    )


def apart(outs: list[Path], names: list[str]) -> float:
    outs = [out for k, out in enumerate(outs) if out.exists() and outs[k ^ 1].exists()]
    values = np.array([[stated(out, name) for name in names] for out in outs])
    (a, sigma_a), (b, sigma_b) = (np.moveaxis(values[k::2], -1, 0) for k in (0, 1))
    return rms([(a - b) / np.hypot(sigma_a, sigma_b)])


def lens(footage: Footage) -> None:
    def misfit_px(camera: Camera, rows: np.ndarray) -> float:
        views = [footage.views[k] for k in rows]
        return rms(
            [camera.project(dq.transform_points(pnp(camera, p, px), p)) - px for p, px in views]
        )

    size, outs = footage.images[0].shape[::-1], []
    for k, rows in enumerate(footage.halves):
        outs.append(footage.calibrated(rows, "--fit", "lens"))
        if not outs[-1].exists():
            continue
        ours = read_calibration(outs[-1] / "camera.yaml").camera()
        points, pixels = zip(*(footage.views[k] for k in rows), strict=True)
        theirs = Camera(*size, *cv2.calibrateCamera(points, pixels, size, None, None)[1:3])
        ours_px, theirs_px = (misfit_px(c, footage.halves[k ^ 1]) for c in (ours, theirs))
        print(f"{ours.model} {ours_px:.3f} px, calibrateCamera {theirs_px:.3f} px")
    print(f"focal lengths apart {apart(outs, ['focal length']):.2f}")


def layout(footage: Footage) -> None:
    flags = "--fit", "layout", "--camera", footage.args.camera
    outs = [footage.calibrated(rows, *flags) for rows in footage.halves]
    targets = [read_targets(out / "targets.yaml").listed[0] for out in outs]
    for pair in targets[:2], targets[2:]:
        a, b = (np.array([m.corners.mean(axis=0) for m in own.markers]) for own in pair)
        difference = rms([dq.transform_points(best_alignment(a, b), a) - b])
        sigma = np.hypot(*(own.layout_sigmas.position for own in pair))
        print(f"{1e3 * difference:.2f} mm along each axis, apart {difference / sigma:.2f}")


def mount(footage: Footage) -> None:
    args, views = footage.args, footage.views
    camera, carriers = read_calibration(args.camera).camera(), footage.hands
    carriers = dq.conjugate(carriers) if args.fixed_camera else carriers
    seen = np.array([pnp(camera, *view) for view in views])

    def fitted(mount: np.ndarray, rows: np.ndarray, count: int) -> tuple[float, np.ndarray]:
        """The misfit and the mount, once the target's place (6) or both (12) suit those views."""

        def moved(steps: np.ndarray) -> np.ndarray:
            return pose_from_step(np.r_[steps, np.zeros(12 - count)].reshape(2, 6))

        def misses(steps: np.ndarray, start: np.ndarray) -> np.ndarray:
            of_target, of_mount = moved(steps)
            poses = compose(dq.conjugate(compose(carriers, mount, of_mount)), start, of_target)
            errors = [
                camera.project(dq.transform_points(poses[k], views[k][0])) - views[k][1]
                for k in rows
            ]
            return np.concatenate(errors, axis=None)

        starts = compose(carriers, mount, seen)[rows[:3]]
        fits = [least_squares(misses, np.zeros(count), args=(start,)) for start in starts]
        best = min(fits, key=lambda fit: fit.cost)
        return rms([best.fun]), compose(mount, moved(best.x)[1])

    flags = "--fit", "mount", "--camera", args.camera, *["--fixed-camera"] * args.fixed_camera
    outs = []
    for k, rows in enumerate(footage.halves):
        outs.append(footage.calibrated(rows, *flags))
        numbers = read_parameters(outs[-1] / "params.yaml")[0].camera_mount
        mounts = {"ours": pose_from_numbers(numbers)}
        both = carriers[rows], seen[rows]
        halves = [list(half) for p in both for half in (dq.rotation_matrix(p), dq.translation(p))]
        for name in "TSAI", "PARK", "HORAUD", "DANIILIDIS":
            method = getattr(cv2, f"CALIB_HAND_EYE_{name}")
            turn, shift = cv2.calibrateHandEye(*halves, method=method)
            if np.isfinite(turn + shift).all():
                mounts[name.title()] = pose_from_axes(turn, shift.ravel())
        mounts["reprojection"] = fitted(mounts["Park"], rows, 12)[1]
        others = footage.halves[k ^ 1]
        print(
            ", ".join(f"{name} {fitted(own, others, 6)[0]:.2f} px" for name, own in mounts.items())
        )
    print(f"positions apart {apart(outs, [f'mount {axis}' for axis in 'xyz']):.2f}")


def main() -> None:
    cases = {"lens": lens, "layout": layout, "mount": mount}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("images", type=Path)
    for flag in "--targets", "--camera", "--poses":
        parser.add_argument(flag, type=Path, required=flag == "--targets")
    parser.add_argument("--charuco", type=int, nargs=2, help="judge by the chessboard's corners")
    parser.add_argument("--every", type=int, default=1, help="take only every so many images")
    parser.add_argument("--fixed-camera", action="store_true")
    args = parser.parse_args()
    one_thread()
    with tempfile.TemporaryDirectory() as scratch:
        cases[args.case](Footage(args, Path(scratch)))


if __name__ == "__main__":
    main()
