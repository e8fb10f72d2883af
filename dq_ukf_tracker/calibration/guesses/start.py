"""Sets a bundle up from sightings, and gets it out of mirror poses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra.geometry import compose, step_from_pose
from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera import Camera
from ..adjustment import flaws, lens, mount
from ..adjustment.bundle import Bundle
from ..adjustment.unknowns import LENS, MOUNT, READOUT, Unknowns
from ..views.cameras import Rig
from ..views.sightings import GATE_CHI2, Sightings, rows_by
from .poses import locate, mirrored, refine, square_poses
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
        whole = seen[seen.is_square]
        seen = whole[np.argsort(-whole.size_px)[:_SCANNED]]
    else:
        views = np.unique(seen.view)
        seen = seen[np.isin(seen.view, views[:: max(len(seen) // _SCANNED, 1)])]
    losses = []
    for factor in _FOCAL_FACTORS:
        trial = Rig.of(lens.scaled(camera, factor))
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
    rig: Rig,
    seen: Sightings,
    layout: Layout,
    readout_s: float = 0.0,
    least_views: int = LEAST_VIEWS,
) -> Bundle:
    """A bundle in which only the shots' poses are unknown, and have been found."""
    seen = seen[layout.body[seen.part] >= 0]
    keys = layout.body[seen.part] * (seen.view.max(initial=0) + 1) + seen.view
    shots, shot = np.unique(keys, return_inverse=True)
    poses = locate(rig, layout.in_body(seen), shot, len(shots))
    located = np.isfinite(poses[shot, 0])
    if (count := len(np.unique(seen.view[located]))) < least_views:
        raise InputError(
            f"too little to calibrate from: a target's pose is found in {count} different views,"
            f" and {least_views} are the least; move the camera round the markers while recording"
        )
    unknowns = Unknowns.held(len(layout.body), len(rig)).where(MOUNT, sigmas=mount.PRIOR_SIGMAS)
    for own, camera in zip(unknowns.of_cameras, rig.cameras, strict=True):
        values, sigmas = lens.values_of(camera), lens.prior_sigmas(camera)
        unknowns = unknowns.where(own[LENS], values=values, usual=values, sigmas=sigmas)
    readouts = unknowns.of_cameras[:, READOUT]
    unknowns = unknowns.where(readouts, values=readout_s, usual=readout_s, sigmas=_READOUT_SIGMA_S)
    bundle = Bundle(seen, shot, poses, layout.body_from_part, rig, unknowns)
    return bundle.only(located).relocated(mirrors=True)


def with_free_markers(bundle: Bundle, layout: Layout) -> Bundle:
    """The most seen marker of each body stays, and so defines the body's frame."""
    views = np.bincount(bundle.seen.part, minlength=len(layout.body))
    moves = views > 0
    for body in np.unique(layout.body[moves]):
        moves[np.argmax(views * (layout.body == body))] = False
    steps = bundle.unknowns.of_parts[:, :6]
    return replace(bundle.where(steps, free=moves[:, None], values=0.0), fits_layout=True)


def with_marker_flaws(bundle: Bundle, layout: Layout) -> Bundle:
    """With the shape errors of surveyed markers as unknowns, if a fitted bundle shows any."""
    seen, of_parts = bundle.seen, bundle.unknowns.of_parts
    rows = np.isin(layout.body, layout.body[bundle.free[of_parts[:, 0]]])[seen.part]
    if not rows.any():
        return bundle
    H_flaws = seen.whitening(bundle.noise_px) @ bundle.H_flaws.reshape(len(seen), 8, -1)
    if sigma := flaws.spread(seen.part[rows], bundle.factors[0].errors[rows], H_flaws[rows]):
        return bundle.where(of_parts[seen.part[rows], 6:], free=True, trusted=True, sigmas=sigma)
    return bundle


def with_board_flaws(bundle: Bundle, layout: Layout, which: Array | bool = True) -> Bundle:
    """With those shape errors of each body of given layout as unknowns."""
    boards = flaws.Boards.of(bundle.seen, layout.body, layout.body_from_part)
    own = bundle.unknowns.of_parts[np.unique(layout.body[bundle.seen.part]), 6:]
    bundle = bundle.where(own, free=which, trusted=True, sigmas=flaws.BOARD_SIGMAS)
    return replace(bundle, boards=boards)


def unmirrored(bundle: Bundle) -> tuple[Bundle, Array]:
    """Each marker in the better of its two poses, and which ones have two that fit alike."""
    body_from_part = bundle.body_from_part
    # A shot of one marker follows it, unless the odometry holds the shot.
    in_company = (np.bincount(bundle.shot)[bundle.shot] > 1) | bool(bundle.links)
    if not (bundle.fits_layout and in_company.any()):
        return bundle, np.zeros(len(body_from_part), bool)
    seen = replace(bundle.in_body, points=bundle.in_part)[in_company]
    cameras, size_px = bundle.poses[bundle.shot[in_company]], seen.size_px
    groups = [rows for rows in rows_by(seen.part, len(body_from_part)) if len(rows)]
    clearest = np.array([rows[size_px[rows].argmax()] for rows in groups])
    parts, others = seen.part[clearest], body_from_part.copy()
    camera_from_part = compose(cameras[clearest], body_from_part[parts])
    flipped = mirrored(bundle.rig, seen[clearest], camera_from_part, np.arange(len(parts)))
    others[parts] = compose(dq.conjugate(cameras[clearest]), flipped)
    ours, theirs = (
        refine(bundle.rig, seen, bundle.noise_px, start, seen.part, cameras, steps)
        for start, steps in ((body_from_part, 0), (others, 8))
    )
    turns = step_from_pose(compose(dq.conjugate(body_from_part), theirs.poses))[:, 3:]
    distinct = np.linalg.norm(turns, axis=1) > _OTHER_POSE_RAD
    if (better := distinct & (theirs.loss < ours.loss)).any():
        body_from_part = np.where(better[:, None], theirs.poses, body_from_part)
        bundle = replace(bundle, body_from_part=body_from_part)
    return bundle, distinct & (np.abs(theirs.loss - ours.loss) < GATE_CHI2[6])
