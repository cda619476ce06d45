"""A cyclic second-order random walk on a year of simulated daily counts."""

import numpy as np
import pymc as pm
from matplotlib.figure import Figure

from benchmarks.effects.common import OUTPUT, Figures, health, sample
from pymc_bsmmr.effects import random_walk


def run(seed: int) -> Figures:
    day = np.arange(366)
    angle = 2 * np.pi * day / len(day)
    truth = 0.3 * np.cos(angle - 0.5) + 0.1 * np.sin(3 * angle)
    # The Torino data have about 35 admissions a day.
    counts = np.random.default_rng(seed).poisson(35 * np.exp(truth))
    with pm.Model():
        season = random_walk("season", len(day), order=2, cyclic=True)
        pm.Poisson("y", 35 * pm.math.exp(pm.Normal("intercept") + season), observed=counts)
        idata = sample(seed)
    draws = idata.posterior["season"].values.reshape(-1, len(day))
    mean, (low, high) = draws.mean(axis=0), np.quantile(draws, [0.05, 0.95], axis=0)

    figure = Figure(figsize=(8, 4), layout="constrained")
    ax = figure.subplots()
    ax.plot(day, np.log(counts / 35), ".", color="0.7", label="data")
    ax.fill_between(day, low, high, alpha=0.4, label="90% band")
    ax.plot(day, truth, "k--", label="truth")
    ax.set(xlabel="day", ylabel="log relative risk")
    ax.legend()
    figure.savefig(OUTPUT / "seasonal.png")

    steps = np.abs(mean - np.roll(mean, 1))
    return {
        "RMSE": round(float(np.sqrt(np.mean((mean - truth) ** 2))), 4),
        "RMSE of the raw log ratios": round(float(np.std(np.log(counts / 35) - truth)), 4),
        "coverage of the 90% band": round(float(np.mean((low < truth) & (truth < high))), 3),
        "step from the last day to the first": round(float(steps[0]), 4),
        "largest other step": round(float(steps[1:].max()), 4),
        **health(idata, ["intercept", "season_sigma", "season"]),
    }
