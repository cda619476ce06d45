"""The formula on held-out real data, and with factors of many levels.

`python -m benchmarks.formula DATA` fits four studies, and `python -m benchmarks.formula --levels`
simulated rows with 500 and 5,000 levels.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import arviz as az
import geopandas as gpd
import numpy as np
import pandas as pd
from pymc_bsmmr.kinds.ramp.terms.base import GaussianTerm
from scipy.special import xlogy

import pymc_bsmmr as bs
from benchmarks import datasets, simulated
from benchmarks.memory import peak_memory
from benchmarks.ramps import common
from pymc_bsmmr.analysis.fit import spec_of


class Study(NamedTuple):
    load: Callable[[str], datasets.Dataset]
    region: str
    family: str  # "normal" is scored by RMSE, and counts by Poisson deviance
    formula: str


def _italy(path: str) -> datasets.Dataset:
    """Weekly deaths and temperature by province, 2015 to 2019 (Ballester et al. 2023)."""
    root = Path(path) / "italy_heat"
    data = pd.read_csv(root / "observations.csv.gz").query("calibration == 1")
    graph = bs.RegionGraph.from_edges(pd.read_csv(root / "edges.csv").to_numpy())
    return datasets.Dataset(data, gpd.read_file(root / "regions.gpkg"), graph)


_HEAT = "deaths ~ valley(temp) + cyclic(week, 52) + C(year) + offset(log(population))"
STUDIES = {
    "munich": Study(
        datasets.munich,
        "district",
        "normal",
        "rentsqm ~ falling(area) + rising(yearc) + C(location) + bath + kitchen + cheating",
    ),
    "zambia": Study(
        datasets.zambia,
        "district",
        "normal",
        "stunting ~ rising(mbmi) + falling(agechild) + memployment + meducation + urban + gender",
    ),
    "belgium": Study(
        datasets.belgium_policies,
        "nis",
        "poisson",
        "nclaims ~ rising(bm) + rising(power) + smooth(ageph) + smooth(agec) + coverage + sex "
        "+ fuel + offset(log(expo))",
    ),
    "italy": Study(_italy, "region", "poisson", _HEAT),
    "italy_nb": Study(_italy, "region", "negative_binomial", _HEAT),
}


def least_ess(idata: Any) -> tuple[float, str]:
    """The least bulk ESS of a Gaussian term's coefficient, and its variable."""
    terms = spec_of(idata, "eta").terms
    names = [f"eta_{term.suffix}" for term in terms if isinstance(term, GaussianTerm)]
    ess = az.ess(idata, var_names=names)
    return min((float(ess[name].min()), name) for name in names)


def held_out_error(idata: Any, study: Study, test: pd.DataFrame) -> float:
    def mean(rows: pd.DataFrame) -> np.ndarray:
        draws = bs.predict(idata, "eta", rows, rows[study.region]).to_numpy()
        return (draws if study.family == "normal" else np.exp(draws)).mean(axis=(0, 1))

    fitted = np.hstack([mean(test.iloc[i : i + 5000]) for i in range(0, len(test), 5000)])
    y = test[study.formula.partition(" ")[0]].to_numpy()
    if study.family == "normal":
        return float(np.sqrt(np.mean((y - fitted) ** 2)))
    return float(2 * np.mean(xlogy(y, y / fitted) - y + fitted))


def real_data(path: str, names: list[str], run: dict[str, int]) -> None:
    print("data       error  R-hat 95%  largest  seconds   GB  least ESS")
    for name in names:
        study = STUDIES[name]
        data, _, graph = study.load(path)
        held_out = np.random.default_rng(0).permutation(len(data)) < len(data) // 4
        model = bs.regression(
            study.formula, data[~held_out], study.region, graph, family=study.family
        )
        with peak_memory() as peak:
            idata, seconds = common.timed_sample(model, **run)
        test = data[held_out]
        probes = test.iloc[np.random.default_rng(0).permutation(len(test))[:100]]
        usual, largest = common.rhats(bs.predict(idata, "eta", probes, probes[study.region]))
        ess, variable = least_ess(idata)
        print(
            f"{name:<9}{held_out_error(idata, study, test):7.4f}{usual:11.3f}{largest:9.3f}"
            f"{seconds:9.0f}{peak.gb:5.1f}{ess:11.0f} ({variable})",
            flush=True,
        )


def many_levels(run: dict[str, int], n: int = 20_000, side: int = 7) -> None:
    """The same number of rows on a lattice, so that only the levels differ."""
    line = np.eye(side, k=1) + np.eye(side, k=-1)
    graph = bs.RegionGraph.from_adjacency(np.kron(line, np.eye(side)) + np.kron(np.eye(side), line))
    print("term      levels  seconds   GB  least ESS")
    for levels in (500, 5000):
        rng = np.random.default_rng(0)
        g, x = np.arange(n) % levels, rng.random(n)
        y = rng.normal(np.tanh(4 * x - 2) + rng.normal(0, 0.5, levels)[g])
        data = {"y": y, "x": x, "g": g, "place": rng.integers(0, side**2, n)}
        for term in ("C(g)", "group(g)"):
            with peak_memory() as peak:
                model = bs.regression(f"y ~ rising(x) + {term}", data, "place", graph)
                idata, seconds = common.timed_sample(model, **run)
            ess = least_ess(idata)[0]
            print(f"{term:<9}{levels:7}{seconds:9.0f}{peak.gb:5.1f}{ess:11.0f}", flush=True)
            del idata


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="the folder of the data sets")
    parser.add_argument("names", nargs="*", default=list(STUDIES))
    parser.add_argument("--levels", action="store_true", help="fit factors of many levels")
    options, run = simulated.parse_run(parser, chains=2)
    if options.data is None and not options.levels:
        parser.error("give the folder of the data sets, or --levels")
    if options.data is not None:
        real_data(options.data, options.names, run)
    if options.levels:
        many_levels(run)


if __name__ == "__main__":
    main()
