"""First extrinsics for each camera of a rig, from the bodies that it sees as another one does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra.geometry import compose
from ...arrays import Array
from ...errors import InputError
from ..views.cameras import Rig
from ..views.sightings import Sightings
from .poses import best_of_mirrors, locate, middles
from .survey import Layout

_LEAST_PAIRS, _MOST_PAIRS = 3, 100
_MISS_SHARE = 0.01  # of a body's range; smaller misses all count alike

# For pairs of views (n, 2): the first camera's moves between them (n, 8), NaN if not known.
Moves = Callable[[Array], Array]


def located(
    rig: Rig, seen: Sightings, layout: Layout, names: Sequence[str], moves: Moves | None
) -> Rig:
    """Each camera in turn, by the one pair of images whose answer suits the other pairs best.

    Images pair up within a view. Failing that, `moves` carries a body over from the nearest view.
    """
    seen = layout.in_body(seen[layout.body[seen.part] >= 0])
    labels = np.c_[layout.body[seen.part], seen.view, seen.camera]
    apart, owner = Rig.of(*rig.cameras), np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    poses = locate(apart, seen, owner, owner.max(initial=-1) + 1)
    rows = np.isfinite(poses[owner, 0])
    _, examples, kept = np.unique(owner[rows], return_index=True, return_inverse=True)
    seen, (body, view, camera) = seen[rows], labels[rows][examples].T
    poses = best_of_mirrors(apart, seen, 1.0, poses[owner[rows][examples]], kept).poses
    centres = middles(kept, seen.points, len(poses))
    extrinsics, known = apart.camera_from_first.copy(), np.arange(len(rig)) == 0
    gaps = np.where(body[:, None] == body, np.abs(view[:, None] - view), np.inf)
    while not known.all():
        ours = np.flatnonzero(~known[camera])
        options = np.where(known[camera], gaps[ours], np.inf)
        theirs, gap = options.argmin(axis=1), options.min(axis=1, initial=np.inf)
        carried, usable = np.tile(dq.IDENTITY, (len(ours), 1)), gap == 0
        if moves and np.bincount(camera[ours[usable]], minlength=1).max() < _LEAST_PAIRS:
            carried = moves(np.c_[view[ours], view[theirs]])
            usable = np.isfinite(gap + carried[:, 0])
        counts = np.bincount(camera[ours[usable]], minlength=len(rig))
        if counts.max() < _LEAST_PAIRS:
            lost = ", ".join(name for name, own in zip(names, known, strict=True) if not own)
            raise InputError(
                f"nothing joins {lost} to {names[0]}; they must see one target at the same time, or"
                " pass the same markers with odometry whose mount is known"
            )
        pairs = np.flatnonzero(usable & (camera[ours] == counts.argmax()))
        pairs = pairs[:: len(pairs) // _MOST_PAIRS + 1]
        i, j = ours[pairs], theirs[pairs]
        first_from_body = compose(carried[pairs], dq.conjugate(extrinsics[camera[j]]), poses[j])
        extrinsics[counts.argmax()] = _consensus(poses[i], first_from_body, centres[i])
        known[counts.argmax()] = True
    return replace(rig, camera_from_first=extrinsics)


def _consensus(camera_from_body: Array, first_from_body: Array, centres: Array) -> Array:
    offers = compose(camera_from_body, dq.conjugate(first_from_body))
    here, there = (
        dq.transform_points(pose, centres[:, None])[:, 0]
        for pose in (camera_from_body, first_from_body)
    )
    ranges, axes = np.linalg.norm(here, axis=1), dq.rotation_matrix(offers)
    misses = np.linalg.norm(dq.transform_points(offers, there) - here, axis=-1) / ranges
    turns = np.linalg.norm(axes[:, None] - axes, axis=(-2, -1))
    return offers[np.log1p((misses + turns) / _MISS_SHARE).sum(axis=1).argmin()]
