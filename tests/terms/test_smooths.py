"""Knots, regions' departures, the local clock, and what happens where there are no data."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from terms.built import Built, values

import pymc_bsmmr as bs

RNG, N = np.random.default_rng(0), 300
DATA = pd.DataFrame({"x": RNG.gamma(3, 10, N), "few": RNG.integers(3, size=N)})
MAPPED = DATA.assign(region=RNG.integers(3, size=N))


@pytest.mark.parametrize(
    "formula",
    [
        "smooth(x, knots=70, vary='shape') + smooth(few, knots=40, vary='shape')",
        "smooth(x, knots=3, vary='shape') + cyclic(x, 7, knots=3)",
        "cyclic(x, 7, knots=41, vary='shape') + cyclic(x, 11, vary='shape')",
    ],
)
def test_derivatives(formula):
    (built := Built(formula, MAPPED)).check_derivatives()
    built.check_derivatives(MAPPED.assign(x=3 * MAPPED["x"] - 50))


@pytest.mark.parametrize("knots", [5, 26, 27, 90])
def test_a_smooth_has_the_freedom_of_its_knots(knots):
    built = Built(f"smooth(x, knots={knots})", DATA)
    rank = np.linalg.matrix_rank(built.at(DATA).jacobian()[1], 1e-6)
    assert knots - 5 * (knots > 64) - 1 <= rank <= knots  # knots may coincide in a sparse tail


@pytest.mark.parametrize(
    ("x", "least", "most"),
    [
        (pd.date_range("1993", "2007"), 112, 400),
        (pd.date_range("1993", "2013", freq="MS"), 100, 120),
        (np.arange(0, 7300, 7), 80, 400),
        (RNG.normal(size=5000), 26, 26),
        (np.arange(18, 90), 26, 26),
    ],
)
def test_only_a_long_series_gets_many_knots_by_default(x, least, most):
    assert least <= Built("smooth(x)", pd.DataFrame({"x": x})).spec.terms[0].knots <= most


def test_regions_depart_around_the_shared_cycle_and_close_it():
    built = Built("cyclic(x, 7, knots=41, vary='shape')", MAPPED)
    x, vector = np.array([-1e-9, 1e-9, 3, 10]), built.draw()
    predictor = built.at(pd.DataFrame({"x": np.tile(x, 3), "region": np.arange(3).repeat(4)}))
    own = values(predictor, vector).reshape(3, 4)
    np.testing.assert_allclose(own[:, ::2], own[:, 1::2], atol=1e-6)
    vector[built.layout.map_entries] = 0
    np.testing.assert_allclose(built.spec.shares @ own, values(predictor, vector)[:4])
    assert np.ptp(own, axis=0).min() > 1e-3


def test_a_cycle_follows_the_local_clock():
    time = pd.date_range("2021", "2022", freq="13h", tz="America/New_York")
    built = Built("cyclic(time, 1)", pd.DataFrame({"time": time}))
    new = pd.to_datetime(["2021-01-15 09:00", "2031-07-15 09:00", "2021-07-15 10:00"])
    rows = pd.DataFrame({"time": new.tz_localize(time.tz).tz_convert("UTC")})
    winter, summer, later = values(built.at(rows), built.draw())
    assert winter == pytest.approx(summer) != later
    with pytest.raises(ValueError, match="same point of the cycle"):
        Built("cyclic(time, 1)", pd.DataFrame({"time": time.normalize()}))
    offsets = [pd.Timestamp(own.isoformat()) for own in time]
    with pytest.raises(ValueError, match="several zones"):
        Built("cyclic(time, 1)", pd.DataFrame({"time": pd.Series(offsets, dtype=object)}))


@pytest.mark.parametrize("term", ["smooth(x)", "smooth(x, knots=60)", "free(x)", "rising(x)"])
@pytest.mark.parametrize("side", [-1, 1])
def test_bands_widen_around_a_straight_line_beyond_the_data(term, side):
    built = Built(term, pd.DataFrame({"x": np.linspace(-1, 1, 200) ** 3}))
    rows = pd.DataFrame({"x": side * (1 + np.array([0, 1e-7, 1, 2, 3]))})
    predictor, vector, more = built.at(rows), built.draw(), []
    for _ in range(300):  # nearly the same curve, with other random numbers
        vector = vector * (1 + 1e-6)
        line = values(predictor, vector, unseen=False)
        more.append(values(predictor, vector) - line)
    assert line[4] - line[3] == pytest.approx(line[3] - line[2])
    spread = np.std(more, axis=0)
    assert spread[0] == 0 and spread[1] < 1e-4 * spread[2] and 1.2 * spread[2] < spread[4]
    assert abs(np.diff(more)[:, 3].mean()) < 0.2 * spread[4]
    assert values(built.at(rows[3:4]), vector) == pytest.approx(line[3] + more[-1][3])


GAPPED = pd.DataFrame({"x": np.r_[np.linspace(0, 1, 150), np.linspace(2, 3, 150), 4, 6]})


@pytest.mark.parametrize("term", ["smooth(x)", "smooth(x, knots=60)", "free(x)", "rising(x)"])
def test_bands_widen_in_a_gap_and_only_there(term):
    built, inside = Built(term, GAPPED), [1 + 1e-7, 1.5, 2 - 1e-7, 3.5, 5]
    rows = pd.DataFrame({"x": np.r_[inside, GAPPED["x"]]})
    predictor, vector = built.at(rows), built.draw()
    plain = values(predictor, vector, unseen=False)
    more = np.array([values(predictor, vector * (1 + 1e-6 * i)) - plain for i in range(100)])
    spread = np.diff(more, axis=0).std(axis=0)
    assert spread[[1, 3, 4]].min() > 1e3 * np.delete(spread, [1, 3, 4]).max()
    assert not more[0, len(inside) :].any()
    assert values(built.at(rows[1:2]), vector) == pytest.approx(plain[1] + more[0, 1])


def test_a_rising_curve_rises_across_its_gaps():
    built = Built("rising(x)", GAPPED.assign(region=np.arange(len(GAPPED)) % 3))
    predictor = built.at(pd.DataFrame({"x": np.linspace(0, 6, 601), "region": 1}))
    for _ in range(50):
        assert np.diff(values(predictor, built.draw())).min() > -1e-12


@pytest.mark.slow
@pytest.mark.parametrize(("term", "truth"), [("smooth", np.sin), ("rising", np.square)])
def test_the_band_in_a_gap_covers_a_curve_that_bends_there(term, truth):
    x = np.r_[np.linspace(0, 1, 300), np.linspace(2.2, 3, 300)] ** 1.01
    data = {"x": x, "y": np.random.default_rng(0).normal(truth(x), 0.02)}
    model = bs.regression(f"y ~ {term}(x)", data)
    fit = pm.sample(300, chains=1, random_seed=0, model=model, progressbar=False)
    low, high = np.quantile(bs.predict(fit, "eta", {"x": [1.6]}), [0.05, 0.95])
    assert low < truth(1.6) < high and high - low < 0.5 * np.ptp(truth(x))


@pytest.mark.slow
def test_a_long_series_loses_its_seasons_by_default():
    rng, day = np.random.default_rng(0), np.arange(0, 4380, 7)
    season = np.sin(2 * np.pi * day / 365.25)
    data = {"day": day, "temp": rng.normal(season, 0.5), "y": rng.normal(2 * season, 0.3)}
    model = bs.regression("y ~ temp + smooth(day)", data)
    fit = pm.sample(150, tune=150, chains=1, random_seed=1, model=model, progressbar=False)
    assert abs(fit.posterior["eta_temp"].mean()) < 0.12
