"""The bases and the priors of the Gaussian terms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from formula.gaussian import covariance, predictor_at
from scipy import stats

import pymc_bsmmr as bs
from pymc_bsmmr.field.spec import Spec

RNG, SIGMA = np.random.default_rng(0), 3.0
DATA = pd.DataFrame({"x": RNG.gamma(3, 10, 300), "code": RNG.integers(0, 4, 300)})
x = DATA[["x"]].to_numpy()


def spec_of(terms, data=DATA, *where, **options):
    with pm.Model() as model:
        bs.predictor("eta", terms, data, *where, sigma=SIGMA, level=False, **options)
    return Spec.decode(model["eta_spec"].get_value())


def test_every_kind_of_term_is_saved_whole(data, graph):
    terms = (
        "rising(x):free(z) + valley(day) + linear(size, vary='strength') + smooth(gappy) + code + "
        "group(firm) + cyclic(count, 7) + offset(year)"
    )
    spec = spec_of(terms, data, "town", graph, missing="level")
    assert len({term.kind for term in spec.terms}) == 11
    assert np.array_equal(Spec.decode(spec.encode()).encode(), spec.encode())
    assert Spec.decode(spec.encode()) == spec


@pytest.mark.parametrize("term", ["smooth(x)", "cyclic(x, 52)"])
def test_a_smooth_is_centred_and_its_sigma_is_its_size(term):
    small, large = (covariance(spec_of(term), x, sigma) for sigma in (1, 2))
    assert np.diag(large - small).mean() / 3 == pytest.approx(1, rel=0.02)
    assert abs(large.mean()) < 1e-10


def test_a_smooth_without_wiggles_is_a_line():
    smooth, line = covariance(spec_of("smooth(x)"), x, 1e-6), 2.5 * SIGMA * stats.zscore(x)
    np.testing.assert_allclose(smooth, line @ line.T, rtol=0.02, atol=0.05)


def test_a_cycle_repeats():
    def at(term, *values):
        predictor = predictor_at(spec_of(term), np.array(values, float)[:, None])
        return predictor.values(np.random.default_rng(0).uniform(1, 2, predictor.layout.n_read))

    np.testing.assert_allclose(at("cyclic(x, 52)", -1e-17, -51, 107), at("cyclic(x, 52)", 0, 1, 3))


def test_a_factor_refuses_a_level_that_it_has_not_seen():
    with pytest.raises(ValueError, match=r"not seen in row\(s\) 1 "):
        predictor_at(spec_of("C(code)"), np.array([[1.0], [1.5]]))


def test_a_new_level_of_a_group_gets_one_independent_draw():
    group, rows = spec_of("group(code)"), np.array([[7.0], [2], [8], [7]])
    draws = np.c_[np.full(4000, 2.0), np.random.default_rng(1).normal(size=(4000, 4))]  # σ first
    together, alone = predictor_at(group, rows), predictor_at(group, rows[2:3])
    values = np.array([together.values(draw) for draw in draws])
    np.testing.assert_array_equal(values[:, 0], values[:, 3])
    np.testing.assert_array_equal(values[:, 1], draws[:, 3])
    assert alone.values(draws[5]) == values[5, 2]
    assert stats.kstest(values[:, [0, 2]].ravel() / 2, "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(values[:, :3].T) - np.eye(3)).max() < 4 / np.sqrt(len(draws))
