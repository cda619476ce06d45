import numpy as np
import pytest
from scipy import stats

from pymc_bsmmr.checks.trends import TrendTest

N = 900


def rows(seed):
    """Correlated covariates, which also differ by region, as the regions' levels do."""
    rng = np.random.default_rng(seed)
    region = rng.integers(0, 30, N)
    X = rng.normal(size=(N, 2)) + rng.normal(size=(N, 1)) + region[:, None] / 10
    return rng, X, region


def test_one_covariate_gives_the_z_score_of_a_regression_on_ranks():
    rng, X, _ = rows(0)
    rank = stats.rankdata(X[:, 0]) / N - (N + 1) / (2 * N)
    y = 0.5 * (rng.normal(size=N) + rank)
    test = TrendTest(X[:, :1], np.zeros(N, int), (-1,))
    expected = -rank @ y / np.sqrt(rank @ rank)
    assert test.z_scores(np.zeros(N), y, np.ones(N)) == pytest.approx([expected])


@pytest.mark.parametrize("lent", [0.0, 0.5])
def test_an_idle_covariate_stays_standard_normal_whatever_rise_the_fit_lends_it(lent):
    scores = []
    for seed in range(100):
        rng, X, region = rows(seed)
        truth = -region / 5 - 3 * stats.rankdata(X[:, 0]) / N
        levels, y = truth + lent * X[:, 1], rng.normal(truth)
        scores.append(TrendTest(X, region, (-1, 1)).z_scores(levels, y - levels, np.ones(N))[1])
    assert stats.kstest(scores, "norm").pvalue > 0.01


def test_a_covariate_that_is_constant_in_each_region_is_not_judged():
    rng, X, region = rows(0)
    test = TrendTest(np.c_[X[:, 0], region], region, (1, 1))
    z = test.z_scores(np.zeros(N), rng.normal(-X[:, 0] - region), np.ones(N))
    assert z[0] < -10 and z[1] == 0
