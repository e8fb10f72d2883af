"""The paper's four figures of results. Those with noise show the first draw, not a chosen one."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...estimation.state import POSITION, ROTATION
from ..plots import COLOURS, TRUTH_COLOUR, components, label_components, panels
from .experiment import DEFAULT, PNP, PUBLISHED, Experiment

_METHOD_COLOURS = {PNP: COLOURS[1], PUBLISHED: COLOURS[2], DEFAULT: COLOURS[0]}
_AXIS_COLOURS = ("#d62728", "#2ca02c", "#1f77b4")
_FRUSTUM_M, _AXIS_M = 0.7, 0.8


def frames_figure(experiment: Experiment) -> Figure:
    """The camera and the target in the world, once a second."""
    scenario, body = experiment.scenario, experiment.scenario.bodies[0]
    figure = Figure((9, 5.4), 130)
    axes: Any = figure.add_axes((0, -0.17, 0.95, 1.35), projection="3d")

    def line(points: Array, **style: Any) -> None:
        axes.plot(*points[:, [2, 0, 1]].T, **style)  # z, the way of the approach, runs across

    camera = scenario.camera
    corners_px = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * [camera.width, camera.height]
    rays = camera.bearings(corners_px)
    vertices = np.vstack([np.zeros(3), _FRUSTUM_M * rays / rays[:, 2:]])
    frustum = vertices[[1, 0, 2, 3, 0, 4, 1, 2, 3, 4]]
    square = np.array([body.target.points[i] for i in (0, 1, 3, 2, 0)])
    for name, trajectory, shape, marker in (
        ("camera", scenario.camera_trajectory, frustum, ""),
        ("target", body.trajectory, square, "o"),
    ):
        line(trajectory(scenario.times).position, color="#888888", linestyle="--", linewidth=1)
        for t in range(int(scenario.duration) + 1):
            pose, alpha = trajectory(t).pose, 0.3 + 0.7 * t / scenario.duration
            outline = dq.transform_points(pose, shape)
            line(outline, color=TRUTH_COLOUR, linewidth=0.7, alpha=alpha, marker=marker, ms=3)
            origin, *tips = dq.transform_points(pose, _AXIS_M * np.eye(4, 3, -1))
            for tip, colour in zip(tips, _AXIS_COLOURS, strict=True):
                line(np.array([origin, tip]), color=colour, alpha=alpha)
            if t in (0, scenario.duration):
                axes.text(origin[2], origin[0], 1.7, f"{name}, {t} s", ha="center")
    for label, colour in zip("xyz", _AXIS_COLOURS, strict=True):
        axes.plot([], [], color=colour, label=f"body {label}")
    axes.set(xlabel="z, m", ylabel="x, m", zlabel="y, m", zticks=[-1, 0, 1])
    axes.set(xlim=(-1, 11), ylim=(-6, 2), zlim=(-1.5, 1.5), box_aspect=(12, 8, 3))
    axes.view_init(26, -42)
    figure.legend(loc="upper left", frameon=False)
    return figure


def truth_figure(experiment: Experiment) -> Figure:
    scenario = experiment.scenario
    figure, grid = panels(4, 1, 1.4)
    values = components(scenario.truth(scenario.bodies[0], scenario.times)).reshape(-1, 4, 3)
    label_components(grid)
    grid[0, 0].set_title("The target in the camera frame")
    for axes, quantity in zip(grid.flat, values.swapaxes(0, 1), strict=True):
        for column, label, colour in zip(quantity.T, "xyz", _AXIS_COLOURS, strict=True):
            axes.plot(scenario.times, column, color=colour, label=label)
    grid[0, 0].legend(ncol=3, frameon=False)
    return figure


def errors_figure(experiment: Experiment) -> Figure:
    """The published filter's errors inside three of its own standard deviations."""
    times, track = experiment.scenario.times, experiment.methods[PUBLISHED][0]
    assert track.series.covariance is not None
    bounds = 3 * np.sqrt(np.einsum("nii->in", track.series.covariance))
    figure, grid = panels(4, 3)
    label_components(grid)
    for axes, error, bound in zip(grid.flat, track.error.T, bounds, strict=True):
        colour = _METHOD_COLOURS[PUBLISHED]
        axes.fill_between(times, -bound, bound, color=colour, alpha=0.2, linewidth=0)
        axes.plot(times, error, color=colour, linewidth=1)
    figure.suptitle("The paper's filter: errors and \u00b13\u03c3")
    return figure


def comparison_figure(experiment: Experiment) -> Figure:
    times = experiment.scenario.times
    figure, grid = panels(3, 1, 1.8)
    for axes, part, label in zip(
        grid.flat, (ROTATION, POSITION), ("rotation error, rad", "position error, m"), strict=False
    ):
        for method, tracks in experiment.methods.items():
            error = np.linalg.norm(tracks[0].error[:, part], axis=-1)
            axes.semilogy(times, error, color=_METHOD_COLOURS[method], linewidth=1.1, label=method)
        axes.set_ylabel(label)
    grid[0, 0].legend(ncol=3, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
    grid[2, 0].step(times, experiment.counts, where="post", color=TRUTH_COLOUR)
    grid[2, 0].set(ylabel="points seen", yticks=range(5), ylim=(0, 4.5))
    return figure


FIGURES = {
    "frames": frames_figure,
    "truth": truth_figure,
    "errors": errors_figure,
    "comparison": comparison_figure,
}
