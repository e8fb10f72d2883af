"""How good the odometry is, judged from itself: its stated covariance is often zero."""

from __future__ import annotations

import math
from operator import sub
from typing import NamedTuple

from ...kernels.aliases import ZEROS, Pose, Six
from ...kernels.displacements import in_child_axes
from .sample import Sample

_MEMORY_SAMPLES = 50  # of the running means
_FIRST_VARIANCE = 0.02**2  # of a twist, (m/s)^2 and (rad/s)^2, until it is measured
_MIN_VARIANCE = 0.001**2
_MIN_ACCELERATION = 1.0  # m/s^2 and rad/s^2: even a robot at rest may start
# Drivers put huge variances on the axes that they do not measure. Those say nothing of the noise.
_PLACEHOLDER_VARIANCE = 1.0
# The twist is distrusted when it misses this share of the pose's speed, at more than a crawl
# (m/s or rad/s).
_DISAGREEMENT, _CRAWL = 0.3, 0.03
_TREND_SAMPLES = 10  # means over so many are compared, so that noise does not count
# A step of the pose that is off by this much (m or rad), beyond its noise and what acceleration
# adds, is a relocalisation. Without a twist, that acceleration is a hard one (m/s^2 or rad/s^2).
_JUMP, _JUMP_SIGMAS, _HARD_ACCELERATION = 0.01, 8.0, 20.0
# After so many in a row it is the expectation that is wrong: with a twist, and without.
_JUMP_RUN_WITH_TWIST, _JUMP_RUN = 5, 2
_HOLD_S = 0.22  # some sources repeat a pose for up to this long before they refresh it
_SAME_POSE = 1e-12  # m, and of a quaternion: no more than rounding

_Halves = tuple[float, float]  # one value for the linear axes, and one for the angular


class NoiseLevels(NamedTuple):
    """A rate is the twist that leads from one pose to the next."""

    rate: _Halves = (_FIRST_VARIANCE, _FIRST_VARIANCE)  # variance
    twist: _Halves = (2 * _FIRST_VARIANCE, 2 * _FIRST_VARIANCE)  # variance, when interpolated
    squared_acceleration: _Halves = (_MIN_ACCELERATION**2, _MIN_ACCELERATION**2)


def at_least_stated(variance: _Halves, sample: Sample) -> list[float]:
    """The variance of each axis: the one measured, or the source's own where that is more."""
    return [
        max(variance[axis // 3], stated if stated < _PLACEHOLDER_VARIANCE else 0.0, _MIN_VARIANCE)
        for axis, stated in enumerate(sample.stated_variance)
    ]


class OdometryNoise:
    """Measures the noise from differences of the last four samples."""

    def __init__(self) -> None:
        self.levels = NoiseLevels()
        self._rates: list[Six] = []
        self._twists: list[Six] = []
        self._count = 0
        self._change = (_FIRST_VARIANCE, _FIRST_VARIANCE)  # mean square, from twist to twist

    @property
    def last_rate(self) -> Six | None:
        return self._rates[-1] if self._rates else None

    def interrupt(self) -> None:
        self._rates, self._twists = [], []

    def learn(self, rate: Six, twist: Six, dt: float) -> None:
        self._rates, self._twists = [*self._rates[-3:], rate], [*self._twists[-3:], twist]
        if len(self._rates) < 4:
            return
        self._count = min(self._count + 1, _MEMORY_SAMPLES)
        # Real motion barely enters a third difference, in which white noise has 20 times its
        # variance. A quarter of the second difference is the error of interpolating, but has 6/16
        # of that noise in it too.
        of_rate = [(d - a + 3 * (b - c)) ** 2 / 20 for a, b, c, d in zip(*self._rates, strict=True)]
        of_twist = [
            (d - a + 3 * (b - c)) ** 2 / 20 * (10 / 16) + (b - 2 * c + d) ** 2 / 16
            for a, b, c, d in zip(*self._twists, strict=True)
        ]
        change = [x * x for x in map(sub, twist, self._twists[2])]
        linear, angular = self._change = _running_mean(self._change, change, self._count)
        self.levels = NoiseLevels(
            _running_mean(self.levels.rate, of_rate, self._count),
            _running_mean(self.levels.twist, of_twist, self._count),
            (_MIN_ACCELERATION**2 + linear / dt**2, _MIN_ACCELERATION**2 + angular / dt**2),
        )


def _running_mean(mean: _Halves, axes: Six, count: int) -> _Halves:
    (linear, angular), (x, y, z, a, b, c) = mean, axes
    return (
        linear + ((x + y + z) / 3 - linear) / count,
        angular + ((a + b + c) / 3 - angular) / count,
    )


class JumpCheck:
    """Tells a relocalisation, or a glitch, from motion."""

    def __init__(self) -> None:
        self._run = 0

    def is_jump(
        self,
        rate: Six,
        expected: Six,
        dt: float,
        twists: tuple[Six, Six] | None,
        noise: NoiseLevels,
    ) -> bool:
        def is_beyond_motion(axis: int, miss: float) -> bool:
            bend = _HARD_ACCELERATION * dt
            if twists:
                bend = abs(twists[1][axis] - twists[0][axis])
                bend += 0.5 * dt * math.sqrt(noise.squared_acceleration[axis // 3])
            return miss > _JUMP_SIGMAS * math.sqrt(noise.rate[axis // 3]) + bend

        least = _JUMP / dt
        jumped = math.dist(rate, expected) > least and any(
            is_beyond_motion(axis, abs(rate[axis] - expected[axis]) - least) for axis in range(6)
        )
        self._run = self._run + 1 if jumped else 0
        return 0 < self._run <= (_JUMP_RUN_WITH_TWIST if twists else _JUMP_RUN)


class PoseFreshness:
    """A pose that is the same as the last may be a robot at rest, an old pose, or none at all."""

    def __init__(self) -> None:
        self._changed_at = -math.inf
        self._holds = False  # it has been seen to repeat a pose between changes
        self._driven = False

    @property
    def is_placeholder(self) -> bool:
        """Twist-only sources leave a constant pose in the message."""
        return self._driven and self._changed_at == -math.inf

    def is_repeat(self, earlier: Sample, sample: Sample) -> bool:
        """Whether a sample has nothing but the old pose of a source that refreshes it slowly."""
        if not self._holds or sample.t - self._changed_at > _HOLD_S:
            return False
        return _same_pose(earlier, sample) and not any(sample.twist or ())

    def is_fresh(self, earlier: Sample, sample: Sample, has_twist: bool) -> bool:
        """Whether the sample's pose is to be believed over its twist."""
        if sample.pose is None:
            return False
        recent = sample.t - self._changed_at <= _HOLD_S
        if not _same_pose(earlier, sample):
            self._holds |= recent and earlier.t > self._changed_at
            self._changed_at = sample.t
            return True
        if sample.twist is not None and not self._driven:
            self._driven = max(map(abs, sample.twist)) > _CRAWL
        unproven = self._changed_at == -math.inf
        return not (self.is_placeholder or (has_twist and (recent or unproven)))


def _same_pose(a: Sample, b: Sample) -> bool:
    if a.pose is None or b.pose is None:
        return False
    return math.dist(a.pose[0], b.pose[0]) + math.dist(a.pose[1], b.pose[1]) < _SAME_POSE


class TwistCheck:
    """Notices a twist that the poses contradict."""

    _PARENT_AXES = (
        "the odometry's twist is in the parent frame's axes, not the child's as nav_msgs/Odometry"
        " asks; only its poses are used"
    )

    def __init__(self) -> None:
        self.fault = ""
        # Of the rate, and of its distance from the twist, and from the twist in the parent's axes.
        self._trends = [ZEROS] * 3
        self._squares = [(0.0, 0.0)] * 3  # of the trends

    def compare(self, rate: Six, twist: Six, pose: Pose, noise: NoiseLevels) -> None:
        # A twist in the wrong axes agrees whenever the robot stops, so that verdict stands.
        if self.fault == self._PARENT_AXES:
            return
        seen = (rate, map(sub, rate, twist), map(sub, rate, in_child_axes(twist, pose)))
        for index, values in enumerate(seen):
            pairs = zip(self._trends[index], values, strict=True)
            trend = self._trends[index] = [x + (new - x) / _TREND_SAMPLES for x, new in pairs]
            squares = [x * x for x in trend]
            self._squares[index] = _running_mean(self._squares[index], squares, _MEMORY_SAMPLES)
        speed, miss, parent_miss = self._squares
        wrong = []
        for half in 0, 1:
            allowed = _CRAWL**2 + noise.rate[half] + max(noise.twist[half], _MIN_VARIANCE)
            if miss[half] > _DISAGREEMENT**2 * speed[half] + allowed:
                wrong.append(half)
        if not wrong:
            self.fault = ""
        elif all(parent_miss[half] < _DISAGREEMENT**2 * miss[half] for half in wrong):
            self.fault = self._PARENT_AXES
        else:
            self.fault = "the odometry's pose and twist disagree; only its poses are used"
