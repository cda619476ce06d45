"""Joint moves of the marks with intercepts: exact, and found from the graph."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from harness import add_field, sample, statistics
from paper.oracle import LIMIT, Problem, assert_exact, distance
from scipy import stats

import pymc_bsmmr as bs
from pymc_bsmmr.paper.directions import Directions

pytestmark = pytest.mark.slow

Y, SD = np.array([0.7, 1.9, 1.0, 1.3, 1.4, 2.2, 1.2]), 1.0
PATH = np.eye(3, k=1) + np.eye(3, k=-1)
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
    assert (step.fields[0].ridge.in_kernel is not None) == in_kernel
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


GRAPH = bs.RegionGraph.from_adjacency(PATH)
INTERCEPTS = {
    "independent": lambda: pm.Normal("a", shape=3),
    "scalar": lambda: pm.Normal("mu") * np.ones(3),
    "pm.ICAR": lambda: pm.Normal("mu") + pm.HalfNormal("s") * pm.ICAR("z", PATH.astype(int)),
    "icar": lambda: pm.Normal("mu") + bs.icar("a", GRAPH),
    "bym2": lambda: pm.Normal("mu") + bs.bym2("a", GRAPH),
}


@pytest.mark.parametrize("case", INTERCEPTS)
@pytest.mark.usefixtures("no_compiler")
def test_directions_undo_the_warp_at_any_scale(case):
    problem, rng = shared_problem(), np.random.default_rng(0)
    with pm.Model() as model:
        alpha = INTERCEPTS[case]()
        slope = pm.Normal("slope") * np.arange(7)
        pm.Normal("y", alpha[problem.region] + slope - 2 * add_field(problem), observed=Y)
        ridge = bs.MonotoneStep(compile_kwargs={"mode": "FAST_COMPILE"}).fields[0].ridge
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


@pytest.mark.usefixtures("no_compiler")
def test_no_move_is_made_without_a_linear_intercept():
    with pm.Model():
        pm.Normal("y", pm.HalfNormal("a") + add_field(shared_problem()), observed=Y)
        assert bs.MonotoneStep(compile_kwargs={"mode": "FAST_COMPILE"}).fields[0].ridge is None
