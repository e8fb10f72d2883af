"""A table of floats in the format `%.16e`, which reads back exactly, at a tenth of `%`'s cost.

A track's row has 85 of them, and formatting each would cost more than filtering the target.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array

_EXPONENTS = range(-99, 100)
# Seventeen digits leave room for the rounding of a product with a significand of 64 bits.
_IS_EXACT = np.finfo(np.longdouble).nmant >= 63
_SCALES = np.array([np.longdouble(f"1e{16 - exponent}") for exponent in _EXPONENTS])
# A cell, as in ",-1.2345678901234567e-08", is six words of four bytes, each looked up here.
_HEADS = np.array([f",{sign}{digit}." for sign in "\0-" for digit in range(10)], "S4").view("u4")
_DIGITS = (np.indices((10,) * 4, np.uint8).reshape(4, -1).T + ord("0")).ravel().view("u4")
_TAILS = np.array([f"e{exponent:+03}" for exponent in _EXPONENTS], "S4").view("u4")


def cells(table: Array) -> list[bytes]:
    """Each row's numbers, each after a comma."""
    sizes = np.where(table == 0, 1.0, np.abs(table))
    if not (_IS_EXACT and sizes.min() > 1e-98 and sizes.max() < 1e98):
        return [b"".join(b",%.16e" % x for x in row) for row in table.tolist()]
    index = (np.log10(sizes) + (1e-12 - _EXPONENTS[0])).astype(int)
    rest = (np.abs(table) * _SCALES.take(index) + 0.5).astype(np.int64)
    words = np.empty((*table.shape, 6), "u4")
    for column in 4, 3, 2, 1:
        higher = rest // 10_000
        words[..., column], rest = _DIGITS.take(rest - 10_000 * higher), higher
    words[..., 0], words[..., 5] = _HEADS.take(rest + 10 * np.signbit(table)), _TAILS.take(index)
    return [row.tobytes().replace(b"\0", b"") for row in words]
