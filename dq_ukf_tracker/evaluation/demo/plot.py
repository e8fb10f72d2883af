"""One target's errors over time."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from ...arrays import Array
from ...estimation.state import POSITION, ROTATION
from ..metrics import Comparison
from ..plots import COLOURS, panels
from .hardships import spells

_ROWS = ("position error, mm", POSITION, 1e3), ("rotation error, degrees", ROTATION, np.degrees(1))
_NO_POSE_HEIGHT = 0.98  # of the axes: above the largest error


def errors_plot(comparison: Comparison, words: Array, titles: Mapping[str, str]) -> Figure:
    """`words` are the `hardships` of the images, and `titles` what to call each run."""
    figure, grid = panels(2, 1, 2.3)
    t = comparison.frames - comparison.frames[0]
    for axes, (label, part, unit) in zip(grid.flat, _ROWS, strict=True):
        place = axes.get_xaxis_transform()  # seconds across, and shares of the height upwards
        for order, (run, track) in enumerate(comparison.tracks.items()):
            error = unit * np.linalg.norm(track.error[:, part], axis=-1)
            title = f"{titles[run]}: a pose in {track.solved.sum()} of {len(t)} images"
            axes.plot(t, error, ".-", color=COLOURS[order], ms=4, zorder=9 - order, label=title)
            missed = t[~track.solved]
            height = np.full(len(missed), _NO_POSE_HEIGHT - 0.05 * order)
            axes.plot(missed, height, "x", color=COLOURS[order], ms=4, transform=place)
        for first, end, word in spells(words):
            axes.axvspan(t[first], t[end - 1], color="#ececec", zorder=0)
            if part == POSITION:
                axes.text((t[first] + t[end - 1]) / 2, 1.02, word, ha="center", transform=place)
        axes.set(ylabel=label, xlim=(0, t[-1]), yscale="log")
        axes.set_ylim(top=2 * axes.get_ylim()[1])
    grid[0, 0].plot([], [], "x", color="#555555", ms=5, label="no pose")
    grid[0, 0].legend(loc="lower center", bbox_to_anchor=(0.5, 1.1), ncol=3, frameon=False)
    return figure
