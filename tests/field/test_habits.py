"""What users of PyMC do with a model gives the right result, or is refused."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.graph.replace import graph_replace

import pymc_bsmmr as bs
from pymc_bsmmr.field.records import Tie, outputs_of
from pymc_bsmmr.paper.likelihood.density import Density

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("no_compiler"),
    pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning"),
]

GRAPH = bs.RegionGraph.from_adjacency([[0, 1], [1, 0]], ids=["a", "b"])
X = pd.DataFrame(np.random.default_rng(0).random((30, 2)) * [1, 9], columns=["rain", "wind"])
REGION = np.resize(["a", "b"], 30)
Y = 0.5 + X["rain"].to_numpy()
FIELDS = {
    "paper": lambda *rows, **more: bs.MonotoneSpatialField("lam", *rows, bounds=(0, 2), **more),
    "ramp": lambda *rows, **more: bs.ramp_field("lam", *rows, **more),
}
every_kind = pytest.mark.parametrize("kind", FIELDS)


def build(kind, rows=X, region=REGION, graph=GRAPH, **more):
    with pm.Model() as model:
        lam = FIELDS[kind](rows, region, graph, **more)
        pm.Normal("y", lam, 1e-6)
    return model


def prior_as_fit(model):
    """Draws of the prior serve as a posterior."""
    idata = pm.sample_prior_predictive(3, model=model, random_seed=0)
    if isinstance(idata, xr.DataTree):
        idata["posterior"] = idata["prior"].to_dataset().drop_vars("y")
    else:
        idata.add_groups(posterior=idata["prior"].drop_vars("y"))
    return idata


def predicted(idata, model):
    drawn = pm.sample_posterior_predictive(idata, model, var_names=["y"], progressbar=False)
    return drawn["posterior_predictive"]["y"].to_numpy()


def sample(model, **more):
    options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
    return pm.sample(3, tune=3, model=model, random_seed=0, **options, **more)


@every_kind
def test_a_rebuilt_model_predicts_at_its_own_rows(kind):
    idata = prior_as_fit(build(kind))
    for rows in (slice(None, None, -1), slice(7)):
        right = bs.predict(idata, "lam", X[rows], REGION[rows])
        assert np.allclose(predicted(idata, build(kind, X[rows], REGION[rows])), right, atol=1e-4)


def test_a_rebuilt_model_that_would_misread_the_draws_is_refused():
    rows = X.assign(wind=pd.Categorical(np.resize([*"lmh"], 30), [*"lmh"], ordered=True))
    idata = prior_as_fit(build("paper", rows))
    fewer = rows.assign(wind=pd.Categorical(np.resize([*"mh"], 30), [*"mh"], ordered=True))
    turned = bs.RegionGraph.from_adjacency([[0, 1], [1, 0]], ids=["b", "a"])
    for message, model in {
        "order of its covariates": build("paper", rows[["wind", "rain"]]),
        "order of its regions": build("paper", rows, graph=turned),
        "directions": build("paper", rows, directions=(1, -1)),
        "categories of 'wind'": build("paper", fewer),
    }.items():
        with pytest.raises(ValueError, match=message):
            predicted(idata, model)


def test_a_latent_variable_below_the_field_keeps_its_draws():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("z", FIELDS["paper"](X), 1), 1e-6)
    idata = prior_as_fit(model)
    for trace in (idata, idata["posterior"]):
        assert np.allclose(predicted(trace, model), idata["posterior"]["z"], atol=1e-4)


@every_kind
@pytest.mark.parametrize("naming", ["frame", "covariates", "dims"])
def test_set_data_matches_columns_by_name(kind, naming):
    with pm.Model(coords={"column": list(X)}) as model:
        dims = ("row", "column") if naming == "dims" else None
        data = pm.Data("X", X if naming == "frame" else X.to_numpy(), dims=dims)
        FIELDS[kind](data, REGION, GRAPH, covariates=list(X) if naming == "covariates" else None)
        new = (X / 2)[["wind", "rain"]]
        for given in (new, new.assign(other=1), xr.DataArray(new), xr.DataArray(new).T):
            pm.set_data({"X": X})
            pm.set_data({"X": given})
            assert np.array_equal(model["X"].get_value(), X / 2)
        with pytest.raises(ValueError, match="reads them as 'rain', 'wind'"):
            pm.set_data({"X": new.rename(columns={"rain": "snow"})})


def test_set_data_leaves_other_data_alone():
    with pm.Model() as model:
        pm.Data("X", X)
        pm.set_data({"X": X[["wind", "rain"]]})
    assert np.array_equal(model["X"].get_value(), X[["wind", "rain"]])


def test_an_order_that_data_has_dropped_is_refused():
    grade = pd.Series(pd.Categorical([3, 2, 1], [3, 2, 1], ordered=True))
    with pm.Model(), pytest.raises(TypeError, match="dropped the order"):
        FIELDS["paper"](pm.Data("grade", grade))


@every_kind
def test_pruning_keeps_the_records_and_compiling_drops_their_tie(kind):
    with pm.Model() as model:
        pm.Normal("y", FIELDS[kind](X, REGION, GRAPH), pm.HalfNormal("s"), observed=Y)
    pruned = pm.do(model, {"s": 0.3}, prune_vars=True)
    assert {data.name for data in model.data_vars} <= {data.name for data in pruned.data_vars}
    assert outputs_of(Tie, [pruned.logp()])
    assert not outputs_of(Tie, pruned.compile_logp().f.maker.fgraph.outputs)


def test_the_likelihood_decides_the_rows():
    with pm.Model() as model:
        data = pm.Data("X", X["rain"])
        lam = FIELDS["paper"](data)
        other = pm.Deterministic("other", graph_replace(lam, {data: data / 2}))
        pm.Normal("y", lam, 1, observed=Y)
    key = "lam_points"
    points = [model.rvs_to_values[model[key]]]
    assert np.array_equal(Density(model, points, {}).fields[key].X[:, 0], X["rain"])
    with model:
        pm.Normal("z", other, 1, observed=Y)
    density = Density(model, points, {})
    at = density.fields[key].X[:, 0]
    logps = density.interpret_terms([density.terms["y"], density.terms["z"]])({key: at})
    for logp, rows in zip(logps, (X["rain"], X["rain"] / 2), strict=True):
        assert np.allclose(logp, -((Y - rows) ** 2 + np.log(2 * np.pi)) / 2)


@every_kind
@pytest.mark.parametrize("batched", ["X", "lam"])
def test_minibatches_are_refused(kind, batched):
    with pm.Model(), pytest.raises(ValueError, match="Minibatch"):
        x, row, y = pm.Minibatch(X.to_numpy(), np.arange(30), Y, batch_size=5)
        lam = FIELDS[kind](x if batched == "X" else X, REGION, GRAPH)
        pm.Normal("y", lam[row], 1, observed=y, total_size=30)
        bs.MonotoneStep()


def test_a_reused_step_and_a_frozen_model_fit_the_current_data():
    with pm.Model() as model:
        lam = FIELDS["paper"](pm.Data("X", X["rain"]), intensity=5)
        pm.Normal("y", lam, 0.05, observed=pm.Data("Y", 0 * Y + 0.2), shape=lam.shape)
        step = bs.MonotoneStep()
        pm.set_data({"Y": 0 * Y + 1.5})
        assert abs(sample(model, step=step)["posterior"]["lam"].mean() - 1.5) < 0.1
        pm.set_data({"X": X["rain"][:20], "Y": Y[:20]})
    recorded = sample(freeze_dims_and_data(model))["constant_data"]["lam_rows"]
    assert np.array_equal(recorded[:, 1], X["rain"][:20])


@every_kind
def test_variables_with_dims_stand_beside_a_field(kind):
    import pymc.dims as pmd

    with pm.Model(coords={"area": GRAPH.ids, "row": range(30), "column": list(X)}) as model:
        rows = pmd.Data("X", X.to_numpy(), dims=("row", "column"))
        area = pmd.Data("index", np.asarray(GRAPH.index(REGION)), dims="row")
        lam = pmd.as_xtensor(FIELDS[kind](rows, area, GRAPH), dims=("row",))
        mean = pmd.Deterministic("mean", pmd.Normal("a", dims="area").isel(area=area) + lam)
        observed = pmd.as_xtensor(Y, dims=("row",))
        pmd.Normal("y", mean, pmd.HalfNormal("s"), observed=observed)
        step = bs.MonotoneStep()
    assert step.routes == {"lam": "compiled" if kind == "paper" else "general"}
    idata = sample(model, step=step)
    assert np.allclose(bs.predict(idata, "lam", X, REGION), idata["posterior"]["lam"])


@every_kind
def test_single_precision(kind):
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        rows = X.assign(wind=pd.date_range("2020-01-01", periods=30, freq="min"))
        mean = FIELDS[kind](rows, REGION, GRAPH) + pm.Normal("a") + pm.Normal("b") * Y
        pm.Normal("y", mean, bs.PCPrecision("tau", 1, 0.01) ** -0.5, observed=Y)
        step = bs.MonotoneStep()
        idata = sample(model, step=step)
    assert step.routes == {"lam": "compiled" if kind == "paper" else "general"}
    assert np.allclose(bs.predict(idata, "lam", rows, REGION), idata["posterior"]["lam"], atol=1e-5)


def test_priors_and_effects_suit_nuts_in_single_precision():
    path = bs.RegionGraph.from_adjacency(np.eye(5, k=1) + np.eye(5, k=-1))
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        bs.PCRange("range", 1, 0.5)
        bs.PCCorrelation("rho", 0.5, 0.8)
        bs.PCMixing("phi", path, 0.5, 0.5)
        bs.icar("icar", path)
        bs.bym2("bym2", path)
        bs.ar1("ar1", 5)
        bs.exchangeable("exchangeable", 5)
        bs.random_walk("walk", 5)
        bs.matern("matern", X[:5])
        posterior = sample(model, max_treedepth=2)["posterior"]
    assert {value.dtype for value in model.value_vars} == {"float32"}
    assert all(np.isfinite(posterior[name]).all() for name in posterior)
