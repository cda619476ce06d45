"""Each kind of field inside PyMC's own workflow."""

import re
import subprocess
import sys
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from harness import sample

import pymc_bsmmr as bs
from pymc_bsmmr.hooks import memory as hooks

pytestmark = pytest.mark.slow

GRAPH = bs.RegionGraph.from_adjacency(np.eye(3, k=1) + np.eye(3, k=-1), ids=[75, 13, 69])
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"rain": RNG.uniform(0, 40, 120), "price": RNG.integers(1, 6, 120)})
DATA["region"] = RNG.choice([75, 13], 120)
DATA["y"] = RNG.normal(-2 + (DATA["rain"] > 20) - 0.1 * DATA["price"], 0.1)
NEW = pd.DataFrame({"price": [1, 3, 9], "region": [69, 13, 75], "rain": [5.0, 30, 50]})
COVARIATES = ["rain", "price"]
SHORT = {"tune": 20, "draws": 20}
SHALLOW_NUTS = partial(pm.NUTS, max_treedepth=3, early_max_treedepth=3)


def build(field=bs.MonotoneSpatialField, **options):
    coords = {"region": GRAPH.ids, "covariate": COVARIATES, "row": DATA.index}
    with pm.Model(coords=coords) as model:
        X = pm.Data("X", DATA[COVARIATES], dims=("row", "covariate"))
        region = pm.Data("r", GRAPH.index(DATA["region"]), dims="row")
        options |= {"level": False} if field is bs.ramp_field else {"bounds": (0, 3)}
        lam = field("lam", X, region, GRAPH, directions=(1, -1), dims="row", **options)
        mu = pm.Normal("alpha", -2, 1, dims="region")[region] + lam
        pm.Normal("y", mu, 0.1, observed=DATA["y"], dims="row")
    return model


def fixed(**options):
    return build(**({"omega": 5, "intensity": 3} | options))


@pytest.fixture(scope="module", params=[bs.MonotoneSpatialField, bs.ramp_field])
def fitted(request):
    model = build(request.param)
    return model, sample(model, tune=200, draws=100, chains=2, monotone={"effort": 0.5})


def test_the_fit_finds_the_jump_and_predict_gives_its_rows(fitted):
    _, idata = fitted
    np.testing.assert_allclose(
        bs.predict(idata, "lam", DATA, DATA["region"]), idata.posterior["lam"]
    )
    ends = bs.predict(idata, "lam", {"rain": [10, 30], "price": 3}, 13)
    assert float(ends.diff("row").mean()) == pytest.approx(1, abs=0.15)


def test_every_draw_is_monotone_in_every_region(fitted):
    grid = {"rain": np.repeat(np.linspace(-5, 45, 12), 7), "price": np.tile(np.arange(7), 12)}
    for region in GRAPH.ids:
        levels = bs.predict(fitted[1], "lam", grid, region).to_numpy().reshape(-1, 12, 7)
        # Where a pair is flat, sums of its parts may differ in their last bits.
        assert min(np.diff(levels, axis=1).min(), -np.diff(levels, axis=2).max()) > -1e-14


def test_loo_summary_and_graphviz(fitted):
    model, idata = fitted
    idata = idata.copy()
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    assert idata.log_likelihood["y"].shape == (2, 100, 120)
    loo = az.loo(idata)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) > 50
    assert list(az.summary(idata, var_names="alpha").index) == [f"alpha[{k}]" for k in GRAPH.ids]
    assert re.search("_(points|term_rise) -> lam", pm.model_to_graphviz(model).source)


def test_posterior_predictive_on_other_rows(fitted):
    model, idata = fitted
    with model.copy():
        pm.set_data(
            {"X": NEW[COVARIATES], "r": GRAPH.index(NEW["region"])}, coords={"row": range(3)}
        )
        draws = pm.sample_posterior_predictive(
            idata, var_names=["lam", "y"], predictions=True, progressbar=False
        )
    expected = bs.predict(idata, "lam", NEW, NEW["region"])
    np.testing.assert_allclose(draws.predictions["lam"], expected)
    assert draws.predictions["y"].shape == (2, 100, 3)


def test_prior_predictive_draws_differ_and_can_be_read(fitted):
    prior = pm.sample_prior_predictive(5, model=fitted[0], random_seed=1)
    levels = bs.predict(prior, "lam", DATA, DATA["region"], group="prior")
    np.testing.assert_allclose(levels, prior.prior["lam"])
    assert len(np.unique(levels.mean("row"))) == 5


def test_a_saved_fit_predicts_in_a_new_process(fitted, tmp_path):
    fitted[1].to_netcdf(tmp_path / "fit.nc")
    code = (
        "import arviz as az, numpy as np, pymc_bsmmr as bs;"
        "np.save('out', bs.predict(az.from_netcdf('fit.nc'), 'lam', [[5, 1], [30, 3]], [69, 13]))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    expected = bs.predict(fitted[1], "lam", NEW[:2], NEW["region"][:2])
    assert np.array_equal(np.load(tmp_path / "out.npy"), expected)


@pytest.mark.parametrize(
    ("X", "region", "message"),
    [
        (NEW[["rain"]], 13, "no column 'price'"),
        (NEW.assign(rain=[1, np.nan, 2]), 13, r"missing or infinite in 1 row\(s\): 1"),
        (NEW, 0, "0"),
        (NEW, [13, 75], "lengths differ"),
        (NEW, None, "Pass `region`"),
        (np.ones((2, 3)), 13, "3 column"),
    ],
)
def test_predict_refuses_bad_rows(fitted, X, region, message):
    with pytest.raises((ValueError, KeyError), match=message):
        bs.predict(fitted[1], "lam", X, region)


@pytest.mark.filterwarnings("ignore:Tuning is too short")
@pytest.mark.parametrize("field", [bs.MonotoneSpatialField, bs.ramp_field])
@pytest.mark.parametrize(("start", "method"), [("fork", SHALLOW_NUTS), ("spawn", pm.Metropolis)])
def test_a_seed_fixes_the_draws_whatever_the_processes(field, start, method, request):
    # PyMC 6's compiled logp can round otherwise in a spawned process, and gradients pass that on.
    if field is bs.ramp_field:
        request.getfixturevalue("no_compiler")
    model = build(field)

    def draws(**run):
        step = method([model["alpha"]], model=model)
        return sample(model, step=step, chains=2, **SHORT, **run).posterior["lam"]

    first, *others = draws(cores=1), draws(cores=2, mp_ctx=start), draws(cores=1)
    assert not np.array_equal(first[0], first[1])
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.filterwarnings("ignore:Tuning is too short")
def test_ctrl_c_keeps_the_draws_so_far(fitted):
    def interrupt(trace, draw):
        if len(trace) == 35:
            raise KeyboardInterrupt

    idata = sample(fitted[0], **SHORT, callback=interrupt)
    assert bs.predict(idata, "lam", NEW, 13).shape == (1, 15, 3)


@pytest.mark.usefixtures("no_compiler")
def test_a_step_follows_set_data_and_bad_data_are_refused():
    with fixed() as model:
        step = bs.MonotoneStep()
        pm.set_data({"X": DATA[COVARIATES][::-1]})
        idata = sample(model, step=[step], **SHORT)
        assert np.array_equal(idata.constant_data["lam_rows"][:, 1:], DATA[COVARIATES][::-1])
        pm.set_data({"r": np.full(120, 3)})
        with pytest.raises(ValueError, match=r"positions from 0 to 2.*graph\.index"):
            sample(model, **SHORT)


@pytest.mark.usefixtures("no_compiler")
def test_rows_can_be_left_out_of_the_trace():
    lean, full = (sample(fixed(store_rows=keep), **SHORT) for keep in (False, True))
    assert "lam" not in lean.posterior
    assert np.array_equal(bs.predict(lean, "lam", DATA, DATA["region"]), full.posterior["lam"])


@pytest.mark.usefixtures("no_compiler")
def test_reaching_max_points_warns():
    with pytest.warns(UserWarning, match="reached max_points.*Set max_points=4"):
        sample(fixed(max_points=2), **SHORT)


@pytest.mark.usefixtures("no_compiler")
def test_short_tuning_warns():
    with pytest.warns(UserWarning, match="too short for 'lam' to learn its omega and intensity"):
        sample(build(), **SHORT)


def test_a_trace_that_cannot_fit_is_refused(fitted, monkeypatch):
    monkeypatch.setattr(hooks, "available_memory", lambda: 10**9)
    with pytest.raises(MemoryError, match=r"about \d+\.\d GB.*store_rows=False"):
        sample(fitted[0], draws=200_000)


@pytest.mark.parametrize(
    "fit",
    [
        lambda model: pm.find_MAP(progressbar=False),
        lambda model: pm.fit(10, progressbar=False),
        lambda model: pm.sample(nuts_sampler="nutpie"),
        lambda model: pm.sample_smc(10, chains=1, progressbar=False),
        lambda model: sample(model, step=pm.Metropolis(), **SHORT),
    ],
    ids=["MAP", "ADVI", "nutpie", "SMC", "Metropolis"],
)
@pytest.mark.usefixtures("no_compiler")
def test_other_methods_fail_clearly(fit):
    # PyMC refuses an external sampler itself.
    with fixed() as model, pytest.raises(Exception, match=r"MonotoneStep|another step|NUTS alone"):
        fit(model)
