"""A calibration's numbers as text, for the terminal and for the report."""

from __future__ import annotations

import math
from collections import Counter

from ...calibration.result import Result
from ...calibration.values import Value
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
        placed = "1 marker"
        if count > 1:
            placed = f"{count} markers, the worst to ± {_millimetres(worst_m)} mm"
            placed += f", and {extent(result, name)}"
        lines.append(f"layout: {name}, {placed}")
    if result.mount is not None:
        numbers = " ".join(f"{n:.4f}" for n in numbers_from_pose(result.mount))
        lines.append(f"mount (x y z qx qy qz qw): {numbers}")
    for name in ["mount"] * (result.mount is not None) + [*fit.names[1:]] * (
        "rig" in fit.request.fits
    ):
        own = [v for v in result.values if v.name in (f"{name} {axis}" for axis in "xyz")]
        lines.append(f"{name} x, y, z: {', '.join(' '.join(_cells(v)) for v in own)}")
    lines += [f"{v.name}: {' '.join(_cells(v))}" for v in result.values if v.unit == "ms"]
    if not math.isnan(result.arm_px):
        lines.append(f"misfit by the arm's poses: {pixels(result.arm_px)}")
    before = "" if math.isnan(fit.before_px) else f"{pixels(fit.before_px)} before, "
    return [*lines, f"misfit of held-out views: {before}{pixels(fit.after_px)} after"]


def extent(result: Result, name: str) -> str:
    length_m, sigma_m = result.placing.extents[name]
    return f"a length of {length_m:.3f} m ± {_millimetres(sigma_m)} mm"


def pixels(value: float) -> str:
    return "none" if math.isnan(value) else f"{value:.3f} px"


def value_rows(result: Result) -> Rows:
    return [(value.name, *_cells(value)) for value in result.values]


def marker_rows(result: Result) -> Rows:
    return [
        (
            f"{place.target} / {place.marker.id}",
            str(place.views),
            _millimetres(place.sigma_m),
            f"{math.degrees(place.sigma_rad):.2g}",
            "" if math.isnan(place.moved_m) else f"{1e3 * place.moved_m:.2f}",
        )
        for place in result.placing.places
    ]


def _millimetres(metres: float) -> str:
    return f"{float(f'{1e3 * metres:.2g}'):g}"


def _cells(value: Value) -> tuple[str, str]:
    """To the second digit of the standard deviation."""
    decimals = min(max(1 - math.floor(math.log10(value.sigma or 1.0)), 0), 8)
    number = "" if math.isnan(value.value) else f"{value.value:.{decimals}f} {value.unit}".strip()
    doubt = f"± {value.sigma:.{decimals}f} {value.unit}".strip()
    return number, "(held, not measured)" if value.held else doubt
