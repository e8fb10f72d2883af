"""Learns how noisy a target's readings are from their residuals."""

from __future__ import annotations

import math

_MEMORY = 0.975  # the share of the residuals that is remembered from one image to the next
# The sensor's own figure counts as this many degrees of freedom, and fades by this much an image.
_FIRST_FREEDOM, _FIRST_FADING = 1.0, 0.6
_BOUNDS = (0.01, 1e3)  # of the factor; readings without noise must not make the filter singular
# A run of images, each with at most this share of the expected variance, replaces all that was
# learned once it is this improbable, in nats.
_QUIET_SHARE, _QUIET_EVIDENCE = 0.15, 25.0
# Each image that fits no pose multiplies the variance by this, and leaves so much trust in it.
_MISFIT_GROWTH, _MISFIT_FREEDOM = 3.0, 15.0


class NoiseLevel:
    """`factor` multiplies the standard deviations that the sensor gives."""

    def __init__(self) -> None:
        self._squares = self._freedom = 0.0
        self._first, self._first_variance = _FIRST_FREEDOM, 1.0
        self._least = _BOUNDS[0]
        self._quiet = (0.0, 0.0, 0.0)  # squares, freedom, evidence
        self._estimate()

    def begin(self, variance: float, is_least: bool) -> None:
        """Start from the first image's scatter, if that is more than the sensor says.

        `is_least`: the sensor has measured its own noise, so the factor never falls below one.
        """
        self._least = 1.0 if is_least else _BOUNDS[0]
        self._first_variance = max(variance, 1.0)
        self._estimate()

    def learn(self, chi_square: float, freedom: float, leftover: float, spare: float) -> None:
        """Take in residuals that were whitened with the present factor.

        `leftover`, of `spare` degrees of freedom, is the part of them that no pose explains. It
        shows up a noise set far too high, which the rest hides because the filter then lags.
        """
        scale = self.factor**2
        # An image that is fitted exactly says nothing, and must not erase what is known.
        worth = min(freedom, 1.0)
        self._first = max(self._first * _FIRST_FADING**worth, 1e-9)
        self._squares = _MEMORY**worth * self._squares + chi_square * scale
        self._freedom = _MEMORY**worth * self._freedom + freedom
        if spare > 0:
            self._count_quiet(leftover * scale, leftover / spare, spare)
        self._estimate()

    def inflate(self) -> None:
        """Most readings fit no pose at all, so the noise may be much larger than was thought."""
        variance = _MISFIT_GROWTH * self.factor**2
        self._freedom = min(max(self._freedom, 1.0), _MISFIT_FREEDOM)
        self._squares = variance * self._freedom
        self._estimate()

    def _count_quiet(self, leftover: float, share: float, spare: float) -> None:
        (squares, count, evidence), self._quiet = self._quiet, (0.0, 0.0, 0.0)
        if share < _QUIET_SHARE:
            squares, count = squares + leftover, count + spare
            evidence -= 0.5 * spare * math.log(max(share, 1e-4))
            if evidence < _QUIET_EVIDENCE:
                self._quiet = (squares, count, evidence)
            else:
                self._squares, self._freedom, self._first = squares, count, 1e-9

    def _estimate(self) -> None:
        squares = self._squares + self._first * self._first_variance
        # A variance from few residuals may be far too small; this is Student's t's allowance.
        variance = squares / (self._freedom + self._first) * (1 + 4 / (self._freedom + 1))
        self.factor = min(max(math.sqrt(variance), self._least), _BOUNDS[1])
