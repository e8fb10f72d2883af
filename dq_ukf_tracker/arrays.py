"""Linear algebra on the last axes of arrays, with any leading batch shape."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray
Product = Callable[[Array, Array], Array]


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def symmetric(matrices: Array) -> Array:
    return 0.5 * (matrices + transpose(matrices))


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply matrices (..., m, n) by vectors (..., n)."""
    return (matrices @ vectors[..., None])[..., 0]


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def squared_norm(vectors: Array) -> Array:
    return np.einsum("...i,...i->...", vectors, vectors)


def diagonal(matrices: Array) -> Array:
    return matrices.diagonal(0, -2, -1)


def block_diagonal(blocks: Sequence[Array] | Array) -> Array:
    """As SciPy's, which takes thirty times as long."""
    matrix, row, column = np.zeros(np.sum([block.shape for block in blocks], axis=0)), 0, 0
    for block in blocks:
        height, width = block.shape
        matrix[row : row + height, column : column + width] = block
        row, column = row + height, column + width
    return matrix


def bilinear(size_a: int, size_b: int) -> Callable[[Product], Product]:
    """Decorator that compiles a function of two vectors, linear in each, to four NumPy calls.

    The definition runs once, on every pair of basis vectors, so it can be written for the reader.
    On small batches the number of calls is the whole cost.
    """

    def compile_product(definition: Product) -> Product:
        basis_a, basis_b = np.eye(size_a), np.eye(size_b)
        table = definition(np.repeat(basis_a, size_b, axis=0), np.tile(basis_b, (size_a, 1)))
        terms = np.flatnonzero(table.any(axis=-1))
        pick_a = np.ascontiguousarray(basis_a[:, terms // size_b])
        pick_b = np.ascontiguousarray(basis_b[:, terms % size_b])
        gather = np.ascontiguousarray(table[terms])

        @functools.wraps(definition)
        def product(a: Array, b: Array) -> Array:
            return ((a @ pick_a) * (b @ pick_b)) @ gather

        return product

    return compile_product
