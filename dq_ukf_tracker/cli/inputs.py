"""The flags that name a recording and what is in it, for `track` and `calibrate`."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path

from ..errors import InputError
from ..files.config.inputs import InputSettings, read_parameters
from ..files.recordings.bag import is_bag
from ..files.recordings.bag_topics import NO_TOPIC, TopicChoice
from ..files.recordings.source import Source
from ..files.recordings.stamps import FROM_NAMES, PER_SECOND
from ..tracking.settings import Settings

_FPS_RANGE = 1e-3, 1e6


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, help="a ROS 1 or ROS 2 bag, a video, a folder of images, or a CSV")
    add("more", type=Path, nargs="*", help="the videos or folders of a rig's other cameras")
    add("--targets", metavar="FILE", help="our targets file, or another package's tag file")
    add("--family", metavar="F", help="with --size: track every marker of this family")
    add("--size", type=float, metavar="S", help="edge of their black square, in metres")
    add("--inverted", action="store_true", default=None, help="the markers are white on black")
    add("--border-bits", type=int, metavar="N", help="width of their border in cells; Kalibr has 2")
    add(
        "--camera",
        metavar="FILE",
        help="calibration, or a field of view as in hfov=70; overrides a bag's camera info",
    )
    add("--odometry", type=Path, metavar="FILE", help="CSV of the camera's motion")
    add("--params", type=Path, metavar="FILE", help="the node's ROS parameter file")
    add("--fps", type=float, metavar="N", help="frame rate of the images; overrides a video's")
    add("--stills", action="store_true", help="the images are unrelated; solve each on its own")
    add = parser.add_argument_group("for a folder of images, in place of --fps").add_argument
    add(
        "--stamps",
        default="",
        metavar=f"{FROM_NAMES}|FILE",
        help="take the stamps from the files' names, or from a table of stamps and names",
    )
    add(
        "--stamps-unit",
        default="",
        type=str.lower,
        choices=("", *PER_SECOND),
        metavar="|".join(PER_SECOND),
        help="needed where it is not evident",
    )
    add = parser.add_argument_group("where a bag has several").add_argument
    add("--image-topic", action="append", metavar="TOPIC", help="again for each further camera")
    add("--camera-info-topic", action="append", metavar="TOPIC")
    add("--odometry-topic", default="", metavar="TOPIC", help=f"{NO_TOPIC}: use no odometry")


def read_inputs(args: argparse.Namespace, node: str = "dq_ukf_tracker") -> tuple[Settings, Source]:
    """The parameter file's values for `node` with the flags on top, and the recording to open."""
    _check(args)
    settings, inputs = Settings(), InputSettings()
    if args.params:
        settings, inputs, _ = read_parameters(args.params, node)
    flags = {
        "targets_file": args.targets,
        "family": args.family,
        "size": args.size,
        "inverted": args.inverted,
        "border_bits": args.border_bits,
        "camera_file": args.camera,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    images = args.image_topic or (is_bag(args.input) and inputs.images) or [""]
    return settings, Source(
        args.input,
        dataclasses.replace(inputs, **given),
        args.odometry,
        args.fps,
        TopicChoice(tuple(images), tuple(args.camera_info_topic or [""]), args.odometry_topic),
        args.stamps,
        args.stamps_unit,
        args.stills,
        more_paths=tuple(args.more),
    )


def _check(args: argparse.Namespace) -> None:
    if args.stamps and args.fps is not None:
        raise InputError("--stamps and --fps both give the images' times; give one")
    if args.stamps_unit and not args.stamps:
        raise InputError("--stamps-unit needs --stamps")
    if args.fps is not None and not _FPS_RANGE[0] <= args.fps <= _FPS_RANGE[1]:
        raise InputError(f"--fps is {args.fps:g}; it must be a positive number of frames a second")
