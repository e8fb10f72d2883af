"""Floats written in bulk read back bit for bit."""

import numpy as np
import pytest

from dq_ukf_tracker.kernels.decimals import RowFormat

pytestmark = pytest.mark.kernel_inputs

RNG = np.random.default_rng(0)
ROUND = np.concatenate([10.0 ** np.arange(-110, 110), 2.0 ** np.arange(-340, 340)])
TABLES = {
    "random": RNG.normal(size=(500, 84)) * 10.0 ** RNG.integers(-90, 90, (500, 84)),
    "round": np.column_stack([ROUND, np.nextafter(ROUND, 0), -np.nextafter(ROUND, np.inf)]),
    "nearly round": ROUND[:, None] * (1 - np.geomspace(1e-15, 1e-10, 20)),
    "plain": RNG.normal(size=(500, 9)).round(3) * 10.0 ** RNG.integers(-7, 19, (500, 9)),
    "odd": np.array([[0.0, -0.0], [np.nan, 1], [0.1, 3], [-np.inf, 5e-324], [1.7e308, 2]]),
    "all odd": np.array([[np.inf]]),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_every_bit_survives(table):
    rows = list(map(RowFormat(range(table.shape[1])).row, table))
    assert " " not in "".join(rows)
    read = np.array([[float(cell) for cell in row.split(",")] for row in rows])
    assert read.shape == table.shape and read.tobytes() == table.tobytes()


def test_numbers_look_as_python_writes_them():
    numbers = [1.5, -0.25, 0.0, -0.0, 0.6, 1200.0, 1 / 3, 0.1 + 0.2, 1e-4, 1e-5, 1e15, 1e16]
    numbers += [2.0**-12, 2.0**-14, 1e17]
    written = RowFormat(range(len(numbers))[::-1]).row(np.array(numbers))
    assert written.split(",") == list(map(repr, numbers[::-1]))


@pytest.mark.parametrize("column", [-1, 2])
def test_a_column_without_a_number_is_refused(column):
    with pytest.raises(ValueError, match="needs a number"):
        RowFormat([0, column]).row(np.ones(2))
