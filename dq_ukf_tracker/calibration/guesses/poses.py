"""Many small pose problems at once: starting points for the bundle, and its held-out views."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...algebra.geometry import compose, pose_from_axes, rotation_about, stepped
from ...arrays import Array, apply, squared_norm, transpose
from ...estimation.measurements import bearings
from ...vision.measurement.pnp import candidate_poses, solve_pnp
from ..views.cameras import Rig
from ..views.sightings import Sightings, rows_by

_SETTLED = 0.02  # in chi-square, for each pose
_GROSS_SHARE = 0.15  # of the points' spread; a plain PnP that misses by more has met a blunder


class Poses(NamedTuple):
    poses: Array  # (k, 8)
    loss: Array  # (k,)
    information: Array  # (k, 6, 6) of a step about the middle of the pose's points


def sums(labels: Array, values: Array, count: int) -> Array:
    """For each label, the sum of its rows of `values` (n, ...)."""
    width = int(np.prod(values.shape[1:]))
    cells = (labels[:, None] * width + np.arange(width)).ravel()
    return np.bincount(cells, values.ravel(), count * width).reshape(count, *values.shape[1:])


def middles(labels: Array, points: Array, count: int) -> Array:
    sizes = np.maximum(np.bincount(labels, minlength=count), 1)
    return sums(labels, points.mean(axis=1), count) / sizes[:, None]


def refine(
    rig: Rig,
    seen: Sightings,
    noise_px: float,
    poses: Array,
    owner: Array,
    camera_from_outer: Array | None = None,
    steps: int = 10,
) -> Poses:
    """Levenberg-Marquardt for each of `poses` (k, 8) by itself, over the sightings it owns.

    A pose maps `seen.points` into the first camera's frame, or into one that `camera_from_outer`
    (n, 8) then maps there.
    """
    count, whitening = len(poses), seen.whitening(noise_px)

    def linearized(poses: Array) -> list[Array]:
        points = dq.transform_points(poses[owner], seen.points)
        pivots = middles(owner, points, count)
        projection = rig.projection(seen, points, camera_from_outer)
        errors = apply(whitening, (projection.readings - seen.pixels).reshape(-1, 8))
        loss, factors = seen.robust(errors)
        H_pose = projection.H_screw(points - pivots[owner, None]).reshape(-1, 8, 6)
        both = np.concatenate([whitening @ H_pose, errors[..., None]], -1) * factors[..., None]
        gram = sums(owner, transpose(both) @ both, count)
        return [poses, np.bincount(owner, loss, count), gram, pivots]

    best, damping = linearized(poses.copy()), np.full((count, 1, 1), 1e-5)
    for _ in range(steps):
        poses, loss, gram, pivots = best
        damped = gram[:, :6, :6] * (1 + damping * np.eye(6)) + 1e-9 * np.eye(6)
        step = -np.linalg.solve(damped, gram[:, :6, 6:])[..., 0]
        if (-step * gram[:, :6, 6]).sum() < _SETTLED * count:
            break
        trial = linearized(stepped(poses, step, pivots))
        better = trial[1] < loss
        damping *= np.where(better, 0.2, 100.0)[:, None, None]
        for kept, new in zip(best, trial, strict=True):
            kept[better] = new[better]
    return Poses(best[0], best[1], best[2][:, :6, :6])


def square_poses(rig: Rig, seen: Sightings, noise_px: float) -> Poses:
    """Both poses of each whole marker in its own camera, the better first. Fields begin (n, 2)."""
    rig, rays = Rig.of(*rig.cameras), rig.bearings(seen)
    ahead = bearings(rays.sum(axis=1))
    side = bearings(np.cross([0.0, 1.0, 0.0], ahead))
    camera_from_view = np.stack([side, np.cross(ahead, side), ahead], axis=-1)
    rays = rays @ camera_from_view
    flat = seen.points[..., :2]
    # Seen head-on the square maps affinely, and its longer axis is not foreshortened.
    affine = transpose(rays[..., :2] / rays[..., 2:]) @ flat / (flat**2).sum(axis=1)[:, None]
    _, scales, directions = np.linalg.svd(affine)
    scales = np.maximum(scales, 1e-12)
    depths = np.sqrt(1 - (scales[:, 1:] / scales[:, :1]) ** 2) * directions[:, 1]
    starts = []
    for sign in 1, -1:
        axes = np.concatenate([affine / scales[:, :1, None], sign * depths[:, None]], axis=1)
        axes = np.concatenate([axes, np.cross(axes[..., 0], axes[..., 1])[..., None]], axis=-1)
        starts.append(pose_from_axes(camera_from_view @ axes, ahead / scales[:, :1]))
    twice, poses = np.arange(2 * len(seen)), np.stack(starts, axis=1).reshape(-1, 8)
    fitted = refine(rig, seen[twice // 2], noise_px, poses, twice, steps=3)
    order = np.argsort(fitted.loss.reshape(-1, 2), axis=1) + twice[::2, None]
    return Poses(*(field[order] for field in fitted))


def mirrored(rig: Rig, seen: Sightings, poses: Array, owner: Array) -> Array:
    """The other planar solution of each pose, to first order."""
    count, points = len(poses), dq.transform_points(poses[owner], seen.points)
    centres = middles(owner, points, count)
    offsets = points - centres[owner, None]
    normals = np.linalg.eigh(sums(owner, transpose(offsets) @ offsets, count))[1][..., 0]
    eyes = dq.translation(dq.conjugate(rig.camera_from_first))[seen.camera, None]
    ahead = bearings(centres - middles(owner, eyes, count) + 1e-12)
    cosine = (normals * ahead).sum(axis=1, keepdims=True)
    twice_the_slant = np.hstack([cosine, quaternion.vector_cross(normals, ahead)])
    return compose(rotation_about(twice_the_slant, centres), poses)


def best_of_mirrors(
    rig: Rig, seen: Sightings, noise_px: float, poses: Array, owner: Array
) -> Poses:
    """Each pose refined, or its mirror where that fits better."""
    first = refine(rig, seen, noise_px, poses, owner)
    others = mirrored(rig, seen, first.poses, owner)
    second = refine(rig, seen, noise_px, others, owner, steps=3)
    better = second.loss < first.loss
    for kept, new in zip(first, second, strict=True):
        kept[better] = new[better]
    return first


def locate(rig: Rig, seen: Sightings, owner: Array, count: int) -> Array:
    """A rough pose (count, 8) for each owner through the camera that sees it best; or NaN."""
    poses, all_rays = np.full((count, 8), np.nan), rig.bearings(seen)
    real, cameras = seen.real, np.zeros(count, int)
    weights = (seen.size_px + 1) * real.sum(axis=1)
    for k, rows in enumerate(rows_by(owner, count)[:count]):
        cameras[k] = np.bincount(seen.camera[rows], weights[rows], len(rig)).argmax()
        rows = rows[seen.camera[rows] == cameras[k]]
        points, rays = seen.points[rows][real[rows]], all_rays[rows][real[rows]]
        if len(points) < 4 or (pose := solve_pnp(points, rays)) is None:
            continue
        poses[k] = pose
        misses = squared_norm(bearings(dq.transform_points(poses[k], points)) - rays)
        gross = misses.mean() > _GROSS_SHARE**2 * rays.var(axis=0).sum()
        if gross and (others := candidate_poses(points, rays, False)):
            poses[k] = others[0]
    return compose(dq.conjugate(rig.camera_from_first)[cameras], poses)
