"""How good the odometry is, judged from itself: its stated covariance is often zero."""

from __future__ import annotations

import math

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from .odometry import Odometry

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

_BY_HALF = np.kron(np.eye(2), np.full((3, 3), 1 / 3))  # averages linear and angular axes apart
# Differences of four rates and four twists, scaled so that their squares give: the white noise of
# each, which real motion barely enters; the error of interpolating; and the change per sample.
_DIFFERENCES = np.array(
    [
        np.array([-1, 3, -3, 1, 0, 0, 0, 0]) / 20**0.5,
        np.array([0, 0, 0, 0, -1, 3, -3, 1]) / 20**0.5,
        np.array([0, 0, 0, 0, 0, 1, -2, 1]) / 4,
        np.array([0, 0, 0, 0, 0, 0, -1, 1]),
    ]
)


class OdometryNoise:
    """Variances (6,) of twists, and of rates: the twists that lead from pose to pose."""

    def __init__(self) -> None:
        self._rates: list[Array] = []
        self._twists: list[Array] = []
        self._count = 0
        self._means = np.full((4, 6), _FIRST_VARIANCE)
        self.squared_acceleration = np.full(6, _MIN_ACCELERATION**2)

    @property
    def last_rate(self) -> Array | None:
        return self._rates[-1] if self._rates else None

    @property
    def rate_variance(self) -> Array:
        return self._means[0]

    def twist_variance(self, sample: Odometry | None = None) -> Array:
        return np.maximum(self._means[1] + self._means[2], _stated_variance(sample))

    def slip(self, sample: Odometry, dt: float) -> Array:
        """The variance per second that the pose gathers."""
        return np.maximum(self.rate_variance, _stated_variance(sample)) * dt

    def interrupt(self) -> None:
        self._rates, self._twists = [], []

    def learn(self, rate: Array, twist: Array, dt: float) -> None:
        self._rates, self._twists = [*self._rates[-3:], rate], [*self._twists[-3:], twist]
        if len(self._rates) == 4:
            self._count = min(self._count + 1, _MEMORY_SAMPLES)
            seen = (_DIFFERENCES @ np.array(self._rates + self._twists)) ** 2 @ _BY_HALF
            self._means = self._means + (seen - self._means) / self._count
            self.squared_acceleration = _MIN_ACCELERATION**2 + self._means[3] / dt**2


def _stated_variance(sample: Odometry | None) -> Array | float:
    if sample is None or sample.twist_covariance is None:
        return _MIN_VARIANCE
    variance = np.diagonal(sample.twist_covariance)
    usable = (variance > _MIN_VARIANCE) & (variance < _PLACEHOLDER_VARIANCE)
    return np.where(usable, variance, _MIN_VARIANCE)


class JumpCheck:
    """Tells a relocalisation, or a glitch, from motion."""

    def __init__(self) -> None:
        self._run = 0

    def is_jump(
        self, rate_miss: Array, dt: float, twists: tuple[Array, Array] | None, noise: OdometryNoise
    ) -> bool:
        bend: Array | float = _HARD_ACCELERATION * dt
        if twists:
            bend = np.abs(twists[1] - twists[0]) + 0.5 * dt * np.sqrt(noise.squared_acceleration)
        allowed = _JUMP / dt + _JUMP_SIGMAS * np.sqrt(noise.rate_variance) + bend
        self._run = self._run + 1 if (np.abs(rate_miss) > allowed).any() else 0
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

    def is_repeat(self, earlier: Odometry, sample: Odometry) -> bool:
        """Whether a sample has nothing but the old pose of a source that refreshes it slowly."""
        if not self._holds or sample.t - self._changed_at > _HOLD_S:
            return False
        return _same_pose(earlier, sample) and (sample.twist is None or not sample.twist.any())

    def is_fresh(self, earlier: Odometry, sample: Odometry, has_twist: bool) -> bool:
        """Whether the sample's pose is to be believed over its twist."""
        if sample.pose is None:
            return False
        recent = sample.t - self._changed_at <= _HOLD_S
        if not _same_pose(earlier, sample):
            self._holds |= recent and earlier.t > self._changed_at
            self._changed_at = sample.t
            return True
        if sample.twist is not None and not self._driven:
            self._driven = bool(np.abs(sample.twist).max() > _CRAWL)
        unproven = self._changed_at == -math.inf
        return not (self.is_placeholder or (has_twist and (recent or unproven)))


def _same_pose(a: Odometry, b: Odometry) -> bool:
    return a.pose is not None and b.pose is not None and np.abs(a.pose - b.pose).max() < 1e-12


class TwistCheck:
    """Notices a twist that the poses contradict."""

    _PARENT_AXES = (
        "the odometry's twist is in the parent frame's axes, not the child's as nav_msgs/Odometry"
        " asks; only its poses are used"
    )

    def __init__(self) -> None:
        self.fault = ""
        # Of the rate, the twist, and the twist read in the parent's axes.
        self._trends = np.zeros((3, 6))
        self._squares = np.zeros((3, 6))  # of the first trend, and of its distance from the others

    def compare(self, rate: Array, twist: Array, pose: Array, noise: OdometryNoise) -> None:
        # A twist in the wrong axes agrees whenever the robot stops, so that verdict stands.
        if self.fault == self._PARENT_AXES:
            return
        in_child_axes = (twist.reshape(2, 3) @ dq.rotation_matrix(pose)).ravel()
        self._trends += (
            np.array([rate, rate - twist, rate - in_child_axes]) - self._trends
        ) / _TREND_SAMPLES
        self._squares += (self._trends**2 @ _BY_HALF - self._squares) / _MEMORY_SAMPLES
        speed, miss, parent_miss = self._squares
        allowed = _CRAWL**2 + noise.rate_variance + noise.twist_variance()
        wrong = miss > _DISAGREEMENT**2 * speed + allowed
        if not wrong.any():
            self.fault = ""
        elif (parent_miss < _DISAGREEMENT**2 * miss)[wrong].all():
            self.fault = self._PARENT_AXES
        else:
            self.fault = "the odometry's pose and twist disagree; only its poses are used"
