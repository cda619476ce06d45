"""Each likelihood takes the route that the manual says, and gives the exact posterior."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from harness import add_field, run, sample, started_step, statistics
from paper.oracle import LIMIT, Problem, assert_exact, distance
from scipy import special, stats

import pymc_bsmmr as bs
from pymc_bsmmr.compiled.terms import site_logliks

pytestmark = pytest.mark.slow

Y = np.array([0.7, 1.9, 1.0, 1.3, 1.4, 2.2, 1.2])
N = np.array([0, 3, 1, 0, 2, 4, 1])
OFFSET = np.linspace(-1.5, -0.5, 7)
SOME = np.array([6, 1, 1, 4])
COV = 0.5 * np.eye(7) + 0.4
CUTS = np.array([0.5, 1.2, 2.0, 2.6])


def ordered(lam):
    cdf = special.expit(np.r_[-np.inf, CUTS, np.inf] - lam[..., None])
    return np.log(np.diff(cdf)[:, np.arange(7), N])


def zero_inflated(lam):
    return np.log(0.7 * stats.poisson.pmf(N, lam) + 0.3 * (N == 0))


def censored(lam):
    return np.where(Y >= 1.4, stats.norm.logsf(1.4, lam), stats.norm.logpdf(Y, lam))


def two_responses(lam):
    pm.Normal("y", lam[:4], 1, observed=Y[:4])
    pm.Poisson("n", lam[2:], observed=N[2:])


# name: (the model's likelihood, the same by SciPy, the route)
CASES = {
    "StudentT": (
        lambda lam: pm.StudentT("y", nu=3, mu=lam, sigma=0.8, observed=Y),
        lambda lam: stats.t.logpdf(Y, 3, lam, 0.8),
        "compiled",
    ),
    "Gamma": (
        lambda lam: pm.Gamma("y", mu=lam, sigma=0.9, observed=Y),
        lambda lam: stats.gamma.logpdf(Y, (lam / 0.9) ** 2, scale=0.81 / lam),
        "compiled",
    ),
    "Bernoulli": (
        lambda lam: pm.Bernoulli("y", logit_p=2 * lam - 3, observed=N > 1),
        lambda lam: stats.bernoulli.logpmf(N > 1, special.expit(2 * lam - 3)),
        "compiled",
    ),
    "Binomial": (
        lambda lam: pm.Binomial("y", 4, pm.math.invlogit(lam - 2), observed=N),
        lambda lam: stats.binom.logpmf(N, 4, special.expit(lam - 2)),
        "compiled",
    ),
    "Poisson with an offset": (
        lambda lam: pm.Poisson("y", pt.exp(lam + OFFSET), observed=N),
        lambda lam: stats.poisson.logpmf(N, np.exp(lam + OFFSET)),
        "compiled",
    ),
    "NegativeBinomial": (
        lambda lam: pm.NegativeBinomial("y", mu=lam, alpha=5, observed=N),
        lambda lam: stats.nbinom.logpmf(N, 5, 5 / (5 + lam)),
        "compiled",
    ),
    "Censored": (
        lambda lam: pm.Censored("y", pm.Normal.dist(lam), None, 1.4, observed=Y.clip(0, 1.4)),
        censored,
        "compiled",
    ),
    "a scale that can be invalid": (
        lambda lam: pm.Normal("y", 1, 2.2 - lam, observed=Y),
        lambda lam: np.nan_to_num(stats.norm.logpdf(Y, 1, 2.2 - lam), nan=-np.inf),
        "compiled",
    ),
    "some rows, one twice": (
        lambda lam: pm.Normal("y", lam[SOME], 0.7, observed=Y[SOME]),
        lambda lam: stats.norm.logpdf(Y[SOME], lam[:, SOME], 0.7),
        "compiled",
    ),
    "two responses": (
        two_responses,
        lambda lam: np.c_[stats.norm.logpdf(Y, lam)[:, :4], stats.poisson.logpmf(N, lam)[:, 2:]],
        "compiled",
    ),
    "CustomDist": (
        lambda lam: pm.CustomDist("y", lam, logp=lambda y, mu: -pt.abs(y - mu), observed=Y),
        lambda lam: -np.abs(Y - lam),
        "compiled",
    ),
    "Potential": (
        lambda lam: pm.Potential("y", -((lam - Y) ** 2).sum()),
        lambda lam: -((lam - Y) ** 2),
        "compiled",
    ),
    "zero-inflated": (
        lambda lam: pm.ZeroInflatedPoisson("y", psi=0.7, mu=lam, observed=N),
        zero_inflated,
        "compiled",
    ),
    "ordered": (
        lambda lam: pm.OrderedLogistic("y", eta=lam, cutpoints=CUTS, observed=N, compute_p=False),
        ordered,
        "compiled",
    ),
    "correlated rows": (
        lambda lam: pm.MvNormal("y", lam, COV, observed=Y),
        lambda lam: stats.multivariate_normal.logpdf(lam, Y, COV)[:, None],
        "general",
    ),
    "a total of rows": (
        lambda lam: pm.Normal("y", lam.sum(), 1.5, observed=11.0),
        lambda lam: stats.norm.logpdf(11, lam.sum(1, keepdims=True), 1.5),
        "general",
    ),
}


@cache
def shared_problem():
    return Problem(m=2, omega=1.0)


@cache
def started(case):
    with pm.Model() as model:
        CASES[case][0](add_field(Problem(m=2, omega=1.0)))
    return started_step(model, 0.1)


@pytest.mark.parametrize("case", CASES)
def test_the_route_and_its_log_likelihood(case):
    (_, loglik, route), (field,) = CASES[case], started(case)[0].fields
    assert field.route.name == route
    by_site = np.random.default_rng(0).uniform(0.5, 2.1, (5, field._site.max() + 1))
    if route == "compiled":
        found = [site_logliks(field.route.terms(), lam).sum() for lam in by_site]
    else:
        found = [field.route.total(lam, {}) for lam in by_site]
    expected = loglik(by_site[:, field._site]).sum(1)
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_posterior(case):
    problem, loglik, (step, point) = shared_problem(), CASES[case][1], started(case)
    found = statistics(problem, run(step, point, 2000)["lam"])
    loglik = loglik(problem.at_rows).sum(1)
    assert_exact(found, problem.statistics, problem.log_weight(loglik), problem.counts.sum(1))
    assert distance(found, problem.statistics, problem.log_weight()) > LIMIT


def test_fields_for_the_mean_and_the_scale():
    mean, scale = shared_problem(), Problem(m=1, omega=0.0, bounds=(0.6, 1.6))
    with pm.Model() as model:
        pm.Normal("y", add_field(mean), add_field(scale, "sd"), observed=Y)
    # The two problems draw from one seed, so pair their draws anew.
    order = np.random.default_rng(0).permutation(scale.n)
    loglik = stats.norm.logpdf(Y, mean.at_rows, scale.at_rows[order]).sum(1)
    step, point = started_step(model, 0.1)
    pools = run(step, point, 2000)
    found = np.c_[statistics(mean, pools["lam"]), statistics(scale, pools["sd"])]
    exact = np.c_[mean.statistics, scale.statistics[order]]
    assert_exact(found, exact, mean.log_weight(loglik), scale.counts.sum(1)[order])
    assert step.routes == {"lam": "compiled", "sd": "compiled"}


def test_missing_responses_and_an_unknown_noise():
    problem, seen = shared_problem(), np.arange(7) != 1
    with pm.Model() as model:
        lam, sigma = add_field(problem), pm.Uniform("sigma", 0.6, 1.5)
        with pytest.warns(pm.exceptions.ImputationWarning):
            pm.Normal("y", lam, sigma, observed=np.where(seen, Y, np.nan))
    draws = sample(model, tune=200, draws=1500, monotone={"effort": 0.1}).posterior.isel(chain=0)
    rng = np.random.default_rng(0)
    sigma = rng.uniform(0.6, 1.5, problem.n)
    loglik = stats.norm.logpdf(Y, problem.at_rows, sigma[:, None])[:, seen].sum(1)
    found = np.c_[statistics(problem, draws["lam_points"]), draws["sigma"], draws["y_unobserved"]]
    exact = np.c_[problem.statistics, sigma, rng.normal(problem.at_rows[:, 1], sigma)]
    assert_exact(found, exact, problem.log_weight(loglik), problem.counts.sum(1))


def test_an_impossible_start_names_the_rows_and_the_fix():
    with pm.Model() as model:
        lam = bs.MonotoneSpatialField("lam", [0.0, 0.5, 1.0], bounds=(0, 5), domain=(0, 1))
        pm.Poisson("y", lam, observed=[2, 1, 3])
    with pytest.raises(pm.exceptions.SamplingError, match=r"'y' is -inf.*row\(s\) 0.*bound"):
        sample(model)
