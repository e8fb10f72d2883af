"""Turns odometry as robots publish it into a smooth path with a known noise."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...kernels.aliases import ORIGIN, ZEROS, Pose, Six
from ...kernels.displacements import (
    dual_from_pose,
    pose_from_dual,
    pose_from_step,
    rate_between,
    step_from_rate,
    with_linear_half_turned,
)
from ...kernels.rigid import compose, inverse
from ..clock import Arrival, Clock
from ..transform_tree import HISTORY_S
from .message import Odometry
from .quality import (
    JumpCheck,
    NoiseLevels,
    OdometryNoise,
    PoseFreshness,
    TwistCheck,
    at_least_stated,
)
from .sample import Sample, checked

# Silence longer than this, and than so many of its periods, is a gap in the odometry.
_GAP_S, _GAP_PERIODS = 0.25, 2.5
# Samples closer than this, s, were stamped on arrival in a burst, or add nothing.
_MIN_STEP_S = 0.002
_NOTICE_S = 2.0  # how long a relocalisation is reported


@dataclass(frozen=True, eq=False)
class Place:
    """The odometry's child frame at one time. Twists are linear, then angular, in its axes."""

    stretch: int  # poses compare only within one unbroken stretch of odometry
    pose: Array  # on a path from which relocalisations have been taken out
    world_from_path: Array | None  # None without poses
    twist: Array
    twist_variance: Array  # (6,)
    slip: Array  # (6,) variance per second that the pose gathers
    squared_acceleration: Array  # (6,) its usual size
    source: Odometry


class _Knot(NamedTuple):
    """A sample's place on the path, and the way to it from the one before."""

    sample: Sample
    stretch: int
    pose: Pose
    world_pose: Pose | None  # the same place in the odometry frame
    twist: Six
    noise: NoiseLevels
    dt: float = 0.0  # zero at the start of a stretch
    start_twist: Six = ZEROS
    step: Six = ZEROS  # translation and rotation vector, in the axes at the start

    def place(self, pose: Pose, twist: Six, ahead_s: float = 0.0) -> Place:
        """With this knot's noise, grown by `ahead_s` of extrapolation."""
        linear, angular = self.noise.squared_acceleration
        acceleration = np.array((linear,) * 3 + (angular,) * 3)
        variance = np.array(at_least_stated(self.noise.twist, self.sample))
        slip = np.array(at_least_stated(self.noise.rate, self.sample)) * self.dt
        # Until there is a second sample, a twist of zeros may only mean that there is none.
        if not (self.dt or any(self.twist)):
            variance += 1.0
        if ahead_s:
            variance += acceleration * ahead_s**2
            slip += acceleration * ahead_s**3
        world_from_path = None
        if self.world_pose is not None:
            world_from_path = dual_from_pose(compose(self.world_pose, inverse(self.pose)))
        motion = (dual_from_pose(pose), world_from_path, np.array(twist))
        return Place(self.stretch, *motion, variance, slip, acceleration, self.sample.source)


class OdometryPath:
    def __init__(self) -> None:
        self._clock = Clock()
        self._times: list[float] = []
        self._knots: list[_Knot] = []
        self._noise = OdometryNoise()
        self._jumps = JumpCheck()
        self._freshness = PoseFreshness()
        self._period = math.inf
        self._relocalised_at = -math.inf
        self.twist_check = TwistCheck()
        self.keeps_everything = False  # for smoothing

    @property
    def latest(self) -> Odometry | None:
        return self._knots[-1].sample.source if self._knots else None

    @property
    def heard_until(self) -> float:
        return self._clock.now

    @property
    def patience_s(self) -> float:
        """The longest silence that is not a gap."""
        return max(_GAP_S, _GAP_PERIODS * self._period if self._period < math.inf else 0.0)

    def relocalised_lately(self, t: float) -> bool:
        return 0 <= t - self._relocalised_at < _NOTICE_S

    def add(self, odometry: Odometry) -> None:
        sample = checked(odometry)
        arrival = self._clock.admit(sample.t)
        if arrival is Arrival.LATE:
            return
        last = self._knots[-1] if self._knots else None
        if last is None or arrival is Arrival.JUMP or not _same_kind(last.sample.source, odometry):
            # New lists, so that a shallow copy of this path keeps the run that has ended.
            self._times, self._knots, self._period = [], [], math.inf
            self._freshness = PoseFreshness()
            knot = self._begin(sample, last)
        else:
            dt = sample.t - last.sample.t
            if dt < _MIN_STEP_S or self._freshness.is_repeat(last.sample, sample):
                return
            broken = dt > self.patience_s
            # Quick to lengthen, so that the pauses between bursts of messages are not gaps.
            self._period = dt if self._period == math.inf else self._period
            self._period += (min(dt, 4 * self._period) - self._period) * (
                0.5 if dt > self._period else 0.05
            )
            knot = self._begin(sample, last) if broken else self._extend(last, sample, dt)
        if not self.keeps_everything:
            stale = max(bisect.bisect(self._times, sample.t - HISTORY_S) - 1, 0)
            del self._times[:stale], self._knots[:stale]
        self._times.append(sample.t)
        self._knots.append(knot)

    def at(self, t: float) -> Place | None:
        """Interpolated, or extrapolated a little. None in a gap."""
        index = bisect.bisect_left(self._times, t)
        after = self._knots[index] if index < len(self._knots) else None
        if after is not None and after.sample.t == t:
            return after.place(after.pose, after.twist)
        if index == 0:
            return None
        before = self._knots[index - 1]
        age = t - before.sample.t
        if after is None or after.stretch != before.stretch:
            if age > self.patience_s:
                return None
            pose = compose(before.pose, pose_from_step(step_from_rate(before.twist, age)))
            return before.place(pose, before.twist, age)
        s = age / after.dt
        # A cubic through both poses with both twists, which keeps slow odometry useful.
        end_twist = with_linear_half_turned(after.twist, after.step[3:])
        step = [
            s * s * (3 - 2 * s) * whole + age * (1 - s) * ((1 - s) * start - s * end)
            for whole, start, end in zip(after.step, after.start_twist, end_twist, strict=True)
        ]
        twist = _blend(after.start_twist, after.twist, s)
        return after.place(compose(before.pose, pose_from_step(step)), twist)

    def _begin(self, sample: Sample, last: _Knot | None) -> _Knot:
        self._noise.interrupt()
        twist = ZEROS if sample.twist is None or self.twist_check.fault else sample.twist
        world_pose = None if self._freshness.is_placeholder else sample.pose
        stretch = last.stretch + 1 if last else 0
        return _Knot(sample, stretch, ORIGIN, world_pose, twist, self._noise.levels)

    def _extend(self, last: _Knot, sample: Sample, dt: float) -> _Knot:
        noise, earlier = self._noise, last.sample
        twists = mean_twist = None
        if earlier.twist is not None and sample.twist is not None:
            # Beside real poses, a twist of zeros is no more than an empty field.
            alone = sample.pose is None or self._freshness.is_placeholder
            if alone or any(earlier.twist) or any(sample.twist):
                twists = (earlier.twist, sample.twist)
                mean_twist = _blend(*twists, 0.5)
        trusted = twists if not self.twist_check.fault else None
        expected = mean_twist if trusted else noise.last_rate
        fresh = self._freshness.is_fresh(earlier, sample, has_twist=trusted is not None)
        world_pose, rate = sample.pose if fresh else None, None
        if world_pose is not None and last.world_pose is not None:
            rate = rate_between(last.world_pose, world_pose, dt)
            if expected and self._jumps.is_jump(rate, expected, dt, trusted, noise.levels):
                self._relocalised_at, rate = sample.t, None
            elif mean_twist:
                self.twist_check.compare(rate, mean_twist, world_pose, noise.levels)
        rate = rate or expected or ZEROS

        previous = noise.last_rate or rate
        start_twist, twist = trusted or (_blend(previous, rate, 0.5), _blend(previous, rate, 1.5))
        step = step_from_rate(rate, dt)
        moved = pose_from_step(step)
        if not (world_pose or self._freshness.is_placeholder) and last.world_pose:
            world_pose = compose(last.world_pose, moved)
        noise.learn(rate, twist, dt)
        pose, way = compose(last.pose, moved), (dt, start_twist, step)
        return _Knot(sample, last.stretch, pose, world_pose, twist, noise.levels, *way)


def _same_kind(a: Odometry, b: Odometry) -> bool:
    return (a.frame_id, a.child_frame_id) == (b.frame_id, b.child_frame_id)


def _blend(start: Six, end: Six, share: float) -> Six:
    return [a + share * (b - a) for a, b in zip(start, end, strict=True)]


def twist_between(start: Array, end: Array, dt: float) -> Array:
    """The twist (6,), in the moving frame's axes, that leads from one dual pose to another."""
    return np.array(rate_between(pose_from_dual(start.tolist()), pose_from_dual(end.tolist()), dt))
