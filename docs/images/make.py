"""Makes the pictures in this folder: python docs/images/make.py [NAME ...]"""

import shutil
import sys
import tempfile
from collections import deque
from functools import partial
from itertools import islice
from pathlib import Path

from matplotlib.figure import Figure

from dq_ukf_tracker import PnpTracker, Tracker
from dq_ukf_tracker.cli.demo import SCENARIO, TITLES
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.evaluation.demo.video import SideBySide
from dq_ukf_tracker.evaluation.metrics import compare
from dq_ukf_tracker.evaluation.overlay import Overlay
from dq_ukf_tracker.evaluation.plan import draw_plan
from dq_ukf_tracker.evaluation.plots import COLOURS
from dq_ukf_tracker.evaluation.report.sources import Source
from dq_ukf_tracker.evaluation.report.study import TruthSetup, evaluate
from dq_ukf_tracker.evaluation.series import Series
from dq_ukf_tracker.evaluation.truth import Truth
from dq_ukf_tracker.files.scenario import read_scenario
from dq_ukf_tracker.simulation.renderer import Renderer
from dq_ukf_tracker.simulation.scenario import CAMERA_FRAME, ROBOT

HERE = Path(__file__).parent
EVERY, PERIOD_MS, WEBP_QUALITY = 2, 120, 55  # every second image keeps it under 1.5 MB


def tracking(path: Path) -> None:
    """The demo's video as an animated picture. The trackers run here, so it needs no ROS."""
    scenario = read_scenario(SCENARIO)
    renderer, video = Renderer(scenario.camera, scenario.appearance), SideBySide(scenario, TITLES)
    trackers = dict(
        zip(TITLES, (Tracker(scenario.targets), PnpTracker(scenario.targets)), strict=True)
    )
    overlays, kept = {run: Overlay() for run in trackers}, {run: [] for run in trackers}
    stamps = scenario.times + scenario.appearance.time_offset
    odometry = deque(scenario.odometry_times.tolist())
    for t, stamp in zip(scenario.times.tolist(), stamps.tolist(), strict=True):
        while odometry and odometry[0] < stamp + 1 / scenario.rate:
            sample = scenario.odometry(odometry.popleft())
            for tracker in trackers.values():
                tracker.add_odometry(sample)
        gray = renderer.render(scenario.scene(t))
        for run, tracker in trackers.items():
            estimates = tracker.track_image(stamp, gray, scenario.camera, CAMERA_FRAME)
            kept[run] += estimates
            video.add(run, overlays[run].draw(gray, scenario.camera, estimates))
    truth = Truth(Series(stamps, scenario.truth(scenario.bodies[0], scenario.times)))
    runs = {run: Series.from_estimates(estimates) for run, estimates in kept.items()}
    first, *rest = islice(video.pictures(compare(stamps, runs, truth)), 0, None, EVERY)
    first.save(path, save_all=True, append_images=rest, duration=PERIOD_MS, quality=WEBP_QUALITY)


def hall(path: Path) -> None:
    """The report's plan of the hall, at the README's size."""
    with tempfile.TemporaryDirectory() as out:
        bag, params, targets = (f"{out}/{name}" for name in ("bag", "params.yaml", "targets.yaml"))
        run("simulate", "hall", "--out", out)
        run("track", bag, "--targets", targets, "--params", params, "--out", out)
        comparison = evaluate([Source(out)], TruthSetup(Source(bag)), ROBOT)[1][ROBOT]()
    figure = Figure((6.4, 4.8), 110, constrained_layout=True)
    (map_,) = read_scenario("hall").targets.listed
    draw_plan(figure.subplots(), comparison, {out: COLOURS[0]}, map_)
    figure.savefig(path)


def run(*words: str) -> None:
    if status := main(list(words)):
        raise SystemExit(status)


def copy_from(command: str, made: str, path: Path) -> None:
    with tempfile.TemporaryDirectory() as out:
        run(*command.split(), "--out", out)
        shutil.copyfile(Path(out, made), path)


PICTURES = {
    "tracking.webp": tracking,
    "hall.png": hall,
    "paper.png": partial(copy_from, "paper", "comparison.png"),
    "observability.png": partial(
        copy_from, "observability --family tag36h11 --size 0.16", "tag_0.png"
    ),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        PICTURES[name](HERE / name)
