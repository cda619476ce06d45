"""The PC prior against the uniform prior on ρ, for an AR1 coefficient in y = β_t x_t + noise.

As in Franco-Villoria, Ventrucci and Rue (2019, section 4.4.1), β has unit variance. Given ρ the
model is Gaussian, so the posterior means are computed by quadrature, free of Monte Carlo error.
One replicate is also fitted with `ar1` and NUTS, and held against the quadrature.
"""

from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from scipy import linalg, special

from benchmarks.effects.common import Figures, health, sample
from pymc_bsmmr.effects import ar1
from pymc_bsmmr.priors import PCCorrelation

N, REPLICATES = 50, 200
U, ALPHA = 0.5, 0.75
# Cells of equal width in the distance √(1 − ρ), which resolves the neighbourhood of ρ = 1.
EDGES = 1 - np.linspace(np.sqrt(2), 0, 401) ** 2
RHO = (EDGES[1:] + EDGES[:-1]) / 2


def posterior_means(x: np.ndarray, y: np.ndarray, noise: float, masses: np.ndarray) -> np.ndarray:
    """Return E[β | y] for each prior (a row of `masses`) and each replicate (a column of `y`)."""
    evidence, means = [], []
    for rho in RHO:
        prior = linalg.toeplitz(rho ** np.arange(N))
        factor = linalg.cho_factor(x[:, None] * prior * x + noise**2 * np.eye(N))
        solved = linalg.cho_solve(factor, y)
        evidence.append(-np.log(np.diag(factor[0])).sum() - (y * solved).sum(axis=0) / 2)
        means.append((prior * x) @ solved)
    weights = special.softmax(np.log(masses)[:, :, None] + evidence, axis=1)
    return np.einsum("pgr,gtr->ptr", weights, means)


def by_nuts(x: np.ndarray, y: np.ndarray, noise: float, seed: int) -> Any:
    with pm.Model() as model:
        pm.Normal("y", ar1("beta", N, rho_U=U, rho_alpha=ALPHA) * x, noise, observed=y)
    with pm.do(model, {"beta_sigma": np.float64(1)}):
        return sample(seed)


def run(seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    cdf = np.exp(pm.logcdf(PCCorrelation.dist(U, ALPHA, "ar1"), EDGES).eval())
    masses = np.diff([cdf, (EDGES + 1) / 2])
    x, figures = rng.normal(size=N), {}
    varying = linalg.cholesky(linalg.toeplitz(0.5 ** np.arange(N)), lower=True)
    truths = {
        "ρ = 0.5": varying @ rng.normal(size=(N, REPLICATES)),
        "constant": np.tile(rng.normal(size=REPLICATES), (N, 1)),
    }
    for label, beta in truths.items():
        for noise in (0.5, 2.0):
            y = beta * x[:, None] + rng.normal(0, noise, beta.shape)
            means = posterior_means(x, y, noise, masses)
            pc, uniform = np.sqrt(((means - beta) ** 2).mean(axis=1))
            figures[f"{label}, noise {noise}"] = {
                "RMSE, PC": round(float(pc.mean()), 3),
                "RMSE, uniform": round(float(uniform.mean()), 3),
                "standard error of the gap": round(
                    float(np.std(pc - uniform) / REPLICATES**0.5), 4
                ),
                "share of replicates where PC is better": float(np.mean(pc < uniform)),
            }
    idata = by_nuts(x, y[:, 0], noise, seed)
    series = np.moveaxis(idata.posterior["beta"].values, -1, 0)
    errors = [draws.std() / np.sqrt(float(az.ess(draws))) for draws in series]
    gap = np.abs((series.mean(axis=(1, 2)) - means[0, :, 0]) / errors).max()
    figures["NUTS"] = {"largest gap to quadrature, in standard errors": round(float(gap), 1)}
    figures["NUTS"] |= health(idata, ["beta", "beta_rho"])
    return figures
