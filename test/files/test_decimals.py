"""Floats written in bulk read back bit for bit."""

import numpy as np
import pytest

from dq_ukf_tracker.files.results.decimals import csv_rows

RNG = np.random.default_rng(0)
ROUND = np.concatenate([10.0 ** np.arange(-110, 110), 2.0 ** np.arange(-340, 340)])
TABLES = {
    "random": RNG.normal(size=(500, 84)) * 10.0 ** RNG.integers(-90, 90, (500, 84)),
    "round": np.column_stack([ROUND, np.nextafter(ROUND, 0), -np.nextafter(ROUND, np.inf)]),
    "nearly round": ROUND[:, None] * (1 - np.geomspace(1e-15, 1e-10, 20)),
    "odd": np.array([[0.0, -0.0], [np.nan, 1], [0.1, 3], [-np.inf, 5e-324], [1.7e308, 2]]),
    "all odd": np.array([[np.inf]]),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_every_bit_survives(table):
    rows = csv_rows(table)
    assert " " not in "".join(rows)
    read = np.array([[float(cell) for cell in row.split(",")] for row in rows])
    assert read.shape == table.shape and read.tobytes() == table.tobytes()
