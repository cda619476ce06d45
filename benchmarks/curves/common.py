"""Fit a predictor with its defaults, and measure the fit."""

import os
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

import pymc_bsmmr as bs
from benchmarks import simulated


def build(family: str, y: np.ndarray, *rows: Any, size: Any = 1, **options: Any) -> pm.Model:
    """The field "lam" as the whole predictor. `size` is the trials or the exposure."""
    with pm.Model() as model:
        if family == "normal":
            lam = bs.ramp_field("lam", *rows, mu=y.mean(), sigma=y.std(), **options)
            pm.Normal("y", lam, pm.HalfNormal("noise", y.std()), observed=y)
            return model
        lam = bs.ramp_field("lam", *rows, **options)
        if family == "poisson":
            pm.Poisson("y", pm.math.exp(lam + np.log(size)), observed=y)
        elif family == "negative binomial":
            mean = pm.math.exp(lam + np.log(size))
            pm.NegativeBinomial("y", mu=mean, alpha=pm.Exponential("shape", 0.1), observed=y)
        elif family == "bernoulli":
            pm.Bernoulli("y", logit_p=lam, observed=y)
        else:
            pm.Binomial("y", size, logit_p=lam, observed=y)
    return model


def timed_sample(model: pm.Model, **run: Any) -> tuple[Any, float]:
    """The fit, and the seconds of `pm.sample()`, with its compilation and its checks."""
    began = time.monotonic()
    idata = pm.sample(model=model, quiet=True, **run)
    return idata, time.monotonic() - began


class Watched(NamedTuple):
    idata: Any
    seconds: float
    cpu: float  # seconds, with the workers'
    misfit: bool  # whether it was warned of


def watched_sample(model: pm.Model, **run: Any) -> Watched:
    before = sum(os.times()[:4])
    with warnings.catch_warnings(record=True, action="always") as caught:
        idata, seconds = timed_sample(model, **run)
    misfit = any("depart from the curves" in str(warning.message) for warning in caught)
    return Watched(idata, seconds, sum(os.times()[:4]) - before, misfit)


def low_ess(draws: xr.DataArray) -> float:
    """The 10th percentile of the bulk ESS at the first 100 of these rows."""
    return float(np.quantile(simulated.ess(draws[..., :100]), 0.1))


def rhats(draws: xr.DataArray) -> tuple[float, float]:
    """The 95th percentile and the largest R-hat, at 100 of these rows."""
    chosen = np.random.default_rng(0).permutation(draws.sizes["row"])[:100]
    values = simulated.rhat(draws.isel(row=chosen))
    return float(np.quantile(values, 0.95)), float(values.max())


def error_and_coverage(draws: xr.DataArray, truth: np.ndarray) -> tuple[float, float]:
    """The posterior mean's mean absolute error, and the coverage of the 90% bands."""
    values = draws.to_numpy().reshape(-1, len(truth))
    low, high = np.quantile(values, [0.05, 0.95], axis=0)
    return np.abs(values.mean(axis=0) - truth).mean(), np.mean((low <= truth) & (truth <= high))
