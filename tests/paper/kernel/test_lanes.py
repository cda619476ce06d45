"""The vector operations against NumPy's."""

import numba
import numpy as np
import pytest

from pymc_bsmmr.paper.kernel.lanes import (
    LANES,
    bits,
    exponential,
    lane,
    largest,
    load,
    running_sum,
    where,
)

pytestmark = pytest.mark.slow


@numba.njit
def apply(array):
    values, out = load(array, 1, 2.0, 0.5), np.empty((4, LANES))
    for i in range(LANES):
        out[0, i] = lane(exponential(values), i)
        out[1, i] = lane(running_sum(values), i)
        out[2, i] = lane(largest(values), i)
        out[3, i] = lane(where(values < -40.0, 1.0 - values, values * values), i)
    return out, bits(values <= -40.0)


def test_lanes_agree_with_numpy():
    for array in np.random.default_rng(0).uniform(-158, 2, (50, LANES + 1)):
        values = ((array[1:] - 2) / 2).astype(np.float32).astype(float)
        chosen = np.where(values < -40, 1 - values, values**2)
        found, mask = apply(array)
        expected = [np.exp(values), values.cumsum(), np.full(LANES, values.max()), chosen]
        np.testing.assert_allclose(found, expected, rtol=1e-5)
        assert mask == (values <= -40) @ 2 ** np.arange(LANES)
