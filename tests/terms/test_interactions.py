"""Curves and slopes by a factor, products, and crossed factors."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from terms.built import Built, values

import pymc_bsmmr as bs

RNG, N = np.random.default_rng(0), 240
DATA = pd.DataFrame(
    {
        "x": RNG.gamma(3, 10, N),
        "z": RNG.normal(5, 1, N),
        "a": RNG.choice(list("pqr"), N, p=[0.1, 0.6, 0.3]),
        "b": RNG.choice(list("st"), N),
        "many": RNG.integers(15, size=N),
    }
)
MAPPED = DATA.assign(region=RNG.integers(3, size=N))


def crossed(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=columns).to_frame(index=False)


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("valley(x):C(a) + valley(x):group(many) + free(z, vary='strength') * b", MAPPED),
        ("rising(x, vary='strength'):a + rising(x):falling(z) + falling(z, vary='none'):b", MAPPED),
        ("smooth(x, knots=30):a + cyclic(z, 2):group(b) + rising(many, bend='convex'):a", DATA),
        ("x * (z + a + group(many)) + a * b + group(many):b", DATA),
    ],
)
def test_derivatives(formula, data):
    Built(formula, data).check_derivatives()


def test_each_level_keeps_the_direction_in_each_region_and_has_its_own_curve():
    built = Built("falling(x):group(a)", MAPPED)
    rows = crossed(region=range(3), a=["p", "q", "r", "new", "newer"], x=np.linspace(-50, 200, 60))
    predictor, vector = built.at(rows), built.draw()
    curves = values(predictor, vector).reshape(15, -1)
    assert (np.diff(curves) <= 0).all()
    assert len(np.unique(np.ptp(curves, axis=1).round(9))) == 15
    np.testing.assert_allclose(values(built.at(rows[::-7]), vector), curves.ravel()[::-7])


@pytest.mark.parametrize("level", ["a", "many"])
def test_a_curves_prior_does_not_depend_on_the_order_of_the_levels(level):
    def covariance(data):
        built = Built(f"free(x):C({level})", data)
        predictor, layout = built.at(data), built.layout
        span = layout.spans[0][f"x_by_{level}_waves"]
        columns = np.array([values(predictor, own) for own in np.diag(layout.width)[span]])
        return columns.T @ columns

    backward = pd.Categorical(DATA[level], np.unique(DATA[level])[::-1])
    np.testing.assert_allclose(
        covariance(DATA), covariance(DATA.assign(**{level: backward})), 0, 1e-9
    )


@pytest.mark.parametrize("formula", ["x:C(a)", "a * x", "x:z", "a:b"])
def test_an_interaction_spans_the_columns_of_least_squares(formula):
    built, one = Built(formula, DATA), np.ones((N, 1))
    first, second = (
        np.c_[one, pd.get_dummies(DATA[[name]], dtype=float)] for name in "xzab" if name in formula
    )
    expected = (first[:, :, None] * second[:, None]).reshape(N, -1)
    found = np.c_[one, built.at(DATA).jacobian()[1].T]
    ranks = {np.linalg.matrix_rank(own, 1e-4) for own in (expected, found, np.c_[expected, found])}
    assert len(ranks) == 1


def test_new_levels_get_their_own_slopes_and_cells():
    built = Built("x:group(a) + group(a):b", DATA)
    rows, vector = crossed(a=["p", "new", "newer"], b=["s", "t"], x=[0.0, 1, 2]), built.draw()
    own = values(built.at(rows), vector).reshape(3, 2, 3)
    np.testing.assert_allclose(np.diff(own, 2), 0, atol=1e-12)
    for changes in (own[:, 0, 1] - own[:, 0, 0], own[:, 1, 0] - own[:, 0, 0]):
        assert len(np.unique(changes.round(9))) == 3
    np.testing.assert_allclose(values(built.at(rows[7::5]), vector), own.ravel()[7::5])


def test_interactions_that_mean_nothing_are_refused():
    with pytest.raises(ValueError, match=r"Write C\(many\) if it holds labels"):
        Built("rising(x):many", DATA)
    with pytest.raises(ValueError, match="one value within each level"):
        Built("x:group(a)", DATA.assign(x=DATA["a"].map({"p": 1.1, "q": 2.3, "r": 7})))


@pytest.mark.slow
def test_the_answers_find_each_levels_rise_and_slope():
    rise, slope = (
        DATA["a"].map(dict(zip("pqr", own, strict=True))) for own in ([0, 1, 3], [2, -1, 0])
    )
    noise = np.random.default_rng(1).normal(0, 0.1, N)
    data = DATA.assign(y=rise * np.log(DATA["x"]) + slope * DATA["z"] + noise)
    model = bs.regression(formula := "y ~ (rising(x) + z) * a", data)
    fit = pm.sample(150, tune=200, chains=1, random_seed=1, model=model, progressbar=False)
    for level, expected in zip("pqr", [(0, 2), (1, -1), (3, 0)], strict=True):
        changes = {"x": (15, 15 * np.e)}, {"z": (4.5, 5.5)}
        found = [bs.contrast(fit, "eta", own, X=data[data.a == level]).mean() for own in changes]
        np.testing.assert_allclose(found, expected, atol=0.2)
    new = bs.regression(formula, data[:5], like=fit)
    again = pm.sample_posterior_predictive(fit, new, var_names=["eta"], progressbar=False)
    np.testing.assert_allclose(again.posterior_predictive["eta"], bs.predict(fit, "eta", data[:5]))
