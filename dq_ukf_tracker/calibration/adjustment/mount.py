"""Hand-eye: between two views of a still target, the camera moves as its carrier does."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, apply, squared_norm
from ...filtering.geometry import nearest_rotation
from .. import rigid
from ..views.trail import Trail

# A mount is eight numbers: a shift and a turn along `axes`, the time offset, and the logarithm of
# the odometry's scale relative to the markers'.
COUNT = 8
POSITION, ROTATION, OFFSET, SCALE = slice(0, 3), slice(3, 6), 6, 7
# What a ruler, an eye and a typical driver would give: m, rad, s, and a share.
PRIOR_SIGMAS = np.array([0.03] * 3 + [0.05] * 3 + [0.02, 0.02])
_STEPS = np.array([1e-6] * 6 + [0.02, 1e-6])  # the offset's spans the odometry's noise
_OFFSETS_S = np.linspace(-0.5, 0.5, 41)
LEAST_NOISE = 1e-5  # m and rad


@dataclass(frozen=True, eq=False)
class Links:
    """n steps of the carrier, each from one shot to the next."""

    trail: Trail
    first: Array  # (n,) shots
    times: Array  # (n, 2) the images' stamps
    reference: Array  # (4, 4) the mount from which the eight numbers count
    axes: Array  # (2, 3, 3): the columns are the directions of shifts, and of turns
    noise: Array  # (n, 6) standard deviations of a step
    disturbance: Array | None = None  # (n, 4, 4) on top of the steps

    def __getitem__(self, rows: Array) -> Links:
        return replace(self, first=self.first[rows], times=self.times[rows], noise=self.noise[rows])

    def mount(self, values: Array) -> Array:
        shift, turn = apply(self.axes, values[:6].reshape(2, 3))
        return rigid.from_step(np.r_[shift, turn], self.reference[:3, 3]) @ self.reference

    def steps(self, offset_s: float) -> Array:
        steps = carrier_steps(self.trail, self.times - offset_s)[0]
        return steps if self.disturbance is None else steps @ self.disturbance

    def errors(self, values: Array, moves: Array, steps: Array | None = None) -> Array:
        """(n, 6), given the camera's `moves` (n, 4, 4)."""
        steps = (self.steps(values[OFFSET]) if steps is None else steps).copy()
        steps[:, :3, 3] *= np.exp(-values[SCALE])
        mount = self.mount(values)
        return rigid.to_step(rigid.inverse(steps) @ mount @ moves @ rigid.inverse(mount))

    def moves(self, poses: Array) -> Array:
        return poses[self.first] @ rigid.inverse(poses[self.first + 1])

    def slopes(self, values: Array, poses: Array, pivots: Array) -> tuple[Array, Array]:
        """The errors' derivatives by both shots' steps (n, 6, 12), and by the mount (n, 6, 8)."""
        moves, steps = self.moves(poses), self.steps(values[OFFSET])
        nudges = rigid.from_step(_STEPS[0] * np.eye(6)[:, None], pivots)
        before, after = nudges[:, self.first], rigid.inverse(nudges[:, self.first + 1])
        nudged = self.errors(values, np.concatenate([before @ moves, moves @ after]), steps)
        by_poses = (nudged - self.errors(values, moves, steps)) / _STEPS[0]
        by_mount = []
        for k, change in enumerate(np.diag(_STEPS)):
            own = None if k == OFFSET else steps
            high, low = (self.errors(values + sign * change, moves, own) for sign in (1, -1))
            by_mount.append((high - low) / (2 * _STEPS[k]))
        return np.moveaxis(by_poses, 0, -1), np.stack(by_mount, axis=-1)


def carrier_steps(trail: Trail, times: Array) -> tuple[Array, Array]:
    """The steps (n, 4, 4) between times (n, 2), and which of them the trail covers."""
    poses, stretches = trail.at(times.ravel())
    return rigid.inverse(poses[::2]) @ poses[1::2], stretches[::2] == stretches[1::2]


def first_offset(trail: Trail, times: Array, moves: Array) -> float:
    """Whatever the mount, camera and carrier turn by the same angle; unturned, they go as far."""
    seen = np.linalg.norm(rigid.to_step(moves).reshape(-1, 2, 3), axis=-1)
    misfits = []
    for offset_s in _OFFSETS_S:
        steps, covered = carrier_steps(trail, times - offset_s)
        told = np.linalg.norm(rigid.to_step(steps).reshape(-1, 2, 3), axis=-1)
        misses = np.where(covered[:, None], np.abs(told - seen), np.inf)
        misfits.append(np.minimum(np.median(misses, axis=0), 1e3) + LEAST_NOISE)
    # Only a clear minimum counts: steady motion looks the same at any offset.
    for misfit in np.transpose(misfits)[::-1]:
        if misfit.min() < 0.5 * misfit[len(misfit) // 2]:
            return float(_OFFSETS_S[misfit.argmin()])
    return 0.0


def first_mount(steps: Array, moves: Array) -> Array:
    """Solves `steps @ mount = mount @ moves`, even if all turns share an axis or there are none."""
    told, seen = rigid.to_step(steps), rigid.to_step(moves)
    gap = np.abs(np.linalg.norm(told[:, 3:], axis=1) - np.linalg.norm(seen[:, 3:], axis=1))
    sound = gap <= 3 * np.median(gap) + LEAST_NOISE
    steps, told, seen = steps[sound], told[sound], seen[sound]
    by_turns = nearest_rotation(told[:, 3:].T @ seen[:, 3:])
    axis = np.linalg.eigh(told[:, 3:].T @ told[:, 3:])[1][:, -1]
    round_it = rigid.exp(np.radians(np.arange(0, 360, 3))[:, None] * axis) @ by_turns
    turns = np.concatenate([round_it, [nearest_rotation(told[:, :3].T @ seen[:, :3])]])
    levers = (steps[:, :3, :3] - np.eye(3)).reshape(-1, 3)
    wanted = (seen[:, :3] @ turns.swapaxes(1, 2) - told[:, :3]).reshape(len(turns), -1)
    # The ridge leaves a direction that no turn shows at zero.
    ridge = (1e-3 * (levers**2).sum() + len(levers) * np.median(gap) ** 2 + 1e-9) * np.eye(3)
    positions = np.linalg.solve(levers.T @ levers + ridge, levers.T @ wanted.T).T
    misfit = squared_norm(wanted - positions @ levers.T)
    misfit += ((seen[:, 3:] @ turns.swapaxes(1, 2) - told[:, 3:]) ** 2).sum(axis=(1, 2))
    return rigid.transform(turns[misfit.argmin()], positions[misfit.argmin()])
