"""Run the tracker, the PnP baseline and a simulated camera as ROS 2 nodes, and film the result.

The nodes stay on this host, in a ROS domain of their own.
"""

from __future__ import annotations

import argparse
import math
import signal
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..arrays import Array
from ..errors import InputError
from ..evaluation import metrics, plots, tables
from ..evaluation.demo.hardships import hardships
from ..evaluation.demo.plot import errors_plot
from ..evaluation.demo.video import SideBySide
from ..evaluation.truth import Truth
from ..files.config.scenario import read_scenario
from ..files.results.staging import staged
from ..ros.main import NO_ROS
from ..simulation.scenario import BUILT_IN

SCENARIO = "rough_flyby"
TITLES = {"dq_ukf_tracker": "dq_ukf_tracker", "pnp_baseline": "ArUco + PnP"}  # by node
_SHOWN = {
    "mm": ("position", 1e3),
    "deg": ("rotation", math.degrees(1)),
    "mm/s": ("velocity", 1e3),
    "deg/s": ("spin", math.degrees(1)),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", default=SCENARIO, choices=BUILT_IN)
    parser.add_argument(
        "--speed", type=float, default=1.0, help="at most this many times real time (%(default)s)"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("demo"),
        metavar="DIR",
        help="for the video and the plot (%(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    try:
        from ..ros import demo
    except ModuleNotFoundError as error:
        raise InputError(f"the demo needs ROS 2 ({error}); {NO_ROS}") from error

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no node is left behind
    scenario = read_scenario(args.scenario)
    if scenario.more_cameras:
        raise InputError(
            f"{args.scenario} has several cameras, and the PnP baseline takes one; use dq-ukf"
            " simulate, or flyby.launch.xml"
        )
    video, stamps = SideBySide(scenario, TITLES), np.array([*map(scenario.stamp, scenario.times)])
    with staged(args.out) as scratch:
        with tqdm(
            total=len(stamps), unit=" images", leave=False, disable=None, delay=1
        ) as progress:

            def keep(run: str, image: Array) -> None:
                video.add(run, image)
                progress.update(run == next(iter(TITLES)))

            recorded = demo.record(args.scenario, args.speed, keep)
        comparisons = {}
        for body in scenario.bodies:
            name = body.target.name
            truth = Truth(recorded[name].pop(demo.TRUTH))
            comparisons[name] = metrics.compare(stamps, recorded[name], truth)
            figure = errors_plot(comparisons[name], hardships(scenario, body), TITLES)
            (scratch / f"{name}.png").write_bytes(plots.png(figure))
        print(f"\n{_table(comparisons).text(left=(0, 1))}\n")
        print(
            "The camera's calibration is exact here, so a real one has larger errors.", flush=True
        )
        film = video.write(scratch / "tracking", next(iter(comparisons.values())))
    for name in film.name, *(f"{name}.png" for name in comparisons):
        print(f"wrote {args.out / name}")


def _table(comparisons: dict[str, metrics.Comparison]) -> tables.Table:
    rows = [
        [name, run, f"{figures['estimates']} of {len(comparison.frames)}", *_cells(figures)]
        for name, comparison in comparisons.items()
        for run, figures in metrics.summary(comparison)["runs"].items()
    ]
    groups = [
        ("", ["target", "node"]),
        ("images with", ["a pose"]),
        ("median error where both have one", list(_SHOWN)),
        ("poses inside", ["99% bound"]),
    ]
    return tables.Table(groups, rows)


def _cells(figures: metrics.Json) -> list[str]:
    """Medians, as a track's first image has no velocity yet and would swamp a mean square."""
    common = figures["common_frames"]
    return [
        *(tables.number(common[q] and scale * common[q]["median"]) for q, scale in _SHOWN.values()),
        tables.percent(common["pose_nees"] and common["pose_nees"]["inside_99"]),
    ]
