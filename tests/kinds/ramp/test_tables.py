"""A curve's table against the sum of its ramps."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pymc_bsmmr.kinds.ramp.kernel.law import draw_ramps
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, N_PARTS, PLACE_A, add_ramps
from pymc_bsmmr.kinds.ramp.kernel.tables import add_curves

from pymc_bsmmr.compiled.random import seed_stream

AXES, FREE = np.array([[0, -1], [0, -1], [1, -1], [0, 1]]), np.array([0, 1])


@settings(max_examples=200)
@given(seed=st.integers(0, 2**32 - 1), n=st.integers(0, 120))
def test_a_table_gives_the_sum_of_the_ramps(seed, n):
    rng, ramps = np.random.default_rng(seed), np.zeros((n, N_PARTS))
    draw_ramps(seed_stream(rng), rng.integers(len(AXES), size=n), AXES, FREE, ramps)
    ramps[:, HEIGHT] = rng.exponential(size=n) * (rng.random(n) < 0.8)
    ramps[: n // 8, PLACE_A] = rng.integers(8, size=n // 8) / 8  # ties, on the edges of bins
    u = rng.random((2, 2, 1500), np.float32)
    u[:, :, : n + 9] = np.r_[ramps[:, PLACE_A], np.arange(9) / 8]  # rows exactly at the jumps
    slot, (found, expected) = rng.permutation(len(AXES)), np.ones((2, len(AXES), 1500))
    add_curves(ramps, AXES, u, slot, found)
    add_ramps(ramps, AXES, u, slot, expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)
