"""A bend holds in every draw, region and level, also beyond the data."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from terms.built import Built, values

import pymc_bsmmr as bs

RNG, N = np.random.default_rng(0), 200
COLUMNS = [RNG.lognormal(0, 2, N), RNG.choice([0, 1, 5, 6.0], N), RNG.choice([2, 7.0], N)]


@pytest.mark.parametrize(("way", "sign"), [("rising", 1), ("falling", -1)])
@pytest.mark.parametrize(("bend", "turn"), [("convex", 1), ("concave", -1)])
@pytest.mark.parametrize(("column", "vary"), [(0, "shape"), (1, "strength"), (2, "none")])
def test_the_bend_and_the_direction_hold(way, sign, bend, turn, column, vary):
    x = COLUMNS[column]
    data = pd.DataFrame({"x": x, "region": np.arange(N) % 3})
    built = Built(f"{way}(x, bend={bend!r}, vary={vary!r})", data)
    if column != 2:  # one cell has no splits to move
        built.check_derivatives()
    fine = np.r_[np.linspace(-1, 2, 99) * x.max(), np.quantile(x, np.linspace(0, 1, 200))]
    fine = np.unique(fine.round(4))
    rows = pd.DataFrame({"x": np.tile(fine, 3), "region": np.arange(3).repeat(len(fine))})
    predictor, fitted = built.at(rows), built.at(data.assign(region=1))
    for vector in (built.draw() for _ in range(10)):
        slopes = np.diff(values(predictor, vector).reshape(3, -1)) / np.diff(fine)
        assert (sign * slopes > 0).all()
        assert (turn * np.diff(slopes) > -1e-7 * abs(slopes).max()).all()
        assert (np.ptp(slopes) > 1e-6 * abs(slopes).max()) == (column != 2)
        assert values(fitted, vector).mean() == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [np.log, lambda x: x, lambda x: np.minimum(x, 1.5)])
def test_a_concave_curve_can_be_round_straight_or_kinked(truth):
    rng = np.random.default_rng(1)
    x = rng.lognormal(0, 0.7, 400)
    model = bs.regression("y ~ rising(x, bend='concave')", {"x": x, "y": rng.normal(truth(x), 0.1)})
    fit = pm.sample(150, tune=150, chains=1, random_seed=1, model=model, progressbar=False)
    assert np.abs(fit.posterior["eta"].mean(("chain", "draw")) - truth(x)).mean() < 0.025
