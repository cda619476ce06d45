"""Umlauf's model: log claim amounts in Belgium on a rank-30 Markov random field."""

from pathlib import Path

import numpy as np
import pymc as pm
from matplotlib.figure import Figure

from benchmarks.datasets import belgium_claims
from benchmarks.effects.common import OUTPUT, Figures, health, interval, sample
from pymc_bsmmr.effects import icar
from pymc_bsmmr.plots.maps import plot_map


def run(path: Path, seed: int) -> Figures:
    claims, regions, graph = belgium_claims(path)
    commune = graph.index(claims["nis"])
    with pm.Model():
        mean = pm.Normal("intercept", 0, 10) + icar("spatial", graph, rank=30)[commune]
        noise = pm.math.exp(pm.Normal("log_sigma", 0, 2))
        pm.Normal("log_amount", mean, noise, observed=np.log(claims["amount"]))
        idata = sample(seed)
    posterior = idata.posterior

    figure = Figure(figsize=(12, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot_map(regions, posterior["spatial"], ids="nis", label="effect on log(amount)", ax=left)
    plot_map(regions, posterior["spatial"], ids="nis", exceeds=0, ax=right)
    figure.savefig(OUTPUT / "belgium.png")

    # In a Gaussian model, the trace of the hat matrix is the fit's variance over the noise's.
    counts = np.bincount(commune, minlength=len(graph))
    variance = (posterior["intercept"] + posterior["spatial"]).var(("chain", "draw")).values
    hat_trace = counts @ variance / np.exp(2 * float(posterior["log_sigma"].mean()))
    # mgcv centres the field over the claims rather than the communes, which moves the intercept.
    over_claims = posterior["intercept"].values + posterior["spatial"].values @ counts / len(claims)
    return {
        "intercept, field centred over the claims": interval(over_claims),
        **{name: interval(posterior[name]) for name in ("intercept", "log_sigma", "spatial_sigma")},
        "effective degrees of freedom, less the intercept": round(float(hat_trace) - 1, 1),
        "communes mapped": int(np.isfinite(variance).sum()),
        "communes without a claim": int((counts == 0).sum()),
        **health(idata, ["intercept", "log_sigma", "spatial_sigma", "spatial"]),
    }
