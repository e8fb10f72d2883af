"""The whole calibration, from keyframes to a fitted bundle that knows what it does not know."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..vision.cameras.camera import Camera
from ..vision.cameras.camera_info import RectifiedCamera
from .adjustment import lens, mount
from .adjustment.bundle import MOUNT, READOUT, SHARED, Bundle
from .adjustment.descent import adjusted
from .guesses import hand_eye, start, survey
from .guesses.survey import Layout
from .judging import joints, uncertainty, validation
from .views.keyframes import Keyframes, numbered
from .views.sightings import Part, Sightings
from .views.trail import Trail

FITS = ("lens", "layout", "mount")
# The share of its range, and the angle, by which the lens may misplace a marker: one that is still
# to be fitted, and one that is known.
_ROUGH_SLACK, _SLACK = 0.1, 0.015
_ROUGHLY = 30.0  # in chi-square; enough for a lens to measure through
_ROUGH_VIEWS = 15  # and one for each part, likewise
_MORE_EQUATIONS = 1.1  # than unknowns, or nothing checks the fit


@dataclass(frozen=True, eq=False)
class Request:
    fits: frozenset[str]
    model: str = ""  # of the lens; empty: choose it
    readout_s: float | None = None  # None: fit it
    offset_s: float | None = None  # likewise
    mount: Array | None = None  # (4, 4) as far as it is known


@dataclass(frozen=True, eq=False)
class Fit:
    request: Request
    parts: Sequence[Part]
    layout: Layout
    bundle: Bundle
    covariance: Array  # of the bundle's unknowns
    held: Array  # which of them the recording cannot tell
    two_poses: Array  # which parts have a mirror pose that fits as well
    given: Camera | None
    before_px: float  # the held-out views' misfit with what was given; NaN if that is not enough
    after_px: float
    models_px: dict[str, float]


def fit(
    keyframes: Keyframes,
    request: Request,
    trail: Trail | None = None,
    announce: Callable[[str], object] = str,
) -> Fit:
    """`announce` is told the name of each stage as it begins."""
    times, views = keyframes.finish()
    camera, fits = keyframes.camera, request.fits
    if camera is None or not views:
        raise InputError("no marker was found; check the family and the ids, and the images' focus")
    given = None if isinstance(camera, lens.Guess) else camera
    seen, parts = numbered(views), keyframes.parts
    if "lens" in fits:
        announce("first lens")
        camera = _rough_lens(camera, given, seen, parts, request)
        if keyframes.has_images:
            announce("measuring again")
            seen = numbered(list(keyframes.measured_again(camera)))
    announce("adjusting")
    layout = _layout(camera, seen, parts, request, _SLACK)
    refit = partial(_roughly_fitted, camera, given, seen, request)
    bundle = refit(layout)
    while "layout" in fits and (split := joints.split_at_joint(bundle, layout, refit)):
        layout, bundle = split
    bundle, two_poses = start.unmirrored(bundle.relocated(mirrors=True))
    bundle = adjusted(start.with_flaws(adjusted(bundle), layout))
    models_px: dict[str, float] = {}
    if "lens" in fits:
        announce("lens models")
        bundle, models_px = validation.choose_model(bundle, given, request.model)
        bundle = adjusted(bundle)
    if "mount" in fits:
        announce("mount")
        bundle = adjusted(_with_mount(bundle, layout, parts, times, trail, request), False)
    announce("uncertainty")
    bundle, held, covariance = _settled(bundle, given, request)
    sound = validation.sound_points(bundle)
    misfits = _before_px(bundle, sound, given, parts), validation.held_out_px(bundle, sound)
    layout = layout._replace(body_from_part=bundle.body_from_part)
    return Fit(
        request, parts, layout, bundle, covariance, held, two_poses, given, *misfits, models_px
    )


def _layout(
    camera: Camera, seen: Sightings, parts: Sequence[Part], request: Request, slack: float
) -> Layout:
    if "layout" in request.fits:
        return survey.surveyed(camera, seen, parts, slack)
    return survey.as_given(parts)


def _begun(camera: Camera, seen: Sightings, layout: Layout, request: Request) -> Bundle:
    bundle = start.begin(camera, seen, layout, request.readout_s or 0.0)
    free = bundle.free.copy()
    free[READOUT] = request.readout_s is None and bundle.seen.skew_px_s.any()
    bundle = replace(bundle, free=free)
    return start.with_free_markers(bundle, layout) if "layout" in request.fits else bundle


def _roughly_fitted(
    camera: Camera, given: Camera | None, seen: Sightings, request: Request, layout: Layout
) -> Bundle:
    bundle = _begun(camera, seen, layout, request)
    if "lens" in request.fits:
        bundle = validation.with_free_lens(bundle, camera, given)
    if 2 * bundle.seen.real.sum() < _MORE_EQUATIONS * bundle.unknowns:
        raise InputError(
            f"too little to calibrate from: {bundle.seen.real.sum()} points for {bundle.unknowns}"
            " unknowns; record more views, with more markers in each"
        )
    return adjusted(bundle, settled=_ROUGHLY)


def _rough_lens(
    camera: Camera, given: Camera | None, seen: Sightings, parts: Sequence[Part], request: Request
) -> Camera:
    """Only the main numbers, so that a poor start cannot lead the others astray."""
    if isinstance(camera, RectifiedCamera):
        raise InputError("these images are a stereo camera's rectified ones; a lens needs raw ones")
    if given is None:
        known = None if "layout" in request.fits else survey.as_given(parts)
        camera = start.first_lens(camera, seen, known)
    views = np.unique(seen.view)
    seen = seen[np.isin(seen.view, views[:: max(len(views) // (_ROUGH_VIEWS + len(parts)), 1)])]
    layout = _layout(camera, seen, parts, request, _ROUGH_SLACK)
    bundle = _begun(camera, seen, layout, request)
    bundle = validation.with_free_lens(bundle, camera, given)
    for numbers in [lens.FOCAL, 4], [lens.FOCAL, 2, 3, 4, 5]:
        free = bundle.free.copy()
        free[: lens.COUNT] = np.isin(np.arange(lens.COUNT), numbers)
        bundle = adjusted(replace(bundle, free=free), settled=_ROUGHLY).relocated(mirrors=True)
    if uncertainty.unobservable(bundle, uncertainty.covariance(bundle))[lens.FOCAL] and given:
        return given
    return bundle.camera


def _with_mount(
    bundle: Bundle,
    layout: Layout,
    parts: Sequence[Part],
    times: Array,
    trail: Trail | None,
    request: Request,
) -> Bundle:
    if trail is None or len(trail) < 2:
        if trail is not None and trail.arm:
            raise InputError('TF has no moving chain from "{}" to "{}"'.format(*trail.arm))
        raise InputError(
            "the mount needs the robot's motion; record odometry, give --odometry FILE, or name an"
            " arm's TF frames with --arm"
        )
    static = np.array([bool(part.target and part.target.motion == "static") for part in parts])
    owners = np.zeros(len(bundle.poses), int)
    owners[bundle.shot] = bundle.seen.part
    bodies = np.where(static[owners] | ~static[owners].any(), layout.body[owners], -1)
    return hand_eye.with_links(bundle, bodies, times, trail, request.mount, request.offset_s)


def _settled(bundle: Bundle, given: Camera | None, request: Request) -> tuple[Bundle, Array, Array]:
    """With what the recording cannot tell held; which those are; and the covariance."""
    covariance = uncertainty.covariance(bundle)
    held = uncertainty.unobservable(bundle, covariance)
    if held[lens.FOCAL] and given is None:
        raise InputError(
            "the recording does not tell the focal length, as when a board is seen only from the"
            " front or from afar; record it from near, tilted by 30 to 45 degrees in several"
            " directions"
        )
    if held[MOUNT][mount.ROTATION].any() and request.mount is None:
        raise InputError(
            "the recording does not tell the mount's rotation, as when the robot only drives"
            " straight, on one circle, or turns on the spot; both drive and turn, to either side,"
            " or give a rough camera_mount with --params"
        )
    fitted = bundle
    if held.any():
        values = np.where(held[:SHARED], bundle.usual, bundle.values)
        bundle = replace(bundle, values=values, free=bundle.free & ~held)
        if held[lens.FOCAL]:  # the other numbers and the poses have wandered off with it
            values[: lens.COUNT] = bundle.usual[: lens.COUNT]
            poses = bundle.poses.copy()
            poses[:, 2, 3] += bundle.pivots[:, 2] * np.expm1((values - fitted.values)[lens.FOCAL])
            bundle = replace(bundle, values=values, poses=poses).relocated(mirrors=True)
        if held[MOUNT].any():  # a wrong height turns the base's rocking into noise
            bundle = hand_eye.refitted(bundle, request.mount is not None)
        bundle = adjusted(bundle, bundle.links is None)
    bundle = validation.unfolded(bundle)
    return bundle, held, covariance if bundle is fitted else uncertainty.covariance(bundle, held)


def _before_px(bundle: Bundle, sound: Array, given: Camera | None, parts: Sequence[Part]) -> float:
    """The held-out views' misfit with the given lens and layout, and the same readout time."""
    rows, layout = validation.is_held_out(bundle), survey.as_given(parts)
    if given is None or not rows.any():
        return np.nan
    if bundle.fits_layout and any(parts[k].target is None for k in bundle.seen.part):
        return np.nan
    seen = bundle.seen[rows]
    seen = replace(seen, variances=np.where(sound[rows].repeat(2, axis=1), seen.variances, np.inf))
    try:
        before = start.begin(given, seen[seen.real.any(axis=1)], layout, bundle.values[READOUT], 1)
    except InputError:
        return np.nan
    before = before.with_learned_noise().relocated()
    return validation.misfit_px(before, before.seen.real)
