"""Lags, leans and walks against their definitions, on draws from the prior."""

import numpy as np
import pandas as pd
import pytest
from panels.panel_cases import GRAPH, build, panel, posterior_of, prior_as_fit, record, spec_of
from scipy import special

import pymc_bsmmr as bs
from pymc_bsmmr.model.start import _Search
from pymc_bsmmr.terms.lags import lag_basis

pytestmark = pytest.mark.filterwarnings("ignore:.*rows are left out", "ignore:Neither X")
TIMES = [*range(12), *range(15, 25)]
LAGGED = [0, *range(2, 7)]  # the columns of x and its five lags


def weights_of(fit, count):
    """As (draw, side, lag)."""
    decay, waves = lag_basis(count)
    values = fit["posterior"]["eta_x_lags"].to_numpy()[0]
    return decay + values.reshape(len(values), -1, len(waves)) @ waves


def transient(fit, term, X):
    """As (draw, row), from the lagged values X (row, lag)."""
    if "eta_x_lags_transient" not in fit["posterior"]:
        return 0
    u = np.interp(X, term.grid.knots, term.grid.places)
    shapes = [special.eval_legendre(degree, 2 * u - 1) for degree in range(1, 5)]
    coefficients = fit["posterior"]["eta_x_lags_transient"].to_numpy()[0]
    return np.einsum("dmw,wl,mrl->dr", coefficients, lag_basis(X.shape[1] - 1)[1], shapes)


def lasting(fit, x, region):
    return bs.predict(fit, "eta", {"x": x}, region).to_numpy()[0]


@pytest.fixture(scope="module")
def valley():
    data = panel(TIMES)
    model = build("y ~ valley(x, lags=5, modifier=[poverty, coast])", data, errors="independent")
    return data, model, prior_as_fit(model)


@pytest.mark.parametrize("term", ["rising(x, lags=5)", "linear(x, lags=5, vary='strength')"])
def test_a_lagged_term_is_the_weighted_sum_of_the_lasting_one(term):
    fit = prior_as_fit(model := build(f"y ~ {term}", panel(TIMES), errors="independent"))
    (region, X), weights = record(model), weights_of(fit, 5)[:, 0]
    parts = [lasting(fit, X[:, j], GRAPH.ids[region]) for j in LAGGED]
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    found = fit["posterior"]["eta"][0] - transient(fit, spec_of(model).terms[0], X[:, LAGGED])
    np.testing.assert_allclose(found, np.einsum("dl,ldr->dr", weights, parts))


def test_the_sides_of_a_valley_have_their_own_weights(valley):
    _, model, fit = valley
    (region, X), weights, grid = record(model), weights_of(fit, 5), spec_of(model).terms[0].grid
    knots, found = np.array(grid.knots), fit["posterior"]["eta"].to_numpy()[0]
    found = found - transient(fit, spec_of(model).terms[0], X[:, LAGGED])
    for row in range(0, len(X), 7):
        x, label = X[row, LAGGED], GRAPH.ids[region[row]]
        curve = lasting(fit, knots, label)
        for draw, turn in enumerate(knots[curve.argmin(axis=1)]):
            low, high = (
                lasting(fit, side(x, turn), label)[draw] for side in (np.minimum, np.maximum)
            )
            expected = weights[draw, 0] @ low + weights[draw, 1] @ high - curve[draw].min()
            if knots[0] <= x.min() and x.max() <= knots[-1]:
                assert found[draw, row] == pytest.approx(expected, abs=0.01 * np.ptp(curve[draw]))
    assert np.abs(weights[:, 0] - weights[:, 1]).max() > 0.3


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("valley(x, lags=5, modifier=[poverty, coast]) + walk(t)", "normal"),
        (
            "peak(x, lags=1, vary='strength') + group(t) + linear(w, lags=3, modifier=poverty)",
            "student_t",
        ),
        ("free(x, lags=9, modifier=poverty) + C(region)", "normal"),
    ],
)
def test_the_gradient_of_a_panel(formula, family):
    posterior = posterior_of(build(f"y ~ {formula}", panel(TIMES), family=family, weights="w"))
    rng = np.random.default_rng(0)
    position = rng.normal(0, 0.3, posterior.size) * posterior.used
    density = posterior.density(posterior.frames(position))

    def at(own):
        density.position[:] = own
        return density.program()

    at(position)
    gradient, layout = density.gradient.copy(), posterior.members[0].predictor.layout
    spans = [own.span for own in layout.variables.values()]
    for span in spans + [slice(j, j + 1) for j in range(posterior.size)[posterior.theta]]:
        step = np.zeros(posterior.size)
        step[span] = (1e-6 * rng.normal(size=posterior.size) * posterior.used)[span]
        change = (at(position + step) - at(position - step)) / 2e-6
        assert 1e6 * gradient @ step == pytest.approx(change, rel=1e-5, abs=1e-6), span


@np.errstate(all="ignore")
def test_the_turns_that_a_start_compares_are_near_the_tops_of_their_ridges():
    data = panel(range(1500)).sort_values(["region", "t"])
    cold = data.groupby("region")["x"].transform(lambda x: (1 - x).clip(0).rolling(6, 1).mean())
    data["y"] = 0.1 * data["y"] + cold + 2 * (data["x"] - 1).clip(0)
    posterior = posterior_of(build("y ~ valley(x, lags=5)", data, errors="independent"))
    search = _Search(posterior, first := np.zeros(posterior.size), np.random.default_rng(0))
    stopped, top = search.ascend(first, 2), search.summit(first)
    gaps = search.height(search.summit(top)) - np.array([*map(search.height, (top, stopped))])
    assert 0 <= gaps[0] < 0.1 * gaps[1]


def test_the_sampler_and_the_trace_have_the_same_predictor(valley):
    """The first adds the leans in kernels, and the second in its named effects."""
    _, model, fit = valley
    posterior, draws = posterior_of(model), fit["posterior"].isel(chain=0, draw=0)
    layout, vector = spec_of(model).layout, np.zeros(posterior.size)
    links = {None: np.asarray, "log": np.log, "logit": lambda p: np.log(p / (1 - p))}
    for own in layout.variables.values():
        vector[own.span] = links[own.block.link](draws[f"eta_{own.free_suffix}"].to_numpy()).ravel()
    vector[layout.map_entries] -= (vector[layout.map_entries] @ spec_of(model).shares)[:, None]
    vector[: layout.size] *= np.exp(vector[layout.scale])
    assert len(spec_of(model).leans) == 4
    by_region = fit["constant_data"]["eta_rows"].to_numpy()[:, 0].argsort(kind="stable")
    np.testing.assert_allclose(posterior.eta_at(vector), draws["eta"][by_region], atol=1e-9)


def test_new_rows_take_their_history_from_themselves_and_from_the_fit():
    data = panel()
    past = data[data["t"] < 16].assign(y=lambda d: d["y"].where(d["t"] < 15))
    fit = prior_as_fit(build("y ~ rising(x, lags=3)", past, missing="drop", errors="independent"))
    future = data[data["t"] >= 16]
    with pytest.warns(UserWarning, match="12 row.*NaN"):
        whole = bs.predict(fit, "eta", data)
    np.testing.assert_allclose(bs.predict(fit, "eta", future), whole[..., future.index])
    like = build("y ~ rising(x, lags=3)", future.drop(columns="y"), like=fit)
    one = data.query("region == 'a'").set_index("t")["x"]
    first = np.flatnonzero((future["region"] == "a") & (future["t"] == 16))[0]
    assert record(like)[1][first, [0, 2, 3, 4]].tolist() == one[[16, 15, 14, 13]].tolist()
    with pytest.raises(ValueError, match="Neither X nor the fit"):
        bs.predict(fit, "eta", future.assign(t=future["t"] + 40)[future["t"] == 16])


def test_a_walk_has_independent_steps_and_goes_on_from_its_end():
    data = panel([1, 2, 3, 4, 7, 8, 9])
    model = build("y ~ walk(t)", data, errors="independent")
    fit = prior_as_fit(model, 3000)
    path = bs.predict(fit, "eta", pd.DataFrame({"t": range(-1, 13)}), "a").to_numpy()[0]
    steps = np.diff(path) / fit["posterior"]["eta_walk_t_sigma"].to_numpy()[0, :, None]
    np.testing.assert_allclose(np.cov(steps.T), np.eye(13), atol=0.11)  # 4.3 standard errors
    alone = bs.predict(fit, "eta", {"t": [12]}, "a").to_numpy()[0, :, 0]
    np.testing.assert_allclose(alone, path[:, -1])


def test_only_what_varies_between_and_within_regions_gets_a_mean_in_the_level():
    data = panel()
    (level,) = spec_of(build("y ~ rising(x) + poverty + t", data)).leans
    means = data.groupby("region")["x"].mean()[GRAPH.ids] - data["x"].mean()
    assert level.labels == ("x",)
    np.testing.assert_allclose(level.values[0], means, atol=1e-8)
    assert spec_of(build("y ~ rising(x) + C(region)", data)).leans == ()


def test_trends_by_region_stand_beside_fixed_levels_and_years():
    found, right = (
        spec_of(build(f"y ~ x + C(t) + {terms}", panel()))
        for terms in ("t:C(region)", "linear(t, vary='strength') + C(region)")
    )
    assert found.fixed and list(found.layout.variables) == list(right.layout.variables)
    assert found.terms[-1].kind == "regional slope"


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("rising(x, modifier=w)", "several values in region"),
        ("rising(x, modifier=povrety)", "Did you mean 'poverty'"),
        ("rising(x, vary='none', modifier=poverty)", "this one does not"),
        ("rising(x, modifier=log(poverty))", "must be a column"),
        ("rising(x, lags=1.5)", "whole number"),
    ],
)
def test_mistakes_are_named(term, message):
    with pytest.raises(ValueError, match=message):
        build(f"y ~ {term}", panel())


@pytest.mark.parametrize("reference", [0.3, "turn"])
def test_the_lags_parts_add_up_to_the_lasting_effect(valley, reference):
    fit, asked = valley[2], ("eta", "x", -1.0, reference, "region")
    whole = bs.partial_dependence(fit, "eta", "x", "region", values=[-1.0], reference=reference)
    parts, running = (bs.lag_response(fit, *asked, cumulative=own) for own in (False, True))
    assert parts.dims == ("chain", "draw", "region", "lag")
    np.testing.assert_allclose(parts.cumsum("lag"), running, atol=1e-9)
    np.testing.assert_allclose(running[..., -1:], whole, atol=1e-6)


def test_a_lag_s_part_is_its_weight_and_a_ratio_ends_at_the_contrast():
    data = panel().assign(y=lambda d: (d["y"] > 0) * 1)
    model = build("y ~ rising(x, lags=3) + w", data, family="bernoulli", sigma=0.1)
    fit = prior_as_fit(model)
    whole = bs.contrast(fit, "eta", {"x": (0, 1)}).to_numpy()[0]
    parts = bs.lag_response(fit, "eta", "x", 1, 0)[0]
    passing = transient(fit, spec_of(model).terms[0], np.r_[np.zeros((1, 4)), np.eye(4)])
    expected = whole[:, None] * weights_of(fit, 3)[:, 0] + passing[:, 1:] - passing[:, :1]
    np.testing.assert_allclose(parts, expected, atol=1e-10)
    ratios = bs.lag_response(fit, "eta", "x", 1, 0, ratio=True, cumulative=True)
    np.testing.assert_allclose(ratios[..., -1], bs.contrast(fit, "eta", {"x": (0, 1)}, ratio=True))
    line = bs.plot_lags(fit, "eta", "x", 1, 0).lines[0]
    np.testing.assert_allclose(line.get_ydata(), parts.median("draw"))
    with pytest.raises(ValueError, match="has lags, which w is not"):
        bs.lag_response(fit, "eta", "w", 1, 0)


def test_attributable_counts_each_lag_once(valley):
    data, _, fit = valley
    found = bs.attributable(fit, "eta", "x", 0.2, side="below")
    actual, without = (
        bs.predict(fit, "eta", own).sum("row") for own in (data, data.assign(x=data["x"].clip(0.2)))
    )
    np.testing.assert_allclose(found, actual - without)
    later = data.assign(t=data["t"] + 100)  # whose first rows are only history
    with pytest.warns(UserWarning, match="40 row.*left out of the total"):
        again = bs.attributable(fit, "eta", "x", 0.2, side="below", X=later)
    np.testing.assert_allclose(again, found)
