"""Errors of the readings that persist: they stay the same while the view does, and change with it.

The rough error comes from the print and from how its edges are imaged. The filter holds it as
eight more states, a Gauss-Markov process in the distance that the target moves through the image,
and its size is learned from the residuals.

The lens model's error is so smooth that it only moves the pose, and no residual shows it. Its
effect on the pose is worked out for each view and published, but takes no part in the gain: on
real corners, a filter that tried to average it out did worse than PnP.
"""

import math

import numpy as np

from ...arrays import Array
from ..aliases import Vector
from .factors import tuned
from .pose_fit import PoseFit
from .readings import Readings

MIN_VARIANCE = 1e-10  # px^2; keeps the covariance positive definite where there is no bias


class ById:
    """The first `count` of `rows` are each a point's id and two numbers."""

    def __init__(self) -> None:
        self.rows, self.count = np.empty((4, 3)), 0

    def __reduce__(self) -> tuple:
        return ById, (), np.array(self.rows)[: self.count]

    def __setstate__(self, rows: Array) -> None:
        self.resize(len(rows))
        np.asarray(self.rows)[: self.count] = rows

    def resize(self, count: int) -> None:
        if self.rows.shape[0] < count:
            self.rows = np.empty((count, 3))
        self.count = count

    def compare(self, other: "ById") -> tuple[float, float, float, float]:
        """Of the points that both have: their number, the sum of their squared distances, the sum
        of their products, and how many of those products are not zero.
        """
        shared = squares = total = terms = 0.0
        k = -1
        for i in range(self.count):
            for _ in range(other.count):  # from the last match, since the order seldom changes
                k = k + 1 if k + 1 < other.count else 0
                if other.rows[k, 0] == self.rows[i, 0]:
                    shared += 1
                    for axis in range(1, 3):
                        a, b = self.rows[i, axis], other.rows[k, axis]
                        squares += (a - b) * (a - b)
                        total, terms = total + a * b, terms + (a * b != 0)
                    break
        return shared, squares, total, terms


class Bias:
    """The bias of one target's readings. Variances are in px^2, per point and axis."""

    def __init__(self) -> None:
        self.variance = MIN_VARIANCE  # that the rough error tends to
        self.held = MIN_VARIANCE  # what the filter has allowed for so far
        self.correlation, self.fresh = 1.0, 0.0  # b' = correlation b + noise of variance `fresh`
        self.hidden_tilt2 = 0.0  # rad^2: a tilt from frontal that foreshortens no more than that
        # What a smooth pattern over many points is worth, beside what white noise would make it.
        # Their errors are alike, and the eight states hold only some of such patterns.
        self.independence = 1.0
        self.noise_px = 0.0  # what was new in the last image
        self.radius_px = 0.0  # the points' standard deviation on each axis: half a marker's side
        # The pose's covariance from the lens model, as of the last image that fixed the pose.
        self.lens_error = np.zeros((6, 6))
        self._lens_error = self.lens_error
        self._shift_px = self._stretch_px = 0.0  # by the lens model
        self._still_images = 0
        # This image's readings, those when the view last changed, and the last image's residuals.
        self._now, self._anchor, self._residuals = ById(), ById(), ById()
        self._products = self._freedom = self._white = self._first_misfit = 0.0
        self._first = 1.0  # what is left of the default's weight

    def __reduce__(self) -> tuple:
        """What `advance` does not set anew."""
        learned = self._products, self._freedom, self._white, self._first, self._first_misfit
        last = self._anchor, self._residuals, self._still_images, self.noise_px, self.lens_error
        return Bias, (), (learned, last, self.variance, self.held)

    def __setstate__(self, state: tuple) -> None:
        learned, last, self.variance, self.held = state
        self._products, self._freedom, self._white, self._first, self._first_misfit = learned
        self._anchor, self._residuals, self._still_images, self.noise_px, self.lens_error = last
        self._lens_error = self.lens_error  # the very array, since the filter holds it too

    def begin(self, misfit_px2: float) -> None:
        """Start from the first image's misfit, if that is more than the default."""
        self._first_misfit = misfit_px2

    def forget_view(self) -> None:
        """The filter's bias has since been another camera's, so the next image's is all new."""
        self._anchor.count = 0

    def advance(
        self,
        seen: Readings,
        ids: Array | None,
        sensor_px: float,
        calibration_px: float,
        rough: Vector,
    ) -> bool:
        """Set the fields for a new image. Returns whether the bias has changed.

        `ids` and `sensor_px` are an `Observation`'s `ids` and `bias_px`.
        """
        self.independence, self.correlation, self.fresh = 1.0, 1.0, 0.0
        self._take(seen, ids)
        if not seen.pixel > 0:
            return False
        # A lens model errs alike at neighbouring points, so it shifts a small target by the whole
        # calibration error but stretches it by less. A print's flaws grow with its image too.
        share = self.radius_px / tuned.full_radius_px
        first_px = min(share, tuned.first_bias) * calibration_px
        self.variance = self._rough(first_px * first_px) + sensor_px * sensor_px + MIN_VARIANCE
        # Unlike our own fit, another detector stretches even a small target.
        share = min(max(share, tuned.least_stretch), 1.0) if seen.members > 1 else 1.0
        self._shift_px = math.hypot(calibration_px, rough[0])
        self._stretch_px = math.hypot(share * calibration_px, rough[1] * self.radius_px)
        self.hidden_tilt2 = min(self._stretch_px / self.radius_px, tuned.vague * tuned.vague)
        now, noise = self._now, self.noise_px * self.noise_px
        if now.count > 4:  # they count for no less than one point of them does
            self.independence = max(
                noise / (noise + self.variance * now.count / 4), 1.0 / now.count
            )

        moved_px, overlap = self._moved(seen.pixel)
        if overlap == 1 and moved_px <= tuned.still_sigmas * self.noise_px:
            self._still_images += 1
        else:
            self._anchor.resize(now.count)
            self._anchor.rows[: now.count], self._still_images = now.rows[: now.count], 0
            self.correlation = overlap * math.exp(-moved_px / (tuned.bias_radii * self.radius_px))
        # A bias that has turned out larger than the filter allowed for is made up at once.
        kept = self.correlation * self.correlation
        self.fresh = self.variance - kept * min(self.held, self.variance)
        self.held = kept * self.held + self.fresh
        return self.fresh > 0

    def learn(self, seen: Readings, reported: PoseFit, best: PoseFit, fixes_pose: bool) -> None:
        """Take in the fits of the readings that `advance` had: the reported one, and the best.

        Noise is independent between images, so what the residuals share with the last is bias.
        """
        now, residuals = self._now, best.alone.residuals
        if now.count != seen.groups * seen.members or not (
            residuals.shape[0] >= seen.groups and residuals.shape[1] == seen.height
        ):
            raise ValueError("the fit must be of the readings that were last taken in")
        self.noise_px = math.sqrt(reported.gate.kept / reported.gate.precision) / (
            seen.pixel or 1.0
        )
        if not seen.pixel > 0:
            return
        if fixes_pose:
            reported.alone.lens_covariance(
                self._shift_px, self._stretch_px, self.hidden_tilt2, self._lens_error
            )
        for i in range(now.count):
            g, row = i // seen.members, i % seen.members * seen.width
            now.rows[i, 1], now.rows[i, 2] = residuals[g, row], residuals[g, row + 1]
        _, _, products, terms = now.compare(self._residuals)
        self._now, self._residuals = self._residuals, now
        if terms > 6:
            weight = max(1 - self.correlation**2, self.novelty() / self._settling())
            kept, noise = (
                1 - weight / tuned.bias_memory_views,
                weight * self.noise_px * self.noise_px,
            )
            self._first *= math.pow(kept, terms - 6)
            self._products = kept * self._products + weight * products / (seen.pixel * seen.pixel)
            self._freedom = kept * self._freedom + weight * (terms - 6)
            self._white = kept * kept * self._white + noise * noise * (terms - 6)

    def novelty(self) -> float:
        """How much this image can still tell rival poses apart: 1 while the view changes."""
        share = min(self._settling() / (self._still_images + 1e-9), 1.0)
        return share * share

    def _settling(self) -> float:
        """The images that it takes to average the noise down to well below the bias."""
        return tuned.settling_images * (1 + self.noise_px * self.noise_px / self.variance)

    def _take(self, seen: Readings, ids: Array | None) -> None:
        """Copy the readings, and find their radius."""
        if ids is not None and (ids.shape[0] != seen.groups or ids.shape[1] != seen.members):
            raise ValueError("each reading needs an id")
        now, x, y, squares = self._now, 0.0, 0.0, 0.0
        now.resize(seen.groups * seen.members)
        for i in range(now.count):
            g, m = i // seen.members, i % seen.members
            now.rows[i, 0] = i
            if ids is not None:
                now.rows[i, 0] = ids[g, m]
            now.rows[i, 1], now.rows[i, 2] = seen.values[g, m, 0], seen.values[g, m, 1]
            x, y = x + now.rows[i, 1] / now.count, y + now.rows[i, 2] / now.count
        for i in range(now.count):
            squares += (now.rows[i, 1] - x) ** 2 + (now.rows[i, 2] - y) ** 2
        self.radius_px = math.sqrt(squares / (2 * now.count)) / (seen.pixel or 1.0) + 1e-9

    def _rough(self, first_px2: float) -> float:
        shown = max(self._products - tuned.bias_sigmas * math.sqrt(self._white), 0.0)
        first = 2 * self._first  # one view of four points has two degrees of freedom
        return (shown + first * max(first_px2, self._first_misfit)) / (self._freedom + first + 1e-9)

    def _moved(self, pixel: float) -> tuple[float, float]:
        """The RMS distance from the anchor, and the share of the points that both have."""
        # More than four points have other patterns of bias than four have.
        if (self._now.count > 4) != (self._anchor.count > 4):
            return 0.0, 0.0
        shared, squares, _, _ = self._now.compare(self._anchor)
        overlap = shared / max(self._now.count + self._anchor.count - shared, shared)
        return math.sqrt(squares / max(shared, 1.0)) / pixel, overlap
