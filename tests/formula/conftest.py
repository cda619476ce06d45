import numpy as np
import pandas as pd
import pytest

import pymc_bsmmr as bs


@pytest.fixture(scope="session")
def graph():
    return bs.RegionGraph.from_adjacency(np.eye(4, k=1) + np.eye(4, k=-1), ids=list("CADB"))


@pytest.fixture(scope="session")
def data():
    """A column of each type. Tests must not change it."""
    rng, n = np.random.default_rng(0), 120
    frame = pd.DataFrame({"x": rng.uniform(1, 9, n), "z": rng.normal(500, 40, n)})
    frame["town"], frame["code"] = rng.choice(list("ABC"), n), rng.choice(["01", "1", "NA"], n)
    frame["firm"], frame["year"] = rng.choice(list("pqrstuvw"), n), rng.integers(2015, 2018, n)
    frame["flag"], frame["size"] = rng.random(n) < 0.4, rng.integers(5, 30, n)
    frame["band"] = pd.Categorical(rng.choice(["low", "high"], n), ["low", "high"], ordered=True)
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D")
    frame["gappy"] = rng.uniform(1, 2, n)
    frame.loc[[3, 50, 51, 52], "gappy"] = np.nan
    frame["y"] = rng.normal(10 + np.log(frame["x"]) + (frame["code"] == "NA"), 0.5)
    frame["count"] = rng.binomial(frame["size"], 0.3)
    return frame
