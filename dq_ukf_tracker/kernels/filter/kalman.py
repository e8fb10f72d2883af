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
        (gaussian[0, ix.VALUE], gaussian[1, ix.VALUE], gaussian[2, ix.VALUE]),
        (gaussian[3, ix.VALUE], gaussian[4, ix.VALUE], gaussian[5, ix.VALUE]),
        (gaussian[6, ix.VALUE], gaussian[7, ix.VALUE], gaussian[8, ix.VALUE]),
        (gaussian[9, ix.VALUE], gaussian[10, ix.VALUE], gaussian[11, ix.VALUE]),
    )


def add_to_column(gaussian: Array, column: int, error: Error) -> None:
    a, b, c, d = error
    numbers = [a[0], a[1], a[2], b[0], b[1], b[2], c[0], c[1], c[2], d[0], d[1], d[2]]
    for i in range(12):
        gaussian[i, column] += numbers[i]


def multiply(out: Array, left: Array, right: Array, height: int, depth: int) -> None:
    """`out[:height] = left[:height, :depth] @ right[:depth]`. Zeros in `left` cost little."""
    line = [0.0] * 24
    for i in range(height):
        for j in range(ix.WIDTH):
            line[j] = left[i, 0] * right[0, j]
        for k in range(1, depth):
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
    """Room for one update. `model` (count, WIDTH) is read, and `gaussian` (size, WIDTH) changed.

    One product serves the covariance P, the mean m and its Jacobian V, as they share their rows.
    """

    def __init__(self) -> None:
        self.root, self.cross = np.zeros((2, ix.WIDTH, ix.WIDTH))

    def __reduce__(self) -> tuple:
        """It holds nothing from one image to the next, so a copy starts empty."""
        return type(self), ()

    def project(self, model: Array, count: int, gaussian: Array, size: int) -> None:
        """cross = H [P | V | m], and root = H P H^T in its upper triangle."""
        multiply(self.cross, model, gaussian, count, size)
        for i in range(count):
            for j in range(i, count):
                total = 0.0
                for k in range(size):
                    total += self.cross[i, k] * model[j, k]
                self.root[i, j] = total

    def innovate(self, model: Array, count: int, gaussian: Array, size: int) -> None:
        """cross = [H P | H V + dz/dt | H m - z], and root = S = H P H^T + I + bend bend^T.

        A Gaussian of all the `CAUSES` has rows for the readout time t and the bend, in their place.
        """
        self.project(model, count, gaussian, size)
        for i in range(count):
            self.cross[i, ix.VALUE] -= model[i, ix.VALUE]
            self.root[i, i] += 1
            if size == ix.SIZE:
                self.cross[i, ix.READOUT] += model[i, ix.READOUT]
                for j in range(i, count):
                    self.root[i, j] += model[i, ix.BEND] * model[j, ix.BEND]

    def correct(self, count: int, gaussian: Array, size: int) -> float:
        """After `innovate`: [P | V | m] -= K cross, with K = P H^T S^-1. Gives log det U."""
        # root = U, where S = U^T U
        log_determinant = triangulate(self.root, count, count, 1.0)
        # cross = U^-T cross
        line = [0.0] * 24
        for i in range(count):
            for j in range(ix.WIDTH):
                line[j] = self.cross[i, j]
            for k in range(i):
                weight = self.root[k, i]
                for j in range(ix.WIDTH):
                    line[j] -= weight * self.cross[k, j]
            weight = 1 / self.root[i, i]
            for j in range(ix.WIDTH):
                self.cross[i, j] = weight * line[j]
        # gaussian -= (U^-T H P)^T cross
        for i in range(size):
            for j in range(ix.WIDTH):
                line[j] = gaussian[i, j]
            for k in range(count):
                weight = self.cross[k, i]
                for j in range(ix.WIDTH):
                    line[j] -= weight * self.cross[k, j]
            for j in range(ix.WIDTH):
                gaussian[i, j] = line[j]
        return log_determinant
