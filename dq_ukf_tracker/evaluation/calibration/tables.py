"""A calibration's numbers as text, for the terminal and for the report."""

from __future__ import annotations

import math
from collections import Counter

from ...calibration import rigid
from ...calibration.result import Result, Value
from ...files.poses import numbers_from_pose

Rows = list[tuple[str, ...]]


def summary(result: Result) -> list[str]:
    fit, lines = result.fit, []
    if "lens" in fit.request.fits:
        focal = result.values[0]
        lines.append(f"lens: {result.camera.model}, focal length {' '.join(_cells(focal))}")
    places = result.placing.places
    for name, count in Counter(place.target for place in places).items():
        worst_m = max(place.sigma_m for place in places if place.target == name)
        placed = (
            f"{count} markers, the worst to ± {1e3 * worst_m:.2g} mm" if count > 1 else "1 marker"
        )
        lines.append(f"layout: {name}, {placed}")
    if result.mount is not None:
        numbers = " ".join(f"{n:.4f}" for n in numbers_from_pose(rigid.to_dual(result.mount)))
        lines.append(f"mount (x y z qx qy qz qw): {numbers}")
    lines += [f"{v.name}: {' '.join(_cells(v))}" for v in result.values if v.unit == "ms"]
    before = "" if math.isnan(fit.before_px) else f"{pixels(fit.before_px)} before, "
    return [*lines, f"misfit of held-out views: {before}{pixels(fit.after_px)} after"]


def pixels(value: float) -> str:
    return "none" if math.isnan(value) else f"{value:.3f} px"


def value_rows(result: Result) -> Rows:
    return [(value.name, *_cells(value)) for value in result.values]


def marker_rows(result: Result) -> Rows:
    return [
        (
            f"{place.target} / {place.marker.id}",
            str(place.views),
            f"{1e3 * place.sigma_m:.2g}",
            f"{math.degrees(place.sigma_rad):.2g}",
            "" if math.isnan(place.moved_m) else f"{1e3 * place.moved_m:.2f}",
        )
        for place in result.placing.places
    ]


def _cells(value: Value) -> tuple[str, str]:
    """To the second digit of the standard deviation."""
    decimals = min(max(1 - math.floor(math.log10(value.sigma or 1.0)), 0), 8)
    number = "" if math.isnan(value.value) else f"{value.value:.{decimals}f} {value.unit}".strip()
    doubt = f"± {value.sigma:.{decimals}f} {value.unit}".strip()
    return number, "(held, not measured)" if value.held else doubt
