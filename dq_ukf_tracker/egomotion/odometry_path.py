"""Turns odometry as robots publish it into a smooth path with a known noise."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, replace

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array
from ..errors import InputError
from .clock import Arrival, Clock
from .odometry import Odometry
from .odometry_quality import JumpCheck, OdometryNoise, PoseFreshness, TwistCheck
from .transform_tree import HISTORY_S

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


@dataclass(frozen=True, eq=False)
class _Span:
    """From the previous sample to `end`."""

    end: Place
    start_pose: Array
    start_twist: Array
    step: Array  # (6,) translation and rotation vector, in the axes at the start


class OdometryPath:
    def __init__(self) -> None:
        self._clock = Clock()
        self._times: list[float] = []
        self._spans: list[_Span] = []
        self._noise = OdometryNoise()
        self._jumps = JumpCheck()
        self._freshness = PoseFreshness()
        self._period = math.inf
        self._relocalised_at = -math.inf
        self.twist_check = TwistCheck()
        self.keeps_everything = False  # for smoothing

    @property
    def latest(self) -> Odometry | None:
        return self._spans[-1].end.source if self._spans else None

    @property
    def heard_until(self) -> float:
        return self._clock.now

    @property
    def patience_s(self) -> float:
        """The longest silence that is not a gap."""
        return max(_GAP_S, _GAP_PERIODS * self._period if self._period < math.inf else 0.0)

    def relocalised_lately(self, t: float) -> bool:
        return 0 <= t - self._relocalised_at < _NOTICE_S

    def add(self, sample: Odometry) -> None:
        sample = _checked(sample)
        arrival = self._clock.admit(sample.t)
        if arrival is Arrival.LATE:
            return
        last = self._spans[-1].end if self._spans else None
        if last is None or arrival is Arrival.JUMP or not _same_kind(last.source, sample):
            self._times, self._spans, self._period = [], [], math.inf
            self._freshness = PoseFreshness()
            span = self._begin(sample, last)
        else:
            dt = sample.t - last.source.t
            if dt < _MIN_STEP_S or self._freshness.is_repeat(last.source, sample):
                return
            broken = dt > self.patience_s
            # Quick to lengthen, so that the pauses between bursts of messages are not gaps.
            self._period = dt if self._period == math.inf else self._period
            self._period += (min(dt, 4 * self._period) - self._period) * (
                0.5 if dt > self._period else 0.05
            )
            span = self._begin(sample, last) if broken else self._extend(last, sample, dt)
        if not self.keeps_everything:
            stale = max(bisect.bisect(self._times, sample.t - HISTORY_S) - 1, 0)
            del self._times[:stale], self._spans[:stale]
        self._times.append(sample.t)
        self._spans.append(span)

    def at(self, t: float) -> Place | None:
        """Interpolated, or extrapolated a little. None in a gap."""
        index = bisect.bisect_left(self._times, t)
        if index < len(self._times) and self._times[index] == t:
            return self._spans[index].end
        if index == 0:
            return None
        before = self._spans[index - 1].end
        age = t - before.source.t
        if index == len(self._times) or self._spans[index].end.stretch != before.stretch:
            if age > self.patience_s:
                return None
            pose = dq.multiply(before.pose, _pose_from_step(_step_from_rate(before.twist, age)))
            drift = before.squared_acceleration * age**2
            variance, slip = before.twist_variance + drift, before.slip + drift * age
            return replace(before, pose=pose, twist_variance=variance, slip=slip)
        span = self._spans[index]
        dt = span.end.source.t - before.source.t
        s = age / dt
        # A cubic through both poses with both twists, which keeps slow odometry useful.
        end_twist = _turned(span.end.twist, span.step[3:])
        tangents = dt * s * (1 - s) * ((1 - s) * span.start_twist - s * end_twist)
        step = s * s * (3 - 2 * s) * span.step + tangents
        pose = dq.multiply(span.start_pose, _pose_from_step(step))
        return replace(span.end, pose=pose, twist=(1 - s) * span.start_twist + s * span.end.twist)

    def _begin(self, sample: Odometry, last: Place | None) -> _Span:
        self._noise.interrupt()
        twist = np.zeros(6) if sample.twist is None or self.twist_check.fault else sample.twist
        # Until there is a second sample, a twist of zeros may only mean that there is none.
        variance = self._noise.twist_variance(sample) + (0.0 if twist.any() else 1.0)
        spreads = (variance, np.zeros(6), self._noise.squared_acceleration)
        world_from_path = None if self._freshness.is_placeholder else sample.pose
        stretch = last.stretch + 1 if last else 0
        place = Place(stretch, dq.IDENTITY, world_from_path, twist, *spreads, sample)
        return _Span(place, dq.IDENTITY, twist, np.zeros(6))

    def _extend(self, last: Place, sample: Odometry, dt: float) -> _Span:
        noise, earlier = self._noise, last.source
        twists = None
        if earlier.twist is not None and sample.twist is not None:
            # Beside real poses, a twist of zeros is no more than an empty field.
            alone = sample.pose is None or self._freshness.is_placeholder
            if alone or earlier.twist.any() or sample.twist.any():
                twists = (earlier.twist, sample.twist)
        trusted = twists if not self.twist_check.fault else None
        expected = 0.5 * (trusted[0] + trusted[1]) if trusted else noise.last_rate
        fresh = self._freshness.is_fresh(earlier, sample, has_twist=trusted is not None)
        rate = None
        if fresh and sample.pose is not None and last.world_from_path is not None:
            on_path = dq.multiply(dq.conjugate(last.world_from_path), sample.pose)
            rate = twist_between(last.pose, on_path, dt)
            if expected is not None and self._jumps.is_jump(rate - expected, dt, trusted, noise):
                self._relocalised_at, rate = sample.t, None
            elif twists:
                self.twist_check.compare(rate, 0.5 * (twists[0] + twists[1]), sample.pose, noise)
        if rate is None:
            rate = np.zeros(6) if expected is None else expected

        if trusted:
            start_twist, twist = trusted
        else:
            change = np.zeros(6) if noise.last_rate is None else 0.5 * (rate - noise.last_rate)
            start_twist, twist = rate - change, rate + change
        step = _step_from_rate(rate, dt)
        pose = dq.normalize(dq.multiply(last.pose, _pose_from_step(step)))
        world_from_path = None if self._freshness.is_placeholder else last.world_from_path
        if fresh and sample.pose is not None:
            world_from_path = dq.multiply(sample.pose, dq.conjugate(pose))
        noise.learn(rate, twist, dt)
        spreads = (noise.twist_variance(sample), noise.slip(sample, dt), noise.squared_acceleration)
        place = Place(last.stretch, pose, world_from_path, twist, *spreads, sample)
        return _Span(place, last.pose, start_twist, step)


def _checked(sample: Odometry) -> Odometry:
    """A valid sample with arrays of its own, since the caller may reuse its buffers."""
    if sample.pose is None and sample.twist is None:
        raise InputError("the odometry has neither a pose nor a twist")
    for name, size in (("pose", 8), ("twist", 6)):
        value = getattr(sample, name)
        if value is not None and not (np.shape(value) == (size,) and np.abs(value).max() < 1e12):
            raise InputError(f"the odometry's {name} is not {size} finite numbers")
    if not math.isfinite(sample.t):
        raise InputError("the odometry's stamp is not finite")
    if sample.pose is not None and abs(quaternion.norm(dq.real(sample.pose)) - 1) > 1e-3:
        raise InputError("the odometry's orientation is not a unit quaternion")
    pose, twist = (None if x is None else np.array(x, float) for x in (sample.pose, sample.twist))
    return replace(sample, pose=pose, twist=twist)


def _same_kind(a: Odometry, b: Odometry) -> bool:
    return (a.frame_id, a.child_frame_id) == (b.frame_id, b.child_frame_id)


def _pose_from_step(step: Array) -> Array:
    return dq.pose(quaternion.quaternion_from_rotation_vector(step[3:]), step[:3])


def _step_from_pose(pose: Array) -> Array:
    turn = quaternion.rotation_vector_from_quaternion(dq.real(pose))
    return np.concatenate([dq.translation(pose), turn])


def _turned(twist: Array, rotation: Array) -> Array:
    """`twist` with its linear half rotated."""
    turn = quaternion.quaternion_from_rotation_vector(rotation)
    return np.concatenate([quaternion.rotate(turn, twist[:3]), twist[3:]])


def _step_from_rate(rate: Array, dt: float) -> Array:
    """The step that a twist makes; it acts in the axes half-way along."""
    return _turned(rate * dt, 0.5 * dt * rate[3:])


def _rate_from_step(step: Array, dt: float) -> Array:
    return _turned(step, -0.5 * step[3:]) / dt


def twist_between(start: Array, end: Array, dt: float) -> Array:
    """The twist (6,), in the moving frame's axes, that leads from one pose to another."""
    return _rate_from_step(_step_from_pose(dq.multiply(dq.conjugate(start), end)), dt)
