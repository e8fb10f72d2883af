"""A body's poses over time, estimated or true, from whichever source."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..estimation.state import Parts, difference
from ..simulation.trajectories import Motion
from ..tracking.estimate import Estimate, Status

# Samples further apart than this many periods have a gap between them. One dropped sample is none.
GAP_PERIODS = 2.5
# Stamps this close are one instant: above rounding to microseconds, below any camera's period.
SAME_INSTANT_S = 1e-4
# A twist that the source lacks is the change over this long each way. Over less, the noise of
# motion capture would drown it.
_DIFFERENCE_S = 0.02


@dataclass(frozen=True, eq=False)
class Series:
    """Times ascend. What a source does not give is NaN or None."""

    t: Array  # (n,)
    motion: Motion  # (n, ...)
    covariance: Array | None = None  # (n, 12, 12)
    status: Array | None = None  # (n,) of str
    residual: Array | None = None  # (n,)

    @classmethod
    def from_estimates(cls, estimates: Iterable[Estimate]) -> Series:
        """One target's estimates, straight from a tracker."""
        kept = [estimate for estimate in estimates if estimate.status is not Status.LOST]

        def column(name: str, *shape: int) -> Array:
            return np.reshape([getattr(e, name) for e in kept], (len(kept), *shape))

        motion = Motion(*map(column, Motion._fields, (3, 4, 3, 3)))
        status = np.array([str(estimate.status) for estimate in kept])
        return cls(column("t"), motion, column("covariance", 12, 12), status, column("residual"))

    @cached_property
    def period(self) -> float:
        return float(np.median(np.diff(self.t))) if len(self.t) > 1 else 0.0

    def rows(self, index: Array) -> Series:
        extras = (self.covariance, self.status, self.residual)
        return Series(
            self.t[index],
            Motion(*(part[index] for part in self.motion)),
            *(None if extra is None else extra[index] for extra in extras),
        )

    def covers(self, t: Array) -> Array:
        """Whether there is a sample at each time, or one close by on both sides."""
        before, after, fraction = self._neighbours(t)
        close = self.t[after] - self.t[before] <= GAP_PERIODS * self.period
        between = (fraction > 0) & (fraction < 1) & close
        return between | (np.abs(self.t[nearest(self.t, t)] - t) <= SAME_INSTANT_S)

    def at(self, t: Array) -> Motion:
        """The motion interpolated to times `t`, across gaps too: ask `covers` first."""
        before, after, fraction = self._neighbours(t)
        pose = dq.interpolate(self._poses[before], self._poses[after], fraction)
        velocity, spin = (
            part[before] + fraction[:, None] * (part[after] - part[before])
            for part in self.motion[2:]
        )
        return Motion(dq.translation(pose), dq.real(pose), velocity, spin)

    def with_twist(self) -> Series:
        """With central differences wherever the source gives no twist."""
        half = max(_DIFFERENCE_S, self.period)
        rates = change(self.at(self.t - half), self.at(self.t + half))[:, :6] / (2 * half)
        rates[~(self.covers(self.t - half) & self.covers(self.t + half))] = np.nan
        given = np.hstack(self.motion[2:])
        velocity, spin = np.hsplit(np.where(np.isnan(given), rates, given), 2)
        return replace(self, motion=self.motion._replace(velocity=velocity, spin=spin))

    @cached_property
    def _poses(self) -> Array:
        return self.motion.pose

    def _neighbours(self, t: Array) -> tuple[Array, Array, Array]:
        after = np.minimum(np.searchsorted(self.t, t), len(self.t) - 1)
        before = np.maximum(after - 1, 0)
        span = np.maximum(self.t[after] - self.t[before], 1e-12)
        return before, after, np.clip((t - self.t[before]) / span, 0, 1)


def nearest(stamps: Array, t: Array) -> Array:
    """The index of the one of the ascending `stamps` that is nearest to each time."""
    return np.searchsorted(stamps[:-1] + 0.5 * np.diff(stamps), t)


def change(start: Motion, end: Motion) -> Array:
    """The error (..., 12) that leads from `start` to `end`, in the order of the covariance."""
    return difference(Parts(*start), Parts(*end))
