"""Tables of figures, the same for the terminal and the page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .metrics import QUANTITIES, STATUSES, Json

_MISSING = "-"
# Each quantity's unit for reading, and how many of them make the SI one.
_SHOWN = {
    "position": ("mm", 1e3),
    "rotation": ("deg", math.degrees(1)),
    "velocity": ("mm/s", 1e3),
    "spin": ("deg/s", math.degrees(1)),
}
_STATISTICS = {"rmse": "RMSE", "median": "median", "p95": "95%"}


@dataclass(frozen=True)
class Table:
    groups: Sequence[tuple[str, Sequence[str]]]  # a title over each few columns
    rows: Sequence[Sequence[str]]

    @property
    def columns(self) -> list[str]:
        return [column for _, columns in self.groups for column in columns]

    def text(self, left: Sequence[int] = (0,)) -> str:
        """Aligned for a terminal: the `left` columns to the left, the others to the right."""
        # Names from users' files may hold newlines and terminal codes.
        rows = [["".join(filter(str.isprintable, cell)) for cell in row] for row in self.rows]
        lines = [self.columns, *rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        titles, last = [], -1
        for title, columns in self.groups:
            first, last = last + 1, last + len(columns)
            span = sum(widths[first : last + 1]) + 2 * (len(columns) - 1)
            widths[first] += max(len(title) - span, 0)
            titles.append(title.rjust(span))
        body = [
            [
                text.ljust(width) if i in left else text.rjust(width)
                for i, (text, width) in enumerate(zip(line, widths, strict=True))
            ]
            for line in lines
        ]
        return "\n".join("  ".join(line).rstrip() for line in [titles, *body])


def number(value: float | None, decimals: int | None = None) -> str:
    """With that many decimals, or else three significant digits."""
    if value is None or not math.isfinite(value):
        return _MISSING
    if decimals is None:
        decimals = min(max(2 - math.floor(math.log10(abs(value) or 1)), 0), 6)
    return f"{value:.{decimals}f}" if abs(value) < 1e10 else f"{value:.2e}"


def percent(share: float | None) -> str:
    return _MISSING if share is None else f"{100 * share:.1f}%"


def accuracy_table(target: Json) -> Table:
    groups = [(f"{name}, {_SHOWN[name][0]}", list(_STATISTICS.values())) for name in QUANTITIES]
    rows = [
        [run] + [_scaled(figures, name, key) for name in QUANTITIES for key in _STATISTICS]
        for run, figures in _compared(target).items()
    ]
    return Table([("", ["run"]), *groups], rows)


def consistency_table(target: Json) -> Table:
    def cells(nees: Json | None) -> list[str]:
        mean, median, inside = map((nees or {}).get, ("mean", "median", "inside_99"))
        return [number(mean), number(median), percent(inside)]

    columns = ["mean", "median", "inside 99%"]
    rows = [
        [
            run,
            str(f["flips"]),
            str(f["flipped_frames"]),
            *cells(f["pose_nees"]),
            *cells(f["twist_nees"]),
        ]
        for run, f in _compared(target).items()
    ]
    flips = ("flips", ["spells", "frames"])
    return Table([("", ["run"]), flips, ("pose NEES", columns), ("twist NEES", columns)], rows)


def health_table(target: Json) -> Table:
    rows = [
        [
            run,
            percent(figures["availability"]),
            *(str((figures.get("status") or {}).get(name, _MISSING)) for name in STATUSES),
            *(
                _scaled({name: figures.get(f"{name}_jitter")}, name, "median")
                for name in ("position", "rotation")
            ),
            *(number((figures.get("residual") or {}).get(key)) for key in ("median", "p95")),
        ]
        for run, figures in target["runs"].items()
    ]
    groups = [
        ("", ["run"]),
        ("frames", ["available", *STATUSES]),
        ("median jitter", ["mm", "deg"]),
        ("residual", ["median", "95%"]),
    ]
    return Table(groups, rows)


def headline_table(metrics: Json) -> Table:
    """A line for each target and run: the RMS errors, or the jitter if there is no truth at all."""
    rows = []
    judged = any(target["truth"] for target in metrics["targets"].values())
    for name, target in metrics["targets"].items():
        for (run, figures), health in zip(
            target["runs"].items(), health_table(target).rows, strict=True
        ):
            common = figures.get("common_frames", {})
            scores = [
                *(_scaled(common, quantity, "rmse") for quantity in QUANTITIES),
                str(common.get("flips", _MISSING)),
                percent((common.get("pose_nees") or {}).get("inside_99")),
            ]
            rows.append([name, run, health[1], *(scores if judged else health[-4:-2])])
    groups = [("median jitter", ["mm", "deg"])]
    if judged:
        units = [unit for unit, _ in _SHOWN.values()]
        groups = [("RMSE on common frames", units), ("", ["flips"]), ("poses in", ["99% bound"])]
    return Table([("", ["target", "run", "available"]), *groups], rows)


def _compared(target: Json) -> dict[str, Json]:
    return {run: f["common_frames"] for run, f in target["runs"].items() if "common_frames" in f}


def _scaled(figures: Json, quantity: str, statistic: str) -> str:
    values = figures.get(quantity)
    return number(values[statistic] * _SHOWN[quantity][1]) if values else _MISSING
