"""Learning ω and the intensities while tuning."""

import numpy as np
import pymc as pm
import pytest
from harness import sample

import pymc_bsmmr as bs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler_in_module")]

PAIR = bs.RegionGraph.from_adjacency([[0, 1], [1, 0]])


def learn(truth, m=1, n=300, graph=PAIR, tune=300, **options):
    """The last draw's statistics, by chain."""
    rng = np.random.default_rng(0)
    X, region = rng.random((n, m)), np.arange(n) % 2
    with pm.Model() as model:
        where = () if graph is None else (region, graph)
        lam = bs.MonotoneSpatialField("lam", X, *where, bounds=(0, 2), **options)
        pm.Normal("y", lam, 0.05, observed=rng.normal(truth(X[:, 0], region), 0.05))
    stats = sample(model, tune=tune, draws=5, chains=2).sample_stats
    for key in ("lam_omega", "lam_intensity_1"):
        assert (stats[key] == stats[key][:, 0]).all(), "it must be frozen after tuning"
        assert np.isfinite(stats[key]).all()
    assert not stats["lam_refused_births"].any()
    return {key.removeprefix("lam_"): stats[key][:, -1].to_numpy() for key in stats.data_vars}


def test_like_neighbours_pull_far_harder_than_unlike_ones():
    like = learn(lambda x, k: 0.3 + (x > 0.5))["omega"]
    unlike = learn(lambda x, k: np.where(k, 1.9 * (x > 0.2), 0.4 * (x > 0.8)))["omega"]
    assert like.min() > 100 * unlike.max()


def test_a_smooth_function_gets_more_intensity_than_a_step_and_chains_agree():
    smooth = learn(lambda x, k: 2 * x, graph=None, tune=1000)
    step = learn(lambda x, k: 1.0 * (x > 0.5), graph=None)
    assert smooth["intensity_1"].min() > 30 * step["intensity_1"].max()
    assert np.ptp(np.log(smooth["intensity_1"])) < 0.3
    assert not smooth["omega"].any()


def test_the_learned_intensity_maximises_the_penalised_marginal_likelihood():
    intensity = learn(lambda x, k: 2 * x, graph=None)["intensity_1"].mean()
    rng = np.random.default_rng(0)
    x = rng.random(300)
    with pm.Model() as model:
        lam = bs.MonotoneSpatialField("lam", x, bounds=(0, 2), intensity=intensity)
        pm.Normal("y", lam, 0.05, observed=rng.normal(2 * x, 0.05))
    count = sample(model, tune=100, draws=300).sample_stats["lam_n_points"].mean()
    # For one covariate the prior's mean count is √ρ - 1/4, to within 1/(32 √ρ).
    prior_count = np.sqrt(intensity) - 0.25
    hyperprior_slope = 0.1 - np.log(intensity / 30) * (0.25 + 0.01 * (prior_count + 3))
    assert float(count) + hyperprior_slope == pytest.approx(prior_count, rel=0.03)


def test_a_covariate_without_effect_loses_its_points():
    found = learn(lambda x, k: 2 * x, m=2, graph=None)
    assert found["intensity_1"].min() > 30 * found["intensity_2"].max()


def test_very_few_rows_leave_the_values_moderate():
    found = learn(lambda x, k: x, n=4)
    assert (found["intensity_1"] < 2000).all() and (found["omega"] < 1e5).all()


def test_a_fixed_value_stays_while_the_other_is_learned():
    assert (learn(lambda x, k: x, omega=7)["omega"] == 7).all()
    assert (learn(lambda x, k: x, eta=10)["intensity_1"] == 1.8).all()


@pytest.mark.filterwarnings("ignore:Tuning is too short")
def test_on_a_large_map_the_first_steps_do_not_overshoot():
    rng, line = np.random.default_rng(0), np.eye(20, k=1) + np.eye(20, k=-1)
    W = np.kron(line, np.eye(20)) + np.kron(np.eye(20), line)
    X, region = rng.random((12_000, 2)), np.repeat(np.arange(400), 30)
    truth = (0.6 * X.sum(1) + 0.7 * (X.min(1) > 0.5)) * (0.6 + region / 1000)
    with pm.Model() as model:
        graph = bs.RegionGraph.from_adjacency(W)
        lam = bs.MonotoneSpatialField("lam", X, region, graph, bounds=(0, 2.5), store_rows=False)
        pm.Normal("y", lam, 0.3, observed=rng.normal(truth, 0.3))
    stats = sample(model, tune=70, draws=1, discard_tuned_samples=False).warmup_sample_stats
    assert min(stats[f"lam_intensity_{i}"].min() for i in (1, 2, 3)) > 0.1
