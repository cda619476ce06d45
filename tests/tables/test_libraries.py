"""A table means the same in every library, and what has a name is matched by it."""

from collections import namedtuple
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import pymc_bsmmr as bs
from pymc_bsmmr.arguments.rows import read_rows
from pymc_bsmmr.field.tensors import value_of
from pymc_bsmmr.tables.matching import read_covariates
from pymc_bsmmr.tables.table import read_table

GRAPH = bs.RegionGraph.from_edges([("a", "b"), ("b", "c")])
X = pd.DataFrame({"rain": [0.0, 5, 1, 2], "wind": [1.0, 0, 4, 3]})
REGION = list("cabc")
TYPED = X.assign(
    count=[3, 1, 2, 7],
    wet=[True, False, True, True],
    band=pd.Categorical(["mid", "low", "top", "mid"], ["low", "mid", "top"], ordered=True),
    time=pd.date_range("2020-03-28", periods=4, freq="13h", tz="Europe/Oslo"),
    wait=pd.to_timedelta([6, 36, 12, 48], "h"),
)


def polars(frame):
    table = pl.from_pandas(frame)
    if "band" in frame:
        table = table.with_columns(
            pl.col("band").cast(pl.String).cast(pl.Enum(["low", "mid", "top"]))
        )
    return table


LIBRARIES = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow types": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": polars,
    "lazy": lambda frame: polars(frame).lazy(),
    "arrow": pa.table,
    "batch": pa.record_batch,
    "xarray": xr.Dataset.from_dataframe,
    "dict": dict,
    "dict of polars": lambda frame: polars(frame).to_dict(),
    "dict of arrow": lambda frame: {name: pa.table(frame)[name] for name in frame},
}


def read(rows, region=None, graph=None, **more):
    options = {"covariates": None, "directions": None, "domain": None, "free_directions": True}
    model = pm.Model.get_context(error_if_none=False) or pm.Model()
    return read_rows(rows, region, graph, model, most_covariates=9, **(options | more))


def spec_of(rows, **more):
    return read(rows, **more)[1]


@pytest.mark.parametrize("library", LIBRARIES)
@settings(max_examples=4)
@given(order=st.permutations(list(TYPED)), other=st.permutations(list(TYPED)))
def test_every_library_and_order_gives_the_same_model(library, order, other):
    convert, signs = LIBRARIES[library], dict.fromkeys(TYPED, 1) | {"wind": -1, "band": 0}
    right, right_spec = read(TYPED[order], REGION, GRAPH, directions=signs)
    rows, spec = read(convert(TYPED[order]), pl.Series(REGION), GRAPH, directions=signs)
    assert spec == right_spec
    assert rows.region_value.tolist() == [2, 0, 1, 2]
    assert rows.X_value[:, order.index("band")].tolist() == [1, 0, 2, 1]
    assert spec.coding(order.index("time")).zone == "Europe/Oslo"
    assert np.array_equal(rows.X_value, right.X_value)
    assert np.array_equal(read_covariates(convert(TYPED[other]), spec), right.X_value)


@pytest.fixture(scope="module")
def prior():
    with pm.Model():
        bs.ramp_field("lam", polars(TYPED), REGION, GRAPH)
        return pm.sample_prior_predictive(3, random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"})


@settings(max_examples=22)
@given(library=st.sampled_from(list(LIBRARIES)), order=st.permutations(list(TYPED)))
def test_every_library_and_order_gives_the_same_predictions(prior, library, order):
    new = LIBRARIES[library](TYPED[order])
    assert np.allclose(bs.predict(prior, "lam", new, REGION, group="prior"), prior["prior"]["lam"])


def test_other_forms_of_rows():
    spec, turned = spec_of(X), X[["wind", "rain"]]
    named = list(turned.itertuples(index=False))
    for rows in (turned.to_dict("records"), named, sparse.csr_array(X), X.to_numpy()):
        assert np.array_equal(read_covariates(rows, spec), X)
    for row in (named[1], turned.to_records(index=False)[1], turned.to_xarray().isel(index=1)):
        assert read_covariates(row, spec).tolist() == [[5, 0]]


def test_the_door_gives_columns_by_name():
    table = read_table(pa.table({"7": [1, None], "b": ["x", "y"]}), "data")
    assert table.frame["7"].isna().tolist() == [False, True]
    for bad, message in [({1, 2}, "is a set"), ([[1], [1, 2]], "differ in length")]:
        with pytest.raises((TypeError, ValueError), match=message):
            read_table(bad)


@pytest.mark.parametrize("fitted", [[0, 1], [1, 0], [2, 1]])
@pytest.mark.parametrize("covariates", [None, ["p", "q"]])
def test_integer_names_are_names(fitted, covariates):
    table = pd.DataFrame(np.c_[X, [9, 7, 8, 6]])
    rows = table.iloc[:, fitted].set_axis(
        pd.RangeIndex(fitted[0], 2 * fitted[1] - fitted[0], fitted[1] - fitted[0]), axis=1
    )
    signs = pd.Series([-1, 1], fitted[::-1])
    spec = spec_of(rows, covariates=covariates, directions=signs)
    assert spec.directions == (1, -1)
    assert spec.covariates == tuple(covariates or ["x0", "x1"])
    for new in (table, table.iloc[:, ::-1], table[fitted[::-1]], rows.to_numpy()):
        assert np.array_equal(read_covariates(new, spec), rows)
    with pytest.raises(ValueError, match="no column"):
        read_covariates(rows.set_axis([5, 3], axis=1), spec)


@pytest.mark.parametrize("form", [pd.Series, pd.Index, xr.DataArray, pl.Series])
def test_a_single_column_of_another_name_is_refused(form):
    def column(name):
        return pl.Series(name, [1.0, 2]) if form is pl.Series else form([1.0, 2], name=name)

    spec = spec_of(X["rain"])
    for name in ("rain", None):
        assert read_covariates(column(name), spec).tolist() == [[1], [2]]
    with pytest.raises(ValueError, match=r"no column 'rain'.*'wind'"):
        read_covariates(column("wind"), spec)


@pytest.mark.parametrize("library", LIBRARIES)
def test_optional_covariates_may_be_absent_or_missing(library):
    spec, convert = spec_of(X), LIBRARIES[library]
    for rows in (X[["wind"]], X.assign(rain=np.nan)):
        assert np.array_equal(read_covariates(convert(rows), spec, ["rain"])[:, 1], X["wind"])
    with pytest.raises(ValueError, match="no column 'wind'"):
        read_covariates(convert(X[["rain"]]), spec, ["rain"])


def test_a_contrast_averages_over_rows_of_any_library(prior):
    fit = {"posterior": prior["prior"], "constant_data": prior["constant_data"]}

    def effect(rows):
        return bs.contrast(fit, "lam", {"rain": (0, 5)}, X=rows, region=REGION)

    for convert in LIBRARIES.values():
        assert np.array_equal(effect(convert(TYPED.drop(columns="rain"))), effect(TYPED))


def test_decimals_that_single_precision_has_rounded_are_not_extrapolated():
    with pm.Model():
        bs.ramp_field("lam", np.float32([0.1, 0.3, 0.7]))
        prior = pm.sample_prior_predictive(1, compile_kwargs={"mode": "FAST_COMPILE"})
    found = bs.predict(prior, "lam", [0.0999999, 0.1, 0.7, 0.7000001], group="prior")
    assert found["extrapolated"].to_numpy().tolist() == [True, False, False, True]


def test_weights_are_found_in_rows_of_any_library(prior):
    fit = {"posterior": prior["prior"], "constant_data": prior["constant_data"]}

    def effect(rows, weights):
        return bs.contrast(fit, "lam", {"rain": (0, 5)}, X=rows, region=REGION, weights=weights)

    for convert in LIBRARIES.values():
        assert np.array_equal(effect(convert(TYPED), "count"), effect(TYPED, [3, 1, 2, 7]))


def test_optional_covariates_in_a_series():
    spec = spec_of(X)
    assert read_covariates(pd.Series({"wind": 3}), spec, ["rain"]).tolist() == [[0, 3]]
    assert read_covariates(X["wind"][:2], spec, ["rain"]).tolist() == [[0, 1], [0, 0]]


def test_directions_from_any_table_and_with_turns():
    signs = {"wind": "peak", "rain": -1}
    Row = namedtuple("Row", signs)
    for given_ in (signs, pl.DataFrame([signs]), pd.DataFrame([signs]), Row(**signs), [-1, "peak"]):
        assert spec_of(X, directions=given_).directions == (-1, "peak")
    with pytest.raises(ValueError, match="must hold 1"):
        spec_of(X, directions=signs, free_directions=False)
    assert spec_of(X, domain=polars(X).describe()).domain == ((0, 5), (0, 4))


@pytest.mark.parametrize("zone", ["dateutil/Etc/GMT-9", timezone(timedelta(hours=9), "local")])
def test_local_text_is_read_in_the_zone_of_the_fit(zone):
    coding = spec_of(pd.date_range("2020", periods=3, tz=zone)).coding(0)
    assert coding.encode("2020-01-01 09:00") == 18262


def test_local_text_is_refused_if_the_zone_is_unknown():
    times = [pd.Timestamp("2020-01-01 00:00+01:00"), pd.Timestamp("2020-07-01 00:00+02:00")]
    coding = spec_of(pd.Series(times, dtype=object)).coding(0)
    assert coding.encode("2020-01-01 09:00+09:00") == 18262
    assert coding.decode([18262])[0] == pd.Timestamp("2020", tz="UTC")
    with pytest.raises(ValueError, match="zone that has no name"):
        coding.encode("2020-01-01 09:00")


def test_numbered_text_in_the_order_of_the_alphabet_warns():
    with pytest.warns(UserWarning, match=r"alphabet.*numbers \('week 2', 'week 10'\)"):
        spec_of(pd.Categorical(["week 2", "week 10"], ordered=True))


def test_advice_names_only_what_the_function_takes():
    with pm.Model(), pytest.raises(ValueError, match="'wind' is constant") as refusal:
        bs.ramp_field("lam", X.assign(wind=1))
    assert "domain" not in str(refusal.value)


def test_positions_keep_the_labels_of_their_own_graph(prior):
    positions = GRAPH.subset(["c", "b"]).index(["c", "b", "b", "c"])
    assert read(X, positions, GRAPH)[0].region_value.tolist() == [2, 1, 1, 2]
    found = bs.predict(prior, "lam", TYPED[:2], positions[:2], group="prior")
    assert found["region"].to_numpy().tolist() == ["c", "b"]
    with pm.Model():
        with pytest.raises(ValueError, match="'c' would be read as 'a'"):
            read(X, pm.Data("other", positions), GRAPH)
        bs.ramp_field("lam", X, pm.Data("own", GRAPH.index(REGION)), GRAPH)
        with pytest.raises(ValueError, match="'c' would be read as 'a'"):
            pm.set_data({"own": positions})


def test_rows_like_a_fit():
    fitted, spec = read(TYPED, REGION, GRAPH, directions=[1, -1, 0, 1, 1, "valley", 1])
    one = polars(TYPED[2:3][list(TYPED)[::-1]].assign(y=1))
    for region in (["b"], "b", GRAPH.index("b")):
        rows, same = read(one, region, GRAPH, like=spec)
        assert same == spec
        assert np.array_equal(rows.X_value, fitted.X_value[2:3])
        assert rows.region_value.tolist() == [1]
    for change, message in [
        ({"graph": GRAPH.subset(list("cba"))}, "Pass the `graph`"),
        ({"graph": None}, "Pass the `graph`"),
        ({"region": "z"}, "'z'"),
        ({"region": None}, "Pass `region`"),
        ({"directions": [1] * 7}, "but the fit has"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(one, **({"region": "b", "graph": GRAPH, "like": spec} | change))


def test_data_like_a_fit():
    spec = spec_of(X, region=REGION, graph=GRAPH)
    with pm.Model():
        data = pm.Data("X", X[["wind", "rain"]][1:2])
        rows, _ = read(data, pm.Data("r", GRAPH.index("b")), GRAPH, like=spec)
    assert rows.X_value.tolist() == value_of(rows.X).tolist() == [[5, 0]]
    assert rows.region_value.tolist() == [1]
