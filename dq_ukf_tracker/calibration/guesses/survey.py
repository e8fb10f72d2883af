"""A first layout from nothing but sightings, good enough for the bundle to start from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve

from ...algebra import dual_quaternion as dq
from ...algebra.geometry import nearest_rotation, pose_from_axes
from ...arrays import Array, apply, squared_norm
from ..views.cameras import Rig
from ..views.sightings import GATE_CHI2, Part, Sightings
from .pairs import Link, pair_up
from .poses import square_poses

LEAST_VIEWS = 3  # of a marker that joins no other; with fewer it may be a phantom
_NOISE_PX = 0.3  # on top of the sensor's own, before any has been learned
_REWEIGHTINGS = 4


class Layout(NamedTuple):
    body: Array  # (parts,): the lowest part that each moves with; -1 if it has no place
    body_from_part: Array  # (parts, 8)
    apart: frozenset[frozenset[int]] = frozenset()  # bodies that were seen to move apart

    def in_body(self, seen: Sightings) -> Sightings:
        points = dq.transform_points(self.body_from_part[seen.part], seen.points)
        return replace(seen, points=points)


def as_given(parts: Sequence[Part]) -> Layout:
    first: dict[object, int] = {}
    body = [first.setdefault(part.target or k, k) for k, part in enumerate(parts)]
    body_from_part = [p.marker.target_from_marker if p.marker else dq.IDENTITY for p in parts]
    return Layout(np.array(body), np.array(body_from_part))


def surveyed(rig: Rig, seen: Sightings, parts: Sequence[Part], slack: float) -> Layout:
    """Places the markers. A target of lone points stays as it is. See `pair_up` for `slack`."""
    body, body_from_part = np.full(len(parts), -1), np.tile(dq.IDENTITY, (len(parts), 1))
    for k, part in enumerate(parts):
        if part.target and not part.target.markers:
            body[k] = k
    squares = replace(seen, view=seen.view * len(rig) + seen.camera)[seen.is_square]
    if not len(squares):
        return Layout(body, body_from_part)
    poses = square_poses(rig, squares, _NOISE_PX)
    points = dq.transform_points(poses.poses[:, 0], squares.points)
    fitted = Rig.of(*rig.cameras).project(squares, points)
    if (shown_px := squares.noise_px(fitted - squares.pixels, 6 * len(squares))) > _NOISE_PX:
        poses = square_poses(rig, squares, 1.5 * shown_px)
    pairing = pair_up(squares, poses, [part.target for part in parts], slack)
    views = np.bincount(squares.part)
    for root in set(pairing.body.values()):
        members = sorted(part for part, own in pairing.body.items() if own == root)
        if len(members) > 1:
            links = [link for link in pairing.links if pairing.body[link.a] == root]
            body_from_part[members] = relaxed(members, links)
        if len(members) > 1 or views[root] >= LEAST_VIEWS:
            body[members] = root
    return Layout(body, body_from_part, pairing.apart)


def relaxed(members: list[int], links: list[Link]) -> Array:
    """The poses that best suit all links, so that a loop's error is spread round it.

    Rotations come first, as a linear problem in their entries, and then positions.
    """
    count = len(members)
    a, b = np.searchsorted(members, [(link.a, link.b) for link in links]).T
    a_from_b = np.array([link.a_from_b for link in links])
    position_variance, rotation_variance = np.array([link.variances for link in links]).T
    trust, turns = np.ones(len(links)), dq.rotation_matrix(a_from_b)
    for _ in range(_REWEIGHTINGS):
        weights = (trust / rotation_variance)[:, None, None]
        normal: Array = np.zeros((count, count, 3, 3))
        for i, j, block in (a, a, np.eye(3)), (b, b, np.eye(3)), (a, b, -turns):
            np.add.at(normal, (i, j), weights * block)
        normal[b, a] = normal[a, b].swapaxes(1, 2)
        normal = normal.swapaxes(1, 2).reshape(3 * count, -1)
        rest = solve(normal[3:, 3:], -normal[3:, :3], assume_a="pos").reshape(-1, 3, 3)
        rotations = np.array([np.eye(3), *(nearest_rotation(block.T) for block in rest)])
        spans = apply(rotations[a], dq.translation(a_from_b))
        incidence = np.eye(count)[b, 1:] - np.eye(count)[a, 1:]
        weighted = incidence.T * (trust / position_variance)
        positions = np.vstack(
            [np.zeros(3), np.linalg.solve(weighted @ incidence, weighted @ spans)]
        )
        chi2 = ((rotations[a] @ turns - rotations[b]) ** 2).sum(axis=(1, 2)) / rotation_variance
        chi2 += squared_norm(positions[b] - positions[a] - spans) / position_variance
        trust = 1 / (1 + chi2 / GATE_CHI2[6])
    return pose_from_axes(rotations, positions)
