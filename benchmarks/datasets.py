"""Loaders of the real data sets. Each returns (observations, map, queen-contiguity graph).

`path` is the folder that holds all the data sets, or the data set's own folder.
"""

from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import pandas as pd

from pymc_bsmmr.graph import RegionGraph


class Dataset(NamedTuple):
    data: pd.DataFrame
    regions: gpd.GeoDataFrame
    graph: RegionGraph


def _load(path: str | Path, folder: str, table: str, shapes: str, ids: str) -> Dataset:
    root = Path(path) / folder if (Path(path) / folder).is_dir() else Path(path)
    if not (root / table).is_file():
        raise FileNotFoundError(f"No {table} in {root}. Give the folder that holds {folder}/.")
    regions = gpd.read_file(root / shapes)
    data = pd.read_csv(root / table, dtype={ids: regions[ids].dtype})
    return Dataset(data, regions, RegionGraph.from_contiguity(regions, ids=ids))


def munich(path: str | Path) -> Dataset:
    """Munich rents of 1999, by "district" (gamlss.data; Fahrmeir, Kneib, Lang and Marx 2013)."""
    return _load(path, "munich_rent", "observations.csv", "regions.gpkg", "district")


def belgium_policies(path: str | Path) -> Dataset:
    """Belgian motor policies of 1997, by commune "nis" (CASdatasets; Denuit and Lang 2004)."""
    return _load(path, "belgium_mtpl", "policies.csv.gz", "regions.gpkg", "nis")


def belgium_claims(path: str | Path) -> Dataset:
    """The Belgian policies that had a claim, by commune "nis"."""
    return _load(path, "belgium_mtpl", "claims.csv.gz", "regions.gpkg", "nis")


def glasgow(path: str | Path) -> Dataset:
    """Respiratory admissions in Glasgow, 2007 to 2011, by zone "IZ" (CARBayesdata; Duncan Lee)."""
    return _load(path, "glasgow", "observations.csv", "regions.gpkg", "IZ")


def london(path: str | Path) -> Dataset:
    """Daily deaths and temperature in two London summers, by "borough" (Gasparrini 2022)."""
    dataset = _load(path, "london_heat", "borough_daily.csv", "boroughs.gpkg", "borough")
    dataset.data["date"] = pd.to_datetime(dataset.data["date"])
    return dataset
