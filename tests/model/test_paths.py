"""Which variables move in a predictor's paths, and what the step does with PyMC's options."""

import copy

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import zarr
from harness import sample
from pymc.backends.zarr import ZarrTrace
from pymc.model.transform.optimization import freeze_dims_and_data
from pymc.step_methods.compound import flatten_steps
from pytensor.compile.ops import wrap_py
from pytensor.graph.replace import graph_replace

import pymc_bsmmr as bs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_compiler")]

W = np.eye(4, k=1) + np.eye(4, k=-1)
GRAPH = bs.RegionGraph.from_adjacency(W, ids=list("wxyz"))
RNG, N = np.random.default_rng(0), 200
DATA = pd.DataFrame({"a": RNG.random(N), "b": RNG.random(N), "town": RNG.choice(list("wxyz"), N)})
PLACE = np.asarray(GRAPH.index(DATA["town"]))
TRUTH = (np.tanh(4 * DATA["a"] - 2) + np.sin(3 * DATA["b"]) + 0.3 * PLACE).to_numpy()
DATA["y"] = Y = RNG.normal(TRUTH, 0.3)
SHORT = {"tune": 150, "draws": 100}


def curve(name="eta", terms="rising(a, vary='strength') + smooth(b)", **options):
    return bs.predictor(name, terms, DATA, "town", GRAPH, **options)


def regression(terms="rising(a, vary='strength') + smooth(b)"):
    return bs.regression(f"y ~ {terms}", DATA, "town", GRAPH)


def run(model, monkeypatch, **options):
    """The trace of plain `pm.sample`, and the step methods that it chose, by name."""
    steps, original = [], pm.sampling.mcmc.init_traces

    def spy(**arguments):
        steps.extend(flatten_steps(arguments["step"]))
        return original(**arguments)

    monkeypatch.setattr(pm.sampling.mcmc, "init_traces", spy)
    return sample(model, **SHORT | options), {step.name: step for step in steps}


def error(idata, name="mean"):
    return np.abs(idata.posterior[name].mean(("chain", "draw")) - TRUTH).mean()


def normal(mean, sd=0.3):
    pm.Normal("y", pm.Deterministic("mean", mean), sd, observed=Y)


def _car():
    effects = pm.CAR("car", np.zeros(4), W, 0.9, pm.Gamma("tau", 2, 1))
    normal(curve(level=False) + pm.Normal("centre", 0, 2) + effects[PLACE])


def _hsgp():
    kernel = pm.HalfNormal("size") ** 2 * pm.gp.cov.ExpQuad(1, pm.LogNormal("length", -1, 0.3))
    gp = pm.gp.HSGP(m=[8], c=2, cov_func=kernel).prior("gp", DATA[["b"]].to_numpy())
    normal(curve(terms="rising(a)") + gp)


def _cutpoints():
    cuts = np.arange(-0.5, 3)
    ordered = {"transform": pm.distributions.transforms.ordered, "initval": cuts}
    free = pm.Normal("cuts", cuts, 0.1, **ordered)
    mean = pm.Deterministic("mean", curve())
    pm.OrderedLogistic("y", 6 * mean, 6 * free, observed=np.digitize(Y, cuts), compute_p=False)


COMPANIONS = {
    "CAR": _car,
    "HSGP": _hsgp,
    "cutpoints": _cutpoints,
    "scale": lambda: normal(curve(), pm.math.exp(bs.predictor("log_sd", "b", DATA))),
    "sum": lambda: normal(
        curve(terms="rising(a)") + bs.predictor("more", "smooth(b)", DATA, level=False)
    ),
    "factor": lambda: normal(pm.LogNormal("factor", 0, 0.5) * curve()),
}


@pytest.mark.parametrize("case", COMPANIONS)
def test_continuous_variables_move_in_the_same_paths(case, monkeypatch):
    with pm.Model() as model:
        COMPANIONS[case]()
    idata, steps = run(model, monkeypatch)
    assert list(steps) == ["monotone"]
    seen = np.round(Y) if case == "cutpoints" else Y
    assert error(idata) < np.abs(seen - TRUTH).mean() / 2
    for rv in model.free_RVs:
        assert (idata.posterior[rv.name].std("draw") > 0).all(), rv.name


@pytest.mark.filterwarnings("ignore:Data in y contains missing")
def test_discrete_variables_and_imputed_responses_keep_their_steps(monkeypatch):
    with pm.Model() as model:
        mean = pm.Deterministic("mean", curve())
        sd = pt.switch(pm.Bernoulli("wide", 0.5), 3, pm.HalfNormal("sd"))
        pm.Normal("y", mean, sd, observed=np.where(np.arange(N) % 20, Y, np.nan))
    idata, steps = run(model, monkeypatch, target_accept=0.9)
    moved = {name: [value.name for value in step.vars] for name, step in steps.items()}
    assert "sd_log__" in moved.pop("monotone")
    assert moved == {"nuts": ["y_unobserved"], "binary_gibbs_metropolis": ["wide"]}
    assert error(idata) < 0.12 and not idata.posterior["wide"].any()
    assert idata.posterior["y_unobserved"].std("draw").mean() == pytest.approx(0.3, rel=0.25)


def test_target_accept_and_effort_reach_the_paths():
    model = regression()
    plain, careful, long = (
        sample(model, **SHORT, **options).sample_stats
        for options in ({}, {"target_accept": 0.98}, {"monotone": {"effort": 3}})
    )
    assert careful["step_size"].mean() < 0.8 * plain["step_size"].mean()
    assert long["n_steps"].mean() > 2 * plain["n_steps"].mean()
    assert plain["diverging"].dtype == bool and plain["energy"].std() > 0
    with pytest.raises(ValueError, match="target_accept"):
        sample(model, target_accept=1.5)
    with pytest.warns(UserWarning, match="'max_treedepth' has no effect"):
        sample(model, tune=1, draws=1, nuts={"max_treedepth": 3})


def test_a_regression_that_was_added_to_leaves_the_compiled_family(monkeypatch):
    model = regression()
    assert bs.MonotoneStep(model=model).routes == {"eta": "compiled"}
    with model:
        pm.Normal("known", model["sigma"], 0.001, observed=0.5)
    idata, steps = run(model, monkeypatch)
    assert steps["monotone"].routes == {"eta": "general"}
    assert idata.posterior["sigma"].mean() == pytest.approx(0.5, abs=0.002)


def test_a_potential_on_a_variable_of_the_predictor_counts():
    with regression("a") as model:
        pm.Potential("pull", -0.5 * ((model["eta_a"] - 1) / 0.01) ** 2)
    slope = sample(model, **SHORT).posterior["eta_a"]
    assert slope.mean() == pytest.approx(1, abs=0.02) and 0.005 < slope.std() < 0.02


@pytest.mark.parametrize("change", [pm.do, pm.observe])
def test_a_variable_of_the_predictor_can_be_fixed(change):
    fixed = {"eta_level_sigma": 1e-4, "eta_level_between": np.zeros(1)}
    idata = sample(change(regression("a"), fixed), **SHORT)
    assert idata.posterior["eta_level"].std("region").max() < 1e-3
    noise = np.std(Y - np.polyval(np.polyfit(DATA["a"], Y, 1), DATA["a"]))
    assert idata.posterior["sigma"].mean() == pytest.approx(noise, rel=0.05)
    np.testing.assert_allclose(bs.predict(idata, "eta", DATA), idata.posterior["eta"])


def test_a_computed_variable_of_the_predictor_can_be_fixed():
    idata = sample(pm.do(regression("a"), {"eta_level": np.zeros(4)}), **SHORT)
    assert idata.posterior["sigma"].mean() > 1
    np.testing.assert_allclose(bs.predict(idata, "eta", DATA), idata.posterior["eta"], atol=1e-12)


def test_observe_gives_a_generative_model_its_data():
    with pm.Model() as model:
        pm.Normal("y", curve(), 0.3)
    assert error(sample(pm.observe(model, {"y": Y}), **SHORT), "eta") < 0.12


def test_nested_and_frozen_models():
    with pm.Model() as model, pm.Model("inner"):
        pm.Normal("y", curve(), 0.3, observed=Y)
    for own in (model, freeze_dims_and_data(model)):
        idata = sample(own, **SHORT)
        assert error(idata, "inner::eta") < 0.12
        found = bs.predict(idata, "inner::eta", DATA)
        np.testing.assert_allclose(found, idata.posterior["inner::eta"])


@pytest.mark.parametrize("problem", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_in_the_likelihood_surfaces(problem):
    armed = []

    def square(values):
        if armed:
            raise problem("of the user")
        return values**2

    with pm.Model() as model:
        pm.Potential("y", -wrap_py([pt.dvector], [pt.dvector])(square)(Y - curve()))
    step, point = bs.MonotoneStep(model=model, rng=0), model.initial_point()
    point = step.step(point)[0]
    armed.append(True)
    with pytest.raises(problem, match="of the user"):
        step.step(point)


def test_a_chain_goes_on_from_its_sampling_state_in_a_pickled_step():
    model = regression()
    step, point = bs.MonotoneStep(model=model, rng=0), model.initial_point()
    for _ in range(20):
        point = step.step(point)[0]
    other, twin = cloudpickle.loads(cloudpickle.dumps(step)), copy.deepcopy(point)
    other.sampling_state = cloudpickle.loads(cloudpickle.dumps(step.sampling_state))
    for _ in range(20):
        point, twin = step.step(point)[0], other.step(twin)[0]
    for name in point:
        np.testing.assert_allclose(twin[name], point[name])


@pytest.mark.parametrize("way", ["spawn", "zarr"])
def test_workers_and_zarr_give_the_same_draws(way, monkeypatch):
    model, options = regression(), {"tune": 20, "draws": 5, "chains": 2}
    expected = sample(model, **options).posterior["eta"]
    if way == "spawn":
        found = bs.predict(sample(model, **options, cores=2, mp_ctx="spawn"), "eta", DATA)
    else:
        # PyMC 5 reads back the state that it pickled, here in memory, and numcodecs asks consent.
        monkeypatch.setattr("numcodecs.pickles.ALLOW_UNSAFE_PICKLE_DECODE", True, raising=False)
        # It also needs zarr 2, which today's xarray cannot read.
        options |= {"trace": ZarrTrace(zarr.storage.MemoryStore()), "return_inferencedata": False}
        found = sample(model, **options).posterior["eta"][:]
    np.testing.assert_allclose(found, expected)


def test_var_names_keeps_what_it_lists():
    idata = sample(regression(), **SHORT, var_names=["eta", "sigma"])
    assert set(idata.posterior.data_vars) == {"eta", "sigma"} and error(idata, "eta") < 0.12
    with pytest.raises(ValueError, match="var_names"):
        bs.predict(idata, "eta", DATA)


def test_each_use_in_the_likelihood_has_its_own_rows():
    with pm.Model() as model:
        data = pm.Data("X", DATA["a"])
        lam = bs.ramp_field("lam", data)
        other = pm.Deterministic("other", graph_replace(lam, {data: data + 1}))
        pm.Normal("y", lam, 0.05, observed=DATA["a"])
        pm.Normal("z", other, 0.05, observed=3 * DATA["a"] + 1)
    means = sample(model, **SHORT).posterior.mean(("chain", "draw"))
    np.testing.assert_allclose(means["lam"], DATA["a"], atol=0.05)
    np.testing.assert_allclose(means["other"], 3 * DATA["a"] + 1, atol=0.05)
