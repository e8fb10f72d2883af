"""A Gaussian of named blocks that come and go, with Kalman's two steps and a smoother.

The smoother is Bierman's modified Bryson-Frazier: each step leaves on a tape how to carry the
later images' evidence back across it. That needs no past covariance in full.
"""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array


class Transition(NamedTuple):
    """x[rows] = matrix x[columns] + noise."""

    rows: Array
    columns: Array
    matrix: Array

    def back(self, pull: Array, information: Array) -> tuple[Array, Array]:
        def carried(array: Array) -> Array:
            moved = self.matrix.T @ array[self.rows]
            array[self.rows] = 0.0
            array[self.columns] += moved
            return array

        return carried(pull), carried(carried(information).T)


class Selection(NamedTuple):
    """The states `kept` of `count` stay, and any new ones follow them."""

    kept: Array
    size: int

    def back(self, pull: Array, information: Array) -> tuple[Array, Array]:
        before, square, n = np.zeros(self.size), np.zeros((self.size, self.size)), len(self.kept)
        before[self.kept], square[np.ix_(self.kept, self.kept)] = pull[:n], information[:n, :n]
        return before, square


class Correction(NamedTuple):
    """An update, with its rows scaled so that the innovation has unit covariance."""

    columns: Array
    slopes: Array  # H
    gain: Array  # K
    innovation: Array
    sign: float  # -1 for one that is taken back

    def back(self, pull: Array, information: Array) -> tuple[Array, Array]:
        """pull = H' r + C' pull, and information = H' H + C' information C, for C = I - K H."""
        columns, slopes, gain = self.columns, self.slopes, self.gain
        pull[columns] += slopes.T @ (self.sign * self.innovation - gain.T @ pull)
        information[:, columns] -= information @ gain @ slopes
        information[columns] += slopes.T @ (-gain.T @ information)
        information[np.ix_(columns, columns)] += self.sign * slopes.T @ slopes
        return pull, information


class Mark(NamedTuple):
    """Some states whose smoothed value is wanted here."""

    label: Any
    columns: Array
    rows: Array  # of the covariance


Step = Transition | Selection | Correction | Mark


class Gaussian:
    def __init__(self, records: bool = False) -> None:
        self.mean, self.covariance = np.zeros(0), np.zeros((0, 0))
        self.blocks: dict[Hashable, Array] = {}  # each one's indices
        # Runs of steps, which copies share up to where they parted.
        self._tape: list[list[Step]] | None = [[]] if records else None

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
        if self._tape is not None:
            self._tape, other._tape = [*self._tape, []], [*self._tape, []]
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
        own = self.blocks[block]
        self.mean[own] *= correlation
        self.transform(own, own, correlation * np.eye(len(own)), (1 - correlation**2) * covariance)

    def correct(self, columns: Array, slopes: Array, innovation: Array, sign: float = 1.0) -> float:
        """Take in `innovation = slopes x[columns] + unit noise`. Gives its log likelihood.

        A `sign` of -1 takes back such a measurement, or a prior that has proved wrong.
        """
        spread = self.covariance[:, columns] @ slopes.T
        root = np.linalg.cholesky(sign * slopes @ spread[columns] + np.eye(len(slopes)))
        whitening = np.linalg.inv(root)
        gain, innovation = spread @ whitening.T, whitening @ innovation
        self.mean += sign * gain @ innovation
        self.covariance -= (gain if sign > 0 else -gain) @ gain.T
        self._record(Correction(columns, whitening @ slopes, sign * gain, innovation, sign))
        return float(-0.5 * innovation @ innovation - np.log(root.diagonal()).sum())

    def mark(self, label: Any, columns: Array) -> None:
        if self._tape is not None:
            self._record(Mark(label, columns, self.covariance[columns]))

    def smoothed(self) -> Iterator[tuple[Any, Array, Array]]:
        """Each mark's label, the change of its mean, and its covariance, from the last back."""
        pull, information = np.zeros_like(self.mean), np.zeros_like(self.covariance)
        for step in (step for run in reversed(self._tape or []) for step in reversed(run)):
            if isinstance(step, Mark):
                rows = step.rows
                yield step.label, rows @ pull, rows[:, step.columns] - rows @ information @ rows.T
            else:
                pull, information = step.back(pull, information)

    def _record(self, step: Step) -> None:
        if self._tape is not None:
            self._tape[-1].append(step)
