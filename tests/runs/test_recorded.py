"""The solver still gives the recorded levels, steps, marks and fingerprints."""

import numpy as np
import pytest

from recorded_runs import CASES, record, recorded

pytestmark = pytest.mark.quick

# Floats agree to this share of the largest in their column.
TOLERANCE = 1e-9
# The linearization part of a linear problem is nothing but rounding. So it is measured against the
# estimate that it is a part of.
ROUNDED_LIKE = {"levels.linearization": "levels.estimate", "steps.linearization": "levels.estimate"}


@pytest.mark.parametrize("name", CASES)
def test_a_recorded_run_is_repeated(tmp_path, name):
    found, expected = record(name, tmp_path), recorded(name)
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        if "." not in key:
            assert found[key] == values, key
            continue
        scale = np.nanmax(np.abs(expected[ROUNDED_LIKE.get(key, key)]))
        np.testing.assert_allclose(found[key], values, rtol=0, atol=TOLERANCE * scale, err_msg=key)
