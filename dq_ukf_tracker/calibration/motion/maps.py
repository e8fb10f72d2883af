"""Makes one body of markers that stand still, though they are never seen together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ...algebra import dual_quaternion as dq
from ...algebra.geometry import compose, least_rotation, rotation_about, step_from_pose
from ...arrays import Array, diagonal, squared_norm
from ..adjustment import mount
from ..adjustment.bundle import Bundle
from ..adjustment.unknowns import MOUNT
from ..guesses import start
from ..guesses.pairs import MOST_TILT_RAD, Link
from ..guesses.poses import mirrored, refine
from ..guesses.survey import Layout, relaxed
from ..views.sightings import Part
from .hand_eye import Carrier, consecutive

_LEVEL_RAD = 0.05  # where the views disagree by more on which way is up, the odometry has no up


def joined(
    bundle: Bundle, layout: Layout, parts: Sequence[Part], bodies: Array, carrier: Carrier
) -> tuple[Bundle, Layout]:
    """From a bundle whose links each stay with one body. `bodies` (shots,) is -1 for loose ones.

    A pose graph of bodies and views spreads the odometry's drift round each loop.
    """
    links, views = bundle.links, bundle.of_shots(bundle.seen.view)
    assert links
    judged = bodies[consecutive(bundle, bodies, carrier, links).first]
    still = set(bodies[bodies >= 0].tolist()) - (set(judged.tolist()) - set(bodies[links.first]))
    sightings = np.bincount(layout.body[bundle.seen.part])
    for pair in sorted(layout.apart, key=sorted):
        if pair <= still:
            still.remove(min(pair, key=sightings.__getitem__))
    body_from_part, poses = bundle.body_from_part.copy(), bundle.poses.copy()
    owners, variances = layout.body.copy(), _variances(bundle)
    for target in dict.fromkeys(parts[body].target for body in sorted(still)):
        own = [
            body for body in sorted(still) if parts[body].target is target and parts[body].marker
        ]
        shots = np.flatnonzero(np.isin(bodies, own))
        # A node is a body, or else a view counted on from the last part.
        nodes = len(parts) + views
        edges = _odometry_edges(bundle, carrier, np.unique(views[shots]), len(parts))
        for k in shots:
            edges.append(Link(bodies[k], nodes[k], dq.conjugate(poses[k]), tuple(variances[k])))
        for members in _components(edges):
            if len(group := [body for body in members if body < len(parts)]) < 2:
                continue
            map_from_node = relaxed(members, [edge for edge in edges if edge.a in members])
            for body, map_from_body in zip(group, map_from_node, strict=False):
                rows = layout.body == body
                owners[rows] = group[0]
                body_from_part[rows] = compose(map_from_body, body_from_part[rows])
            rows = np.isin(bodies, group)
            poses[rows] = dq.conjugate(map_from_node[np.searchsorted(members, nodes[rows])])
    if np.array_equal(owners, layout.body):
        return bundle, layout
    apart = frozenset(frozenset(int(owners[body]) for body in pair) for pair in layout.apart)
    layout, seen = Layout(owners, body_from_part, apart), bundle.seen
    keys = owners[seen.part] * len(carrier.times) + seen.view
    _, examples, shot = np.unique(keys, return_index=True, return_inverse=True)
    earlier = bundle.shot[examples]
    bundle = replace(bundle, shot=shot, poses=poses[earlier], body_from_part=body_from_part)
    bodies = np.where(np.isin(bodies[earlier], list(still)), owners[bodies[earlier]], -1)
    bundle = replace(bundle, links=consecutive(bundle, bodies, carrier, links))
    return start.with_free_markers(bundle, layout), layout


def level_from_body(bundle: Bundle, rows: Array) -> Array | None:
    """The odometry's frame at the first of these links, tilted so that z is up on the whole."""
    assert bundle.links
    shots, values = bundle.links.first[rows], bundle.values[MOUNT]
    stamps = bundle.links.times[rows, int(bundle.links.stands is not None)]
    carriers = bundle.links.trail.at(stamps - values[mount.OFFSET])[0]
    offers = compose(carriers, bundle.links.mount(values), bundle.poses[shots])
    axes = dq.rotation_matrix(offers)
    up = axes[:, 2].mean(axis=0)
    up /= np.linalg.norm(up)
    if np.median(squared_norm(axes[:, 2] - up)) > _LEVEL_RAD**2:
        return None
    camera = dq.translation(compose(offers[0], dq.conjugate(bundle.poses[shots[0]])))
    return compose(rotation_about(least_rotation(axes[0] @ up, np.eye(3)[2]), camera), offers[0])


def _odometry_edges(bundle: Bundle, carrier: Carrier, views: Array, first_node: int) -> list[Link]:
    assert bundle.links
    pairs, values = np.c_[views[:-1], views[1:]], bundle.values[MOUNT]
    times = carrier.times[pairs]
    rows = mount.carrier_steps(carrier.trail, times - values[mount.OFFSET])[1]
    rows &= times[:, 0] < times[:, 1]
    links = replace(bundle.links, first=views[:-1], times=times)[rows]
    variances = diagonal(links.covariance).reshape(-1, 2, 3).sum(axis=-1)
    edges = zip(first_node + pairs[rows], links.told_moves(values), variances, strict=True)
    return [Link(a, b, move, (position, angle)) for (a, b), move, (position, angle) in edges]


def _variances(bundle: Bundle) -> Array:
    """(shots, 2) of the camera's position and rotation by each shot, with its mirror ambiguity."""
    problem = bundle.rig, bundle.in_body, bundle.noise_px
    ours = refine(*problem, bundle.poses, bundle.shot, steps=0)
    others = mirrored(bundle.rig, bundle.in_body, bundle.poses, bundle.shot)
    theirs = refine(*problem, others, bundle.shot, steps=3)
    least = np.diag([1e-6] * 3 + [MOST_TILT_RAD**-2] * 3)
    position, angle = diagonal(np.linalg.inv(ours.information + least)).reshape(-1, 2, 3).sum(-1).T
    odds = np.exp(-0.5 * np.maximum(theirs.loss - ours.loss, 0))
    flips = step_from_pose(compose(theirs.poses, dq.conjugate(bundle.poses)))
    angle += odds * squared_norm(flips[:, 3:])
    return np.c_[position, angle]


def _components(edges: Sequence[Link]) -> list[list[int]]:
    if not edges:
        return []
    nodes, ends = np.unique([edge[:2] for edge in edges], return_inverse=True)
    graph = coo_matrix((np.ones(len(edges)), tuple(ends.reshape(-1, 2).T)), (len(nodes),) * 2)
    count, labels = connected_components(graph, directed=False)
    return [nodes[labels == k].tolist() for k in range(count)]
