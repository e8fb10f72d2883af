"""What a calibration found, in the terms that its files, its report and the tracker need."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..tracking.settings import Settings
from ..vision.cameras.camera import Camera
from ..vision.markers.targets import Targets
from .adjustment import lens, mount
from .adjustment.bundle import LENS, MOUNT, READOUT, Bundle
from .fit import Fit
from .guesses.poses import sums
from .judging.placing import Placing, placed
from .judging.validation import misfit_px, sound_points

_VISITED_SHARE = 0.75  # of the image, within whose projection uncertainty the tracker is to stay
_UNSURE_PX = 1.0  # a part of the image that is known less well needs more views
_FIRST_ORDER_SHARE = 0.03  # the error of velocities taken from images that are themselves skewed
_POOR_FIT_PX, _VAGUE_MOUNT_MM = 1.0, 20.0
_MOST_CALIBRATION_ERROR_PX, _MOST_SIZE_ERROR = 100.0, 0.5  # that the tracker takes
_REGIONS = [
    f"{row} {side}".strip() for row in ("top", "", "bottom") for side in ("left", "", "right")
]


class Value(NamedTuple):
    name: str
    value: float
    sigma: float
    unit: str = ""
    held: bool = False  # the recording cannot tell it, so it is as given or as usual


@dataclass(frozen=True, eq=False)
class ImageMaps:
    """Over the cells (rows, columns) of `lens.grid`."""

    counts: Array  # of the points seen
    residuals_px: Array  # (rows, columns, 2) their mean error
    sigmas_px: Array | None  # the lens's projection uncertainty along each axis, if it was fitted


@dataclass(frozen=True, eq=False)
class Result:
    fit: Fit
    camera: Camera
    placing: Placing
    values: list[Value]
    findings: list[str]  # what the recording cannot tell, and the motion that would
    maps: ImageMaps
    misfit_px: float
    blunders: int  # points
    mount: Array | None  # (4, 4) of the optical frame on its carrier
    parameters: dict[str, float]  # for the tracker


def result(fit: Fit, targets: Targets, settings: Settings) -> Result:
    bundle, fits = fit.bundle, fit.request.fits
    sound, placing = sound_points(bundle), placed(fit, targets)
    if not (placing.targets.listed or placing.targets.unlisted):
        raise InputError(f"no marker could be placed. {' '.join(placing.findings)}")
    written = replace(bundle, flaws=0 * bundle.flaws).relocated()  # a targets file has none
    maps, shared_px = _maps(fit, written, sound)
    flaws_px = float(
        np.sqrt(np.mean((written.errors_px - bundle.relocated().errors_px)[sound] ** 2))
    )
    values = _lens_values(fit) if "lens" in fits else []
    findings = (
        _lens_findings(values, maps, fit.given) if "lens" in fits else []
    ) + placing.findings
    if (misfit := misfit_px(written, sound)) > _POOR_FIT_PX:
        suspects = [name for name in ("lens", "layout") if name not in fits]
        cure = f"add {' and '.join(suspects)} to --fit" if suspects else "move more slowly"
        findings.insert(
            0, f"The fit is poor, {misfit:.1f} px. Check that prints are flat and sharp, or {cure}."
        )
    lens_px, focal_error = settings.calibration_error, 0.0
    if maps.sigmas_px is not None:
        lens_px = float(np.quantile(maps.sigmas_px, _VISITED_SHARE))
        focal_error = math.sqrt(fit.covariance[lens.FOCAL, lens.FOCAL])
    error_px = math.hypot(lens_px, max(shared_px, flaws_px), placing.error_px)
    size_error = math.hypot(settings.size_error, focal_error, placing.size_error)
    parameters = {
        "calibration_error": min(error_px, _MOST_CALIBRATION_ERROR_PX),
        "size_error": min(size_error, _MOST_SIZE_ERROR),
    }
    if bundle.free[READOUT] or fit.held[READOUT]:
        readout = _value(fit, "readout time", READOUT, "ms", 1e3)
        sigma = math.hypot(readout.sigma, _FIRST_ORDER_SHARE * readout.value)
        values.append(readout._replace(sigma=sigma))
    if bundle.free[READOUT]:
        parameters["readout_time"] = float(bundle.values[READOUT])
    carrier_from_camera = bundle.links.mount(bundle.values[MOUNT]) if bundle.links else None
    if carrier_from_camera is not None:
        own = _mount_values(fit, carrier_from_camera, settings.size_error)
        values, findings = values + own, findings + _mount_findings(fit, own)
        if bundle.free[MOUNT][mount.OFFSET]:
            parameters["time_offset"] = float(bundle.values[MOUNT][mount.OFFSET])
    if "layout" in fits or "mount" in fits:
        findings.append(
            "Every length rests on the markers' printed size, which a camera cannot check. It is"
            f" taken to be right to {settings.size_error:.1%}; measure a print with calipers."
        )
    blunders = int(bundle.seen.real.sum() - sound.sum())
    found = values, findings, maps, misfit, blunders, carrier_from_camera, parameters
    return Result(fit, bundle.camera, placing, *found)


def _value(fit: Fit, name: str, k: int, unit: str = "", scale: float = 1.0) -> Value:
    sigma = math.sqrt(fit.covariance[k, k])
    return Value(name, scale * fit.bundle.values[k], scale * sigma, unit, bool(fit.held[k]))


def _maps(fit: Fit, bundle: Bundle, sound: Array) -> tuple[ImageMaps, float]:
    """And the error that is left over which does not average out, px."""
    grid = lens.grid(bundle.camera)
    shape, size = np.array(grid.shape[1::-1]), (bundle.camera.width, bundle.camera.height)
    cells = np.clip((bundle.seen.pixels[sound] + 0.5) * shape // size, 0, shape - 1).astype(int)
    cells, errors = cells @ [1, shape[0]], -bundle.errors_px[sound]
    counts = np.bincount(cells, minlength=shape.prod())
    totals = sums(cells, errors, len(counts))
    # Products of different points' errors in one cell: noise cancels, and what they share stays.
    pairs = max(2 * (counts * (counts - 1)).sum(), 1)
    shared_px = math.sqrt(max((totals**2).sum() - (errors**2).sum(), 0.0) / pairs)
    if not bundle.seen.lone:  # our own fit knows its noise, so all that was learned on top persists
        shared_px = max(shared_px, bundle.noise_px)
    sigmas_px = None
    if bundle.fits_lens:
        slopes = lens.projection_slopes(bundle.camera, grid.reshape(-1, 2), counts > 0)
        variances = ((slopes @ fit.covariance[LENS, LENS]) * slopes).sum(axis=-1).mean(axis=-1)
        sigmas_px = np.sqrt(np.maximum(variances, 0)).reshape(grid.shape[:2])
    means = (totals / np.maximum(counts, 1)[:, None]).reshape(grid.shape)
    return ImageMaps(counts.reshape(grid.shape[:2]), means, sigmas_px), shared_px


def _lens_values(fit: Fit) -> list[Value]:
    camera = fit.bundle.camera
    values = [
        _value(fit, name, k, "px" if name in ("cx", "cy") else "")
        for k, name in enumerate(lens.names(camera.model))
    ]
    for k, unit in (lens.FOCAL, "px"), (lens.ASPECT, ""):
        number = math.exp(values[k].value)
        values[k] = values[k]._replace(value=number, sigma=number * values[k].sigma, unit=unit)
    return values


def _lens_findings(values: list[Value], maps: ImageMaps, given: Camera | None) -> list[str]:
    findings, source = [], "the given" if given else "the usual"
    if held := [value.name for value in values[:4] if value.held]:
        findings.append(
            f"Held at {source} values, as the recording cannot tell them: {', '.join(held)}. Record"
            " the markers from near, tilted by 30 to 45 degrees in several directions."
        )
    assert maps.sigmas_px is not None
    unknown = (maps.counts == 0) & (maps.sigmas_px > _UNSURE_PX)
    ninths = [part for band in np.array_split(unknown, 3) for part in np.array_split(band, 3, 1)]
    regions = [name or "middle" for name, part in zip(_REGIONS, ninths, strict=True) if part.any()]
    held = [value.name for value in values[4:] if value.held]
    if regions or held:
        where = f"No marker came to the image's edge ({', '.join(regions)})" if regions else ""
        effect = f", so the lens is uncertain there by up to {maps.sigmas_px.max():.1f} px. "
        stay = f"Distortion ({', '.join(held)}) cannot be told, and stays at {source} values. "
        text = (where + effect) * bool(regions) + stay * bool(held)
        findings.append(f"{text}Move the markers into each corner of the image.")
    return findings


def _mount_values(fit: Fit, pose: Array, size_error: float) -> list[Value]:
    """Along the links' axes, which are the carrier's own unless it turns about a slanted one."""
    assert fit.bundle.links
    first, values = MOUNT.start, []
    for k, position in enumerate(pose[:3, 3] @ fit.bundle.links.axes[0]):
        value = _value(fit, f"mount {'xyz'[k]}", first + k, "mm", 1e3)
        sigma = math.hypot(value.sigma, 1e3 * size_error * position)
        values.append(value._replace(value=1e3 * position, sigma=sigma))
    for k in range(3):
        value = _value(fit, f"mount about {'xyz'[k]}", first + 3 + k, "deg", math.degrees(1))
        values.append(value._replace(value=math.nan))
    if fit.request.offset_s is None:
        values.append(_value(fit, "time offset", first + mount.OFFSET, "ms", 1e3))
    return [*values, _value(fit, "odometry's scale error", first + mount.SCALE, "%", 100.0)]


def _mount_findings(fit: Fit, values: list[Value]) -> list[str]:
    findings, held = [], fit.held[MOUNT]
    fate = "as given" if fit.request.mount is not None else "at zero"
    if axes := [axis for axis, own in zip("xyz", held[mount.POSITION], strict=True) if own]:
        findings.append(
            f"The mount's position along {', '.join(axes)} cannot be told, and stays {fate}. Only a"
            " turn about another axis shows it, which a base on a flat floor never makes for its"
            " height. Drive over a ramp or tilt the hand, or measure it with a ruler."
        )
    if axes := [axis for axis, own in zip("xyz", held[mount.ROTATION], strict=True) if own]:
        findings.append(
            f"The mount's rotation about {', '.join(axes)} cannot be told, and stays as given."
            " Both drive and turn, to either side."
        )
    if vague := [v.name[-1] for v in values[:3] if not v.held and v.sigma > _VAGUE_MOUNT_MM]:
        findings.append(
            f"The mount's position along {', '.join(vague)} is less sure than a ruler would make"
            " it. Turn further, about the other axes, and nearer to the markers."
        )
    if held[mount.OFFSET]:
        findings.append("The time offset cannot be told, and is not written. Start and stop more.")
    scale = values[-1]
    if not scale.held and abs(scale.value) > max(3 * scale.sigma, 1.0):
        findings.append(
            f"The odometry's distances differ by {scale.value:+.1f}% from the camera's. Check the"
            " markers' size, and the wheels' radius."
        )
    return findings
