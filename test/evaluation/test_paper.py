"""`dq-ukf paper` bears out what the paper says of its example."""

import json

import cv2
import numpy as np
import pytest

from dq_ukf_tracker.cli import paper as command
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.evaluation.paper.experiment import (
    DEFAULT,
    PNP,
    PUBLISHED,
    monte_carlo,
    run_experiment,
)

DRAWS = 10


@pytest.fixture(scope="module")
def experiment():
    return run_experiment(DRAWS)


def test_both_filters_beat_pnp_and_go_on_where_it_cannot(experiment):
    results = monte_carlo(experiment)
    pnp = results[PNP]["points"]
    assert [pnp[n]["frames"] for n in "432"] == [61 * DRAWS, 60 * DRAWS, 0]
    assert pnp["3"]["rotation"]["rmse"] > 4 * pnp["4"]["rotation"]["rmse"]
    for method in PUBLISHED, DEFAULT:
        points = results[method]["points"]
        assert points["2"]["availability"] == 1
        assert points["all"]["pose_nees"]["inside_99"] > 0.9
        for name in "position", "rotation":
            assert 0 < points["4"][name]["rmse"] < 0.8 * pnp["4"][name]["rmse"]


def test_two_points_let_the_covariance_grow_in_some_directions_only(experiment):
    variances = np.einsum("nii->ni", experiment.methods[PUBLISHED][0].series.covariance)
    growth = np.sqrt(variances[89, :6] / variances[59, :6])  # from 2 s to 3 s
    assert growth.max() > 3 and growth.min() < 0.6 * growth.max()


def test_the_default_tracker_takes_the_odometry_and_finds_nothing_amiss(caplog):
    run_experiment(1)
    assert caplog.messages == []


def test_the_command_writes_the_figures_and_the_table(experiment, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(command, "run_experiment", lambda *_: experiment)  # it takes seconds
    assert main(["paper", "--out", str(tmp_path)]) == 0
    for name in "frames", "truth", "errors", "comparison":
        assert cv2.imread(str(tmp_path / f"{name}.png")).std() > 10
    results = json.loads((tmp_path / "monte_carlo.json").read_text())
    (row,) = (
        line for line in capsys.readouterr().out.splitlines() if line.startswith("3       our")
    )
    assert f"{results[DEFAULT]['points']['3']['rotation']['rmse']:.3f}" in row.split()
