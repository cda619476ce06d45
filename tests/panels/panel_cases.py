"""Small panels, and draws from a model's prior that stand in for a fit."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import pymc_bsmmr as bs
from pymc_bsmmr.model.assembly import assemble
from pymc_bsmmr.model.field import fields_in

GRAPH = bs.RegionGraph.from_edges([("c", "a"), ("a", "d"), ("d", "b")])


def panel(times=range(20), seed=0):
    """Shuffled rows."""
    rng = np.random.default_rng(seed)
    data = pd.MultiIndex.from_product([list("abcd"), times], names=["region", "t"]).to_frame(False)
    data["x"], data["y"] = rng.normal(size=(2, len(data)))
    data["w"] = rng.uniform(0.5, 2, len(data))
    data["poverty"] = data["region"].map({"a": 1.0, "b": 4.0, "c": 2.0, "d": 9.0})
    data["coast"] = data["region"].map({"a": "yes", "b": "no", "c": "no", "d": "yes"})
    return data.sample(frac=1, random_state=seed, ignore_index=True)


def build(formula, data, **options):
    return bs.regression(formula, data, "region", GRAPH, **{"time": "t"} | options)


def spec_of(model):
    return fields_in(model)["eta"].spec


def record(model):
    """The rows' regions and whole matrix."""
    values = model["eta_rows"].get_value()
    return values[:, 0].astype(int), values[:, 1:]


def posterior_of(model):
    point = model.initial_point()
    return assemble(model, model.value_vars, point, {}).posterior()


def prior_as_fit(model, draws=5, **fixed):
    names = [v.name for v in model.free_RVs + model.deterministics]
    prior = pm.sample_prior_predictive(
        draws, model, names, random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    groups = {
        key: getattr(prior[key], "to_dataset", lambda key=key: prior[key])()
        for key in ("prior", "constant_data", "observed_data")
    }
    groups["posterior"] = groups.pop("prior")
    for name, value in fixed.items():
        groups["posterior"][name][:] = value
    if isinstance(prior, xr.DataTree):
        return xr.DataTree.from_dict(groups)
    return az.InferenceData(**groups)
