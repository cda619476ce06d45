"""The checks name the fault that was planted, and no other."""

import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from answers.traces import of_formula
from scipy import stats
from scipy.signal import lfilter

import pymc_bsmmr as bs

N, DIMS = 400, ("chain", "draw")


def test_the_verdict_covers_effects_other_variables_and_divergences():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 50)
    noise, apart = rng.normal(size=(2, 2, N)), np.arange(2)[:, None]

    def verdict(trade=0, own=0, diverging=False):
        """Twins, of which one gains what the other loses."""
        sizes = noise[0] + 100 * apart
        idata = of_formula(
            lambda X, k, s: (
                (s + 50) % 100 + trade * (s > 50) * (X[0] - X[1]) + (s + 50) % 100 * X[0]
            ),
            {"a": x, "b": x},
            sizes=sizes,
            chains=2,
            stats={"trend_0": 0.0},
        )
        idata["posterior"]["beta"] = xr.DataArray(noise[1] + own * apart, dims=DIMS)
        idata["sample_stats"]["diverging"] = xr.DataArray((noise[1] > 2.5) & diverging, dims=DIMS)
        return bs.summary(idata).attrs["verdict"]

    assert verdict().startswith("Converged") and "diagnose" not in verdict()
    assert verdict(trade=5).startswith("Not converged in the effect of a")
    assert verdict(own=2).startswith("Not converged in beta")
    assert verdict(diverging=True).startswith("In doubt")


def fitted(formula, data, regions=1, seed=0, **options):
    graph = bs.RegionGraph.from_edges([(k, k + 1) for k in range(regions - 1)] or [(0, 1)])
    data = data | {"r": np.arange(len(data["y"])) * regions // len(data["y"])}
    model = bs.regression(formula, data, *("r", graph) * (regions > 1), **options)
    with warnings.catch_warnings(action="ignore"):
        return pm.sample(100, tune=120, chains=1, random_seed=seed, progressbar=False, model=model)


RNG = np.random.default_rng(0)
X, E, K = RNG.uniform(0.01, 1, N), RNG.normal(size=N), np.arange(N) // 40
SERIAL = lfilter([0.5], [1, -0.85], E)
PLAIN, STRENGTH = "y ~ rising(x)", "y ~ rising(x, vary='strength')"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "y", "regions", "words"),
    [
        (STRENGTH, X + 0.3 * E, 10, None),
        ("y ~ rising(log(x))", -X + 0.3 * E, 1, "Write falling(log(x))"),
        (PLAIN, -np.abs(X - 0.7) + 0.05 * E, 1, "100% quantiles of 'x'"),
        ("y ~ valley(x)", -np.abs(X - 0.5) + 0.05 * E, 1, "go against the direction"),
        ("y ~ rising(x, vary='none')", -X + 0.3 * E, N, "Write falling(x)"),
        (PLAIN, (X > 0.5) + 0.2 * E, 1, "jumps=True"),
        (STRENGTH, (X > 0.35 + K / 30) + 0.1 * E, 50, "jumps=True"),
        ("y ~ smooth(x)", np.sin(120 * X) + 0.3 * E, 1, "knots="),
        (STRENGTH, X + SERIAL, 10, "time="),
        (STRENGTH, X + E * (0.2 + K % 2 / 2), 10, "noise='regional'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_planted_fault_is_the_one_that_is_named(formula, y, regions, words):
    with warnings.catch_warnings(action="ignore"):
        advice = bs.diagnose(fitted(formula, {"x": X, "y": y}, regions)).attrs["advice"]
    advice = [text for text in advice if "draws" not in text]  # the chain is short
    assert len(advice) == bool(words) and all(words in text for text in advice), advice


@pytest.mark.slow
def test_elasticities_scenarios_and_residuals_against_the_truth():
    ranks, residuals = [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        price = np.exp(rng.normal(0, 0.3, 50 if seed % 2 else 500))
        data = {"price": price, "y": rng.poisson(20 * price**-0.8)}
        idata = fitted("y ~ falling(log(price))", data, seed=seed, family="poisson")
        dearer = bs.contrast(idata, "eta", {"price": lambda p: 1.1 * p}, ratio=True)
        elasticity = bs.slope(idata, "eta", "price", elasticity=True)
        both = ((elasticity, -0.8), (dearer, 1.1**-0.8))
        ranks.append([float((draws.mean() - truth) / draws.std()) for draws, truth in both])
        residuals.extend(bs.residuals(idata, random_seed=seed + 100).to_numpy())
    assert (np.abs(np.mean(ranks, axis=0)) < 3 / np.sqrt(len(ranks))).all()
    assert (np.sum(np.square(ranks), axis=0) < stats.chi2(len(ranks)).ppf(0.999)).all()
    assert stats.kstest(residuals, "norm").pvalue > 0.001
