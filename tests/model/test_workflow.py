"""What `ramp_field` adds to the workflow that tests/field checks for every kind."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from field.test_workflow import COVARIATES, DATA, GRAPH
from harness import sample

import pymc_bsmmr as bs

pytestmark = pytest.mark.slow

SHORT = {"tune": 100, "draws": 10}


def build(data=DATA):
    with pm.Model(coords={"covariate": COVARIATES, "row": data.index}) as model:
        X = pm.Data("X", data[COVARIATES], dims=("row", "covariate"))
        region = pm.Data("r", GRAPH.index(data["region"]), dims="row")
        lam = bs.ramp_field("lam", X, region, GRAPH, directions=(1, -1), dims="row")
        pm.Normal("y", lam + pm.Normal("shift", 0, 0.01), 0.1, observed=data.get("y"), dims="row")
    return model


@pytest.fixture(scope="module")
def fitted():
    model = build()
    return model, sample(model, tune=400, draws=500, chains=2, compute_convergence_checks=True)


def test_the_fit_is_read_by_every_function(fitted):
    _, idata = fitted
    levels = bs.predict(idata, "lam", DATA, DATA["region"])
    np.testing.assert_allclose(levels, idata.posterior["lam"])
    assert "lam_amplitude_sigma -> lam_amplitude" in pm.model_to_graphviz(fitted[0]).source
    assert bs.inclusion(idata, "lam").loc[[75, 13]].min(axis=None) > 0.9
    assert bs.probe_values(idata, "lam", 13)["lam"].shape == (2, 500, 3)
    found = bs.thresholds(idata, "lam", 13).iloc[0]
    assert found["rain"] == pytest.approx(20, abs=1) and found["jump"] == pytest.approx(1, abs=0.15)


def test_a_sharp_jump_converges_with_the_default_draws(fitted):
    found = bs.diagnose(sample(fitted[0], chains=2), "lam")["problems"].tolist()
    assert found == ["rain may jump"] * 3  # it has no `jumps`, and nothing else is wrong


def test_rows_and_regions_in_different_orders_are_refused(fitted):
    rows = {"X": DATA, "region": DATA["region"][::-1]}
    with pytest.raises(ValueError, match="different orders"):
        bs.predict(fitted[1], "lam", **rows)
    with pytest.raises(ValueError, match="different orders"):
        bs.contrast(fitted[1], "lam", {"rain": (10, 30)}, **rows)


@pytest.mark.usefixtures("no_compiler")
def test_loo_is_near_that_of_the_truth(fitted):
    model, idata = fitted
    idata = idata.copy()
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    loo = az.loo(idata)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) > 80


@pytest.mark.usefixtures("no_compiler")
def test_a_refit_after_set_data_follows_the_new_range():
    with build() as model:
        pm.set_data({"X": DATA[COVARIATES] + [100, 0]})
    idata = sample(model, **SHORT)
    ends = bs.predict(idata, "lam", {"rain": [110, 130], "price": 3}, 13)
    assert float(ends.diff("row").mean()) == pytest.approx(1, abs=0.15)
