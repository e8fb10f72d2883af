"""Track targets in a recording, and write DIR/<target>.csv and DIR/<target>.tum."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import gc
import logging
import signal
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import cv2
from tqdm import tqdm

from ..errors import InputError
from ..files.config.inputs import InputSettings, read_parameters
from ..files.recordings.bag_topics import NO_TOPIC, TopicChoice
from ..files.recordings.recording import ImageFrame, Recording
from ..files.recordings.source import Source, open_recording
from ..files.recordings.stamps import FROM_NAMES, PER_SECOND
from ..files.recordings.video import ImageFiles
from ..files.results import stills
from ..files.results.staging import staged, staged_file
from ..files.results.tracks import TrackWriter, check_replaceable, is_track_file
from ..files.text import located
from ..tracking.baseline import PnpTracker
from ..tracking.estimate import Status
from ..tracking.settings import Settings
from ..tracking.tracker import Tracker
from .main import INTERRUPTED

_NODES = {"dqukf": "dq_ukf_tracker", "pnp": "pnp_baseline"}  # whose parameters a method takes
_FPS_RANGE = 1e-3, 1e6

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, help="a ROS 1 or ROS 2 bag, a video, a folder of images, or a CSV")
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the track files")
    add("--targets", metavar="FILE", help="our targets file, or a tag file of apriltag_ros")
    add("--family", metavar="F", help="with --size: track every marker of this family")
    add("--size", type=float, metavar="S", help="edge of their black square, in metres")
    add("--camera", metavar="FILE", help="calibration; overrides a bag's camera info")
    add("--odometry", type=Path, metavar="FILE", help="CSV of the camera's motion")
    add("--params", type=Path, metavar="FILE", help="the node's ROS parameter file")
    add("--fps", type=float, metavar="N", help="frame rate of the images; overrides a video's")
    add("--stills", action="store_true", help="the images are unrelated; solve each on its own")
    add("--smooth", action="store_true", help="use later frames for each estimate too")
    add("--method", choices=_NODES, default="dqukf", help="pnp: the frame-by-frame baseline")
    add("--video", type=Path, metavar="FILE", help="also draw the estimates on the input")
    add = parser.add_argument_group("for a folder of images, in place of --fps").add_argument
    add(
        "--stamps",
        default="",
        metavar=f"{FROM_NAMES}|FILE",
        help="take the stamps from the files' names, or from a table of stamps and names",
    )
    add("--stamps-unit", default="", choices=PER_SECOND, help="needed where it is not evident")
    add = parser.add_argument_group("where a bag has several").add_argument
    add("--image-topic", default="", metavar="TOPIC")
    add("--camera-info-topic", default="", metavar="TOPIC")
    add("--odometry-topic", default="", metavar="TOPIC", help=f"{NO_TOPIC}: use no odometry")


def run(args: argparse.Namespace) -> int:
    _check(args)
    cv2.setNumThreads(1)  # on windows this small, more threads only spin
    settings, inputs = _parameters(args)
    targets = inputs.targets()
    names = [target.name for target in targets.listed]
    check_replaceable(args.out, names)
    tracker: Tracker | PnpTracker
    if args.method == "pnp":
        tracker = PnpTracker(targets, settings)
    else:
        tracker = Tracker(targets, settings, smooth=args.smooth)
    topics = TopicChoice(args.image_topic, args.camera_info_topic, args.odometry_topic)
    source = Source(
        args.input,
        inputs,
        args.odometry,
        args.fps,
        topics,
        args.stamps,
        args.stamps_unit,
        args.stills,
    )
    with (
        open_recording(source, targets, tracker) as recording,
        _stop_requests() as stop,
        staged(args.out) as scratch,
        TrackWriter(scratch, names) as writer,
    ):
        if args.stills and isinstance(recording, ImageFiles):
            stills.check_list_replaceable(args.out)
            stills.write_list(scratch, recording.stamps)
        gc.freeze()  # or each full collection goes through every import
        frames = _track(args, recording, tracker, writer, stop)
        if args.smooth:
            for estimate in tracker.smoothed():
                writer.write(estimate)
        check_replaceable(args.out, writer.statuses)
    args.out.mkdir(parents=True, exist_ok=True)  # even if nothing was seen, for what reads it next
    _summarise(args.out, frames, writer.statuses)
    if stop.is_set():
        log.warning(f"interrupted; the track files hold the first {frames} frames")
    return INTERRUPTED if stop.is_set() else 0


def _check(args: argparse.Namespace) -> None:
    if args.smooth and args.method == "pnp":
        raise InputError("--smooth needs the filter; leave out --method pnp")
    if args.smooth and args.stills:
        raise InputError("--smooth links the images and --stills keeps them apart; give one")
    if args.stamps and args.fps is not None:
        raise InputError("--stamps and --fps both give the images' times; give one")
    if args.stamps_unit and not args.stamps:
        raise InputError("--stamps-unit needs --stamps")
    if args.fps is not None and not _FPS_RANGE[0] <= args.fps <= _FPS_RANGE[1]:
        raise InputError(f"--fps is {args.fps:g}; it must be a positive number of frames a second")
    if args.video and args.video.resolve() == args.input.resolve():
        raise InputError("--video would overwrite the input; give it another name")


def _parameters(args: argparse.Namespace) -> tuple[Settings, InputSettings]:
    """The parameter file's values, with the flags on top."""
    settings, inputs = Settings(), InputSettings()
    if args.params:
        settings, inputs, _ = read_parameters(args.params, _NODES[args.method])
    flags = {
        "targets_file": args.targets,
        "family": args.family,
        "size": args.size,
        "camera_file": args.camera,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    return settings, dataclasses.replace(inputs, **given)


def _track(
    args: argparse.Namespace,
    recording: Recording,
    tracker: Tracker | PnpTracker,
    writer: TrackWriter,
    stop: threading.Event,
) -> int:
    """Returns the number of frames."""
    count, told = 0, {"odometry"} if args.stills else set()  # stills have no use for it
    with contextlib.ExitStack() as stack:
        overlay = None
        if args.video:
            if not recording.has_images:
                raise InputError(f"{args.input} has no images for --video to draw on")
            from ..evaluation.overlay import OverlayVideo

            overlay = stack.enter_context(
                OverlayVideo(stack.enter_context(staged_file(args.video)))
            )
        progress = tqdm(total=recording.count, unit=" frames", leave=False, disable=None)
        stack.enter_context(progress)
        for count, frame in enumerate(recording.frames, 1):  # noqa: B007
            if args.stills:
                tracker.reset()
            if isinstance(frame, ImageFrame):
                estimates = tracker.track_image(*frame)
                if overlay:
                    overlay.add(frame.t, frame.gray, frame.camera, estimates)
            else:
                with located(f"{args.input}: t = {frame.t}"):
                    estimates = tracker.track_points(*frame)
            for estimate in () if args.smooth else estimates:
                writer.write(estimate)
            for key, notice in tracker.notices.items():
                if key not in told:
                    told.add(key)
                    log.warning(notice)
            progress.update()
            if stop.is_set():
                break
    return count


@contextlib.contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    """Set by the first Ctrl-C or SIGTERM, so that the run ends between two frames.

    A second one aborts, which leaves the earlier output as it was.
    """
    stop = threading.Event()

    def request(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    with contextlib.ExitStack() as handlers:
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGINT, signal.SIGTERM:
                handlers.callback(signal.signal, number, signal.signal(number, request))
        yield stop


def _summarise(out: Path, frames: int, statuses: dict[str, Counter[Status]]) -> None:
    for name, counts in statuses.items():
        told = ", ".join(f"{counts[status]} {status}" for status in Status if counts[status])
        print(f"{out / name}.csv: {told or 'not seen'} of {frames} frames")
    if not any(statuses.values()):
        log.warning(
            "no target was found; check the family and the ids, and that the images are sharp"
        )
    earlier = [
        p.name for p in sorted(out.glob("*.csv")) if p.stem not in statuses and is_track_file(p)
    ]
    if earlier:
        log.warning(f"{out} also holds tracks of an earlier run: {', '.join(earlier)}")
