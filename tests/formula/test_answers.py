"""Every way to the predictor gives the same numbers. Prior draws stand in for a fit."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_bsmmr as bs
from pymc_bsmmr.field.tensors import PYTHON_MODE

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler_in_module")]
UNCOMPILED = {"mode": PYTHON_MODE, "accept_inplace": True}

FORMULA = (
    "y ~ rising(log(x)) + falling(gappy, vary='none') + linear(z, vary='strength') + code + flag "
    "+ C(year) + group(firm) + cyclic(day, 365.25) + smooth(count) + offset(log(size))"
)


@pytest.fixture(scope="module")
def table(data):
    return data.assign(code=data["code"].where(data.index % 20 != 5))


@pytest.fixture(scope="module")
def fit(table, graph, tmp_path_factory):
    """From a saved file alone."""
    model = bs.regression(FORMULA, table, "town", graph, missing="level")
    prior = pm.sample_prior_predictive(20, model, random_seed=0, compile_kwargs=UNCOMPILED)
    path = tmp_path_factory.mktemp("formula") / "fit.nc"
    for own, group in (
        ("prior", "posterior"),
        *[(g, g) for g in ("constant_data", "observed_data")],
    ):
        dataset = prior[own].to_dataset() if isinstance(prior, xr.DataTree) else prior[own]
        dataset.to_netcdf(path, "a" if path.exists() else "w", group=group, engine="h5netcdf")
    return az.from_netcdf(path)


def test_predict_rebuilds_the_whole_predictor(fit, table):
    np.testing.assert_allclose(bs.predict(fit, "eta", table), fit.posterior["eta"], atol=1e-9)


def test_the_coefficients_mean_what_their_labels_say(fit, table):
    def change(column, before, after):
        rows = table.iloc[[0, 0]].assign(**{column: [before, after]})
        return np.diff(bs.predict(fit, "eta", rows).to_numpy())[..., 0]

    def at(name, label):
        values = fit.posterior[name]
        return values.sel({values.dims[-1]: label})

    slope = fit.posterior["eta_z"] + at("eta_z_regional", table["town"][0])
    median = table["gappy"].quantile(0.5, "lower")
    for found, expected in [
        (change("z", 400, 600), 200 * slope),
        (change("code", "01", "NA"), at("eta_code", "NA")),
        (change("code", "1", None), at("eta_code", "(missing)") - at("eta_code", "1")),
        (change("flag", False, True), at("eta_flag", "True")),
        (change("year", 2015, 2017), at("eta_year", "2017")),
        (change("firm", "p", "q"), at("eta_group_firm", "q") - at("eta_group_firm", "p")),
        (change("gappy", median, np.nan), fit.posterior["eta_gappy_missing"]),
        (change("size", 1, 7), np.log(7)),
        (change("day", *pd.to_datetime(["2020-03-01", "2024-03-01"])), 0),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_answers_speak_of_the_columns(fit):
    assert (bs.contrast(fit, "eta", {"x": (2, 8)}) >= 0).all()
    np.testing.assert_allclose(
        bs.contrast(fit, "eta", {"year": (2015, 2016)}), fit.posterior["eta_year"][..., 0]
    )
    assert bs.partial_dependence(fit, "eta", "code").to_numpy().shape == (1, 20, 3)
    assert "code" in str(bs.summary(fit))


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("code", "02", "'code' .*'02'"),
        ("code", 1, "'code' "),
        ("year", 2015.5, "'year' .*2015.5"),
        ("x", -1.0, "'log' has no finite result"),
        ("z", np.nan, "missing"),
    ],
)
def test_new_rows_are_checked(fit, table, graph, column, value, words):
    row = table.iloc[:1].assign(**{column: value})
    with pytest.raises(ValueError, match=words):
        bs.predict(fit, "eta", row)
    with pytest.raises(ValueError, match=words):
        bs.regression(FORMULA, row, "town", graph, like=fit)


def test_a_model_like_the_fit_predicts_one_new_row(fit, table, graph):
    row = table.iloc[[3]].drop(columns="y").assign(firm="new", town="D")
    model = bs.regression(FORMULA, row, "town", graph, like=fit)
    drawn = pm.sample_posterior_predictive(
        fit, model, var_names=["y", "eta"], predictions=True, progressbar=False, random_seed=0
    ).predictions
    expected = bs.predict(fit, "eta", row).to_numpy()
    np.testing.assert_allclose(drawn["eta"], expected, atol=1e-9)
    assert (abs(drawn["y"] - drawn["eta"]) < 5 * fit.posterior["sigma"]).all()
    assert not np.isclose(bs.predict(fit, "eta", row.assign(firm="other")), expected).any()


def test_a_model_unlike_the_fit_is_refused(fit, table, graph):
    for formula, given, options, words in [
        ("y ~ x", graph, {}, "not those of the fit"),
        (FORMULA, None, {}, "Pass the `graph`"),
        (FORMULA, graph, {"family": "student_t"}, "Pass family='normal'"),
        (FORMULA, graph, {"sigma": 2}, "Leave out 'sigma'"),
    ]:
        with pytest.raises(ValueError, match=words):
            bs.regression(formula, table, "town", given, like=fit, **options)
