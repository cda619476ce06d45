"""`ramp_field` inside PyMC's own workflow."""

import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from harness import sample

import pymc_bsmmr as bs
from pymc_bsmmr.hooks import memory

GRAPH = bs.RegionGraph.from_adjacency(np.eye(3, k=1) + np.eye(3, k=-1), ids=[75, 13, 69])
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"rain": RNG.uniform(0, 40, 120), "price": RNG.integers(1, 6, 120)})
DATA["region"] = RNG.choice([75, 13], 120)
DATA["y"] = RNG.normal(-2 + (DATA["rain"] > 20) - 0.1 * DATA["price"], 0.1)
NEW = pd.DataFrame({"price": [1, 3, 9], "region": [69, 13, 75], "rain": [5.0, 30, 50]})
COVARIATES = ["rain", "price"]
SHORT = {"tune": 35, "draws": 10, "monotone": {"effort": 0.2}}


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
    return model, sample(model, tune=150, draws=200, chains=2, compute_convergence_checks=True)


def test_the_fit_is_read_by_every_function(fitted):
    _, idata = fitted
    levels = bs.predict(idata, "lam", DATA, DATA["region"])
    np.testing.assert_allclose(levels, idata.posterior["lam"])
    assert bs.diagnose(idata, "lam")["problems"].tolist() == ["", "", ""]
    assert bs.inclusion(idata, "lam").loc[[75, 13]].min(axis=None) > 0.9
    assert bs.probe_values(idata, "lam", 13)["lam"].shape == (2, 200, 3)
    found = bs.thresholds(idata, "lam", 13).iloc[0]
    assert found["rain"] == pytest.approx(20, abs=1) and found["jump"] == pytest.approx(1, abs=0.15)


def test_rows_and_regions_in_different_orders_are_refused(fitted):
    rows = {"X": DATA, "region": DATA["region"][::-1]}
    with pytest.raises(ValueError, match="different orders"):
        bs.predict(fitted[1], "lam", **rows)
    with pytest.raises(ValueError, match="different orders"):
        bs.contrast(fitted[1], "lam", {"rain": (10, 30)}, **rows)


def test_loo_and_graphviz(fitted):
    model, idata = fitted
    idata = idata.copy()
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    loo = az.loo(idata)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) > 80
    assert "lam_amplitude_sigma -> lam_amplitude" in pm.model_to_graphviz(model).source


@pytest.mark.parametrize("rebuilt", [False, True])
def test_posterior_predictive_on_other_rows(fitted, rebuilt):
    model, idata = fitted
    with build(NEW) if rebuilt else model.copy():
        rows = {"X": NEW[COVARIATES], "r": GRAPH.index(NEW["region"])}
        pm.set_data(rows, coords={"row": range(3)})
        draws = pm.sample_posterior_predictive(
            idata, var_names=["lam", "y"], predictions=True, progressbar=False
        )
    np.testing.assert_allclose(
        draws.predictions["lam"], bs.predict(idata, "lam", NEW, NEW["region"])
    )


def test_prior_predictive_draws_can_be_read(fitted):
    prior = pm.sample_prior_predictive(5, model=fitted[0], random_seed=1)
    levels = bs.predict(prior, "lam", DATA, DATA["region"], group="prior")
    np.testing.assert_allclose(levels, prior.prior["lam"])
    assert len(np.unique(levels.mean("row"))) == 5


def test_a_saved_fit_predicts_in_a_new_process(fitted, tmp_path):
    fitted[1].to_netcdf(tmp_path / "fit.nc")
    code = (
        "import arviz as az, numpy as np, pymc_bsmmr as bs;"
        "np.save('out', bs.predict(az.from_netcdf('fit.nc'), 'lam', [[5, 1], [30, 3]], [69, 13]))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    expected = bs.predict(fitted[1], "lam", NEW[:2], NEW["region"][:2])
    assert np.array_equal(np.load(tmp_path / "out.npy"), expected)


def test_a_seed_fixes_the_draws_whatever_the_processes(fitted):
    runs = [{"cores": 1}, {"cores": 2, "mp_ctx": "fork"}, {"cores": 2, "mp_ctx": "spawn"}]
    first, *others = (sample(fitted[0], chains=2, **SHORT, **run).posterior["lam"] for run in runs)
    assert not np.array_equal(first[0], first[1])
    assert all(np.array_equal(first, other) for other in others)


def test_ctrl_c_keeps_the_draws_so_far(fitted):
    def interrupt(trace, draw):
        if len(trace) == 41:
            raise KeyboardInterrupt

    idata = sample(fitted[0], **SHORT, callback=interrupt)
    assert bs.predict(idata, "lam", NEW, 13).shape == (1, 6, 3)


def test_a_refit_after_set_data_follows_the_new_range():
    with build() as model:
        pm.set_data({"X": DATA[COVARIATES] + [100, 0]})
    idata = sample(model, **SHORT | {"tune": 100})
    ends = bs.predict(idata, "lam", {"rain": [110, 130], "price": 3}, 13)
    assert float(ends.diff("row").mean()) == pytest.approx(1, abs=0.15)


def test_a_trace_that_cannot_fit_is_refused(fitted, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 10**9)
    with pytest.raises(MemoryError, match=r"about \d+\.\d GB"):
        sample(fitted[0], draws=200_000)


def test_other_methods_fail_clearly(fitted):
    with fitted[0], pytest.raises(ValueError, match="only MonotoneStep"):
        pm.find_MAP(progressbar=False)
    with fitted[0], pytest.raises(ValueError, match="only MonotoneStep"):
        sample(fitted[0], step=pm.Metropolis([fitted[0]["lam_level"]]), draws=5)
