"""Write a PDF of markers at true size: those of a targets file, or some of a family."""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from ..errors import InputError
from ..files.config.inputs import InputSettings
from ..files.results.staging import staged_file
from ..printing.pdf import write_pdf
from ..printing.sheets import PAPERS, lay_out
from ..vision.markers.families import codes
from ..vision.markers.targets import Target, Targets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FILE", help="the PDF to write")
    add("--targets", default="", metavar="FILE", help="print every marker that it lists")
    add("--target", metavar="NAME", help="only this one of them")
    add("--family", default="", metavar="F", help="with --size: print markers of this family")
    add("--size", type=float, default=0.0, metavar="S", help="the marker's edge, in metres")
    add("--ids", help="which of the family, or of `unlisted`, as in 0-5,9 (default: 0)")
    add("--paper", type=str.lower, choices=PAPERS, default="a4", help="default: a4")


def run(args: argparse.Namespace) -> None:
    if args.out.suffix.lower() != ".pdf":
        raise InputError(f"--out is {args.out}; it must be the name of a .pdf file")
    if not (args.targets or args.family or args.size):
        raise InputError("nothing to print; give --targets, or --family and --size")
    targets = InputSettings(targets_file=args.targets, family=args.family, size=args.size).targets()
    chosen = [target for target in targets.listed if target.markers]
    if args.target:
        names = ", ".join(target.name for target in chosen) or "none"
        if not (chosen := [target for target in chosen if target.name == args.target]):
            raise InputError(f"--target is {args.target}; the targets with markers are: {names}")
    if args.ids or (targets.unlisted and not chosen):
        chosen += _unlisted(targets, args.ids or "0")
    if not chosen:
        raise InputError(f"{args.targets} has only points, so there is nothing to print")
    sheets = lay_out(chosen, args.paper)
    with staged_file(args.out) as scratch:
        write_pdf(scratch, sheets)
    markers = sum(len(target.markers) for target in chosen)
    print(f"{args.out}: {markers} marker(s) on {len(sheets)} page(s); print it at 100%")


def _unlisted(targets: Targets, ids: str) -> list[Target]:
    if targets.unlisted is None:
        raise InputError("--ids needs --family and --size, or `unlisted` in the targets file")
    count = len(codes(targets.unlisted.family))
    numbers: list[int] = []
    for part in ids.split(","):
        span = re.fullmatch(r"\s*([0-9]{1,9})(?:-([0-9]{1,9}))?\s*", part)
        if not span or not int(span[1]) <= int(span[2] or span[1]) < count:
            raise InputError(f"--ids is {ids}; write it as in 0-5,9, with ids up to {count - 1}")
        numbers += range(int(span[1]), int(span[2] or span[1]) + 1)
    return [targets.unlisted.target(number) for number in numbers]
