"""Weights, trials and exposures mean what they do in a GLM."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit

import pymc_bsmmr as bs
from pymc_bsmmr.field.tensors import PYTHON_MODE
from pymc_bsmmr.formula.families import FAMILIES
from pymc_bsmmr.model.rest import family_of

ETA, TRIALS = 0.3, np.array([3.0, 4, 5])
POINT = {"sigma_log__": 0.7, "nu_log__": 5, "dispersion_log__": 0.5, "eta_level": np.exp(ETA)}


def right_scores(family, y, w, unit):
    mean, precision = np.exp(ETA), w / unit
    return {
        "normal": stats.norm.logpdf(y, ETA, 0.7 / np.sqrt(precision)),
        "student_t": stats.t.logpdf(y, 5, ETA, 0.7 / np.sqrt(precision)),
        "gamma": stats.gamma.logpdf(y, 4 * precision, scale=mean / (4 * precision)),
        "poisson": w * stats.poisson.logpmf(y, mean),
        "negative_binomial": w * stats.nbinom.logpmf(y, 4, 4 / (4 + mean)),
        "bernoulli": w * stats.bernoulli.logpmf(y, expit(ETA)),
        "binomial": w * stats.binom.logpmf(y, TRIALS, expit(ETA)),
    }[family]


def scores(model):
    point = {value: np.log(POINT[value.name]) for value in model.value_vars}
    return model.logp(model["y"], sum=False)[0].eval(point, mode=PYTHON_MODE)


def records(model):
    return {data.name: data.get_value() for data in model.data_vars}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_weight_is_a_precision_or_a_frequency(family, weights):
    y, trials = [1, 0, 1] if family == "bernoulli" else [1, 3, 2], family == "binomial"
    w = np.array([20, 0.5, 3]) if weights else np.ones(3)
    options = {"family": family, "weights": weights, "trials": "n" if trials else None}
    model = bs.regression("y ~ 1", {"y": y, "w": w, "n": TRIALS}, **options)
    np.testing.assert_allclose(scores(model), right_scores(family, y, w, w.mean()), rtol=1e-6)
    for key, given, values in (("eta_weights", weights, w), ("eta_trials", trials, TRIALS)):
        assert records(model).get(key) == (pytest.approx(values) if given else None)


def test_new_rows_keep_the_fits_unit_of_precision():
    rows = {"y": np.array([1.0, 3, 2]), "w": np.array([100.0, 200, 900])}
    model = bs.regression("y ~ 1", rows, weights="w")
    fit = pm.sample_prior_predictive(1, model, compile_kwargs={"mode": PYTHON_MODE})
    new = bs.regression("y ~ 1", rows | {"w": rows["w"] / 50}, weights="w", like=fit)
    np.testing.assert_allclose(scores(new), right_scores("normal", rows["y"], rows["w"] / 50, 400))


def test_counts_are_neither_wrapped_nor_refused_for_rounding():
    trials = np.arange(20, 90)
    shares = (trials // 3 / trials).astype(np.float32)
    rows = {"share": shares, "n": trials}
    model = bs.regression("share * n ~ 1", rows, family="binomial", trials="n")
    np.testing.assert_array_equal(family_of(model).y, trials // 3)
    model = bs.regression("y ~ 1", {"y": [5e9, 6e9]}, family="poisson")
    np.testing.assert_array_equal(
        model.rvs_to_values[model["y"]].eval(mode=PYTHON_MODE), [5e9, 6e9]
    )
    with pytest.raises(ValueError, match="family='gamma'"):
        bs.regression("y ~ 1", {"y": [5e13, 6e13]}, family="poisson")


def test_a_student_t_refuses_a_response_that_it_would_fit_with_no_noise(data):
    bs.regression("y ~ x", data.assign(y=data["y"].round()), family="student_t")  # 41% are tied
    with pytest.raises(ValueError, match="is 0 in 72 of 120 rows"):
        bs.regression("y ~ x", data.assign(y=data["y"] * (data.index >= 72)), family="student_t")
