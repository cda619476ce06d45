"""Seconds and peak memory of each answer, on a saved fit with a log link.

`python -m benchmarks.answers.cost FIT.nc temp 16 25` compares 25 with 16. Name lags after the
covariate with commas. The memory is what the call allocates, beyond the trace that is loaded.
"""

import argparse
import time
import tracemalloc
from functools import partial

import arviz as az
import numpy as np

import pymc_bsmmr as bs
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import field_name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fit")
    parser.add_argument("covariate", type=lambda text: tuple(text.split(",")))
    parser.add_argument("reference", type=float)
    parser.add_argument("value", type=float)
    parser.add_argument("--name")
    options = parser.parse_args()
    idata = az.from_netcdf(options.fit)
    name, covariate, fixed = field_name(idata, options.name), options.covariate, options.reference
    fit = Fit(idata, name)
    X, region = fit.rows
    print(f"{np.prod(fit.shape):,} draws, {fit.spec.n_regions:,} regions, {len(X):,} rows")
    fit.lam(X[:1], region[:1])  # loads the draws and the compiled code

    risk = {"inverse_link": np.exp, "ratio": True}
    by = {} if fit.regions is None else {"by": "region"}
    curve = partial(bs.partial_dependence, idata, name, covariate, **risk)
    excess = partial(bs.attributable, idata, name, covariate, inverse_link=np.exp)
    changes = {covariate: (fixed, options.value)}
    calls = {
        "contrast by region": partial(bs.contrast, idata, name, changes, **risk, **by),
        "curve by region, against a value": partial(curve, reference=fixed, **by),
        "curve by region, against the turn": partial(curve, reference="turn", **by),
        "curve of the map, against a value": partial(curve, reference=fixed),
        "turning point by region": partial(bs.turning_point, idata, name, covariate, **by),
        "crossing by region": partial(
            bs.crossing, idata, name, covariate, 1.02, reference="turn", **risk, **by
        ),
        "attributable, above a value": partial(excess, fixed, side="above"),
        "attributable, above the turn": partial(excess, "turn", side="above"),
        "attributable fraction, both sides": partial(excess, "turn", fraction=True),
        "summary": partial(bs.summary, idata, name),
    }
    for label, call in calls.items():
        start = time.perf_counter()
        call()
        seconds = time.perf_counter() - start
        tracemalloc.start()  # in a run of its own, since it slows the call
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{label:36} {seconds:6.1f} s {peak / 1e6:6.0f} MB", flush=True)


if __name__ == "__main__":
    main()
