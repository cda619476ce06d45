"""How change points are asked for, and which methods refuse them."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest

import pymc_bsmmr as bs
from pymc_bsmmr.formula.parse import parse
from pymc_bsmmr.model.field import fields_in

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.random((20, 4)), columns=[*"abcy"])
REFUSAL = "'eta' has change points.*only MonotoneStep.*plain pm.sample"


@pytest.fixture(autouse=True)
def no_compiler():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def jumps_in(model):
    return fields_in(model)["eta"].spec.jumps


def with_field(**options):
    with pm.Model() as model:
        bs.ramp_field("eta", DATA[[*"abc"]], **options)
    return model


def prior_of(model):
    return pm.sample_prior_predictive(2, model=model, random_seed=0)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("rising(a, jumps=True) + falling(b) + free(c, jumps=False)", [True, False, False]),
        ("valley(a, jumps=TRUE) + peak(b, vary='none', jumps='true')", [True, True]),
        ("rising(a):free(b, jumps=True)", [False, True]),
        ("rising(a) + rising(a, jumps=True):falling(b)", [True, False]),
        ("rising(a, jumps=True) + rising(a):falling(b)", [True, False]),
    ],
)
def test_a_formula_says_which_curves_jump(terms, expected):
    assert jumps_in(bs.regression(f"y ~ {terms}", DATA)) == expected


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("rising(a, jumps=2)", "`jumps` must be True or False"),
        ("rising(a, jumps='')", "`jumps` must be True or False"),
        ("rising(a, jump=True)", "rising has no option 'jump'"),
        ("smooth(a, jumps=True)", "smooth has no option 'jumps'"),
        ("linear(a, jumps=True)", "linear has no option 'jumps'"),
        ("rising(a, jumps=True) + rising(a, jumps=False):free(b)", "with another `jumps`"),
    ],
)
def test_mistakes_are_named(terms, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        parse(f"y ~ {terms}")


@pytest.mark.parametrize(
    ("jumps", "expected"),
    [
        (True, [True] * 3),
        (False, [False] * 3),
        (["c", "a"], [True, False, True]),
        ("b", [False, True, False]),
        ([1], [False, True, False]),
        ({"a": False, "c": True}, [False, False, True]),
    ],
)
def test_ramp_field_says_which_curves_jump(jumps, expected):
    assert jumps_in(with_field(jumps=jumps)) == expected


def test_ramp_field_names_an_unknown_covariate():
    with pytest.raises(ValueError, match=r"(?s)jumps.*'z'|'z'.*jumps"):
        with_field(jumps=["z"])


def test_like_keeps_a_formulas_jumps():
    formula = "y ~ rising(a, jumps=True) + free(b)"
    fit = prior_of(bs.regression(formula, DATA))
    same = "y ~ rising(a,jumps=true) + free(b, jumps=False)"
    assert jumps_in(bs.regression(same, DATA[:3], like=fit)) == [True, False]
    with pytest.raises(ValueError, match=re.escape(f"Pass {formula!r}")):
        bs.regression("y ~ rising(a) + free(b)", DATA, like=fit)


def test_like_keeps_a_fields_jumps():
    fit = prior_of(with_field(jumps=["b"]))
    for options in ({}, {"jumps": "b"}):
        assert jumps_in(with_field(like=fit, **options)) == [False, True, False]
    with pytest.raises(ValueError, match="jumps"):
        with_field(like=fit, jumps=True)


@pytest.fixture(scope="module")
def model():
    return bs.regression("y ~ rising(a, jumps=True)", DATA)


def sample(**options):
    return pm.sample(2, tune=2, chains=1, progressbar=False, **options)


METHODS = {
    "NUTS": lambda model: sample(step=pm.NUTS()),
    "NUTS beside Metropolis": lambda model: sample(
        step=[pm.NUTS(), pm.Metropolis(model.discrete_value_vars)]
    ),
    "ADVI": lambda model: pm.fit(2, progressbar=False),
    "SMC": lambda model: pm.sample_smc(4, chains=1, progressbar=False),
    "find_MAP": lambda model: pm.find_MAP(progressbar=False),
    # What nutpie.compile_pymc_model asks for. CI has nutpie only beside PyMC 6.
    "nutpie's start": lambda model: pm.initial_point.make_initial_point_fn(
        model=model, jitter_rvs=set(model.free_RVs)
    ),
}


@pytest.mark.parametrize("method", METHODS)
def test_other_methods_refuse(model, method):
    with model, pytest.raises(ValueError, match=REFUSAL):
        METHODS[method](model)


def test_pymc_does_not_hand_the_model_to_nutpie(model):
    with model, pytest.raises(ValueError, match=r"NUTS alone|not assigned to another step"):
        sample(nuts_sampler="nutpie")
