"""Fit the lens, the markers' layout and the camera's mount to one recording.

Writes DIR/camera.yaml, DIR/targets.yaml, DIR/params.yaml and the report DIR/index.html.
"""

from __future__ import annotations

import argparse
import dataclasses
import gc
import re
import tempfile
from pathlib import Path

import cv2
from tqdm import tqdm

from ..arrays import Array
from ..calibration import rigid
from ..calibration.adjustment.lens import Guess, Uncalibrated
from ..calibration.fit import FITS, Request, fit
from ..calibration.result import Result, result
from ..calibration.views.keyframes import Keyframes
from ..calibration.views.trail import Trail
from ..errors import InputError
from ..evaluation.calibration.page import page
from ..evaluation.calibration.tables import summary
from ..files.poses import pose_from_numbers
from ..files.recordings.recording import ImageFrame, Recording
from ..files.recordings.source import open_recording
from ..files.results import calibration as files
from ..files.results.staging import staged
from ..files.text import located
from ..tracking.settings import Settings
from ..vision.cameras.camera import LENS_MODELS, Camera
from ..vision.markers.targets import Targets
from .inputs import add_input_arguments, read_inputs

_OUTSIDE = 0.02  # of the image's size; a point further out shows that the size is wrong


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--fit", type=_fits, required=True, metavar=",".join(FITS), help="any of the three")
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the files")
    add("--image-size", type=_size, metavar="WxH", help="for a table of pixels with no --camera")
    add("--model", choices=LENS_MODELS, default="", help="of the lens; by default the best one")
    add(
        "--arm",
        nargs=2,
        metavar=("BASE", "HAND"),
        help="in place of odometry: a fixed TF frame, and the one that carries the camera",
    )
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> int:
    cv2.setNumThreads(1)
    settings, source = read_inputs(args)
    targets = source.inputs.targets()
    _check(args, targets)
    files.check_replaceable(args.out)
    if "lens" in args.fit:
        source = dataclasses.replace(source, fallback=Uncalibrated(size=args.image_size or (0, 0)))
    trail = Trail(args.arm, wanted="mount" in args.fit)
    with (
        staged(args.out) as scratch,
        tempfile.TemporaryDirectory(prefix=".keyframes-", dir=scratch.parent) as spool,
        open_recording(source, targets, trail) as recording,
        tqdm(total=recording.count, unit=" frames", leave=False, disable=None) as progress,
    ):
        gc.freeze()  # or each full collection goes through every import
        folder = Path(spool) if "lens" in args.fit else None
        keyframes = Keyframes(targets, recording.count, args.stills, folder)
        t, frame_id = _gather(args, recording, keyframes, progress)
        offset_s = settings.time_offset or 0.0 if args.stills else settings.time_offset
        mount = _given_mount(settings, trail, t, frame_id) if "mount" in args.fit else None
        request = Request(args.fit, args.model, settings.readout_time, offset_s, mount)
        with located(args.input):
            found = result(
                fit(keyframes, request, trail, progress.set_description), targets, settings
            )
        files.write_calibration(scratch, args.out, found, settings, trail)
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


def _check(args: argparse.Namespace, targets: Targets) -> None:
    for flag, name in ("model", "lens"), ("image_size", "lens"), ("arm", "mount"):
        if getattr(args, flag) and name not in args.fit:
            raise InputError(f"--{flag.replace('_', '-')} needs {name} in --fit")
    if args.arm and (args.odometry or args.odometry_topic):
        raise InputError("--arm takes the place of odometry; give one of them")
    if "layout" in args.fit and not (targets.unlisted or any(t.markers for t in targets.listed)):
        raise InputError("--fit layout places markers, and these targets have only points")


def _gather(
    args: argparse.Namespace, recording: Recording, keyframes: Keyframes, progress: tqdm
) -> tuple[float, str]:
    """Returns the last frame's stamp and TF frame."""
    t, frame_id = 0.0, ""
    for frame in recording.frames:
        t, camera = frame.t, frame.camera
        if camera is None:
            raise InputError(f"{args.input}: calibration needs a table of pixels (u,v)")
        if args.image_size not in (None, (camera.width, camera.height)):
            raise InputError(
                f"--image-size disagrees with the camera's {camera.width}x{camera.height}; omit it"
            )
        if isinstance(frame, ImageFrame):
            frame_id = frame.frame_id
            keyframes.add_image(t, frame.gray, camera)
        else:
            with located(args.input):
                for points in frame.seen.values():
                    _check_inside(points.readings, camera)
                keyframes.add_points(t, frame.seen, camera)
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


def _given_mount(settings: Settings, trail: Trail, t: float, frame_id: str) -> Array | None:
    if any(settings.camera_mount) and not trail.arm:
        return rigid.from_dual(pose_from_numbers(settings.camera_mount))
    if not (trail.frame_id and frame_id):
        return None
    if trail.frames.known_until(trail.frame_id, frame_id) is not None:
        raise InputError(
            f'a joint moves between "{trail.frame_id}" and the image\'s frame "{frame_id}"; name a'
            " fixed frame and the one that carries the camera with --arm"
        )
    pose = trail.frames.lookup(trail.frame_id, frame_id, t)
    return None if pose is None else rigid.from_dual(pose)


def _summarise(out: Path, found: Result, trail: Trail) -> None:
    print("\n".join(summary(found)))
    for finding in found.findings:
        print(f"note: {finding}")
    if found.mount is not None and trail.arm:
        print(f"publish the mount with: {files.static_transform(found.mount, trail.frame_id)}")
    print(f"report: {out / files.REPORT}\nto track with it: --params {out / files.PARAMETERS}")
