"""What a calibration found, in the terms that its files, its report and the tracker need."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.geometry import with_positive_scalar
from ..arrays import Array
from ..errors import InputError
from ..sensors.cameras.camera import Camera
from ..tracking.settings import Settings
from ..vision.markers.targets import Targets
from . import values as reported
from .adjustment import lens, mount
from .adjustment.bundle import Bundle
from .adjustment.unknowns import LENS, MOUNT, READOUT, SIZE
from .fit import Fit
from .guesses.poses import sums
from .judging.placing import Placing, placed
from .judging.validation import as_written, misfit_px, sound_points
from .values import Value

_VISITED_SHARE = 0.75  # of the image, within whose projection uncertainty the tracker is to stay
_UNSURE_PX = 1.0  # a part of the image that is known less well needs more views
_POOR_FIT_PX, _POOR_ARM_PX = 1.0, 5.0
_WRONG_TAPE = 4.0  # standard deviations
_MOST_CALIBRATION_ERROR_PX, _MOST_SIZE_ERROR = 100.0, 0.5  # that the tracker takes
_REGIONS = [
    f"{row} {side}".strip() for row in ("top", "", "bottom") for side in ("left", "", "right")
]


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
    maps: list[ImageMaps]  # of each camera
    misfit_px: float
    blunders: int  # points
    mount: Array | None  # (8,) of the optical frame on its carrier
    arm_px: float  # the misfit with the views where an arm's poses put them; else NaN
    parameters: dict[str, float]  # for the tracker


def result(fit: Fit, targets: Targets, settings: Settings) -> Result:
    bundle, fits = fit.bundle, fit.request.fits
    sound, placing = sound_points(bundle), placed(fit, targets)
    if not (placing.targets.listed or placing.targets.unlisted):
        raise InputError(f"no marker could be placed. {' '.join(placing.findings)}")
    written = as_written(bundle).relocated()
    maps, shared = zip(*(_maps(fit, written, sound, k) for k in range(len(fit.names))), strict=True)
    from_flaws = written.errors_px - bundle.relocated().errors_px
    flaws_px = float(np.sqrt(np.mean(from_flaws[sound] ** 2)))
    values = reported.of_lens(fit) if "lens" in fits else []
    findings = _lens_findings(values, maps[0], fit.given) if "lens" in fits else []
    findings += placing.findings
    if (misfit := misfit_px(written, sound)) > _POOR_FIT_PX:
        suspects = [name for name in ("lens", "layout") if name not in fits]
        cure = f"add {' and '.join(suspects)} to --fit" if suspects else "move more slowly"
        findings.insert(
            0, f"The fit is poor, {misfit:.1f} px. Check that prints are flat and sharp, or {cure}."
        )
    lens_px, focal_error = settings.calibration_error, 0.0
    if maps[0].sigmas_px is not None:
        lens_px = float(np.quantile(maps[0].sigmas_px, _VISITED_SHARE))
        focal_error = math.sqrt(fit.covariance[lens.FOCAL, lens.FOCAL])
    error_px = math.hypot(lens_px, max(*shared, flaws_px))
    print_error = math.sqrt(fit.covariance[SIZE, SIZE]) if bundle.tapes else settings.size_error
    parameters = {
        "calibration_error": min(error_px, _MOST_CALIBRATION_ERROR_PX),
        "size_error": min(math.hypot(print_error, focal_error), _MOST_SIZE_ERROR),
    }
    if len(bundle.rig) == 1:  # one parameter would hold for all of a rig's cameras
        values += reported.of_readout(fit)
        if bundle.free[READOUT]:
            parameters["readout_time"] = float(bundle.values[READOUT])
    carrier_from_camera = None
    if bundle.links and "mount" in fits:
        carrier_from_camera = with_positive_scalar(bundle.links.mount(bundle.values[MOUNT]))
        of_mount = reported.of_mount(fit)
        values, findings = values + of_mount, findings + reported.mount_findings(fit, of_mount)
        if bundle.free[MOUNT][mount.OFFSET]:
            parameters["time_offset"] = float(bundle.values[MOUNT][mount.OFFSET])
    if (arm_px := _arm_px(written, sound)) > _POOR_ARM_PX:
        findings.append(
            f"By the arm's poses the markers are {arm_px:.0f} px from where they are seen. Check"
            " the lens and the size, that the arm stood still, and that no pose has Euler angles."
        )
    if "rig" in fits:
        values, findings = values + reported.of_rig(fit), findings + reported.rig_findings(fit)
    values, findings = values + reported.of_scales(fit), findings + _scale_findings(fit, settings)
    blunders = int(bundle.seen.real.sum() - sound.sum())
    found = values, findings, list(maps), misfit, blunders, carrier_from_camera
    return Result(fit, bundle.camera, placing, *found, arm_px, parameters)


def _arm_px(bundle: Bundle, sound: Array) -> float:
    links, poses = bundle.links, bundle.poses.copy()
    if not links or links.stands is None:
        return math.nan
    poses[links.first] = links.told_poses(bundle.values[MOUNT])
    linked = np.isin(bundle.shot, links.first)
    return misfit_px(replace(bundle, poses=poses), sound & linked[:, None])


def _scale_findings(fit: Fit, settings: Settings) -> list[str]:
    bundle, findings = fit.bundle, []
    if fit.ignored_odometry:
        cause = "the camera's mount is not known; give camera_mount"
        if fit.request.mount is not None:
            cause = "no marker stands still by it; check its clock and camera_mount"
        findings.append(f"The odometry is not used, since {cause}, or add mount to --fit.")
    for scale in reported.of_scales(fit):
        if scale.name == reported.ODOMETRY and abs(scale.value) > max(3 * scale.sigma, 1.0):
            findings.append(
                f"The odometry's distances differ by {scale.value:+.1f}% from the camera's. Check"
                " the markers' size, and the wheels' radius."
            )
    if bundle.tapes:
        misses = zip(fit.request.distances, bundle.tape_errors_m, bundle.tapes.sigmas, strict=True)
        findings += [
            f"{distance} disagrees with the other tapes by {1e3 * abs(miss):.0f} mm. Measure again."
            for distance, miss, sigma in misses
            if abs(miss) > _WRONG_TAPE * sigma
        ]
        findings.append(
            f"The tape changes the markers' size by {math.expm1(bundle.values[SIZE]):+.2%}, and"
            " they are written with the new one."
        )
    elif fit.request.fits != {"lens"}:
        cure = ", or give --distance" * ("layout" in fit.request.fits)
        findings.append(
            "Every length rests on the markers' printed size, which a camera cannot check. It is"
            f" taken to be right to {settings.size_error:.1%}; measure a print with calipers{cure}."
        )
    return findings


def _maps(fit: Fit, bundle: Bundle, sound: Array, number: int) -> tuple[ImageMaps, float]:
    """Of that camera. And the error that is left over which does not average out, px."""
    camera, sound = bundle.rig.cameras[number], sound & (bundle.seen.camera == number)[:, None]
    grid = lens.grid(camera)
    shape, size = np.array(grid.shape[1::-1]), (camera.width, camera.height)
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
        H_lens = lens.projection_jacobian(bundle.camera, grid.reshape(-1, 2), counts > 0)
        variances = ((H_lens @ fit.covariance[LENS, LENS]) * H_lens).sum(axis=-1).mean(axis=-1)
        sigmas_px = np.sqrt(np.maximum(variances, 0)).reshape(grid.shape[:2])
    means = (totals / np.maximum(counts, 1)[:, None]).reshape(grid.shape)
    return ImageMaps(counts.reshape(grid.shape[:2]), means, sigmas_px), shared_px


def _lens_findings(values: list[Value], maps: ImageMaps, given: Camera | None) -> list[str]:
    findings, source = [], "the given" if given else "the usual"
    if held := [value.name for value in (values[lens.FOCAL], *values[lens.CENTRE]) if value.held]:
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
        where = f"No marker came to parts of the image ({', '.join(regions)})" if regions else ""
        effect = f", so the lens is uncertain there by up to {maps.sigmas_px.max():.1f} px. "
        stay = f"Distortion ({', '.join(held)}) cannot be told, and stays at {source} values. "
        text = (where + effect) * bool(regions) + stay * bool(held)
        findings.append(f"{text}Move the markers into each corner of the image.")
    return findings
