"""A layout's survey as a table and a plot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from ...arrays import Array
from ...estimation.state import POSITION, ROTATION
from ..plots import panels
from ..tables import Table, number
from .survey import DEPTH, NEGLIGIBLE_RISK, ROLL, SIDEWAYS, TILT, TILTS_DEG, Prospect

_DEG = float(np.degrees(1))
_ALONG_AN_AXIS = 0.97  # cosine; within 14 degrees the axis's name says more than three numbers

Survey = Sequence[Sequence[Prospect]]


def survey_table(ranges: Sequence[float], survey: Survey) -> Table:
    rows = [
        [f"{range_m:g}", str(tilt), str(len(view.points)), *_figures(view), _caution(view)]
        for range_m, views in zip(ranges, survey, strict=True)
        for tilt, view in zip(TILTS_DEG, views, strict=True)
    ]
    groups = [
        ("range", ["m"]),
        ("tilt", ["deg"]),
        ("", ["points"]),
        ("position, mm", ["across", "depth"]),
        ("rotation, deg", ["tilt", "roll"]),
        ("weak", ["axis"]),
        ("", ["caution"]),
    ]
    return Table(groups, rows)


def survey_figure(ranges: Sequence[float], survey: Survey) -> Figure:
    figure, grid = panels(1, 3, 3.4, "range, m")
    position_axes, rotation_axes, risk_axes = grid.flat
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(TILTS_DEG)))
    for tilt, colour, views in zip(TILTS_DEG, colours, zip(*survey, strict=True), strict=True):
        fixed = np.array([1 if view.covariance is not None else np.nan for view in views])
        sure = np.array([view.unambiguous for view in views])
        for axes, values in (
            (position_axes, [1e3 * view.error(POSITION) for view in views]),
            (rotation_axes, [_DEG * view.error(ROTATION) for view in views]),
            (risk_axes, [100 * view.mirror_risk for view in views]),
        ):
            shown = fixed * np.nan_to_num(values, posinf=0)
            axes.plot(ranges, shown, "o-", color=colour, ms=5, markerfacecolor="white")
            axes.plot(ranges, np.where(sure, shown, np.nan), "o", color=colour, ms=5)
        risk_axes.plot([], [], "o-", color=colour, ms=5, label=f"tilt {tilt}\u00b0")
    risk_axes.plot([], [], "o", color="#555555", ms=5, markerfacecolor="white", label="ambiguous")
    risk_axes.legend(frameon=False, fontsize=8, loc="upper left")
    risk_axes.set(title="mirror pose, % of frames", ylim=(-2, 52), xscale="log")
    risk_axes.set_xticks(ranges)
    risk_axes.set_xticks([], minor=True)
    for axes, title in (
        (position_axes, "position error, mm"),
        (rotation_axes, "rotation error, deg"),
    ):
        axes.set(title=title, yscale="log")
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    risk_axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    return figure


def _figures(view: Prospect) -> list[str]:
    if view.covariance is None:
        return [""] * 5
    parts = (SIDEWAYS, 1e3), (DEPTH, 1e3), (TILT, _DEG), (ROLL, _DEG)
    return [*(number(unit * view.error(part)) for part, unit in parts), _name(view.weakest_axis)]


def _name(axis: Array | None) -> str:
    if axis is None:
        return ""
    if axis.max() > _ALONG_AN_AXIS:
        return "xyz"[axis.argmax()]
    return " ".join(f"{value + 0:.1f}" for value in axis.round(1))


def _caution(view: Prospect) -> str:
    if view.covariance is None:
        return "no pose" if len(view.points) else "out of view or too small"
    if len(view.points) == 3:
        return "three points fit several poses"
    if view.mirror_risk >= NEGLIGIBLE_RISK:
        return f"mirror pose in {100 * view.mirror_risk:.2g}% of frames"
    return "" if view.linear else "a turn is barely seen; figures are rough"
