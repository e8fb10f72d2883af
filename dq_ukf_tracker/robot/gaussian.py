"""A Gaussian of named blocks that come and go, with Kalman's two steps and a smoother.

The smoother is Bierman's modified Bryson-Frazier: each step leaves on a tape how to carry the
later images' evidence back across it. That needs no past covariance in full.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..arrays import Array, symmetric


class Transition(NamedTuple):
    """x[rows] = matrix x[columns] + noise."""

    rows: Array
    columns: Array
    matrix: Array

    def back(self, gradient: Array, information: Array) -> tuple[Array, Array]:
        def carried(array: Array) -> Array:
            moved = self.matrix.T @ array[self.rows]
            array[self.rows] = 0.0
            array[self.columns] += moved
            return array

        return carried(gradient), carried(carried(information).T)


class Selection(NamedTuple):
    """The states `kept` of `count` stay, and any new ones follow them."""

    kept: Array
    size: int

    def back(self, gradient: Array, information: Array) -> tuple[Array, Array]:
        before, square, n = np.zeros(self.size), np.zeros((self.size, self.size)), len(self.kept)
        before[self.kept], square[np.ix_(self.kept, self.kept)] = gradient[:n], information[:n, :n]
        return before, square


class Correction(NamedTuple):
    """An update, with its rows scaled so that the innovation has unit covariance."""

    columns: Array
    H: Array
    gain: Array  # K
    innovation: Array

    def back(self, gradient: Array, information: Array) -> tuple[Array, Array]:
        """g = H' r + C' g for the gradient, and A = H' H + C' A C, where C = I - K H."""
        columns, H, gain = self.columns, self.H, self.gain
        gradient[columns] += H.T @ (self.innovation - gain.T @ gradient)
        information[:, columns] -= information @ gain @ H
        information[columns] += H.T @ (-gain.T @ information)
        information[np.ix_(columns, columns)] += H.T @ H
        return gradient, information


class Mark(NamedTuple):
    """Some states whose smoothed value is wanted here."""

    label: Any
    columns: Array
    rows: Array  # of the covariance


Step = Transition | Selection | Correction | Mark


class Columns:
    """Some blocks side by side, as the columns of a Jacobian. Indexing gives a block's slice."""

    def __init__(self, belief: Gaussian, blocks: Iterable[Hashable]) -> None:
        self._slices, self.count = {}, 0
        for block in dict.fromkeys(blocks):
            start, self.count = self.count, self.count + len(belief.blocks[block])
            self._slices[block] = slice(start, self.count)
        self.indices = belief.indices(*self._slices)  # in the Gaussian

    def __getitem__(self, block: Hashable) -> slice:
        return self._slices[block]


class Gaussian:
    def __init__(self, records: bool = False) -> None:
        self.mean, self.covariance = np.zeros(0), np.zeros((0, 0))
        self.blocks: dict[Hashable, Array] = {}  # each one's indices
        # Copies share the tape until one of them records after another has.
        self._tape: list[Step] | None = [] if records else None
        self._steps = 0

    def __getitem__(self, block: Hashable) -> Array:
        return self.mean[self.blocks[block]]

    def indices(self, *blocks: Hashable) -> Array:
        return np.concatenate([self.blocks[block] for block in blocks])

    def marginal(self, indices: Array) -> Array:
        return self.covariance.take(indices, 0).take(indices, 1)

    def copy(self) -> Gaussian:
        other = copy.copy(self)
        other.mean, other.covariance = self.mean.copy(), self.covariance.copy()
        other.blocks = dict(self.blocks)
        return other

    def only(self, blocks: Iterable[Hashable], records: bool) -> Gaussian:
        """The marginal of some blocks, with a new tape."""
        other, columns = Gaussian(records), Columns(self, blocks := list(blocks))
        other.mean, other.covariance = self.mean[columns.indices], self.marginal(columns.indices)
        other.blocks = {block: np.arange(columns.count)[columns[block]] for block in blocks}
        return other

    def add(self, block: Hashable, covariance: Array, mean: Array | float = 0.0) -> None:
        """A new block, independent of the others."""
        size, added = len(self.mean), len(covariance)
        grown = np.zeros((size + added, size + added))
        grown[:size, :size], grown[size:, size:] = self.covariance, covariance
        self.mean, self.covariance = np.concatenate([self.mean, np.zeros(added) + mean]), grown
        self.blocks[block] = size + np.arange(added)
        self._record(Selection(np.arange(size), size))

    def remove(self, block: Hashable) -> None:
        gone, size = self.blocks.pop(block), len(self.mean)
        kept = np.delete(np.arange(size), gone)
        self.mean, self.covariance = self.mean[kept], self.marginal(kept)
        self.blocks = {k: i - len(gone) if i[0] > gone[0] else i for k, i in self.blocks.items()}
        self._record(Selection(kept, size))

    def transform(self, rows: Array, columns: Array, matrix: Array, noise: Array) -> None:
        """P = F P F' + Q, where F is the identity but in `rows`. The caller moves the mean."""
        moved = matrix @ self.covariance[columns]
        corner = moved[:, columns] @ matrix.T + noise
        moved[:, rows] = 0.5 * (corner + corner.T)
        self.covariance[rows], self.covariance[:, rows] = moved, moved.T
        self._record(Transition(rows, columns, matrix))

    def widen(self, indices: Array, noise: Array) -> None:
        self.covariance[np.ix_(indices, indices)] += noise

    def decay(self, block: Hashable, correlation: float, covariance: Array) -> None:
        """One step of a Gauss-Markov process that tends to `covariance`."""
        rows = self.blocks[block]
        self.mean[rows] *= correlation
        noise = (1 - correlation**2) * covariance
        self.transform(rows, rows, correlation * np.eye(len(rows)), noise)

    def reset(self, block: Hashable, covariance: Array, mean: Array | float = 0.0) -> None:
        """Forget all that was known of a block."""
        self.decay(block, 0.0, covariance)
        self.mean[self.blocks[block]] = mean

    def correct(self, columns: Array, H: Array, innovation: Array) -> float:
        """Take in `innovation = H x[columns] + unit noise`. Gives its log likelihood."""
        cross = self.covariance[:, columns] @ H.T
        root = np.linalg.cholesky(H @ cross[columns] + np.eye(len(H)))
        whitening = np.linalg.inv(root)
        gain, innovation = cross @ whitening.T, whitening @ innovation
        self.mean += gain @ innovation
        self.covariance -= gain @ gain.T
        self._record(Correction(columns, whitening @ H, gain, innovation))
        return float(-0.5 * innovation @ innovation - np.log(root.diagonal()).sum())

    def correct_one(self, index: int, value: float, variance: float) -> None:
        """As `correct` for a direct measurement of one state, at a fifth of the cost."""
        whitening = (self.covariance[index, index] + variance) ** -0.5
        gain, innovation = self.covariance[index] * whitening, value - self.mean[index]
        self.mean += gain * (whitening * innovation)
        self.covariance -= gain[:, None] * gain
        if self._tape is not None:
            H = np.array([[whitening]])
            self._record(Correction(np.array([index]), H, gain[:, None], H[0] * innovation))

    def repair(self) -> None:
        """Make the covariance positive semi-definite again, if rounding has spoilt it."""
        sigmas = np.sqrt(np.abs(self.covariance.diagonal())) + 1e-100
        values, axes = np.linalg.eigh(symmetric(self.covariance / np.outer(sigmas, sigmas)))
        root = sigmas[:, None] * axes * np.sqrt(np.abs(values))
        self.covariance = root @ root.T

    def mark(self, label: Any, columns: Array) -> None:
        if self._tape is not None:
            self._record(Mark(label, columns, self.covariance[columns]))

    def smoothed(self) -> Iterator[tuple[Any, Array, Array]]:
        """Each mark's label, the change of its mean, and its covariance, from the last back."""
        gradient, information = np.zeros_like(self.mean), np.zeros_like(self.covariance)
        for step in reversed((self._tape or [])[: self._steps]):
            if isinstance(step, Mark):
                rows = step.rows
                yield (
                    step.label,
                    rows @ gradient,
                    rows[:, step.columns] - rows @ information @ rows.T,
                )
            else:
                gradient, information = step.back(gradient, information)

    def _record(self, step: Step) -> None:
        if self._tape is not None:
            if len(self._tape) > self._steps:
                self._tape = self._tape[: self._steps]
            self._tape.append(step)
            self._steps += 1


@cache
def gate(freedom: int, chance: float = 1e-6) -> float:
    """The chi-square that a sound measurement exceeds with that chance."""
    return float(chdtri(freedom, chance))
