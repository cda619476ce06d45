"""Weights, trials and exposures mean what they do in a GLM."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit

import pymc_bsmmr as bs
from pymc_bsmmr.field.spec import Spec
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
    found = {data.name: data.get_value() for data in model.data_vars}
    return found | {"eta_spec": replace(Spec.decode(found["eta_spec"]), left_out=()).encode()}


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


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("", {"weights": "size"}),
        ("", {"family": "binomial", "trials": "size"}),
        (" + offset(log(size / 2) - 1)", {"family": "poisson"}),
    ],
)
def test_an_empty_row_counts_nowhere(data, terms, options):
    rows, formula = data.copy(), "count ~ rising(x) + z + firm" + terms
    rows.loc[:1, ["size", "count", "x", "z", "firm"]] = 0, 0, 1e6, -7.0, "gone"
    found, right = (bs.regression(formula, own, **options) for own in (rows, rows[2:]))
    np.testing.assert_equal(records(found), records(right))
    assert found.coords["row"] == tuple(range(2, 120))
    if "family" in options:
        with pytest.raises(ValueError, match=r"above 0 where .* is 0, in 2 row"):
            bs.regression(formula, rows.assign(count=1), **options)


def test_draws_at_new_rows_respect_their_precisions(data):
    model = bs.regression("y ~ 1", data, weights="size")
    fit = pm.sample_prior_predictive(1, model, compile_kwargs={"mode": PYTHON_MODE})
    w = data["size"].mean() * np.repeat([1, 100], 2000)
    new = bs.regression("y ~ 1", {"size": w}, weights="size", like=fit)
    drawn = pm.draw(new["y"], random_seed=0, mode=PYTHON_MODE).reshape(2, -1)
    assert drawn[0].std() / drawn[1].std() == pytest.approx(10, rel=0.1)


@pytest.mark.filterwarnings("error")
def test_an_exposure_without_its_log_is_named(data):
    rows = data.assign(logged=np.log(data["size"]), people=100 * data["size"])
    bs.regression("count ~ offset(e)", rows.assign(e=rows["logged"]), family="poisson")
    with pytest.warns(UserWarning, match=r"offset\(log\(size\)\)"):
        bs.regression("count ~ offset(size)", rows, family="poisson")
    with pytest.raises(ValueError, match=r"offset\(log\(people\)\)"):
        bs.regression("count ~ offset(people)", rows, family="poisson")
