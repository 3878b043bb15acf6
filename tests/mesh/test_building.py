"""The quick orderings of a first mesh, against NumPy's plain ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ilgpipe.arrays import distinct
from ilgpipe.mesh import building
from ilgpipe.mesh.formats.text import numbers

pytestmark = pytest.mark.quick

ROWS = st.lists(st.tuples(*[st.integers(0, 5)] * 3), min_size=1, max_size=60).map(np.array)


@given(ROWS)
def test_the_order_is_that_of_lexsort(rows):
    assert building._order_by(*rows.T).tolist() == np.lexsort(rows.T[::-1]).tolist()


@given(ROWS)
def test_distinct_cells_and_values_are_those_of_unique(rows):
    cells, copy_of = building.distinct_cells(rows)
    assert cells.tolist() == np.unique(np.sort(rows), axis=0).tolist()
    assert cells[copy_of].tolist() == np.sort(rows).tolist()
    assert (
        distinct(rows).tolist() == building.used_points(rows).tolist() == np.unique(rows).tolist()
    )


@given(st.lists(st.integers(0, 10**25) | st.integers(0, 99), min_size=1))
def test_whole_numbers_of_any_size_are_read_as_floats(values):
    found = numbers("\r\n ".join(map(str, values)).encode())
    assert found.dtype == float
    assert found.tolist() == list(map(float, values))
