"""Compare tracks with each other and with truth, and write DIR/metrics.json and DIR/index.html.

A source is a folder of track files, a track CSV, a TUM file, a bag, or BAG:TOPIC.
"""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..errors import InputError
from ..evaluation.report.alignment import Unknowns
from ..evaluation.report.page import page
from ..evaluation.report.sources import Source
from ..evaluation.report.study import TruthSetup, evaluate
from ..evaluation.tables import headline_table, number
from ..files.config.targets import read_targets
from ..files.fields import as_number
from ..files.poses import pose_from_numbers
from ..files.results.staging import staged
from ..files.text import located
from ..simulation.scenario import ROBOT
from .main import Warnings

_AUTO = ["auto"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", nargs="+", metavar="RUN", help="an --out of dq-ukf track, or a bag of the nodes")
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the report")
    add("--truth", metavar="SOURCE", help="the true poses of the targets, or of the robot")
    add("--target", default="", metavar="NAME", help="evaluate this target only")
    add(
        "--targets", metavar="FILE", help="the targets file, for the map's tags in the robot's plan"
    )
    add = parser.add_argument_group(
        "for truth from motion capture", "A POSE is x y z qx qy qz qw. auto fits a value."
    ).add_argument
    add("--camera-truth", metavar="SOURCE", help="poses of the body that carries a moving camera")
    add("--camera-mount", nargs="+", metavar="POSE", help="optical frame on that body or the world")
    add("--target-mount", nargs="+", metavar="POSE", help="the target's frame on its body")
    add("--clock-offset", nargs=1, metavar="SECONDS", help="truth's clock minus the camera's")


def run(args: argparse.Namespace) -> None:
    sources, setup = [Source(text) for text in args.runs], _truth_setup(args)
    listed = read_targets(args.targets).listed if args.targets else ()
    has_robot = not args.camera_truth and all(target.name != ROBOT for target in listed)
    static = (target for target in listed if target.motion == "static")
    map_ = max(static, key=lambda target: len(target.markers), default=None)
    with staged(args.out) as scratch:
        warnings: list[str] = []  # so that whoever reads the report sees them too
        with Warnings(warnings.append):
            metrics, comparisons = evaluate(sources, setup, args.target)
        metrics["warnings"] = warnings
        (scratch / "metrics.json").write_text(json.dumps(metrics, indent=2, allow_nan=False) + "\n")
        html = page(metrics, comparisons, has_robot, map_)
        (scratch / "index.html").write_text(html, "utf-8", "replace")
    lines = [headline_table(metrics).text(left=(0, 1))]
    for name, target in metrics["targets"].items():
        for key in target["truth"]["fitted"] if target["truth"] else ():
            value = target["truth"][key]
            shown = (number(v, decimals=6) for v in (value if isinstance(value, list) else [value]))
            lines.append(f"fitted for {name!r}: --{key.replace('_', '-')} {' '.join(shown)}")
    print(*lines, args.out / "index.html", sep="\n")


def _truth_setup(args: argparse.Namespace) -> TruthSetup | None:
    if not args.truth:
        for key in "camera_truth", *Unknowns._fields:
            if getattr(args, key):
                raise InputError(f"--{key.replace('_', '-')} needs --truth")
        return None
    offset = "0" if args.clock_offset in (None, _AUTO) else args.clock_offset[0]
    return TruthSetup(
        Source(args.truth),
        Source(args.camera_truth) if args.camera_truth else None,
        as_number("--clock-offset", offset),
        _mount("--camera-mount", args.camera_mount),
        _mount("--target-mount", args.target_mount),
        Unknowns(*(getattr(args, key) == _AUTO for key in Unknowns._fields)),
    )


def _mount(flag: str, words: list[str] | None) -> Array:
    if words is None or words == _AUTO:
        return dq.IDENTITY
    words = " ".join(words).replace(",", " ").split()
    if len(words) != 7:
        raise InputError(f"{flag} takes auto, or seven numbers: x y z qx qy qz qw")
    with located(flag):
        return pose_from_numbers([as_number("a value", word) for word in words])
