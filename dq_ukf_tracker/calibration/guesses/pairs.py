"""Which markers move together, and how each lies relative to its neighbours."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...algebra.geometry import compose, stepped
from ...arrays import Array, squared_norm, transpose
from ..views.sightings import GATE_CHI2, Sightings, rows_by
from .poses import Poses

_VIEWS, _PROPOSING_VIEWS = 24, 5  # of a pair: so many judge its pose, and so many propose one
_LEAST_VIEWS = 2  # one view cannot tell a pose from its mirror, nor a marker from a phantom
# Markers have moved if this share of their views lies so many gates off; blur does less.
_BLUNDER_SHARE, _MOVED_GATES = 0.15, 4.0
_NEAR_LINKS = 3  # a pair that is joined by so few links closes no loop
MOST_TILT_RAD = 0.3  # a frontal marker's tilt has no linear information, but is no larger


class Link(NamedTuple):
    a: int
    b: int
    a_from_b: Array
    variances: tuple[float, float]  # of its position, m^2, and its rotation, rad^2


class Pairing(NamedTuple):
    body: dict[int, int]  # for each part, the lowest part that it moves with
    links: list[Link]
    apart: frozenset[frozenset[int]]  # bodies seen to move apart


def pair_up(seen: Sightings, poses: Poses, kin: Sequence[object], slack: float) -> Pairing:
    """Join markers into bodies. Only parts with equal `kin` may join.

    `poses` are the sightings' `square_poses`. `slack` is the share of its range by which a wrong
    lens may misplace a marker, and the angle by which it may turn it.
    """
    shared: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    parts = seen.part.tolist()
    for rows in rows_by(seen.view, int(seen.view.max()) + 1):
        for i, j in itertools.combinations(sorted(rows.tolist(), key=parts.__getitem__), 2):
            if kin[parts[i]] == kin[parts[j]]:
                shared[parts[i], parts[j]].append((i, j))
    covariances, size_px = _covariances(poses, slack), seen.size_px
    body, links = {part: part for part in parts}, []
    neighbours: dict[int, set[int]] = {part: {part} for part in parts}
    votes: Counter[frozenset[int]] = Counter()  # views for two bodies being one, less those against
    for (a, b), views in sorted(shared.items(), key=lambda item: -len(item[1])):
        if len(views) < _LEAST_VIEWS or (body[a] == body[b] and _is_near(neighbours, a, b)):
            continue
        spaced = np.linspace(0, len(views) - 1, min(len(views), _VIEWS)).astype(int)
        picked = np.array(views)[spaced]
        link, gates = _consensus(a, b, picked, poses, covariances, size_px)
        agreeing, both = int((gates < 1).sum()), frozenset((body[a], body[b]))
        moved = (gates > _MOVED_GATES).sum() > max(_BLUNDER_SHARE * len(picked), 1)
        if moved or agreeing < max(_LEAST_VIEWS, len(picked) / 2):
            votes[both] -= len(picked)
            continue
        links.append(link)
        neighbours[a].add(b)
        neighbours[b].add(a)
        votes[both] += agreeing
        if len(both) == 2 and votes[both] > 0:
            kept, gone = sorted(both)
            body = {part: kept if own == gone else own for part, own in body.items()}
            for key in [key for key in votes if gone in key]:
                votes[key - {gone} | {kept}] += votes.pop(key)
    apart = frozenset(key for key, count in votes.items() if len(key) == 2 and count < 0)
    return Pairing(body, [link for link in links if body[link.a] == body[link.b]], apart)


def _is_near(neighbours: dict[int, set[int]], a: int, b: int) -> bool:
    reached = {a}
    for _ in range(_NEAR_LINKS - 1):
        reached = set().union(*(neighbours[part] for part in reached))
    return not reached.isdisjoint(neighbours[b])


def _covariances(poses: Poses, slack: float) -> Array:
    """(n, 2, 6, 6) of each pose about the marker's centre, in the camera's axes."""
    least = np.diag([1e-6] * 3 + [MOST_TILT_RAD**-2] * 3)
    spread = np.ones((*poses.loss.shape, 6))
    spread[..., :3] = squared_norm(dq.translation(poses.poses))[..., None] / 4
    return np.linalg.inv(poses.information + least) + slack**2 * spread[..., None] * np.eye(6)


def _consensus(
    a: int, b: int, rows: Array, poses: Poses, covariances: Array, size_px: Array
) -> tuple[Link, Array]:
    """The relative pose on which most views agree, and each view's chi-square from it, in gates.

    Each view offers four. The true one is the same from everywhere; the mirrored ones are not.
    """
    i, j = rows.T
    camera_from_a, camera_from_b = poses.poses[i, :, None], poses.poses[j, None]
    offers = compose(dq.conjugate(camera_from_a), camera_from_b).reshape(-1, 4, 8)
    unlikely = poses.loss - poses.loss[:, :1]
    penalty = (unlikely[i, :, None] + unlikely[j, None]).reshape(-1, 4)
    carry = np.zeros((len(i), 2, 2, 6, 6)) + np.eye(6)
    levers = dq.translation(camera_from_b) - dq.translation(camera_from_a)
    carry[..., :3, 3:] = -quaternion.skew(levers)
    spread = carry @ covariances[i, :, None] @ transpose(carry) + covariances[j, None]
    to_a = np.zeros_like(carry)
    to_a[..., :3, :3] = to_a[..., 3:, 3:] = transpose(dq.rotation_matrix(camera_from_a))
    information = np.linalg.inv(to_a @ spread @ transpose(to_a)).reshape(-1, 4, 6, 6)
    positions, orientations = dq.translation(offers)[:, :, None], dq.real(offers)[:, :, None]

    def judged(a_from_b: Array) -> tuple[Array, Array]:
        """For poses (h, 8): each offer's step (v, 4, h, 6) from them, and its chi-square."""
        turns = quaternion.multiply(orientations, quaternion.conjugate(dq.real(a_from_b)))
        rotations = quaternion.rotation_vector_from_quaternion(turns)
        steps = np.concatenate([positions - dq.translation(a_from_b), rotations], axis=-1)
        return steps, ((steps @ information) * steps).sum(axis=-1) + penalty[..., None]

    clearest = np.argsort(-np.minimum(size_px[i], size_px[j]))[:_PROPOSING_VIEWS]
    proposals = offers[np.union1d(clearest, [0, len(i) // 2, len(i) - 1])].reshape(-1, 8)
    steps, chi2 = judged(proposals)
    best = np.minimum(chi2.min(axis=1), 2 * GATE_CHI2[6]).sum(axis=0).argmin()
    # Twice the gate, since the proposal is as noisy as the offers.
    views = np.flatnonzero(chi2[..., best].min(axis=1) < 2 * GATE_CHI2[6])
    chosen = views, chi2[views, :, best].argmin(axis=1)
    covariance = np.linalg.inv(information[chosen].sum(axis=0) + 1e-9 * np.eye(6))
    mean = covariance @ np.einsum("vij,vj->i", information[chosen], steps[:, :, best][chosen])
    a_from_b = stepped(proposals[best], mean, dq.translation(proposals[best]))
    gates = judged(a_from_b[None])[1].min(axis=(1, 2)) / GATE_CHI2[6]
    position, rotation = np.diag(covariance).reshape(2, 3).sum(axis=1)
    return Link(a, b, a_from_b, (position, rotation)), gates
