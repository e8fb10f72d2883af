"""Boils an observation down to a few rows of a linear model, leaving out the wrong groups."""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from .. import rigid
from ..aliases import Pair, State, Twist, Vector
from . import kalman
from .imm import Imm
from .kalman import Kalman
from .mixture import Mixture
from .readings import Readings
from .shape_fit import ShapeFit

# A group is wrong with this probability. It then errs by about so many pixels or so many standard
# deviations, whichever is more.
WRONG_CHANCE, WRONG_SPREAD = 0.03, 30.0
MANY_GROUPS = 16  # among so many no single one sways the fit, so several can be dropped at once
# Sigma points spread no wider than this. Foreshortening rules out a larger tilt from frontal,
# though no Gaussian shows it, and averaging over such tilts would bias the range.
REACH_RAD = 0.1
# The model is fitted again while it may be off by more than this, in standard deviations.
NONLINEARITY, MAX_ITERATIONS = 0.3, 8
MAX_STEP = 0.7  # per iteration: radians, or shares of the range
NEGLIGIBLE = 1e-7  # a row that would shrink no variance by this share is left out
# A relative twist reveals the readout time only between, and beyond, these chi-squares from rest.
# Its variance is taken to be no less than this crawl's, in ranges or radians per second.
RESTING, MOVING, CRAWL = 12.0, 24.0, 0.02


class PoseFit(Kalman):
    """After `run`, the first `count` rows of `model` hold what the accepted groups say."""

    def __init__(self) -> None:
        Kalman.__init__(self)
        self.model, self.gram, self._prior, self._posterior = np.zeros((4, ix.WIDTH, ix.WIDTH))
        self._spread, self.alone = np.zeros((6, 6)), ShapeFit()
        self.by_group = np.zeros((0, ix.TRIAL + 1))

    def run(
        self,
        seen: Readings,
        prior: Mixture,
        start: State,
        camera: Twist,
        timing: Pair,
        independence: float,
    ) -> None:
        """Fit about `start`, then about the result, until the fit holds where the result lies.

        `camera` is the camera's twist, and `timing` is as for `Imm.update`.
        What neither the pose nor the distortion explains counts for the share `independence`.
        """
        if not (seen.groups and prior.live[ix.WIDE]):
            raise ValueError("a fit needs readings and a prediction")
        self._camera, self._timing, self._mean_row = camera, timing, seen.mean_row
        moving = (prior.motion_chi_square(camera, CRAWL) - RESTING) / (MOVING - RESTING)
        moving = min(max(moving, 0.0), 1.0)
        self._set_gates(seen)
        self._set_prior(prior, timing)
        self.reference = (start[0], start[1], prior.state[2], prior.state[3])
        spread = self._spread
        self._set_spread(prior.gaussians[ix.MIXTURE])
        for iteration in range(MAX_ITERATIONS):
            scale = _local_scale(spread)
            position = rigid.scaled((spread[0, 0], spread[1, 1], spread[2, 2]), scale)
            rotation = rigid.scaled((spread[3, 3], spread[4, 4], spread[5, 5]), scale)
            seen.linearize(
                rigid.with_camera_twist(self.reference, camera, -1.0), spread, scale, moving
            )
            self._select(seen, prior, independence)
            self._set_spread(self._posterior)
            shift, turn, velocity, spin = kalman.read_mean(self._posterior)
            # Turning by a small angle a bends a reading by a^2 / 2 of what a radian would move it,
            # and shifting by a share of the range does the same.
            scale, squared_range = _local_scale(spread), rigid.dot(start[0], start[0]) + 1e-4
            reach = (rigid.dot(shift, shift) + _change(position, spread, 0, scale)) / squared_range
            reach += rigid.dot(turn, turn) + _change(rotation, spread, 3, scale)
            per_radian = math.sqrt((self.gram[3, 3] + self.gram[4, 4] + self.gram[5, 5]) / 3)
            self.converged = per_radian * reach < 2 * NONLINEARITY
            # The skew of a rolling shutter goes with the twist, which this image has just changed.
            skews = iteration == 0 and self.gram[ix.READOUT, ix.READOUT] * timing[0] > 1
            if (self.converged and not skews) or iteration == MAX_ITERATIONS - 1:
                break
            scale = min(1.0, MAX_STEP / math.sqrt(reach + 1e-100))
            shift, turn = rigid.scaled(shift, scale), rigid.scaled(turn, scale)
            self.reference = rigid.retract(self.reference, (shift, turn, velocity, spin))
        self._conclude(seen, independence)
        self.alone.run(seen, prior, self.gram, self.by_group, self.reference[0])

    def update(self, imm: Imm) -> float:
        """The Kalman update of the filter that was the prior. Gives the whole log likelihood."""
        log_likelihood = imm.update(self.model, self.count, self.reference, self._timing)
        imm.set_delay(self._mean_row, self._camera)
        return log_likelihood + self.log_likelihood

    def _set_spread(self, covariance: Array) -> None:
        """The covariance of the pose as it appears, since a bias moves the readings with it."""
        rows, first = self.rows, ix.BIAS
        for i in range(6):
            for j in range(6):
                rows[i, j] = covariance[first + i, first + j]
                rows[i, 6 + j] = covariance[first + i, j]
        kalman.triangulate(rows, 6, 12, 1e-12)
        for i in range(6):
            for j in range(6):
                total = covariance[i, j] * (1 + 1e-6 * (i == j))  # to outweigh rounding
                for k in range(6):
                    total -= rows[k, 6 + i] * rows[k, 6 + j]
                self._spread[i, j] = total

    def _set_gates(self, seen: Readings) -> None:
        if self.by_group.shape[0] < seen.groups:
            self.by_group = np.zeros((seen.groups, ix.TRIAL + 1))
        table, self._least_gate = self.by_group, 1e300
        for g in range(seen.groups):
            table[g, ix.FREEDOM], table[g, ix.PRECISION] = 0.0, 0.0
            table[g, ix.GATE] = -2 * math.log(WRONG_CHANCE)
            for i in range(seen.height):
                precision = 0.0
                for k in range(seen.height):
                    precision += seen.whitening[g, i, k] * seen.whitening[g, i, k]
                precision /= seen.noise_factor * seen.noise_factor
                if precision > 0:
                    table[g, ix.FREEDOM] += 1
                    table[g, ix.PRECISION] += precision
                    spread = max(precision * seen.pixel * seen.pixel, 1.0)
                    table[g, ix.GATE] += math.log(WRONG_SPREAD * WRONG_SPREAD * spread)
            self._least_gate = min(self._least_gate, table[g, ix.GATE])

    def _set_prior(self, prior: Mixture, timing: Pair) -> None:
        """The Gaussian of every cause, with what is unknown of the two times."""
        by_readout, by_offset, gaussian = [0.0] * 24, [0.0] * 24, self._prior
        for i in range(ix.SIZE):
            by_readout[i] = prior.gaussians[ix.MIXTURE, i, ix.BY_READOUT]
            by_offset[i] = prior.gaussians[ix.MIXTURE, i, ix.BY_OFFSET]
        for i in range(ix.SIZE):
            a, b = timing[0] * by_readout[i], timing[1] * by_offset[i]
            for j in range(ix.SIZE):
                gaussian[i, j] = (
                    prior.gaussians[ix.WIDE, i, j] + a * by_readout[j] + b * by_offset[j]
                )
            gaussian[i, ix.READOUT] = gaussian[ix.READOUT, i] = a
            gaussian[i, ix.MEAN] = prior.gaussians[ix.MIXTURE, i, ix.MEAN] if i >= ix.BIAS else 0.0
        gaussian[ix.READOUT, ix.READOUT], gaussian[ix.BEND, ix.BEND] = timing[0], 1.0

    def _select(self, seen: Readings, prior: Mixture, independence: float) -> None:
        """Drop the group that the prior and the others contradict most, until none is left."""
        for g in range(seen.groups):
            self.by_group[g, ix.SCORE] = 0.0
        for _ in range(seen.groups + 1):
            self._compress(seen)
            # No group can score more than all together, which spares most images the test.
            if self._condition(prior) + self.leftover <= self._least_gate or not self._reject(seen):
                break
        if independence < 1 and self._first_smooth_row < self.count:
            for i in range(self._first_smooth_row, self.count):
                for j in range(ix.WIDTH):
                    self.model[i, j] *= math.sqrt(independence)
            self._condition(prior)

    def _condition(self, prior: Mixture) -> float:
        """Update the wide prior by the model. Gives the innovation's chi-square."""
        self._posterior[:, :] = self._prior
        kalman.shift_mean(self._posterior, rigid.lift(self.reference, prior.state))
        self.innovate(self.model, self.count, self._posterior, ix.INNOVATION)
        log_determinant = self.correct(self.count, self._posterior, ix.INNOVATION)
        squares = kalman.column_product(self.seen, self.count, ix.MEAN, ix.MEAN)
        self.surprise, self.plausibility = squares - self.count, -0.5 * squares - log_determinant
        return squares

    def _compress(self, seen: Readings) -> None:
        """The same evidence in few rows: Cholesky's method on the normal equations."""
        self.kept = 0.0
        for g in range(seen.groups):
            if self.by_group[g, ix.SCORE] == 0:
                self.kept += self.by_group[g, ix.FREEDOM]
        for i in range(ix.INNOVATION + 1):
            line = [0.0] * 24
            for g in range(seen.groups):
                for k in range(seen.height if self.by_group[g, ix.SCORE] == 0 else 0):
                    weight = seen.whitened[g, k, i]
                    for j in range(ix.WIDTH):
                        line[j] += weight * seen.whitened[g, k, j]
            for j in range(ix.WIDTH):
                self.gram[i, j] = line[j]
        self.count = 0
        for i in range(8):  # the pose, then the distortion
            self._take_row(i if i < 6 else ix.DISTORTION + i - 6)
        self._first_smooth_row = self.count
        for i in range(ix.TWIST, ix.INNOVATION):
            self._take_row(i)
        self.leftover = max(self._left_of(ix.INNOVATION), 0.0)

    def _take_row(self, pivot: int) -> None:
        """Move what is left of one cause's evidence into the model, if it is worth a row."""
        information, row = self._left_of(pivot), self.count
        if not (information > 1e-10 * self.gram[pivot, pivot] and row < min(self.kept, ix.WIDTH)):
            return
        if not information * self._prior[pivot, pivot] > NEGLIGIBLE:
            return
        line = [0.0] * 24
        for k in range(row):
            weight = self.model[k, pivot]
            for j in range(ix.WIDTH):
                line[j] += weight * self.model[k, j]
        weight = 1 / math.sqrt(information)
        for j in range(ix.WIDTH):
            self.model[row, j] = weight * (self.gram[pivot, j] - line[j])
        self.count += 1

    def _left_of(self, column: int) -> float:
        """The sum of a column's squares that the model's rows do not hold yet."""
        left = self.gram[column, column]
        for k in range(self.count):
            left -= self.model[k, column] * self.model[k, column]
        return left

    def _residual(self, seen: Readings, g: int, i: int) -> float:
        residual = seen.whitened[g, i, ix.INNOVATION]
        for k in range(ix.INNOVATION):
            residual -= seen.whitened[g, i, k] * self._posterior[k, ix.MEAN]
        return residual

    def _reject(self, seen: Readings) -> bool:
        table, worst, accepted = self.by_group, 1.0, 0
        for g in range(seen.groups):
            accepted += table[g, ix.SCORE] == 0
        for g in range(seen.groups):
            table[g, ix.TRIAL] = 0.0 if table[g, ix.SCORE] else self._score(seen, g, accepted)
            worst = max(worst, table[g, ix.TRIAL] / table[g, ix.GATE])
        if not worst > 1:
            return False
        for g in range(seen.groups):
            excess = table[g, ix.TRIAL] / table[g, ix.GATE]
            if excess > 1 and excess >= (worst if accepted < MANY_GROUPS else 0.5 * worst):
                table[g, ix.SCORE] = table[g, ix.TRIAL]
        return True

    def _score(self, seen: Readings, g: int, accepted: int) -> float:
        """A group's chi-square against the prior and all the other groups."""
        rows, half, height, squares = self.rows, self.seen, seen.height, 0.0
        for i in range(height):
            rows[i, height] = self._residual(seen, g, i)
            squares += rows[i, height] * rows[i, height]
        if accepted >= MANY_GROUPS and 4 * squares < self.by_group[g, ix.GATE]:
            return squares
        kalman.multiply(half, seen.whitened[g], self._posterior, height, ix.INNOVATION)
        for i in range(height):
            for j in range(i, height):
                rows[i, j] = 1.0 if i == j else 0.0
                for k in range(ix.INNOVATION):
                    rows[i, j] -= half[i, k] * seen.whitened[g, j, k]
        kalman.triangulate(rows, height, height + 1, 1e-6)
        return kalman.column_product(rows, height, height, height)

    def _conclude(self, seen: Readings, independence: float) -> None:
        """Make the bend part of the noise, and sum up what the model's rows leave out."""
        model, table, cost = self.model, self.by_group, independence * self.leftover
        self.offered, self.precision, self.rejected = 0.0, 0.0, 0
        for g in range(seen.groups):
            self.offered += table[g, ix.FREEDOM]
            if table[g, ix.SCORE] == 0:
                self.precision += table[g, ix.PRECISION]
                continue
            self.rejected += 1  # a wrong group's error has a Cauchy distribution
            squares, freedom = 0.0, max(table[g, ix.FREEDOM], 1.0)
            for i in range(seen.height):
                squares += self._residual(seen, g, i) * self._residual(seen, g, i)
            spread = math.exp((table[g, ix.GATE] + 2 * math.log(WRONG_CHANCE)) / freedom)
            cost += table[g, ix.GATE] + (freedom + 1) * math.log1p(squares / spread)
        self.plausibility -= 0.5 * cost
        bend = 0.0
        for i in range(self.count):
            bend += model[i, ix.BEND] * model[i, ix.BEND]
        factor = 1 / (1 + bend + math.sqrt(1 + bend))
        for j in range(ix.WIDTH):
            if j != ix.BEND:
                along = 0.0
                for i in range(self.count):
                    along += model[i, ix.BEND] * model[i, j]
                for i in range(self.count):
                    model[i, j] -= factor * along * model[i, ix.BEND]
        self.log_likelihood = -0.5 * (cost + math.log1p(bend))


def _local_scale(covariance: Array) -> float:
    """The factor that shrinks a covariance to a reach over which a line can stand for the model."""
    variance = covariance[3, 3] + covariance[4, 4] + covariance[5, 5]
    return min(1.0, REACH_RAD * REACH_RAD / variance)


def _change(before: Vector, covariance: Array, i: int, scale: float) -> float:
    """By how much three variances differ from what the sigma points were spread for."""
    return (
        abs(before[0] - scale * covariance[i, i])
        + abs(before[1] - scale * covariance[i + 1, i + 1])
        + abs(before[2] - scale * covariance[i + 2, i + 2])
    )
