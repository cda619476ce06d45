"""A model that predicts reads its fit rightly, or is refused."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pymc as pm
import pytest
import xarray as xr
from pymc.data import Data
from pymc.model.transform import optimization

import pymc_bsmmr as bs
from pymc_bsmmr.field.spec import Spec

pytestmark = [
    pytest.mark.usefixtures("no_compiler"),
    pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning"),
]

GRAPH = bs.RegionGraph.from_edges([("a", "b")])
X = pd.DataFrame(np.random.default_rng(0).random((12, 3)), columns=["rain", "wind", "sun"])
REGION = np.resize(["a", "b"], 12)


def build(rows=X, graph=GRAPH, data=False, **more):
    with pm.Model() as model:
        region = REGION[: len(rows)]
        lam = bs.ramp_field("lam", pm.Data("X", rows) if data else rows, region, graph, **more)
        pm.Normal("y", lam, 1e-9)
    return model


def prior_as_fit(model):
    idata = pm.sample_prior_predictive(3, model=model, random_seed=0)
    if isinstance(idata, xr.DataTree):
        idata["posterior"] = idata["prior"].to_dataset().drop_vars("y")
    else:
        idata.add_groups(posterior=idata["prior"].drop_vars("y"))
    return idata


def predicted(idata, model, name="y", **more):
    drawn = pm.sample_posterior_predictive(
        idata, model, var_names=[name], progressbar=False, **more
    )
    return drawn["posterior_predictive"][name].to_numpy()


def test_other_terms_are_refused_and_other_scales_are_not():
    terms = {"interactions": [("rain", "wind")], "varying": ["rain"]}
    idata = prior_as_fit(build(**terms))
    wider = bs.RegionGraph.from_edges([("a", "b"), ("b", "c")])
    for change, message in [
        ({"interactions": [("rain", "sun")]}, "its terms.*rain:sun.*fitted with.*rain:wind"),
        ({"varying": ["sun"]}, "its terms.*'rain'.*vary='none'"),
        ({"level": False}, "its level"),
        ({"graph": wider}, "its regions"),
        ({"rows": X.rename(columns={"sun": "snow"})}, "its covariates"),
    ]:
        with pytest.raises(ValueError, match=message):
            predicted(idata, build(**(terms | change)))
    rescaled = build(X[:5], **terms, mu=3, sigma=2, U=4, alpha=0.3)
    assert np.allclose(predicted(idata, rescaled), idata["posterior"]["lam"][..., :5])


def test_a_new_field_of_a_spec_is_compared_unless_it_may_differ(monkeypatch):
    monkeypatch.setattr(Spec, "_kinds", [])

    @dataclass(frozen=True, kw_only=True)
    class Other(Spec):
        knots: int = 3
        spread: float = 1
        may_differ = ("spread",)

    spec = Other(covariates=("x",), named=True, directions=(1,), domain=((0, 1),), regions=None)
    assert not list(replace(spec, spread=2, domain=((0, 2),)).differences(spec))
    assert list(replace(spec, knots=4).differences(spec)) == ["its knots (4, fitted with 3)"]


@pytest.mark.parametrize("name", ["lam", "y"])
@pytest.mark.parametrize("how", ["set", "rebuilt", "frozen"])
def test_the_least_change_of_rows_is_seen(name, how):
    rows = 1e9 + X
    model, new = build(rows, data=True), rows[::-1]
    idata = prior_as_fit(model)
    pm.set_data({"X": new}, model)
    model = build(new) if how == "rebuilt" else model
    model = optimization.freeze_dims_and_data(model) if how == "frozen" else model
    right = bs.predict(idata, "lam", new[["sun", "rain", "wind"]], REGION)
    assert not np.allclose(right, idata["posterior"]["lam"], atol=1e-3)
    assert np.allclose(predicted(idata, model, name), right, atol=1e-6)


def test_a_frozen_model_cannot_take_the_grids_of_the_fit_and_needs_like():
    idata, freeze = prior_as_fit(build()), optimization.freeze_dims_and_data
    with pytest.raises(ValueError, match=r"frozen.*like=idata"):
        predicted(idata, freeze(build(X[:5])))
    found = predicted(idata, freeze(build(X[:5], like=idata)))
    assert np.allclose(found, idata["posterior"]["lam"][..., :5])


def test_extending_a_trace_keeps_the_records_of_its_fit():
    idata = prior_as_fit(build())
    before = {key: idata["constant_data"][key].copy() for key in ("lam_rows", "lam_spec")}
    for _ in range(2):
        found = predicted(idata, build(X[:4], mu=12.5), extend_inferencedata=True)
        assert np.allclose(found, idata["posterior"]["lam"][..., :4])
        assert all(idata["constant_data"][key].equals(before[key]) for key in before)


@pytest.mark.parametrize("first", [pd.DataFrame, pl.from_pandas, pa.table, xr.DataArray])
def test_set_data_matches_names_in_every_library(first):
    with pm.Model() as model:
        bs.ramp_field("lam", Data("X", first(X)))
    # PyMC 5 has no frozen models.
    for model_ in (model, getattr(optimization, "freeze_model", pm.Model.copy)(model)):
        for scale, convert in enumerate((pd.DataFrame, pl.from_pandas, pa.table, dict), start=2):
            pm.set_data({"X": convert(scale * X[["sun", "rain", "wind"]])}, model_)
            assert np.array_equal(model_["X"].get_value(), scale * X)
        with pytest.raises(ValueError, match="reads them as 'rain', 'wind', 'sun'"):
            pm.set_data({"X": X.set_axis(list("pqr"), axis=1)}, model_)


def test_set_data_refuses_a_single_column_of_another_name():
    with pm.Model() as model:
        bs.ramp_field("lam", pm.Data("x", X["rain"]))
        for new in (X["rain"] / 2, X["rain"].to_numpy() / 2, X / 2):
            pm.set_data({"x": new})
            assert np.array_equal(model["x"].get_value(), X["rain"] / 2)
        with pytest.raises(ValueError, match="columns 'wind'"):
            pm.set_data({"x": X["wind"]})


def test_data_without_a_field_is_as_pymc_makes_it():
    assert pm.Data is Data and pickle.loads(pickle.dumps(pm.Data)) is Data
    with pm.Model():
        data = pm.Data("X", X, borrow=True)
    assert type(data.get_value(borrow=True)) is np.ndarray
    assert b"pymc_bsmmr" not in pickle.dumps(data)
