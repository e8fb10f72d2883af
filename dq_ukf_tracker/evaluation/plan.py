"""The robot's path in its map, seen from above."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import chi2

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..vision.markers.targets import Target
from .metrics import Comparison, Track
from .plots import TRUTH_COLOUR, panels

_BLIND_COLOUR, _TAG_COLOUR = "#F6DFA4", "#555555"
_ELLIPSES = 24
_ELLIPSE_SHARE = 0.1  # of the plan's extent, up to which the largest ellipse is magnified
_MAGNIFICATIONS = np.array([1, 2, 5, 10, 20, 50, 100])
_MOST_NAMED_TAGS = 60
_TAG_REACH_M = 10.0  # a tag that is farther beyond the path would only shrink the plan
_LEVEL_SHARE = 0.25  # a path that rises less than this share of its extent has z up
_LEAST_EXTENT_M = 1.0


def plan_figure(comparison: Comparison, colours: Mapping[str, str], map_: Target | None) -> Figure:
    figure, ((axes,),) = panels(1, 1, 7.0)
    draw_plan(axes, comparison, colours, map_)
    return figure


def draw_plan(
    axes: Axes, comparison: Comparison, colours: Mapping[str, str], map_: Target | None
) -> None:
    """Each run's path with its 99% ellipses, the truth, and the map's tags if it is given."""
    tracks = comparison.tracks
    path = np.vstack([track.series.motion.position[track.solved] for track in tracks.values()])
    level = _level_axes(path, map_)
    extent = max(float(np.ptp(path[:, level], axis=0).max()), _LEAST_EXTENT_M)
    if map_ is not None:
        _draw_tags(axes, map_, level, path[:, level])
    ellipses = {run: _ellipses(track, level) for run, track in tracks.items()}
    largest = max(np.abs(rims).max(initial=0.0) for _, rims in ellipses.values())
    scale = _MAGNIFICATIONS[_MAGNIFICATIONS * largest <= _ELLIPSE_SHARE * extent].max(initial=1)
    ellipse_label = "99% ellipse" + (f", {scale} times its size" if scale > 1 else "")
    for run, track in tracks.items():
        places, colour = track.series.motion.position[:, level], colours[run]
        if (status := track.series.status) is not None and (status == "coasting").any():
            blind = np.where((status == "coasting")[:, None], places, np.nan)
            axes.plot(*blind.T, color=_BLIND_COLOUR, lw=9, zorder=1, label="no tag in view")
        axes.plot(*places.T, color=colour, lw=1.4, zorder=3, label="estimate")
        axes.plot(*places[track.solved][0], "o", color=colour, ms=6, zorder=5, label="start")
        for centre, rim in zip(*ellipses[run], strict=True):
            outline = centre + scale * rim
            axes.fill(*outline.T, color=colour, alpha=0.25, zorder=2, label=ellipse_label)
    if comparison.truth is not None:
        true = comparison.truth.position[:, level]
        axes.plot(*true.T, "--", color=TRUTH_COLOUR, lw=1, zorder=4, label="truth")
    axes.set_xlabel(f"{'xyz'[level[0]]}, m")
    axes.set_ylabel(f"{'xyz'[level[1]]}, m")
    axes.set_aspect("equal", "datalim")
    handles, labels = axes.get_legend_handles_labels()
    keys = {label: handles[labels.index(label)] for label in labels}
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncol": 3}
    axes.legend(keys.values(), keys.keys(), frameon=False, fontsize=9, **above)


def _level_axes(path: Array, map_: Target | None) -> list[int]:
    """The two axes of the map that point right and up on the page."""
    spans = np.ptp(path, axis=0)
    up = np.eye(3)[2 if spans[2] <= _LEVEL_SHARE * max(*spans, _LEAST_EXTENT_M) else spans.argmin()]
    if map_ is not None and map_.up_axis is not None:
        up = map_.up_axis
    index = int(np.abs(up).argmax())
    return [(index + 1) % 3, (index + 2) % 3][:: int(up[index])]


def _ellipses(track: Track, level: list[int]) -> tuple[Array, Array]:
    """Centres (n, 2), evenly spread in time, and the rims (n, points, 2) about them."""
    if track.series.covariance is None:
        return np.zeros((0, 2)), np.zeros((0, 1, 2))
    covariance = track.series.covariance[:, level][:, :, level]
    rows = np.flatnonzero(np.isfinite(covariance).all(axis=(1, 2)))
    step = max(len(rows) // _ELLIPSES, 1)
    rows = rows[step // 2 :: step]
    variances, directions = np.linalg.eigh(covariance[rows])
    radii = np.sqrt(chi2.ppf(0.99, 2) * np.abs(variances))
    angles = np.linspace(0, 2 * np.pi, 48)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    rims = circle @ (directions * radii[:, None]).swapaxes(1, 2)
    return track.series.motion.position[rows][:, level], rims


def _draw_tags(axes: Axes, map_: Target, level: list[int], path: Array) -> None:
    low, high = path.min(axis=0) - _TAG_REACH_M, path.max(axis=0) + _TAG_REACH_M
    centres = {m: dq.translation(m.target_from_marker)[level] for m in map_.markers}
    near = {m: at for m, at in centres.items() if ((low < at) & (at < high)).all()}
    if near:
        axes.plot(*np.transpose([*near.values()]), "s", color=_TAG_COLOUR, ms=6, label="tag")
    for marker, centre in near.items() if len(near) <= _MOST_NAMED_TAGS else ():
        axes.annotate(str(marker.id), tuple(centre), (5, 4), textcoords="offset points", fontsize=8)
