"""The posterior of `pooled_field`, against an oracle."""

import numpy as np
import pymc as pm
import pytest
from harness import arguments, in_units, sample
from oracle import LIMIT, Functions, Problem, assert_exact, distance
from scipy import stats

import pymc_bsmmr as bs
from pymc_bsmmr.kinds.paper.kernel.chain import Chain
from pymc_bsmmr.kinds.paper.ridge import Ridge
from pymc_bsmmr.kinds.pooled import field as pooled

pytestmark = pytest.mark.slow

Y, SD = np.array([0.7, 1.9, 1.0, 1.3, 1.4, 2.2, 1.2]), 1.0
PATH = np.eye(3, k=1) + np.eye(3, k=-1)
LAPLACIAN = np.diag(PATH.sum(1)) - PATH
N = 100_000
TUNE, DRAWS = 100, 1200


def unit_icar_draws(rng):
    covariance = np.linalg.pinv(LAPLACIAN)
    covariance /= stats.gmean(np.diag(covariance))
    return rng.multivariate_normal(np.zeros(3), covariance, N)


def pooled_gap(monkeypatch):
    problem, rng = Problem(m=2, W=PATH), np.random.default_rng(0)
    # The oracle draws by rejection, so it cannot reach the departures' usual 45 points.
    monkeypatch.setattr(pooled, "_DEPARTURE_INTENSITY", 1.5)
    # Two scale moves among the usual sweeps would leave a fault in them too faint to see.
    moves = Ridge._moves
    monkeypatch.setattr(Ridge, "_moves", lambda r, n: moves(r, n) * (40 if r.scales else 1))
    with pm.Model() as model:
        lam = bs.pooled_field("lam", **arguments(problem), U=1.0, alpha=0.05)
        pm.Normal("y", pm.Normal("mu", 0, 0.5) + lam, SD, observed=Y)
    idata = sample(model, tune=TUNE, draws=DRAWS, monotone={"effort": 0.1})
    assert idata.sample_stats["lam_shared_accept_scale"].mean() > 0.1
    for part in ("shared", "departure_x0", "departure_x1"):
        assert idata.sample_stats[f"lam_{part}_accept_ridge"].mean() > 0.1
        assert idata.sample_stats[f"lam_{part}_compiled"].all()

    sigma, *scales = rng.exponential(-1 / np.log(0.05), (3, N, 1))
    effect, mu = sigma * unit_icar_draws(rng), rng.normal(0, 0.5, (N, 1))
    amplitude = np.exp(effect - effect[:, problem.region].mean(1, keepdims=True))
    sizes = np.array([scale * np.logaddexp(0, 2 * unit_icar_draws(rng)) for scale in scales])
    shared_weight = 1 / (1 + sizes.sum(0)[:, problem.region].mean(1, keepdims=True))
    weights = sizes * shared_weight
    shared = Functions(rng, N, 2, problem.intensity)
    departures = [Functions(rng, N, 1, 1.5) for _ in range(2)]
    low, floor, width = 0.5, 0.4, 2.1

    def levels(x, region):
        height = shared_weight * amplitude[:, region] * shared.at(x)
        height += sum(weights[j][:, region] * departures[j].at(x[:, [j]]) for j in range(2))
        return np.maximum(low, floor + width * height)

    log_weight = stats.norm.logpdf(Y, mu + levels(problem.X, problem.region), SD).sum(1)
    draws, probed, X = idata.posterior.isel(chain=0), np.array([0, 1, 1]), in_units(problem.probes)
    found = np.c_[
        bs.predict(idata, "lam", X, probed)[0],
        bs.predict(idata, "lam_shared", X)[0],
        *(bs.predict(idata, f"lam_departure_x{j}", X[:, [j]])[0] for j in range(2)),
        np.log(draws["lam_amplitude"]),
        *(np.sqrt(draws[f"lam_weight_x{j}"]) for j in range(2)),
        draws["lam_shared_weight"],
        draws["mu"],
        idata.sample_stats["lam_shared_n_points"][0],
    ]
    exact = np.c_[
        levels(problem.probes, probed),
        floor + width * shared.at(problem.probes),
        *(width * departures[j].at(problem.probes[:, [j]]) for j in range(2)),
        np.log(amplitude),
        *np.sqrt(weights),
        shared_weight,
        mu,
        shared.counts.sum(1),
    ]
    return found, exact, log_weight, shared.counts.sum(1)


def test_pooled_field_is_exact(monkeypatch):
    assert_exact(*pooled_gap(monkeypatch))


def test_scale_moves_without_their_jacobian_are_caught(monkeypatch):
    warp = Chain.warp

    def wrong(chain, region, shift, scale, squeezed):
        log_ratio, undo = warp(chain, region, shift, scale, squeezed)
        return log_ratio - chain.state.total[0] * np.log(scale), undo

    monkeypatch.setattr(Chain, "warp", wrong)
    assert distance(*pooled_gap(monkeypatch)[:3]) > LIMIT
