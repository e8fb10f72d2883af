"""Errors of the readings that persist: they stay the same while the view does, and change with it.

The rough error comes from the print and from how its edges are imaged. The filter holds it as
eight more states, a Gauss-Markov process in the distance that the target moves through the image,
and its size is learned from the residuals.

The lens model's error is so smooth that it only moves the pose, and no residual shows it. Its
effect on the pose is worked out for each view and published, but takes no part in the gain: on
real corners, a filter that tried to average it out did worse than PnP.
"""

from __future__ import annotations

import math
import operator

import numpy as np

from ..arrays import Array
from .observation import Observation

MIN_VARIANCE = 1e-10  # px^2; keeps the covariance positive definite where there is no bias
# A lens model errs alike at neighbouring points, so it shifts a small target by the calibration
# error but stretches it by less, and a print's flaws grow with its image too. Both start from the
# calibration error at this radius, px, within these shares of it.
_FULL_RADIUS_PX, _STRETCH_SHARES, _ROUGH_SHARES = 40.0, (0.3, 1.0), (0.12, 0.75)
_FIRST_FREEDOM = 2.0  # what that first guess of the rough error is worth
_ROUGH_RADII = 0.5  # the distance over which it decorrelates, in radii of the target's image
# The view has changed once the points have moved by this many pixels, beyond so many times their
# noise. Until then a still scene is exactly still.
_STILL_PX, _STILL_SIGMAS = 0.3, 4.0
_MEMORY_VIEWS = 10.0  # independent views over which the rough error is learned
_MIN_NOVELTY = 0.01  # an image of an unchanged view still averages some noise out
_SIGNIFICANCE = 2.0  # standard errors by which white noise could have made the same correlation
_OUTGROWN = 1.3  # the filter's bias is widened once a variance has grown by this factor
_MOST_HIDDEN = 0.05  # ranges or radians that bias moves a pose, even in a singular position
_MOST_HIDDEN_TILT2 = 0.1  # rad^2; bounds the covariance of a target that is a mere speck
_MOST_ALIKE = 4.0  # many points count for no less than four points of this many times the noise
_SETTLING_IMAGES = 10.0  # in which the filter learns what a still view has to tell


class Bias:
    """The bias of one target's readings. Variances are in px^2, per point and axis."""

    def __init__(self) -> None:
        self.variance = MIN_VARIANCE  # that the rough error tends to
        self.held = MIN_VARIANCE  # what the filter has allowed for so far
        self.correlation = 1.0  # with the previous image's
        self.lens_px = (0.0, 0.0)  # the lens model's shift and stretch
        self.hidden_tilt2 = 0.0  # rad^2: a tilt from frontal that foreshortens no more than that
        self._still_images = 0
        self._anchor: _ById | None = None  # the readings when the view last changed
        self._residuals: _ById | None = None
        self._products = self._freedom = self._white = 0.0
        self._first = 1.0  # what is left of the default's weight
        self._first_misfit = 0.0

    def begin(self, misfit_px2: float) -> None:
        """Start from the first image's misfit, if that is more than the default."""
        self._first_misfit = misfit_px2

    def advance(
        self, seen: Observation, calibration_px: float, noise_px: float, rough: tuple[float, ...]
    ) -> bool:
        """Set the fields for a new image. Returns whether the view has changed."""
        if not seen.pixel:
            return False
        radius_px = seen.radius_px + 1e-9
        size = radius_px / _FULL_RADIUS_PX
        # Our own fit measures its edge bias. Another detector's stretches even a small target.
        stretch = _within(size, _STRETCH_SHARES) if seen.points.shape[1] > 1 else 1.0
        stretch_px = math.hypot(stretch * calibration_px, rough[1] * radius_px)
        self.lens_px = (math.hypot(calibration_px, rough[0]), stretch_px)
        self.hidden_tilt2 = min(stretch_px / radius_px, _MOST_HIDDEN_TILT2)
        first_px = _within(size, _ROUGH_SHARES) * calibration_px
        self.variance = self._rough(first_px**2) + seen.bias_px**2 + MIN_VARIANCE

        now = _ById(seen, seen.readings)
        moved_px, overlap = self._moved(now, seen.pixel)
        if overlap == 1 and moved_px < _STILL_PX + _STILL_SIGMAS * noise_px:
            self.correlation, self._still_images = 1.0, self._still_images + 1
            return False
        self._anchor, self._still_images = now, 0
        self.correlation = overlap * math.exp(-moved_px / (_ROUGH_RADII * radius_px + 1))
        self.held = self.variance + self.correlation**2 * (self.held - self.variance)
        return True

    def shortfall(self) -> float:
        """The variance that the filter must add, if the bias has outgrown what it allows for."""
        if self.variance < _OUTGROWN * self.held:
            return 0.0
        held, self.held = self.held, self.variance
        return self.variance - held

    def learn(self, seen: Observation, residuals: Array, noise_px: float) -> None:
        """Take in the residuals about this image's own best pose, zero where there are none.

        Noise is independent between images, so what they share with the last ones is bias.
        """
        if not seen.pixel:
            return
        last, self._residuals = self._residuals, _ById(seen, residuals)
        if last is None:
            return
        products = list(map(operator.mul, *self._residuals.paired(last)))
        freedom = len(products) - products.count(0.0) - 6
        if freedom > 0:
            weight = max(1 - self.correlation**2, _MIN_NOVELTY)
            kept = 1 - weight / _MEMORY_VIEWS
            self._first *= kept**freedom
            self._products = kept * self._products + weight * sum(products) / seen.pixel**2
            self._freedom = kept * self._freedom + weight * freedom
            self._white = kept**2 * self._white + weight**2 * freedom * noise_px**4

    def novelty(self, noise_px: float) -> float:
        """How much this image can still tell rival poses apart: 1 while the view changes."""
        settling = _SETTLING_IMAGES * (1 + noise_px**2 / self.variance)
        return (settling / max(self._still_images, settling)) ** 2

    def independence(self, seen: Observation, noise_px: float) -> float:
        """What a smooth pattern over many points is worth, beside what white noise would make it.

        Their errors are alike, and the eight states hold only some of such patterns.
        """
        count = seen.points.size // 3
        if count <= 4 or not seen.pixel:
            return 1.0
        return max(noise_px**2 / (noise_px**2 + self.variance * count / 4), 4 / count / _MOST_ALIKE)

    def _rough(self, default: float) -> float:
        shown = max(self._products - _SIGNIFICANCE * math.sqrt(self._white), 0.0)
        first = _FIRST_FREEDOM * self._first
        return (shown + first * max(default, self._first_misfit)) / (self._freedom + first + 1e-9)

    def _moved(self, now: _ById, pixel: float) -> tuple[float, float]:
        """The RMS distance from the anchor, and the share of the points that both have."""
        # More than four points have other patterns of bias than four have.
        anchor = self._anchor
        if anchor is None or (len(now.values) > 8) != (len(anchor.values) > 8):
            return 0.0, 0.0
        a, b = now.paired(anchor)
        moved_px = math.dist(a, b) * math.sqrt(2 / max(len(a), 1)) / pixel
        return moved_px, min(len(a) / (len(now.values) + len(anchor.values) - len(a)), 1.0)


def _within(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])


class _ById:
    """Two numbers for each point of an observation."""

    __slots__ = ("ids", "values")

    def __init__(self, seen: Observation, values: Array) -> None:
        self.values: list[float] = values.ravel().tolist()
        self.ids = (
            list(range(len(self.values) // 2)) if seen.ids is None else seen.ids.ravel().tolist()
        )

    def paired(self, other: _ById) -> tuple[list[float], list[float]]:
        """Both sides' numbers for the points that they share."""
        if self.ids == other.ids:
            return self.values, other.values
        rows = {point: row for row, point in enumerate(other.ids)}
        shared = [(row, rows[point]) for row, point in enumerate(self.ids) if point in rows]
        ours = [self.values[2 * row + axis] for row, _ in shared for axis in (0, 1)]
        return ours, [other.values[2 * row + axis] for _, row in shared for axis in (0, 1)]


def unseen_error(gram: Array, squared_range: float, variance: float) -> Array:
    """The covariance (20, 20) of more bias, with the pose error that hides it from the readings.

    It is added when the bias turns out larger than the filter has assumed so far.
    """
    most = np.repeat([squared_range, 1.0], 3) * _MOST_HIDDEN**2
    damping = np.diag(gram[12, 12] * variance / most + 1e-9)
    causes = np.eye(20, 8, -12)
    causes[:6] = -np.linalg.solve(gram[:6, :6] + damping, gram[:6, 12:20])
    return variance * causes @ causes.T
