"""Only the columns that are used are read, and they lose nothing on the way."""

import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pymc as pm
import pytest
import xarray as xr

import pymc_bsmmr as bs
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.table import read_table

X, Y = [0.5, 0.25, 2.0, 1.0], [1.0, 0, 4, 3]
GRAPH = bs.RegionGraph.from_edges([("a", "b")])
BOUNDS = ("time", "bnds"), np.zeros((4, 2))
CLUTTERED = {
    "dataset": xr.Dataset({"bounds": BOUNDS, "x": ("time", X)}, {"level": [1, 2, 3]}),
    "coordinate": xr.Dataset({"bounds": BOUNDS}, {"x": ("time", X)}),
    "dict": {"notes": ["a", "b"], "x": X, "image": np.zeros((4, 2, 2)), "ragged": [[1], [1, 2]]},
    "records": [{"x": x, "tags": list(range(i))} for i, x in enumerate(X)],
    "structured": np.array([(x, (0, 0)) for x in X], [("x", float), ("pair", float, 2)]),
    "polars": pl.DataFrame({"x": X, "key": pl.Series(range(4), dtype=pl.Int128)}),
    "lazy": pl.LazyFrame({"x": X, "text": list("abcd")}).with_columns(pl.col("text").cast(int)),
    "arrow": pa.table({"x": X, "time": pa.array([1, 2, 3, 4], pa.time64("ns"))}),
    "arrow index": pa.table(pd.DataFrame({"y": Y}, pd.Index(X, name="x"))),
}


@pytest.fixture(scope="module")
def fit(fitted):
    return fitted(bs.regression("y ~ x", {"x": X, "y": Y}))


@pytest.mark.parametrize("kind", CLUTTERED)
def test_unused_columns_change_nothing_on_any_route(kind, coded, fit):
    table, plain = CLUTTERED[kind], {"x": X}
    assert coded("x", table)[0][:, 0].tolist() == X
    assert bs.regression("y ~ x", table, like=fit)["eta_rows"].get_value()[:, 1].tolist() == X
    assert bs.predict(fit, "eta", table).equals(bs.predict(fit, "eta", plain))
    weighted = (bs.contrast(fit, "eta", {"x": (0, 1)}, X=t, weights="x") for t in (table, plain))
    assert np.array_equal(*weighted)
    with pm.Model():
        bs.ramp_field("lam", data := pm.Data("X", pd.DataFrame({"x": Y})))
        pm.set_data({"X": table})
    assert data.get_value()[:, 0].tolist() == X


def test_a_whole_table_has_no_covariates_or_rows_from_its_labels():
    indexed = pa.table(pd.DataFrame({"x": X}, [7, 5, 3, 4]))
    for table in (indexed, xr.Dataset({"x": ("time", X)}, {"bnds": [0, 1]})):
        assert read_table(table).frame.to_dict("list") == {"x": X}


def test_a_grid_has_a_row_for_each_cell_with_its_own_region_and_weight(fitted):
    grid = xr.Dataset(
        {"x": ("time", X[:2]), "y": (("time", "town"), [Y[:2], Y[2:]]), "w": ("town", [1, 3])},
        {"town": ["b", "a"]},
    )
    rows = {"x": np.repeat(X[:2], 2), "town": list("baba"), "w": [1, 3, 1, 3]}
    model = bs.regression("y ~ linear(x, vary='strength')", grid, "town", GRAPH)
    assert model.rvs_to_values[model["y"]].data.tolist() == Y
    fit = fitted(model)
    assert bs.predict(fit, "eta", grid).equals(bs.predict(fit, "eta", rows))
    found, right = (bs.contrast(fit, "eta", {"x": (0, 1)}, X=t, weights="w") for t in (grid, rows))
    assert np.array_equal(found, right)
    with pytest.raises(ValueError, match="each would count several times"):
        bs.regression("x ~ y", grid)


IDS = [10**17 + 1, 10**17 + 2, None, 10**17 + 1, 10**17 + 3]
MASKED = np.ma.masked_equal([i or 0 for i in IDS], 0)


@pytest.mark.parametrize(
    "table",
    [
        {"id": IDS},
        {"id": [i or np.nan for i in IDS]},
        {"id": MASKED},
        MASKED.view([("id", np.int64)]),
        [{"id": i} for i in IDS],
        pl.DataFrame({"id": IDS}),
        pl.DataFrame({"id": pl.Series(IDS, dtype=pl.Int128)}),
        pa.table({"id": IDS}),
        pd.DataFrame({"id": pd.array(IDS, "int64[pyarrow]")}),
        pd.DataFrame({"id": pd.array(IDS, "UInt64")}),
    ],
)
def test_long_ids_stay_apart_beside_a_missing_one(table, coded):
    rows, (coding,) = coded("group(id)", table, missing="level")
    assert coding.categories == (10**17 + 1, 10**17 + 2, 10**17 + 3)
    np.testing.assert_array_equal(rows[:, 0], [0, 1, np.nan, 0, 2])


def test_long_ids_stay_apart_beside_floats_and_are_refused_as_floats(coded):
    graph = bs.RegionGraph.from_edges([(IDS[0], IDS[1], 0.5)])
    assert graph.ids.tolist() == IDS[:2]
    with pytest.raises(ValueError, match="too long for floats"):
        coded("group(id)", pd.DataFrame({"id": [1e17, 2e17] * 2}))


@pytest.mark.parametrize(
    "table",
    [
        np.genfromtxt(io.StringIO("x,z\n1,0\n,0\n3,0"), delimiter=",", names=True, usemask=True),
        {"x": np.ma.masked_equal([1, -999, 3], -999)},
        {"x": pd.array([1, 0, 3], "Int64") / pd.array([1, 0, 1], "Int64")},
        pd.DataFrame({"x": pd.array([1, 0, 3], "Float32") / pd.array([1, 0, 1], "Float32")}),
        pd.DataFrame({"x": pd.arrays.ArrowExtensionArray(pa.array([1, np.nan, 3]))}),
        pl.DataFrame({"x": [1, np.nan, 3]}, strict=False),
    ],
)
def test_every_kind_of_gap_is_a_missing_value(table, coded):
    with pytest.warns(UserWarning, match="1 of 3 rows"):
        assert coded("x", table, missing="drop")[0][:, 0].tolist() == [1, 3]


@pytest.mark.parametrize("year", [1500, 2500])
def test_dates_of_any_century(year):
    day = datetime.date(year, 1, 1)
    right, noon = (day - datetime.date(1970, 1, 1)).days, datetime.datetime(year, 1, 1, 12)
    dates = Coding("date")
    for column in ([day], [str(day)], pd.period_range(str(year), periods=1, freq="Y")):
        assert dates.encode(column).tolist() == [right]
    for column in ([noon], pa.array([noon]), pl.Series([noon]), np.array([noon], "M8[h]")):
        assert dates.numbers(read_table(column).frame.iloc[:, 0]).tolist() == [right + 0.5]
    aware = noon.replace(tzinfo=datetime.timezone(datetime.timedelta(hours=6)))
    assert Coding("date", zone="UTC").encode([aware]).tolist() == [right + 0.25]
    assert dates.decode([right + 0.5])[0] == noon
    assert Coding("duration").encode([datetime.timedelta(right)]).tolist() == [right]


def test_rows_that_single_precision_has_rounded_are_not_extrapolated(fitted):
    x = np.array([0.7, 2.2, 3.7])  # float32 rounds the first down, and the last up
    fit = fitted(bs.regression("y ~ x", {"x": x, "y": Y[:3]}))
    assert not bs.predict(fit, "eta", {"x": x.astype("float32")})["extrapolated"].any()
    assert not bs.contrast(fit, "eta", {"x": np.float32([0.7, 3.7])})["extrapolated"]
    assert bs.predict(fit, "eta", {"x": [0.699999, 3.700001]})["extrapolated"].all()


def test_answers_take_integer_names_and_values_of_any_library(fitted):
    table = pd.DataFrame(np.c_[Y, X, Y]).drop(columns=0)
    with pm.Model() as model:
        pm.Normal("y", bs.ramp_field("lam", table), observed=Y)
    fit = fitted(model)
    right = bs.contrast(fit, "lam", {"x0": (0.25, 2)})
    assert right.any()
    for change in ({1: (0.25, 2)}, {"1": pl.Series([0.25, 2])}, {1: pa.array([0.25, 2])}):
        assert np.array_equal(bs.contrast(fit, "lam", change), right)
    with pytest.raises(ValueError, match="names 0"):
        bs.contrast(fit, "lam", {0: (0.25, 2)})


def test_set_data_refuses_what_predict_does():
    with pm.Model():
        bs.ramp_field("lam", pm.Data("X", pd.DataFrame({"x": X})))
        for column in (pd.date_range("2020", periods=2), ["1", "2"]):
            with pytest.raises(TypeError, match="'x' takes numbers"):
                pm.set_data({"X": pd.DataFrame({"x": column})})


def test_set_data_counts_times_as_their_first_library_did():
    first = pl.DataFrame({"x": X, "day": [datetime.date(2020, 1, d) for d in (1, 2, 3, 5)]})
    with pm.Model():
        bs.ramp_field("lam", data := pm.Data("X", first))
        before = data.get_value()
        pm.set_data({"X": first.select(note=pl.lit("a"), day="day", x="x")[::-1]})
    assert np.array_equal(data.get_value(), before[::-1])
