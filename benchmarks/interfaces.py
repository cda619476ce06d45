"""CPU seconds of each call that users make: `python -m benchmarks.interfaces [ROWS REGIONS]`.

The data are a panel of counts with a valley, a rising curve and a factor. Each fit is one chain.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import arviz as az
import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import shapely

import pymc_bsmmr as bs

TERMS = "valley(x) + rising(z) + C(kind)"


def simulate(n_rows: int, n_regions: int) -> tuple[pd.DataFrame, geopandas.GeoDataFrame]:
    rng, width = np.random.default_rng(0), round(n_regions**0.5)
    boxes = [
        shapely.box(k % width, k // width, k % width + 1, k // width + 1) for k in range(n_regions)
    ]
    region, step = np.indices((n_regions, n_rows // n_regions)).reshape(2, -1)
    (x, z), kind = rng.normal(size=(2, len(step))), rng.integers(4, size=len(step))
    eta = 2 + 0.3 * np.abs(x - 0.3 * np.sin(region / 9)) + 0.2 * np.tanh(z) + 0.1 * kind
    y = rng.poisson(np.exp(eta) * rng.gamma(20, 1 / 20, len(eta)))
    data = pd.DataFrame({"region": region, "t": step, "x": x, "z": z, "kind": kind, "y": y})
    return data, geopandas.GeoDataFrame({"region": range(n_regions)}, geometry=boxes)


def timed(label: str, call: Callable[[], Any]) -> Any:
    began = time.process_time()
    result = call()
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    print(f"{label:42}{time.process_time() - began:7.1f}", flush=True)
    plt.close("all")
    return result


def fits(data: pd.DataFrame, graph: bs.RegionGraph) -> tuple[pm.Model, Any, Any]:
    """The plain model, its fit, and a fit with lags."""

    def formula(terms: str = TERMS, **options: Any) -> pm.Model:
        return bs.regression(
            f"y ~ {terms}", data, "region", graph, family="negative_binomial", **options
        )

    def own(add: Callable[[], Any]) -> pm.Model:
        with pm.Model() as model:
            mean = pm.math.exp(add())
            pm.NegativeBinomial("y", mu=mean, alpha=pm.Gamma("shape", 2, 0.1), observed=data["y"])
        return model

    def fit(label: str, build: Callable[[], pm.Model]) -> Any:
        return timed(label, lambda: pm.sample(model=build(), chains=1, random_seed=0, quiet=True))

    rows = data[["x", "z"]], data["region"], graph
    plain = fit("regression", formula)
    fit("predictor", lambda: own(lambda: bs.predictor("eta", TERMS, data, "region", graph, mu=2)))
    ways = {"directions": {"x": "valley", "z": 1}, "interactions": False, "mu": 2}
    fit("ramp_field", lambda: own(lambda: bs.ramp_field("eta", *rows, **ways)))
    fit("regression, noise='regional'", lambda: formula(noise="regional"))
    fit("regression, jumps=True", lambda: formula(TERMS.replace("(z)", "(z, jumps=True)")))
    lagged = fit(
        "regression, lags=3", lambda: formula(TERMS.replace("(x)", "(x, lags=3)"), time="t")
    )
    return formula(), plain, lagged


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("size", type=int, nargs="*", default=[2000, 25])
    warnings.simplefilter("ignore")
    data, frame = simulate(*parser.parse_args().size)
    graph = timed(
        "graph from polygons", lambda: bs.RegionGraph.from_contiguity(frame, ids="region")
    )
    model, idata, lagged = fits(data, graph)
    field, quiet = (idata, "eta"), {"progressbar": False}

    def predictive() -> Any:
        options = {"family": "negative_binomial", "like": idata}
        new = bs.regression(f"y ~ {TERMS}", data.head(1000), "region", graph, **options)
        return pm.sample_posterior_predictive(idata, new, predictions=True, **quiet)

    def save_and_open() -> Any:
        with tempfile.TemporaryDirectory() as folder:
            idata.to_netcdf(path := f"{folder}/fit.nc")
            return bs.predict(az.from_netcdf(path), "eta", data.head(1))

    risk = timed("contrast", lambda: bs.contrast(*field, {"z": (0, 1)}, by="region", ratio=True))
    calls: dict[str, Callable[[], Any]] = {
        "summary": lambda: str(bs.summary(idata)),
        "diagnose": lambda: bs.diagnose(idata),
        "predict": lambda: bs.predict(*field, data),
        "partial_dependence": lambda: bs.partial_dependence(*field, "x", by="region"),
        "slope": lambda: bs.slope(*field, "z", by="region"),
        "turning_point": lambda: bs.turning_point(*field, "x", by="region"),
        "crossing": lambda: bs.crossing(*field, "z", 0.1, reference=0, by="region"),
        "thresholds": lambda: bs.thresholds(*field),
        "attributable": lambda: bs.attributable(*field, "x", "turn", side="above"),
        "attributable, with lags": lambda: bs.attributable(
            lagged, "eta", "x", "turn", side="above"
        ),
        "lag_response": lambda: bs.lag_response(lagged, "eta", "x", 2, "turn"),
        "residuals": lambda: bs.residuals(*field),
        "plot_effects": lambda: bs.plot_effects(idata),
        "plot_curves": lambda: bs.plot_curves(*field, covariate="x"),
        "plot_regions": lambda: bs.plot_regions(*field, [0, 1, 2, 3], covariate="x"),
        "plot_surface": lambda: bs.plot_surface(*field, 0, covariates=("x", "z")),
        "plot_map": lambda: bs.plot_map(frame, risk, ids="region"),
        "plot_residuals": lambda: bs.plot_residuals(idata),
        "plot_lags": lambda: bs.plot_lags(lagged, "eta", "x", 2, 0),
        "like= and predictive draws at 1,000 rows": predictive,
        "saving and opening": save_and_open,
        "compute_log_likelihood": lambda: pm.compute_log_likelihood(idata, model=model, **quiet),
        "az.loo": lambda: az.loo(idata),
    }
    for label, call in calls.items():
        timed(label, call)


if __name__ == "__main__":
    main()
