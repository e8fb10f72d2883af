"""Errors of the readings that persist: lens misfit, print and edge bias.

They stay the same while the view does, and change as it changes. The filter holds them as eight
more states, a Gauss-Markov process in the distance that the target moves through the image. This
module sets that process's variance and correlation, and learns the variance from the residuals.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from .observation import Observation

MIN_VARIANCE = 1e-10  # px^2; keeps the covariance positive definite where there is no bias
# The distances, in pixels, over which the errors decorrelate: the lens model's, which is smooth,
# and the rough rest, from the print and from how its edges are imaged.
_LENS_PX, _ROUGH_PX = 300.0, 60.0
# The view has changed once the points have moved by this many pixels, beyond so many times their
# noise. Until then a still scene is exactly still.
_STILL_PX, _STILL_SIGMAS = 0.3, 4.0
# The rough error starts at this share of the calibration error, worth so many degrees of freedom.
_FIRST_ROUGH_SHARE, _FIRST_FREEDOM = 1.0, 2.0
_MEMORY_VIEWS = 10.0  # independent views over which it is learned
_MIN_NOVELTY = 0.01  # an image of an unchanged view still averages some noise out
_SIGNIFICANCE = 2.0  # standard errors by which white noise could have made the same correlation
_SETTLING_IMAGES = 10.0  # in which the filter learns what a still view has to tell


class Bias:
    """The bias of one target's readings. Variances are in px^2, per point and axis."""

    def __init__(self) -> None:
        self.variance = MIN_VARIANCE  # that it tends to
        self.correlation = 0.0  # with the previous image's
        self._still_images = 0
        self._anchor: _ById | None = None  # the readings when the view last changed
        self._residuals: _ById | None = None
        self._products = self._freedom = self._white = 0.0
        self._first = 1.0  # what is left of the default's weight
        self._first_misfit = 0.0

    def begin(self, misfit_px2: float) -> None:
        """Start from the first image's misfit, if that is more than the default."""
        self._first_misfit = misfit_px2

    def advance(self, seen: Observation, calibration_px: float, noise_px: float) -> None:
        """Set `variance` and `correlation` for a new image."""
        if not seen.pixel:
            self.variance, self.correlation = MIN_VARIANCE, 1.0
            return
        lens = calibration_px**2
        rough = self._rough(_FIRST_ROUGH_SHARE**2 * lens) + seen.bias_px**2 + MIN_VARIANCE
        self.variance = lens + rough
        now = _ById(seen, seen.readings)
        moved_px, overlap = self._moved(now, seen.pixel)
        if overlap == 1 and moved_px < _STILL_PX + _STILL_SIGMAS * noise_px:
            self.correlation, self._still_images = 1.0, self._still_images + 1
            return
        self._anchor, self._still_images = now, 0
        kept = lens * math.exp(-0.5 * (moved_px / _LENS_PX) ** 2)
        self.correlation = (
            overlap * (kept + rough * math.exp(-moved_px / _ROUGH_PX)) / self.variance
        )

    def learn(self, seen: Observation, residuals: Array, noise_px: float) -> None:
        """Take in the residuals about this image's own best pose, zero where there are none.

        Noise is independent between images, so what they share with the last ones is bias.
        """
        if not seen.pixel:
            return
        last, self._residuals = self._residuals, _ById(seen, residuals / seen.pixel)
        if last is None:
            return
        a, b = self._residuals.paired(last)
        freedom = np.count_nonzero(a * b) - 6
        if freedom > 0:
            weight = max(1 - self.correlation**2, _MIN_NOVELTY)
            kept = 1 - weight / _MEMORY_VIEWS
            self._first *= kept**freedom
            self._products = kept * self._products + weight * float(a.dot(b))
            self._freedom = kept * self._freedom + weight * freedom
            self._white = kept**2 * self._white + weight**2 * freedom * noise_px**4

    def novelty(self, noise_px: float) -> float:
        """How much this image can still tell rival poses apart: 1 while the view changes."""
        settling = _SETTLING_IMAGES * (1 + noise_px**2 / self.variance)
        return (settling / max(self._still_images, settling)) ** 2

    def _rough(self, default: float) -> float:
        shown = max(self._products - _SIGNIFICANCE * math.sqrt(self._white), 0.0)
        first = _FIRST_FREEDOM * self._first
        return (shown + first * max(default, self._first_misfit)) / (self._freedom + first + 1e-9)

    def _moved(self, now: _ById, pixel: float) -> tuple[float, float]:
        """The RMS distance from the anchor, and the share of the points that both have."""
        # More than four points have other patterns of bias than four have.
        if self._anchor is None or (now.values.size > 8) != (self._anchor.values.size > 8):
            return 0.0, 0.0
        a, b = now.paired(self._anchor)
        change = a - b
        moved_px = math.sqrt(2 * change.dot(change) / max(len(a), 1)) / pixel
        return moved_px, len(a) / (now.values.size + self._anchor.values.size - len(a))


class _ById:
    """Two numbers for each point of an observation."""

    __slots__ = ("ids", "values")

    def __init__(self, seen: Observation, values: Array) -> None:
        self.values = values.ravel()
        self.ids = np.arange(len(self.values) // 2) if seen.ids is None else seen.ids

    def paired(self, other: _ById) -> tuple[Array, Array]:
        """Both sides' numbers for the points that they share."""
        if self.ids.tobytes() == other.ids.tobytes():
            return self.values, other.values
        _, ours, theirs = np.intersect1d(self.ids, other.ids, return_indices=True)
        return self.values.reshape(-1, 2)[ours].ravel(), other.values.reshape(-1, 2)[theirs].ravel()


def unseen_error(gram: Array, squared_range: float, variance: float) -> Array:
    """The covariance (20, 20) of more bias, with the pose error that hides it from the readings.

    It is added when the bias turns out larger than the filter has assumed so far.
    """
    # Even where the points are in a singular position, bias moves a pose no further than this.
    most = np.repeat([0.05**2 * squared_range, 0.05**2], 3)
    causes = np.eye(20, 8, -12)
    causes[:6] = -np.linalg.solve(
        gram[:6, :6] + np.diag(gram[12, 12] * variance / most + 1e-9), gram[:6, 12:20]
    )
    return variance * causes @ causes.T
