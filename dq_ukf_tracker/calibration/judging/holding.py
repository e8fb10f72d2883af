"""What the recording cannot tell is fixed at its prior. Without one, the recording is refused."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...vision.cameras.camera import Camera
from ..adjustment import lens, mount
from ..adjustment.bundle import Bundle
from ..adjustment.descent import adjusted
from ..adjustment.unknowns import LENS, MOUNT, PLACE
from ..motion import hand_eye
from . import uncertainty, validation


def settled(
    bundle: Bundle, names: Sequence[str], given: Camera | None, has_mount: bool
) -> tuple[Bundle, Array]:
    """The bundle with those unknowns held, and which they are. `names` are the cameras'."""
    held = uncertainty.unobservable(bundle, uncertainty.covariance(bundle))
    if held[lens.FOCAL] and given is None:
        raise InputError(
            "the recording does not tell the focal length, as when a board is seen only from the"
            " front or from afar; record it from near, tilted by 30 to 45 degrees in several"
            " directions"
        )
    if held[MOUNT][mount.ROTATION].any() and not has_mount:
        raise InputError(f"the recording does not tell the mount's rotation, {_advice(bundle)}")
    unplaced = held[bundle.unknowns.of_cameras[:, PLACE]].any(axis=1)
    if lost := [name for name, is_lost in zip(names, unplaced, strict=True) if is_lost]:
        raise InputError(
            f"the recording does not tell the place of {', '.join(lost)}; show the markers to two"
            " cameras at once, from nearer and in more places"
        )
    if held.any():
        usual, fitted = bundle.unknowns.usual, bundle
        bundle = bundle.where(held, values=usual[held], free=False)
        if held[lens.FOCAL]:  # the other numbers and the poses have wandered off with it
            bundle, poses = bundle.where(LENS, values=usual[LENS]), bundle.poses.copy()
            poses[:, 2, 3] += bundle.pivots[:, 2] * np.expm1((usual - fitted.values)[lens.FOCAL])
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
