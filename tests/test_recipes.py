"""The manual's recipes run, and find what was simulated."""

import re
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from harness import QUIET
from scipy.special import expit

import pymc_bsmmr as bs


def simulate():
    rng, n = np.random.default_rng(0), 600
    data = pd.DataFrame({"rain": rng.uniform(0, 40, n), "age": rng.uniform(0, 100, n)})
    data["town"], data["site"] = np.resize(list("ABC"), n), rng.choice(list("pqrstu"), n)
    data["cover"], data["policies"] = rng.choice(["basic", "full"], n), rng.integers(200, 900, n)
    data["broker"], days = rng.integers(0, 30, n).astype(str), 3 * np.arange(n)
    data["date"] = pd.Timestamp("2015-01-01") + pd.to_timedelta(days, "D")
    data["gauge"] = data["rain"].where(rng.random(n) > 0.1)
    wet, full = data["rain"] > 20, data["cover"] == "full"
    data["band"] = pd.Categorical(np.where(wet, "wet", "dry"), ["dry", "wet"], ordered=True)
    strength = data["town"].map({"A": 0.5, "B": 1.0, "C": 1.5})
    data["claims"] = rng.poisson(data["policies"] * np.exp(-5 + strength * wet + 0.4 * full))
    data["flooded"] = rng.binomial(1, expit(2 * wet - 1))
    data["cost"] = rng.gamma(4, 500 * (1 + wet))
    hump, years = 4 * np.sin(np.pi * data["age"] / 100), days / 365.25
    data["damp"] = rng.normal(50 + 10 * wet + hump + years + np.sin(2 * np.pi * years), 2)
    points = gpd.points_from_xy(*rng.random((2, 6)))
    graph = bs.RegionGraph.from_adjacency(np.eye(4, k=1) + np.eye(4, k=-1), ids=list("ABCD"))
    sites = gpd.GeoDataFrame({"site": list("pqrstu")}, geometry=points)
    return {"data": data, "graph": graph, "sites": sites}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.usefixtures("no_compiler")
def test_every_recipe(monkeypatch):
    # The region without data has a wide posterior, whose median needs hundreds of effective draws.
    short = {"tune": 350, "draws": 1000, "chains": 1, "monotone": {"effort": 0.2}}
    monkeypatch.setattr(pm, "sample", partial(pm.sample, **QUIET, **short))
    predictive = partial(pm.sample_posterior_predictive, random_seed=0, progressbar=False)
    monkeypatch.setattr(pm, "sample_posterior_predictive", predictive)
    page, names = Path(__file__).parents[1] / "docs/recipes.md", simulate()
    for code in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        exec(code, names)

    def median(name):
        return names[name].median(("chain", "draw")).to_numpy()

    assert median("risk") == pytest.approx(np.exp([0.5, 1, 1.5]).mean(), rel=0.15)
    assert median("loading") == pytest.approx(np.exp(0.4), rel=0.1)
    assert list(names["coefficients"].index) == ["eta_cover[full]"]
    assert median("expected")[0] == pytest.approx(1000 * np.exp(-5), rel=0.3)
    assert np.diff(median("expected")) > 0
    assert median("claims") == pytest.approx(median("expected"), rel=0.3)
    assert list(names["ranking"].index) == ["rain", "baseline"]
    assert np.log(median("odds_ratio")) == pytest.approx(2, abs=0.6)
    assert median("cost") == pytest.approx(2000, rel=0.15)
    assert median("lasting") == pytest.approx(10, abs=1)
    assert median("hump")[1] - median("hump")[[0, 2]].max() > 2
    assert median("yearly_trend") == pytest.approx(1, abs=0.2)
    assert median("in_town") == pytest.approx(1000 * np.exp([-5, -4]), rel=0.2)
    assert median("by_site") == pytest.approx(np.full(6, 10), abs=1.5)
