"""`pooled_field` beside monotone LightGBM on held-out rows: `python -m benchmarks.real_data DATA`.

LightGBM gets each region's centroid (in the cigarette data, the state), and the best of nine
settings as judged on the held-out rows themselves.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import xlogy

import pymc_bsmmr as bs
from benchmarks import datasets, simulated
from benchmarks.memory import peak_memory
from pymc_bsmmr import demo


class Study(NamedTuple):
    X: pd.DataFrame
    region: pd.Series
    y: np.ndarray
    exposure: np.ndarray | None  # None: Normal responses, scored by RMSE; else Poisson deviance
    graph: bs.RegionGraph
    place: pd.DataFrame  # by row, for LightGBM
    directions: tuple[int, ...]
    width: float  # of the bounds
    held_out: np.ndarray


def _from_map(
    dataset: datasets.Dataset,
    ids: str,
    directions: dict[str, int],
    y: str,
    width: float,
    exposure: Any = None,
) -> Study:
    data, regions, graph = dataset
    with warnings.catch_warnings(action="ignore"):  # centroids in degrees will do for trees
        centres = regions.set_index(ids).centroid.get_coordinates().loc[data[ids]]
    return Study(
        X=data[list(directions)],
        region=data[ids],
        y=data[y].to_numpy(),
        exposure=None if exposure is None else np.asarray(exposure, float),
        graph=graph,
        place=centres.set_index(data.index),
        directions=tuple(directions.values()),
        width=width,
        held_out=np.arange(len(data)) % 4 == 3,
    )


def munich(path: str) -> Study:
    return _from_map(datasets.munich(path), "district", {"area": -1, "yearc": 1}, "rentsqm", 12)


def belgium(path: str) -> Study:
    dataset = datasets.belgium_policies(path)
    return _from_map(dataset, "nis", {"bm": 1, "ageph": -1}, "nclaims", 3, dataset.data["expo"])


def glasgow(path: str) -> Study:
    dataset = datasets.glasgow(path)
    return _from_map(dataset, "IZ", {"jsa": 1, "pm10": 1}, "observed", 2, dataset.data["expected"])


def london(path: str) -> Study:
    dataset = datasets.london(path)
    return _from_map(dataset, "borough", {"tmean": 1}, "deaths", 1, np.ones(len(dataset.data)))


def cigarettes(path: str) -> Study:
    sales, graph = demo._load()
    X, y, place = sales[["price", "year"]], sales["log_packs"], sales[["state"]].astype("category")
    held_out = sales["held_out"].to_numpy()
    return Study(X, sales["state"], y.to_numpy(), None, graph, place, (-1, -1), 1, held_out)


STUDIES: dict[str, Callable[[str], Study]] = {
    study.__name__: study for study in (munich, cigarettes, glasgow, london, belgium)
}


def score(study: Study, fitted: Any) -> float:
    """`fitted` is the held-out rows' mean, or their rate per unit of exposure."""
    y = study.y[study.held_out]
    if study.exposure is None:
        return float(np.sqrt(np.mean((y - fitted) ** 2)))
    mean = fitted * study.exposure[study.held_out]
    return float(2 * np.mean(xlogy(y, y / mean) - y + mean))


def constant(study: Study) -> float:
    train = ~study.held_out
    return study.y[train].sum() / (train if study.exposure is None else study.exposure)[train].sum()


def lightgbm_score(study: Study) -> float:
    import lightgbm

    features, train, scores = study.X.join(study.place), ~study.held_out, []
    weight = np.ones(len(train)) if study.exposure is None else study.exposure
    data = lightgbm.Dataset(features[train], (study.y / weight)[train], weight=weight[train])
    for leaves in (4, 8, 16):
        settings = {
            "objective": "l2" if study.exposure is None else "poisson",
            "monotone_constraints": [*study.directions, *[0] * study.place.shape[1]],
            "num_leaves": leaves,
            "learning_rate": 0.05,
            "min_data_in_leaf": 5,
            "min_data_per_group": 5,
            "cat_smooth": 1,  # it ignores categories with fewer rows than this
            "num_threads": 1,
            "verbose": -1,
        }
        booster = lightgbm.train(settings, data, 1000)
        for rounds in (100, 300, 1000):
            scores.append(score(study, booster.predict(features[~train], num_iteration=rounds)))
    return min(scores)


def build(study: Study, **options: Any) -> pm.Model:
    train = ~study.held_out
    region, y = study.graph.index(study.region[train]), study.y[train]
    normal = study.exposure is None
    centre, spread = (y.mean(), y.std()) if normal else (np.log(constant(study)), 0.5)
    with pm.Model() as model:
        lam = bs.pooled_field(
            "lam",
            study.X[train],
            region,
            study.graph,
            bounds=(0, study.width),
            directions=study.directions,
            store_rows=False,
            **options,
        )
        level = pm.Normal("mu", centre, study.width)
        effect = bs.icar("effect", study.graph, U=2 * spread)
        eta = pm.Deterministic("alpha", level + effect, dims="region")[region] + lam
        if normal:
            pm.Normal("y", eta, pm.HalfNormal("sigma", spread), observed=y)
        else:
            pm.Poisson("y", pm.math.exp(eta + np.log(study.exposure[train])), observed=y)
    return model


def linear_predictor(idata: Any, study: Study, rows: np.ndarray) -> xr.DataArray:
    labels = study.region.iloc[rows]
    alpha = idata.posterior["alpha"].to_numpy()[..., study.graph.index(labels)]
    return bs.predict(idata, "lam", study.X.iloc[rows], labels) + alpha


def report(name: str, study: Study, idata: Any) -> None:
    test, link = np.flatnonzero(study.held_out), np.asarray if study.exposure is None else np.exp
    chunks = np.array_split(test, len(test) // 2000 + 1)
    draws = (link(linear_predictor(idata, study, chunk).to_numpy()) for chunk in chunks)
    mean = np.hstack([chunk.mean(axis=(0, 1)) for chunk in draws])
    probes = linear_predictor(idata, study, np.random.default_rng(0).permutation(test)[:100])
    print(
        f"{name}: pooled_field {score(study, mean):.4f}, "
        f"LightGBM {lightgbm_score(study):.4f}, constant {score(study, constant(study)):.4f}\n"
        f"  at 100 probe rows: largest R-hat {simulated.rhat(probes).max():.3f}, smallest ESS "
        f"{simulated.ess(probes).min():.0f}; "
        f"{int(idata.sample_stats['diverging'].sum())} divergences"
    )
    # The rise of λ from the covariates' 5% to their 95% quantiles, against the map's average.
    ends = study.X.quantile([0.05, 0.95]).to_numpy()
    ends = np.where(np.array(study.directions) > 0, ends, ends[::-1])
    X, labels = zip(*product(ends, study.graph.ids), strict=True)
    levels = bs.predict(idata, "lam", np.array(X), list(labels)).to_numpy()
    rise = np.diff(levels.reshape(-1, 2, len(study.graph)), axis=1)[:, 0]
    above = (rise > rise.mean(axis=1, keepdims=True)).mean(axis=0)
    print(
        f"  rise of λ by region: {rise.mean(0).min():.3f} to {rise.mean(0).max():.3f}; "
        f"{(np.abs(above - 0.5) > 0.45).sum()} of {len(above)} differ from the average with "
        "probability 0.95"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder of the data sets")
    parser.add_argument("names", nargs="*", default=list(STUDIES))
    options, run = simulated.parse_run(parser, chains=2)
    for name in options.names:
        study, began = STUDIES[name](options.data), time.monotonic()
        with peak_memory() as peak:
            idata = simulated.sample(build(study), **run)
        seconds = time.monotonic() - began
        report(name, study, idata)
        print(f"  {seconds:.0f} s with compilation, {peak.gb:.1f} GB", flush=True)


if __name__ == "__main__":
    main()
