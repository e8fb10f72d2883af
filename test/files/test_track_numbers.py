"""Floats written in bulk read back bit for bit."""

import numpy as np
import pytest

from dq_ukf_tracker.files.results.scientific import cells

RNG = np.random.default_rng(0)
ROUND = np.concatenate([10.0 ** np.arange(-97, 97), 2.0 ** np.arange(-320, 320)])
TABLES = {
    "random": RNG.normal(size=(500, 84)) * 10.0 ** RNG.integers(-90, 90, (500, 84)),
    "round": np.column_stack([ROUND, np.nextafter(ROUND, 0), -np.nextafter(ROUND, np.inf)]),
    "nearly round": ROUND[:, None] * (1 - np.geomspace(1e-15, 1e-10, 20)),
    "plain": RNG.normal(size=(500, 9)).round(3) * 10.0 ** RNG.integers(-7, 19, (500, 9)),
    "zeros": np.array([[0.0, -0.0, 1.0]]),
    "odd": np.array([[0.0, -0.0], [np.nan, 1], [0.1, 3], [-np.inf, 5e-324], [1.7e308, 2]]),
    "all odd": np.array([[np.inf]]),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_every_bit_survives(table):
    rows = [row.decode()[1:] for row in cells(table)]
    assert " " not in "".join(rows)
    read = np.array([[float(cell) for cell in row.split(",")] for row in rows])
    assert read.shape == table.shape and read.tobytes() == table.tobytes()


def test_numbers_look_as_python_writes_them():
    numbers = [1.5, -0.25, 0.0, -0.0, 0.6, 1200.0, 1 / 3, 0.1 + 0.2, 1e-5, 1e15, 2.0**-14]
    assert cells(np.array([numbers])) == [b"".join(b",%.16e" % x for x in numbers)]
