"""Batched linear algebra for small arrays, on which the overhead of a call is the whole cost."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

Array: TypeAlias = np.ndarray
Product = Callable[[Array, Array], Array]


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def symmetric(matrices: Array) -> Array:
    return 0.5 * (matrices + transpose(matrices))


def times(vectors: Array, constant: Array) -> Array:
    """`vectors @ constant` for one matrix or vector. Where `dot` does the same it starts sooner."""
    return vectors @ constant if vectors.ndim > 2 else vectors.dot(constant)


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply matrices (..., m, n) by vectors (..., n)."""
    return (matrices @ vectors[..., None])[..., 0]


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def total(vectors: Array) -> Array:
    """The sum along the last axis, as floats. A product starts sooner than `numpy.sum`."""
    return times(vectors, _ones(vectors.shape[-1]))


def squared_norm(vectors: Array) -> Array:
    return total(vectors * vectors)


def clip(values: Array, low: Array | float, high: Array | float) -> Array:
    """`numpy.clip` without its overhead."""
    return np.minimum(np.maximum(values, low), high)


def diagonal(matrices: Array) -> Array:
    return matrices.diagonal(0, -2, -1)


def definite(matrices: Array) -> Array:
    """Covariances with their diagonals raised just enough to outweigh rounding."""
    return matrices * _jitter(matrices.shape[-1])


def cholesky(matrices: Array) -> Array:
    """The lower factor, from the lower triangle, of matrices that may be singular to rounding."""
    matrices = definite(matrices)
    if not _is_single(matrices):
        return np.linalg.cholesky(matrices)
    return _checked(*lapack.dpotrf(matrices[0], lower=1))


def inverse_lower(roots: Array) -> Array:
    """The inverses of lower triangular matrices."""
    if not _is_single(roots):
        return np.linalg.inv(roots)
    return _checked(*lapack.dtrtri(roots[0], lower=1))


def solve(matrices: Array, right: Array) -> Array:
    """`numpy.linalg.solve` for right-hand sides (n, m, k)."""
    if not _is_single(matrices):
        return np.linalg.solve(matrices, right)
    return _checked(*lapack.dgesv(matrices[0], right[0])[2:])


def inverse(matrices: Array) -> Array:
    if not _is_single(matrices):
        return np.linalg.inv(matrices)
    return solve(matrices, _eye(matrices.shape[-1])[None])


def _is_single(matrices: Array) -> bool:
    """For a batch of one, NumPy's checks take several times as long as LAPACK's work."""
    return matrices.ndim == 3 and len(matrices) == 1


def _checked(result: Array, fault: int) -> Array:
    if fault:
        raise np.linalg.LinAlgError("a matrix is singular or not positive definite")
    return result[None]


@functools.cache
def _eye(size: int) -> Array:
    return np.eye(size)


@functools.cache
def _ones(size: int) -> Array:
    return np.ones(size)


@functools.cache
def _jitter(size: int) -> Array:
    return 1 + 1e-11 * np.eye(size)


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
            if a.ndim < 3 and b.ndim < 3:
                return (a.dot(pick_a) * b.dot(pick_b)).dot(gather)
            return ((a @ pick_a) * (b @ pick_b)) @ gather

        return product

    return compile_product
