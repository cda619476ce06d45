"""The predictor has a true density, so PyMC's other methods work."""

import importlib.util
import inspect

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from harness import sample
from scipy import stats

import pymc_bsmmr as bs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler")]

GRAPH = bs.RegionGraph.from_adjacency([[0, 1], [1, 0]], ids=["n", "s"])
RNG, N = np.random.default_rng(0), 60
X, REGION = pd.DataFrame({"x": np.resize(np.arange(6.0), N)}), RNG.choice(["n", "s"], N)
TRUTH = np.sqrt(X["x"].to_numpy()) + (REGION == "n")
Y = RNG.normal(TRUTH, 0.5)
SHORT = {"tune": 100, "draws": 60}


def build():
    """Its data have changed since it was built, which each method must notice."""
    with pm.Model() as model:
        lam = bs.ramp_field("lam", pm.Data("X", X**2 - 9), REGION, GRAPH, shapes=True)
        pm.Normal("y", lam, 0.5, observed=Y)
        pm.set_data({"X": X})
    return model


def assert_fits(idata):
    assert np.abs(idata.posterior["lam"].mean(("chain", "draw")) - TRUTH).mean() < 0.25
    np.testing.assert_allclose(bs.predict(idata, "lam", X, REGION), idata.posterior["lam"])
    np.testing.assert_array_equal(idata.constant_data["lam_rows"][:, 1:], X)


def test_nuts():
    with build() as model:
        idata = sample(model, step=pm.NUTS(max_treedepth=5, early_max_treedepth=5), **SHORT)
    assert_fits(idata)
    assert bs.summary(idata)["effect"].item() > 1 and len(bs.diagnose(idata)) == 2


def test_nutpie_is_used_only_on_request():
    assert "lam_finding" in sample(build(), tune=1, draws=1).sample_stats
    if importlib.util.find_spec("nutpie"):  # CI has it beside PyMC 6
        with build() as model, pytest.warns(UserWarning, match="`step` is ignored"):
            options = {"step": pm.NUTS(), "nuts_sampler": "nutpie", "nuts": {"maxdepth": 5}}
            assert_fits(sample(model, **options, **SHORT))


def test_advi():
    with build():
        optimiser = pm.adam(learning_rate=0.03)
        fit = pm.fit(1500, obj_optimizer=optimiser, progressbar=False, random_seed=0)
        assert_fits(fit.sample(50, random_seed=0))


def test_a_prior_that_was_built_for_other_grids_is_refused():
    with build(), pytest.raises(ValueError, match="another number of distinct values"):
        pm.set_data({"X": X // 3})
        pm.find_MAP(progressbar=False)


def test_find_map():
    find_MAP = inspect.unwrap(pm.find_MAP)  # as `from pymc import find_MAP` before our import gives
    found = find_MAP(model=build(), progressbar=False, maxeval=300)
    assert np.abs(found["lam"] - TRUTH).mean() < 0.25


def test_the_log_prior_serves_power_scaling():
    model = build()
    idata = sample(model, tune=100, draws=200, chains=2)
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    pm.stats.compute_log_prior(idata, model=model, progressbar=False)
    assert set(idata.log_prior.data_vars) == {rv.name for rv in model.free_RVs}
    expected = stats.t.logpdf(idata.posterior["lam_intercept"], 4, 0, 10)
    np.testing.assert_allclose(idata.log_prior["lam_intercept"], expected)
    if hasattr(az, "psense"):  # since ArviZ 1
        found = az.psense(idata, var_names=["lam_intercept"], group="likelihood")
        assert 0 < found["lam_intercept"] < 1


def test_a_rebuilt_model_has_the_log_likelihood_of_its_own_rows():
    idata = sample(build(), tune=20, draws=5)
    rows = X["x"].to_numpy() > 2
    with pm.Model():
        lam = bs.ramp_field("lam", X[rows], REGION[rows], GRAPH, shapes=True)
        pm.Normal("y", lam, 0.5, observed=Y[rows])
        found = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
    expected = stats.norm.logpdf(Y, idata.posterior["lam"], 0.5)[..., rows]
    np.testing.assert_allclose(found["y"], expected)
    with pm.Model(), pytest.raises(ValueError, match="differs from the fitted one"):
        lam = bs.ramp_field("lam", X, REGION, GRAPH, shapes=True, directions=-1)
        pm.Normal("y", lam, 0.5, observed=Y)
        pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
