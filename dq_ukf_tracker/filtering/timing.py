"""The camera's readout time and its clock's offset from the odometry's, which all targets share.

Each filter carries its estimate's slopes by the two, so that it can say what an image tells of
them, and can follow when they change. This is Friedland's separate-bias Kalman filter.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass

from ..kernels.aliases import Pair

# The readout time is learned from the target's shape alone, since smooth motion can pass for a
# skew. Errors of shape last for several images, so each image's evidence counts for this share.
_SHAPE_EVIDENCE = 0.3


@dataclass
class SharedTime:
    """One of the two, in seconds."""

    first_sigma: float
    walk: float  # per root second: clocks drift, and no value may lock in an early mistake
    most: float
    value: float = 0.0
    is_fixed: bool = False

    def __post_init__(self) -> None:
        self.variance = self.first_sigma**2
        self._best: Pair | None = None

    def advance(self, dt: float, given: float | None) -> float:
        """Let `dt` pass, and hold the value if the user has given one. Returns its change."""
        before, was_fixed, self.is_fixed = self.value, self.is_fixed, given is not None
        if given is not None:
            self.value, self.variance = given, 0.0
        elif was_fixed:
            self.variance = self.first_sigma**2
        else:
            self.variance = min(self.variance + self.walk**2 * dt, self.first_sigma**2)
        return self.value - before

    def offer(self, change: float, variance: float) -> None:
        """What one target makes of it.

        All targets feel the same shake of the camera, so their evidence is not independent, and
        only the one that says most in an image is taken.
        """
        if self._best is None or variance < self._best[1]:
            self._best = (change, variance)

    def commit(self) -> float:
        """Take the best offer. Returns the change, which every filter must follow."""
        best, self._best = self._best, None
        if best is None or self.is_fixed or not abs(self.value + best[0]) <= self.most:
            return 0.0
        self.value, self.variance = self.value + best[0], max(best[1], 0.0)
        return best[0]


class Timing:
    def __init__(self) -> None:
        # Rolling shutters take up to a thirtieth of a second, and drivers stamp images up to a few
        # images late. An offset beyond a second is a fault of the clocks.
        self.readout = SharedTime(first_sigma=0.018, walk=1e-4, most=0.1)
        self.offset = SharedTime(first_sigma=0.08, walk=3e-4, most=1.0)
        self._learns = True

    @property
    def variances(self) -> Pair:
        return self.readout.variance, self.offset.variance

    def advance(self, dt: float, readout_s: float | None, offset_s: float | None) -> Pair:
        return self.readout.advance(dt, readout_s), self.offset.advance(dt, offset_s)

    def offer(self, readout_evidence: Pair, share: float, offset_estimate: Pair) -> None:
        """One target's gradient and information for the readout, of which `share` counts, and the
        change of the offset that it asks for, with a variance.
        """
        if self._learns:
            pull, information = (share * _SHAPE_EVIDENCE * x for x in readout_evidence)
            variance = self.readout.variance / (1 + self.readout.variance * max(information, 0.0))
            self.readout.offer(variance * pull, variance)
            self.offset.offer(*offset_estimate)

    def commit(self) -> Pair:
        return self.readout.commit(), self.offset.commit()

    def frozen(self) -> Timing:
        """A copy that keeps these values and their uncertainty, and learns no more."""
        other = copy.deepcopy(self)
        other._learns = False
        return other
