"""Regional shapes, valleys and the test of misfit, from the model to the saved file."""

import re
import warnings
from itertools import pairwise

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from harness import sample
from pymc_bsmmr.kinds.ramp import differences

import pymc_bsmmr as bs

pytestmark = pytest.mark.slow

IDS = list("abcdefgh")  # "g" has no rows, and "h" is an island
GRAPH = bs.RegionGraph.from_edges(list(pairwise(IDS[:7])), ids=IDS)
RNG = np.random.default_rng(0)
X = pd.DataFrame({"heat": RNG.uniform(0, 30, 1400), "rain": RNG.lognormal(size=1400)})
REGION, NOISE = np.resize(list("abcdefh"), 1400), RNG.normal(0, 0.3, 1400)
PLACE = pd.Series([10, 10, 10, 20, 20, 20, 20, 15], IDS)
JUMP = 1.0 * (X["heat"].to_numpy() > PLACE[REGION].to_numpy())
RUN = {"tune": 300, "draws": 200, "monotone": {"effort": 0.3}}


def fit(y, rows=X, run=RUN, **options):
    with pm.Model() as model:
        data, region = pm.Data("X", rows), pm.Data("where", GRAPH.index(REGION))
        terms = {"interactions": [], "covariates": list(rows), "mu": y.mean(), "sigma": y.std()}
        lam = bs.ramp_field("lam", data, region, GRAPH, **terms | options)
        pm.Normal("y", lam, 0.3, observed=y, shape=lam.shape)
    with warnings.catch_warnings(record=True, action="always") as caught:
        idata = sample(model, **run)
    return model, idata, " ".join(str(warning.message) for warning in caught)


def problems(idata):
    with warnings.catch_warnings(action="ignore"):
        return bs.diagnose(idata, "lam")


@pytest.fixture(scope="module")
def shaped():
    return fit(JUMP + NOISE, shapes="heat")


def test_each_region_gets_its_own_threshold(shaped):
    _, idata, warned = shaped
    found = bs.thresholds(idata, "lam").reset_index().sort_values("jump").groupby("region").last()
    np.testing.assert_allclose(found["heat"].drop("g", errors="ignore"), PLACE.drop("g"), atol=0.6)
    assert "depart" not in warned


def test_the_summary_says_how_regions_differ(shaped):
    text = " ".join(repr(bs.summary(shaped[1])).split())
    found = re.search(
        r"heat, by region: [^;]*; half of its change is reached at "
        r"(\S+) in '[abc]' and at (\S+) in '[def]'",
        text,
    )
    assert found, text
    np.testing.assert_allclose([float(x) for x in found.groups()], [10, 20], atol=0.7)
    assert "rain, by region: no clear difference in strength." in text


@pytest.mark.parametrize("gap", [0, 1])
def test_a_difference_that_may_be_in_strength_or_in_place_is_reported(shaped, monkeypatch, gap):
    measures = np.random.default_rng(0).normal(10, 1, (2, 3, 200, 7))
    measures[0, 2] += 3 * gap * np.arange(7)
    monkeypatch.setattr(differences, "_measures", lambda *_: measures)
    text = " ".join(repr(bs.summary(shaped[1])).split())
    said = "its effect is larger in 'h' than in 'a'" if gap else "no clear difference in strength;"
    assert f"heat, by region: {said}" in text


def test_a_saved_file_new_data_and_a_rebuilt_model_predict_alike(shaped, tmp_path):
    model, idata, _ = shaped
    idata.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_allclose(
        bs.predict(saved, "lam", X, REGION), idata.posterior["lam"], atol=1e-12
    )
    row, options = X.iloc[[5]] + 1, {"var_names": ["lam"], "progressbar": False}
    with pm.Model() as rebuilt:
        bs.ramp_field("lam", row, ["g"], GRAPH, like=saved)
    with pm.model.fgraph.clone_model(model) as changed:
        pm.set_data({"X": row, "where": GRAPH.index(["g"])})
    for own in (rebuilt, changed):
        drawn = pm.sample_posterior_predictive(saved, own, **options).posterior_predictive["lam"]
        np.testing.assert_allclose(drawn, bs.predict(saved, "lam", row, "g"), atol=1e-12)
    with pm.Model(), pytest.raises(ValueError, match="another value of 'shapes'"):
        bs.ramp_field("lam", row, ["g"], GRAPH, like=saved, shapes=True)


def test_a_shared_shape_that_does_not_fit_is_named_with_its_cure():
    _, idata, warned = fit(JUMP + NOISE)
    assert "for 'heat'" in warned and "Pass shapes=['heat']" in warned
    assert "the shape of heat does not fit" in bs.summary(idata).attrs["verdict"]


def test_overdispersion_is_no_misfit():
    wild = NOISE * np.where(REGION == "a", 6, 2)
    assert "depart" not in fit(X["heat"].to_numpy() / 15 + wild)[2]


def test_one_region_against_the_direction_is_named():
    table = problems(fit(X["heat"].to_numpy() / 30 * np.where(REGION == "f", -1, 1) + NOISE)[1])
    assert table.index[table["problems"].str.contains("direction")].tolist() == ["f"]


def test_twin_covariates_do_not_hide_a_wrong_direction():
    twins = X[["heat"]].assign(again=X["heat"] + 0.3 * NOISE[::-1])
    table = problems(fit(NOISE - X["heat"].to_numpy() / 30, rows=twins)[1])
    assert table.attrs["against_direction"] == ["heat", "again"]


def test_a_valley_has_its_own_low_point_in_each_region():
    gap = X["heat"].to_numpy() - PLACE[REGION].to_numpy()
    y = np.maximum(0.2 * gap, -0.1 * gap) + NOISE
    idata = fit(y, rows=X[["heat"]], directions=["valley"], shapes=True)[1]
    low = bs.turning_point(idata, "lam", "heat", by="region").median(("chain", "draw")).to_series()
    np.testing.assert_allclose(low.drop("g"), PLACE.drop("g"), atol=2)
    shift = idata.posterior["lam_shift"].sel(term="heat").mean(("chain", "draw")).to_series()
    assert shift["a"] < shift["h"] < shift["f"]


def test_a_shift_that_only_mimics_the_level_still_mixes():
    usual, level = (
        pd.Series(values, IDS)[REGION].to_numpy()
        for values in np.random.default_rng(1).normal(size=(2, 8))
    )
    rows = pd.DataFrame({"heat": usual + 0.01 * NOISE[::-1]})
    idata = fit(usual + 0.5 * level + NOISE, rows, {"tune": 300, "draws": 500}, shapes=True)[1]
    assert az.ess(idata, var_names="lam_shift_sigma")["lam_shift_sigma"].min() > 20
