"""Sets a bundle up from sightings, and gets it out of mirror poses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...vision.cameras.camera import Camera
from .. import rigid
from ..adjustment import flaws, lens, mount
from ..adjustment.bundle import LENS, MOUNT, PART, READOUT, SHARED, Bundle
from ..views.sightings import GATE_CHI2, Sightings, rows_by
from .poses import locate, mirrored, project_with_slopes, refine, square_poses
from .survey import LEAST_VIEWS, Layout

_READOUT_SIGMA_S = 0.01
_FOCAL_FACTORS = 1.5 ** np.arange(-3, 6)  # from a fisheye to a field of view of 10 degrees
_SCANNED = 60  # sightings, the largest
_CLEARLY_BETTER = 0.8
_OTHER_POSE_RAD = 0.2  # a mirror that settles nearer than this is the same pose


def first_lens(guess: Camera, seen: Sightings, layout: Layout | None) -> Camera:
    """The focal length that suits the sightings best, in the model that serves any lens."""
    camera = lens.converted(guess, "equidistant", 0.8)
    camera = replace(camera, distortion=camera.distortion / 2)
    if layout is None:
        whole = seen[seen.real.all(axis=1)]
        seen = whole[np.argsort(-whole.size_px)[:_SCANNED]]
    else:
        views = np.unique(seen.view)
        seen = seen[np.isin(seen.view, views[:: max(len(seen) // _SCANNED, 1)])]
    losses = []
    for factor in _FOCAL_FACTORS:
        trial = lens.scaled(camera, factor)
        try:
            if layout is None:
                losses.append(square_poses(trial, seen, 1.0).loss[:, 0].sum() if len(seen) else 0)
            else:
                bundle = begin(trial, seen, layout, least_views=1)
                losses.append(bundle.loss / len(bundle.seen))
        except InputError:
            losses.append(np.inf)
    best = int(np.argmin(losses))
    clear = losses[best] < _CLEARLY_BETTER * losses[_FOCAL_FACTORS.tolist().index(1)]
    return lens.scaled(camera, _FOCAL_FACTORS[best]) if clear else camera


def begin(
    camera: Camera,
    seen: Sightings,
    layout: Layout,
    readout_s: float = 0.0,
    least_views: int = LEAST_VIEWS,
) -> Bundle:
    """A bundle in which only the shots' poses are unknown, and have been found."""
    seen = seen[layout.body[seen.part] >= 0]
    keys = layout.body[seen.part] * (seen.view.max(initial=0) + 1) + seen.view
    shots, shot = np.unique(keys, return_inverse=True)
    in_body = replace(seen, points=rigid.move(layout.body_from_part[seen.part], seen.points))
    poses = locate(camera, in_body, shot, len(shots))
    located = np.isfinite(poses[shot, 0, 0])
    if (count := len(np.unique(seen.view[located]))) < least_views:
        raise InputError(
            f"too little to calibrate from: a target's pose is found in {count} different views,"
            f" and {least_views} are the least; move the camera round the markers while recording"
        )
    values, prior_sigmas = np.zeros(SHARED), np.full(SHARED, _READOUT_SIGMA_S)
    values[LENS], values[READOUT] = lens.values_of(camera), readout_s
    prior_sigmas[LENS], prior_sigmas[MOUNT] = lens.prior_sigmas(camera), mount.PRIOR_SIGMAS
    free = np.zeros(SHARED + PART * len(layout.body), bool)
    places, none = layout.body_from_part, np.zeros((len(layout.body), flaws.COUNT))
    bundle = Bundle(
        seen, shot, poses, places, camera, False, values, values, prior_sigmas, free, none
    )
    return bundle.only(located).relocated(mirrors=True)


def with_free_markers(bundle: Bundle, layout: Layout) -> Bundle:
    """The most seen marker of each body stays, and so defines the body's frame."""
    views = np.bincount(bundle.seen.part, minlength=len(layout.body))
    moves = views > 0
    for body in np.unique(layout.body[moves]):
        moves[np.argmax(views * (layout.body == body))] = False
    return replace(
        bundle, free=np.r_[bundle.free[:SHARED], np.outer(moves, np.arange(PART) < 6).ravel()]
    )


def with_flaws(bundle: Bundle, layout: Layout) -> Bundle:
    """With the markers' flaws as unknowns, if a fitted bundle shows any; or else the boards'."""
    seen, free = bundle.seen, bundle.free_parts.copy()
    boards, sigma = None, 0.0
    if bundle.fits_layout:
        rows = np.isin(layout.body, layout.body[free[:, 0]])[seen.part]
        slopes = bundle.flaw_slopes(project_with_slopes(bundle.camera, bundle.points)[1])
        slopes = seen.whitening(bundle.noise_px) @ slopes.reshape(len(seen), 8, -1)
        sigma = flaws.spread(seen.part[rows], bundle.factors[0].errors[rows], slopes[rows])
        free[seen.part[rows], 6:] = sigma > 0
    elif bundle.fits_lens:
        boards, sigma = flaws.Boards.of(seen, layout.body, layout.body_from_part), flaws.BOARD_SIGMA
        free[layout.body[seen.part], 6:] = True
    free = np.r_[bundle.free[:SHARED], free.ravel()]
    return replace(bundle, free=free, flaw_sigma=sigma, boards=boards)


def unmirrored(bundle: Bundle) -> tuple[Bundle, Array]:
    """Each marker in the better of its two poses, and which ones have two that fit alike."""
    places = bundle.body_from_part
    in_company = np.bincount(bundle.shot)[bundle.shot] > 1  # a shot of one marker follows it
    if not (bundle.fits_layout and in_company.any()):
        return bundle, np.zeros(len(places), bool)
    seen = replace(bundle.in_body, points=bundle.seen.points)[in_company]
    cameras, size_px = bundle.poses[bundle.shot[in_company]], seen.size_px
    groups = [rows for rows in rows_by(seen.part, len(places)) if len(rows)]
    clearest = np.array([rows[size_px[rows].argmax()] for rows in groups])
    parts, others = seen.part[clearest], places.copy()
    flipped = mirrored(
        cameras[clearest] @ places[parts], np.arange(len(parts)), seen.points[clearest]
    )
    others[parts] = rigid.inverse(cameras[clearest]) @ flipped
    ours, theirs = (
        refine(bundle.camera, seen, bundle.noise_px, start, seen.part, cameras, steps)
        for start, steps in ((places, 0), (others, 8))
    )
    turns = rigid.to_step(rigid.inverse(places) @ theirs.poses)[:, 3:]
    distinct = np.linalg.norm(turns, axis=1) > _OTHER_POSE_RAD
    if (better := distinct & (theirs.loss < ours.loss)).any():
        places = np.where(better[:, None, None], theirs.poses, places)
        bundle = replace(bundle, body_from_part=places)
    return bundle, distinct & (np.abs(theirs.loss - ours.loss) < GATE_CHI2[6])
