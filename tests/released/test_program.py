"""A program written against the release. Add to it; what is here must go on working unchanged."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from paper.crossval.cases import PlainProcess

import pymc_bsmmr as bs

pytestmark = [
    pytest.mark.usefixtures("no_compiler_in_module"),
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

IDS = ["a", "b", "c"]
MAP = gpd.GeoDataFrame(
    {"id": IDS}, geometry=[shapely.box(i, i / 3, i + 1, 1 + i * i) for i in range(3)], crs=3857
)
RNG = np.random.default_rng(0)
X = pd.DataFrame({"rain": RNG.uniform(0, 40, 90), "price": RNG.uniform(1, 5, 90)})
REGION = np.resize(IDS, 90)
Y = RNG.normal(0.5 + (X["rain"] > 20), 0.1)
GRAPH = bs.RegionGraph.from_adjacency(W=np.eye(3, k=1) + np.eye(3, k=-1), ids=IDS)
MOVES = "birth death shift mark slide stretch relocate switch ridge"
STATISTICS = [
    *(f"accept_{move}" for move in MOVES.split()),
    *("omega", "intensity_1", "discrepancy", "n_points", "n_points_1", "most_points"),
    *("refused_births", "n_moves", "tuning_steps", "compiled"),
]


def test_graphs(tmp_path):
    Graph = bs.RegionGraph
    GRAPH.to_file(path=tmp_path / "map.gal", format="gal")
    graphs = [
        Graph(GRAPH.adjacency, ids=IDS),
        Graph.from_contiguity(frame=MAP, ids="id", rook=True, tolerance=0.01, unit="m"),
        Graph.from_file(path=tmp_path / "map.gal", ids=IDS, format="gal"),
        Graph.from_adjacency(GRAPH.to_libpysal()),
        Graph.from_knn(frame=MAP, ids="id", k=1),
        Graph.from_distance(frame=MAP, ids="id", upper=2.2, lower=0.1, unit="m"),
        GRAPH.link_islands(frame=MAP, ids="id"),
    ]
    assert all((list(g.ids), g.n_edges, g.islands) == (IDS, 2, []) for g in graphs)
    assert Graph.from_delaunay(frame=MAP, ids="id").n_edges == 3
    assert GRAPH.subset(labels=["a", "c"]).n_components == 2
    assert GRAPH.penalty.diagonal().tolist() == [1, 2, 1] and len(set(GRAPH.components)) == 1
    years = GRAPH.over_periods(periods=[1, 2], weight=0.5)
    assert len(years) == 6 and len(years.index(labels=["a"], period=[2])) == 1
    assert GRAPH.plot(frame=MAP, ids="id", ax=None, color="red").has_data()
    plt.close("all")


def test_priors_and_effects():
    common = {"U": 1.0, "alpha": 0.05, "centered": False, "dims": None}
    rho = {"rho_U": 0.5, "rho_alpha": 0.8}
    with pm.Model() as model:
        bs.PCPrecision("precision", U=1, alpha=0.01)
        bs.PCRange("range", U=1, alpha=0.5, dimension=2)
        bs.PCCorrelation("correlation", U=0.5, alpha=0.8, kind="ar1")
        bs.PCMixing("mixing", graph=GRAPH, U=0.5, alpha=0.7)
        bs.icar(name="i", graph=GRAPH, rank=2, **common)
        bs.bym2(name="b", graph=GRAPH, phi_U=0.5, phi_alpha=0.7, **common)
        bs.random_walk("w", times=[1, 2, 4], order=1, cyclic=True, period=6, rank=None, **common)
        bs.exchangeable(name="e", n=3, **rho, **common)
        bs.ar1(name="r", n=3, **rho, **common)
        bs.matern("m", locations=np.eye(3, 2), range_U=1, range_alpha=0.5, nu=1.5, rank=2, **common)
    for name in "ibwerm":
        assert model[name].ndim == 1 and f"{name}_sigma" in model.named_vars
    assert {"precision", "range", "correlation", "mixing"} <= set(model.named_vars)


@pytest.fixture(scope="module")
def idata():
    common = {
        "region": REGION,
        "graph": GRAPH,
        "bounds": (0, 2),
        "directions": {"rain": 1, "price": -1},
        "domain": {"rain": (0, 40), "price": (1, 5)},
        "max_points": 40,
        "dims": "row",
        "covariates": ["rain", "price"],
        "store_rows": True,
    }
    with pm.Model(coords={"row": range(90)}):
        plain = bs.MonotoneSpatialField(
            name="plain", X=X, omega=2, intensity=None, eta=10, p=1, q=1, support="union", **common
        )
        pm.Normal("y", plain, 0.1, observed=Y)
        step = bs.MonotoneStep(vars=[plain], effort=0.5, model=None, compile_kwargs=None)
        assert step.routes["plain"] == "compiled"
        return pm.sample(
            30, tune=100, chains=2, cores=1, step=[step], random_seed=0, progressbar=False
        )


def test_the_trace(idata):
    assert idata.posterior["plain_points"].shape == (2, 30, 120, 4)
    assert idata.posterior["plain"].sizes["row"] == 90
    assert "plain_spec" in idata.constant_data
    assert all(idata.sample_stats[f"plain_{s}"].shape == (2, 30) for s in STATISTICS)
    np.testing.assert_array_equal(idata.constant_data["plain_rows"], np.c_[GRAPH.index(REGION), X])


def test_reading_a_fit(idata):
    name = "plain"
    fit = {"idata": idata, "name": name}
    levels = bs.predict(**fit, X=X, region=REGION, group="posterior")
    np.testing.assert_allclose(levels, idata.posterior[name], rtol=1e-6)
    assert levels.dims == ("chain", "draw", "row") and not levels["extrapolated"].any()
    assert list(levels["region"]) == list(REGION)

    table = bs.diagnose(**fit)
    columns = "r_hat ess_bulk ess_tail points most_points max_points at_lower at_upper problems"
    assert list(table.index) == IDS and set(columns.split()) <= set(table)
    assert {"advice", "acceptance", "learned", "disagreement"} <= set(table.attrs)
    assert bs.probe_values(**fit, region="a", per_region=2)[name].shape == (2, 30, 2)
    included = bs.inclusion(**fit, min_effect=0.3, subspaces=True)
    assert list(included) == ["rain", "price", "rain:price"] and included["rain"].min() > 0.5
    found = bs.thresholds(
        **fit, region="a", min_jump=0.3, width=0.2, min_probability=0.3, interval=0.8
    )
    ends = [f"{c}_{end}" for c in ("rain", "price", "jump") for end in ("low", "high")]
    assert list(found) == ["region", "rain", "price", "jump", "probability", *ends]
    assert found["rain"][0] == pytest.approx(20, abs=4)

    shown = fit | {"intercept": 0.5, "inverse_link": np.exp, "ax": None}
    band = shown | {"region": "a", "minus": "b", "interval": 0.8, "label": "claims"}
    axes = [
        bs.plot_curves(**band, covariate="rain", at={"price": 2}),
        bs.plot_surface(
            **band, covariates=list(X), at=None, kind="heatmap", show="mean", thresholds=found
        ),
        bs.plot_field_map(**shown, frame=MAP, ids="id", at={"rain": 30}, start={"rain": 10}),
        bs.plot_map(MAP, values=table["r_hat"], ids="id", center=1, spread=1, cmap="RdBu", ax=None),
        bs.plot_map(
            frame=MAP,
            values=bs.contrast(idata, name, {"rain": (10, 30)}, "region"),
            ids="id",
            exceeds=1,
        ),
    ]
    assert all(ax.has_data() for ax in axes)
    plt.close("all")


def test_a_search(monkeypatch):
    monkeypatch.setattr("pymc_bsmmr.paper.crossval.ego.load_surrogate", lambda: PlainProcess)
    with pm.Model() as model:
        lam = bs.MonotoneSpatialField("lam", X["rain"], REGION, GRAPH, bounds=(0, 2))
        pm.Normal("y", lam, 0.1, observed=Y)
    budget = {"folds": 2, "repeats": 1, "draws": 4, "tune": 2, "max_candidates": 2}
    ranges = {"p": (0.5, 2), "intensity": (1, 9), "max_omega": 50, "beta": 1.2}
    run = {"executor": None, "cores": 1, "checkpoint": None, "random_seed": 0, "progressbar": False}
    result = bs.ego_cv(model=model, name="lam", score="nlpd", **budget, **ranges, **run)
    assert 0 <= result.omega <= 50 and 0.5 <= result.p <= 2 and 1 <= result.intensity <= 9
    assert {"omega", "score", "se", "chain_error", "time"} <= set(result.history)
    assert result.stopped and result.failures.empty and result.plot(ax=None).has_data()
    plt.close("all")
