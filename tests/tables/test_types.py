"""Ordered columns, labelled arguments, and what must not depend on how the data are laid out."""

import datetime

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_bsmmr as bs
from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.field.variables import priors_in
from pymc_bsmmr.tables.matching import read_covariates

PATH = np.eye(3, k=1) + np.eye(3, k=-1)
GRAPH = bs.RegionGraph.from_adjacency(PATH, ids=["b", "a", "c"])
X = pd.DataFrame({"rain": [0.0, 50, 10, 20], "wind": [10.0, 10, 100, 60]})
FIELDS = {
    "paper": (bs.MonotoneSpatialField, {"bounds": (0, 1)}),
    "rank": (bs.MonotoneSpatialField, {"bounds": (0, 1), "scale": "rank"}),
    "ramp": (bs.ramp_field, {}),
}
DAYS = pd.to_datetime(["2020-01-02", "2020-01-01", "2020-01-03", "2020-01-02"])
SPANS = pd.to_timedelta([36, 12, 48, 36], "h")
BAND = pd.Categorical(["mid", "low", "high", "mid"], ["low", "mid", "high"], ordered=True)
DATED = [18263, 18262, 18264, 18263]
COLUMNS = [
    (BAND, [1, 0, 2, 1]),
    (pd.Categorical([2, 3, 1, 2], [3, 2, 1], ordered=True), [1, 0, 2, 1]),
    (pd.Categorical([2, 1, 5, 2], ordered=True), [2, 1, 5, 2]),
    (pd.cut([4, 1, 9, 5], [0, 3, 6, np.inf]), [1, 0, 2, 1]),
    (DAYS.as_unit("s"), DATED),
    (DAYS.as_unit("ns"), DATED),
    (DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo"), DATED),
    (SPANS.as_unit("s"), [1.5, 0.5, 2, 1.5]),
    (SPANS.as_unit("ns"), [1.5, 0.5, 2, 1.5]),
    (np.array([True, False, True, True]), [1, 0, 1, 1]),
    (pd.array([True, False, True, True], "boolean"), [1, 0, 1, 1]),
    (pd.array([2, 1, 5, 2], "UInt8"), [2, 1, 5, 2]),
]


def build(rows, kind="paper", region=tuple("abca"), graph=GRAPH, **more):
    field, options = FIELDS[kind]
    with pm.Model() as model:
        field("lam", rows, list(region), graph, **options, **more)
    return model


def spec_of(rows, *args, **more):
    return Spec.decode(build(rows, *args, **more)["lam_spec"].get_value())


@pytest.mark.parametrize("kind", ["paper", "ramp"])
@pytest.mark.parametrize(("column", "numbers"), COLUMNS)
def test_an_ordered_column_is_fitted_and_read_by_its_labels(kind, column, numbers):
    rows = X.assign(wind=column)
    model = build(rows, kind)
    right = X.assign(wind=numbers).to_numpy(dtype=float)
    assert np.array_equal(model["lam_rows"].get_value()[:, 1:], right)
    spec = Spec.decode(model["lam_spec"].get_value())
    assert list(spec.coding(1).decode(numbers)) == list(column)
    assert spec.coding(1).decode([np.nan]).isna().all()
    for new in (rows[["wind", "rain"]], dict(rows), rows.to_numpy().tolist()):
        assert np.array_equal(read_covariates(new, spec), right)
    for new in (rows.iloc[2], {"wind": column[2], "rain": 10}, [10, column[2]]):
        assert np.array_equal(read_covariates(new, spec), right[[2]])
    alone = spec_of(column, kind)
    assert np.array_equal(read_covariates(column, alone)[:, 0], numbers)
    assert read_covariates(column[2], alone).tolist() == [[numbers[2]]]


@pytest.mark.parametrize("column", [column for column, _ in COLUMNS])
def test_a_missing_value_is_refused_by_row(column):
    rows = X.assign(wind=column)
    broken = rows.assign(wind=rows["wind"].where(rows.index != 2))
    with pytest.raises(ValueError, match=r"row\(s\): 2 .*'wind'"):
        build(broken)
    with pytest.raises(ValueError, match=r"row\(s\): 2 .*'wind'"):
        read_covariates(broken, spec_of(rows))


def test_new_values_are_read_in_the_coding_of_the_fit():
    other_order = pd.Categorical(["high", "low"], ["high", "low"], ordered=True)
    assert spec_of(BAND).coding(0).encode(other_order).tolist() == [2, 0]
    dates = spec_of(DAYS).coding(0)
    for day in ("2020-01-01", datetime.date(2020, 1, 1), np.datetime64("2020-01-01")):
        assert dates.encode(day) == 18262
    tokyo = spec_of(DAYS.tz_localize("Asia/Tokyo")).coding(0)
    assert tokyo.encode("2020-01-01 09:00") == tokyo.encode(pd.Timestamp("2020", tz="UTC")) == 18262


@pytest.mark.parametrize(
    ("fitted", "new", "message"),
    [
        (BAND, ["low", "top"], r"unknown categories in row\(s\) 1 .*'top'"),
        (BAND, [0], "unknown categories"),
        (pd.Categorical([2, 1, 5, 2], ordered=True), [7], "unknown categories"),
        (DAYS, [18262], "takes dates"),
        (DAYS, ["01/02/2020"], "takes dates"),
        (DAYS, DAYS.tz_localize("UTC"), "time zone"),
        (DAYS.tz_localize("UTC"), DAYS, "time zone"),
        (SPANS, [3], "takes durations"),
        (SPANS, ["3"], "takes durations"),
        (X["rain"], DAYS, "takes numbers"),
    ],
)
def test_new_values_of_another_kind_are_refused(fitted, new, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read_covariates(new, spec_of(fitted))


@pytest.mark.parametrize("column", [list(BAND), BAND.as_unordered()])
def test_text_without_an_order_is_refused(column):
    with pytest.raises(TypeError, match=r"'wind' .* no order.*ordered=True"):
        build(X.assign(wind=column))


@pytest.mark.parametrize("kind", ["paper", "ramp"])
def test_directions_are_matched_by_label(kind):
    signs = pd.Series({"y": 1.0, "wind": 1.0, "rain": -1.0})
    for directions in (signs, signs[1:], xr.DataArray(signs), pd.Series([-1, 1])):
        assert spec_of(X, kind, directions=directions).directions == (-1, 1)
    with pytest.raises(ValueError, match="one entry for each"):
        build(X, kind, directions=signs[:2])


@pytest.mark.parametrize(
    "domain",
    [
        X.agg(["min", "max"]),
        X.agg(["max", "min"])[["wind", "rain"]],
        X.agg(["min", "max"]).T[::-1],
        X.describe(),
        X.describe().T,
        X.quantile([0, 1]),
        X.describe().to_dict(),
        xr.DataArray(X.agg(["min", "max"])),
        pd.Series({"wind": (10, 100), "rain": (0, 50)}),
    ],
)
def test_a_domain_is_matched_by_label(domain):
    assert spec_of(X, domain=domain).domain == ((0, 50), (10, 100))


def test_a_domain_is_in_the_columns_own_labels():
    rows = pd.DataFrame({"band": BAND, "day": DAYS})
    for domain in (rows.agg(["min", "max"]), [("low", "high"), ("2020-01-01", "2020-01-03")]):
        assert spec_of(rows, domain=domain).domain == ((0, 2), (18262, 18264))
    assert spec_of(X["rain"], domain=X["rain"].describe()).domain == ((0, 50),)


def test_intensities_are_matched_by_label():
    intensity = pd.Series({"wind:rain": 3, "wind": 2, "rain": 1})
    assert priors_in(build(X, intensity=intensity))["lam"].intensity.tolist() == [1, 2, 3]


def test_tables_of_other_types_are_matched_by_label():
    spec, turned = spec_of(X), X[["wind", "rain"]]
    array = xr.DataArray(turned)
    for table in (array, array.T, turned.to_xarray(), turned.to_records(index=False)):
        assert np.array_equal(read_covariates(table, spec), X)
    assert np.array_equal(read_covariates(array[1], spec), X[1:2])
    assert spec_of(xr.DataArray(X)) == spec_of(dict(X)) == spec
    with pytest.raises(ValueError, match="different orders"):
        read_covariates({"rain": X["rain"], "wind": X["wind"][::-1]}, spec)


def seen(kind, rows, region, graph, directions):
    """The rows as the sampler has them, by row and column label, and each row's neighbours."""
    model = build(rows, kind, region, graph, directions=directions)
    record = model["lam_rows"].get_value()
    values, position = record[:, 1:], record[:, 0].astype(int)
    if kind == "ramp":
        curves = Spec.decode(model["lam_spec"].get_value()).curves
        places = [np.interp(c.argument(values), c.grid.knots, c.grid.places) for c in curves]
        unit = 0.5 + (np.transpose(places) - 0.5) * [curve.way for curve in curves]
    else:
        unit = priors_in(model)["lam"].to_unit_box(values)[:, : rows.shape[1]]
    linked = graph.adjacency.toarray()[position][:, position]
    return pd.DataFrame(unit, rows.index, rows.columns), pd.DataFrame(linked, *[rows.index] * 2)


@pytest.mark.filterwarnings("ignore:.*of the rows of covariate")
@pytest.mark.parametrize("kind", FIELDS)
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32 - 1))
def test_the_layout_of_the_data_changes_nothing(kind, seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"a": rng.normal(size=40), "b": rng.poisson(3, 40), "c": rng.random(40)})
    region, signs = rng.choice(GRAPH.ids, 40), pd.Series(rng.choice([-1, 1], 3), list(rows))
    unit, linked = seen(kind, rows, region, GRAPH, signs)

    flips, order, places = rng.choice([-1, 1], 3), rng.permutation(40), rng.permutation(3)
    changed = (rows + rng.normal(size=3)) * flips * 10 ** rng.uniform(-6, 6, 3)
    changed = changed.iloc[order, rng.permutation(3)]
    names = dict(zip(GRAPH.ids, rng.permutation(["x", "y", "z"]).tolist(), strict=True))
    ids = [names[label] for label in GRAPH.ids[places]]
    graph = bs.RegionGraph.from_adjacency(PATH[places][:, places], ids=ids)
    other = seen(kind, changed, [names[r] for r in region[order]], graph, signs * flips)
    assert np.allclose(other[0].reindex_like(unit), unit, atol=1e-9)
    assert other[1].reindex_like(linked).equals(linked)
