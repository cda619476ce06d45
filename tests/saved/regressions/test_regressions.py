"""Fits by `regression` in format 4 give the numbers that the release which saved them gave."""

import json
from functools import cache

import arviz as az
import pymc as pm
import pytest
from saved.records import assert_same
from saved.regressions.ramp_cases import HERE, MODELS, answers, build, rebuilt, rows

import pymc_bsmmr as bs
from pymc_bsmmr.traces.groups import group, spec_of


@cache
def opened(case):
    return az.from_netcdf(HERE / f"{case}.nc")


@pytest.mark.parametrize("ask", [answers, rebuilt])
@pytest.mark.parametrize("case", MODELS)
def test_it_gives_the_recorded_numbers(case, ask, request):
    if case != "plain":  # one model is enough to show that the saved field compiles
        request.getfixturevalue("no_compiler")
    recorded = json.loads((HERE / f"{case}.json").read_text())
    for name, found in ask(opened(case), case).items():
        assert_same(found, recorded[name], name)


def test_the_fits_have_every_kind_of_term():
    spec = spec_of(opened("map"), "eta")
    kinds = "ramps,valley,pair,slope,regional slope,missing,factor,group,smooth,cyclic,offset"
    assert {term.kind for term in spec.terms} == set(kinds.split(","))
    assert spec.vary == ["shape", "shape", "strength", "strength", "shape"]
    assert spec.pairs == ((1, 2),)


@pytest.mark.parametrize("method", [pm.sample, pm.sample_prior_predictive, pm.find_MAP, pm.fit])
def test_a_model_like_it_cannot_be_fitted_or_drawn_from(method):
    with build("plain", rows("new"), like=opened("plain")) as model:
        assert "eta_ramps ~ Saved" in model.str_repr()
        with pytest.raises(ValueError, match="without `like=` and refit"):
            method()


def test_draws_that_were_reordered_or_damaged_are_refused():
    with pytest.raises(ValueError, match="selected or reordered"):
        bs.predict(_changed(lambda draws: draws.isel(region=[3, 2, 1, 0])), "eta", rows("new"))
    damaged = _changed(lambda draws: draws.assign(eta_ramps=draws["eta_ramps"] + 99))
    with pytest.raises(ValueError, match="not valid ramps"):
        bs.predict(damaged, "eta", rows("new"))


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        ({"refused_births": 1}, "out of room for ramps"),
        ({"accept_batch": 0, "accept_joint": 0}, "stuck"),
        ({"shares_level": 1}, "can shift all rows"),
        ({"data_spread": 100}, "far from the scale"),
        ({"finding": 1, "finding_term": 0, "finding_score": 9}, "has fitted for 'temp'"),
    ],
)
def test_its_statistics_still_show_what_went_wrong(values, problem):
    def planted(stats):
        return stats.assign({f"eta_{k}": stats[f"eta_{k}"] * 0 + v for k, v in values.items()})

    with pytest.warns(UserWarning):
        assert problem not in " ".join(bs.diagnose(opened("map")).attrs["advice"])
        assert problem in " ".join(bs.diagnose(_changed(planted, "sample_stats")).attrs["advice"])


def _changed(change, name="posterior"):
    idata = opened("map")
    groups = {key: group(idata, key) for key in ("posterior", "constant_data", "sample_stats")}
    return groups | {name: change(groups[name])}
