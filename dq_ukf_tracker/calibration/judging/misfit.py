"""Names the slip by which the images do not show the targets as they are described."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, squared_norm
from ...errors import InputError
from ...sensors.cameras.camera import Camera
from ...tracking.checks.layout import MISFIT_PX, slip_of
from ...vision.markers.targets import Targets
from ...vision.search.detector import Kind, Window
from ...vision.search.diagnosis import MIRRORED, explain_absence, is_mirrored
from ..adjustment import lens
from ..adjustment.bundle import Bundle
from ..guesses import start
from ..guesses.poses import middles
from ..views import chessboard
from ..views.sightings import Part

_GROSS_PX, _GROSS_SHARE = 3.0, 0.04  # of the points' radius in the image; no lens misses by both
_MOST_POINTS = 0.9  # a slip may leave half of a board's markers where they belong
_TRIED_SHOTS = 5
_UNKNOWN_LENS_SHARE = 0.15  # of a marker's size, by which a guessed lens misses a sound layout


def check_images(gray: Array, found: int, targets: Targets) -> None:
    """`gray` is the image in which the most markers were `found`."""
    markers = (marker for target in targets.listed for marker in target.markers)
    if found and (first := next(markers, targets.unlisted)):
        if is_mirrored(gray, Kind.of(first), Window(0, 0, *gray.shape[::-1])):
            raise InputError(MIRRORED)
    elif not found and (cause := explain_absence(gray, targets) or chessboard.advice(gray)):
        raise InputError(cause)


def check_layout(bundle: Bundle, parts: Sequence[Part], given: Camera | None) -> None:
    """Of a fit with the given layout. A gross misfit would pass for a lack of good views."""
    seen = bundle.seen
    misses_px = np.linalg.norm(bundle.errors_px, axis=-1)[seen.real]
    misfit_px = float(np.median(misses_px))
    if np.quantile(misses_px, _MOST_POINTS) < MISFIT_PX:
        return
    squares = bundle.in_body[seen.is_square]
    cameras, fits_px = bundle.rig.cameras, MISFIT_PX
    if bundle.fits_lens and len(squares):  # that lens has bent to suit the slip
        guess = lens.Uncalibrated().camera(bundle.camera.width, bundle.camera.height)
        cameras = (given or start.first_lens(guess, seen, None),)
        fits_px = max(fits_px, _UNKNOWN_LENS_SHARE * float(np.median(squares.size_px)))
    images = (bundle.shot * len(cameras) + seen.camera)[seen.is_square]
    for image in np.argsort(-np.bincount(images))[:_TRIED_SHOTS]:
        if len(own := squares[images == image]) and (target := parts[own.part[0]].target):
            camera = cameras[own.camera[0]]
            if slip := slip_of(target, own.points, camera.bearings(own.pixels), camera, fits_px):
                raise InputError(
                    f'target "{target.name}" does not fit: its markers\' positions {slip}'
                )
    keys = bundle.shot * len(bundle.rig) + seen.camera
    offsets = seen.pixels - middles(keys, seen.pixels, keys.max() + 1)[keys, None]
    if misfit_px > max(_GROSS_PX, _GROSS_SHARE * np.sqrt(np.median(squared_norm(offsets)))):
        lenses = "" if bundle.fits_lens else ", and that the calibration is this camera's"
        raise InputError(
            f"the targets do not fit the images, by {misfit_px:.0f} px; check each size and place"
            f" in the targets file{lenses}. With layout in --fit the places are measured"
        )
