"""Learns how noisy a target's readings are from their residuals."""

from __future__ import annotations

import math

_MEMORY = 0.975  # of a frame's residuals, per frame
# The sensor's own figure counts as this many degrees of freedom, and fades by this much a frame.
_FIRST_FREEDOM, _FIRST_FADING = 1.0, 0.6
_BOUNDS = (0.01, 1e3)  # of the factor; readings without noise must not make the filter singular


class NoiseLevel:
    """A factor on the standard deviations that the sensor gives."""

    def __init__(self) -> None:
        self._squares = 0.0
        self._freedom = 0.0
        self._first = _FIRST_FREEDOM
        self._first_variance = 1.0

    @property
    def factor(self) -> float:
        variance = (self._squares + self._first * self._first_variance) / (
            self._freedom + self._first
        )
        # A variance from few residuals may be far too small; this is Student's t's allowance.
        variance *= 1 + 4 / (self._freedom + 1)
        return min(max(math.sqrt(variance), _BOUNDS[0]), _BOUNDS[1])

    def begin(self, variance: float) -> None:
        """Start from the scatter of the first frame, if that is more than the sensor says."""
        self._first_variance = max(variance, 1.0)

    def learn(self, chi_square: float, freedom: float) -> None:
        """Take in residuals that were whitened with the present factor."""
        self._squares = _MEMORY * self._squares + chi_square * self.factor**2
        # A frame that is fitted exactly says nothing, and must not erase what is known.
        self._freedom = _MEMORY * self._freedom + freedom
        self._first = max(self._first * _FIRST_FADING ** min(freedom, 1.0), 1e-6)

    def doubt(self) -> None:
        """Most readings fit no pose at all, so the noise may be much larger than was thought."""
        variance = 3 * self.factor**2
        self._freedom = min(self._freedom, 20.0)
        self._squares = max(self._squares, variance * self._freedom)
        if self._freedom < 1:
            self._squares, self._freedom = variance, 1.0
