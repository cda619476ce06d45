"""The amplitudes' tail, as a pass over the regions follows it."""

import numba
import numpy as np
import pytest
from pymc_bsmmr.kinds.ramp.kernel.tails import Tail, change_region, log_tails, strengths_of

TAIL = Tail(np.array([0.5, 0.3, 0.2, 0.0]), 1.2, 0.4, np.array([0, 2, 1]))


def test_partners_count_once_and_by_their_sum():
    amplitude = np.array([[1.0, 1, 1, 1], [1, 1, 1, 2], [2, 2, 2, 4]])
    assert log_tails(TAIL, amplitude) == pytest.approx(-0.5 * ((2 / 1.2 - 1) / 0.4) ** 2)


def test_one_region_at_a_time_gains_what_the_whole_map_does():
    rng = np.random.default_rng(0)
    amplitude = rng.lognormal(size=(3, 4))
    known, change = strengths_of(TAIL, amplitude), numba.njit(lambda *a: change_region(*a))
    for k, keep in zip(rng.integers(4, size=300), rng.random(300) < 0.5, strict=True):
        new = amplitude.copy()
        new[:, k] = rng.lognormal(size=3)
        gain = change(TAIL, known, k, (new - amplitude)[:, k], keep)
        assert gain == pytest.approx(log_tails(TAIL, new) - log_tails(TAIL, amplitude), abs=1e-8)
        amplitude = new if keep else amplitude
