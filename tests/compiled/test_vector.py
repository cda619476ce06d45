"""The kernels' own `exp`, `log` and `log1p` against NumPy's."""

import numba
import numpy as np
import pytest

from pymc_bsmmr.compiled import vector

RNG = np.random.default_rng(0)
SMALL = RNG.choice([-1, 1], 2000) * 10 ** RNG.uniform(-20, -0.01, 2000)
POSITIVE = np.r_[np.exp(RNG.uniform(-700, 700, 2000)), RNG.uniform(0.4, 3, 2000)]
EDGES = np.outer([0.5**0.5, 1, 2**0.5, 2], 1 + 2.0**-52 * np.arange(-2, 3)).ravel()


@numba.njit(error_model="numpy")
def _all_three(x, out):
    """Only compiled code can call them."""
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i] = vector.exp(x[i]), vector.log(x[i]), vector.log1p(x[i])


def ours(name, arguments):
    _all_three(np.array(arguments, float), out := np.empty((3, len(arguments))))
    return out[["exp", "log", "log1p"].index(name)]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("exp", np.r_[np.log(POSITIVE), SMALL, np.log(EDGES), -700, 700]),
        ("log", np.r_[POSITIVE, 1 + SMALL, EDGES, np.finfo(float).tiny, np.finfo(float).max]),
        ("log1p", np.r_[POSITIVE, SMALL, EDGES - 1]),
    ],
)
def test_within_a_few_units_of_the_last_place(name, arguments):
    np.testing.assert_array_max_ulp(ours(name, arguments), getattr(np, name)(arguments), 4)


def test_exp_stays_positive_and_finite():
    found = ours("exp", [np.inf, 701, -701, -np.inf])
    np.testing.assert_allclose(found, np.exp([700, 700, -700, -700]))


def test_nan_is_passed_on_so_that_a_path_fails():
    assert np.isnan([ours("exp", [np.nan]), ours("log1p", [np.nan])]).all()
