"""Turns odometry as robots publish it into a smooth path with a known noise."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array
from ..errors import InputError
from .clock import Arrival, Clock
from .frame_tree import HISTORY_S
from .odometry import Odometry

# Silence longer than this, and than so many of its periods, is a gap in the odometry.
_GAP_S, _GAP_PERIODS = 0.25, 2.5
# A step of the pose that the twist misses by more than this (m or rad), beyond its noise and what
# a hard acceleration (m/s^2 or rad/s^2) could add, is a relocalisation.
_JUMP, _JUMP_SIGMAS, _HARD_ACCELERATION = 0.01, 8.0, 20.0
_MEMORY_SAMPLES = 50  # of the running means
# The twist is distrusted when it misses this share of the pose's speed, at more than a crawl
# (m/s or rad/s).
_DISAGREEMENT, _CRAWL = 0.3, 0.03
# Drivers put huge variances on the axes that they do not measure. Those say nothing of the noise.
_PLACEHOLDER_VARIANCE = 1.0
_NOTICE_S = 2.0  # how long a relocalisation is reported
_BY_HALF = np.kron(np.eye(2), np.full((3, 3), 1 / 3))  # averages linear and angular axes apart


@dataclass(frozen=True, eq=False)
class Place:
    """The odometry's child frame at one time. Twists are linear, then angular, in its axes."""

    stretch: int  # poses compare only within one unbroken stretch of odometry
    pose: Array  # on a path from which relocalisations have been taken out
    world_from_path: Array | None  # None without poses
    twist: Array
    twist_variance: Array  # (6,)
    slip: Array  # (6,) variance per second that the pose gathers
    source: Odometry


@dataclass(frozen=True, eq=False)
class _Span:
    """From the previous sample to `end`."""

    end: Place
    start_pose: Array
    start_twist: Array
    step: Array  # (6,) translation and rotation vector, in the axes at the start


@dataclass
class _History:
    """What one stretch has shown so far."""

    rates: list[Array] = field(default_factory=list)  # of the latest spans
    twists: list[Array] = field(default_factory=list)
    count: int = 0
    jumped: bool = False
    variance: Array = field(default_factory=lambda: np.zeros((2, 6)))  # of rates and of twists


class OdometryPath:
    def __init__(self) -> None:
        self._clock = Clock()
        self._times: list[float] = []
        self._spans: list[_Span] = []
        self._history = _History()
        self._period = math.inf
        self._pose_moves = False  # twist-only sources leave a constant pose in the message
        # Running means of the rate from poses, the twist, and the twist read in the parent's axes.
        self._means = np.zeros((3, 6))
        self._fit = np.zeros((3, 6))  # squares of the first, and of its distance from the others
        self._relocalised_at = -math.inf
        self.twist_fault = ""

    @property
    def latest(self) -> Odometry | None:
        return self._spans[-1].end.source if self._spans else None

    @property
    def patience_s(self) -> float:
        """The longest silence that is not a gap."""
        return max(_GAP_S, _GAP_PERIODS * self._period if self._period < math.inf else 0.0)

    def relocalised_lately(self, t: float) -> bool:
        return 0 <= t - self._relocalised_at < _NOTICE_S

    def add(self, sample: Odometry) -> None:
        _check(sample)
        arrival = self._clock.admit(sample.t)
        if arrival is Arrival.LATE:
            return
        last = self._spans[-1].end if self._spans else None
        if last is None or arrival is Arrival.JUMP or not _same_kind(last.source, sample):
            self._times, self._spans, self._period = [], [], math.inf
            span = self._begin(sample, last)
        else:
            dt = sample.t - last.source.t
            broken = dt > self.patience_s
            # Quick to lengthen: messages that come in bursts must not make the pauses look like gaps.
            self._period = dt if self._period == math.inf else self._period
            self._period += (min(dt, 4 * self._period) - self._period) * (
                0.5 if dt > self._period else 0.05
            )
            span = self._begin(sample, last) if broken else self._extend(last, sample, dt)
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
            # Unseen acceleration, taken as 1 m/s^2 and 1 rad/s^2.
            variance = before.twist_variance + age**2
            return replace(before, pose=pose, twist_variance=variance)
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
        self._history = _History()
        twist = np.zeros(6) if sample.twist is None or self.twist_fault else sample.twist
        # Until there is a second sample, a twist of zeros may only mean that there is none.
        variance = _reported_variance(sample) + (0.0 if twist.any() else 1.0)
        stretch = last.stretch + 1 if last else 0
        place = Place(stretch, dq.IDENTITY, sample.pose, twist, variance, np.zeros(6), sample)
        return _Span(place, dq.IDENTITY, twist, np.zeros(6))

    def _extend(self, last: Place, sample: Odometry, dt: float) -> _Span:
        history, earlier = self._history, last.source
        twists = None
        if earlier.twist is not None and sample.twist is not None:
            twists = (earlier.twist, sample.twist)
            twists = twists if earlier.twist.any() or sample.twist.any() else None
        rate = None
        if earlier.pose is not None and sample.pose is not None:
            self._pose_moves = self._pose_moves or not np.array_equal(earlier.pose, sample.pose)
            if self._pose_moves or twists is None:
                rate = twist_between(earlier.pose, sample.pose, dt)
        has_pose = rate is not None

        trusted = twists if not self.twist_fault else None
        expected = 0.5 * (trusted[0] + trusted[1]) if trusted else None
        if expected is None and history.rates:
            expected = history.rates[-1]
        if rate is not None and expected is not None and self._is_jump(rate - expected, dt):
            self._relocalised_at, rate = sample.t, None
        if rate is not None and twists and sample.pose is not None:
            self._compare(rate, 0.5 * (twists[0] + twists[1]), sample.pose)
        if rate is None:
            rate = np.zeros(6) if expected is None else expected

        if trusted:
            start_twist, twist = trusted
        else:
            change = 0.5 * (rate - history.rates[-1]) if history.rates else np.zeros(6)
            start_twist, twist = rate - change, rate + change
        step = _step_from_rate(rate, dt)
        pose = dq.normalize(dq.multiply(last.pose, _pose_from_step(step)))
        world_from_path = None
        if has_pose and sample.pose is not None:
            world_from_path = dq.multiply(sample.pose, dq.conjugate(pose))
        reported = _reported_variance(sample)
        slip_variance, variance = np.maximum(self._learn_noise(rate, twist), reported)
        place = Place(
            last.stretch, pose, world_from_path, twist, variance, slip_variance * dt, sample
        )
        return _Span(place, last.pose, start_twist, step)

    def _is_jump(self, rate_miss: Array, dt: float) -> bool:
        history = self._history
        allowed = _JUMP / dt + _JUMP_SIGMAS * np.sqrt(history.variance[0]) + _HARD_ACCELERATION * dt
        # Two in a row are no relocalisation: it is the expectation that is wrong.
        history.jumped = not history.jumped and bool((np.abs(rate_miss) > allowed).any())
        return history.jumped

    def _learn_noise(self, rate: Array, twist: Array) -> Array:
        """The variances (2, 6) of both, from third differences, which real motion barely enters."""
        history = self._history
        history.rates = [*history.rates[-3:], rate]
        history.twists = [*history.twists[-3:], twist]
        if len(history.rates) == 4:
            history.count = min(history.count + 1, _MEMORY_SAMPLES)
            difference = np.array([-1, 3, -3, 1.0]) @ np.array([history.rates, history.twists])
            seen = difference**2 @ _BY_HALF / 20
            history.variance = history.variance + (seen - history.variance) / history.count
        return history.variance

    def _compare(self, rate: Array, twist: Array, pose: Array) -> None:
        """Notice a twist that the poses contradict. Means are compared, so that noise does not count."""
        in_child_axes = (twist.reshape(2, 3) @ dq.rotation_matrix(pose)).ravel()
        self._means += (np.array([rate, twist, in_child_axes]) - self._means) / 10
        squares = (self._means - [[0], [1], [1]] * self._means[0]) ** 2 @ _BY_HALF
        self._fit += (squares - self._fit) / _MEMORY_SAMPLES
        speed, miss, parent_miss = self._fit
        noise = self._history.variance.sum(axis=0)
        wrong = miss > _DISAGREEMENT**2 * speed + _CRAWL**2 + noise
        if not wrong.any():
            # A twist in the wrong axes agrees whenever the robot stops, so that verdict stands.
            self.twist_fault = self.twist_fault if "parent" in self.twist_fault else ""
        elif (parent_miss < _DISAGREEMENT**2 * miss)[wrong].all():
            self.twist_fault = (
                "the odometry's twist is in the parent frame's axes, not the child's as"
                " nav_msgs/Odometry asks; only its poses are used"
            )
        elif not self.twist_fault:
            self.twist_fault = "the odometry's pose and twist disagree; only its poses are used"


def _check(sample: Odometry) -> None:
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


def _same_kind(a: Odometry, b: Odometry) -> bool:
    return (a.frame_id, a.child_frame_id) == (b.frame_id, b.child_frame_id)


def _reported_variance(sample: Odometry) -> Array:
    if sample.twist_covariance is None:
        return np.zeros(6)
    variance = np.diagonal(sample.twist_covariance)
    return np.where((variance > 0) & (variance < _PLACEHOLDER_VARIANCE), variance, 0.0)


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
