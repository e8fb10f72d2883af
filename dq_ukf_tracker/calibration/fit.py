"""The whole calibration, from keyframes to a fitted bundle that knows what it does not know."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..algebra.geometry import scale_translation
from ..arrays import Array
from ..errors import InputError
from ..sensors.cameras.camera import Camera
from ..sensors.cameras.camera_info import RectifiedCamera
from .adjustment import flaws, lens
from .adjustment.bundle import Bundle
from .adjustment.descent import adjusted
from .adjustment.tapes import Distance, Tapes
from .adjustment.unknowns import DELAY, EXTRINSICS, LENS, READOUT, SIZE
from .guesses import rig as first_extrinsics
from .guesses import start, survey
from .guesses.survey import Layout
from .judging import given as given_errors
from .judging import holding, joints, misfit, uncertainty, validation
from .judging.given import EXACT, Errors
from .motion import hand_eye, maps
from .motion.hand_eye import Carrier
from .views.cameras import Rig
from .views.instants import RigKeyframes
from .views.keyframes import Keyframes, numbered
from .views.sightings import Part, Sightings
from .views.trail import Trail

FITS = ("lens", "layout", "mount", "rig")
# The share of its range, and the angle, by which the lens may misplace a marker: one that is still
# to be fitted, and one that is known.
_ROUGH_SLACK, _SLACK = 0.1, 0.015
_ROUGHLY = 30.0  # in chi-square; enough for a lens to measure through
_ROUGH_VIEWS = 15  # and one for each part, likewise
_MORE_EQUATIONS = 1.1  # than unknowns, or nothing checks the fit
_EXTRINSICS_SIGMAS, _DELAY_SIGMA_S = np.repeat([0.1, 0.05], 3), 0.02  # of a rig's camera, unfitted
_RESAMPLINGS, _SAME_DELAY_S = 5, 5e-4
_MOST_RESCALING = 0.25  # a tape that changes the markers' size by a larger share is a slip


@dataclass(frozen=True, eq=False)
class Request:
    fits: frozenset[str]
    model: str = ""  # of the lens; empty: choose it
    readout_s: float | None = None  # None: fit it
    offset_s: float | None = None  # likewise
    mount: Array | None = None  # (8,) as far as it is known
    camera_from_first: Array | None = None  # (cameras, 8) of a rig that is not fitted
    distances: Sequence[Distance] = ()
    errors: Errors = EXACT  # of what is given


@dataclass(frozen=True, eq=False)
class Fit:
    request: Request
    parts: Sequence[Part]
    names: Sequence[str]  # of the cameras
    layout: Layout
    bundle: Bundle
    covariance: Array  # of the bundle's unknowns, given ones too
    held: Array  # which of them the recording cannot tell
    two_poses: Array  # which parts have a mirror pose that fits as well
    given: Camera | None
    before_px: float  # the held-out views' misfit with what was given; NaN if that is not enough
    after_px: float
    models_px: dict[str, float]
    ignored_odometry: bool  # there is some, but it could not be used


def fit(
    keyframes: Keyframes,
    request: Request,
    trail: Trail | None = None,
    announce: Callable[[str], object] = str,
) -> Fit:
    """`announce` is told the name of each stage as it begins."""
    times, views = keyframes.finish()
    rig, fits, parts = keyframes.rig, request.fits, keyframes.parts
    if not views:
        raise InputError(keyframes.absence)
    if request.camera_from_first is not None:
        rig = replace(rig, camera_from_first=request.camera_from_first)
    given = None if isinstance(rig.cameras[0], lens.Guess) else rig.cameras[0]
    given_rig, seen = rig, numbered(views)
    carrier = _carrier(trail, times, request, keyframes.stills)
    if "lens" in fits:
        announce("first lens")
        rig = Rig.of(_rough_lens(rig.cameras[0], given, seen, parts, request))
        if keyframes.has_images:
            announce("measuring again")
            seen = numbered(list(keyframes.measured_again(rig.cameras[0])))
    announce("adjusting")
    layout = _layout(rig, seen, parts, request, _SLACK)
    if "rig" in fits:
        assert isinstance(keyframes, RigKeyframes)
        rig, seen = _rough_rig(keyframes, times, rig, seen, layout, request, carrier)
    refit = partial(_roughly_fitted, rig, given, seen, parts, request)
    bundle = refit(layout)
    while "layout" in fits and (split := joints.split_at_joint(bundle, layout, refit)):
        layout, bundle = split
    if "layout" not in fits:
        misfit.check_layout(bundle, parts, given)
    bundle, two_poses = start.unmirrored(bundle.relocated(mirrors=True))
    bundle = adjusted(bundle)
    if "layout" in fits:
        bundle = adjusted(start.with_marker_flaws(bundle, layout))
    elif "lens" in fits:
        bundle = adjusted(start.with_board_flaws(bundle, layout, flaws.BOWS))
    models_px: dict[str, float] = {}
    if "lens" in fits:
        announce("lens models")
        bundle, models_px = validation.choose_model(bundle, given, request.model)
        bundle = adjusted(bundle)
    if carrier and ("mount" in fits or request.mount is not None):
        announce("odometry")
        bundle, layout = _with_motion(bundle, layout, parts, carrier, "mount" in fits)
        if bundle.links and "layout" in fits:
            bundle, two_poses = start.unmirrored(bundle)
            bundle = adjusted(bundle, False)
    if request.distances:
        bundle = _with_tapes(bundle, Tapes.of(request.distances, parts, layout.body))
    announce("uncertainty")
    widened = partial(given_errors.with_all_free, layout, parts, request.errors)
    has_mount = request.mount is not None
    bundle, held = holding.settled(bundle, widened, keyframes.names, given, has_mount)
    layout = layout._replace(body_from_part=bundle.body_from_part)
    covariance = uncertainty.covariance(bundle, widened(bundle), held)
    delays = bundle.unknowns.of_cameras[1:, DELAY]
    covariance[delays, delays] += bundle.free[delays] * keyframes.timing_error_s**2
    sound = validation.sound_points(bundle)
    before_px = np.nan
    if given and "rig" not in fits:
        before_px = validation.before_px(bundle, sound, given_rig, parts)
    misfits = before_px, validation.held_out_px(bundle, sound), models_px
    found = layout, bundle, covariance, held, two_poses, given, *misfits
    return Fit(request, parts, keyframes.names, *found, bool(carrier and not bundle.links))


def _carrier(trail: Trail | None, times: Array, request: Request, stills: bool) -> Carrier | None:
    if trail is not None and len(trail) >= 2:
        return Carrier(trail, times, request.mount, request.offset_s, stills)
    if trail is not None and trail.arm:
        raise InputError('TF has no moving chain from "{}" to "{}"'.format(*trail.arm))
    if "mount" in request.fits:
        raise InputError(
            "the mount needs the robot's motion; record odometry, give --odometry FILE, or name an"
            " arm's TF frames with --arm"
        )
    return None


def _layout(
    rig: Rig, seen: Sightings, parts: Sequence[Part], request: Request, slack: float
) -> Layout:
    if "layout" in request.fits:
        return survey.surveyed(rig, seen, parts, slack)
    return survey.as_given(parts)


def _begun(rig: Rig, seen: Sightings, layout: Layout, request: Request) -> Bundle:
    bundle = start.begin(rig, seen, layout, request.readout_s or 0.0)
    seen, cameras = bundle.seen, bundle.unknowns.of_cameras
    moving = np.bincount(seen.camera, seen.skew_px_s.any(axis=(1, 2)), len(rig)) > 0
    bundle = bundle.where(cameras[:, READOUT], free=moving & (request.readout_s is None))
    if "rig" in request.fits:
        bundle = bundle.where(cameras[1:, EXTRINSICS], free=True, sigmas=_EXTRINSICS_SIGMAS)
        delays = cameras[1:, DELAY]
        bundle = bundle.where(delays, free=True, usual=-rig.offsets_s[1:], sigmas=_DELAY_SIGMA_S)
    return start.with_free_markers(bundle, layout) if "layout" in request.fits else bundle


def _roughly_fitted(
    rig: Rig,
    given: Camera | None,
    seen: Sightings,
    parts: Sequence[Part],
    request: Request,
    layout: Layout,
) -> Bundle:
    bundle = _begun(rig, seen, layout, request)
    if "lens" in request.fits:
        bundle = validation.with_free_lens(bundle, rig.cameras[0], given)
    if "rig" in request.fits and "layout" not in request.fits:
        bundle = given_errors.with_layout_errors(bundle, parts)
    if 2 * bundle.seen.real.sum() < _MORE_EQUATIONS * bundle.freedom:
        raise InputError(
            f"too little to calibrate from: {bundle.seen.real.sum()} points for {bundle.freedom}"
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
    layout = _layout(Rig.of(camera), seen, parts, request, _ROUGH_SLACK)
    bundle = _begun(Rig.of(camera), seen, layout, request)
    bundle = validation.with_free_lens(bundle, camera, given)
    for numbers in [lens.FOCAL, 4], [lens.FOCAL, 2, 3, 4, 5]:
        bundle = bundle.where(LENS, free=np.isin(np.arange(lens.COUNT), numbers))
        bundle = adjusted(bundle, settled=_ROUGHLY).relocated(mirrors=True)
    if "layout" not in request.fits:
        misfit.check_layout(bundle, parts, given)
    if uncertainty.unobservable(bundle)[lens.FOCAL] and given:
        return given
    return bundle.camera


def _rough_rig(
    keyframes: RigKeyframes,
    times: Array,
    rig: Rig,
    seen: Sightings,
    layout: Layout,
    request: Request,
    carrier: Carrier | None,
) -> tuple[Rig, Sightings]:
    """The cameras' extrinsics and time offsets, and the keyframes as those offsets make them."""
    moves = carrier.moves if carrier and carrier.mount is not None else None
    rig = first_extrinsics.located(rig, seen, layout, keyframes.names, moves)
    for _ in range(_RESAMPLINGS):
        bundle = adjusted(_roughly_fitted(rig, None, seen, keyframes.parts, request, layout))
        delays = bundle.unknowns.of_cameras[:, DELAY]
        sigmas_s = np.sqrt(np.diag(uncertainty.covariance(bundle))[delays])
        changes_s = np.where(sigmas_s < _DELAY_SIGMA_S, bundle.values[delays], 0.0)
        if np.abs(changes_s).max() < _SAME_DELAY_S:
            break
        rig = replace(bundle.rig, offsets_s=rig.offsets_s + changes_s)
        seen = numbered([keyframes.at(t, rig.offsets_s) for t in times])
    return rig, seen


def _with_motion(
    bundle: Bundle, layout: Layout, parts: Sequence[Part], carrier: Carrier, fits_mount: bool
) -> tuple[Bundle, Layout]:
    """Where some targets are said to be static, the odometry is held only against those."""
    owners = bundle.of_shots(bundle.seen.part)
    static = np.array([bool(p.target and p.target.motion == "static") for p in parts])[owners]
    bodies = np.where(static | ~static.any(), layout.body[owners], -1)
    link = hand_eye.with_fitted_mount if fits_mount else hand_eye.with_given_mount
    if (linked := link(bundle, bodies, carrier)) is None:
        return bundle, layout
    if bundle.fits_layout:
        linked, layout = maps.joined(linked, layout, parts, bodies, carrier)
    bodies = layout.body[linked.of_shots(linked.seen.part)]
    return adjusted(hand_eye.with_stands(linked, bodies, carrier), False), layout


def _with_tapes(bundle: Bundle, tapes: Tapes) -> Bundle:
    """The images cannot tell the scale, so all is first scaled to suit the median tape."""
    lengths = tapes.lengths(bundle.body_from_part, 1.0)[0]
    scale = float(np.median(tapes.metres / lengths))
    if abs(math.log(scale)) > _MOST_RESCALING:
        raise InputError(
            f"the taped distances are {scale:.3g} times those that the markers' size gives; they"
            " are in metres, so check their unit, their ids and the size"
        )
    bundle = bundle.where(SIZE, values=math.log(scale), free=True, sigmas=_MOST_RESCALING)
    poses = scale_translation(bundle.poses, scale)
    body_from_part = scale_translation(bundle.body_from_part, scale)
    return adjusted(replace(bundle, poses=poses, body_from_part=body_from_part, tapes=tapes), False)
