"""Which earlier values a row gets: the traps of time."""

import numpy as np
import pandas as pd
import pytest
from panels.panel_cases import GRAPH, build, panel, record, spec_of

import pymc_bsmmr as bs

pytestmark = pytest.mark.filterwarnings("ignore:.*rows are left out")
LAGGED = "y ~ rising(x, lags=2)"


def histories(model, data, key="t"):
    """{(region, time): the present and the earlier values of x}"""
    kept, X = data.iloc[list(model.coords["row"])], record(model)[1]
    return dict(
        zip(zip(kept["region"], kept[key], strict=True), X[:, [0, 2, 3]].tolist(), strict=True)
    )


def by_brute_force(data, key="t"):
    x = dict(zip(zip(data["region"], data[key], strict=True), data["x"], strict=True))
    found = {(k, t): [x.get((k, t - lag), np.nan) for lag in range(3)] for k, t in x}
    return {own: values for own, values in found.items() if not np.isnan(values).any()}


def test_no_lag_reaches_across_a_gap_or_into_another_region():
    data = panel([1, 2, 3, 4, 5, 6, 10, 11, 12, 13])
    data["t"] += 13 * (data["region"] == "b")  # it begins where another ends
    found = histories(build(LAGGED, data), data)
    assert found == by_brute_force(data) and ("a", 10) not in found and ("b", 14) not in found


def test_the_rows_that_one_missing_day_costs_are_counted_and_named():
    data = panel().query("not (region == 'b' and t == 7)")
    rows = np.flatnonzero((data["region"] == "b") & data["t"].isin([8, 9]))
    with pytest.warns(
        UserWarning, match=rf"10 of 79 rows .* {rows[0]}, {rows[1]} .*region\(s\) 'b'"
    ):
        build(LAGGED, data)


def test_a_row_that_is_not_fitted_is_still_history():
    data = panel()
    data.loc[data["t"] < 2, "y"] = np.nan  # these need no response
    assert histories(build(LAGGED, data), data) == by_brute_force(data)
    data.loc[data["t"] == 9, "y"], data.loc[data["t"] == 12, "w"] = np.nan, 0
    found = histories(build(LAGGED, data, missing="drop", weights="w"), data)
    assert found == {key: x for key, x in by_brute_force(data).items() if key[1] not in (9, 12)}


def test_a_repeated_time_is_refused_only_where_it_is_ambiguous():
    data = panel()
    twice = pd.concat([data, data.assign(y=-data["y"])], ignore_index=True)
    model = build(LAGGED, twice)
    assert (
        histories(model, twice) == by_brute_force(data) and spec_of(model).errors == "independent"
    )
    row = data.query("region == 'd' and t == 5")
    with pytest.raises(ValueError, match=rf"different values .* {row.index[0]}, 80 .*'d'"):
        build(LAGGED, pd.concat([data, row.assign(x=3)], ignore_index=True))
    with pytest.raises(ValueError, match=rf"'t' repeats .* {row.index[0]}, 80 .*'d'"):
        build("y ~ x", pd.concat([data, row], ignore_index=True))


MONTHS = pd.date_range("2023-07-01", periods=20, freq="MS")
CALENDARS = {
    "month starts": MONTHS,
    "month ends": pd.date_range("2023-07-31", periods=20, freq="ME"),
    "periods": MONTHS.to_period("M"),
    "text": MONTHS.strftime("%Y-%m-%d"),
    "yyyymm": MONTHS.year * 100 + MONTHS.month,
    "yyyyq": [20201 + i // 4 * 10 + i % 4 for i in range(20)],
    "yyyymmdd": pd.date_range("2023-12-20", periods=20).strftime("%Y%m%d").astype(int),
    "quarters": pd.period_range("2019Q3", periods=20, freq="Q"),
    "years": pd.date_range("1999", periods=20, freq="YS"),
    "four weeks": pd.date_range("2023-01-02", periods=20, freq="28D"),
    "decimal years": np.round(2020 + np.arange(20) / 12, 3),
    "single precision": (2020 + np.arange(20) / 12).astype(np.float32),
    "every fifth year": 1900 + 5 * np.arange(20),
    "days as the clocks change": pd.date_range("2023-03-20", periods=20, tz="Europe/Rome"),
    "hours as the clocks change": pd.date_range(
        "2023-10-28 20:00", periods=20, freq="h", tz="Europe/Rome"
    ),
}


@pytest.mark.parametrize("calendar", CALENDARS)
def test_every_calendar_gives_the_history_of_its_steps(calendar):
    data = panel().query("t != 11").reset_index(drop=True)
    data["when"] = pd.Series(CALENDARS[calendar]).iloc[data["t"]].reset_index(drop=True)
    assert histories(build(LAGGED, data, time="when"), data) == by_brute_force(data)


def test_each_region_may_report_on_its_own_day_of_the_week():
    data = panel()
    days = 7 * data["t"] + data["region"].map({"a": 0, "b": 2, "c": 3, "d": 6})
    data["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
    assert histories(build(LAGGED, data, time="day"), data) == by_brute_force(data)


def test_bad_times_are_named_with_their_region():
    data = panel().astype({"t": float})
    data.loc[5, "t"] += 0.4
    with pytest.raises(ValueError, match=rf"between the usual steps .*: 5 .*'{data['region'][5]}'"):
        build(LAGGED, data)
    data.loc[5, "t"] = np.nan
    with pytest.raises(ValueError, match=r"'t' is missing in 1 row\(s\): 5"):
        build(LAGGED, data)
    with pytest.raises(ValueError, match="Lags need `time`"):
        bs.regression(LAGGED, data, "region", GRAPH)
    with pytest.raises(ValueError, match="No row has the 30 earlier"):
        build("y ~ linear(x, lags=30)", panel())
