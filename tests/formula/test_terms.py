"""The bases and the priors of the Gaussian terms."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from pymc_bsmmr.kinds.ramp.terms import from_saved
from pymc_bsmmr.kinds.ramp.terms.base import Scales
from pymc_bsmmr.kinds.ramp.terms.factors import Factor, Group
from pymc_bsmmr.kinds.ramp.terms.slopes import MissingRows, RegionalSlope, Slope
from pymc_bsmmr.kinds.ramp.terms.smooths import Cyclic, Smooth
from scipy import sparse, stats
from scipy.interpolate import BSpline

RNG = np.random.default_rng(0)
X = np.column_stack([RNG.gamma(3, 10, 300), RNG.integers(0, 4, 300)])
x, REGION = X[:, 0], RNG.integers(0, 3, 300)
SCALES = Scales(3.0, 2.0, 0.1, sparse.csr_array(2.5 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)))
ON_X = {"label": "x", "suffix": "x", "sources": (0,)}
LINE = ON_X | {"centre": x.mean(), "spread": x.std()}
LEVELS = ON_X | {"sources": (1,), "levels": ("01", "NA", "c", "d"), "codes": (0.0, 1.0, 2.0, 3.0)}
TERMS = {
    "slope": Slope(**LINE),
    "regional": RegionalSlope(**LINE, regions=("a", "b", "c")),
    "missing": MissingRows(**ON_X | {"sources": (("missing", 0),)}),
    "factor": Factor(**LEVELS),
    "group": Group(**LEVELS),
    "smooth": Smooth(**ON_X, low=x.min(), high=x.max()).fitted_to(x),
    "cyclic": Cyclic(**ON_X, high=52.0).fitted_to(x),
}


def precision(term, sigma):
    prior = term.prior(SCALES)
    return (prior.penalty / sigma**2 + prior.fixed).toarray()


def covariance_at_rows(term, sigma):
    basis = term.basis(X, REGION).toarray()
    return basis @ np.linalg.solve(precision(term, sigma), basis.T)


@pytest.mark.parametrize("term", TERMS.values(), ids=TERMS)
def test_a_term_is_proper_sparse_and_saved_whole(term):
    prior, basis = term.prior(SCALES), term.basis(X, REGION)
    assert basis.shape == (len(X), len(term.coefficients() or [None]))
    assert np.diff(basis.indptr).max() <= 4
    assert np.linalg.eigvalsh(precision(term, 1)).min() > 0
    half, twice = (np.linalg.slogdet(precision(term, sigma))[1] for sigma in (0.5, 2))
    assert half - twice == pytest.approx(2 * prior.rank * np.log(4), abs=1e-6)
    assert term.has_sigma == (prior.rank > 0)
    if term.has_sigma:
        assert np.exp(-prior.rate * SCALES.U * SCALES.sigma) == pytest.approx(SCALES.alpha)
    assert from_saved(json.loads(json.dumps(asdict(term)))) == term


@pytest.mark.parametrize("name", ["smooth", "cyclic"])
def test_a_smooth_is_centred_and_its_sigma_is_its_size(name):
    small, large = (covariance_at_rows(TERMS[name], sigma) for sigma in (1, 2))
    assert np.exp(np.log(np.diag(large - small) / 3).mean()) == pytest.approx(1, rel=1e-5)
    assert np.sqrt(large.mean()) == pytest.approx(1e-3 * SCALES.sigma, rel=1e-3)


def test_a_smooth_without_wiggles_has_the_prior_of_a_slope():
    smooth, slope = covariance_at_rows(TERMS["smooth"], 0.01), covariance_at_rows(TERMS["slope"], 1)
    np.testing.assert_allclose(smooth, slope, atol=0.05)
    assert np.diag(slope).mean() == pytest.approx((2.5 * SCALES.sigma) ** 2)


def test_the_splines_are_scipys_and_are_flat_or_periodic_beyond_the_knots():
    smooth, cyclic = TERMS["smooth"], TERMS["cyclic"]
    knots = np.arange(-3, smooth.intervals + 4) / smooth.intervals
    expected = BSpline.design_matrix((x - x.min()) / np.ptp(x), knots, 3).toarray()
    np.testing.assert_allclose(smooth.basis(X, REGION).toarray(), expected, atol=1e-12)

    def at(term, *values):
        return term.basis(np.array(values)[:, None], REGION).toarray()

    np.testing.assert_array_equal(at(smooth, -5.0, 1e9), at(smooth, x.min(), x.max()))
    np.testing.assert_allclose(at(cyclic, -1e-17, -51, 107), at(cyclic, 0, 1, 3), atol=1e-12)


def test_a_factor_refuses_a_level_that_it_has_not_seen():
    with pytest.raises(ValueError, match=r"not seen in row\(s\) 1 "):
        TERMS["factor"].basis(np.array([[0, 1.0], [0, 1.5]]), REGION[:2])


def test_a_new_level_of_a_group_gets_one_independent_draw():
    group, rows = TERMS["group"], np.array([[0, 7.0], [0, 2], [0, 8], [0, 7]])
    draws = np.random.default_rng(1).normal(size=(4000, 4))
    together, alone = group.evaluator(rows, REGION[:4]), group.evaluator(rows[2:3], REGION[:1])
    values = np.array([together(draw, 2.0) for draw in draws])
    np.testing.assert_array_equal(values[:, 0], values[:, 3])
    np.testing.assert_array_equal(values[:, 1], draws[:, 2])
    assert alone(draws[5], 2.0) == values[5, 2]
    assert stats.kstest(values[:, [0, 2]].ravel() / 2, "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(values[:, :3].T) - np.eye(3)).max() < 4 / np.sqrt(len(draws))
