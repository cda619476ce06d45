"""`ramp_field`'s arguments, its trace and its warnings. tests/field has PyMC's workflow."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from harness import sample
from pytensor.compile.ops import wrap_py

import pymc_bsmmr as bs
from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.formula import ramp_field

pytestmark = pytest.mark.usefixtures("no_compiler")

GRAPH = bs.RegionGraph.from_adjacency(np.eye(4, k=1) + np.eye(4, k=-1), ids=list("wxyz"))
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.random((400, 3)), columns=list("abc"))
REGION = RNG.choice(list("wxy"), 400)
TRUTH = ((X["a"] > 0.5) * (1 + 0.5 * (REGION == "w")) - X["b"] + 0.3).to_numpy()
Y = RNG.normal(TRUTH, 0.3)
SHORT = {"tune": 150, "draws": 150}


def spec_of(*rows, **options):
    with pm.Model() as model:
        bs.ramp_field("lam", *(rows or (X, REGION, GRAPH)), **options)
    return Spec.decode(model["lam_spec"].get_value())


def varies(*rows, **options):
    return {term.label: term.vary for term in spec_of(*rows, **options).terms}


def add_field(name="lam", **options):
    return bs.ramp_field(name, X[["a", "b"]], REGION, GRAPH, **{"directions": (1, -1)} | options)


def error(idata, name="lam", truth=TRUTH):
    return np.abs(idata.posterior[name].mean(("chain", "draw")) - truth).mean()


def test_interactions_and_varying_go_by_name_or_position():
    assert [*varies()] == [*"abc"] and [*varies(X[["a", "b"]])] == ["a", "b", "a:b"]
    assert [*varies(X[["a", "b"]], interactions=[])] == ["a", "b"]
    assert [*varies(X[["a", "b"]], directions=("peak", 1))] == ["a", "b"]
    found = varies(interactions=[("c", "a"), (1, 2)], varying=["a", 2])
    assert [label for label in found if found[label] == "strength"] == ["a", "c", "a:c"]
    assert [*varies(varying=pd.Series({"c": True, "a": False})).values()] == [
        "none",
        "none",
        "strength",
    ]
    assert {*varies(varying=False).values(), *varies(X, shapes=True).values()} == {"none"}
    assert [*varies(varying=["a", "b"], shapes="b").values()] == ["strength", "shape", "none"]
    assert [*varies(varying="a", shapes=True).values()] == ["shape", "none", "none"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interactions": [("a", "d")]}, "holds 'd', but the covariates are 'a', 'b', 'c'"),
        ({"interactions": [(0, 3)]}, "positions from 0 to 2"),
        ({"interactions": [("a", "a")]}, "with itself"),
        ({"interactions": [("a", "b"), (1, 0)]}, "given twice"),
        ({"interactions": [("a", "b", "c")]}, "must be pairs"),
        ({"interactions": True}, "must be pairs"),
        ({"varying": ["d"]}, "`varying` holds 'd'"),
        ({"varying": [True, False, True]}, "`varying` holds True"),
        ({"directions": (1, 2, 0)}, r"or 0 \(either way\)"),
        ({"shapes": ["d"]}, "`shapes` holds 'd'"),
        ({"shapes": "b", "varying": "a"}, "curves of 'b' differ by region, but `varying` does not"),
        ({"shapes": True, "varying": False}, "but `varying` does not"),
        ({"directions": ("valley", 1, 1), "interactions": [(0, 1)]}, "cannot be in a pair"),
        ({"sigma": 0}, "`sigma` must be finite and above 0"),
        ({"mu": np.nan}, "`mu` must be finite"),
        ({"mu": 3, "level": False}, "`mu` has no effect"),
        ({"alpha": 1}, "0 < alpha < 1"),
        ({"level": "yes"}, "`level` must be True or False"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        spec_of(**options)


def test_it_takes_fifty_covariates_and_no_more():
    assert len(spec_of(RNG.random((9, 50))).covariates) == 50
    with pytest.raises(ValueError, match="at most 50"):
        spec_of(RNG.random((9, 51)))


def test_many_rows_are_left_out_of_the_trace_with_a_line(monkeypatch, caplog):
    monkeypatch.setattr(ramp_field, "MOST_STORED_ROWS", 399)
    with pm.Model() as model, caplog.at_level("INFO", "pymc"):
        add_field("lean")
        add_field("full", store_rows=True)
    assert {"lean", "full"} & set(model.named_vars) == {"full"}
    assert caplog.text.count("bs.predict rebuilds") == 1


@pytest.mark.slow
def test_the_trace_is_labelled_and_shows_where_the_effect_is_larger():
    with pm.Model() as model:
        pm.Normal("y", add_field(interactions=[]), 0.3, observed=Y)
    idata = sample(model, **SHORT, chains=2)
    assert idata.posterior["lam_amplitude"].dims[2:] == ("term", "region")
    rows = az.summary(idata, var_names=["lam_level", "lam_amplitude", "lam_amplitude_sigma"]).index
    assert {"lam_level[z]", "lam_amplitude[a, w]", "lam_amplitude_sigma[b]"} <= set(rows)
    amplitude = idata.posterior["lam_amplitude"].sel(term="a").mean(("chain", "draw"))
    assert amplitude.sel(region="w") / amplitude.sel(region="y") == pytest.approx(1.5, abs=0.2)
    assert "times in 'w'. b, by region: no clear" in " ".join(repr(bs.summary(idata)).split())
    with pytest.raises(ValueError, match="selected or reordered"):
        bs.predict(idata.sel(region=list("zyxw")), "lam", X, "w")
    with pytest.raises(ValueError, match="ramp_field, which needs no search"):
        bs.ego_cv(model, "lam")


@pytest.mark.slow
def test_a_free_direction_finds_a_hump():
    truth = np.sin(np.pi * X["a"].to_numpy())
    with pm.Model() as model:
        pm.Normal(
            "y", bs.ramp_field("lam", X["a"], directions=0), 0.1, observed=truth + (Y - TRUTH) / 3
        )
    assert error(sample(model, **SHORT), truth=truth) < 0.04


def _black_box(y, lam):
    squares = wrap_py([pt.dvector], [pt.dvector])(np.square)
    return -0.5 * squares((y - lam) / 0.3)


def _missing(lam):
    with warnings.catch_warnings(action="ignore"):
        pm.Normal("y", lam, 0.3, observed=np.where(np.arange(400) % 9, Y, np.nan))


EXPOSURE = RNG.uniform(1e4, 1e5, 400)
LIKELIHOODS = {
    "negative binomial with an offset": lambda lam: pm.NegativeBinomial(
        "y",
        mu=EXPOSURE * pm.math.exp(lam - 7),
        alpha=20,
        observed=np.round(EXPOSURE * np.exp(Y - 7)),
    ),
    "gamma": lambda lam: pm.Gamma("y", 11, 10.5 * pm.math.exp(-lam), observed=np.exp(Y)),
    "laplace": lambda lam: pm.Laplace("y", lam, 0.25, observed=Y),
    "censored": lambda lam: pm.Censored(
        "y", pm.Normal.dist(lam, 0.3), lower=None, upper=1.4, observed=np.minimum(Y, 1.4)
    ),
    "ordered": lambda lam: pm.OrderedLogistic(
        "y",
        6 * lam,
        np.arange(-3.0, 10, 3),
        observed=np.digitize(6 * Y, np.arange(-3, 10, 3)),
        compute_p=False,
    ),
    "zero-inflated": lambda lam: pm.ZeroInflatedPoisson(
        "y", 0.8, pm.math.exp(lam + 3), observed=np.round(np.exp(Y + 3)) * (np.arange(400) % 5 > 0)
    ),
    "no gradient": lambda lam: pm.CustomDist("y", lam, logp=_black_box, observed=Y),
    "missing": _missing,
}


@pytest.mark.slow
@pytest.mark.parametrize("case", LIKELIHOODS)
def test_other_likelihoods_find_the_truth(case):
    with pm.Model() as model:
        LIKELIHOODS[case](add_field())
    idata = sample(model, **SHORT)
    assert error(idata) < 0.1 < np.abs(Y - TRUTH).mean() / 2
    assert idata.sample_stats["acceptance_rate"].mean() > 0.4


@pytest.mark.slow
@pytest.mark.parametrize("case", ["large counts", "a small rate", "little noise"])
def test_it_finds_data_that_are_very_precise_and_far_from_its_start(case):
    rng = np.random.default_rng(0)
    centre = {"large counts": 12, "a small rate": -27, "little noise": 0}[case]
    # Smooth, since a curve places a jump no better than to a cell of its grid.
    truth = centre + (np.tanh(4 * X["a"] - 2) * (1 + 0.5 * (REGION == "w")) - X["b"]).to_numpy()
    with pm.Model() as model:
        if case == "little noise":
            pm.Normal("y", add_field(), 1e-3, observed=rng.normal(truth, 1e-3))
        else:
            log_size = 12 - centre
            counts = rng.poisson(np.exp(truth + log_size))
            pm.Poisson("y", pm.math.exp(add_field() + log_size), observed=counts)
    assert error(sample(model, **SHORT | {"tune": 300}), truth=truth) < 0.003


@pytest.mark.slow
def test_one_field_for_the_mean_and_one_for_the_scale():
    log_sd = -2 + 1.5 * X["c"].to_numpy()
    with pm.Model() as model:
        scale = pm.math.exp(bs.ramp_field("log_sd", X["c"]))
        pm.Normal("y", add_field(), scale, observed=TRUTH + np.exp(log_sd) * (Y - TRUTH) / 0.3)
    idata = sample(model, **SHORT)
    assert error(idata) < 0.08 and error(idata, "log_sd", log_sd) < 0.15


@pytest.mark.slow
def test_a_field_for_the_scale_starts_from_the_residuals_of_the_mean():
    y = 2 * (X["a"] - X["b"]).to_numpy() + (Y - TRUTH) / 3
    with pm.Model() as model:
        scale = pm.math.exp(bs.ramp_field("log_sd", X["c"]))
        pm.Normal("y", add_field(), scale, observed=y)
    first = sample(model, **SHORT | {"tune": 0, "draws": 1}).posterior["log_sd"]
    assert first.mean() < np.log(y.std() / 3)


@pytest.mark.slow
def test_it_adds_to_the_papers_field():
    with pm.Model() as model:
        jump = bs.MonotoneSpatialField(
            "jump", X["a"], REGION, GRAPH, bounds=(0, 2), omega=1, eta=10
        )
        total = pm.Deterministic("total", jump + bs.ramp_field("lam", X["b"], directions=-1))
        pm.Normal("y", total, 0.3, observed=Y)
    assert error(sample(model, **SHORT), "total") < 0.1


@pytest.mark.slow
def test_a_control_that_all_but_equals_a_covariate_mixes():
    control = 50 + X["b"].to_numpy() + 0.03 * X["c"].to_numpy()
    with pm.Model() as model:
        # The slope's prior keeps it from taking over the whole curve, which is another mode.
        pm.Normal("y", add_field() + pm.Normal("slope", 0, 0.2) * control, 0.3, observed=Y)
    # One visit to the slope's tail can halve a chain's ESS, so the median chain is judged.
    slope = sample(model, **SHORT | {"draws": 400, "chains": 3}).posterior["slope"].to_numpy()
    rate = np.median([az.ess(chain[None]) / len(chain) for chain in slope])
    assert rate > 0.2  # given the field it moves by 1e-3 sd


@pytest.mark.slow
@pytest.mark.parametrize(("centre", "unit"), [(5e5, 3e5), (0, 3e5), (1e3, 1), (0, 1e-3)])
def test_a_response_on_another_scale_gets_the_arguments_to_pass(centre, unit):
    y = centre + unit * Y
    with pm.Model() as model:
        pm.Normal("y", add_field(), pm.HalfNormal("noise", unit), observed=y)
    with pytest.warns(UserWarning, match="Pass about") as caught:
        idata = sample(model, tune=40, draws=20)
    advice = next(str(w.message) for w in caught if "Pass about" in str(w.message))
    assert f"mu={y.mean():.{5 if centre == 1e3 else 3}g}, sigma={y.std():.3g}" in advice
    with pytest.warns(UserWarning):
        assert advice in " ".join(bs.diagnose(idata, "lam").attrs["advice"])


@pytest.mark.slow
def test_rare_events_get_no_warning_of_scale():
    with pm.Model() as model:
        pm.Poisson("y", pm.math.exp(add_field()) * 1e5, observed=np.arange(400) % 50 == 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("always")
        with warnings.catch_warnings(record=True) as caught:
            idata = sample(model, **SHORT)
    assert not [w for w in caught if "Pass about" in str(w.message)]
    assert idata.posterior["lam"].median() == pytest.approx(np.log(2e-7), abs=1)
