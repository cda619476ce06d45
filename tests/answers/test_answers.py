"""References, turning points, crossings and attributable totals, against brute force."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from answers.traces import NO, of_formula, of_steps
from scipy.optimize import brentq
from scipy.special import expit

import pymc_bsmmr as bs
from pymc_bsmmr.traces import response

RNG = np.random.default_rng(0)
N, LABELS = 120, ("west", "east", "empty")
X = pd.DataFrame({"t": RNG.uniform(0, 30, N), "lag": RNG.uniform(0, 30, N), "z": RNG.random(N)})
X["people"] = RNG.uniform(1, 3, N)
REGION, WEIGHTS = np.arange(N) % 2, RNG.integers(0, 4, N) / 2
SIZES = RNG.uniform(1, 2, 6)
COURSES = ("valley", "valley", "increasing", "offset")
FINE = 0.01  # of a range of 30


def turn(k, size):
    return 10 + 3 * k + 4 * size


def levels(X, k, size, pair=0):
    def valley(x):
        return np.maximum(0.01 * (turn(k, size) - x), 0.03 * size * (x - turn(k, size)))

    return valley(X[0]) * (1 + pair * X[2]) + 0.5 * valley(X[1]) + size * X[2] + np.log(X[3]) - k


def trace(pair=0, **settings):
    settings = {"courses": COURSES, "regions": LABELS, "pairs": ((0, 2),) * pair} | settings
    return of_formula(lambda *a: levels(*a, pair), X, REGION, sizes=SIZES, chains=2, **settings)


@pytest.fixture(scope="module")
def idata():
    return trace(link="log", response_name="deaths", region_column="zone")


@pytest.fixture(autouse=True)
def several_chunks(monkeypatch):
    monkeypatch.setattr(response, "CHUNK", 600)


def flat(values):
    return values.to_numpy().reshape(len(SIZES), *values.shape[2:])


def mean(size, k=None, link=np.exp, weights=WEIGHTS, pair=0, shift=0, **values):
    own = weights * (k is None or k == REGION)
    found = link(levels(X.assign(**values).to_numpy().T, REGION, size, pair) + shift)
    return np.average(found, weights=own)


@pytest.mark.parametrize("pair", [0, 1])
@pytest.mark.parametrize("ratio", [False, True])
@pytest.mark.parametrize("link", [np.exp, expit, np.sqrt])
@pytest.mark.parametrize("k", [None, 1])
def test_a_weighted_curve_against_a_value(k, link, ratio, pair):
    shift = 2 + X["z"] ** 2  # by row
    options = {"inverse_link": link, "ratio": ratio, "weights": WEIGHTS, "intercept": shift}
    options |= {"by": None if k is None else "region"}
    found = bs.partial_dependence(trace(pair), "lam", "t", values=[3, 28], reference=16, **options)
    means = np.array(
        [[mean(s, k, link, pair=pair, shift=shift, t=t) for t in (16, 3, 28)] for s in SIZES]
    )
    expected = means[:, 1:] / means[:, :1] if ratio else means[:, 1:] - means[:, :1]
    np.testing.assert_allclose(flat(found if k is None else found.sel(region="east")), expected)
    several = bs.contrast(trace(pair), "lam", {"t": (16, [3, 28])}, **options)
    xr.testing.assert_allclose(several, found)


def test_lags_are_set_together(idata):
    expected = [mean(s, t=25, lag=25) / mean(s, t=16, lag=16) for s in SIZES]
    options = {"ratio": True, "weights": WEIGHTS}
    found = bs.contrast(idata, "lam", {("t", "lag"): (16, 25)}, **options)
    np.testing.assert_allclose(flat(found), expected)
    assert found.attrs["long_name"] == "relative risk of deaths, 25 against 16"
    curve = bs.partial_dependence(idata, "lam", ["t", "lag"], values=25, reference=16, **options)
    np.testing.assert_allclose(flat(curve)[:, 0], expected)


@pytest.mark.parametrize("pair", [0, 1])
@pytest.mark.parametrize("covariate", ["t", ["t", "lag"]])
def test_each_draw_and_region_has_its_own_turning_point(covariate, pair):
    found = bs.turning_point(trace(pair), "lam", covariate, "region")
    np.testing.assert_allclose(flat(found), turn(np.arange(3), SIZES[:, None]), atol=FINE / 2)
    assert found["extrapolated"].to_numpy().tolist() == [False, False, True]


def test_the_average_curve_turns_where_a_fine_grid_says(idata):
    grid = np.linspace(10, 25, 3001)
    options = {"inverse_link": True, "weights": WEIGHTS}
    curves = flat(bs.partial_dependence(idata, "lam", "t", values=grid, **options))
    found = bs.turning_point(idata, "lam", "t", **options)
    np.testing.assert_allclose(flat(found), grid[curves.argmin(axis=1)], atol=FINE)


@pytest.mark.parametrize(("course", "sign"), [("valley", 1), ("peak", -1), ("either", 1)])
def test_a_flat_turn_is_given_by_its_middle(course, sign):
    def shape(X, k, size):
        return 1e6 + sign * np.maximum(0, np.maximum(7.3 - X[0], 5 * (X[0] - 12.1)))

    found = bs.turning_point(of_formula(shape, X[["t"]], courses=(course,)), "lam", "t")
    assert found.item() == pytest.approx(9.7, abs=FINE)


def test_a_curve_against_its_turn(idata):
    options = {"values": [3, 28], "reference": "turn", "ratio": True}
    found = flat(bs.partial_dependence(idata, "lam", "t", "region", **options))[:, 1]
    expected = [[mean(s, 1, t=t) / mean(s, 1, t=turn(1, s)) for t in (3, 28)] for s in SIZES]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize(("side", "slope"), [(None, 0.03 * SIZES), ("below", -0.01)])
def test_the_onset_of_an_excess(idata, side, slope):
    found = bs.crossing(idata, "lam", "t", 1.02, "region", reference="turn", ratio=True, side=side)
    expected = turn(1, SIZES) + np.log(1.02) / slope
    np.testing.assert_allclose(flat(found)[:, 1], expected, atol=FINE)


def test_a_crossing_starts_at_its_reference_and_is_nan_where_there_is_none(idata):
    found = flat(bs.crossing(idata, "lam", "t", 0.2, "region", reference=25))[:, 0]
    expected = 25 + 0.2 / (0.03 * SIZES)
    expected[expected > X["t"].max()] = np.nan
    assert 0 < np.isnan(expected).sum() < len(SIZES)
    np.testing.assert_allclose(found, expected)
    found = bs.crossing(idata, "lam", "z", -0.25, reference=0.5)  # monotone, so either way
    np.testing.assert_allclose(flat(found), 0.5 - 0.25 / SIZES)


@pytest.mark.parametrize(("pair", "tolerance"), [(0, 1e-4), (1, 1e-3)])
def test_the_temperature_of_even_odds_among_many_rows(pair, tolerance):
    rows = pd.DataFrame({"t": RNG.uniform(-8, 8, 3000), "wet": RNG.exponential(1, 3000)})

    def odds(X, k, size):
        return size * X[1] - X[0] * (1 + 0.2 * pair * X[1])

    idata = of_formula(odds, rows, sizes=SIZES, directions=(-1, 1), pairs=((0, 1),) * pair)
    wet = rows["wet"].to_numpy()
    expected = [
        brentq(lambda t, s=s: expit(odds((t, wet), 0, s)).mean() - 0.5, -8, 8) for s in SIZES
    ]
    found = bs.crossing(idata, "lam", "t", 0.5, inverse_link=expit)
    np.testing.assert_allclose(flat(found), expected, atol=tolerance)


def test_places_are_values_that_the_covariate_can_take():
    days = pd.date_range("2020-01-01", periods=200)
    bands = pd.Categorical(np.resize(list("xyz"), 200), ordered=True)
    rows = {"age": np.arange(200), "day": days, "band": bands}

    def shape(X, k, size):
        return np.abs(X[0] - 43.4) + np.abs(X[1] - 18270) + np.abs(X[2] - 1)

    idata = of_formula(shape, rows, directions=(0, 0, 0))
    found = [bs.turning_point(idata, "lam", name).to_numpy()[0, 0] for name in rows]
    assert found == [43, np.datetime64("2020-01-09"), "y"]
    assert bs.crossing(idata, "lam", "age", 10, reference="turn").item() == 54


def test_the_papers_field_gives_answers_too():
    idata = of_steps([[[(x, NO, 1.0)], [(NO, 0.5, 1.0)]] for x in (0.3, 0.6)])
    found = bs.crossing(idata, "lam", "a", 0.5, "region", reference=0)
    np.testing.assert_allclose(found[0], [[0.3, np.nan], [0.6, np.nan]], atol=1e-3)
    a = idata["constant_data"]["lam_rows"].to_numpy()[:400, 1]
    found = bs.attributable(idata, "lam", "a", "turn", inverse_link=np.exp)
    np.testing.assert_allclose(found[0], [(np.e - 1) * (a > x).sum() for x in (0.3, 0.6)])


@pytest.mark.parametrize("pair", [0, 1])
@pytest.mark.parametrize("side", [None, "above", "below"])
@pytest.mark.parametrize("reference", [16, "turn"])
@pytest.mark.parametrize("names", [["t"], ["t", "lag"]])
def test_attributable_totals_and_fractions(names, reference, side, pair):
    idata = trace(pair, link="log")
    turns = flat(bs.turning_point(idata, "lam", names, "region"))
    move = {None: lambda x, to: to, "above": np.minimum, "below": np.maximum}[side]
    actual, without = np.zeros((2, len(SIZES), 3))
    for i, size in enumerate(SIZES):
        to = turns[i, REGION] if reference == "turn" else reference
        moved = X.assign(**{name: move(X[name], to) for name in names})
        for rows, total in ((X, actual), (moved, without)):
            values = WEIGHTS * np.exp(levels(rows.to_numpy().T, REGION, size, pair))
            total[i] = np.bincount(REGION, values, 3)
    ask = {"side": side, "weights": WEIGHTS}
    found = bs.attributable(idata, "lam", names, reference, "region", **ask)
    np.testing.assert_allclose(flat(found), actual - without)
    found = bs.attributable(idata, "lam", names, reference, fraction=True, **ask)
    np.testing.assert_allclose(flat(found), 1 - without.sum(axis=1) / actual.sum(axis=1))


@pytest.mark.parametrize("reference", [16, "turn"])
def test_a_missing_lag_stays_missing(reference):
    rows = X[["t", "lag"]].assign(lag=X["lag"].where(REGION == 0))

    def shape(X, k, size):
        return abs(X[0] - 16) + np.nan_to_num(abs(X[1] - 16), nan=5)

    idata = of_formula(shape, rows, courses=("valley", "valley"), link="identity")
    found = bs.attributable(idata, "lam", ["t", "lag"], reference)
    assert found.item() == pytest.approx(abs(rows - 16).sum().sum(), rel=1e-4)


def test_the_rows_bring_their_region_and_their_weights(idata):
    rows = X.assign(zone=np.array(LABELS)[REGION], w=WEIGHTS)
    for answer, arguments in (
        (bs.attributable, ("t", 16)),
        (bs.contrast, ({"t": (3, 28)},)),
        (bs.turning_point, ("t",)),
    ):
        found = answer(idata, "lam", *arguments, X=rows, weights="w", inverse_link=True)
        expected = answer(idata, "lam", *arguments, weights=WEIGHTS, inverse_link=np.exp)
        xr.testing.assert_allclose(found, expected)
    expected = np.exp(levels(X.to_numpy().T, REGION, SIZES[:, None]))
    np.testing.assert_allclose(flat(bs.predict(idata, "lam", rows, inverse_link=True)), expected)
    by_name, given = (bs.contrast(idata, "lam", {"t": (3, 9)}, weights=w) for w in ("z", X["z"]))
    xr.testing.assert_allclose(by_name, given)


def test_an_intercept_by_row(idata):
    zones, exposure = np.array(LABELS)[REGION], np.log(X["people"])
    plain = bs.predict(idata, "lam", X, zones)
    for given in (exposure, exposure.to_numpy(), xr.DataArray(exposure), plain.rename("other")):
        found = bs.predict(idata, "lam", X, zones, intercept=given)
        np.testing.assert_allclose(found, plain + np.asarray(given))
    shifted = bs.attributable(idata, "lam", "t", 16, side="above", intercept=exposure)
    weighted = bs.attributable(idata, "lam", "t", 16, side="above", weights="people")
    xr.testing.assert_allclose(shifted, weighted)
    with pytest.raises(ValueError, match=r"or of the 120 row\(s\), but has 119"):
        bs.predict(idata, "lam", X, zones, intercept=exposure[1:])


def test_other_terms_are_said_to_be_left_out_once():
    idata = trace(stats={"other_terms": True})
    with pytest.warns(UserWarning, match="adds other terms") as caught:
        bs.attributable(idata, "lam", "t", "turn", inverse_link=np.exp)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        bs.attributable(idata, "lam", "t", 16, inverse_link=np.exp, intercept=0)
        assert "leaves out" in bs.summary(idata).attrs["notes"]
    for answer in (bs.slope, bs.turning_point, bs.partial_dependence):  # without a link too
        with pytest.warns(UserWarning, match="adds other terms") as caught:
            answer(idata, "lam", "t")
        assert len(caught) == 1


@pytest.mark.parametrize(
    ("answer", "arguments", "options", "message"),
    [
        (bs.attributable, ("t", 16), {}, "needs `inverse_link`"),
        (bs.attributable, ("t", None), {}, "or 'turn'"),
        (bs.attributable, ("t", 16), {"side": "hot"}, "'above', 'below'"),
        (bs.turning_point, ("t",), {"inverse_link": True}, "records none"),
        (bs.turning_point, (["t", "t"],), {}, "each only once"),
        (bs.turning_point, ("t",), {"weights": WEIGHTS[1:]}, "each of the 120 fitted rows"),
        (bs.turning_point, ("t",), {"weights": -WEIGHTS}, "negative, missing or infinite"),
        (bs.turning_point, ("t",), {"weights": 0 * WEIGHTS}, "0 in every row"),
        (bs.turning_point, ("t",), {"weights": "w"}, "no column 'w'"),
        (bs.crossing, ("t", [1, 2]), {}, "one finite number"),
        (bs.partial_dependence, ("t",), {"ratio": True}, "Pass `reference`"),
        (bs.partial_dependence, ("t",), {"reference": "min"}, "one finite number"),
        (bs.contrast, ({"t": (0, [1, 2]), "z": (0, [1, 2, 3])},), {}, "as many values"),
        (bs.contrast, ({("t", "z"): (0, 1), "z": (0, 1)},), {}, "twice"),
    ],
)
def test_bad_input(answer, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        answer(trace(), "lam", *arguments, **options)
