"""Makes the pictures in this folder: python docs/images/make.py"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.estimation.state import POSITION, ROTATION
from dq_ukf_tracker.evaluation.metrics import compare
from dq_ukf_tracker.evaluation.overlay import Overlay
from dq_ukf_tracker.evaluation.plots import COLOURS
from dq_ukf_tracker.evaluation.series import Series
from dq_ukf_tracker.evaluation.truth import Truth
from dq_ukf_tracker.files.config.scenario import read_scenario
from dq_ukf_tracker.simulation.renderer import Renderer
from dq_ukf_tracker.simulation.scenario import CAMERA_FRAME
from dq_ukf_tracker.tracking.baseline import PnpTracker
from dq_ukf_tracker.tracking.tracker import Tracker

HERE = Path(__file__).parent
SHOWN_S, PLOTTED = 4.3, "dock"


def tracking() -> None:
    """A frame of the workshop scenario, beside one target's errors over the whole run."""
    scenario = read_scenario("workshop")
    trackers = {
        "dq_ukf_tracker": Tracker(scenario.targets),
        "ArUco + PnP": PnpTracker(scenario.targets),
    }
    renderer, overlay = Renderer(scenario.camera, scenario.appearance), Overlay()
    kept = {name: [] for name in trackers}
    for t in scenario.times.tolist():
        gray = renderer.render(scenario.sightings(t))
        for name, tracker in trackers.items():
            tracker.add_odometry(scenario.odometry(t))
            estimates = tracker.track_image(t, gray, scenario.camera, CAMERA_FRAME)
            kept[name] += [e for e in estimates if e.target.name == PLOTTED]
            if isinstance(tracker, Tracker) and t <= SHOWN_S:
                picture = overlay.draw(gray, scenario.camera, estimates)
    body = next(body for body in scenario.bodies if body.target.name == PLOTTED)
    truth = Truth(Series(scenario.times, scenario.truth(body, scenario.times)))
    runs = {name: Series.from_estimates(estimates) for name, estimates in kept.items()}
    tracks = compare(scenario.times, runs, truth).tracks

    figure = Figure((11, 4), 120)
    figure.add_axes((0, 0, 0.56, 1), frameon=False, xticks=[], yticks=[]).imshow(
        picture[50:530, 221:, ::-1]
    )
    grid = figure.subplots(
        2, sharex=True, gridspec_kw={"left": 0.64, "right": 0.99, "bottom": 0.12, "top": 0.9}
    )
    rows = ("position error, mm", POSITION, 1e3), ("rotation error, deg", ROTATION, np.degrees(1))
    for axes, (label, part, unit) in zip(grid, rows, strict=True):
        for (name, track), colour in zip(tracks.items(), COLOURS, strict=False):
            error = unit * np.linalg.norm(track.error[:, part], axis=-1)
            axes.semilogy(scenario.times, error, color=colour, linewidth=1.1, label=name)
        for spell in body.hidden:
            axes.axvspan(spell.start, spell.end, color="#e4e4e4", zorder=0, label="hidden")
        axes.set_ylabel(label)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.spines[["top", "right"]].set_visible(False)
    grid[0].legend(ncol=3, frameon=False, loc="lower center", bbox_to_anchor=(0.45, 1), fontsize=9)
    grid[1].set_xlabel(f"time, s (the {PLOTTED}, simulated)")
    figure.savefig(HERE / "tracking.jpg", pil_kwargs={"quality": 88, "subsampling": 0})


def copy_from(command: str, made: str, name: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        if status := main([*command.split(), "--out", out]):
            raise SystemExit(status)
        shutil.copyfile(Path(out, made), HERE / name)


if __name__ == "__main__":
    tracking()
    copy_from("paper", "comparison.png", "paper.png")
    copy_from("observability --family tag36h11 --size 0.16", "tag_0.png", "observability.png")
