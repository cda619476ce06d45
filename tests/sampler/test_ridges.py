"""Joint moves of the marks with intercepts and amplitudes: exact, and found from the graph."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from harness import add_field, arguments, in_units, sample, statistics
from oracle import LIMIT, Functions, Problem, assert_exact, distance
from scipy import stats

import pymc_bsmmr as bs
from pymc_bsmmr.field import pooled
from pymc_bsmmr.sampler.directions import Directions
from pymc_bsmmr.sampler.ridge import Ridge

Y, SD = np.array([0.7, 1.9, 1.0, 1.3, 1.4, 2.2, 1.2]), 1.0
PATH = np.eye(3, k=1) + np.eye(3, k=-1)
LAPLACIAN = np.diag(PATH.sum(1)) - PATH
N = 100_000
TUNE, DRAWS, DRAWS_TO_FAIL = 100, 1200, 400


@cache
def shared_problem():
    return Problem(m=1, omega=1.0, n=N)


def car():
    mu = pm.Normal("mu", 0, 0.5)
    return pm.CAR("alpha", mu * np.ones(3), PATH, 0.8, 4.0)


def car_draws(rng):
    covariance = np.linalg.inv(4 * (np.diag(PATH.sum(1)) - 0.8 * PATH))
    return rng.normal(0, 0.5, (N, 1)) + rng.multivariate_normal(np.zeros(3), covariance, N)


def non_centred():
    z, sigma = pm.Normal("z", shape=3), pm.Uniform("sigma", 0.1, 0.8)
    return pm.Deterministic("alpha", pm.Normal("mu", 0, 0.5) + sigma * z)


def non_centred_draws(rng):
    return rng.normal(0, 0.5, (N, 1)) + rng.uniform(0.1, 0.8, (N, 1)) * rng.normal(size=(N, 3))


def heavy_tailed():
    return pm.StudentT("alpha", nu=4, sigma=0.5, shape=3)


def heavy_tailed_draws(rng):
    return 0.5 * rng.standard_t(4, (N, 3))


def gap(intercept, exact_draws, in_kernel=True, draws=DRAWS):
    problem = shared_problem()
    with pm.Model() as model:
        pm.Normal("y", intercept()[problem.region] + add_field(problem), SD, observed=Y)
        step = bs.MonotoneStep(effort=0.1)
    idata = sample(model, step=[step], tune=TUNE, draws=draws)
    assert (step.fields[0].ridges[0].in_kernel is not None) == in_kernel
    assert idata.sample_stats["lam_accept_ridge"].mean() > 0.1
    draws, alpha = idata.posterior.isel(chain=0), exact_draws(np.random.default_rng(0))
    loglik = stats.norm.logpdf(Y, alpha[:, problem.region] + problem.at_rows, SD).sum(1)
    found = np.c_[statistics(problem, draws["lam_points"]), draws["alpha"]]
    return found, np.c_[problem.statistics, alpha], problem.log_weight(loglik)


@pytest.mark.parametrize(
    "case",
    [(car, car_draws), (non_centred, non_centred_draws), (heavy_tailed, heavy_tailed_draws, False)],
)
def test_intercept_moves_are_exact(case):
    assert_exact(*gap(*case), shared_problem().counts.sum(1))


def test_an_asymmetric_intercept_move_is_caught(monkeypatch):
    moved = Directions.moved
    monkeypatch.setattr(Directions, "moved", lambda self, v, step: moved(self, v, step + 0.15))
    assert distance(*gap(car, car_draws, in_kernel=False, draws=DRAWS_TO_FAIL)) > LIMIT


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
    warp = bs.kernel.chain.Chain.warp

    def wrong(chain, region, shift, scale, squeezed):
        log_ratio, undo = warp(chain, region, shift, scale, squeezed)
        return log_ratio - chain.state.total[0] * np.log(scale), undo

    monkeypatch.setattr(bs.kernel.chain.Chain, "warp", wrong)
    assert distance(*pooled_gap(monkeypatch)[:3]) > LIMIT


GRAPH = bs.RegionGraph.from_adjacency(PATH)
INTERCEPTS = {
    "independent": lambda: pm.Normal("a", shape=3),
    "scalar": lambda: pm.Normal("mu") * np.ones(3),
    "pm.ICAR": lambda: pm.Normal("mu") + pm.HalfNormal("s") * pm.ICAR("z", PATH.astype(int)),
    "icar": lambda: pm.Normal("mu") + bs.icar("a", GRAPH),
    "bym2": lambda: pm.Normal("mu") + bs.bym2("a", GRAPH),
}


@pytest.mark.parametrize("case", INTERCEPTS)
def test_directions_undo_the_warp_at_any_scale(case):
    problem, rng = shared_problem(), np.random.default_rng(0)
    with pm.Model() as model:
        alpha = INTERCEPTS[case]()
        slope = pm.Normal("slope") * np.arange(7)
        pm.Normal("y", alpha[problem.region] + slope - 2 * add_field(problem), observed=Y)
        (ridge,) = bs.MonotoneStep(compile_kwargs={"mode": "FAST_COMPILE"}).fields[0].ridges
        value = model.compile_fn(
            model.replace_rvs_by_values([alpha])[0],
            inputs=model.value_vars,
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )
    point = model.initial_point()
    point |= {k: np.array(rng.normal(size=v.shape)) for k, v in point.items() if k != "lam_points"}
    values = point | {"lam_points": np.ones(7)}
    directions = ridge.directions
    directions.derive(values)
    rate, stretch = directions.measure(values)

    def change(target):
        moved = directions.moved(point, directions.worth(target) / stretch)
        assert moved["slope"] == point["slope"]
        return (value(moved) - value(point))[:2], moved

    np.testing.assert_allclose(change(rate)[0], [-2, -2])
    if case != "scalar":
        found, moved = change(rate * [1, 0])
        np.testing.assert_allclose(found, [-2, 0], atol=1e-8)
    if case == "pm.ICAR":  # its soft constraint would reject any other direction
        assert abs(moved["z"].sum() - point["z"].sum()) < 1e-3


def test_no_move_is_made_without_a_linear_intercept():
    with pm.Model():
        pm.Normal("y", pm.HalfNormal("a") + add_field(shared_problem()), observed=Y)
        assert bs.MonotoneStep(compile_kwargs={"mode": "FAST_COMPILE"}).fields[0].ridges == []
