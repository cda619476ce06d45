"""A program written against the formula and regional shapes. It must go on working unchanged."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely

import pymc_bsmmr as bs

pytestmark = [
    pytest.mark.usefixtures("no_compiler_in_module"),
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

IDS = ["a", "b", "c"]
MAP = gpd.GeoDataFrame({"id": IDS}, geometry=[shapely.box(i, 0, i + 1, 1) for i in range(3)])
EDGES = pd.DataFrame({"one": ["a", "b"], "other": ["b", "c"], "border": [1.0, 2.0]})
GRAPH = bs.RegionGraph.from_edges(EDGES, ids=IDS, columns=("one", "other"), weights="border")
RNG, N = np.random.default_rng(0), 300
DATA = pd.DataFrame(
    {
        "town": np.resize(IDS, N),
        "temp": RNG.uniform(0, 30, N),
        "week": RNG.integers(52, size=N),
        "age": RNG.uniform(20, 80, N),
        "kind": RNG.choice(["x", "y"], N),
        "clinic": RNG.integers(9, size=N),
        "people": RNG.uniform(500, 1500, N),
    }
)
DATA["deaths"] = RNG.poisson(DATA["people"] * np.exp(-3 + 0.05 * abs(DATA["temp"] - 18)))
TERMS = "valley(temp) + cyclic(week, 52) + smooth(age) + C(kind) + group(clinic)"
FORMULA = f"deaths ~ {TERMS} + offset(log(people))"
ROWS = {"region": "town", "graph": GRAPH}
RUN = {"draws": 40, "tune": 100, "chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def idata():
    choices = {"trials": None, "weights": None, "missing": "error", "like": None, "name": "eta"}
    model = bs.regression(formula=FORMULA, data=DATA, **ROWS, family="poisson", **choices, U=1)
    return pm.sample(model=model, **RUN)


def test_the_trace(idata):
    assert idata.posterior["eta_amplitude"].shape == (2, 40, 1, 3)
    assert idata.posterior["eta_group_clinic"].shape == (2, 40, 9)
    for part in ("turn", "amplitude_sigma", "kind", "smooth_age_sigma", "cyclic_week", "level"):
        assert f"eta_{part}" in idata.posterior
    np.testing.assert_allclose(bs.predict(idata, "eta", DATA), idata.posterior["eta"], rtol=1e-5)


def test_answers(idata):
    ask = {"idata": idata, "name": "eta", "covariate": "temp"}
    common = {"by": "region", "X": DATA, "inverse_link": True, "weights": "people"}
    turn = bs.turning_point(**ask, **common)
    assert turn.median() == pytest.approx(18, abs=2)
    risk = bs.partial_dependence(**ask, **common, values=[28], reference="turn", ratio=True)
    assert risk.median() == pytest.approx(np.exp(0.5), rel=0.15)
    onset = bs.crossing(**ask, level=1.3, **common, reference="turn", ratio=True, side="above")
    assert onset.median() == pytest.approx(18 + np.log(1.3) / 0.05, abs=2)
    share = bs.attributable(**ask, reference=18, side="above", fraction=True)
    assert 0.05 < share.mean() < 0.15
    assert bs.contrast(idata, "eta", {"temp": (18, [25, 28])}, ratio=True).mean() > 1.2
    assert "detected" in bs.summary(idata) and list(bs.diagnose(idata).index) == IDS

    shown = {"reference": "turn", "ratio": True}
    assert bs.plot_curves(**ask, region=IDS, **shown).has_data()
    assert np.ravel(bs.plot_regions(**ask, **shown))[0].has_data()
    assert np.ravel(bs.plot_effects(idata, ratio=True, weights="people"))[0].has_data()
    assert bs.plot_map(MAP, turn, ids="id").has_data()
    plt.close("all")


def test_models_like_a_fit(idata):
    row = DATA[:1].drop(columns="deaths")
    model = bs.regression(FORMULA, row, **ROWS, family="poisson", like=idata)
    draws = pm.sample_posterior_predictive(idata, model, predictions=True, progressbar=False)
    assert draws.predictions["deaths"].mean() == pytest.approx(DATA["deaths"][0], rel=0.5)


def test_parts_of_a_model_of_ones_own():
    prior = {"mu": 1, "sigma": 2, "level": True, "U": 1, "alpha": 0.1, "store_rows": True}
    terms = 'rising(age, vary="strength"):free(week) + linear(people, vary="strength")'
    with pm.Model() as model:
        bs.predictor(name="eta", formula=terms, data=DATA, **ROWS, **prior, missing="drop")
        bs.ramp_field("lam", DATA[["temp"]], DATA["town"], GRAPH, directions=["peak"], shapes=True)
    parts = {"eta_people", "eta_people_regional", "eta_amplitude", "lam_turn"}
    assert parts <= set(model.named_vars)
