"""Regional shapes on real data, beside LightGBM: `python -m benchmarks.ramps.shapes DATA`.

A quarter of the rows is held out, and scored by RMSE, Poisson deviance or log loss. LightGBM gets
each region's centroid, and the best of nine settings as judged on those rows. `belgium` shows the
amplitudes' tail instead: the largest relative risk among the communes, on 16,000 policies.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

import pymc_bsmmr as bs
from benchmarks import simulated
from benchmarks.ramps import common, real_data
from benchmarks.ramps.real_data import Study

RAIN = dict.fromkeys(["precip", "precip_lag1", "precip_lag2"], 1)
# name: (the response, the directions, the covariates that vary)
TERMS: dict[str, tuple[str, dict[str, Any], Any]] = {
    "us_electricity": ("log(sales_index)", {"temp": "valley"}, True),
    "italy_heat": ("deaths", {"temp": "valley", "week": 0, "year": 0}, ["temp"]),
    "rain_or_snow": ("snow", {"temp": -1, "humidity": -1}, True),
    "french_rivers": ("log(1 + flow)", RAIN | {"pet": -1}, True),
}


def load(folder: str, name: str) -> Study:
    root, (response, directions, varying) = Path(folder) / name, TERMS[name]
    data = pd.read_csv(root / "observations.csv.gz")
    data = data.query("calibration == 1").reset_index() if name == "italy_heat" else data
    with warnings.catch_warnings(action="ignore"):  # centroids in degrees will do for trees
        centres = (
            gpd.read_file(root / "regions.gpkg").set_index("region").centroid.get_coordinates()
        )
    return Study(
        X=data[list(directions)],
        region=data["region"],
        y=data.eval(response).to_numpy(),
        exposure=data["population"].to_numpy(float) if name == "italy_heat" else None,
        graph=bs.RegionGraph.from_edges(pd.read_csv(root / "edges.csv"), ids=centres.index),
        place=centres.loc[data["region"]].set_index(data.index),
        directions=tuple(directions.values()),
        held_out=np.random.default_rng(0).permutation(len(data)) < len(data) // 4,
        binary=name == "rain_or_snow",
        options={"shapes": True, "varying": varying, "interactions": []},
    )


def broken_stick(x: np.ndarray, y: np.ndarray) -> float:
    """The break of two joined lines, by least squares."""
    breaks, errors = np.quantile(x, np.linspace(0.05, 0.95, 91)), []
    for at in breaks:
        columns = np.c_[np.ones(len(x)), np.minimum(x - at, 0), np.maximum(x - at, 0)]
        errors.append(((y - columns @ np.linalg.lstsq(columns, y)[0]) ** 2).sum())
    return breaks[np.argmin(errors)]


def print_turning_points(idata: Any, study: Study) -> None:
    ours = bs.turning_point(idata, "lam", "temp", by="region").median(("chain", "draw")).to_series()
    x, own = study.X["temp"].to_numpy(), [study.region == state for state in ours.index]
    sticks = [broken_stick(x[rows], study.y[rows]) for rows in own]
    print(
        f"  turning points correlate at {np.corrcoef(ours, sticks)[0, 1]:.2f} with broken sticks'; "
        f"Florida {ours['FL']:.1f}, Colorado {ours['CO']:.1f}"
    )


def print_tail(folder: str, **run: Any) -> None:
    study = real_data.belgium(folder)
    study = study._replace(held_out=np.random.default_rng(0).permutation(len(study.y)) >= 16_000)
    idata = common.timed_sample(real_data.build(study), **run)[0]
    change = bs.contrast(
        idata, "lam", {"bm": tuple(study.X["bm"].quantile([0.05, 0.95]))}, "region"
    )
    largest = np.exp(change.max("region")).to_numpy()
    print(
        f"belgium: median {np.median(largest):.1f}, mean {largest.mean():.1f}, "
        f"highest {largest.max():.0f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder of the data sets")
    parser.add_argument("names", nargs="*", default=[*TERMS, "belgium"])
    options, run = simulated.parse_run(parser, chains=2)
    print("data              ours  LightGBM  R-hat 95%  largest  seconds  least ESS of a shift's σ")
    for name in options.names:
        if name == "belgium":
            print_tail(options.data, **run)
            continue
        study = load(options.data, name)
        idata, seconds = common.timed_sample(real_data.build(study), **run)
        ours, (usual, largest) = real_data.held_out_fit(idata, study)
        print(
            f"{name:<15}{ours:7.4f}{real_data.lightgbm_score(study):10.4f}{usual:11.3f}{largest:9.3f}"
            f"{seconds:9.0f}{simulated.ess(idata.posterior['lam_shift_sigma']).min():6.0f}",
            flush=True,
        )
        if name == "us_electricity":
            print_turning_points(idata, study)


if __name__ == "__main__":
    main()
