"""Unusual maps and columns are fitted, and read back from the trace."""

import numpy as np
import pandas as pd
import pytest
from harness import sample

import pymc_bsmmr as bs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler")]

RNG, N = np.random.default_rng(0), 150
DATA = pd.DataFrame({"x": RNG.random(N), "town": RNG.choice(list("abc"), N), "one": "a"})
DATA["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta((900 * DATA["x"]).round(), "D")
DATA["grade"] = pd.cut(DATA["x"], 8, labels=list("hgfedcba"))
DATA["gappy"] = DATA["x"].mask(DATA["x"].between(0.45, 0.55))
DATA["dose"] = (DATA["x"] * 8).round() / 10
TRUTH = 2 * DATA["x"].to_numpy() - 1
DATA["y"] = RNG.normal(TRUTH, 0.3)


def on(ids, *edges, region="town"):
    W = np.zeros((len(ids), len(ids)))
    for i, j in edges:
        W[i, j] = W[j, i] = 1
    return {"region": region, "graph": bs.RegionGraph.from_adjacency(W, ids=list(ids))}


CASES = {
    "no graph": lambda: ("rising(x)", {}),
    "one region": lambda: ("rising(x)", on("a", region="one")),
    "only islands": lambda: ("rising(x)", on("abc")),
    "an island": lambda: ("free(x)", on("abc", (0, 1))),
    "regions without rows": lambda: ("rising(x)", on("adbce", (0, 1), (1, 2), (3, 4))),
    "no level": lambda: ("rising(x)", on("abc", (0, 1), (1, 2)) | {"level": False}),
    "dates": lambda: ("rising(day)", on("abc", (0, 1), (1, 2))),
    "ordered categories": lambda: ("rising(grade)", on("abc", (0, 1), (1, 2))),
    "a missing level": lambda: ("rising(gappy)", {"missing": "level"}),
}


@pytest.mark.parametrize("case", CASES)
def test_it_finds_the_truth(case):
    terms, options = CASES[case]()
    idata = sample(bs.regression(f"y ~ {terms}", DATA, **options), tune=150, draws=100)
    eta = idata.posterior["eta"]
    assert np.abs(eta.mean(("chain", "draw")) - TRUTH).mean() < 0.12
    np.testing.assert_allclose(bs.predict(idata, "eta", DATA), eta)
    assert bs.summary(idata)["effect"].iloc[0] > 0.5


def test_an_intercept_alone_is_the_mean():
    level = sample(bs.regression("y ~ 1", DATA), tune=100, draws=400).posterior["eta_level"]
    assert level.mean() == pytest.approx(DATA["y"].mean(), abs=0.015)
    assert level.std() == pytest.approx(DATA["y"].sem(), rel=0.2)


@pytest.mark.parametrize("term", ["group(dose)", "C(dose)"])
@pytest.mark.parametrize("fitted", ["float32", "float64"])
def test_a_level_that_is_also_a_number_is_found_in_either_precision(term, fitted):
    model = bs.regression(f"y ~ rising(dose) + {term}", DATA.astype({"dose": fitted}))
    idata = sample(model, tune=20, draws=5)
    for given in ("float32", "float64"):
        found = bs.predict(idata, "eta", DATA.astype({"dose": given}))
        np.testing.assert_allclose(found, idata.posterior["eta"], atol=1e-5)
