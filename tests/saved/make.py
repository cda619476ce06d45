"""Save a small fit in the present format: `python tests/saved/make.py`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import pymc_bsmmr as bs
from pymc_bsmmr.field.spec import FORMAT_VERSION

if __name__ == "__main__":
    path = Path(__file__).parent / f"format{FORMAT_VERSION}-pymc{pm.__version__[0]}.nc"
    if path.exists():
        raise SystemExit(f"{path.name} exists, and must stay as it is.")
    rng = np.random.default_rng(0)
    graph = bs.RegionGraph.from_adjacency(np.eye(3, k=1) + np.eye(3, k=-1), ids=["Å", "b", "c"])
    X = pd.DataFrame({"rain": rng.uniform(0, 40, 30), "price": rng.uniform(1, 5, 30)})
    rows = (X, rng.choice(["Å", "c"], 30), graph)
    options = {"bounds": (0, 2), "directions": (1, -1), "intensity": 2, "max_points": 12}
    with pm.Model():
        plain = bs.MonotoneSpatialField("plain", *rows, omega=3, **options)
        band = pd.Categorical(np.where(X["rain"] > 30, "wet", "dry"), ["dry", "wet"], ordered=True)
        columns = X.assign(band=band, day=pd.date_range("2020-01-01", periods=30, tz="Europe/Oslo"))
        terms = {"directions": (1, -1, 1, 0), "interactions": [("rain", "price")]}
        ramp = bs.ramp_field("ramp", columns, *rows[1:], varying=["rain", "price"], **terms)
        table = columns.assign(place=rows[1], kind=np.resize(["NA", "01", "x"], 30))
        formula = "valley(rain) + falling(log(price), jumps=True) + smooth(day) + group(kind)"
        formula += " + C(band)"
        shaped = bs.predictor("shaped", formula, table, "place", graph)
        table["poor"], table["t"] = table["place"] == "c", table.groupby("place").cumcount()
        formula = "peak(rain, lags=2, modifier=poor) + walk(t) + price:C(band)"
        formula += " + rising(log(t + 3), bend='concave'):C(kind)"
        lead_in = table.groupby("place").head(2).assign(t=lambda d: d["t"] - 2)
        panel = bs.predictor(
            "panel", formula, pd.concat([lead_in, table]), "place", graph, time="t"
        )
        fields = pm.math.stack([plain, ramp, shaped, panel])
        pm.Normal("y", fields, 0.2, observed=np.tile(X["rain"] > 20, (4, 1)))
        idata = pm.sample(10, tune=50, chains=2, cores=1, random_seed=0)
    idata.to_netcdf(path)
