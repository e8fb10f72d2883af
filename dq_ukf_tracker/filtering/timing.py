"""The camera's readout time and its clock's offset from the odometry's, which all targets share.

Each filter carries its estimate's slopes by the two, so that it can say what an image tells of
them, and can follow when they change. This is Friedland's separate-bias Kalman filter.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

from ..kernels.aliases import Pair

# What the models get wrong, they get wrong for several images running. So an image's evidence
# counts for this share, and adds no more than this share to all that is known: an early mistake,
# or one made far from where the slopes hold, then fades within a few images.
_EVIDENCE_SHARE, _MOST_GAIN = 0.3, 0.2
_LEAST_CHANGE_SIGMAS = 0.1  # a smaller change is not worth moving every filter for
_ZERO_ODDS = 3.0  # that a time is exactly zero, before anything is known


@dataclass
class SharedTime:
    """One of the two, in seconds. `estimate` and `variance` hold if it is not exactly zero.

    It well may be, as with a global shutter or a hardware trigger, and such a camera must not pay
    for the estimate's noise. So the filters use `value`, the mean over both cases.
    """

    first_sigma: float
    walk: float  # per root second: clocks drift, and no value may lock in an early mistake
    most: float
    value: float = 0.0
    is_fixed: bool = False

    def __post_init__(self) -> None:
        self.estimate, self.variance = self.value, self.first_sigma**2
        self._pull = self._information = self._most_information = 0.0

    @property
    def squared_error(self) -> float:
        return self.variance + (self.estimate - self.value) ** 2

    def advance(self, dt: float, given: float | None) -> float:
        """Let `dt` pass, and hold the value if the user has given one. Returns its change."""
        before, was_fixed, self.is_fixed = self.value, self.is_fixed, given is not None
        if given is not None:
            self.value, self.estimate, self.variance = given, given, 0.0
        elif was_fixed:
            self.variance = self.first_sigma**2
        else:
            self.variance = min(self.variance + self.walk**2 * dt, self.first_sigma**2)
        return self.value - before

    def jump(self, change: float, sigma: float) -> None:
        """Go on from a value that was found in another way."""
        self.value = self.estimate = self.value + change
        self.variance = sigma**2

    def offer(self, pull: float, information: float) -> None:
        """The gradient and the curvature of one target's log likelihood."""
        if information > 0:
            self._pull, self._information = self._pull + pull, self._information + information
            self._most_information = max(self._most_information, information)

    def commit(self) -> float:
        """Take in an image's offers. Returns the change, which every filter must follow."""
        pull, information, most = self._pull, self._information, self._most_information
        self._pull = self._information = self._most_information = 0.0
        if self.is_fixed or not information:
            return 0.0
        # All targets feel the same shake of the camera, so together they count as the best one.
        gain = min(_EVIDENCE_SHARE * most * self.variance, _MOST_GAIN)
        estimate = self.estimate + gain / (1 + gain) * (
            self.value + pull / information - self.estimate
        )
        if not abs(estimate) <= self.most:
            return 0.0
        self.estimate, self.variance = estimate, self.variance / (1 + gain)
        # Savage and Dickey's ratio: the density at zero now, over what it was at first.
        support = (
            self.first_sigma / self.variance**0.5 * math.exp(-0.5 * estimate**2 / self.variance)
        )
        change = estimate / (1 + _ZERO_ODDS * support) - self.value
        if change**2 < _LEAST_CHANGE_SIGMAS**2 * self.variance:
            return 0.0
        self.value += change
        return change


class Timing:
    def __init__(self) -> None:
        # Rolling shutters take up to a thirtieth of a second, and drivers stamp images up to a few
        # images late. No offset can be learned beyond the odometry's history.
        self.readout = SharedTime(first_sigma=0.018, walk=1e-4, most=0.1)
        self.offset = SharedTime(first_sigma=0.08, walk=3e-4, most=5.0)
        self._learns = True

    @property
    def variances(self) -> Pair:
        """The mean squared errors of the two values."""
        return self.readout.squared_error, self.offset.squared_error

    def advance(self, dt: float, readout_s: float | None, offset_s: float | None) -> Pair:
        return self.readout.advance(dt, readout_s), self.offset.advance(dt, offset_s)

    def offer(self, readout: Pair, share: float, offset: Pair) -> None:
        """One target's gradient and information for the readout, of which `share` counts, and the
        change of the offset that it alone would make, with the variance that it would leave.
        """
        if self._learns:
            self.readout.offer(share * readout[0], share * readout[1])
            change, variance = offset
            if variance > 0 and self.offset.variance > 0:
                self.offset.offer(change / variance, 1 / variance - 1 / self.offset.squared_error)

    def commit(self) -> Pair:
        return self.readout.commit(), self.offset.commit()

    def frozen(self) -> Timing:
        """A copy that keeps these values and their uncertainty, and learns no more."""
        other = copy.deepcopy(self)
        other._learns = False
        return other
