"""The report's pictures as inline SVG. Matplotlib would take longer than the calibration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...calibration.result import ImageMaps
from ...vision.markers.marker import Marker
from ...vision.markers.targets import AXES

_CELL = 20  # units of a drawing; its text is 12
_BLUES = ("#deebf7", "#9ecae1", "#4292c6", "#08519c")
_HEAT = ("#ffffcc", "#ffeda0", "#feb24c", "#fc4e2a", "#bd0026", "#67001f")
_COUNTS, _SIGMAS_PX = (1, 5, 20, 80), (0, 0.1, 0.3, 1, 3, 10)
_EMPTY, _INK = "#f1f1f1", "#0072B2"
_LEAST_POINTS = 3  # in a cell, for a mean that shows more than one point's noise
_SIDE = 480
_LABELLED = 60  # markers; more ids would hide one another


def coverage(maps: ImageMaps) -> str:
    return _shaded(maps.counts, _COUNTS, _BLUES, "points", "Coverage")


def uncertainty(sigmas_px: Array) -> str:
    return _shaded(sigmas_px, _SIGMAS_PX, _HEAT, "px", "Projection uncertainty")


def residuals(maps: ImageMaps) -> str:
    shown = maps.counts >= _LEAST_POINTS
    lengths = np.linalg.norm(maps.residuals_px[shown], axis=-1)
    key_px = float(f"{max(np.quantile(lengths, 0.95) if len(lengths) else 0, 1e-3):.1g}")
    rows, columns = maps.counts.shape
    shapes = [f'<rect width="{columns * _CELL}" height="{rows * _CELL}" fill="{_EMPTY}"/>']
    for row, column in np.argwhere(shown):
        line = maps.residuals_px[row, column] * _CELL / key_px
        shapes.append(_pin((column + 0.5) * _CELL, (row + 0.5) * _CELL, *line))
    shapes += [_pin(4, rows * _CELL + 16, _CELL, 0), _text(32, rows * _CELL + 20, f"{key_px:g} px")]
    return _svg(columns * _CELL, rows * _CELL + 28, "Residuals", shapes)


def layout(markers: Sequence[Marker], slanted: bool) -> str:
    """Seen along the layout's thinnest direction, or from a slant, with the target's axes."""
    corners = np.array([marker.corners for marker in markers])
    flat = corners.reshape(-1, 3)
    normals = np.cross(corners[:, 3] - corners[:, 0], corners[:, 1] - corners[:, 0])
    toward = np.linalg.svd(flat - flat.mean(axis=0), full_matrices=False)[2][2]
    toward *= math.copysign(1, normals.sum(axis=0) @ toward)
    right = np.eye(3)[0 if abs(toward[0]) < 0.8 else 1]
    right = right - (right @ toward) * toward
    right /= np.linalg.norm(right)
    view = np.array([right, np.cross(toward, right), toward])
    if slanted:
        c, s = math.cos(0.5), math.sin(0.5)
        view = (
            np.array([[1, 0, 0], [0, s, c], [0, -c, s]]) @ [[c, s, 0], [-s, c, 0], [0, 0, 1]] @ view
        )
    bar_m = float(f"{np.ptp(flat, axis=0).max() / 5:.1g}")
    axes = np.vstack([np.zeros(3), bar_m * np.eye(3)])
    points = np.vstack([flat, axes]) @ view.T * [1, -1, 1]
    low, span = points[:, :2].min(axis=0), np.ptp(points[:, :2], axis=0)
    scale = min((_SIDE - 40) / span[0], (0.7 * _SIDE) / max(span[1], 1e-9))
    drawn = (points[:, :2] - low - span / 2) * scale + [_SIDE / 2, 0.35 * _SIDE + 20]
    shapes = []
    for k in np.argsort(points[:-4, 2].reshape(-1, 4).mean(axis=1)):
        quad = drawn[4 * k : 4 * k + 4]
        outline = " ".join(f"{x:.1f},{y:.1f}" for x, y in quad)
        fill = _BLUES[1] if normals[k] @ view[2] > 0 else "#ddd"
        shapes.append(
            f'<polygon points="{outline}" fill="{fill}" fill-opacity=".85" stroke="#456"/>'
        )
        if len(markers) <= _LABELLED:
            x, y = quad.mean(axis=0)
            shapes.append(_text(x, y + 4, str(markers[k].id), "middle"))
    for name, colour, tip in zip("xyz", ("#D55E00", "#009E73", _INK), drawn[-3:], strict=True):
        (x, y), (dx, dy) = drawn[-4], tip - drawn[-4]
        shapes += [_pin(x, y, dx, dy, colour), _text(x + dx + 5, y + dy + 5, name)]
    shapes.append(_text(0, 0.7 * _SIDE + 52, f"The axes are {1e3 * bar_m:g} mm long."))
    return _svg(_SIDE, 0.7 * _SIDE + 58, "Layout", shapes)


def plan(names: Sequence[str], poses: Array, axes: str, path: Array | None = None) -> str:
    """Named poses (n, 8), each with a line along its z. `axes` are the two shown, as in "z -y".

    With a `path` (m, 3) it is a map, which is drawn twice as wide and with its longer side across.
    """
    view = np.hstack([np.eye(3), -np.eye(3)])[:, [AXES.index(axis) for axis in axes.split()]]
    positions, directions = dq.translation(poses), dq.rotation_matrix(poses)[..., 2] @ view
    points = (positions if path is None else np.vstack([positions, path])) @ view
    width, height = (_SIDE, 0.7 * _SIDE) if path is None else (2.2 * _SIDE, _SIDE)
    is_turned = path is not None and np.ptp(points[:, 1]) > np.ptp(points[:, 0])
    to_page = np.array([[0, 1], [1, 0]]) if is_turned else np.diag([1, -1])
    points = points @ to_page
    low, span = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-3)
    scale = min((width - 120) / span[0], (height - 70) / span[1])
    drawn = (points - low - span / 2) * scale + [width / 2, height / 2]
    shapes = [
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="2" fill="#bbb"/>' for x, y in drawn[len(names) :]
    ]
    for name, (x, y), (dx, dy) in zip(names, drawn, directions @ to_page, strict=False):
        shapes.append(_pin(x, y, 18 * dx, 18 * dy))
        if len(names) <= _LABELLED:
            back = -1 / max(math.hypot(dx, dy), 1e-9)
            x, y = x + back * dx * (6 + 4 * len(name)), y + back * dy * 11 + 4
            shapes.append(_text(x, y, name, "middle"))
    bar_m = float(f"{_SIDE / 5 / scale:.1g}")
    shapes.append(_pin(70, height + 12, bar_m * scale, 0, "#222"))
    shapes.append(_text(78 + bar_m * scale, height + 16, f"{bar_m:g} m"))
    for name, (dx, dy) in zip(axes.split(), 20 * to_page, strict=True):
        shapes += [_pin(4, height, dx, dy, "#222"), _text(8 + dx, height + dy + 4, name)]
    return _svg(width, height + 28, "Plan", shapes)


def _shaded(
    values: Array, levels: Sequence[float], colours: Sequence[str], unit: str, title: str
) -> str:
    rows, columns = values.shape
    fills = np.array([_EMPTY, *colours])[np.digitize(values, levels)]
    shapes = [_box(c * _CELL, r * _CELL, _CELL, fill) for (r, c), fill in np.ndenumerate(fills)]
    for k, (level, colour) in enumerate(zip(levels, colours, strict=True)):
        label = f"{level:g}+" + f" {unit}" * (k == len(levels) - 1)
        y = rows * _CELL + 10
        shapes += [_box(60 * k, y, 12, colour), _text(60 * k + 16, y + 10, label)]
    return _svg(columns * _CELL, rows * _CELL + 28, title, shapes)


def _box(x: float, y: float, side: float, fill: str) -> str:
    return f'<rect x="{x}" y="{y}" width="{side}" height="{side}" fill="{fill}"/>'


def _pin(x: float, y: float, dx: float, dy: float, colour: str = _INK) -> str:
    line = f'<path d="M{x:.1f} {y:.1f}l{dx:.1f} {dy:.1f}" stroke="{colour}" stroke-width="1.5"/>'
    return f'{line}<circle cx="{x:.1f}" cy="{y:.1f}" r="1.8" fill="{colour}"/>'


def _text(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _svg(width: float, height: float, title: str, shapes: Sequence[str]) -> str:
    box = f'viewBox="0 0 {width:g} {height:g}"'
    return f'<svg {box} role="img" aria-label="{title}">{"".join(shapes)}</svg>'
