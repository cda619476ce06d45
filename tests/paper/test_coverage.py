"""Ties at the lowest corner, skew and outliers."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_bsmmr as bs
from pymc_bsmmr.paper.ranks import RankScale

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler_in_module")]

RNG = np.random.default_rng(0)
SPEND = np.where(RNG.random(200) < 0.4, 0, RNG.uniform(0, 50, 200))
SALES = 5 + SPEND / 25 + RNG.normal(0, 0.1, 200)


def fit(x, **options):
    with pm.Model(), warnings.catch_warnings(action="ignore"):
        lam = bs.MonotoneSpatialField("lam", x, bounds=(0, 10), intensity=30, **options)
        pm.Normal("y", lam, 0.1, observed=SALES)
        return pm.sample(50, tune=50, chains=1, random_seed=0, progressbar=False)


def problems(idata):
    with warnings.catch_warnings(action="ignore"):
        return bs.diagnose(idata, "lam")["problems"].iloc[0]


@pytest.mark.parametrize(("sign", "scale"), [(1, "linear"), (-1, "linear"), (-1, "rank")])
def test_rows_tied_at_the_lowest_corner_are_fitted(sign, scale):
    idata = fit(sign * SPEND, directions=sign, scale=scale)
    at_rows = bs.predict(idata, "lam", sign * SPEND)
    assert np.array_equal(at_rows, idata["posterior"]["lam"])
    assert abs(at_rows[..., SPEND == 0].mean() - SALES[SPEND == 0].mean()) < 0.05
    assert "stuck" not in problems(idata)


def test_a_given_domain_has_no_margin_and_its_stuck_rows_are_flagged():
    idata = fit(SPEND, domain=(0, 50))
    assert (bs.predict(idata, "lam", [0]) == 0).all()
    assert "stuck on the lower bound" in problems(idata)


def test_on_ranks_a_monotone_change_of_the_covariate_changes_no_draw():
    skewed = np.where(SPEND.max() == SPEND, 1e30, np.exp(SPEND))
    plain, other = fit(SPEND, scale="rank"), fit(skewed, scale="rank")
    assert np.array_equal(plain["posterior"]["lam"], other["posterior"]["lam"])
    assert "crowded" not in problems(other)
    assert "crowded" in problems(fit(skewed))


@given(st.lists(st.floats(-1e100, 1e100), min_size=2, unique=True), st.sampled_from([1, -1]))
def test_a_point_covers_the_same_rows_in_ranks_and_in_values(values, sign):
    X = np.array(values)[:, None]
    scale = RankScale(X, [sign], [(X.min(), X.max())], 0.02)
    rows = scale.to_ranks(X)
    points = np.r_[rows, np.nextafter(rows, 0), np.nextafter(rows, 1), np.linspace([0], [1])]
    stored = scale.to_values(points)
    assert np.array_equal(points <= rows.T, sign * stored <= sign * X.T)
    assert np.array_equal(points <= rows.T, scale.to_ranks(stored) <= rows.T)


def test_crowded_rows_give_a_warning_and_ties_do_not():
    rng, graph = np.random.default_rng(0), bs.RegionGraph.from_adjacency([[0, 1], [1, 0]])
    X = pd.DataFrame(
        {
            "outlier": np.r_[SPEND[1:], 9999999],
            "skewed": rng.lognormal(0, 2, 200),
            "zeros": SPEND * (SPEND > 40),
            "rare": rng.random(200) < 0.05,
            "normal": rng.normal(size=200),
        }
    )
    with pm.Model(), pytest.warns(UserWarning, match='scale="rank"') as caught:
        bs.MonotoneSpatialField("lam", X, np.arange(200) % 2, graph, bounds=(0, 1))
    assert [str(warning.message).split("'")[1] for warning in caught] == ["outlier", "skewed"]


def test_fitting_new_rows_outside_the_default_domain_gives_a_warning():
    with pm.Model():
        lam = bs.MonotoneSpatialField("lam", pm.Data("x", SPEND), bounds=(0, 10))
        pm.Normal("y", lam, 0.1, observed=SALES)
        pm.set_data({"x": 2 * SPEND})
        with pytest.warns(UserWarning, match="outside the domain"):
            bs.MonotoneStep()
