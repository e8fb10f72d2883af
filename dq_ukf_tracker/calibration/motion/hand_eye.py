"""Joins odometry or an arm's poses to a bundle: the still targets, and a first mount."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import geometry, quaternion
from ...algebra.geometry import compose, step_from_pose
from ...arrays import Array, squared_norm
from ...errors import InputError
from ..adjustment import mount
from ..adjustment.bundle import Bundle
from ..adjustment.mount import LEAST_NOISE, Links
from ..adjustment.unknowns import MOUNT
from ..views.trail import Trail
from . import slips
from .noise import fitted_alone

_LEAST_STEPS = 5
_TRIED_BODIES = 5
# A target stands still if it strays by less than this share of a step, or this one of its range.
_STILL, _RANGE_SHARE = 0.15, 0.02
_ALIKE = 2.0  # a ratio of squared misfits that noise can make
_ANYWHERE_M = 0.3  # the prior sigma of a position that nobody has given


class Carrier(NamedTuple):
    """What is known of the robot that carries the camera."""

    trail: Trail
    times: Array  # of the views
    mount: Array | None
    offset_s: float | None  # None: fit it
    stills: bool

    def moves(self, views: Array) -> Array:
        """The camera's (n, 8) between views (n, 2), by the given mount; NaN if not covered."""
        assert self.mount is not None
        steps, known = mount.carrier_steps(self.trail, self.times[views] - (self.offset_s or 0.0))
        moves = compose(dq.conjugate(self.mount), steps, self.mount)
        return np.where(known[:, None], moves, np.nan)


def consecutive(
    bundle: Bundle, bodies: Array, carrier: Carrier, like: Links | None = None
) -> Links:
    """From each shot to the next of its body. `bodies` (shots,) is -1 for those to leave out."""
    times, views = carrier.times, bundle.of_shots(bundle.seen.view)
    stamps, in_order = times[views], (times >= np.maximum.accumulate(times))[views]
    follows = (bodies[:-1] == bodies[1:]) & (bodies[1:] >= 0) & (np.diff(stamps) > 0)
    first = np.flatnonzero(follows & in_order[:-1] & in_order[1:])
    pairs = stamps[first[:, None] + [0, 1]]
    if like:
        return covered(replace(like, first=first, times=pairs, extra=0.0), bundle.values[MOUNT])
    reference = dq.IDENTITY if carrier.mount is None else carrier.mount
    axes = np.array([np.eye(3)] * 2)
    typical_s = float(np.median(np.diff(pairs))) if len(first) else 1.0
    return Links(carrier.trail, first, pairs, reference, axes, np.ones(4), typical_s)


def covered(links: Links, values: Array) -> Links:
    return links[mount.carrier_steps(links.trail, links.times - values[mount.OFFSET])[1]]


def with_fitted_mount(bundle: Bundle, bodies: Array, carrier: Carrier) -> Bundle:
    links, values = _begun(bundle, bodies, carrier)
    names, counts = np.unique(bodies[links.first], return_counts=True)
    if counts.max(initial=0) < _LEAST_STEPS:
        raise InputError(
            f"the mount needs {_LEAST_STEPS + 1} or more different views of a still target with the"
            f" odometry or TF of their stamps, and there are {counts.max(initial=0)}; check that"
            " both are on one clock, and record for longer"
        )
    trials = []
    for body in names[np.argsort(-counts)[: min(_TRIED_BODIES, (counts >= _LEAST_STEPS).sum())]]:
        own = links[bodies[links.first] == body]
        steps, moves = own.steps(values[mount.OFFSET]), own.moves(bundle.poses)
        own = replace(own, reference=mount.first_mount(steps, moves))
        misses = np.linalg.norm(own.errors(values, moves, steps), axis=1)
        travel = np.linalg.norm(step_from_pose(steps), axis=1) + LEAST_NOISE
        trials.append((np.median(misses / travel), own))
    best = min(trials, key=lambda trial: trial[0])[1]
    if not slips.fits(best, bundle.poses, bundle.pivots, values[mount.OFFSET], carrier.stills):
        raise InputError(
            "no mount makes the odometry agree with the camera's motion; the target must stand"
            " still, be near enough for a steady pose, and have its size right, and the camera must"
            " be fixed to the frame that the odometry moves. In a table, rx, ry and rz are a"
            " rotation vector and not Euler angles"
        )
    links = replace(links, reference=best.reference)
    shares = _unexplained(links, values, bundle, bodies)
    links = links[shares <= max(_STILL, 3 * shares[np.isin(links.first, best.first)][0])]
    links = replace(links, axes=np.array([_axes(links, values, bundle.poses)] * 2))
    reference, usual = links.reference, np.zeros(mount.COUNT)
    prior = geometry.scale_translation(reference, 0.0) if carrier.mount is None else carrier.mount
    turn = step_from_pose(compose(prior, dq.conjugate(reference)))[3:]
    usual[mount.POSITION] = (dq.translation(prior) - dq.translation(reference)) @ links.axes[0]
    usual[mount.ROTATION], usual[mount.OFFSET] = turn @ links.axes[1], carrier.offset_s or 0.0
    sigmas, free = mount.PRIOR_SIGMAS.copy(), np.ones(mount.COUNT, bool)
    free[mount.OFFSET] = carrier.offset_s is None
    if carrier.mount is None:
        sigmas[mount.POSITION] = _ANYWHERE_M
    bundle = bundle.where(MOUNT, values=values, usual=usual, sigmas=sigmas, free=free)
    return fitted_alone(replace(bundle, links=links))


def with_given_mount(bundle: Bundle, bodies: Array, carrier: Carrier) -> Bundle | None:
    """None if no body stands still by this odometry. Its scale and time offset are fitted."""
    links, values = _begun(bundle, bodies, carrier)
    links = links[_unexplained(links, values, bundle, bodies) <= _STILL]
    if len(links.first) < _LEAST_STEPS:
        return None
    free = np.arange(mount.COUNT) >= mount.OFFSET + (carrier.offset_s is not None)
    bundle = bundle.where(MOUNT, values=values, usual=values, free=free, trusted=free)
    return fitted_alone(replace(bundle, links=links))


def with_stands(bundle: Bundle, bodies: Array, carrier: Carrier) -> Bundle:
    """A linked bundle, with its carrier's poses taken as an arm's if they are."""
    links, values, trail = bundle.links, bundle.values[MOUNT], carrier.trail
    assert links
    is_arm = bool(trail.arm or trail.fixed_camera)
    if not (is_arm or carrier.stills):
        return bundle
    shots = np.union1d(links.first, links.first + 1)
    stamps = carrier.times[bundle.of_shots(bundle.seen.view)[shots]]
    _, earliest, stand = np.unique(bodies[shots], return_index=True, return_inverse=True)
    arm = replace(links, first=shots, times=np.c_[stamps[earliest][stand], stamps], extra=0.0)
    offers = compose(arm.told_moves(values), bundle.poses[shots])
    stands = np.array([_middle(offers[stand == k]) for k in range(len(earliest))])
    frames = trail.at(stamps - values[mount.OFFSET])[0] if trail.fixed_camera else None
    arm = replace(arm, stands=stands, stand=stand, hand_from_carrier=frames)
    anchored = replace(bundle, links=arm, unknowns=bundle.unknowns.with_stands(len(stands)))
    # An arm knows its metres, and the tracker will use the markers' size as it is given.
    anchored = fitted_alone(anchored.where(MOUNT.start + mount.SCALE, values=0.0, free=False))
    # A step has the errors of both its ends, unless they drift together.
    misfits = [np.median(squared_norm(own.link_errors)) for own in (anchored, bundle)]
    if not is_arm and misfits[0] > _ALIKE * misfits[1]:
        return bundle
    assert anchored.links
    poses = bundle.poses.copy()  # as the arm has them, which settles their mirror ambiguity
    poses[shots] = anchored.links.told_poses(anchored.values[MOUNT])
    return fitted_alone(replace(anchored, poses=poses))


def refitted(bundle: Bundle, is_given: bool) -> Bundle:
    """After some of the mount has been held. Two mounts may then fit, and the given one decides."""
    pose = np.r_[MOUNT][: mount.OFFSET]
    starts = [bundle, bundle.where(pose, values=bundle.unknowns.usual[pose])][: 1 + is_given]
    fits = [fitted_alone(start) for start in starts]
    misfits = [np.median(squared_norm(fit.link_errors)) for fit in fits]
    return fits[-1] if misfits[-1] < _ALIKE * misfits[0] else fits[0]


def _begun(bundle: Bundle, bodies: Array, carrier: Carrier) -> tuple[Links, Array]:
    """The links that the trail covers, and the mount's numbers with a first time offset."""
    links, values = consecutive(bundle, bodies, carrier), np.zeros(mount.COUNT)
    values[mount.OFFSET] = carrier.offset_s or 0.0
    if carrier.offset_s is None and len(links.first):
        values[mount.OFFSET] = mount.first_offset(
            links.trail, links.times, links.moves(bundle.poses)
        )
    return covered(links, values), values


def _unexplained(links: Links, values: Array, bundle: Bundle, bodies: Array) -> Array:
    """For each link, the share of a step by which its body typically strays from its place.

    The body's middle is judged, since a small marker's rotation is too noisy.
    """
    told, before = links.told_moves(values), bundle.pivots[links.first]
    loop = compose(told, dq.conjugate(links.moves(bundle.poses)))
    misses = np.linalg.norm(dq.transform_points(loop, before[:, None])[:, 0] - before, axis=1)
    ranges = np.linalg.norm(before, axis=1)
    shift, turn = np.linalg.norm(step_from_pose(told).reshape(-1, 2, 3), axis=-1).T
    shares, owners = misses / (shift + (turn + _RANGE_SHARE / _STILL) * ranges), bodies[links.first]
    return np.array([np.median(shares[owners == body]) for body in owners])


def _middle(poses: Array) -> Array:
    """Rotations are averaged as matrices, to which q and -q add alike."""
    axes = geometry.nearest_rotation(dq.rotation_matrix(poses).sum(axis=0))
    return geometry.pose_from_axes(axes, np.median(dq.translation(poses), axis=0))


def _axes(links: Links, values: Array, poses: Array) -> Array:
    """Near the carrier's own axes, but with one along its main turn, or else its main travel.

    That is the direction in which a mount can be unobservable.
    """
    steps = step_from_pose(links.steps(values[mount.OFFSET]))
    noise = np.median(squared_norm(links.errors(values, links.moves(poses))[:, 3:]))
    turns = np.mean(squared_norm(steps[:, 3:])) > noise + LEAST_NOISE**2
    motion = steps[:, 3:] if turns else steps[:, :3]
    main = np.linalg.eigh(motion.T @ motion)[1][:, -1]
    nearest = np.eye(3)[np.abs(main).argmax()]
    turn = geometry.least_rotation(nearest, main * np.sign(main @ nearest))
    return quaternion.matrix_from_quaternion(turn)
