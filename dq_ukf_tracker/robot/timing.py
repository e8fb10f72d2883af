"""The camera's readout time and its clock's offset from the odometry's, which all targets share.

Each filter carries its estimate's slopes by the two, so that it can say what an image tells of
them, and can follow when they change. This is Friedland's separate-bias Kalman filter.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..kernels.aliases import Pair
from ..kernels.filter.factors import tuned

_LEAST_CHANGE_SIGMAS = 0.1  # a smaller change is not worth moving every filter for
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


@dataclass
class SharedTime:
    """One of the two, in seconds. `estimate` and `variance` hold if it is not exactly zero.

    It well may be, as with a global shutter or a hardware trigger, and such a camera must not pay
    for the estimate's noise. So the filters use `value`, the mean over both cases.
    """

    first_sigma: float
    most: float
    value: float = 0.0
    is_fixed: bool = False
    learns: bool = True

    def __post_init__(self) -> None:
        self.estimate, self.variance = self.value, self.first_sigma**2
        self._pull = self._information = self._most_information = 0.0
        self._forget_errors()

    @property
    def squared_error(self) -> float:
        """Of `value`."""
        return self._true_variance() + (self.estimate - self.value) ** 2

    def advance(self, dt: float, given: float | None) -> float:
        """Let `dt` pass, and hold the value if the user has given one. Returns its change."""
        before, was_fixed, self.is_fixed = self.value, self.is_fixed, given is not None
        self._scatter.wait(dt)
        if given is not None:
            self.value, self.estimate, self.variance = given, given, 0.0
            self._scatter.variance, self._lasting = 0.0, _NONE
        elif was_fixed:
            self.variance = self.first_sigma**2
            self._forget_errors()
        else:
            walk = tuned.time_drift * self.first_sigma  # clocks drift, and no mistake may lock in
            self.variance = min(self.variance + walk**2 * dt, self.first_sigma**2)
        return self.value - before

    def jump(self, change: float, sigma: float) -> None:
        """Go on from a value that was found in another way."""
        self.value = self.estimate = self.value + change
        self.variance = sigma**2
        self._forget_errors()

    def offer(self, pull: float, information: float) -> bool:
        """The gradient and the curvature of one target's log likelihood. Whether it is the best."""
        if not (information > 0 and self.learns):
            return False
        self._pull, self._information = self._pull + pull, self._information + information
        if is_best := information > self._most_information:
            self._most_information = information
        return is_best

    def offer_lasting(self, lasting: Sequence[float]) -> None:
        """The standard deviation that a lasting misfit gives the best offer, times the direction
        (6,) of the twist. That error cancels only as far as the motion reverses.
        """
        self._offered_lasting = lasting

    def commit(self) -> float:
        """Take in an image's offers. Returns the change, which every filter must follow."""
        pull, information, most = self._pull, self._information, self._most_information
        self._pull = self._information = self._most_information = 0.0
        if self.is_fixed or not information:
            return 0.0
        # All targets feel the same shake of the camera, so together they count as the best one.
        gain = min(most * self.variance, tuned.most_time_gain)
        gain, sample = gain / (1 + gain), self.value + pull / information
        estimate = self.estimate + gain * (sample - self.estimate)
        if not abs(estimate) <= self.most:
            return 0.0
        self.estimate, self.variance = estimate, (1 - gain) * self.variance
        self._scatter.add(sample, gain, estimate)
        if self._offered_lasting is not _NONE:
            pairs = zip(self._lasting, self._offered_lasting, strict=True)
            self._lasting = [old + gain * (new - old) for old, new in pairs]
        # Savage and Dickey's evidence for zero: the density there now, over what it was at first.
        variance = self._true_variance()
        ratio = self.first_sigma / variance**0.5 * math.exp(-0.5 * estimate**2 / variance)
        change = estimate / (1 + tuned.zero_odds * ratio) - self.value
        if change**2 < _LEAST_CHANGE_SIGMAS**2 * self.variance:
            return 0.0
        self.value += change
        return change

    def _true_variance(self) -> float:
        """The model's, or the images' own scatter if that is more, and what never averages out."""
        return max(self.variance, self._scatter.variance) + math.hypot(*self._lasting) ** 2

    def _forget_errors(self) -> None:
        self._scatter, self._lasting, self._offered_lasting = _Scatter(), _NONE, _NONE


class Timing:
    def __init__(self) -> None:
        # No shutter is slower, and no offset can be learned beyond the odometry's history.
        self.readout = SharedTime(tuned.first_readout_s, most=0.1)
        self.offset = SharedTime(tuned.first_offset_s, most=5.0)

    @property
    def variances(self) -> Pair:
        """The mean squared errors of the two values."""
        return self.readout.squared_error, self.offset.squared_error

    def advance(self, dt: float, readout_s: float | None, offset_s: float | None) -> Pair:
        return self.readout.advance(dt, readout_s), self.offset.advance(dt, offset_s)

    def offer_offset(self, change: float, variance: float) -> None:
        """The change that one target alone would make, with the variance that it would leave."""
        if variance > 0 and self.offset.variance > 0:
            self.offset.offer(change / variance, 1 / variance - 1 / self.offset.squared_error)

    def commit(self) -> Pair:
        return self.readout.commit(), self.offset.commit()

    def frozen(self) -> Timing:
        """A copy that keeps these values and their uncertainty, and learns no more."""
        other = copy.deepcopy(self)
        other.readout.learns = other.offset.learns = False
        return other
