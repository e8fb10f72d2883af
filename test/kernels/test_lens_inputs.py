"""Whatever the lens is given, it answers in the right shape or raises ValueError."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dq_ukf_tracker.kernels.lens import Lens

pytestmark = pytest.mark.kernel_inputs

ANY_FLOAT = st.floats()  # with NaN, infinities and the extremes
LENSES = st.builds(
    Lens,
    arrays(float, (3, 3), elements=ANY_FLOAT),
    arrays(float, st.integers(0, 10), elements=ANY_FLOAT),
    st.booleans(),
)
TABLES = arrays(float, st.tuples(st.integers(0, 4), st.integers(0, 4)), elements=ANY_FLOAT)


@pytest.mark.parametrize(
    ("method", "takes", "gives"), [("project_all", 3, 2), ("bearings_all", 2, 3)]
)
@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(lens=LENSES, table=TABLES, stride=st.sampled_from([1, -1, 2]))
def test_any_numbers_in_a_table_of_any_size(method, takes, gives, lens, table, stride):
    table = table[::stride]
    if table.shape[1] == takes:
        assert getattr(lens, method)(table).shape == (len(table), gives)
    else:
        with pytest.raises(ValueError, match="coordinates"):
            getattr(lens, method)(table)


@pytest.mark.parametrize(
    "wrong", [np.zeros(3), np.zeros((1, 3, 3)), np.zeros((1, 3), np.float32), None]
)
def test_other_dimensions_and_types_are_refused(wrong):
    lens = Lens(np.eye(3), np.zeros(0), False)
    for method in lens.project_all, lens.bearings_all:
        with pytest.raises(ValueError):
            method(wrong)
