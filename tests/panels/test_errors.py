"""AR(1) errors against a dense multivariate Normal."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from panels.panel_cases import GRAPH, build, panel, posterior_of, prior_as_fit, spec_of
from scipy import integrate, stats

import pymc_bsmmr as bs

TIMES = [1, 2, 3, 6, 10, 11, 12]
FAST = {"mode": "FAST_COMPILE"}


def covariance(data, rho, sigma):
    region, t, w = (data[key].to_numpy() for key in ("region", "t", "w"))
    sd = sigma / np.sqrt(w / w.mean())
    return (region[:, None] == region) * rho ** abs(t[:, None] - t) * np.outer(sd, sd)


@pytest.fixture(scope="module")
def model():
    return build("y ~ x", panel(TIMES), weights="w")


def test_both_densities_are_the_dense_one(model):
    data, posterior = panel(TIMES), posterior_of(model)
    whole, rows = (
        model.compile_fn(model.logp(own), inputs=model.value_vars, on_unused_input="ignore", **FAST)
        for own in ([model["y"], model["rho"], model["sigma"]], [model["y"]])
    )
    (eta,) = model.replace_rvs_by_values([model["eta"]])
    eta = model.compile_fn(eta, inputs=model.value_vars, on_unused_input="ignore", **FAST)
    gaps = []
    for rho, sigma in ((0.8, 0.5), (-0.6, 1.3), (1e-6, 1.0)):
        theta = np.array([np.log(sigma), 2 * np.arctanh(rho)])
        point = model.initial_point() | {"sigma_log__": theta[0], "rho_logit__": theta[1]}
        dense = stats.multivariate_normal(eta(point), covariance(data, rho, sigma))
        assert rows(point) == pytest.approx(dense.logpdf(data["y"]))
        posterior.rest_at(eta(point), theta)
        gaps.append(posterior.rest() - whole(point))
    assert np.ptp(gaps) < 1e-5


def test_the_prior_of_rho_is_as_stated(model):
    value = model["rho"].type()
    density = pm.compile([value], pm.math.exp(pm.logp(model["rho"], value)), **FAST)
    assert integrate.quad(density, -0.9, 0.9, points=[0])[0] == pytest.approx(0.9)
    assert np.mean(abs(pm.draw(model["rho"], 4000, 0, **FAST)) > 0.9) == pytest.approx(
        0.1, abs=0.02
    )


def test_a_forecast_goes_on_from_the_last_errors_and_reads_no_new_response(model):
    past, new = panel(TIMES), panel([13, 14, 17], seed=1).assign(y=1000.0)
    fit = prior_as_fit(model, 1, rho=0.8, sigma=0.5)
    like = build("y ~ x", new, weights="w", like=fit)
    values = {rv: fit["posterior"][rv.name].to_numpy()[0, 0] for rv in like.free_RVs}
    draws = pm.draw(pm.do(like, values)["y"], 2000, 0, **FAST)
    both, n = pd.concat([past, new], ignore_index=True), len(past)
    eta = bs.predict(fit, "eta", both).to_numpy()[0, 0]
    whole = covariance(both, 0.8, 0.5 * np.sqrt(past["w"].mean() / both["w"].mean()))
    gain = np.linalg.solve(whole[:n, :n], whole[:n, n:]).T
    mean, spread = eta[n:] + gain @ (past["y"] - eta[:n]), whole[n:, n:] - gain @ whole[:n, n:]
    white = np.linalg.solve(np.linalg.cholesky(spread), (draws - mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.1)  # 4.5 standard errors
    np.testing.assert_allclose(np.cov(white), np.eye(len(new)), atol=0.14)


def test_each_row_is_scored_given_the_one_before(model):
    data, fit = panel(TIMES), prior_as_fit(model, 1, rho=0.8, sigma=0.5)
    found = pm.compute_log_likelihood(
        fit, model=model, extend_inferencedata=False, progressbar=False, compile_kwargs=FAST
    )["y"]
    before, row = (data.query(f"region == 'b' and t == {t}").index[0] for t in (3, 6))
    errors, whole = data["y"] - fit["posterior"]["eta"].to_numpy()[0, 0], covariance(data, 0.8, 0.5)
    gain = whole[row, before] / whole[before, before]
    law = stats.norm(gain * errors[before], np.sqrt(whole[row, row] - gain * whole[row, before]))
    assert found[0, 0, row] == pytest.approx(law.logpdf(errors[row]))


def test_the_default_follows_the_family_and_the_time():
    data = panel().assign(count=lambda d: (d["y"] > 0) * 2)
    assert spec_of(build("y ~ x", data, family="student_t")).errors == "ar1"
    assert spec_of(build("count ~ x", data, family="poisson")).errors == "independent"
    assert spec_of(bs.regression("y ~ x", data, "region", GRAPH)).errors == "independent"
    with pytest.raises(ValueError, match="smooth"):
        build("count ~ x", data, family="poisson", errors="ar1")
    with pytest.raises(ValueError, match="no noise of its own"):
        build("count ~ x", data, family="poisson", noise="regional")


def two_units(times, seed=0):
    """`half` and `late` are factors too, but name no series."""
    parts = [panel(times, seed + i).assign(unit=unit) for i, unit in enumerate("pq")]
    data = pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0, ignore_index=True)
    return data.assign(firm=data["region"] + data["unit"], half=data["x"] > 0, late=data["t"] > 3)


@pytest.mark.parametrize(
    ("terms", "mapped"),
    [
        ("half + C(firm)", False),
        ("C(region) + late + C(unit)", False),
        ("half + group(firm)", True),
    ],
)
def test_errors_run_on_within_the_units_that_a_factor_names(terms, mapped):
    past, new, formula = two_units(TIMES), two_units([13, 15], 2), f"y ~ x + {terms}"
    where = ("region", GRAPH) if mapped else ()
    model = bs.regression(formula, past, *where, time="t", weights="w")
    fit = prior_as_fit(model, 1, rho=0.8, sigma=0.5)
    both, n = pd.concat([past, new], ignore_index=True), len(past)
    eta = bs.predict(fit, "eta", both).to_numpy()[0, 0]
    sigma = 0.5 * np.sqrt(past["w"].mean() / both["w"].mean())
    whole = covariance(both.assign(region=both["firm"]), 0.8, sigma)
    gain = np.linalg.solve(whole[:n, :n], whole[:n, n:]).T
    ahead = eta[n:] + gain @ (past["y"] - eta[:n]), whole[n:, n:] - gain @ whole[:n, n:]
    like = bs.regression(formula, new, *where, weights="w", like=fit)
    for own, y, law in ((model, past["y"], (eta[:n], whole[:n, :n])), (like, new["y"], ahead)):
        found = pm.compute_log_likelihood(
            fit, model=own, extend_inferencedata=False, progressbar=False, compile_kwargs=FAST
        )
        assert float(found["y"].sum()) == pytest.approx(stats.multivariate_normal(*law).logpdf(y))


def test_rows_that_no_factor_follows_over_time_are_independent():
    data = two_units(TIMES)
    assert spec_of(build("y ~ x + half + late", data)).errors == "independent"
    assert (
        spec_of(build("y ~ x + group(visit)", data.assign(visit=data.index % 50))).errors != "ar1"
    )
    with pytest.raises(ValueError, match=r"'t' repeats in 2 row.*each region and 'unit'"):
        build("y ~ x + unit", pd.concat([data, data[:1]]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_regional_noise_and_fixed_levels_are_found():
    data, rng = panel(range(120)), np.random.default_rng(1)
    level, sd = (
        pd.Series([0, 50, 1, 7], list("cadb")),
        pd.Series([0.1, 0.1, 0.4, 0.4], list("cadb")),
    )
    data["y"] = rng.normal(data["region"].map(level) + data["x"], data["region"].map(sd))
    model = build("y ~ x + C(region)", data, noise="regional")
    draws = pm.sample(
        150, tune=150, chains=1, model=model, random_seed=0, progressbar=False
    ).posterior
    found = (draws["sigma"] * np.exp(draws["eta_noise"])).mean(("chain", "draw"))
    np.testing.assert_allclose(found, sd[GRAPH.ids], rtol=0.26)  # 4 standard errors
    np.testing.assert_allclose(
        draws["eta_level"].mean(("chain", "draw")), level[GRAPH.ids] + data["x"].mean(), atol=0.15
    )
