"""The Kalman update of one Gaussian, on a linear model of a few rows of unit noise."""

import math

import numpy as np

from ..arrays import Array
from .aliases import Error

# The filter's error: the paper's twelve numbers, then eight for the bias of the readings. Six of
# those pass for a change of pose, and the last two distort the target as no pose does.
POSE, TWIST, BIAS, DISTORTION, SIZE = 0, 6, 12, 18, 20
# A model's row: the slopes by those, by the readout time and by what a line cannot explain; then
# the innovation.
READOUT, BEND, INNOVATION, COLUMNS = 20, 21, 22, 23
# A mean's rows: the mean itself, then its slopes by the two times that all targets share.
MEAN, BY_READOUT, BY_OFFSET, MEANS = 0, 1, 2, 3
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
    """Room for one update. `rows` is [S | innovations | H P], and then that whitened."""

    def __init__(self) -> None:
        self.rows = np.zeros((COLUMNS, 2 * COLUMNS + MEANS + 1))

    def innovate(
        self, model: Array, count: int, covariance: Array, means: Array, size: int
    ) -> None:
        rows, start = self.rows, count + MEANS
        for i in range(count):
            for j in range(size):
                rows[i, start + j] = 0.0
            mean, by_readout, by_offset = model[i, INNOVATION], -model[i, READOUT], 0.0
            for k in range(size):
                slope = model[i, k]
                if slope != 0:
                    mean -= slope * means[MEAN, k]
                    by_readout -= slope * means[BY_READOUT, k]
                    by_offset -= slope * means[BY_OFFSET, k]
                    for j in range(size):
                        rows[i, start + j] += slope * covariance[k, j]
            rows[i, count + MEAN], rows[i, count + BY_READOUT] = mean, by_readout
            rows[i, count + BY_OFFSET] = by_offset
            for j in range(i, count):
                total = 1.0 if i == j else 0.0
                for k in range(size):
                    total += rows[i, start + k] * model[j, k]
                rows[i, j] = total

    def correct(self, count: int, covariance: Array, means: Array, size: int) -> float:
        """Finish the update that `innovate` began. Gives half the log determinant of S."""
        rows, start = self.rows, count + MEANS
        log_determinant = triangulate(rows, count, start + size, 1.0)
        for i in range(count):
            for k in range(MEANS):
                factor = rows[i, count + k]
                for j in range(size):
                    means[k, j] += factor * rows[i, start + j]
            for k in range(size):
                factor = rows[i, start + k]
                for j in range(size):
                    covariance[k, j] -= factor * rows[i, start + j]
        return log_determinant

    def miss(self, count: int, offset_s: float) -> tuple[float, float]:
        """After `correct`: the readings' chi-square about the result, if the time offset changes by
        so much, and the degrees of freedom that are left to it. Both follow from S's inverse.
        """
        rows, column, squares, freedom = self.rows, self.rows.shape[1] - 1, 0.0, 0.0
        for unit in range(count + 1):  # solve U x = each unit vector, and then the innovation
            total = 0.0
            for i in range(min(unit, count - 1), -1, -1):
                value = 1.0 * (i == unit)
                if unit == count:
                    value = rows[i, count + MEAN] + offset_s * rows[i, count + BY_OFFSET]
                for j in range(i + 1, min(unit + 1, count)):
                    value -= rows[i, j] * rows[j, column]
                rows[i, column] = value / rows[i, i]
                total += rows[i, column] * rows[i, column]
            squares, freedom = total, freedom + squares
        return squares, freedom

    def product(self, count: int, a: int, b: int) -> float:
        """The dot product of two of the three innovations."""
        total = 0.0
        for i in range(count):
            total += self.rows[i, count + a] * self.rows[i, count + b]
        return total
