"""Render a scenario, and write DIR/bag, with the truth in it, and DIR/targets.yaml.

A scenario with a map or several cameras also gets DIR/params.yaml, and a rig DIR/camchain.yaml.
"""

from __future__ import annotations

import argparse
import logging
import shutil
from pathlib import Path

from tqdm import tqdm

from ..errors import InputError
from ..files.config.scenario import read_scenario
from ..files.config.targets import write_targets
from ..files.fields import as_integer
from ..files.results.simulated_bag import STORAGES, is_simulated, write_bag
from ..files.results.simulated_setup import PARAMETERS, RIG, is_simulated_setup, setup_files
from ..files.results.staging import staged
from ..simulation.scenario import BUILT_IN

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", help=f"{', '.join(BUILT_IN)}, or a scenario file")
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the bag and the targets")
    add("--storage", choices=STORAGES, default="mcap", help="sqlite3: for ros2 bag on Humble")
    add("--seed", type=int, default=0, metavar="N", help="of the noise and the backdrop")


def run(args: argparse.Namespace) -> None:
    scenario, seed = read_scenario(args.scenario), as_integer("--seed", args.seed)
    bag, targets = args.out / "bag", args.out / "targets.yaml"
    setup, views = setup_files(scenario), scenario.views
    for path in bag, targets, *(args.out / name for name in setup):
        is_source = path.resolve() == Path(args.scenario).resolve()
        is_ours = is_simulated_setup(path) if path.name in setup else is_simulated(bag)
        if path.exists() and (is_source or not is_ours):
            raise InputError(
                f"{path} is not from an earlier simulation and would be overwritten; move it, or"
                " write elsewhere"
            )
    for body in scenario.bodies:
        if body.target.points:
            log.warning(f'target "{body.target.name}": only markers are drawn, not points')
        if body.target.markers and not any(view.ever_faces_camera(body) for view in views):
            log.warning(
                f'target "{body.target.name}" never faces the camera in view; an unrotated camera'
                " looks along z, and sees the front of orientation [1, 0, 0, 0]"
            )
    frames = sum(len(view.times) for view in views)
    size = sum(len(view.times) * view.camera.width * view.camera.height for view in views)
    with staged(args.out) as scratch:
        if size > (free := shutil.disk_usage(scratch).free):
            raise InputError(
                f"the bag would take {size / 1e9:.1f} GB, but {free / 1e9:.1f} GB are free; lower"
                " the duration, the rate or the resolution"
            )
        write_targets(scratch / targets.name, scenario.targets)
        for name, text in setup.items():
            (scratch / name).write_text(text, encoding="utf-8")
        with tqdm(total=frames, unit=" frames", leave=False, disable=None) as progress:
            write_bag(scratch / bag.name, scenario, args.storage, seed, progress.update)
    for stale in (args.out / name for name in (RIG, PARAMETERS) if name not in setup):
        if is_simulated_setup(stale):
            stale.unlink()
    written = targets, *(args.out / name for name in setup)
    print(f"{bag}: {frames} frames, {size / 1e6:.0f} MB", *written, sep="\n")
