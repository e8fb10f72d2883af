"""Joins the odometry to a bundle: the still targets, a first mount, and the steps' noise."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array, apply, squared_norm, transpose
from ...errors import InputError
from .. import rigid
from ..adjustment import mount
from ..adjustment.bundle import MOUNT, PRIOR_WIDENING, Bundle
from ..adjustment.mount import LEAST_NOISE, Links
from ..views.sightings import GATE_CHI2, robust
from ..views.trail import Trail
from .poses import refine

_LEAST_STEPS = 5
_TRIED_BODIES = 5
_UNEXPLAINED = 0.5  # of a typical step; a target whose motion misses by more does not stand still
_NOISES = np.geomspace(LEAST_NOISE, 0.3, 19)  # m and rad, for a typical step
_PLAUSIBLE_CHI2 = 4.0  # the noise is taken as large as this fall in likelihood allows
_ROUNDS = 3
_ALIKE = 2.0  # a ratio of squared misfits that noise can make
_ANYWHERE_M = 0.3  # the prior sigma of a position that nobody has given


def with_links(
    bundle: Bundle,
    bodies: Array,
    times: Array,
    trail: Trail,
    given: Array | None,
    offset_s: float | None,
) -> Bundle:
    """`bodies` (shots,) is -1 for those that may move. A given `offset_s` is not fitted."""
    stamps = times[bundle.shot_views]
    in_order = (times >= np.maximum.accumulate(times))[bundle.shot_views]
    follows = (bodies[:-1] == bodies[1:]) & (bodies[1:] >= 0) & (np.diff(stamps) > 0)
    first = np.flatnonzero(follows & in_order[:-1] & in_order[1:])
    pairs, frames = stamps[first[:, None] + [0, 1]], np.array([np.eye(3)] * 2)
    links = Links(trail, first, pairs, np.eye(4), frames, np.ones((len(first), 6)))
    values = np.zeros(mount.COUNT)
    if offset_s is None and len(first):
        values[mount.OFFSET] = mount.first_offset(trail, pairs, links.moves(bundle.poses))
    else:
        values[mount.OFFSET] = offset_s or 0.0
    links = links[mount.carrier_steps(trail, pairs - values[mount.OFFSET])[1]]
    links = _of_still_bodies(links, bodies[links.first], bundle.poses, values)
    links = replace(links, axes=np.array([_axes(links, values, bundle.poses)] * 2))
    free = np.ones(mount.COUNT, bool)
    free[mount.OFFSET] = offset_s is None
    usual = np.zeros(mount.COUNT)
    usual[mount.OFFSET] = offset_s or 0.0
    there = rigid.transform(links.reference[:3, :3], np.zeros(3)) if given is None else given
    usual[mount.POSITION] = (there - links.reference)[:3, 3] @ links.axes[0]
    usual[mount.ROTATION] = (
        rigid.to_step(there @ rigid.inverse(links.reference))[3:] @ links.axes[1]
    )
    numbers = {
        name: getattr(bundle, name).copy() for name in ("values", "usual", "prior_sigmas", "free")
    }
    if given is None:
        numbers["prior_sigmas"][MOUNT][mount.POSITION] = _ANYWHERE_M
    numbers["values"][MOUNT], numbers["usual"][MOUNT], numbers["free"][MOUNT] = values, usual, free
    return _fitted_alone(replace(bundle, links=links, **numbers))


def refitted(bundle: Bundle, is_given: bool) -> Bundle:
    """After some of the mount has been held. Two mounts may then fit, and the given one decides."""
    values = bundle.values.copy()
    values[MOUNT][: mount.OFFSET] = bundle.usual[MOUNT][: mount.OFFSET]
    starts = [bundle, replace(bundle, values=values)] if is_given else [bundle]
    fits = [_fitted_alone(start) for start in starts]
    misfits = [np.median(squared_norm(fit.link_errors)) for fit in fits]
    return fits[-1] if misfits[-1] < _ALIKE * misfits[0] else fits[0]


def _of_still_bodies(links: Links, bodies: Array, poses: Array, values: Array) -> Links:
    """The links of the body that the odometry explains best, and of those that agree with it."""
    names, counts = np.unique(bodies, return_counts=True)
    if counts.max(initial=0) < _LEAST_STEPS:
        raise InputError(
            f"the mount needs {_LEAST_STEPS + 1} or more different views of a still target with the"
            f" odometry or TF of their stamps, and there are {counts.max(initial=0)}; check that"
            " both are on one clock, and record for longer"
        )
    steps, moves = links.steps(values[mount.OFFSET]), links.moves(poses)
    travel = np.linalg.norm(rigid.to_step(steps), axis=1) + LEAST_NOISE
    best = None
    for body in names[np.argsort(-counts)[: min(_TRIED_BODIES, (counts >= _LEAST_STEPS).sum())]]:
        trial = replace(
            links, reference=mount.first_mount(*(a[bodies == body] for a in (steps, moves)))
        )
        misses = np.linalg.norm(trial.errors(values, moves, steps), axis=1)
        shares = np.array([np.median((misses / travel)[bodies == name]) for name in names])
        if best is None or shares[names == body][0] < best[0]:
            best = shares[names == body][0], shares, trial
    assert best
    if best[0] > _UNEXPLAINED:
        raise InputError(
            "no mount makes the odometry agree with the camera's motion; the target must stand"
            " still, be near enough for a steady pose, and have its size right, and the camera must"
            " be fixed to the frame that the odometry moves"
        )
    return best[2][np.isin(bodies, names[best[1] <= min(3 * best[0], _UNEXPLAINED)])]


def _axes(links: Links, values: Array, poses: Array) -> Array:
    """Near the carrier's own axes, but with one along its main turn, or else its main travel.

    That is the direction in which a mount can be unobservable.
    """
    steps = rigid.to_step(links.steps(values[mount.OFFSET]))
    noise = np.median(squared_norm(links.errors(values, links.moves(poses))[:, 3:]))
    turns = np.mean(squared_norm(steps[:, 3:])) > noise + LEAST_NOISE**2
    motion = steps[:, 3:] if turns else steps[:, :3]
    main = np.linalg.eigh(motion.T @ motion)[1][:, -1]
    nearest = np.eye(3)[np.abs(main).argmax()]
    normal = np.cross(nearest, main * np.sign(main @ nearest))
    sine = np.linalg.norm(normal) + 1e-15
    return rigid.exp(normal * np.arcsin(sine) / sine)


def _fitted_alone(bundle: Bundle) -> Bundle:
    """Gauss-Newton on the poses that the images alone give, in turn with the odometry's noise."""
    shots = refine(bundle.camera, bundle.in_body, bundle.noise_px, bundle.poses, bundle.shot)
    bundle, everything = replace(bundle, poses=shots.poses), bundle.values.copy()
    links, values, free = bundle.links, everything[MOUNT], bundle.free[MOUNT]
    assert links
    poses, moves = bundle.poses, links.moves(bundle.poses)
    spreads = np.linalg.inv(shots.information + np.eye(6))
    spans_s = np.diff(links.times, axis=1)
    shape = (1 + spans_s / np.median(spans_s)) / 2  # an arm's error is constant, and wheels drift
    noise, prior = np.full(2, 0.01), (PRIOR_WIDENING * mount.PRIOR_SIGMAS[free]) ** -2.0
    for _ in range(_ROUNDS):
        by_poses, by_mount = links.slopes(values, poses, bundle.pivots)
        errors, halves = links.errors(values, moves), np.split(by_poses, 2, axis=-1)
        seen = np.add(*(h @ spreads[links.first + k] @ transpose(h) for k, h in enumerate(halves)))
        for k in 0, 1:
            trials = np.tile(noise, (len(_NOISES), 1))
            trials[:, k] = _NOISES
            roots = _roots(seen, shape, trials[:, None])
            chi2 = squared_norm(np.linalg.solve(roots, errors[None, ..., None])[..., 0])
            sizes = 2 * np.log(np.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1)
            loss = (np.minimum(chi2, GATE_CHI2[6]) + sizes).sum(axis=1)
            loss[np.mean(chi2 > GATE_CHI2[6], axis=1) > 0.2] += 1e9  # blunders are the few
            noise[k] = _NOISES[loss <= loss.min() + _PLAUSIBLE_CHI2].max()
        whitening = np.linalg.inv(_roots(seen, shape, noise))
        whitening *= robust(apply(whitening, errors))[1][..., None]
        slopes = (whitening @ by_mount[..., free]).reshape(errors.size, free.sum())
        pull = slopes.T @ apply(whitening, errors).ravel()
        values[free] -= np.linalg.solve(slopes.T @ slopes + np.diag(prior), pull)
    links = replace(links, noise=np.sqrt(shape) * noise.repeat(3))
    return replace(bundle, links=links, values=everything)


def _roots(seen: Array, shape: Array, noise: Array) -> Array:
    """Of the covariance of each link's error: the camera's part, and the odometry's."""
    variances = shape * noise.repeat(3, axis=-1) ** 2
    return np.linalg.cholesky(seen + variances[..., None] * np.eye(6))
