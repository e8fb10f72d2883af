"""The Kalman update of one Gaussian, on a linear model of a few rows of unit noise.

The rows of both are laid out as `indices` says. A sum of such rows is gathered in a local `line`,
which the compiler keeps in registers.
"""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from ..aliases import Error

# The sigma points lie alpha = 0.001 times the root of their number of dimensions from the mean.
ALPHA, BETA = 1e-3, 2.0


def read_error(matrix: Array, row: int) -> Error:
    return (
        (matrix[row, 0], matrix[row, 1], matrix[row, 2]),
        (matrix[row, 3], matrix[row, 4], matrix[row, 5]),
        (matrix[row, 6], matrix[row, 7], matrix[row, 8]),
        (matrix[row, 9], matrix[row, 10], matrix[row, 11]),
    )


def write_error(matrix: Array, row: int, error: Error) -> None:
    matrix[row, 0], matrix[row, 1], matrix[row, 2] = error[0]
    matrix[row, 3], matrix[row, 4], matrix[row, 5] = error[1]
    matrix[row, 6], matrix[row, 7], matrix[row, 8] = error[2]
    matrix[row, 9], matrix[row, 10], matrix[row, 11] = error[3]


def read_mean(gaussian: Array) -> Error:
    return (
        (gaussian[0, ix.MEAN], gaussian[1, ix.MEAN], gaussian[2, ix.MEAN]),
        (gaussian[3, ix.MEAN], gaussian[4, ix.MEAN], gaussian[5, ix.MEAN]),
        (gaussian[6, ix.MEAN], gaussian[7, ix.MEAN], gaussian[8, ix.MEAN]),
        (gaussian[9, ix.MEAN], gaussian[10, ix.MEAN], gaussian[11, ix.MEAN]),
    )


def shift_mean(gaussian: Array, error: Error) -> None:
    a, b, c, d = error
    numbers = [a[0], a[1], a[2], b[0], b[1], b[2], c[0], c[1], c[2], d[0], d[1], d[2]]
    for i in range(12):
        gaussian[i, ix.MEAN] += numbers[i]


def multiply(out: Array, left: Array, right: Array, height: int, depth: int) -> None:
    """`out[:height] = left[:height, :depth] @ right[:depth]`. Zeros in `left` cost little."""
    for i in range(height):
        line = [0.0] * 24
        for k in range(depth):
            weight = left[i, k]
            if weight != 0:
                for j in range(ix.WIDTH):
                    line[j] += weight * right[k, j]
        for j in range(ix.WIDTH):
            out[i, j] = line[j]


def column_product(rows: Array, count: int, a: int, b: int) -> float:
    total = 0.0
    for i in range(count):
        total += rows[i, a] * rows[i, b]
    return total


def triangulate(rows: Array, count: int, width: int, floor: float) -> float:
    """Turn [A | B] into [U | U^-T B], where A = U^T U is (count, count). Gives log det U.

    Only A's upper triangle is read. No pivot falls below `floor`, whatever rounding has done.
    """
    determinant, log_determinant = 1.0, 0.0
    for i in range(count):
        pivot = math.sqrt(max(rows[i, i], floor))
        determinant *= pivot
        if not 1e-100 < determinant < 1e100:
            determinant, log_determinant = 1.0, log_determinant + math.log(determinant)
        factor = 1 / pivot
        rows[i, i] = pivot
        for column in range(i + 1, width):
            rows[i, column] *= factor
        for j in range(i + 1, count):
            factor = rows[i, j]
            for column in range(j, width):
                rows[j, column] -= factor * rows[i, column]
    return log_determinant + math.log(determinant)


def square_root(covariance: Array, size: int, scale: float, root: Array) -> None:
    """Fill `root` so that its rows are the sigma directions of the leading block, times `scale`."""
    for i in range(size):
        for j in range(size):
            root[i, j] = scale * covariance[i, j] if j >= i else 0.0
        root[i, i] *= 1 + 1e-11  # outweighs rounding in a covariance that is all but singular
    triangulate(root, size, size, 1e-20)


class Kalman:
    """Room for one update. `rows` is S and then its root. `seen` is the model times the Gaussian,
    less the readings, and then that whitened.
    """

    def __init__(self) -> None:
        self.rows, self.seen = np.zeros((2, ix.WIDTH, ix.WIDTH))

    def __reduce__(self) -> tuple:
        """It holds nothing from one image to the next, so a copy starts empty."""
        return type(self), ()

    def innovate(self, model: Array, count: int, gaussian: Array, size: int) -> None:
        """`size` is `SIZE`, or `INNOVATION` for a Gaussian of all that the model has slopes by."""
        multiply(self.seen, model, gaussian, count, size)
        for i in range(count):
            self.seen[i, ix.MEAN] -= model[i, ix.INNOVATION]
            if size == ix.SIZE:
                self.seen[i, ix.BY_READOUT] += model[i, ix.READOUT]
            for j in range(i, count):
                even, odd = 1.0 * (i == j), 0.0  # two sums do not wait for each other
                for k in range(0, size, 2):
                    even += self.seen[i, k] * model[j, k]
                    odd += self.seen[i, k + 1] * model[j, k + 1]
                self.rows[i, j] = even + odd

    def correct(self, count: int, gaussian: Array, size: int) -> float:
        """Finish the update that `innovate` began. Gives half the log determinant of S."""
        log_determinant = triangulate(self.rows, count, count, 1.0)
        for i in range(count):
            line = [0.0] * 24
            for k in range(i):
                weight = self.rows[k, i]
                for j in range(ix.WIDTH):
                    line[j] += weight * self.seen[k, j]
            weight = 1 / self.rows[i, i]
            for j in range(ix.WIDTH):
                self.seen[i, j] = weight * (self.seen[i, j] - line[j])
        for i in range(size):
            line = [0.0] * 24
            for k in range(count):
                weight = self.seen[k, i]
                for j in range(ix.WIDTH):
                    line[j] += weight * self.seen[k, j]
            for j in range(ix.WIDTH):
                gaussian[i, j] -= line[j]
        return log_determinant

    def miss(self, count: int, offset_s: float) -> tuple[float, float]:
        """After `correct`: the readings' chi-square about the result, if the time offset changes by
        so much, and the degrees of freedom that are left to it. Both follow from S's inverse.
        """
        line, squares, freedom = [0.0] * 24, 0.0, 0.0
        for unit in range(count + 1):  # solve U x = each unit vector, and then the innovation
            freedom, squares = freedom + squares, 0.0
            for i in range(min(unit, count - 1), -1, -1):
                value = 1.0 * (i == unit)
                if unit == count:
                    value = self.seen[i, ix.MEAN] + offset_s * self.seen[i, ix.BY_OFFSET]
                for j in range(i + 1, min(unit + 1, count)):
                    value -= self.rows[i, j] * line[j]
                line[i] = value / self.rows[i, i]
                squares += line[i] * line[i]
        return squares, freedom
