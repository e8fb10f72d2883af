"""First extrinsics for each camera of a rig, from the bodies that it sees as another one does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array, apply
from ...errors import InputError
from .. import rigid
from ..views.cameras import Rig
from ..views.sightings import Sightings
from .poses import best_of_mirrors, locate, middles
from .survey import Layout

_LEAST_PAIRS, _MOST_PAIRS = 3, 100
_MISS_SHARE = 0.01  # of a body's range; smaller misses all count alike

# For pairs of views (n, 2): the first camera's moves between them (n, 4, 4), NaN if not known.
Moves = Callable[[Array], Array]


def located(
    rig: Rig, seen: Sightings, layout: Layout, names: Sequence[str], moves: Moves | None
) -> Rig:
    """Each camera in turn, by the one pair of images whose answer suits the other pairs best.

    Images pair up within a view. Failing that, `moves` carries a body over from the nearest view.
    """
    seen = seen[layout.body[seen.part] >= 0]
    seen = replace(seen, points=rigid.move(layout.body_from_part[seen.part], seen.points))
    labels = np.c_[layout.body[seen.part], seen.view, seen.camera]
    apart, owner = Rig.of(*rig.cameras), np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    poses = locate(apart, seen, owner, owner.max(initial=-1) + 1)
    rows = np.isfinite(poses[owner, 0, 0])
    _, examples, kept = np.unique(owner[rows], return_index=True, return_inverse=True)
    seen, (body, view, camera) = seen[rows], labels[rows][examples].T
    poses = best_of_mirrors(apart, seen, 1.0, poses[owner[rows][examples]], kept).poses
    centres = middles(kept, seen.points, len(poses))
    camera_from_first, known = apart.camera_from_first.copy(), np.arange(len(rig)) == 0
    gaps = np.where(body[:, None] == body, np.abs(view[:, None] - view), np.inf)
    while not known.all():
        ours = np.flatnonzero(~known[camera])
        options = np.where(known[camera], gaps[ours], np.inf)
        theirs, gap = options.argmin(axis=1), options.min(axis=1, initial=np.inf)
        carried, usable = np.tile(np.eye(4), (len(ours), 1, 1)), gap == 0
        if moves and np.bincount(camera[ours[usable]], minlength=1).max() < _LEAST_PAIRS:
            carried = moves(np.c_[view[ours], view[theirs]])
            usable = np.isfinite(gap + carried[:, 0, 0])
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
        first_from_body = carried[pairs] @ rigid.inverse(camera_from_first[camera[j]]) @ poses[j]
        camera_from_first[counts.argmax()] = _consensus(poses[i], first_from_body, centres[i])
        known[counts.argmax()] = True
    return replace(rig, camera_from_first=camera_from_first)


def _consensus(camera_from_body: Array, first_from_body: Array, centres: Array) -> Array:
    offers = camera_from_body @ rigid.inverse(first_from_body)
    here, there = (
        apply(pose[:, :3, :3], centres) + pose[:, :3, 3]
        for pose in (camera_from_body, first_from_body)
    )
    misses = np.linalg.norm(rigid.move(offers, there) - here, axis=-1) / np.linalg.norm(
        here, axis=1
    )
    turns = np.linalg.norm(offers[:, None, :3, :3] - offers[:, :3, :3], axis=(-2, -1))
    return offers[np.log1p((misses + turns) / _MISS_SHARE).sum(axis=1).argmin()]
