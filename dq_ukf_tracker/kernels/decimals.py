"""A row of floats as text, in the style of `repr`. Each reads back as exactly the same float.

A track's row has 91 numbers, and `repr` on each would cost as much as filtering the target.
"""

import math

import numpy as np

from ..arrays import Array

MAX_EXPONENT = 99
MAX_CELL = 24  # characters, as in "-1.2345678901234567e-08,"
# A decimal reads back as a float if it lies within half of the gap to the next one. Scaling with a
# significand of 64 bits can err by a thousandth of that gap.
SAFE_GAPS = 0.498
ZERO, POINT, MINUS, PLUS, COMMA, LETTER_E = b"0.-+,e"


class RowFormat:
    """Writes the numbers at the indices `columns`, with commas between them."""

    def __init__(self, columns: Array) -> None:
        self._columns = np.array(columns, np.intp)
        self._bytes = bytearray(MAX_CELL * len(columns))
        self._text = np.frombuffer(self._bytes, np.uint8)
        # Rounding to 17 digits moves a float by at most 0.45 gaps, which is always safe.
        self._is_exact = np.finfo(np.longdouble).nmant >= 63
        exponents = range(-MAX_EXPONENT, MAX_EXPONENT + 1)
        self._scales = np.array([np.longdouble(f"1e{16 - e}") for e in exponents])

    def row(self, numbers: Array) -> str:
        for i in range(self._columns.shape[0]):
            if not 0 <= self._columns[i] < numbers.shape[0]:
                raise ValueError("each column needs a number")
        end = 0
        for i in range(self._columns.shape[0]):
            number = numbers[self._columns[i]]
            if not (self._is_exact and (number == 0 or 1e-97 < abs(number) < 1e97)):
                return ",".join(map(repr, np.take(numbers, self._columns).tolist()))
            if math.copysign(1.0, number) < 0:
                end = self._put(end, MINUS)
            if number:
                end = self._write(abs(number), end)
            else:
                end = self._put(self._put(self._put(end, ZERO), POINT), ZERO)
            end = self._put(end, COMMA)
        return self._bytes[: max(end - 1, 0)].decode("ascii")

    def _write(self, size: float, end: int) -> int:
        exponent = int(math.floor(math.log10(size) + 1e-9))  # noqa: RUF046 (C's floor gives a float)
        digits = self._digits(size, exponent)
        if digits < 10_000_000_000_000_000:
            exponent -= 1
            digits = self._digits(size, exponent)
        figures, count = [0] * 17, 17
        high, low = digits // 100_000_000, digits % 100_000_000  # short numbers divide faster
        for k in range(8, 0, -1):
            figures[k], figures[k + 8], high, low = high % 10, low % 10, high // 10, low // 10
        figures[0] = high
        if high > 9:  # rounded up to a power of ten
            figures[0], exponent = 1, exponent + 1
        plain = -4 <= exponent < 16
        whole = exponent + 1 if plain else 1  # the figures before the point
        while count > max(whole + plain, 1) and figures[count - 1] == 0:
            count -= 1
        for k in range(min(whole - 1, 0), count):
            if k == whole:
                end = self._put(end, POINT)
            end = self._put(end, ZERO + (figures[k] if k >= 0 else 0))
        if not plain:
            end = self._put(self._put(end, LETTER_E), MINUS if exponent < 0 else PLUS)
            exponent = max(exponent, -exponent)
            end = self._put(self._put(end, ZERO + exponent // 10), ZERO + exponent % 10)
        return end

    def _digits(self, size: float, exponent: int) -> int:
        """Seventeen of them. The last one or two are zero if that reads back the same."""
        scale = self._scales[exponent + MAX_EXPONENT]
        scaled = size * scale
        digits = int(scaled + 0.5)
        left_over = float(scaled - digits)
        slack = SAFE_GAPS * (size - math.nextafter(size, 0.0)) * float(scale)
        to_hundreds, to_tens = 50 - (digits + 50) % 100, 5 - (digits + 5) % 10
        if abs(to_hundreds - left_over) < slack:
            return digits + to_hundreds
        return digits + to_tens * (abs(to_tens - left_over) < slack)

    def _put(self, end: int, character: int) -> int:
        self._text[end] = character
        return end + 1
