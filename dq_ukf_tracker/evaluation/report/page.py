"""index.html: one page that needs no other file, no script and no network."""

from __future__ import annotations

import base64
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from html import escape

from matplotlib.figure import Figure

from ...simulation.scenario import ROBOT
from ...vision.markers.targets import Target
from .. import plots
from ..metrics import FLIP_RAD, Comparison, Json
from ..plan import plan_figure
from ..tables import Table, accuracy_table, consistency_table, health_table, number

# A target's plots take seconds and half a megabyte. The tables are made for all.
MOST_PLOTTED = 12

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 1100px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { border-top: 2px solid #222; padding-top: .6em; margin-top: 1.6em }
h3 { margin: 1.4em 0 .1em }
p { margin: .2em 0 .6em; color: #555 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .25em .55em; text-align: right; border-bottom: 1px solid #ddd }
thead th { font-weight: 600; font-size: 13px }
thead tr:first-child th { text-align: center; border-left: 8px solid #fff }
th:first-child { text-align: left }
tbody th { font-weight: 400 }
img { width: 100% }
.key { margin-right: 1.2em; color: #222 }
.key i { display: inline-block; width: .8em; height: .8em; margin-right: .4em }
.warning { background: #fff4d6; border-left: 4px solid #e69f00; padding: .4em .8em; color: #222 }
"""


def page(
    metrics: Json,
    comparisons: Mapping[str, Callable[[], Comparison]],
    has_robot: bool = False,
    map_: Target | None = None,
) -> str:
    """With `has_robot`, the track `ROBOT` is in the axes of a map, which need not be given."""
    colours = dict(zip(metrics["runs"], itertools.cycle(plots.COLOURS)))
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy"'
        " content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f"<title>Tracking report</title><style>{_STYLE}</style></head><body>",
        "<h1>Tracking report</h1>",
        f"<p>{_keys(colours)}</p>",
        *(f'<p class="warning">{escape(warning)}</p>' for warning in metrics["warnings"]),
    ]
    if len(comparisons) > MOST_PLOTTED:
        parts.append(f"<p>The first {MOST_PLOTTED} targets have plots. --target picks another.</p>")
    for index, name in enumerate(sorted(comparisons, key=lambda n: not has_robot or n != ROBOT)):
        parts += [f"<h2>{escape(name)}</h2>", *_tables(metrics["targets"][name], colours)]
        if index < MOST_PLOTTED:
            comparison, is_robot = comparisons[name](), has_robot and name == ROBOT
            own = {run: colours[run] for run in comparison.tracks}
            if is_robot:
                caption = _keys(own) + ("" if map_ else "--targets adds the map's tags.")
                parts += _figure("Plan", caption, plan_figure(comparison, own, map_))
            parts += _figures(comparison, own, "the map's" if is_robot else "camera")
    return "\n".join([*parts, "</body></html>\n"])


def _tables(target: Json, colours: Mapping[str, str]) -> Iterator[str]:
    if truth := target["truth"]:
        yield f"<p>Truth: {escape(truth['source'])}{_alignment(truth)}</p>"
        frames = max(
            run.get("common_frames", {}).get("frames", 0) for run in target["runs"].values()
        )
        yield f"<h3>Error</h3><p>On the {frames} frames with truth that every run solved.</p>"
        yield _table(accuracy_table(target), colours)
        yield (
            f"<h3>Flips and consistency</h3><p>On the same frames. A flip is a spell more than"
            f" {FLIP_RAD} rad off. An honest covariance has a mean NEES of 6, a median of 5.35, and"
            " 99% of the errors inside its 99% ellipsoid. On rendered images the NEES is far lower:"
            " the tracker allows for errors of calibration and printing, which they lack.</p>"
        )
        yield _table(consistency_table(target), colours)
    yield (
        f"<h3>Availability and steadiness</h3><p>On all {target['frames']} frames. Jitter is how"
        " far a pose lies from the line between its neighbours. Residuals are in pixels, or else in"
        " the unit of the observations.</p>"
    )
    yield _table(health_table(target), colours)


def _alignment(truth: Json) -> str:
    text = f"; the camera's: {escape(truth['camera_source'])}" if truth["camera_source"] else ""
    text += "."
    for key in truth["fitted"]:
        values = truth[key] if isinstance(truth[key], list) else [truth[key]]
        shown = " ".join(number(value, decimals=4) for value in values)
        text += f"<br>Fitted {key.replace('_', ' ')}: {shown}"
    if truth["fitted"]:
        text += "<br>A fit also takes up any constant error or delay of the tracks."
    return text


def _figures(comparison: Comparison, colours: Mapping[str, str], axes: str) -> Iterator[str]:
    keys = _keys(colours)
    if comparison.truth is not None:
        yield from _figure(
            "Error over time",
            f"{keys} Dotted: the RMS error that the covariance claims. Grey: where 99% of NEES"
            " values belong.",
            plots.errors_figure(comparison, colours),
        )
    truth = "" if comparison.truth is None else _keys({"truth (dashed)": plots.TRUTH_COLOUR})
    yield from _figure(
        "Tracks",
        f"{keys}{truth} In {axes} axes. Rotation is measured from the mean orientation.",
        plots.tracks_figure(comparison, colours),
    )
    yield from _figure(
        "Status, jitter and residual",
        f"{keys} Status: {_keys(plots.STATUS_COLOURS)}",
        plots.health_figure(comparison, colours),
    )


def _figure(title: str, caption: str, figure: Figure) -> Iterator[str]:
    data = base64.b64encode(plots.png(figure)).decode()
    yield f'<h3>{title}</h3><p>{caption}</p><img alt="{title}" src="data:image/png;base64,{data}">'


def _keys(colours: Mapping[str, str]) -> str:
    return "".join(
        f'<span class="key"><i style="background: {colour}"></i>{escape(name)}</span> '
        for name, colour in colours.items()
    )


def _table(table: Table, colours: Mapping[str, str]) -> str:
    def cells(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    def row(texts: Sequence[str]) -> str:
        return f"<tr><th>{_keys({texts[0]: colours[texts[0]]})}</th>{cells('td', texts[1:])}</tr>"

    groups = "".join(
        f'<th colspan="{len(columns)}">{escape(title)}</th>' for title, columns in table.groups
    )
    return (
        f'<div class="scroll"><table><thead><tr>{groups}</tr><tr>{cells("th", table.columns)}</tr>'
        f"</thead><tbody>{''.join(map(row, table.rows))}</tbody></table></div>"
    )
