"""A camera's readout time and time offset, between the robot's filter and the targets' filters.

Each target's filter carries its estimate's Jacobian by the two. So it can say what an image tells
of them, and can follow when they change. This is Friedland's separate-bias Kalman filter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..kernels.aliases import Pair
from ..kernels.filter.factors import tuned
from .blocks import OFFSET, READOUT
from .faults import LAG_SIGMA_S
from .hypotheses import Hypotheses

_LEAST_CHANGE_SIGMAS = 0.1  # a smaller change is not worth moving every filter for
_MOST_GAIN = 0.99  # one sample alone has no scatter
_NONE: Sequence[float] = (0.0,) * 6


class _Scatter:
    """The variance of a weighted mean, from how its samples scatter (Newey and West).

    What the models get wrong, they get wrong for many images running, so the errors of two samples
    count as shared by exp(-their distance in time / `motion_memory_s`).
    """

    def __init__(self) -> None:
        self.variance = 0.0
        self._weight = self._sum = 0.0  # of the samples so far, each times what it still shares
        self._ww = self._ws = self._ss = 0.0  # the products of those two, over all pairs

    def wait(self, dt: float) -> None:
        shared = math.exp(-dt / tuned.motion_memory_s)
        self._weight, self._sum = shared * self._weight, shared * self._sum

    def add(self, sample: float, gain: float, mean: float) -> None:
        """The sample has the weight `gain` in the new `mean`, and the earlier ones the rest."""
        kept = 1 - gain
        weight, total, part = kept * self._weight, kept * self._sum, gain * sample
        self._ww = kept**2 * self._ww + gain * (2 * weight + gain)
        self._ws = kept**2 * self._ws + gain * (total + part) + part * weight
        self._ss = kept**2 * self._ss + part * (2 * total + part)
        self._weight, self._sum = weight + gain, total + part
        # The mean was fitted to these very samples, which hides the share `_ww` of their scatter.
        squares = self._ss - 2 * mean * self._ws + mean**2 * self._ww
        self.variance = squares / (1 - self._ww)


class CameraTime:
    """One time of one camera, in seconds: the targets' door to its block of the robot's state.

    It may well be exactly as given, as with a global shutter or a hardware trigger, and such a
    camera must not pay for the estimate's noise. So the targets use `value`, the mean of both.
    """

    _seen: Pair  # `moments`, when they were last looked at
    _lasting: Sequence[float]

    def __init__(
        self, robot: Hypotheses, block: tuple[str, int], sigma: float, most: float
    ) -> None:
        self._robot, self._block, self.first_sigma, self._most = robot, block, sigma, most
        self.value, self.is_fixed, self.learns = 0.0, False, True
        self._gradient = self._information = self._most_information = 0.0
        for state in robot.states:
            state.belief.add(block, np.array([[sigma**2]]))
        self._forget_errors()

    @property
    def moments(self) -> Pair:
        """The state's mean and variance."""
        belief = self._robot.leader.state.belief
        k = belief.blocks[self._block][0]
        return belief.mean.item(k), max(belief.covariance.item(k, k), 0.0)

    @property
    def squared_error(self) -> float:
        """Of `value`, as of the last `commit`."""
        return self._true_variance() + (self._seen[0] - self.value) ** 2

    def advance(self, dt: float, given: float | None) -> float:
        """Let `dt` pass, and hold the value if the user has given one. Returns its change."""
        before, was_fixed, self.is_fixed = self.value, self.is_fixed, given is not None
        self._scatter.wait(dt)
        if given is not None and not (was_fixed and given == before):
            self.jump(given - before, 0.0)
            self.value = given
        elif given is None and was_fixed:
            self.jump(0.0, self.first_sigma)
        elif given is None and self._seen[1] < self.first_sigma**2:
            # Clocks drift, and no mistake may lock in.
            drift = (tuned.time_drift * self.first_sigma) ** 2 * dt
            for state in self._robot.states:
                k, covariance = state.belief.blocks[self._block][0], state.belief.covariance
                covariance[k, k] += min(drift, max(self.first_sigma**2 - covariance[k, k], 0.0))
            self._seen = self.moments
        return self.value - before

    def jump(self, change: float, sigma: float) -> None:
        """Go on from a value that was found in another way."""
        self.value += change
        for state in self._robot.states:
            state.belief.reset(self._block, np.array([[sigma**2]]), self.value)
        self._forget_errors()

    def offer(self, gradient: float, information: float) -> bool:
        """The gradient and the curvature of one target's log likelihood. Whether it is the best."""
        if not (information > 0 and self.learns and math.isfinite(gradient + information)):
            return False
        self._gradient += gradient
        self._information += information
        if is_best := information > self._most_information:
            self._most_information = information
        return is_best

    def offer_lasting(self, lasting: Sequence[float]) -> None:
        """The standard deviation that a lasting misfit gives the best offer, times the direction
        (6,) of the twist. That error cancels only as far as the motion reverses.
        """
        self._offered_lasting = lasting

    def commit(self) -> float:
        """Take in an image's offers, and whatever else the state has learned from it.

        Returns the change of `value`, which every target's filter must follow.
        """
        self._take_offers()
        (before, was), self._seen = self._seen, self.moments
        estimate, variance = self._seen
        if self.is_fixed or estimate == before:
            return 0.0
        if variance < was:  # as if by one direct measurement
            gain = min(1 - variance / was, _MOST_GAIN)
            self._scatter.add(before + (estimate - before) / gain, gain, estimate)
            if self._offered_lasting is not _NONE:
                pairs = zip(self._lasting, self._offered_lasting, strict=True)
                self._lasting = [old + gain * (new - old) for old, new in pairs]
        # Savage and Dickey's evidence for zero: the density there now, over what it was at first.
        honest = self._true_variance() + 1e-30
        ratio = self.first_sigma / honest**0.5 * math.exp(-0.5 * estimate**2 / honest)
        change = estimate / (1 + tuned.zero_odds * ratio) - self.value
        if change**2 < _LEAST_CHANGE_SIGMAS**2 * variance:
            return 0.0
        self.value += change
        return change

    def _take_offers(self) -> None:
        gradient, information, most = self._gradient, self._information, self._most_information
        self._gradient = self._information = self._most_information = 0.0
        if self.is_fixed or not information:
            return
        # All targets feel the same vibration of the camera, so together they count as the best one.
        (estimate, variance), sample = self.moments, self.value + gradient / information
        noise = max(1 / most, variance / tuned.most_time_gain)
        if abs(estimate + variance / (variance + noise) * (sample - estimate)) <= self._most:
            for state in self._robot.states:
                state.belief.correct_one(state.belief.blocks[self._block][0], sample, noise)

    def _true_variance(self) -> float:
        """The model's, or the images' own scatter if that is more, and what never averages out."""
        return max(self._seen[1], self._scatter.variance) + math.hypot(*self._lasting) ** 2

    def _forget_errors(self) -> None:
        self._scatter, self._lasting, self._offered_lasting = _Scatter(), _NONE, _NONE
        self._seen = self.moments


class Timing:
    """A camera's two. A further camera's offset is what its given one lacks, from the first's."""

    def __init__(self, robot: Hypotheses, camera: int) -> None:
        # No shutter is slower, and no offset can be learned beyond the odometry's history.
        offset_sigma = LAG_SIGMA_S if camera else tuned.first_offset_s
        self.readout = CameraTime(robot, (READOUT, camera), tuned.first_readout_s, most=0.1)
        self.offset = CameraTime(robot, (OFFSET, camera), offset_sigma, most=5.0)

    @property
    def variances(self) -> Pair:
        """The mean squared errors of the two values."""
        return self.readout.squared_error, self.offset.squared_error

    def advance(self, dt: float, readout_s: float | None, offset_s: float | None) -> Pair:
        return self.readout.advance(dt, readout_s), self.offset.advance(dt, offset_s)

    def offer_offset(self, change: float, variance: float) -> None:
        """The change that one target alone would make, with the variance that it would leave."""
        if variance > 0 and not self.offset.is_fixed:
            self.offset.offer(change / variance, 1 / variance - 1 / self.offset.squared_error)

    def commit(self) -> Pair:
        return self.readout.commit(), self.offset.commit()
