"""`contrast`, `partial_dependence`, `summary` and `predict`, against averages taken row by row."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from answers.traces import NO, of_formula, of_steps

import pymc_bsmmr as bs
from pymc_bsmmr.answers import averages

RNG = np.random.default_rng(0)
X = pd.DataFrame({"a": RNG.random(90), "b": RNG.integers(0, 4, 90), "c": RNG.random(90)})
REGION, LABELS = RNG.integers(0, 2, 90), ("west", "east", "empty")
SIZES = RNG.uniform(1, 2, 400)
ALPHA = pd.Series({"empty": 0.3, "east": -1.0, "west": 0.5})


def levels(X, k, size):
    return size * (1 + k) * X[0] * (1 + X[1]) / 9 + (k - 2) * X[2] ** 2


@pytest.fixture(scope="module")
def idata():
    return of_formula(levels, X, REGION, sizes=SIZES, chains=2, regions=LABELS, pairs=((0, 1),))


def slow(rows, region, link=None, **values):
    """The mean response by draw."""
    shift = ALPHA[list(LABELS)].to_numpy()[region]
    draws = levels(rows.assign(**values).to_numpy().T, region, SIZES[:, None]) + shift
    return (draws if link is None else link(draws)).mean(axis=1).reshape(2, -1)


@pytest.mark.parametrize("link", [None, np.exp])
@pytest.mark.parametrize("names", ["a", "c", "ab", "ac"])
@pytest.mark.parametrize("points", [60, 10_000])
def test_a_contrast_is_the_mean_over_the_rows(idata, names, link, points, monkeypatch):
    monkeypatch.setattr(averages, "_POINTS", points)
    options = {
        "changes": dict.fromkeys(names, (0.2, 0.9)),
        "intercept": ALPHA,
        "inverse_link": link,
    }

    def expected(rows, region):
        first, second = (slow(rows, region, link, **dict.fromkeys(names, v)) for v in (0.2, 0.9))
        return second - first

    np.testing.assert_allclose(bs.contrast(idata, "lam", **options), expected(X, REGION))
    found = bs.contrast(idata, "lam", by="region", **options)
    assert found.dims == ("chain", "draw", "region")
    np.testing.assert_allclose(found.sel(region="east"), expected(X[REGION == 1], 1))
    np.testing.assert_allclose(found.sel(region="empty"), expected(X, 2))
    assert found["extrapolated"].to_numpy().tolist() == [False, False, True]


def test_a_ratio_is_of_the_two_means(idata):
    options = {"intercept": ALPHA, "inverse_link": np.exp, "ratio": True}
    found = bs.contrast(idata, "lam", {"a": (0.2, 0.9)}, **options)
    first, second = (slow(X, REGION, np.exp, a=a) for a in (0.2, 0.9))
    np.testing.assert_allclose(found, second / first)
    assert len(az.summary(found.to_dataset())) == 1


def test_the_users_rows_need_no_column_for_what_changes(idata):
    rows, changes = X[:7], {"a": (0, 1)}
    expected = [slow(rows, k, a=1) - slow(rows, k, a=0) for k in range(3)]
    found = bs.contrast(idata, "lam", changes, "region", X=rows[["c", "b"]])
    np.testing.assert_allclose(found.transpose("region", ...), expected)
    found = bs.contrast(idata, "lam", changes, X=rows[["c", "b"]], region="east")
    np.testing.assert_allclose(found, expected[1])
    chosen = bs.contrast(idata, "lam", changes, "region", region=["empty", "west"])
    everywhere = bs.contrast(idata, "lam", changes, "region")
    xr.testing.assert_allclose(chosen, everywhere.sel(region=["empty", "west"]))


@pytest.mark.parametrize("link", [None, np.exp])
@pytest.mark.parametrize(("covariate", "count"), [("a", 25), ("b", 4), ("c", 25)])
def test_partial_dependence_is_the_mean_over_the_rows(idata, covariate, count, link):
    found = bs.partial_dependence(idata, "lam", covariate, intercept=ALPHA, inverse_link=link)
    values = found["value"].to_numpy()
    assert found.sizes == {"chain": 2, "draw": 200, "value": count}
    assert np.isin(values, X[covariate]).all()
    expected = [slow(X, REGION, link, **{covariate: value}) for value in values]
    np.testing.assert_allclose(found.transpose("value", ...), expected)


def test_partial_dependence_by_region_at_given_values(idata):
    found = bs.partial_dependence(idata, "lam", "c", "region", values=[0.5, 7], intercept=ALPHA)
    assert found.dims == ("chain", "draw", "region", "value")
    np.testing.assert_allclose(found.sel(region="west", value=7), slow(X[REGION == 0], 0, c=7))
    assert found["extrapolated"].sel(region="west").to_numpy().tolist() == [False, True]


def test_predict_matches_an_intercept_by_its_labels(idata):
    intercept = idata["posterior"]["lam_size"] * xr.DataArray(ALPHA.rename_axis("zone"))
    shuffled = intercept.isel(chain=[1, 0], draw=RNG.permutation(200))
    found = bs.predict(idata, "lam", X, "east", intercept=shuffled, inverse_link=np.exp)
    plain = bs.predict(idata, "lam", X, "east")
    np.testing.assert_allclose(found, np.exp(plain - SIZES.reshape(2, -1, 1)))


def test_thinned_rows_keep_each_regions_share():
    rows = averages.thinned(averages.together(X.to_numpy(), REGION), 20)
    assert len(rows.X) <= 22
    np.testing.assert_allclose(np.bincount(rows.region, rows.weight), np.bincount(REGION))


def test_a_summary_agrees_with_the_contrast_and_prints_its_verdict(idata):
    table = bs.summary(idata, "lam", interval=0.8)
    row = table.loc["a"]
    assert [row["from"], row["to"]] == X["a"].quantile([0.05, 0.95], "nearest").tolist()
    changes = {"a": (row["from"], row["to"])}
    draws = bs.contrast(idata, "lam", changes).to_numpy()
    regional = bs.contrast(idata, "lam", changes, "region").mean(["chain", "draw"]).to_numpy()
    expected = [draws.mean(), *np.quantile(draws, [0.1, 0.9]), *regional[:2], 1]
    assert row["effect":"inclusion"].tolist() == pytest.approx(expected)
    assert table.attrs["verdict"].startswith("Converged")
    assert table.attrs["verdict"] in repr(table) and table.attrs["verdict"] in table._repr_html_()
    assert max(map(len, repr(table).splitlines())) <= 100
    assert "effect_low" in repr(table[["effect_low"]])


def test_a_summary_gives_the_likeliest_threshold_and_notices_drift():
    sizes = np.linspace(1, 2, 20)
    table = bs.summary(of_steps([[[(0.3, NO, s)]] * 2 for s in sizes], span=(-10, 1)), "lam")
    columns = ["effect", "inclusion", "threshold", "jump", "threshold_probability"]
    expected = [[-1.5, 1, -3, 1.5, 1], [0, 0, NO, NO, NO]]
    np.testing.assert_allclose(table[columns].astype(float), expected, atol=1e-3)
    assert table["direction"].tolist() == ["decreasing", "increasing"]
    assert table.attrs["verdict"].startswith("Not converged")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"changes": {}}, "`changes` is empty"),
        ({"changes": "a"}, "values by covariate"),
        ({"changes": {"z": (0, 1)}}, "covariates of 'lam' are"),
        ({"changes": {"a": 1}}, "two finite numbers"),
        ({"changes": {"a": (0, np.inf)}}, "two finite numbers"),
        ({"by": "town"}, "which the fit has not kept"),
        ({"X": X}, "Pass `region`"),
        ({"X": X[:0], "region": "east"}, "no rows"),
        ({"ratio": True}, "needs `inverse_link`"),
        ({"ratio": True, "inverse_link": lambda x: x}, "needs a positive response"),
        ({"intercept": ALPHA[:1]}, "lacks the regions 'east', 'west'"),
        ({"intercept": ALPHA.set_axis(["east", "east", "west"])}, "unique"),
    ],
)
def test_bad_input(idata, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bs.contrast(idata, "lam", **{"changes": {"a": (0, 1)}} | options)
