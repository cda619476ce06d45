"""On untidy but informative data, the default priors give what maximum likelihood does."""

import numpy as np
import pandas as pd
import pytest
from harness import sample
from scipy import linalg, optimize, stats
from scipy.special import expit

import pymc_bsmmr as bs
from pymc_bsmmr.formula.families import FAMILIES

pytestmark = pytest.mark.slow

N = 2000
FORMULA = "y ~ year + linear(year**2) + x + z + inner + rare + C(g)"
NAMES = ["year", "year_2", "x", "z", "inner", "rare", "g"]


def law(family, eta, rows, noise):
    scale, w = np.exp(noise[0]), rows["w"].to_numpy()
    return {
        "normal": lambda: stats.norm(eta, scale / np.sqrt(w)),
        "student_t": lambda: stats.t(np.exp(noise[1]), eta, scale / np.sqrt(w)),
        "gamma": lambda: stats.gamma(w / scale**2, scale=np.exp(eta) * scale**2 / w),
        "poisson": lambda: stats.poisson(np.exp(eta)),
        "negative_binomial": lambda: stats.nbinom(scale**-2, 1 / (1 + scale**2 * np.exp(eta))),
        "bernoulli": lambda: stats.bernoulli(expit(eta)),
        "binomial": lambda: stats.binom(rows["n"], expit(eta)),
    }[family]()


def untidy(family, rng):
    """Powers of a year, near copies, a slope within levels, odd units, and rare or far values."""
    link, unit = FAMILIES[family].link, 10 ** rng.uniform(-6, 6)
    year, (x, gap, inner) = rng.integers(1990, 2021, N), rng.normal(size=(3, N))
    g, rare = (
        rng.choice(6, N, p=rng.permutation([5, 5, 10, 20, 30, 30]) / 100),
        rng.random(N) < 0.06,
    )
    effects = rng.normal(0, 0.4, 6)
    eta = ((year - 2005) / 15) ** 2 + 0.6 * x + 0.4 * gap + 0.5 * inner + effects[g]
    eta += rare * {"identity": 10 ** rng.uniform(0, 4), "log": 4, "logit": -1}[link]
    if link == "logit":  # it says nothing, since any likely slope makes its response certain
        x[0] = 10 ** rng.uniform(2, 5)
        eta[0] = 0.6 * x[0]
    rows = pd.DataFrame({"year": year, "x": unit * x, "z": x + gap / 200, "rare": 1.0 * rare})
    rows = rows.assign(inner=inner + 30 * rng.normal(size=6)[g], g=g, n=rng.integers(1, 9, N))
    rows["w"] = rng.uniform(1, 9, N) if FAMILIES[family].takes_precisions else 1
    rows["y"] = law(family, eta, rows, [-0.5, 1.5]).rvs(random_state=rng)
    return rows, eta


def maximum_likelihood(family, rows, eta):
    """The coefficients and their standard errors, in the order of `NAMES`."""
    columns = rows.assign(year_2=rows["year"] ** 2)[NAMES[:-1]].to_numpy(float)
    X = np.c_[np.ones(N), columns, rows["g"].to_numpy()[:, None] == np.arange(1, 6)]
    root = np.linalg.qr(X[1:], "r")
    basis, n_noise = (
        X @ linalg.solve_triangular(root, np.eye(len(root))),
        len(FAMILIES[family].parameters),
    )

    def scores(eta, noise):
        own = law(family, eta, rows, [*noise, 0])
        return getattr(own, "logpmf" if hasattr(own.dist, "pmf") else "logpdf")(rows["y"])

    def gradient(p):
        eta, noise = basis @ p[n_noise:], p[:n_noise]
        by_noise = [scores(eta, noise + h) - scores(eta, noise - h) for h in 1e-5 * np.eye(n_noise)]
        by_eta = scores(eta + 1e-5, noise) - scores(eta - 1e-5, noise)
        return np.r_[list(map(np.sum, by_noise)), by_eta @ basis] / 2e-5

    p = np.r_[[-0.5, 1.5][:n_noise], basis[1:].T @ eta[1:]]
    for _ in range(5):
        information = -optimize.approx_fprime(p, gradient, 1e-3)
        p += np.linalg.solve(information, gradient(p))
    inverse = linalg.solve_triangular(root, np.eye(len(root)))
    spread = inverse @ np.linalg.cholesky(np.linalg.inv(information)[n_noise:, n_noise:])
    return (inverse @ p[n_noise:])[1:], np.linalg.norm(spread, axis=1)[1:]


def compared(family, seed):
    """The posterior's means less the estimates, and its sds, both in standard errors."""
    rng = np.random.default_rng(seed)
    rows, eta = untidy(family, rng)
    estimates, errors = maximum_likelihood(family, rows, eta)
    unit = 10 ** rng.uniform(-15, 15) if FAMILIES[family].link == "identity" else 1
    options = {"family": family, "trials": "n" if family == "binomial" else None}
    rows = rows.assign(y=rows["y"] * unit, w=rows["w"] * (1000 if rows["w"].std() else 1))
    fit = sample(
        bs.regression(FORMULA, rows, weights="w", **options), tune=200, draws=1000, chains=1
    )
    draws = np.hstack(
        [fit.posterior[f"eta_{name}"][0].to_numpy().reshape(1000, -1) for name in NAMES]
    )
    return (draws.mean(0) / unit - estimates) / errors, draws.std(0) / unit / errors


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)))
def test_the_posterior_is_within_a_quarter_of_a_standard_error(seed, family):
    gaps, widths = compared(family, seed)
    assert abs(gaps).max() < 0.25
    assert abs(np.log(widths)).max() < 0.15
