"""Track targets in a recording, and write DIR/<target>.csv and DIR/<target>.tum."""

from __future__ import annotations

import argparse
import contextlib
import gc
import logging
import signal
import threading
from collections import Counter, deque
from collections.abc import Iterator
from pathlib import Path

import cv2
from tqdm import tqdm

from ..arrays import Array
from ..errors import InputError
from ..files.recordings.bag import is_bag
from ..files.recordings.recording import ImageFrame, Recording
from ..files.recordings.source import open_recording
from ..files.results import stills
from ..files.results.staging import staged, staged_file
from ..files.results.tracks import TrackWriter, check_replaceable, is_track_file
from ..files.text import located
from ..memory import keep_freed_memory
from ..tracking.base import BaseTracker
from ..tracking.estimate import Estimate, Status
from ..tracking.map_track import ROBOT
from ..tracking.methods import METHODS
from ..tracking.settings import Settings
from ..vision.search.diagnosis import explain_absence
from .inputs import add_input_arguments, read_inputs
from .main import INTERRUPTED

_NOTABLE_JITTER_S = 1e-3
_RECENT = 10  # images, of which two must bear out what the last one seems to show

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the track files")
    add("--smooth", action="store_true", help="use later frames for each estimate too")
    add(
        "--method",
        type=str.lower,
        choices=METHODS,
        help="dqukf: the default filter; paper: the filter as published; pnp: frame by frame",
    )
    add("--video", type=Path, metavar="FILE", help="also draw the estimates on the input")
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> int:
    _check(args)
    cv2.setNumThreads(1)  # on windows this small, more threads only spin
    keep_freed_memory()
    node = "pnp_baseline" if args.method == "pnp" else "dq_ukf_tracker"  # whose parameters apply
    settings, source = read_inputs(args, node)
    method = args.method or source.inputs.method
    if args.smooth and method != "dqukf":
        raise InputError(f"--smooth needs the filter dqukf; leave out the method {method}")
    targets = source.inputs.targets()
    names = [target.name for target in targets.listed] + [ROBOT.name] * bool(settings.localize_on)
    check_replaceable(args.out, names)
    tracker = METHODS[method](targets, settings, smooth=args.smooth)
    with (
        open_recording(source, targets, tracker) as recording,
        _stop_requests() as stop,
        staged(args.out) as scratch,
        TrackWriter(scratch, names) as writer,
    ):
        if args.stills and recording.stamps:
            stills.check_list_replaceable(args.out)
            stills.write_list(scratch, recording.stamps)
        _add_cameras(args, recording, tracker)
        gc.freeze()  # or each full collection goes through every import
        frames = _track(args, recording, tracker, writer, stop)
        if args.smooth:
            for estimate in tracker.smoothed():
                writer.write(estimate)
        check_replaceable(args.out, writer.statuses)
    args.out.mkdir(parents=True, exist_ok=True)  # even if nothing was seen, for what reads it next
    _summarise(args.out, frames, writer.statuses)
    if not args.stills:  # each still starts afresh
        _report_learning(tracker)
    if stop.is_set():
        log.warning(f"interrupted; the track files hold the first {frames} frames")
    return INTERRUPTED if stop.is_set() else 0


def _check(args: argparse.Namespace) -> None:
    if args.smooth and args.stills:
        raise InputError("--smooth links the images and --stills keeps them apart; give one")
    if args.video and args.video.resolve() in (path.resolve() for path in (args.input, *args.more)):
        raise InputError("--video would overwrite the input; give it another name")


def _add_cameras(args: argparse.Namespace, recording: Recording, tracker: BaseTracker) -> None:
    for frame_id, place, time_offset_s, name in recording.cameras:
        if place is None and not is_bag(args.input):
            raise InputError(
                f"the rig's file does not place {name}: T_cn_cnm1 is missing; dq-ukf calibrate"
                " --fit rig measures it"
            )
        tracker.add_camera(frame_id, place, time_offset_s, name)
    if recording.cameras and args.stills:
        raise InputError("--stills solves each image on its own; give it one camera's")


def _track(
    args: argparse.Namespace,
    recording: Recording,
    tracker: BaseTracker,
    writer: TrackWriter,
    stop: threading.Event,
) -> int:
    """Returns the number of frames."""
    count, frame, is_found = 0, None, False
    # Several cameras' images of one stamp give one row, and a skipped image gives the robot none.
    holds = bool(recording.cameras or tracker.map)
    held: dict[str, Estimate] = {}
    recent: deque[Array] = deque(maxlen=1 if args.stills else _RECENT)
    told = {"odometry"} if args.stills else set()  # stills have no use for it
    with contextlib.ExitStack() as stack:
        overlay = None
        if args.video:
            if not recording.has_images:
                raise InputError(f"{args.input} has no images for --video to draw on")
            from ..evaluation.overlay import OverlayVideo

            overlay = stack.enter_context(
                OverlayVideo(stack.enter_context(staged_file(args.video)), len(tracker.rig))
            )
        progress = tqdm(total=recording.count, unit=" frames", leave=False, disable=None)
        stack.enter_context(progress)
        for count, frame in enumerate(recording.frames, 1):  # noqa: B007
            if args.stills:
                tracker.reset()
            if isinstance(frame, ImageFrame):
                estimates = tracker.track_image(*frame)
                recent.append(frame.gray)
                if overlay:
                    number = tracker.rig.camera_of(frame.frame_id).number
                    overlay.add(
                        frame.t, frame.gray, frame.camera, tracker.as_seen(estimates), number
                    )
            else:
                with located(f"{args.input}: t = {frame.t}"):
                    estimates = tracker.track_points(*frame)
            is_found = is_found or bool(estimates)
            if not args.smooth:
                robot = tracker.robot_in_map()
                estimates = [*estimates, robot] if robot else estimates
                for estimate in _released(held, estimates) if holds else estimates:
                    writer.write(estimate)
            for key, notice in tracker.notices.items():
                # A diagnosis may follow a vaguer notice. Others differ only in their figures.
                if key not in told or key.startswith(("fit/", "setup")):
                    told.add(key)
                    log.warning(notice)
            progress.update()
            if stop.is_set():
                break
    for estimate in held.values():
        writer.write(estimate)
    # The tracker's own diagnosis waits a while, which a short recording may not last.
    is_unexplained = not is_found and not any(key.startswith("setup") for key in told)
    if is_unexplained and isinstance(frame, ImageFrame):
        cause = explain_absence(frame.gray, tracker.targets, list(recent)[: -1 : _RECENT // 2])
        if cause:
            log.warning(cause)
    return count


def _released(held: dict[str, Estimate], estimates: list[Estimate]) -> Iterator[Estimate]:
    """Hold each target's estimate back until one of another stamp follows it."""
    for estimate in estimates:
        last, held[estimate.target.name] = held.get(estimate.target.name), estimate
        if last is not None and last.t != estimate.t:
            yield last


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


def _report_learning(tracker: BaseTracker) -> None:
    if tracker.jitter_s > _NOTABLE_JITTER_S:
        log.warning(
            f"the stamps jitter by {1e3 * tracker.jitter_s:.1f} ms, so the camera's steady clock"
            " was used; each row still bears its image's stamp"
        )
    if tracker.rejections:
        reasons = ", ".join(f"{count} {why}" for why, count in tracker.rejections.most_common())
        print(f"Decoded markers that were not measured: {reasons}")
    if learned := {name: found for name, found in tracker.learned.items() if found.observed}:
        print("Learned of this camera, in seconds. To fix a value, put it in the parameter file:")
        print("/**:\n  ros__parameters:")
        for name, (value, sigma, _) in learned.items():
            # Noise may carry an estimate just past a limit, such as an exposure of zero.
            low = Settings.specs()[name].low
            value = value if low is None else max(value, low)
            print(f"    {name}: {value:.5f}  # standard deviation {sigma:.5f}")
    for camera in list(tracker.rig)[1:]:
        for name, (value, sigma, observed) in tracker.learned_of(camera).items():
            if observed:
                print(f"# {camera.name}'s {name} is {value:.5f}, standard deviation {sigma:.5f}")
