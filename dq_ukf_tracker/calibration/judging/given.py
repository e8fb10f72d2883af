"""What a fit takes as given has errors too. They are not fitted, but they widen the result's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...sensors.cameras.camera import Camera
from ...sensors.cameras.camera_info import CalibratedCamera
from ..adjustment import lens, mount
from ..adjustment.bundle import Bundle
from ..adjustment.unknowns import EDGE, EXTRINSICS, LENS, MOUNT, SIZE
from ..guesses import start
from ..guesses.survey import Layout
from ..views.sightings import Part

# How far out a marker's edges are seen, px: by our own fit, and by another detector.
_OWN_EDGE_PX, _OTHER_EDGE_PX = 0.05, 0.3
_MOUNT_SIGMAS = np.repeat([0.01, 0.01], 3)  # m and rad, of a given mount
_RIG_SIGMAS = np.repeat([0.002, 0.002], 3)  # and of a camera's given extrinsics


class Errors(NamedTuple):
    """The tracker's `calibration_error` and `size_error`. With both zero, the optics are exact."""

    lens_px: float = 0.0
    size: float = 0.0


EXACT = Errors()


def with_layout_errors(bundle: Bundle, parts: Sequence[Part]) -> Bundle:
    """With each marker of a given layout free to lie as far off as its `layout_error` says."""
    for k in np.unique(bundle.seen.part):
        target = parts[k].target
        if target and parts[k].marker:
            sigmas = np.repeat(target.layout_sigmas, 3)
            own = bundle.unknowns.of_parts[k, :6][sigmas > 0]
            bundle = bundle.where(own, free=True, trusted=True, sigmas=sigmas[sigmas > 0])
    return bundle


def with_all_free(layout: Layout, parts: Sequence[Part], errors: Errors, bundle: Bundle) -> Bundle:
    """With what was given as unknowns too, each with its error as its prior."""
    if not bundle.fits_layout:
        bundle = with_layout_errors(bundle, parts)
        if any(errors):
            bundle = start.with_board_flaws(bundle, layout)
    unknowns, sigmas = bundle.unknowns, np.zeros(len(bundle.free))
    sigmas[SIZE] = errors.size
    for indices, camera in zip(unknowns.of_cameras, bundle.rig.cameras, strict=True):
        sigmas[indices[EDGE]] = (_OTHER_EDGE_PX if bundle.seen.lone else _OWN_EDGE_PX) * any(errors)
        sigmas[indices[LENS]] = 0.0 if bundle.fits_lens else _lens_sigmas(camera, errors.lens_px)
    sigmas[unknowns.of_cameras[1:, EXTRINSICS]] = _RIG_SIGMAS
    if bundle.links and not bundle.unknowns.free[MOUNT][: mount.OFFSET].any():
        sigmas[MOUNT][: mount.OFFSET] = _MOUNT_SIGMAS
    given = (sigmas > 0) & ~bundle.free
    return bundle.where(given, free=True, trusted=True, sigmas=sigmas[given])


def _lens_sigmas(camera: Camera, error_px: float) -> Array:
    """Each number may be so far off that it alone moves the image's pixels by that much."""
    pixels, result = lens.grid(camera, 8).reshape(-1, 2), np.zeros(lens.COUNT)
    H_lens = lens.projection_jacobian(camera, pixels, np.ones(len(pixels), bool))
    count = len(lens.names(camera.model))
    if isinstance(camera, CalibratedCamera):
        error_px = math.hypot(error_px, camera.error_px)
    result[:count] = error_px / np.sqrt(np.mean(H_lens[..., :count] ** 2, axis=(0, 1)))
    result = np.minimum(result, lens.prior_sigmas(camera))
    if isinstance(camera, CalibratedCamera):
        result[lens.FOCAL] = math.hypot(result[lens.FOCAL], camera.focal_error)
    return result
