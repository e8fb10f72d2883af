"""Fit the lens, the markers' layout, the camera's mount and a rig of cameras to one recording.

Writes DIR/camera.yaml or DIR/camchain.yaml, DIR/targets.yaml, DIR/params.yaml and DIR/index.html.
"""

from __future__ import annotations

import argparse
import dataclasses
import gc
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..calibration.adjustment.lens import Guess, Uncalibrated
from ..calibration.adjustment.tapes import CORNERS, Distance, Spot
from ..calibration.fit import FITS, Request, fit
from ..calibration.judging.given import Errors
from ..calibration.judging.misfit import check_images
from ..calibration.result import Result, result
from ..calibration.views.chessboard import LEAST_CORNERS, ChessboardMeasurer
from ..calibration.views.instants import RigKeyframes
from ..calibration.views.keyframes import Keyframes
from ..calibration.views.measure import Measurer
from ..calibration.views.trail import Trail
from ..errors import InputError
from ..evaluation.calibration.page import page
from ..evaluation.calibration.tables import summary
from ..files.config.inputs import InputSettings
from ..files.config.target_checks import marker_size
from ..files.fields import as_number
from ..files.poses import pose_from_numbers
from ..files.recordings.recording import ImageFrame, RecordedCamera, Recording
from ..files.recordings.source import open_recording
from ..files.results import calibration as files
from ..files.results.staging import staged
from ..files.text import located
from ..sensors.cameras.camera import LENS_MODELS, Camera
from ..tracking.settings import Settings
from ..vision.markers.targets import Targets
from .inputs import add_input_arguments, read_inputs

_OUTSIDE = 0.02  # of the image's size; a point further out shows that the size is wrong
_USUAL_SQUARE_M = 0.025
_NEEDS = {
    "model": "lens",
    "image_size": "lens",
    "distance": "layout",
    "arm": "mount",
    "fixed_camera": "mount",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--fit", type=_fits, required=True, metavar=",".join(FITS), help="any of these")
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the files")
    add("--image-size", type=_size, metavar="WxH", help="for a table of pixels with no --camera")
    add("--model", choices=LENS_MODELS, default="", help="of the lens; by default the best one")
    add(
        "--arm",
        nargs=2,
        metavar=("BASE", "HAND"),
        help="in place of odometry: a fixed TF frame, and the hand's",
    )
    add("--fixed-camera", action="store_true", help="the camera stands; the hand has the markers")
    add(
        "--chessboard",
        type=_corners,
        metavar="CxR",
        help="a plain chessboard with so many inner corners; --size is a square's edge",
    )
    add(
        "--distance",
        nargs=3,
        action="append",
        default=[],
        metavar=("A", "B", "METRES"),
        help="a taped distance between markers: 6 is one's centre, 6:tl its top left corner",
    )
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> int:
    cv2.setNumThreads(1)
    settings, source = read_inputs(args)
    measurer, distances = _measurer(args, source.inputs), [*map(_distance, args.distance)]
    targets = measurer.targets
    _check(args, targets)
    files.check_replaceable(args.out)
    if "lens" in args.fit:
        source = dataclasses.replace(source, fallback=Uncalibrated(size=args.image_size or (0, 0)))
    trail = Trail(args.arm, args.fit != {"lens"}, args.fixed_camera)
    with (
        staged(args.out) as scratch,
        tempfile.TemporaryDirectory(prefix=".keyframes-", dir=scratch.parent) as spool,
        open_recording(source, targets, trail) as recording,
        tqdm(total=recording.count, unit=" frames", leave=False, disable=None) as progress,
    ):
        gc.freeze()  # or each full collection goes through every import
        keyframes = _keyframes(args, measurer, recording, Path(spool), trail)
        t, frame_id = _gather(args, recording, keyframes, progress)
        request = Request(
            args.fit,
            args.model,
            settings.readout_time,
            settings.time_offset or 0.0 if args.stills else settings.time_offset,
            _given_mount(args, settings, trail, t, frame_id),
            None if "rig" in args.fit else _given_rig(recording.cameras, trail, t),
            distances,
            Errors(settings.calibration_error, settings.size_error),
        )
        with located(args.input):
            if keyframes.sample:
                check_images(*keyframes.sample, targets)
            found = result(
                fit(keyframes, request, trail, progress.set_description), targets, settings
            )
        topics = source.topics.images if len(source.topics.images) > 1 else ()
        files.write_calibration(scratch, found, settings, trail, topics, not args.chessboard)
        report = page(found, args.input.name, keyframes.frames)
        (scratch / files.REPORT).write_text(report, encoding="utf-8")
    _summarise(args.out, found, trail)
    return 0


def _fits(text: str) -> frozenset[str]:
    names = frozenset(name.strip().lower() for name in text.split(","))
    if not names <= set(FITS):
        raise argparse.ArgumentTypeError(f"give any of {', '.join(FITS)}, with commas between")
    return names


def _size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([1-9]\d{1,4})[xX]([1-9]\d{1,4})", text)):
        raise argparse.ArgumentTypeError("give the width and height in pixels, as in 1280x720")
    return int(match[1]), int(match[2])


def _corners(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,2})[xX](\d{1,2})", text)
    if not match or min(int(match[1]), int(match[2])) < LEAST_CORNERS:
        raise argparse.ArgumentTypeError(
            f"give the inner corners along each side, {LEAST_CORNERS} or more, as in 9x6"
        )
    return int(match[1]), int(match[2])


def _distance(words: list[str]) -> Distance:
    spots = []
    for word in words[:2]:
        if not (match := re.fullmatch(rf"(\d{{1,9}})(?::({'|'.join(CORNERS)}))?", word.lower())):
            raise InputError(
                f"--distance: {word!r} is no place on a marker; 6 is marker 6's centre, and"
                f" {', '.join(f'6:{corner}' for corner in CORNERS)} are its corners"
            )
        spots.append(Spot(int(match[1]), match[2] or ""))
    metres = as_number("--distance", words[2])
    if metres <= 0 or spots[0] == spots[1]:
        raise InputError(f"--distance {' '.join(words)} must be a length between two places")
    return Distance(spots[0], spots[1], metres)


def _measurer(args: argparse.Namespace, inputs: InputSettings) -> Measurer:
    if not args.chessboard:
        return Measurer(inputs.targets())
    if args.targets or args.family:
        raise InputError("--chessboard takes the place of --targets and --family; give one of them")
    if args.fit != {"lens"}:  # which needs neither the board's scale nor its orientation
        if not args.size:
            raise InputError("--chessboard needs the edge of a square, in metres, as --size")
        if sum(args.chessboard) % 2 == 0:
            raise InputError(
                "this chessboard looks the same after half a turn, so it serves only --fit lens;"
                " use one with an odd and an even number of corners, such as 9x6"
            )
    return ChessboardMeasurer(args.chessboard, marker_size(args.size or _USUAL_SQUARE_M))


def _check(args: argparse.Namespace, targets: Targets) -> None:
    for flag, name in _NEEDS.items():
        if getattr(args, flag) and name not in args.fit:
            raise InputError(f"--{flag.replace('_', '-')} needs {name} in --fit")
    if args.arm and (args.odometry or args.odometry_topic):
        raise InputError("--arm takes the place of odometry; give one of them")
    if "layout" in args.fit and not (targets.unlisted or any(t.markers for t in targets.listed)):
        raise InputError("--fit layout places markers, and these targets have only points")


def _keyframes(
    args: argparse.Namespace, measurer: Measurer, recording: Recording, spool: Path, trail: Trail
) -> Keyframes:
    if not recording.cameras:
        if "rig" in args.fit:
            raise InputError(
                "--fit rig needs several cameras: a video or folder for each, --image-topic for"
                " each, or a table with the column camera and their lenses in a camchain.yaml"
            )
        measures_again = "lens" in args.fit and not args.chessboard
        folder, odometry = (
            spool if measures_again else None,
            trail if "layout" in args.fit else None,
        )
        return Keyframes(measurer, recording.count, args.stills, folder, odometry)
    if "lens" in args.fit:
        raise InputError("--fit lens takes one camera at a time; fit each lens first")
    _, _, offsets_s, names = zip(*recording.cameras, strict=True)
    return RigKeyframes(measurer, names, offsets_s, args.stills, trail, args.fit == {"rig"})


def _gather(
    args: argparse.Namespace, recording: Recording, keyframes: Keyframes, progress: tqdm
) -> tuple[float, str]:
    """Returns the first camera's last stamp, and its TF frame."""
    t, frame_id = 0.0, ""
    numbers = {camera.frame_id: k for k, camera in enumerate(recording.cameras)}
    if len(numbers) < len(recording.cameras):
        raise InputError(f"{args.input}: two cameras' images bear one frame_id; give each its own")
    for frame in recording.frames:
        camera, number = frame.camera, numbers.get(frame.frame_id, 0)
        if camera is None:
            raise InputError(f"{args.input}: calibration needs a table of pixels (u,v)")
        if args.image_size not in (None, (camera.width, camera.height)):
            raise InputError(
                f"--image-size disagrees with the camera's {camera.width}x{camera.height}; omit it"
            )
        if isinstance(frame, ImageFrame):
            t, frame_id = (t, frame_id) if number else (frame.t, frame.frame_id)
            keyframes.add_image(frame.t, frame.gray, camera, number)
        else:
            with located(args.input):
                for points in frame.seen.values():
                    _check_inside(points.readings, camera)
                keyframes.add_points(frame.t, frame.seen, camera, number)
        progress.update()
    return t, frame_id


def _check_inside(readings: Array, camera: Camera) -> None:
    if not isinstance(camera, Guess) or readings.shape[1] != 2:
        return
    if not camera.width:
        raise InputError("a table does not say how large its images were; give --image-size WxH")
    if (outside := abs(readings / (camera.width, camera.height) - 0.5) > 0.5 + _OUTSIDE).any():
        u, v = readings[outside.any(axis=1)][0]
        raise InputError(f"the pixel ({u:g}, {v:g}) lies outside the image; check --image-size")


def _given_mount(
    args: argparse.Namespace, settings: Settings, trail: Trail, t: float, frame_id: str
) -> Array | None:
    if any(settings.camera_mount) and (trail.fixed_camera or not trail.arm):
        return pose_from_numbers(settings.camera_mount)
    if not trail.frame_id:  # a table has the camera's own poses, unless the mount is sought
        return None if "mount" in args.fit else dq.IDENTITY
    if not frame_id:
        return None
    if trail.frames.known_until(trail.frame_id, frame_id) is None:
        return trail.frames.lookup(trail.frame_id, frame_id, t)
    if "mount" in args.fit:
        raise InputError(
            f'a joint moves between "{trail.frame_id}" and the image\'s frame "{frame_id}"; name a'
            " fixed frame and the hand's with --arm, and add --fixed-camera if the camera stands"
        )
    return None


def _given_rig(cameras: Sequence[RecordedCamera], trail: Trail, t: float) -> Array | None:
    """camera_from_first of each, by the rig's file or else by TF."""
    extrinsics = []
    for camera in cameras:
        first_from_camera = camera.first_from_camera
        if first_from_camera is None:
            first_from_camera = trail.frames.lookup(cameras[0].frame_id, camera.frame_id, t)
        if first_from_camera is None:
            raise InputError(f"the place of {camera.name} is not known; add rig to --fit")
        extrinsics.append(dq.conjugate(first_from_camera))
    return np.array(extrinsics) if extrinsics else None


def _summarise(out: Path, found: Result, trail: Trail) -> None:
    print("\n".join(summary(found)))
    for finding in found.findings:
        print(f"note: {finding}")
    if found.mount is not None and trail.arm:
        print(f"publish the mount with: {files.static_transform(found.mount, trail.frame_id)}")
    print(f"report: {out / files.REPORT}\nto track with it: --params {out / files.PARAMETERS}")
