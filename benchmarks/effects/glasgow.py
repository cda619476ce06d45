"""Franco-Villoria, Ventrucci and Rue's Torino model, on respiratory admissions in Glasgow."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from matplotlib.figure import Figure
from scipy import stats

from benchmarks.datasets import glasgow
from benchmarks.effects.common import OUTPUT, Figures, health, interval, sample, standardised
from pymc_bsmmr.effects import bym2, icar, random_walk
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.plots.maps import plot_map
from pymc_bsmmr.priors.statement import sd_rate

# The paper's tables 1 and 2. Each U is a guess at the standard deviation over 0.31.
SLOPE_GUESSES = (1.0, 0.1, 0.01)
MAIN_GUESS = 0.1
WATCHED = ["intercept", "pm10", "jsa", "time_sigma", "zone_sigma", "zone_phi", "varying_sigma"]


def fit(data: pd.DataFrame, graph: RegionGraph, U: float, seed: int) -> Any:
    zone = graph.index(data["IZ"])
    years, year = np.unique(data["year"], return_inverse=True)
    with pm.Model():
        slope = pm.Normal("pm10", 0, np.sqrt(1000)) + icar("varying", graph, U=U)
        pm.Deterministic("slope", slope, dims="region")
        log_risk = (
            pm.Normal("intercept", 0, 10)
            + random_walk("time", years, U=0.1 / 0.31, dims="year")[year]
            + bym2("zone", graph, U=3 / 0.31, phi_U=0.5, phi_alpha=0.5)[zone]
            + pm.Normal("jsa", 0, 10) * standardised(data["jsa"])
            + slope[zone] * standardised(data["pm10"])
        )
        expected = data["expected"].to_numpy()
        pm.Poisson("admissions", expected * pm.math.exp(log_risk), observed=data["observed"])
        return sample(seed)


def plot(regions: Any, posteriors: dict[float, Any]) -> None:
    figure = Figure(figsize=(12, 8), layout="constrained")
    (mean, probability), (learning, sensitivity) = figure.subplots(2, 2)
    main = posteriors[MAIN_GUESS]
    plot_map(regions, main["varying"], ids="IZ", label="slope less its mean", ax=mean)
    plot_map(regions, main["slope"], ids="IZ", exceeds=0, ax=probability)
    grid = np.linspace(0, 0.2, 300)
    density = {
        guess: stats.gaussian_kde(posterior["varying_sigma"].values.ravel())(grid)
        for guess, posterior in posteriors.items()
    }
    prior = stats.expon.pdf(grid, scale=1 / sd_rate(MAIN_GUESS / 0.31, 0.01))
    learning.plot(grid, prior, "k--", label="prior")
    learning.plot(grid, density[MAIN_GUESS], "C1", label=f"posterior, U = {MAIN_GUESS}/0.31")
    for guess, curve in density.items():
        sensitivity.plot(grid, curve, label=f"posterior, U = {guess:g}/0.31")
    for ax in (learning, sensitivity):
        ax.set(xlabel="σ of the varying PM10 slope", ylabel="density")
        ax.legend(loc="upper right")
    figure.savefig(OUTPUT / "glasgow.png")


def run(path: Path, seed: int) -> Figures:
    data, regions, graph = glasgow(path)
    fits = {guess: fit(data, graph, guess / 0.31, seed) for guess in SLOPE_GUESSES}
    plot(regions, {guess: idata.posterior for guess, idata in fits.items()})
    figures: Figures = {"components": graph.n_components}
    for guess, idata in fits.items():
        positive = (idata.posterior["slope"] > 0).mean(("chain", "draw"))
        figures[f"U = {guess:g}/0.31"] = {
            **{name: interval(idata.posterior[name]) for name in WATCHED},
            "zones with P(slope > 0) above 0.95": int((positive > 0.95).sum()),
            "below 0.05": int((positive < 0.05).sum()),
            **health(idata, [*WATCHED, "slope"]),
            "slopes alone": health(idata, ["pm10", "varying_sigma", "slope"]),
        }
    return figures
