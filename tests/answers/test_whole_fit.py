"""Answers know a regression's weights, rows, response and arguments. Prior draws are the fit."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from answers.traces import assemble, of_formula
from scipy import stats
from scipy.special import expit

import pymc_bsmmr as bs
from pymc_bsmmr.checks.noise import noise_problems
from pymc_bsmmr.field.tensors import PYTHON_MODE
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import group
from pymc_bsmmr.traces.transforms import transform_of

RNG, N = np.random.default_rng(0), 60
GRAPH = bs.RegionGraph.from_edges([("a", "b"), ("b", "c")])
DATA = pd.DataFrame({"zone": np.resize(list("abc"), N), "t": np.arange(N) // 3})
DATA["cpi"], DATA["z"] = np.exp(RNG.uniform(0, 1.5, N)), RNG.normal(size=N)
DATA["price"] = DATA["cpi"] * RNG.uniform(1, 2, N)
DATA["kind"] = np.where((DATA["zone"] == "a") | (RNG.random(N) < 0.5), "$1-$2", "other")
DATA["n"], DATA["w"], DATA["sales"] = RNG.integers(1, 9, (3, N))
DATA["k"] = RNG.binomial(DATA["n"], 0.4)


def drawn(formula, data=DATA, mapped=True, **options):
    with warnings.catch_warnings(action="ignore"):
        model = bs.regression(formula, data, *("zone", GRAPH) * mapped, sigma=0.2, **options)
        kwargs = {"mode": PYTHON_MODE, "accept_inplace": True}
        prior = pm.sample_prior_predictive(6, model, random_seed=0, compile_kwargs=kwargs)
    groups = {key: group(prior, key) for key in ("constant_data", "observed_data")}
    return assemble(groups | {"posterior": group(prior, "prior")})


def at(idata, rows, **options):
    return bs.predict(idata, "eta", rows, **options).to_numpy()[0]


@pytest.fixture(scope="module")
def demand():
    return drawn("log(sales) ~ falling(log(price/cpi)) + z + kind")


@pytest.fixture(scope="module")
def table():
    """Frequencies and trials, with two rows left out."""
    data = DATA.assign(z=DATA["z"].where(~DATA.index.isin([4, N - 1])))
    options = {"family": "binomial", "trials": "n", "weights": "w", "missing": "drop"}
    return drawn("k ~ price + z", data, False, **options), data


@pytest.mark.parametrize("by", [None, "zone", ["region", "kind"]])
def test_a_change_by_row_and_its_slope_against_brute_force(demand, by, monkeypatch):
    monkeypatch.setattr("pymc_bsmmr.answers.scenarios._FEW_VALUES", 0)  # the derivative itself
    rows = DATA.iloc[np.argsort(DATA["price"] / DATA["cpi"])[1:-1]]  # a curve's ends are corners
    keys = (
        [np.zeros(N - 2)]
        if by is None
        else [rows[c].to_numpy() for c in ["zone", "kind"][: np.size(by)]]
    )

    def means(factor, **options):
        values = at(demand, rows.assign(price=factor * rows["price"]), **options)
        return pd.DataFrame(values.T).groupby(keys).mean().to_numpy().T

    def found(answer, *arguments, **options):
        values = (
            answer(demand, "eta", *arguments, by, X=rows, **options).to_numpy()[0].reshape(6, -1)
        )
        assert np.isnan(values[0]).sum() == isinstance(by, list)  # zone a has one kind only
        return values[:, ~np.isnan(values[0])]

    dearer, own = {"price": lambda p: 1.1 * p}, {"inverse_link": np.exp}
    np.testing.assert_allclose(found(bs.contrast, dearer), means(1.1) - means(1))
    ratio = means(1.1, **own) / means(1, **own)
    np.testing.assert_allclose(found(bs.contrast, dearer, ratio=True), ratio)
    elasticity = np.log(means(1 + 1e-7, **own) / means(1 - 1e-7, **own)) / 2e-7
    for covariate in ("price", "price / cpi", "log(price/cpi)"):
        np.testing.assert_allclose(found(bs.slope, covariate, elasticity=True), elasticity, 1e-4)


def test_slopes_of_known_curves():
    x = np.r_[0, np.geomspace(1e-3, 1e3, 50), np.nan]
    idata = of_formula(lambda X, k, s: s * np.log1p(np.nan_to_num(X[0])), {"x": x}, sizes=[2.0])
    assert bs.slope(idata, "lam", "x").item() == pytest.approx(np.nanmean(2 / (1 + x)), 1e-4)
    found = bs.slope(idata, "lam", "x", inverse_link=np.exp).item()
    assert found == pytest.approx(np.nanmean(2 * (1 + x)), 1e-4)
    capped = bs.contrast(idata, "lam", {"x": lambda x: min(x, 1)})  # of one value at a time
    assert capped.item() == pytest.approx(2 * np.nansum(np.log1p(x.clip(0, 1)) - np.log1p(x)) / 52)
    assert not capped["extrapolated"]
    assert bs.contrast(idata, "lam", {"x": (1, lambda x: x - 0.9)})["extrapolated"]


def test_only_predict_stays_on_the_scale_of_the_formula(demand):
    np.testing.assert_allclose(at(demand, DATA, inverse_link=True), at(demand, DATA))
    found = bs.partial_dependence(demand, "eta", "z", values=1, inverse_link=True)
    np.testing.assert_allclose(found[0, :, 0], np.exp(at(demand, DATA.assign(z=1))).mean(axis=1))


def test_bad_changes_and_slopes(demand):
    for answer, arguments, words in [
        (bs.slope, ("kind",), "has levels"),
        (bs.slope, ("price/z",), r"'kind', 'log\(price/cpi\)'"),
        (bs.slope, ("z", "year"), "has not kept"),
        (bs.contrast, ({"z": lambda z: z[:3]},), "a value for each"),
        (bs.contrast, ({"z": lambda z: z.where(z > 0)},), "no finite result"),
    ]:
        with pytest.raises(ValueError, match=words):
            answer(demand, "eta", *arguments)


def test_an_argument_is_a_covariate(demand):
    summary = bs.summary(demand)
    assert summary.index.tolist() == ["log(price/cpi)", "z", "kind"]
    row = summary.iloc[0]
    assert row["direction"] == "decreasing"
    ends = [at(demand, DATA.assign(price=DATA["cpi"] * np.exp(row[end]))) for end in ("from", "to")]
    assert row["effect"] == pytest.approx((ends[1] - ends[0]).mean())
    changes, rows = {"log(price / cpi)": (row["from"], row["to"])}, DATA.drop(columns="price")
    assert bs.contrast(demand, "eta", changes, X=rows).mean() == pytest.approx(row["effect"])
    new = DATA.iloc[[0, 0]].assign(price=[150, 4], cpi=[100, 1.2], z=0)
    assert bs.predict(demand, "eta", new)["extrapolated"].to_numpy().tolist() == [False, True]
    assert bs.contrast(demand, "eta", {"price": (2, 6)})["extrapolated"]
    assert bs.plot_curves(demand, "eta").get_xlabel() == "log(price/cpi)"


def test_an_offset_a_cycle_and_a_long_factor_in_a_summary():
    formula = "k ~ log(n) + cyclic(z, 1) + C(t) + offset(log(n))"
    idata = drawn(formula, mapped=False, family="poisson")
    summary, slope = bs.summary(idata), idata["posterior"]["eta_log_n"].mean().item()
    row = summary.loc["n"]
    assert row["effect"] == pytest.approx(slope * np.log(row["to"] / row["from"]))
    assert len(summary.loc["t"]) == 19 and "0 → 19 levels" in repr(summary).splitlines()[3]
    assert bs.thresholds(idata, "eta", min_jump=0).dropna(subset="z").empty
    assert not bs.predict(idata, "eta", DATA.assign(z=DATA["z"] + 50))["extrapolated"].any()


def test_frequencies_trials_and_dropped_rows(table):
    idata, data = table
    kept = data.dropna()
    change = at(idata, kept, inverse_link=True) - at(idata, kept.assign(price=2), inverse_link=True)
    for options in ({}, {"X": kept}, {"weights": data["n"] * data["w"]}):
        found = bs.attributable(idata, "eta", "price", 2, **options)
        np.testing.assert_allclose(found[0], change @ (kept["n"] * kept["w"]))
    cases = np.repeat(kept["price"], kept["w"])
    assert bs.summary(idata).loc["price", "to"] == np.quantile(cases, 0.95, method="nearest")
    with pytest.raises(ValueError, match="58 fitted rows"):
        bs.slope(idata, "eta", "z", weights=np.ones(N + 1))


@pytest.mark.parametrize(
    ("tree", "forward"),
    [
        (("log", ("+", ("/", "y", 100.0), 1.0)), lambda y: np.log(y / 100 + 1)),
        (("negative", ("/", 2.0, ("sqrt", "y"))), lambda y: -2 / np.sqrt(y)),
        (("-", 1.0, ("**", "y", ("/", 1.0, 3.0))), lambda y: 1 - y ** (1 / 3)),
    ],
)
def test_the_way_back_from_a_transformed_response(tree, forward):
    y = np.array([0.5, 7, 300])
    np.testing.assert_allclose(transform_of(tree, None).inverse(forward(y)), y)
    assert transform_of(("/", "y", 1000.0), None) is None


def test_residuals_against_scipy(table):
    def check(idata, rows, below, up_to):
        found = bs.residuals(idata)
        assert found["row"].to_numpy().tolist() == rows.index.tolist()
        share = np.random.default_rng(0).random(len(rows))
        chance = below.mean(axis=0) + share * (up_to - below).mean(axis=0)
        np.testing.assert_allclose(stats.norm.cdf(found), chance, atol=1e-9)

    def parameter(name):
        return idata["posterior"][name].to_numpy()[0, :, None]

    idata, rows, y = table[0], table[1].dropna(), DATA["sales"].to_numpy()
    law = stats.binom(rows["n"], expit(at(idata, rows)))
    check(idata, rows, law.cdf(rows["k"] - 1), law.cdf(rows["k"]))
    idata = drawn("sales ~ z", mapped=False, family="negative_binomial")
    size = parameter("dispersion") ** -2
    law = stats.nbinom(size, size / (size + np.exp(at(idata, DATA))))
    check(idata, DATA, law.cdf(y - 1), law.cdf(y))
    idata = drawn("sales ~ z", mapped=False, family="gamma", weights="w")
    shape = (DATA["w"] / DATA["w"].mean()).to_numpy() / parameter("dispersion") ** 2
    check(idata, DATA, *[stats.gamma(shape, scale=np.exp(at(idata, DATA)) / shape).cdf(y)] * 2)
    idata = drawn("log(sales) ~ z", family="student_t", time="t")
    errors, rho = (np.log(y) - at(idata, DATA)) / parameter("sigma"), parameter("rho")
    errors[:, 3:] = (errors[:, 3:] - rho * errors[:, :-3]) / np.sqrt(1 - rho**2)
    check(idata, DATA, *[stats.t(parameter("nu")).cdf(errors)] * 2)
    assert [ax.get_xlabel() for ax in bs.plot_residuals(idata)][1:] == ["z", "t", "zone, by spread"]
    assert bs.slope(idata, "eta", "z", "t")["t"].to_numpy().tolist() == list(range(20))


def test_labels_are_drawn_as_text(demand):
    from matplotlib.text import Text

    for axs in (bs.plot_residuals(demand), bs.plot_effects(demand)):
        texts = [text for text in axs[0].figure.findobj(Text) if "$1" in text.get_text()]
        assert texts and not any(text.get_parse_math() for text in texts)


def test_answers_of_dates_and_categories_are_saved_and_summarised(tmp_path):
    days = pd.date_range("2020-01-01", periods=N, tz="Europe/Zurich")
    rows, sizes = {"day": days, "band": pd.cut(np.arange(N), 3)}, np.linspace(0.1, 1, 40)
    idata = of_formula(lambda X, k, s: s * (X[0] - 18262 + X[1]), rows, sizes=sizes, chains=2)
    for name, level in (("day", 20), ("band", 1)):
        place = bs.crossing(idata, "lam", name, level, reference=rows[name][0])
        assert 0 < place.isnull().sum() < len(sizes)
        for answer in (place, bs.partial_dependence(idata, "lam", name, "band")):
            answer.to_netcdf(tmp_path / "answer.nc")
            assert (
                xr.load_dataarray(tmp_path / "answer.nc").isnull() == answer.isnull().data
            ).all()
        assert len(az.summary(place.to_dataset())) == 1


def test_a_hump_turns_at_its_top_and_an_effect_in_a_tail_is_detected():
    rows, sizes = {"x": np.linspace(0, 10, 401)}, RNG.normal(1, 0.05, 100)
    hump = of_formula(lambda X, k, s: -((X[0] - 6) ** 2), rows, directions=(0,))
    assert bs.turning_point(hump, "lam", "x").item() == pytest.approx(6, abs=0.01)
    tail = bs.summary(of_formula(lambda X, k, s: s * (X[0] - 9.6).clip(0), rows, sizes=sizes))
    assert tail.loc["x", ["to", "detected"]].tolist() == [pytest.approx(9.9), True]


def test_the_slope_of_heaped_values_is_that_of_the_curve_around_them():
    rng = np.random.default_rng(1)
    x = rng.uniform(10, 30, 1200)
    x[::2] = 2 * np.round(x[::2] / 2)
    idata = drawn("y ~ rising(x)", pd.DataFrame({"x": x, "y": rng.normal(size=1200)}), False)
    ends = (lambda x: (x - 1.5).clip(10), lambda x: (x + 1.5).clip(upper=30))
    around = bs.contrast(idata, "eta", {"x": ends}) / np.mean(ends[1](pd.Series(x)) - ends[0](x))
    np.testing.assert_allclose(bs.slope(idata, "eta", "x"), around, rtol=0.25)


def test_residuals_follow_the_errors_within_each_unit():
    data = DATA.assign(y=DATA["z"])
    idata = drawn("y ~ price + C(zone)", data, False, time="t").isel(draw=[0])
    rho, sigma = 0.8, 5.0
    draws = group(idata, "posterior")
    draws = draws.assign(rho=0 * draws["rho"] + rho, sigma=0 * draws["sigma"] + sigma)
    groups = {key: group(idata, key) for key in ("constant_data", "observed_data")}
    idata = assemble(groups | {"posterior": draws})
    errors = (data["y"] - at(idata, data)[0]) / sigma
    innovations = (errors - rho * errors.groupby(data["zone"]).shift()) / np.sqrt(1 - rho**2)
    np.testing.assert_allclose(bs.residuals(idata), innovations.fillna(errors), atol=1e-6)


def test_large_numbers_on_a_linear_axis_are_short():
    idata = drawn("sales ~ income", DATA.assign(income=np.linspace(0, 2e5, N)), False)
    assert "100k" in [text.get_text() for text in bs.plot_effects(idata)[0].get_xticklabels()]


@pytest.mark.parametrize(("family", "mapped"), [("poisson", False), ("binomial", True)])
def test_counts_that_vary_more_than_their_family_allows_are_named(family, mapped):
    data, rng = pd.concat([DATA.assign(n=40, k=DATA["k"] + 18)] * 5), np.random.default_rng(0)
    options = {"trials": "n"} if family == "binomial" else {}
    idata = drawn("k ~ z", data.reset_index(drop=True), mapped, family=family, **options)
    groups = {key: group(idata, key) for key in ("constant_data", "posterior", "observed_data")}
    for spread, expected in ((0, []), (0.5, ["overdispersed counts"])):
        eta = at(idata, data)[0] + spread * rng.normal(size=len(data))
        y = rng.binomial(40, expit(eta)) if options else rng.poisson(np.exp(eta))
        observed = groups["observed_data"].copy(data={"k": y})
        fit = Fit(assemble(groups | {"observed_data": observed}), "eta")
        assert [problem.summary for problem in noise_problems(fit)] == expected
