"""Run the tracker, the PnP baseline and a simulated camera as ROS 2 nodes, and compare the errors.

The nodes stay on this host, in a ROS domain of their own.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from matplotlib.lines import Line2D

from ..errors import InputError
from ..evaluation import metrics, plots, tables
from ..evaluation.truth import Truth
from ..files.output import staged
from ..ros.main import NO_ROS
from ..simulation.scenario import BUILT_IN


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", default="flyby", choices=BUILT_IN)
    parser.add_argument(
        "--out", type=Path, default=Path("demo"), metavar="DIR", help="for the plots (%(default)s)"
    )


def run(args: argparse.Namespace) -> None:
    try:
        from ..ros import demo
    except ModuleNotFoundError as error:
        raise InputError(f"the demo needs ROS 2 ({error}); {NO_ROS}") from error

    colours = dict(zip(demo.RUNS, plots.COLOURS, strict=False))
    summaries = {}
    with staged(args.out) as scratch:
        for name, runs in demo.record(args.scenario).items():
            truth = runs.pop(demo.TRUTH)
            comparison = metrics.compare(truth.t, runs, Truth(truth))
            summaries[name] = {**metrics.summary(comparison), "truth": demo.TRUTH}
            figure = plots.errors_figure(comparison, colours)
            figure.axes[0].set_title(f"{name}: error against truth; dotted, the error expected")
            figure.axes[0].legend([Line2D([], [], color=c) for c in colours.values()], colours)
            (scratch / f"{name}.png").write_bytes(plots.png(figure))
    print(f"\n{tables.headline_table({'targets': summaries}).text()}\n")
    for name in summaries:
        print(f"wrote {args.out / name}.png")
