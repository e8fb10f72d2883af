"""Which groups of readings are wrong, and what the others say, in a few rows."""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from . import kalman
from .factors import tuned
from .readings import Readings

MANY_GROUPS = 16  # among so many no single one sways the fit, so several can be dropped at once
NEGLIGIBLE = 1e-7  # a row that would shrink no variance by this share is left out


class Gate:
    """Judges each group by its chi-square against the prior and all the other groups."""

    def __init__(self) -> None:
        self._rows, self._half = np.zeros((2, ix.WIDTH, ix.WIDTH))
        self._make_room(1)

    def measure(self, seen: Readings) -> None:
        """Set each group's limit, beyond which it is more likely wrong than right.

        That is -2 log(chance) + sum log(spread^2), over its numbers, with a wrong one's spread in
        standard deviations. The layout's error adds as much to it as that chance allows.
        """
        if self.scores.shape[0] < seen.groups:
            self._make_room(seen.groups)
        self.least_limit = 1e300
        for g in range(seen.groups):
            self.freedoms[g] = self.precisions[g] = 0.0
            self.limits[g] = -2 * math.log(tuned.wrong_chance)
            for i in range(seen.height):
                precision = 0.0
                for k in range(seen.height):
                    precision += seen.whitening[g, i, k] * seen.whitening[g, i, k]
                precision /= seen.noise_factor * seen.noise_factor
                if precision > 0:
                    self.freedoms[g] += 1
                    self.precisions[g] += precision
                    unit = max(precision * seen.pixel * seen.pixel, 1.0)
                    self.limits[g] += math.log(tuned.wrong_spread * tuned.wrong_spread * unit)
            self.limits[g] -= 2 * math.log(tuned.wrong_chance) * seen.slack * self.precisions[g]
            self.least_limit = min(self.least_limit, self.limits[g])

    def accept_all(self, seen: Readings) -> None:
        self.rejected, self.offered, self.precision = 0, 0.0, 0.0
        for g in range(seen.groups):
            self.scores[g] = 0.0
            self.offered += self.freedoms[g]
            self.precision += self.precisions[g]
        self.kept = self.offered

    def reject_worst(self, seen: Readings, posterior: Array) -> bool:
        """Whether any group was beyond its limit. `posterior` is given the accepted groups."""
        are_many, worst = seen.groups - self.rejected >= MANY_GROUPS, 0.0
        for g in range(seen.groups):
            self._excess[g] = 0.0
            if self.scores[g] == 0:
                self._excess[g] = self._score(seen, g, posterior, are_many) / self.limits[g]
                worst = max(worst, self._excess[g])
        least = 0.5 * worst if are_many else worst
        for g in range(seen.groups):
            if self._excess[g] > 1 and self._excess[g] >= least:
                self.scores[g] = self._excess[g] * self.limits[g]
                self.rejected += 1
                self.kept -= self.freedoms[g]
                self.precision = max(self.precision - self.precisions[g], 1e-300)
        return worst > 1

    def wrong_cost(self, seen: Readings, posterior: Array) -> float:
        """-2 log likelihood of the rejected groups: limit + freedom log(r^T r / limit) for each.

        Beyond the limit an error is as likely in any decade. Three points fit either mirror pose,
        so only the size of the fourth's miss tells a smeared corner from the wrong pose.
        """
        cost = 0.0
        for g in range(seen.groups):
            if self.scores[g] != 0:
                excess = max(self._misses(seen, g, posterior) / self.limits[g], 1.0)
                cost += self.limits[g] + self.freedoms[g] * math.log(excess)
        return cost

    def _make_room(self, groups: int) -> None:
        table = np.zeros((5, groups))
        self.freedoms, self.precisions, self.limits, self.scores, self._excess = table

    def _misses(self, seen: Readings, g: int, posterior: Array) -> float:
        """r = z - H m, into the column of `_rows` after the group's own. Gives r^T r."""
        squares = 0.0
        for i in range(seen.height):
            miss = seen.whitened[g, i, ix.VALUE]
            for k in range(ix.CAUSES):
                miss -= seen.whitened[g, i, k] * posterior[k, ix.VALUE]
            self._rows[i, seen.height] = miss
            squares += miss * miss
        return squares

    def _score(self, seen: Readings, g: int, posterior: Array, are_many: bool) -> float:
        """r^T (I - H P H^T)^-1 r, which is what the group would score had it been left out."""
        rows, height, squares = self._rows, seen.height, self._misses(seen, g, posterior)
        if are_many and 4 * squares < self.limits[g]:
            return squares
        kalman.multiply(self._half, seen.whitened[g], posterior, height, ix.CAUSES)
        for i in range(height):
            for j in range(i, height):
                rows[i, j] = 1.0 if i == j else 0.0
                for k in range(ix.CAUSES):
                    rows[i, j] -= self._half[i, k] * seen.whitened[g, j, k]
        kalman.triangulate(rows, height, height + 1, 1e-6)
        return kalman.column_product(rows, height, height, height)


class Evidence:
    """The first `count` rows of `model` say all that the accepted groups say, however many.

    They are Cholesky's factor of `gram`, which is A^T A for all the groups' rows A.
    """

    def __init__(self) -> None:
        self.model, self.gram = np.zeros((2, ix.WIDTH, ix.WIDTH))

    def compress(self, seen: Readings, gate: Gate, prior: Array) -> None:
        for i in range(ix.WIDTH):
            line = [0.0] * 24
            for g in range(seen.groups):
                for k in range(seen.height):
                    weight = seen.whitened[g, k, i]
                    if weight != 0 and gate.scores[g] == 0:
                        for j in range(ix.WIDTH):
                            line[j] += weight * seen.whitened[g, k, j]
            for j in range(ix.WIDTH):
                self.gram[i, j] = line[j]
        self.count = 0
        for i in range(ix.TWIST):
            self._take_row(i, gate, prior)
        for i in range(ix.DISTORTION, ix.SIZE):
            self._take_row(i, gate, prior)
        self._shape_rows = self.count
        for i in range(ix.TWIST, ix.CAUSES):
            self._take_row(i, gate, prior)
        self.leftover = max(self._left_of(ix.VALUE), 0.0)

    def discount(self, share: float) -> bool:
        """Let what neither pose nor distortion explains count for a share. Whether that matters."""
        for i in range(self._shape_rows, self.count):
            for j in range(ix.WIDTH):
                self.model[i, j] *= math.sqrt(share)
        return share < 1 and self._shape_rows < self.count

    def _take_row(self, cause: int, gate: Gate, prior: Array) -> None:
        """Move what is left of one cause's evidence into the model, if it is worth a row."""
        information, row = self._left_of(cause), self.count
        if row >= min(gate.kept, ix.WIDTH) or not information > 1e-10 * self.gram[cause, cause]:
            return  # it is only rounding
        if not information * prior[cause, cause] > NEGLIGIBLE:
            return
        line = [0.0] * 24
        for k in range(row):
            weight = self.model[k, cause]
            for j in range(ix.WIDTH):
                line[j] += weight * self.model[k, j]
        weight = 1 / math.sqrt(information)
        for j in range(ix.WIDTH):
            self.model[row, j] = weight * (self.gram[cause, j] - line[j])
        self.count += 1

    def _left_of(self, column: int) -> float:
        """The sum of a column's squares that the model's rows do not hold yet."""
        left = self.gram[column, column]
        for k in range(self.count):
            left -= self.model[k, column] * self.model[k, column]
        return left
