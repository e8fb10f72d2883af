"""Run the tracker, the PnP baseline and a simulated camera as ROS 2 nodes, and compare the errors.

The nodes stay on this host, in a ROS domain of their own.
"""

from __future__ import annotations

import argparse
import math
import signal
from pathlib import Path

from matplotlib.lines import Line2D

from ..errors import InputError
from ..evaluation import metrics, plots, tables
from ..evaluation.truth import Truth
from ..files.results.staging import staged
from ..ros.main import NO_ROS
from ..simulation.scenario import BUILT_IN

_SHOWN = {
    "mm": ("position", 1e3),
    "deg": ("rotation", math.degrees(1)),
    "mm/s": ("velocity", 1e3),
    "deg/s": ("spin", math.degrees(1)),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", default="flyby", choices=BUILT_IN)
    parser.add_argument(
        "--speed", type=float, default=0.5, help="1 is real time (%(default)s, for small computers)"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("demo"), metavar="DIR", help="for the plots (%(default)s)"
    )


def run(args: argparse.Namespace) -> None:
    try:
        from ..ros import demo
    except ModuleNotFoundError as error:
        raise InputError(f"the demo needs ROS 2 ({error}); {NO_ROS}") from error

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that no node is left behind
    colours = dict(zip(demo.RUNS, plots.COLOURS, strict=False))
    rows = []
    with staged(args.out) as scratch:
        for name, runs in demo.record(args.scenario, args.speed).items():
            truth = runs.pop(demo.TRUTH)
            comparison = metrics.compare(truth.t, runs, Truth(truth))
            rows += [
                [name, run, *_cells(f)] for run, f in metrics.summary(comparison)["runs"].items()
            ]
            figure = plots.errors_figure(comparison, colours)
            title = f"{name}: error against truth; dotted, the error expected of a real camera"
            lines = [Line2D([], [], color=colour) for colour in colours.values()]
            figure.axes[0].set_title(title, loc="left")
            figure.axes[0].legend(lines, colours, loc="lower right", bbox_to_anchor=(1, 1), ncol=2)
            (scratch / f"{name}.png").write_bytes(plots.png(figure))
    groups = [
        ("", ["target", "node", "frames"]),
        ("median error", list(_SHOWN)),
        ("poses inside", ["99% bound"]),
    ]
    print(f"\n{tables.Table(groups, rows).text(left=(0, 1))}\n")
    print(
        "The images are rendered and the calibration is exact; a real camera's errors are larger."
        "\nThe covariance allows for that, so the NEES here lies far below its grey band."
    )
    for name in dict.fromkeys(row[0] for row in rows):
        print(f"wrote {args.out / name}.png")


def _cells(figures: metrics.Json) -> list[str]:
    """Medians, as a track's first frame has no velocity yet and would swamp a mean square."""
    common = figures["common_frames"]
    return [
        str(figures["estimates"]),
        *(tables.number(common[q] and scale * common[q]["median"]) for q, scale in _SHOWN.values()),
        tables.percent(common["pose_nees"] and common["pose_nees"]["inside_99"]),
    ]
