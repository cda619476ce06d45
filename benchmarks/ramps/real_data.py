"""Held-out real data, beside LightGBM: `python -m benchmarks.ramps.real_data DATA`.

LightGBM gets each region's centroid (in the cigarette data, the state), and the best of nine
settings as judged on the held-out rows themselves.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.special import expit, xlogy

import pymc_bsmmr as bs
from benchmarks import datasets, simulated
from benchmarks.memory import peak_memory
from benchmarks.ramps import common


class Study(NamedTuple):
    X: pd.DataFrame
    region: pd.Series
    y: np.ndarray
    exposure: np.ndarray | None  # None: Normal responses, scored by RMSE; else Poisson deviance
    graph: bs.RegionGraph
    place: pd.DataFrame  # by row, for LightGBM
    directions: tuple[int | str, ...]
    held_out: np.ndarray
    counts: str = "poisson"  # the family, if there is an exposure
    binary: bool = False  # if so, the responses are Bernoulli, and scored by log loss
    options: dict[str, Any] | None = None  # of the field


def _from_map(
    dataset: datasets.Dataset,
    ids: str,
    directions: dict[str, int],
    y: str,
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
        held_out=np.arange(len(data)) % 4 == 3,
    )


def munich(path: str) -> Study:
    return _from_map(datasets.munich(path), "district", {"area": -1, "yearc": 1}, "rentsqm")


def belgium(path: str) -> Study:
    dataset = datasets.belgium_policies(path)
    return _from_map(dataset, "nis", {"bm": 1, "ageph": -1}, "nclaims", dataset.data["expo"])


def glasgow(path: str) -> Study:
    dataset = datasets.glasgow(path)
    return _from_map(dataset, "IZ", {"jsa": 1, "pm10": 1}, "observed", dataset.data["expected"])


def london(path: str) -> Study:
    dataset = datasets.london(path)
    return _from_map(dataset, "borough", {"tmean": 1}, "deaths", np.ones(len(dataset.data)))


def cigarettes(path: str) -> Study:
    sales, _, graph = datasets.cigarettes()
    X, y, place = sales[["price", "year"]], sales["log_packs"], sales[["state"]].astype("category")
    held_out = sales["held_out"].to_numpy()
    return Study(X, sales["state"], y.to_numpy(), None, graph, place, (-1, -1), held_out)


def _at_random(study: Study) -> Study:
    n = len(study.y)
    return study._replace(held_out=np.random.default_rng(0).permutation(n) < n // 4)


def king_county(path: str) -> Study:
    dataset = datasets.king_county(path)
    dataset.data["log_price"] = np.log(dataset.data["price"])
    covariates = ["sqft_liv", "grade", "sqft_lot", "waterfront", "view", "condition"]
    return _at_random(_from_map(dataset, "zipcode", dict.fromkeys(covariates, 1), "log_price"))


def ncovr(path: str) -> Study:
    dataset = datasets.ncovr(path)
    dataset = dataset._replace(data=dataset.data.query("year == 1990"))
    directions = dict.fromkeys(["deprivation", "divorce", "density"], 1)
    study = _from_map(dataset, "fips", directions, "homicides_3y", 3 * dataset.data["population"])
    return _at_random(study._replace(counts="negative binomial"))


def zambia(path: str) -> Study:
    directions = {"mbmi": 1, "agechild": -1}
    return _at_random(_from_map(datasets.zambia(path), "district", directions, "stunting"))


STUDIES: dict[str, Callable[[str], Study]] = {
    study.__name__: study
    for study in (munich, cigarettes, glasgow, belgium, king_county, ncovr, zambia, london)
}


def score(study: Study, fitted: Any) -> float:
    """`fitted` is the held-out rows' mean, or their rate per unit of exposure."""
    y = study.y[study.held_out]
    if study.binary:
        return -float(np.mean(np.log(np.where(y, fitted, 1 - fitted))))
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
    directions = [0 if isinstance(way, str) else way for way in study.directions]
    for leaves in (4, 8, 16):
        settings = {
            "objective": "binary"
            if study.binary
            else "l2"
            if study.exposure is None
            else "poisson",
            "monotone_constraints": [*directions, *[0] * study.place.shape[1]],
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


def build(study: Study) -> pm.Model:
    train = ~study.held_out
    rows = study.X[train], study.graph.index(study.region[train]), study.graph
    options = {"directions": study.directions} | (study.options or {})
    if study.exposure is None:
        return common.build(
            "bernoulli" if study.binary else "normal", study.y[train], *rows, **options
        )
    return common.build(study.counts, study.y[train], *rows, size=study.exposure[train], **options)


def held_out_fit(idata: Any, study: Study) -> tuple[float, tuple[float, float]]:
    """The posterior mean's score, and R-hats."""

    def predictor(rows: np.ndarray) -> xr.DataArray:
        return bs.predict(idata, "lam", study.X.iloc[rows], study.region.iloc[rows])

    test, link = np.flatnonzero(study.held_out), np.asarray if study.exposure is None else np.exp
    link = expit if study.binary else link
    chunks = np.array_split(test, len(test) // 5000 + 1)
    mean = np.hstack([link(predictor(chunk).to_numpy()).mean(axis=(0, 1)) for chunk in chunks])
    probes = predictor(np.random.default_rng(0).permutation(test)[:100])
    return score(study, mean), common.rhats(probes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder of the data sets")
    parser.add_argument("names", nargs="*", default=list(STUDIES))
    options, run = simulated.parse_run(parser, chains=2)
    print("data          ours  LightGBM  constant  R-hat 95%  largest  seconds   GB")
    for name in options.names:
        study = STUDIES[name](options.data)
        with peak_memory() as peak:
            idata, seconds = common.timed_sample(build(study), **run)
        ours, (usual, largest) = held_out_fit(idata, study)
        print(
            f"{name:<11}{ours:7.4f}{lightgbm_score(study):10.4f}"
            f"{score(study, constant(study)):10.4f}{usual:11.3f}{largest:9.3f}{seconds:9.0f}"
            f"{peak.gb:5.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
