"""What the recording cannot tell is fixed at its prior. Without one, the recording is refused."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...algebra.geometry import compose
from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera import Camera
from ..adjustment import lens, mount
from ..adjustment.bundle import Bundle
from ..adjustment.descent import adjusted
from ..adjustment.unknowns import EXTRINSICS, LENS, MOUNT
from ..motion import hand_eye
from . import uncertainty, validation

# Nearly all pixels are square, so another aspect ratio must be shown by so many sigmas.
_ASPECT_SIGMAS, _MOST_ASPECT_ERROR = 3.0, 0.003


def settled(
    bundle: Bundle,
    widened: Callable[[Bundle], Bundle],
    names: Sequence[str],
    given: Camera | None,
    has_mount: bool,
) -> tuple[Bundle, Array]:
    """The bundle with those unknowns held, and which they are.

    `widened` frees what was given, and `names` are the cameras'.
    """
    held = uncertainty.unobservable(bundle)
    if held[lens.FOCAL] and given is None:
        raise InputError(
            "the recording does not tell the focal length, as when a board is seen only from the"
            " front or from afar; record it from near, tilted by 30 to 45 degrees in several"
            " directions"
        )
    if held[MOUNT][mount.ROTATION].any() and not has_mount:
        raise InputError(f"the recording does not tell the mount's rotation, {_advice(bundle)}")
    unplaced = held[bundle.unknowns.of_cameras[:, EXTRINSICS]].any(axis=1)
    if lost := [name for name, is_lost in zip(names, unplaced, strict=True) if is_lost]:
        raise InputError(
            f"the recording does not tell the place of {', '.join(lost)}; show the markers to two"
            " cameras at once, from nearer and in more places"
        )
    if bundle.fits_lens:
        change = (bundle.values - bundle.unknowns.usual)[lens.ASPECT]
        sigma = math.sqrt(uncertainty.covariance(bundle, widened(bundle))[lens.ASPECT, lens.ASPECT])
        held[lens.ASPECT] = abs(change) < _ASPECT_SIGMAS * sigma
        if held[lens.ASPECT]:
            error = min(math.hypot(change, sigma), _MOST_ASPECT_ERROR)
            bundle = bundle.where(lens.ASPECT, sigmas=error)
    if held.any():
        usual, fitted = bundle.unknowns.usual, bundle
        bundle = bundle.where(held, values=usual[held], free=False)
        if held[lens.FOCAL]:  # the other numbers and the poses have wandered off with it
            bundle = bundle.where(LENS, values=usual[LENS])
            shifts = bundle.pivots * [0, 0, np.expm1((usual - fitted.values)[lens.FOCAL])]
            poses = compose(dq.pose(quaternion.IDENTITY, shifts), bundle.poses)
            bundle = replace(bundle, poses=poses).relocated(mirrors=True)
        if held[MOUNT].any():  # a wrong height turns the base's rocking into noise
            bundle = hand_eye.refitted(bundle, has_mount)
        bundle = adjusted(bundle, bundle.links is None)
    return validation.unfolded(bundle), held


def _advice(bundle: Bundle) -> str:
    if bundle.links and bundle.links.stands is not None:
        return (
            "as when the hand only shifts, or turns about one axis; turn it by 20 degrees or more"
            " about each of two axes"
        )
    return (
        "as when the robot only drives straight, on one circle, or turns on the spot; both drive"
        " and turn, to either side, or give a rough camera_mount with --params"
    )
