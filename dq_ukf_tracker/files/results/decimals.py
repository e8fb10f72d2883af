"""Many floats as text at once. Each reads back as exactly the same float.

A track's row has 78 covariances, and `repr` on each would cost more than tracking the target.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array

# Rounding to 17 digits moves a float by at most 0.9 of the way to where it would read back as its
# neighbour. Scaling it with a significand of 64 bits adds under 0.01; with a float's 53, too much.
_HAS_WIDE_FLOAT = np.finfo(np.longdouble).nmant >= 63
_EXPONENTS = range(-99, 100)
_SCALES = np.array([np.longdouble(f"1e{16 - exponent}") for exponent in _EXPONENTS])

# A cell such as ",-1.2345678901234567e-08" is six pieces of four characters.
_HEADS = np.array([f",{sign}{digit}." for sign in " -" for digit in range(10)], "S4").view("u4")
_FOUR_DIGITS = np.array([f"{number:04}" for number in range(10_000)], "S4").view("u4")
_TAILS = np.array([f"e{exponent:+03}" for exponent in _EXPONENTS], "S4").view("u4")


def csv_rows(table: Array) -> list[str]:
    """Each row of a table (rows, columns), with commas between its numbers."""
    size = np.abs(table)
    usual = (size == 0) | ((size > 1e-98) & (size < 1e99))
    in_bulk = usual.all(axis=1) & _HAS_WIDE_FLOAT
    rows = iter(_scientific(table[in_bulk]))
    return [
        next(rows) if is_usual else ",".join(map(repr, table[index].tolist()))
        for index, is_usual in enumerate(in_bulk.tolist())
    ]


def _scientific(table: Array) -> list[str]:
    size = np.abs(table)
    # The logarithm's rounding must never make the exponent too low, or a digit would not fit.
    exponent = np.floor(np.log10(np.where(size > 0, size, 1.0)) + 1e-12).astype(int)
    index = exponent - _EXPONENTS.start
    digits = (size * _SCALES[index] + 0.5).astype(np.int64)
    cells = np.empty((*table.shape, 6), "u4")
    cells[..., 5] = _TAILS[index]
    for piece in 4, 3, 2, 1:
        higher = digits // 10_000
        cells[..., piece], digits = _FOUR_DIGITS[digits - 10_000 * higher], higher
    cells[..., 0] = _HEADS[digits + 10 * np.signbit(table)]
    return [row.tobytes().replace(b" ", b"")[1:].decode() for row in cells]
