"""index.html of a calibration: one page that needs no other file, no script and no network."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from ...algebra import dual_quaternion as dq
from ...calibration.fit import FITS
from ...calibration.result import Result
from ...files.results.calibration import MARK
from . import drawings, tables

_DRAWN_TARGETS = 6
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 1060px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { border-top: 2px solid #222; padding-top: .5em; margin: 1.4em 0 .4em }
h3 { margin: .4em 0 .1em }
p { margin: .2em 0 .6em; color: #555 }
.finding { border-left: 4px solid #e69f00; background: #fff4d6; color: #222; padding: .4em .8em }
.pair { display: grid; gap: .8em 2.5em;
        grid-template-columns: repeat(auto-fill, minmax(min(380px, 100%), 1fr)) }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
td, th { border-bottom: 1px solid #ddd; padding: .2em .5em; text-align: right }
td:first-child, th:first-child { text-align: left }
svg { width: 100%; font-size: 12px; overflow: visible }
.pair > div:has(.wide) { grid-column: 1 / -1 }
svg rect { shape-rendering: crispEdges }
"""


def page(result: Result, source: str, frames: int) -> str:
    seen = result.fit.bundle.seen
    *others, last = (name for name in FITS if name in result.fit.request.fits)
    fitted = f"{', '.join(others)} and {last}" if others else last
    parts = [
        f'<!DOCTYPE html><!-- {MARK} --><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Calibration report</title><style>{_STYLE}</style></head><body>",
        f"<h1>Calibration report</h1><p>The {fitted} from <b>{escape(source)}</b>. Of its {frames}"
        f" frames, {len(set(seen.view.tolist()))} are keyframes. They hold {seen.real.sum()}"
        f" points, of which {result.blunders} were set aside as blunders.</p>",
        *(f'<p class="finding">{escape(finding)}</p>' for finding in result.findings),
        _section("Result", _numbers(result)),
        _section("Rig", _rig(result)),
        _section("Image and lens", _maps(result)),
        _section("Layout", _layouts(result)),
    ]
    if rows := tables.marker_rows(result):
        head = "Target / marker", "Views", "Position, ± mm", "Rotation, ± deg", "Moved, mm"
        count = 5 if any(row[-1] for row in rows) else 4
        lengths = [f"{name} has {tables.extent(result, name)}." for name in result.placing.extents]
        parts += [
            "<h3>Markers</h3><p>Standard deviations along each axis, relative to the whole target."
            " They include the errors of the scale and of a given lens.</p>",
            f"<p>{escape(' '.join(lengths[:_DRAWN_TARGETS]))}</p>",
            _table(head[:count], [row[:count] for row in rows]),
        ]
    return "\n".join([*parts, "</body></html>\n"])


def _numbers(result: Result) -> Iterator[str]:
    fit = result.fit
    misfits = {
        "Held-out views, before": fit.before_px,
        "Held-out views, after": fit.after_px,
        "All keyframes, after": result.misfit_px,
        "All keyframes, placed by the arm's poses": result.arm_px,
    }
    rows = [(name, tables.pixels(px)) for name, px in misfits.items() if not math.isnan(px)]
    parameters = [(name, f"{value:.3g}") for name, value in result.parameters.items()]
    yield _panel(
        "Misfit",
        "RMS along each axis. A quarter of the keyframes is held out of a trial fit, and judges it."
        " A misfit far above that of all keyframes means too few views.",
        _table((), rows),
    ) + _panel("For the tracker", "As written to params.yaml.", _table((), parameters))
    if result.values:
        caption = "With one standard deviation."
        if "lens" in fit.request.fits:
            caption += f" The lens model is {result.camera.model}."
        if result.mount is not None:
            caption += " The mount is in the frame of camera_mount."
        yield _panel("Values", caption, _table((), tables.value_rows(result)))


def _maps(result: Result) -> Iterator[str]:
    for name, maps in zip(result.fit.names, result.maps, strict=True):
        whose = f" of {name}" * (len(result.maps) > 1)
        caption = "Points in each cell. Grey cells had none."
        yield _panel(f"Coverage{whose}", caption, drawings.coverage(maps))
        caption = "The mean in each cell. A pattern is error that the fit has missed."
        yield _panel(f"Residuals{whose}", caption, drawings.residuals(maps))
    if maps.sigmas_px is not None:
        caption = "The standard deviation of a distant point's pixel, less a turn of the camera."
        yield _panel("Projection uncertainty", caption, drawings.uncertainty(maps.sigmas_px))
    if result.fit.models_px:
        caption = (
            "The held-out misfit of each, with the targets as they are written. Another model than"
            " plumb_bob is chosen only if it does clearly better."
        )
        rows = [(model, tables.pixels(px)) for model, px in result.fit.models_px.items()]
        yield _panel("Lens models", caption, _table((), rows))


def _rig(result: Result) -> Iterator[str]:
    if len(names := result.fit.names) > 1:
        poses = dq.conjugate(result.fit.bundle.rig.camera_from_first)
        for axes, caption in ("x z", "From above"), ("z -y", "From the right"):
            picture = drawings.plan(names, poses, axes)
            yield _panel(
                caption, f"In the frame of {escape(names[0])}. Lines are optical axes.", picture
            )


def _layouts(result: Result) -> Iterator[str]:
    targets = [target for target in result.placing.targets.listed if len(target.markers) > 1]
    for target in sorted(targets, key=lambda target: -len(target.markers))[:_DRAWN_TARGETS]:
        if (path := result.placing.paths.get(target.name)) is not None:
            poses = np.array([m.target_from_marker for m in target.markers])
            up = "xyz".index(target.up[-1])
            axes = [(up + 1) % 3, (up + 2) % 3][:: -1 if target.up[0] == "-" else 1]
            ids = [str(marker.id) for marker in target.markers]
            picture = drawings.plan(ids, poses, " ".join("xyz"[axis] for axis in axes), path)
            caption = "From above. Lines show where markers face, and grey dots are the keyframes."
            yield _panel(target.name, caption, f'<div class="wide">{picture}</div>')
            continue
        for slanted, caption in (False, "From its flattest side."), (True, "From a slant."):
            picture = drawings.layout(target.markers, slanted)
            yield _panel(target.name, f"{caption} Grey markers face away.", picture)


def _section(title: str, panels: Iterator[str]) -> str:
    content = "".join(f"<div>{panel}</div>" for panel in panels)
    return content and f'<h2>{title}</h2><div class="pair">{content}</div>'


def _panel(title: str, caption: str, content: str) -> str:
    return f"<h3>{escape(title)}</h3><p>{caption}</p>{content}"


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return f"<table>{row('th', head) if head else ''}{''.join(row('td', r) for r in rows)}</table>"
