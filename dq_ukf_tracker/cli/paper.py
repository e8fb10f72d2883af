"""Run the flyby of Andrews and Morgansen (arXiv:2605.02054) from point measurements.

Writes the paper's four figures of results, and a Monte Carlo comparison of SQPnP, the paper's
filter with its published settings, and this tracker on its defaults.
"""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from tqdm import tqdm

from ..evaluation.paper.experiment import monte_carlo, monte_carlo_table, run_experiment
from ..evaluation.paper.figures import FIGURES
from ..evaluation.plots import png
from ..files.fields import as_integer
from ..files.results.staging import staged

_MOST_DRAWS = 2000  # each keeps half a megabyte of covariances


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the figures and table")
    add("--draws", type=int, default=100, metavar="N", help="of the noise (default: 100)")
    add("--seed", type=int, default=0, metavar="N", help="of the noise")


def run(args: argparse.Namespace) -> None:
    draws, seed = as_integer("--draws", args.draws, 1, _MOST_DRAWS), as_integer("--seed", args.seed)
    with staged(args.out) as scratch:
        with tqdm(unit=" frames", leave=False, disable=None) as progress:
            experiment = run_experiment(draws, seed, progress.update)
        results = monte_carlo(experiment)
        (scratch / "monte_carlo.json").write_text(json.dumps(results, indent=2) + "\n")
        for name, figure in FIGURES.items():
            (scratch / f"{name}.png").write_bytes(png(figure(experiment)))
        written = sorted(path.name for path in scratch.iterdir())
    print(monte_carlo_table(results).text(left=(0, 1)))
    print(f"{args.out}: {', '.join(written)}")
