"""Learns the camera's exposure time from how far moving markers are smeared."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .pattern_fit import Measurement

_PRIOR_S, _PRIOR_SIGMA_S = 0.008, 0.02  # from daylight to a whole image period indoors
# Automatic exposure changes it: in a second by about this share of itself, and this much besides.
_DRIFT_SHARE, _DRIFT_S = 0.1, 0.002
_SPEED_ERROR_SHARE = 0.2  # of a predicted speed, at the least
_OUTLIER_SIGMAS = 2.0  # evidence that is farther off counts for less, as after a wrong prediction


class Exposure:
    """A Kalman filter on the square of the exposure time, in which the evidence is linear.

    `seconds` and `sigma_s` are the estimate. A fixed value is never changed.
    """

    def __init__(self, fixed_s: float | None = None) -> None:
        self._fixed = fixed_s is not None
        self._square, self._variance = _PRIOR_S**2, _PRIOR_SIGMA_S**4
        self._t: float | None = None
        self.seconds, self.sigma_s = self._estimate() if fixed_s is None else (fixed_s, 0.0)

    def learn(self, t: float, measurements: Sequence[Measurement]) -> None:
        """Take in the measurements of the image at time `t`."""
        if self._fixed:
            return
        elapsed, self._t = 0.0 if self._t is None else max(t - self._t, 0.0), t
        drift = 2 * _DRIFT_SHARE * self._square + _DRIFT_S**2
        self._variance = min(self._variance + drift**2 * elapsed, _PRIOR_SIGMA_S**4)
        # The markers of one image share the error of the camera's motion, so the clearest speaks.
        if clear := [m for m in measurements if m.whole]:
            self._update(max(clear, key=lambda m: abs(m.smear.speed_px2_s2) / m.smear.sigma_px2))
        self.seconds, self.sigma_s = self._estimate()

    def _update(self, measurement: Measurement) -> None:
        length_px2, sigma_px2, speed_px2_s2 = measurement.smear
        longest_px2 = abs(speed_px2_s2) * (self._square + math.sqrt(self._variance))
        if not longest_px2 > 0.5 * sigma_px2:  # too slow for any likely exposure to show
            return
        # A prediction that missed by some pixels misjudged the path by up to as many.
        wrong_px2 = _SPEED_ERROR_SHARE**2 * longest_px2 + measurement.moved_px**2
        spread = speed_px2_s2**2 * self._variance + sigma_px2**2 + 4 * longest_px2 * wrong_px2
        miss = length_px2 - speed_px2_s2 * self._square
        spread *= max(1.0, abs(miss) / (_OUTLIER_SIGMAS * math.sqrt(spread)))
        gain = self._variance * speed_px2_s2 / spread
        self._square = max(self._square + gain * miss, 0.0)
        self._variance *= 1 - gain * speed_px2_s2

    def _estimate(self) -> tuple[float, float]:
        seconds = math.sqrt(self._square)
        return seconds, math.sqrt(self._square + math.sqrt(self._variance)) - seconds
