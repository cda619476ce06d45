"""Franco-Villoria, Ventrucci and Rue's Baton Rouge model, on libpysal's Baltimore house prices."""

import geopandas as gpd
import numpy as np
import pymc as pm
from libpysal import examples
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from benchmarks.effects.common import OUTPUT, Figures, health, interval, sample, standardised
from pymc_bsmmr.effects import matern
from pymc_bsmmr.priors import PCPrecision

RANK = 40


def run(seed: int) -> Figures:
    houses = gpd.read_file(examples.get_path("baltim.shp"))
    points = houses[["X", "Y"]].to_numpy()
    # The paper's median range is 2 where the farthest houses are 5.12 apart.
    shared = {"range_U": pdist(points).max() * 2 / 5.12, "rank": RANK, "dims": "house"}
    covariates = {"living": houses["SQFT"], "lot": np.log(houses["LOTSZ"])}
    with pm.Model():
        trend = np.column_stack([standardised(column) for column in points.T])
        mean = pm.Normal("intercept", 0, 10) + trend @ pm.Normal("trend", 0, 1, shape=2)
        mean += matern("level", points, U=0.4 / 0.31, **shared)
        for name, column in covariates.items():
            slope = pm.Normal(f"{name}_mean") + matern(name, points, U=0.1 / 0.31, **shared)
            mean += pm.Deterministic(f"{name}_slope", slope, dims="house") * standardised(column)
        tau = PCPrecision("tau", U=1, alpha=0.01)
        pm.Normal("log_price", mean, tau=tau, observed=np.log(houses["PRICE"]))
        idata = sample(seed)
    posterior = idata.posterior

    figures: Figures = {"houses": len(houses), "noise sd": interval(posterior["tau"] ** -0.5)}
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for ax, name in zip(figure.subplots(1, 2), covariates, strict=True):
        slopes = posterior[f"{name}_slope"].mean(("chain", "draw")).values
        norm = CenteredNorm(slopes.mean())
        dots = ax.scatter(*points.T, c=slopes, cmap="RdBu_r", norm=norm, edgecolors="0.5")
        figure.colorbar(dots, label=f"log price per standard deviation of {name} area")
        ax.set(aspect="equal", xlabel="X", ylabel="Y")
        figures[name] = {
            "average slope": interval(posterior[f"{name}_slope"].mean("house")),
            "lowest and highest posterior mean": np.round([slopes.min(), slopes.max()], 3).tolist(),
            "sigma": interval(posterior[f"{name}_sigma"]),
            "median range": round(float(posterior[f"{name}_range"].median()), 1),
        }
    figure.savefig(OUTPUT / "baltimore.png")
    hyper = [f"{name}_{part}" for name in ("level", *covariates) for part in ("sigma", "range")]
    return figures | health(idata, [*hyper, "tau", "living_slope", "lot_slope"])
