"""The report's figures, which hold no text from users' files, and the look that all share."""

from __future__ import annotations

import io
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import chi2

from ..algebra import quaternion
from ..arrays import Array, squared_norm
from ..estimation.state import POSE
from ..simulation.trajectories import Motion
from .metrics import QUANTITIES, STATUSES, UNITS, Comparison, nees

# Okabe and Ito's colours, which stay apart for the colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
TRUTH_COLOUR = "#222222"
STATUS_COLOURS = dict(zip(STATUSES, ("#009E73", "#E69F00", "#8E6BB8"), strict=True))
_WIDTH_IN, _DPI = 11.0, 130


def panels(
    rows: int, columns: int, row_height_in: float = 1.7, x_label: str = "time, s"
) -> tuple[Figure, Array]:
    """A grid (rows, columns) of axes over a common x."""
    figure = Figure((_WIDTH_IN, rows * row_height_in + 0.5), _DPI, constrained_layout=True)
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False)
    for axes in grid.flat:
        axes.grid(color="#e4e4e4", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.ticklabel_format(useOffset=False)
        axes.tick_params(which="both", labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid[-1]:
        axes.set_xlabel(x_label)
    return figure, grid


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def label_components(grid: Array) -> None:
    """Name a grid that has a row for each of `QUANTITIES` and a column for each axis."""
    for axes, name in zip(grid[:, 0], QUANTITIES, strict=True):
        axes.set_ylabel(f"{name}, {UNITS[name]}")
    for axes, name in zip(grid[0], "xyz", strict=False):
        axes.set_title(name)


def components(motion: Motion, centre: Array | None = None) -> Array:
    """(n, 12), with the orientation as a rotation vector from `centre`, a quaternion."""
    orientation = motion.orientation
    if centre is not None:
        orientation = quaternion.multiply(orientation, quaternion.conjugate(centre))
    rotation = quaternion.rotation_vector_from_quaternion(orientation)
    return np.hstack([motion.position, rotation, motion.velocity, motion.spin])


def tracks_figure(comparison: Comparison, colours: Mapping[str, str]) -> Figure:
    figure, grid = panels(4, 3)
    label_components(grid)
    # A marker that faces the camera is half a turn round, just where a rotation vector wraps.
    seen = np.vstack([t.series.motion.orientation[t.solved] for t in comparison.tracks.values()])
    centre = np.linalg.eigh(seen.T @ seen)[1][:, -1]
    lines = [(t.series.motion, colours[run], "-") for run, t in comparison.tracks.items()][::-1]
    if comparison.truth is not None:
        lines.append((comparison.truth, TRUTH_COLOUR, "--"))
    for motion, colour, style in lines:
        for axes, values in zip(grid.flat, components(motion, centre).T, strict=True):
            _draw(axes, comparison, values, colour, style)
    return figure


def errors_figure(comparison: Comparison, colours: Mapping[str, str]) -> Figure:
    figure, grid = panels(5, 1, 1.4)
    for run, track in reversed(comparison.tracks.items()):
        covariance = track.series.covariance
        for axes, part in zip(grid.flat, QUANTITIES.values(), strict=False):
            _draw(axes, comparison, np.sqrt(squared_norm(track.error[:, part])), colours[run])
            if covariance is not None:
                variance = np.einsum("nii->n", covariance[:, part, part])
                _draw(axes, comparison, np.sqrt(np.abs(variance)), colours[run], ":")
        _draw(grid[4, 0], comparison, nees(track.error, covariance, POSE), colours[run])
    grid[4, 0].axhspan(*chi2.ppf([0.005, 0.995], 6), color="#ececec", zorder=0)
    labels = [*(f"{name}, {unit}" for name, unit in UNITS.items()), "pose NEES"]
    for axes, label in zip(grid.flat, labels, strict=True):
        _logarithmic(axes, label)
    return figure


def health_figure(comparison: Comparison, colours: Mapping[str, str]) -> Figure:
    figure, grid = panels(4, 1, 1.25)
    status_axes, position_axes, rotation_axes, residual_axes = grid.flat
    t = comparison.frames - comparison.frames[0]
    bounds = np.r_[t[0], 0.5 * (t[1:] + t[:-1]), t[-1]]
    for row, (run, track) in reversed(list(enumerate(comparison.tracks.items()))):
        series = track.series
        spells = {colours[run]: track.solved}
        if series.status is not None:
            spells = {c: track.solved & (series.status == s) for s, c in STATUS_COLOURS.items()}
        for colour, during in spells.items():
            ends = bounds[np.flatnonzero(np.diff(np.r_[0, during, 0]))].reshape(-1, 2)
            bars = np.c_[ends[:, 0], np.diff(ends)]
            status_axes.broken_barh(bars, (-row - 0.35, 0.7), facecolors=colour)
        shaking = track.jitter(comparison.frames)
        _draw(position_axes, comparison, shaking[:, 0], colours[run])
        _draw(rotation_axes, comparison, shaking[:, 1], colours[run])
        if series.residual is not None:
            _draw(residual_axes, comparison, series.residual, colours[run])
    status_axes.set_yticks(-np.arange(len(comparison.tracks)))
    status_axes.set_yticklabels(["\u25a0"] * len(comparison.tracks), fontsize=12)
    for label, run in zip(status_axes.get_yticklabels(), comparison.tracks, strict=True):
        label.set_color(colours[run])
    status_axes.set_ylabel("status")
    _logarithmic(position_axes, "jitter, m")
    _logarithmic(rotation_axes, "jitter, rad")
    _logarithmic(residual_axes, "residual")
    return figure


def _draw(axes: Axes, comparison: Comparison, values: Array, colour: str, style: str = "-") -> None:
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line would not show these
    t = comparison.frames - comparison.frames[0]
    axes.plot(t, values, style, color=colour, linewidth=1, marker=".", ms=2, markevery=alone)
    axes.set_xlim(-0.01 * t[-1], 1.01 * t[-1] or 1)


def _logarithmic(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    if any((np.asarray(line.get_ydata()) > 0).any() for line in axes.lines):
        axes.set_yscale("log", nonpositive="mask")
    else:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "none given", color="#777777", ha="center", transform=axes.transAxes)
