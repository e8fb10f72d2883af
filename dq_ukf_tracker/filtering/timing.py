"""The camera's readout time and its clock's offset from the odometry's, which all targets share.

Each filter carries its estimate's slopes by the two, so that it can say what an image tells of
them, and can follow when they change. This is Friedland's separate-bias Kalman filter.
"""

from __future__ import annotations

import copy

from ..kernels.aliases import Vector

# What is believed at first, s: rolling shutters take up to a thirtieth of a second, and drivers
# stamp images up to a few frames late.
_FIRST_READOUT_SIGMA, _FIRST_OFFSET_SIGMA = 0.0, 0.08
# Random walks, s per root second. Clocks drift, and neither value may lock in an early mistake.
_READOUT_WALK, _OFFSET_WALK = 1e-4, 3e-4
MAX_READOUT_S, MAX_OFFSET_S = 0.1, 0.5  # no camera's is longer; more is a fault of the clocks


class Timing:
    def __init__(self) -> None:
        self.readout_s = self.offset_s = 0.0
        # The readout's variance, the covariance, and the offset's variance.
        self.covariance: Vector = (_FIRST_READOUT_SIGMA**2, 0.0, _FIRST_OFFSET_SIGMA**2)
        self.learns = True
        self._fixed: tuple[float | None, float | None] = (None, None)
        self._best: tuple[float, tuple[float, float], Vector] | None = None

    @property
    def sigmas_s(self) -> tuple[float, float]:
        return abs(self.covariance[0]) ** 0.5, abs(self.covariance[2]) ** 0.5

    def advance(
        self, dt: float, readout_s: float | None, offset_s: float | None
    ) -> tuple[float, float]:
        """Let `dt` pass, and hold the values that the user has given. Returns their change."""
        (a, b, c), before = self.covariance, (self.readout_s, self.offset_s)
        a = min(a + _READOUT_WALK**2 * dt, _FIRST_READOUT_SIGMA**2)
        c = min(c + _OFFSET_WALK**2 * dt, _FIRST_OFFSET_SIGMA**2)
        if readout_s is not None:
            self.readout_s, a, b = readout_s, 0.0, 0.0
        elif self._fixed[0] is not None:
            a = _FIRST_READOUT_SIGMA**2
        if offset_s is not None:
            self.offset_s, b, c = offset_s, 0.0, 0.0
        elif self._fixed[1] is not None:
            c = _FIRST_OFFSET_SIGMA**2
        self.covariance, self._fixed = (a, b, c), (readout_s, offset_s)
        return self.readout_s - before[0], self.offset_s - before[1]

    def frozen(self) -> Timing:
        """A copy that keeps these values and their uncertainty, and learns no more."""
        other = copy.copy(self)
        other.learns = False
        return other

    def offer(self, change: tuple[float, float], covariance: Vector) -> None:
        """What one target makes of the two.

        All targets feel the same shake of the camera, so their evidence is not independent, and
        only the one that says most in an image is taken.
        """
        (a, _, c), (new_a, _, new_c) = self.covariance, covariance
        left = (new_a + 1e-16) / (a + 1e-16) * (new_c + 1e-16) / (c + 1e-16)
        if self.learns and (self._best is None or left < self._best[0]):
            self._best = (left, change, covariance)

    def commit(self) -> tuple[float, float]:
        """Take the best offer. Returns the change, which every filter must follow."""
        best, self._best = self._best, None
        if best is None:
            return 0.0, 0.0
        _, (readout, offset), self.covariance = best
        if abs(self.readout_s + readout) > MAX_READOUT_S:
            readout = 0.0
        if abs(self.offset_s + offset) > MAX_OFFSET_S:
            offset = 0.0
        self.readout_s, self.offset_s = self.readout_s + readout, self.offset_s + offset
        return readout, offset
