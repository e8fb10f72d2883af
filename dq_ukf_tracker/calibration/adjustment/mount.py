"""Hand-eye: between two views of a still target, the camera moves as its carrier does."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import geometry, quaternion
from ...algebra.geometry import compose, step_from_pose
from ...arrays import Array, apply, squared_norm, transpose
from ..views.trail import Trail

# A mount is eight numbers: a shift and a turn along `axes`, the time offset, and the logarithm of
# the odometry's scale.
COUNT = 8
POSITION, ROTATION, OFFSET, SCALE = slice(0, 3), slice(3, 6), 6, 7
# What a ruler, an eye and a typical driver would give: m, rad, s, and a share.
PRIOR_SIGMAS = np.array([0.03] * 3 + [0.05] * 3 + [0.02, 0.02])
_STEPS = np.array([1e-6] * 6 + [0.02, 1e-6])  # the offset's spans the odometry's noise
_OFFSETS_S = np.linspace(-0.5, 0.5, 41)
_ON_THE_WAY = np.linspace(0.1, 0.9, 5)
LEAST_NOISE = 1e-5  # m and rad


@dataclass(frozen=True, eq=False)
class Links:
    """n steps of the carrier, each from one shot to the next, since odometry drifts.

    An arm's poses do not. Each of its links leads to a shot from one of the `stands`: where a body
    would be seen without any error, at the time of its first shot.
    """

    trail: Trail
    first: Array  # (n,) shots
    times: Array  # (n, 2) the images' stamps
    reference: Array  # (8,) the mount from which the eight numbers count
    axes: Array  # (2, 3, 3): the columns are the directions of shifts, and of turns
    levels: Array  # (4,) m and rad in a typical step: of a random walk, then of a steady drift
    typical_s: float
    extra: Array | float = 0.0  # (n, 6, 6) the covariance of what else spoils a link
    stands: Array | None = None  # (bodies, 8) camera_from_body
    stand: Array | None = None  # (n,)
    hand_from_carrier: Array | None = None  # (n, 8) where the errors arise, for a fixed camera
    disturbance: Array | None = None  # (n, 8) on top of the steps

    def __getitem__(self, rows: Array) -> Links:
        return replace(self, first=self.first[rows], times=self.times[rows])

    @cached_property
    def shapes(self) -> Array:
        """(4, n, 6, 6): what the square of each of the `levels` adds to the links' covariances.

        Odometry that errs in its heading on the way also misses its place at the end.
        """
        count, shifts, turns = len(self.first), np.eye(6)[:, :3], np.eye(6)[:, 3:]
        if self.stands is not None:
            shapes = np.array([shifts @ shifts.T, turns @ turns.T, *np.zeros((2, 6, 6))])
            return shapes[:, None].repeat(count, axis=1)
        stamps = self.times[:, :1] + np.diff(self.times, axis=1) * _ON_THE_WAY
        way = self.trail.at(stamps.ravel())[0].reshape(*stamps.shape, 8)
        ends = self.trail.at(self.times[:, 1])[0]
        levers = dq.translation(compose(dq.conjugate(ends)[:, None], way))
        swings = turns + shifts @ quaternion.skew(levers)
        both = shifts @ shifts.T, (swings @ transpose(swings)).mean(axis=1)
        spans = np.diff(self.times, axis=1)[..., None] / self.typical_s
        return np.array([share * shape for share in ((1 + spans) / 2, spans**2) for shape in both])

    @cached_property
    def covariance(self) -> Array:
        """(n, 6, 6) of the carrier's steps."""
        return np.tensordot(self.levels**2, self.shapes, 1)

    @cached_property
    def whitening(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.covariance + self.extra))

    def mount(self, values: Array) -> Array:
        step = apply(self.axes, values[:6].reshape(2, 3)).ravel()
        return geometry.stepped(self.reference, step, dq.translation(self.reference))

    def steps(self, offset_s: float) -> Array:
        steps = carrier_steps(self.trail, self.times - offset_s)[0]
        return steps if self.disturbance is None else compose(steps, self.disturbance)

    def told_moves(self, values: Array) -> Array:
        """(n, 8): the camera's moves by the carrier's account."""
        steps = geometry.scale_translation(self.steps(values[OFFSET]), np.exp(-values[SCALE]))
        return dq.change_frame(dq.conjugate(self.mount(values)), steps)

    def told_poses(self, values: Array) -> Array:
        """(n, 8): camera_from_body of the shots by an arm's account."""
        assert self.stands is not None
        return compose(dq.conjugate(self.told_moves(values)), self.stands[self.stand])

    def errors(self, values: Array, moves: Array, steps: Array | None = None) -> Array:
        """(n, 6), given the camera's `moves` (n, 8)."""
        steps = self.steps(values[OFFSET]) if steps is None else steps
        steps = geometry.scale_translation(steps, np.exp(-values[SCALE]))
        mount, frames = self.mount(values), self.hand_from_carrier
        misses = compose(dq.conjugate(steps), dq.change_frame(mount, moves))
        return step_from_pose(misses if frames is None else dq.change_frame(frames, misses))

    def moves(self, poses: Array) -> Array:
        if self.stands is not None:
            return compose(self.stands[self.stand], dq.conjugate(poses[self.first]))
        return compose(poses[self.first], dq.conjugate(poses[self.first + 1]))

    def after(self, stand_steps: Array) -> Links:
        if self.stands is None:
            return self
        pivots = dq.translation(self.stands)
        return replace(self, stands=geometry.stepped(self.stands, stand_steps, pivots))

    def jacobians(self, values: Array, poses: Array, pivots: Array) -> tuple[Array, Array]:
        """The errors' derivatives by the shots' steps (n, 6, 12), and by the mount (n, 6, 8).

        With stands they are by one shot's (n, 6, 6), and by the mount and the stand (n, 6, 14).
        """
        moves, steps = self.moves(poses), self.steps(values[OFFSET])
        if self.stands is None:
            ends = pivots[self.first], pivots[self.first + 1]
        else:
            ends = dq.translation(self.stands[self.stand]), pivots[self.first]
        nudges = _STEPS[0] * np.eye(6)[:, None]
        before, after = (geometry.pose_from_step(nudges, end) for end in ends)
        nudged = np.concatenate([compose(before, moves), compose(moves, dq.conjugate(after))])
        changes = self.errors(values, nudged, steps) - self.errors(values, moves, steps)
        H_ends, H_mount = np.moveaxis(changes / _STEPS[0], 0, -1), np.empty((len(moves), 6, COUNT))
        for k, change in enumerate(np.diag(_STEPS)):
            unshifted = None if k == OFFSET else steps
            high, low = (self.errors(values + sign * change, moves, unshifted) for sign in (1, -1))
            H_mount[..., k] = (high - low) / (2 * _STEPS[k])
        if self.stands is None:
            return H_ends, H_mount
        return H_ends[..., 6:], np.concatenate([H_mount, H_ends[..., :6]], axis=-1)


def carrier_steps(trail: Trail, times: Array) -> tuple[Array, Array]:
    """The steps (n, 8) between times (n, 2), and which of them the trail covers."""
    poses, stretches = trail.at(times.ravel())
    return compose(dq.conjugate(poses[::2]), poses[1::2]), stretches[::2] == stretches[1::2]


def first_offset(trail: Trail, times: Array, moves: Array) -> float:
    """Whatever the mount, camera and carrier turn by the same angle; unturned, they go as far."""
    seen = np.linalg.norm(step_from_pose(moves).reshape(-1, 2, 3), axis=-1)
    misfits = []
    for offset_s in _OFFSETS_S:
        steps, covered = carrier_steps(trail, times - offset_s)
        told = np.linalg.norm(step_from_pose(steps).reshape(-1, 2, 3), axis=-1)
        misses = np.where(covered[:, None], np.abs(told - seen), np.inf)
        misfits.append(np.minimum(np.median(misses, axis=0), 1e3) + LEAST_NOISE)
    # Only a clear minimum counts: steady motion looks the same at any offset.
    for misfit in np.transpose(misfits)[::-1]:
        if misfit.min() < 0.5 * misfit[len(misfit) // 2]:
            return float(_OFFSETS_S[misfit.argmin()])
    return 0.0


def first_mount(steps: Array, moves: Array) -> Array:
    """Solves steps * mount = mount * moves, even if all turns share an axis or there are none."""
    told, seen = step_from_pose(steps), step_from_pose(moves)
    gap = np.abs(np.linalg.norm(told[:, 3:], axis=1) - np.linalg.norm(seen[:, 3:], axis=1))
    sound = gap <= 3 * np.median(gap) + LEAST_NOISE
    steps, told, seen = steps[sound], told[sound], seen[sound]
    from_turns = geometry.nearest_rotation(told[:, 3:].T @ seen[:, 3:])
    axis = np.linalg.eigh(told[:, 3:].T @ told[:, 3:])[1][:, -1]
    spins = quaternion.quaternion_from_rotation_vector(np.radians(np.c_[0:360:3]) * axis)
    round_it = quaternion.matrix_from_quaternion(spins) @ from_turns
    turns = np.concatenate([round_it, [geometry.nearest_rotation(told[:, :3].T @ seen[:, :3])]])
    levers = (dq.rotation_matrix(steps) - np.eye(3)).reshape(-1, 3)
    wanted = (seen[:, :3] @ turns.swapaxes(1, 2) - told[:, :3]).reshape(len(turns), -1)
    # The ridge leaves a direction that no turn shows at zero.
    ridge = (1e-3 * (levers**2).sum() + len(levers) * np.median(gap) ** 2 + 1e-9) * np.eye(3)
    positions = np.linalg.solve(levers.T @ levers + ridge, levers.T @ wanted.T).T
    misfit = squared_norm(wanted - positions @ levers.T)
    misfit += ((seen[:, 3:] @ turns.swapaxes(1, 2) - told[:, 3:]) ** 2).sum(axis=(1, 2))
    return geometry.pose_from_axes(turns[misfit.argmin()], positions[misfit.argmin()])
