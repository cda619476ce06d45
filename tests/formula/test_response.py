"""The response's name, and new rows in which it is not known."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_bsmmr as bs
from pymc_bsmmr.field.tensors import PYTHON_MODE

UNCOMPILED = {"compile_kwargs": {"mode": PYTHON_MODE, "accept_inplace": True}}


@pytest.mark.parametrize(
    ("response", "name"),
    [("-log(y)", "minus log(y)"), ("(y + z) / 2", "response (y + z) per 2"), ("log(y)", "log(y)")],
)
def test_a_response_keeps_its_signs_in_its_name(data, response, name):
    model = bs.regression(f"{response} ~ linear(-x)", data)
    assert [rv.name for rv in model.observed_RVs] == [name]
    assert "eta_minus_x" in model.named_vars


@pytest.mark.parametrize("name", ["chain", "draw"])
def test_the_dimensions_of_a_trace_are_no_names_for_its_variables(data, name):
    with pytest.raises(ValueError, match=f"the name '{name}'"):
        bs.regression(f"{name} ~ x", data.rename(columns={"y": name}))
    with pytest.raises(ValueError, match=f"the name '{name}'"):
        bs.regression("y ~ x", data, name=name)


@pytest.fixture(scope="module", params=["normal", "poisson"])
def case(request, data):
    options = {"formula": "count ~ x", "family": request.param}
    model = bs.regression(data=data, **options, mu=5, sigma=0.05)
    fit = pm.sample_prior_predictive(4, model, random_seed=0, **UNCOMPILED)
    if isinstance(fit, xr.DataTree):
        fit["posterior"] = fit["prior"].to_dataset()
    else:
        fit.add_groups(posterior=fit["prior"])
    return fit, options | {"like": fit}


def scores(fit, model):
    options = {"extend_inferencedata": False, "progressbar": False}
    return pm.compute_log_likelihood(fit, model=model, **options)["count"]


@pytest.mark.parametrize("known", [0, 3])
def test_rows_without_a_response_are_predicted_but_never_scored(case, data, known):
    fit, options = case
    rows = data[:5].assign(count=data["count"][:known], w=data["size"][:5])
    model = bs.regression(data=rows if known else rows[["x"]], weights="w", **options)
    drawn = pm.sample_posterior_predictive(
        fit, model, predictions=True, progressbar=False, random_seed=0, **UNCOMPILED
    ).predictions["count"]
    mean = bs.predict(fit, "eta", rows, inverse_link=True).to_numpy()
    spread = np.sqrt(mean) if options["family"] == "poisson" else fit.posterior["sigma"].max()
    assert (abs(drawn.to_numpy() - mean) < 5 * np.asarray(spread)).all()
    with pytest.raises(ValueError, match=rf"'count' is not known in {5 - known} row"):
        scores(fit, model)


def test_the_rows_that_have_a_response_are_scored_once_the_others_are_dropped(case, data):
    fit, options = case
    rows = data[:5].assign(count=data["count"][:3])
    with pytest.warns(UserWarning, match="2 of 5 rows"):
        model = bs.regression(data=rows, missing="drop", **options)
    y, mean = rows["count"][:3], bs.predict(fit, "eta", rows[:3], inverse_link=True).to_numpy()
    if options["family"] == "poisson":
        right = stats.poisson.logpmf(y, mean)
    else:
        right = stats.norm.logpdf(y, mean, fit.posterior["sigma"].to_numpy()[..., None])
    np.testing.assert_allclose(scores(fit, model), right)


def test_another_response_than_the_fits_is_refused(case, data):
    with pytest.raises(ValueError, match="has the response 'count'"):
        bs.regression(data=data, **case[1] | {"formula": "-count ~ x"})


def test_trials_must_be_known_even_where_the_response_reads_them(data):
    options = {"formula": "size - count ~ x", "family": "binomial", "trials": "size"}
    model = bs.regression(data=data, **options)
    fit = pm.sample_prior_predictive(1, model, random_seed=0, **UNCOMPILED)
    with pytest.raises(ValueError, match="'size' is missing in 2 row"):
        bs.regression(data=data[:5].assign(size=data["size"][:3]), like=fit, **options)
