"""From `pm.sample` to a saved fit, on a threshold that differs between the halves of a map."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from harness import sample

import pymc_bsmmr as bs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler_in_module")]

K, ROWS = 6, 800  # a blur shows as a misfit only if a cell of the grid has many rows
GRAPH = bs.RegionGraph.from_adjacency(np.eye(K, k=1) + np.eye(K, k=-1))
PLACES, RNG = np.repeat([19.0, 23.0], K // 2), np.random.default_rng(0)
GAP = 20 / ROWS  # between a region's rows, within which no data can tell the place
DATA = pd.DataFrame({"region": np.repeat(np.arange(K), ROWS)})
DATA["heat"] = 10 + GAP * (np.tile(np.arange(ROWS), K) + np.repeat(RNG.random(K), ROWS))
DATA["y"] = 0.02 * DATA["heat"] + (DATA["heat"] > PLACES[DATA["region"]])
DATA["y"] += RNG.normal(0, 0.05, len(DATA))
FORMULA = "y ~ rising(heat, jumps=True)"


@pytest.mark.filterwarnings("error:The regions' rows depart")
def test_each_region_gets_its_own_threshold(tmp_path):
    fit = sample(bs.regression(FORMULA, DATA, "region", GRAPH), tune=200, draws=100)
    fit.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")

    found = bs.thresholds(saved, "eta")
    assert found["region"].tolist() == [*range(K)] and (found["probability"] > 0.95).all()
    np.testing.assert_allclose(found["heat"], PLACES, atol=GAP)
    np.testing.assert_allclose(found["jump"], 1, atol=0.1)
    halfway = bs.crossing(saved, "eta", "heat", 0.9, by="region")
    np.testing.assert_allclose(halfway.median(["chain", "draw"]), PLACES, atol=GAP)

    new = pd.DataFrame({"region": [0, 0, 5, 5], "heat": [18, 21, 21, 24]})
    with bs.regression(FORMULA, new, "region", GRAPH, like=saved):
        drawn = pm.sample_posterior_predictive(
            saved, var_names=["eta"], predictions=True, progressbar=False
        ).predictions["eta"]
    np.testing.assert_allclose(drawn, bs.predict(fit, "eta", new, new["region"]))
    truth = 0.02 * new["heat"] + [0, 1, 0, 1]
    np.testing.assert_allclose(drawn.mean(["chain", "draw"]), truth, atol=0.05)


def test_without_jumps_the_misfit_says_what_to_do():
    with pytest.warns(UserWarning, match=r"fitted for 'heat'.*jumps=True"):
        sample(bs.regression("y ~ rising(heat)", DATA, "region", GRAPH), tune=200, draws=100)
