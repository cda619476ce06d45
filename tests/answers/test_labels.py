"""Categories, booleans, dates and durations go in and come out by their own labels."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from answers.traces import of_formula
from matplotlib.figure import Figure

import pymc_bsmmr as bs

COLUMNS = {
    "bands": pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True),
    "numbered": pd.Categorical([10, 20, 50], ordered=True),
    "intervals": pd.cut([1, 2, 3], [0, 1, 2, 3]),
    "boolean": pd.array([False, True]),
    "date": pd.date_range("2020-01-01", periods=30),
    "zoned": pd.date_range("2020-01-01", periods=30, tz="UTC"),
    "duration": pd.to_timedelta(range(30), "D"),
}


@pytest.fixture(params=COLUMNS)
def case(request):
    """λ jumps by 2 from the value `before` to the next, `after`."""
    values = pd.Series(COLUMNS[request.param])
    X = pd.DataFrame({"a": values.take(np.arange(300) % len(values)), "b": np.linspace(0, 1, 300)})
    before, after = values[len(values) // 2 - 1], values[len(values) // 2]
    edge = []
    idata = of_formula(lambda X, k, s: 2.0 * (X[0] > edge[0]) + X[1], X, sizes=[1.0] * 2)
    numbers = idata["constant_data"]["lam_rows"][:, 1].to_numpy()
    edge.append(numbers[X["a"].isin([before, after])].mean())
    return idata, before, after


def test_summaries(case):
    idata, before, after = case
    assert bs.thresholds(idata, "lam")[["a", "a_low"]].to_numpy().tolist() == [[after, after]]
    np.testing.assert_allclose(bs.contrast(idata, "lam", {"a": (before, after)}), 2)
    np.testing.assert_allclose(bs.contrast(idata, "lam", {"a": (after, before)}, X={"b": 1}), -2)
    curve = bs.partial_dependence(idata, "lam", "a", values=[after, before])
    assert curve.indexes["value"].tolist() == [after, before]
    np.testing.assert_allclose(curve[0, 0], [2.5, 0.5])
    table = bs.summary(idata, "lam")
    assert table.loc["a", "threshold"] == after and table.loc["a", "from"] <= before
    text = str(after)[:6]
    assert text in repr(table)
    assert any(f"a={text}" in p for p in bs.probe_values(idata, "lam", per_region=99).probe.values)


def test_plots(case):
    idata, _, after = case
    for at in ({"a": after}, pd.Series({"a": after}), pd.DataFrame({"a": [after]})):
        ax = bs.plot_curves(idata, "lam", at=at, ax=Figure().add_subplot())
        assert ax.lines[0].get_ydata()[0] == 2
        assert ax.get_title().startswith(f"a = {str(after)[:6]}")
    axes = [
        bs.plot_curves(idata, "lam", ax=Figure().add_subplot()),
        bs.plot_effects(idata, "lam", "a", axs=[Figure().add_subplot()])[0],
        bs.plot_surface(idata, "lam", thresholds=True, ax=Figure().add_subplot()),
        bs.plot_surface(idata, "lam", kind="perspective", ax=Figure().add_subplot(projection="3d")),
    ]
    for ax in axes:
        ax.figure.draw_without_rendering()
        ticks = [tick.get_text() for tick in ax.get_xticklabels()]
        assert len(ticks) >= 2
        if isinstance(after, pd.Timestamp | pd.Timedelta):
            assert all(tick.startswith("2020-01") or tick.endswith("days") for tick in ticks)
        else:
            assert str(after) in ticks


def test_at_goes_by_label_in_any_order():
    X = pd.DataFrame(np.random.default_rng(0).random((50, 3)), columns=list("abc"))
    idata, at = of_formula(lambda X, k, s: X[1] + 10 * X[2], X), pd.Series({"c": 0.5, "b": 0.25})
    for given in (at, xr.DataArray(at), at.to_frame().T):
        ax = bs.plot_curves(idata, "lam", at=given, ax=Figure().add_subplot())
        assert ax.lines[0].get_ydata()[0] == 5.25
