"""Predict what one frame tells of each target's pose, by range and tilt, before you print it."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..evaluation.layouts.summary import survey_figure, survey_table
from ..evaluation.layouts.survey import survey, useful_ranges
from ..evaluation.plots import png
from ..evaluation.report.sources import listing
from ..files.config.calibration import read_calibration
from ..files.config.inputs import InputSettings
from ..files.results.staging import staged
from ..sensors.cameras.camera import Camera
from ..vision.markers.targets import Target

_PAPERS_CAMERA = Camera(1280, 1024, np.array([[800, 0, 640], [0, 800, 512], [0, 0, 1]]))
_NOISE_RANGE_PX = 1e-3, 100.0
_RANGE_LIMITS_M = 1e-3, 1e6

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--targets", default="", metavar="FILE", help="the layout: a targets file")
    add("--family", default="", metavar="F", help="with --size: a single marker of this family")
    add("--size", type=float, default=0.0, metavar="S", help="edge of its black square, in metres")
    add("--target", metavar="NAME", help="this target only")
    add("--camera", metavar="FILE", help="calibration (default: 1280x1024, 77 degrees wide)")
    add("--noise", type=float, default=0.2, metavar="PX", help="of each corner (default: 0.2)")
    add("--ranges", type=float, nargs="+", metavar="M", help="default: all where it can be read")
    add("--out", type=Path, default=Path("observability"), metavar="DIR", help="for the plots")


def run(args: argparse.Namespace) -> None:
    if not _NOISE_RANGE_PX[0] <= args.noise <= _NOISE_RANGE_PX[1]:
        raise InputError(f"--noise is {args.noise:g}; give pixels, from 0.001 to 100")
    if not all(_RANGE_LIMITS_M[0] <= value <= _RANGE_LIMITS_M[1] for value in args.ranges or ()):
        raise InputError("--ranges takes distances in metres, from 0.001 up")
    targets = _targets(args)
    camera = read_calibration(args.camera).camera() if args.camera else _PAPERS_CAMERA
    lines = [
        f"RMS error of one frame: {camera.width}x{camera.height} px, focal length"
        f" {camera.focal_px:.0f} px, noise {args.noise:g} px"
        + ("" if args.camera else ". Give your own camera with --camera.")
    ]
    with staged(args.out) as scratch:
        for target in targets:
            ranges = sorted(set(args.ranges or useful_ranges(target, camera)))
            views = survey(target, camera, args.noise, ranges)
            lines.append(f"\n{target.name}\n{survey_table(ranges, views).text(left=(8,))}")
            if any(view.covariance is not None for row in views for view in row):
                (scratch / f"{target.name}.png").write_bytes(png(survey_figure(ranges, views)))
                lines.append(str(args.out / f"{target.name}.png"))
            else:
                log.warning(f'no view fixes the pose of "{target.name}", so it has no plot')
    print(*lines, sep="\n")


def _targets(args: argparse.Namespace) -> list[Target]:
    found = InputSettings(targets_file=args.targets, family=args.family, size=args.size).targets()
    targets = [*found.listed, *([found.unlisted.target(0)] if found.unlisted else [])]
    chosen = [target for target in targets if args.target in (None, target.name)]
    if not chosen:
        raise InputError(f'no target "{args.target}" among {listing(t.name for t in targets)}')
    return chosen
