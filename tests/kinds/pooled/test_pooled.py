"""The parts of `pooled_field`. Its posterior is held against an oracle in test_exact.py."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from harness import sample
from scipy import special

import pymc_bsmmr as bs
from pymc_bsmmr.kinds.pooled import field as pooled

pytestmark = pytest.mark.slow

GRAPH = bs.RegionGraph.from_adjacency(np.eye(3, k=1) + np.eye(3, k=-1))
RNG = np.random.default_rng(0)
X = pd.DataFrame({"rain": RNG.uniform(0, 40, 300), "price": RNG.uniform(1, 5, 300)})
REGION = RNG.choice(2, 300, p=[0.6, 0.4])
LOW, HIGH, FLOOR = 1.0, 3.0, 0.9


def prior_draws(X=X, draws=3, **options):
    with pm.Model():
        bs.pooled_field("lam", X, REGION, GRAPH, bounds=(LOW, HIGH), directions=(1, -1), **options)
        return pm.sample_prior_predictive(
            draws, random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"}
        )


@pytest.mark.parametrize("amplitude", [True, False])
@pytest.mark.parametrize("departure", [True, False])
def test_the_parts_add_up_and_can_be_turned_off(amplitude, departure):
    prior = prior_draws(amplitude=amplitude, departure=departure, intensity=3)
    draws = prior.prior
    assert ("lam_amplitude" in draws, "lam_weight_rain" in draws) == (amplitude, departure)
    height = bs.predict(prior, "lam_shared", X, group="prior").to_numpy() - FLOOR
    if amplitude:
        at_rows = draws["lam_amplitude"].to_numpy()[..., REGION]
        np.testing.assert_allclose(np.log(at_rows).mean(-1), 0, atol=1e-12)
        height *= at_rows
    if departure:
        total = draws["lam_shared_weight"].to_numpy().copy()
        height *= total[..., None]
        for covariate in X:
            part = bs.predict(prior, f"lam_departure_{covariate}", X, group="prior").to_numpy()
            weight = draws[f"lam_weight_{covariate}"].to_numpy()[..., REGION]
            height += weight * part
            total += weight.mean(-1)
        np.testing.assert_allclose(total, 1)
    expected = np.maximum(LOW, FLOOR + height)
    np.testing.assert_allclose(draws["lam"], expected)
    np.testing.assert_allclose(bs.predict(prior, "lam", X, REGION, group="prior"), expected)


def test_prior_draws_of_a_departure_have_the_exact_number_of_steps():
    points = prior_draws(draws=60).prior["lam_departure_rain_points"].to_numpy()[0]
    counts = (points[..., 0] > 0).sum(1)
    # Of n Poisson points, one order of the marks in n! is monotone.
    n = np.arange(200)
    share = special.softmax(n * np.log(pooled._DEPARTURE_INTENSITY) - 2 * special.gammaln(n + 1))
    mean = share @ n
    assert abs(counts.mean() - mean) < 4.5 * np.sqrt(share @ (n - mean) ** 2 / len(counts))
    assert share[pooled._DEPARTURE_ROOM :].sum() < 1e-15


def test_names_that_netcdf_refuses_give_way_to_positions(tmp_path):
    odd = X.rename(columns={"rain": "rain mm/day"})
    prior_draws(odd).to_netcdf(tmp_path / "fit.nc")
    prior = az.from_netcdf(tmp_path / "fit.nc")
    assert {"lam_weight_x0", "lam_weight_x1"} <= set(prior.prior)
    levels = bs.predict(prior, "lam", odd[odd.columns[::-1]], REGION, group="prior")
    np.testing.assert_allclose(levels, prior.prior["lam"])


@pytest.fixture(scope="module")
def model():
    """Region 0 follows the rain from the lower bound on, and region 1 the price."""
    truth = LOW + np.where(REGION == 0, np.maximum(X["rain"] - 20, 0) / 20, (5 - X["price"]) / 4)
    y = np.random.default_rng(1).normal(truth, 0.1)
    with pm.Model() as model:
        lam = bs.pooled_field("lam", X, REGION, GRAPH, bounds=(LOW, HIGH), directions=(1, -1))
        pm.Normal("y", lam, 0.1, observed=y)
    return model


def test_regions_can_follow_different_covariates_and_lie_on_the_lower_bound(model):
    idata = sample(model, tune=200, draws=100, monotone={"effort": 0.2})
    rows = {"rain": [5, 35, 5, 35], "price": [4, 4, 2, 2]}
    first, second = (bs.predict(idata, "lam", rows, region)[0] for region in (0, 1))
    np.testing.assert_allclose(first.mean("draw"), [1, 1.75, 1, 1.75], atol=0.15)
    np.testing.assert_allclose(second.mean("draw"), [1.25, 1.25, 1.75, 1.75], atol=0.15)
    assert first[:, 0].median() == LOW


@pytest.mark.filterwarnings("ignore:Tuning is too short")
def test_a_trace_without_a_part_is_sampled_and_then_refused_by_name(model):
    kept = [v.name for v in model.free_RVs + model.deterministics if v.name != "lam_weight_price"]
    options = {"var_names": kept, "compute_convergence_checks": True, "monotone": {"effort": 0.01}}
    idata = sample(model, tune=10, draws=100, chains=2, **options)
    with pytest.raises(ValueError, match="lam_weight_price"):
        bs.predict(idata, "lam", X, REGION)


def test_the_indexing_for_many_rows_changes_neither_logp_nor_gradient(monkeypatch):
    def logp_and_gradient():
        with pm.Model() as model:
            lam = bs.pooled_field("lam", X, REGION, GRAPH, bounds=(LOW, HIGH))
            pm.Normal("y", lam, 1, observed=X["price"])
        point, rng = model.initial_point(), np.random.default_rng(0)
        smooth = [rv for rv in model.free_RVs if not rv.name.endswith("_points")]
        for value in (model.rvs_to_values[rv] for rv in smooth):
            point[value.name] = point[value.name] + 0.1 * rng.normal(size=point[value.name].shape)
        both = [model.logp(), model.dlogp(smooth)]
        return np.hstack(model.compile_fn(both, inputs=model.value_vars)(point))

    plain = logp_and_gradient()
    monkeypatch.setattr(pooled, "_MANY_ROWS", 0)
    np.testing.assert_allclose(logp_and_gradient(), plain)
